"""A fast ring's compiled steps. Each is one short pass over a block of orbits.

The block is one flat array ``s`` whose rows are ``STRIDE`` apart: with constant offsets, the
compiler can see that rows do not overlap, and vectorises. Its coordinates are the betatron motion
about the closed orbit of each momentum, and the canonical pair (zeta, p), where p is pzeta. Every
step is the flow of a Hamiltonian, so whatever depends on p has its partner term in zeta.

A step reads its numbers from ``c``, starting at ``at``. ``_ring_steps`` lays them out.
"""

import math

import numpy as np

from .._checks import Array
from ..forces import (
    WORK,
    arcsine,
    call,
    complex_sqrt,
    fma,
    inline,
    jit,
    reciprocal,
    select,
    sincos,
    small_sincos,
)
from ..maps import aligned

BLOCK = 256
STRIDE = BLOCK + 8  # so that rows do not fall on the same sets of the cache
X, PX, Y, PY, ZETA, P, AGE, A, B, R, Q, F, DF, SPARE = (row * STRIDE for row in range(14))

SECTION, MATRIX, SHEAR, TWIST, SLIP, SINE, WAVEFORM, ROTATION = range(8)
SEXTUPOLE, MULTIPOLE, JOLT, LENS, VACUUM, ROUND, ELLIPTIC = range(8, 15)
SCREEN, PIPE, POLYGON, LIMIT = range(15, 19)

_LANES = 8
_REGROUP = 256  # turns after which the survivors close ranks


@inline
def _two(c: Array, at: int) -> tuple[float, float]:
    return c[at], c[at + 1]


@inline
def _four(c: Array, at: int) -> tuple[float, float, float, float]:
    return c[at], c[at + 1], c[at + 2], c[at + 3]


@inline
def _six(c: Array, at: int) -> tuple[float, ...]:
    return c[at], c[at + 1], c[at + 2], c[at + 3], c[at + 4], c[at + 5]


@inline
def _dot(row: tuple[float, ...], s: Array, i: int) -> float:
    return fma(row[0], s[X + i], row[1] * s[PX + i]) + fma(row[2], s[Y + i], row[3] * s[PY + i])


@inline
def _plane(
    x: float, px: float, zeta: float, twice_p: float, k: tuple[float, ...]
) -> tuple[float, ...]:
    """The flows of ``p k[0] px^2`` and of ``p k[1] x^2``, and then a matrix."""
    drift = k[0] * px
    x, zeta = fma(twice_p, drift, x), fma(drift, px, zeta)
    kick = k[1] * x
    px, zeta = fma(-twice_p, kick, px), fma(kick, x, zeta)
    return fma(k[3], px, k[2] * x), fma(k[5], px, k[4] * x), zeta


@jit
def _section(s: Array, n: int, c: Array, at: int) -> None:
    kx, ky = _six(c, at), _six(c, at + 6)
    for i in range(n):
        twice_p = s[P + i] + s[P + i]
        x, px, zeta = _plane(s[X + i], s[PX + i], s[ZETA + i], twice_p, kx)
        y, py, zeta = _plane(s[Y + i], s[PY + i], zeta, twice_p, ky)
        s[X + i], s[PX + i], s[Y + i], s[PY + i], s[ZETA + i] = x, px, y, py, zeta


@jit
def _matrix(s: Array, n: int, c: Array, at: int) -> None:
    a, b, d, e = _four(c, at), _four(c, at + 4), _four(c, at + 8), _four(c, at + 12)
    for i in range(n):
        new = _dot(a, s, i), _dot(b, s, i), _dot(d, s, i), _dot(e, s, i)
        s[X + i], s[PX + i], s[Y + i], s[PY + i] = new


@jit
def _shear(s: Array, n: int, c: Array, at: int) -> None:
    """The flow of ``sign p (v . u)^2 / 2``."""
    v, sign = _four(c, at), c[at + 4]
    for i in range(n):
        t = _dot(v, s, i)
        step = sign * t * s[P + i]
        s[X + i], s[PX + i] = fma(step, v[1], s[X + i]), fma(-step, v[0], s[PX + i])
        s[Y + i], s[PY + i] = fma(step, v[3], s[Y + i]), fma(-step, v[2], s[PY + i])
        s[ZETA + i] = fma(0.5 * sign * t, t, s[ZETA + i])


@inline
def _phase(k: tuple[float, ...], p: float) -> tuple[float, float]:
    """A polynomial in p, from its first power to its fourth, and its slope."""
    slope = fma(p, fma(p, fma(p, 4 * k[3], 3 * k[2]), 2 * k[1]), k[0])
    return p * fma(p, fma(p, fma(p, k[3], k[2]), k[1]), k[0]), slope


@jit
def _twist(s: Array, n: int, c: Array, at: int) -> None:
    """Turn normalised planes by angles, in quarter turns, that depend on p and on the actions."""
    kx, ky, xx, xy, yy = _four(c, at), _four(c, at + 4), c[at + 8], c[at + 9], c[at + 10]
    for i in range(n):
        jx = 0.5 * fma(s[X + i], s[X + i], s[PX + i] * s[PX + i])
        jy = 0.5 * fma(s[Y + i], s[Y + i], s[PY + i] * s[PY + i])
        (a, slope_x), (b, slope_y) = _phase(kx, s[P + i]), _phase(ky, s[P + i])
        s[A + i], s[B + i] = fma(xx, jx, fma(xy, jy, a)), fma(xy, jx, fma(yy, jy, b))
        s[ZETA + i] = fma(math.pi / 2, fma(jx, slope_x, jy * slope_y), s[ZETA + i])
    _turn_plane(s, n, X, PX, A)
    _turn_plane(s, n, Y, PY, B)


@inline
def _turn_plane(s: Array, n: int, x: int, px: int, angle: int) -> None:
    """Both loops give the same bits where both hold, so no orbit depends on its neighbours."""
    large = 0
    for i in range(n):
        large += abs(s[angle + i]) > 0.5
    if large:
        for i in range(n):
            _turn(s, x + i, px + i, sincos(s[angle + i]))
    else:
        for i in range(n):
            _turn(s, x + i, px + i, small_sincos(s[angle + i]))


@inline
def _turn(s: Array, x: int, px: int, by: tuple[float, float]) -> None:
    (sine, cosine), u, v = by, s[x], s[px]
    s[x], s[px] = fma(cosine, u, sine * v), fma(cosine, v, -sine * u)


@jit
def _slip(s: Array, n: int, c: Array, at: int) -> None:
    constant, k = c[at], _four(c, at + 1)
    for i in range(n):
        s[ZETA + i] += constant + _phase(k, s[P + i])[0]


@inline
def _true_zeta(d: tuple[float, ...], s: Array, i: int) -> float:
    """Where there is the dispersion d, betatron motion adds to zeta."""
    return s[ZETA + i] + _dot((-d[1], d[0], -d[3], d[2]), s, i)


@inline
def _gain(d: tuple[float, ...], s: Array, i: int, change: float) -> None:
    """Change p, and with it the orbit from which betatron motion is measured."""
    s[P + i] += change
    s[X + i], s[PX + i] = fma(-change, d[0], s[X + i]), fma(-change, d[1], s[PX + i])
    s[Y + i], s[PY + i] = fma(-change, d[2], s[Y + i]), fma(-change, d[3], s[PY + i])


@jit
def _sine(s: Array, n: int, c: Array, at: int) -> None:
    d, gain, phase, rate = _four(c, at), c[at + 4], 4 * c[at + 5], 4 * c[at + 6]
    for i in range(n):
        s[A + i] = fma(-rate, _true_zeta(d, s, i), phase)
    for i in range(n):
        s[A + i] = sincos(s[A + i])[0]
    for i in range(n):
        _gain(d, s, i, gain * s[A + i])


@jit
def _waveform(s: Array, n: int, c: Array, at: int, address: int) -> None:
    d, (gain, phase, rate, centre, window, slope) = _four(c, at), _six(c, at + 4)
    for i in range(n):
        cycles = fma(-rate, _true_zeta(d, s, i), phase)
        s[Q + i] = fma(window, cycles - np.floor(cycles + 0.5), centre)
    _force(s, n, c, at + 10, address)
    for i in range(n):
        _gain(d, s, i, gain * fma(-slope, s[Q + i], s[F + i]))


@jit
def _rotation(s: Array, n: int, c: Array, at: int) -> None:
    d, m = _four(c, at), _four(c, at + 4)
    for i in range(n):
        zeta, p = _true_zeta(d, s, i), s[P + i]
        s[ZETA + i] += fma(m[0], zeta, m[1] * p) - zeta
        _gain(d, s, i, fma(m[2], zeta, m[3] * p) - p)


@inline
def _force(s: Array, n: int, c: Array, at: int, address: int) -> None:
    """From the row Q to the rows F and DF."""
    call(address, c[at:], s[Q : Q + n], s[F:], s[DF:], s[SPARE:], 0)


@inline
def _position(orbit: tuple[float, ...], s: Array, i: int) -> tuple[float, float]:
    """x and y from a kick's axis. ``orbit`` is the closed orbit's x, then y, in powers of p."""
    p = s[P + i]
    x = fma(p, fma(p, orbit[2], orbit[1]), s[X + i] + orbit[0])
    return x, fma(p, fma(p, orbit[5], orbit[4]), s[Y + i] + orbit[3])


@inline
def _kick(orbit: tuple[float, ...], s: Array, i: int, kx: float, ky: float) -> None:
    p = s[P + i]
    s[PX + i] += kx
    s[PY + i] += ky
    s[ZETA + i] -= fma(kx, fma(p, 2 * orbit[2], orbit[1]), ky * fma(p, 2 * orbit[5], orbit[4]))


@jit
def _sextupole(s: Array, n: int, c: Array, at: int, ramp: float) -> None:
    """An upright one, in a ring with no vertical dispersion."""
    d1, d2, k = c[at], c[at + 1], ramp * c[at + 2]
    for i in range(n):
        p, y = s[P + i], s[Y + i]
        x = fma(p, fma(p, d2, d1), s[X + i])
        kx = k * fma(x, x, -y * y)
        s[PX + i] += kx
        s[PY + i] = fma(-2 * k * x, y, s[PY + i])
        s[ZETA + i] = fma(-kx, fma(p, 2 * d2, d1), s[ZETA + i])


@jit
def _multipole(s: Array, n: int, c: Array, at: int, ramp: float) -> None:
    """``px - i py`` gains a polynomial in ``x + i y``, from its top power down to the second."""
    orbit, terms, top = _six(c, at), int(c[at + 6]), complex(c[at + 7], c[at + 8])
    for i in range(n):
        s[A + i], s[B + i] = _position(orbit, s, i)
        s[F + i], s[DF + i] = top.real, top.imag
    for k in range(1, terms):
        term = complex(c[at + 7 + 2 * k], c[at + 8 + 2 * k])
        for i in range(n):
            value = complex(s[F + i], s[DF + i]) * complex(s[A + i], s[B + i]) + term
            s[F + i], s[DF + i] = value.real, value.imag
    for i in range(n):
        w = complex(s[A + i], s[B + i])
        value = complex(s[F + i], s[DF + i]) * (w * w)
        _kick(orbit, s, i, ramp * value.real, -ramp * value.imag)


@jit
def _jolt(s: Array, n: int, c: Array, at: int) -> None:
    """The flow of a polynomial in ``u = x + tx px`` and ``v = y + ty py``, which it keeps."""
    (tx, ty), (uu, vv, uuu, uvv), vvv = _two(c, at), _four(c, at + 2), c[at + 6]
    for i in range(n):
        u, v = fma(tx, s[PX + i], s[X + i]), fma(ty, s[PY + i], s[Y + i])
        mixed, square = fma(uvv, u, vv), v * v
        ku = fma(u * u, fma(uuu, u, uu), square * mixed)
        kv = v * fma(u, mixed + vv, vvv * square)
        s[X + i], s[PX + i] = fma(-tx, ku, s[X + i]), s[PX + i] + ku
        s[Y + i], s[PY + i] = fma(-ty, kv, s[Y + i]), s[PY + i] + kv


@jit
def _lens(s: Array, n: int, c: Array, at: int, address: int, ramp: float) -> None:
    orbit, (cosine, sine, inverse, gain, centre, slope) = _six(c, at), _six(c, at + 6)
    for i in range(n):
        x, y = _position(orbit, s, i)
        s[A + i] = fma(cosine, x, sine * y) * inverse
        s[Q + i] = centre + s[A + i]
    _force(s, n, c, at + 13, address)
    for i in range(n):
        kick = ramp * gain * fma(-slope, s[A + i], s[F + i] - 2 * centre)
        _kick(orbit, s, i, cosine * kick, sine * kick)


@jit
def _vacuum(s: Array, n: int, c: Array, at: int, address: int, ramp: float) -> None:
    orbit, (cosine, sine, inverse, gain, centre, slope) = _six(c, at), _six(c, at + 6)
    strip = c[at + 12]
    for i in range(n):
        x, y = _position(orbit, s, i)
        s[A + i] = fma(cosine, x, sine * y) * inverse
        v = fma(cosine, y, -sine * x) * inverse
        s[Q + i] = centre + s[A + i]
        s[B + i] = s[DF + i] = select(abs(v) < strip, v, np.nan)
    _force(s, n, c, at + 13, address)
    for i in range(n):
        along = ramp * gain * fma(-slope, s[A + i], s[F + i] - 2 * centre)
        across = ramp * gain * fma(slope, s[B + i], -s[DF + i])
        _kick(orbit, s, i, cosine * along - sine * across, sine * along + cosine * across)


@jit
def _round(s: Array, n: int, c: Array, at: int, address: int, ramp: float) -> None:
    orbit, (inverse, gain, centre, level, slope, central) = _six(c, at), _six(c, at + 6)
    linear = c[at + 12]
    for i in range(n):
        x, y = s[A + i], s[B + i] = _position(orbit, s, i)
        r = math.sqrt(fma(x, x, y * y)) * inverse
        s[R + i], s[Q + i] = r, centre + r
    _force(s, n, c, at + 13, address)
    for i in range(n):
        r = s[R + i]
        weight = ramp * gain * (select(r <= linear, central, (s[F + i] - level) / r) - slope)
        _kick(orbit, s, i, weight * s[A + i], weight * s[B + i])


@jit
def _elliptic(s: Array, n: int, c: Array, at: int, ramp: float) -> None:
    """Danilov and Nagaitsev's lens, of the potential Re ``z asin(z) / sqrt(1 - z^2)``."""
    orbit, (cosine, sine, inverse, gain) = _six(c, at), _four(c, at + 6)
    for i in range(n):
        x, y = _position(orbit, s, i)
        z = complex(x, y) * complex(cosine * inverse, -sine * inverse)
        root = complex_sqrt((1.0 - z) * (1.0 + z))
        s[A + i], s[B + i], s[F + i], s[DF + i] = z.real, z.imag, root.real, root.imag
    for i in range(n):
        angle = arcsine(complex(s[A + i], s[B + i]), complex(s[F + i], s[DF + i]))
        s[Q + i], s[SPARE + i] = angle.real, angle.imag
    for i in range(n):
        over = reciprocal(complex(s[F + i], s[DF + i]))
        slope = (complex(s[A + i], s[B + i]) + complex(s[Q + i], s[SPARE + i]) * over) * over * over
        kick = slope * complex(ramp * gain * cosine, -ramp * gain * sine)
        _kick(orbit, s, i, kick.real, -kick.imag)


@jit
def _any_near(s: Array, n: int, c: Array, at: int) -> bool:
    """Whether an orbit is outside a diamond that all of the next apertures enclose."""
    w, near = _six(c, at), 0
    for i in range(n):
        reach = fma(w[0], abs(s[X + i]), fma(w[1], abs(s[PX + i]), w[4] * abs(s[P + i])))
        near += fma(w[2], abs(s[Y + i]), fma(w[3], abs(s[PY + i]), reach)) >= w[5]
    return near > 0


@inline
def _seen(row: tuple[float, ...], s: Array, i: int) -> float:
    """A position further on, from the four coordinates, p and a constant."""
    return _dot(row, s, i) + fma(row[4], s[P + i], row[5])


@jit
def _pipe(s: Array, n: int, c: Array, at: int) -> None:
    """A rectangle with elliptic corners, in units of their half-axes; either part may vanish."""
    u, v, (flat_u, flat_v) = _six(c, at), _six(c, at + 6), _two(c, at + 12)
    if u[2] or u[3] or v[0] or v[1] or v[4] or flat_u or flat_v:
        for i in range(n):
            a, b = abs(_seen(u, s, i)) - flat_u, abs(_seen(v, s, i)) - flat_v
            a, b = select(a < 0.0, 0.0, a), select(b < 0.0, 0.0, b)
            s[X + i] = select(fma(a, a, b * b) <= 1.0, s[X + i], np.nan)
    else:
        for i in range(n):
            a = fma(u[0], s[X + i], fma(u[1], s[PX + i], fma(u[4], s[P + i], u[5])))
            b = fma(v[2], s[Y + i], fma(v[3], s[PY + i], v[5]))
            s[X + i] = select(fma(a, a, b * b) <= 1.0, s[X + i], np.nan)


@jit
def _polygon(s: Array, n: int, c: Array, at: int) -> None:
    """A point is inside if a ray to its right crosses the outline an odd number of times."""
    u, v = _six(c, at), _six(c, at + 6)
    for i in range(n):
        s[A + i], s[B + i], s[F + i] = _seen(u, s, i), _seen(v, s, i), -1.0
    for k in range(int(c[at + 12])):
        x0, y0, x1, y1 = _four(c, at + 13 + 2 * k)
        lean = (x1 - x0) / (y1 - y0)
        for i in range(n):
            y = s[B + i]
            crosses = ((y0 > y) != (y1 > y)) & (s[A + i] < fma(lean, y - y0, x0))
            s[F + i] = select(crosses, -s[F + i], s[F + i])
    for i in range(n):
        s[X + i] = select(s[F + i] > 0.0, s[X + i], np.nan)


@jit
def _limit(s: Array, n: int, c: Array, at: int) -> None:
    """xtrack's global limit. It also counts the turns of those that are left."""
    u, v, limit = _four(c, at), _four(c, at + 4), c[at + 8]
    for i in range(n):
        inside = (abs(_dot(u, s, i)) < limit) & (abs(_dot(v, s, i)) < limit)
        s[X + i] = select(inside, s[X + i], np.nan)
        s[AGE + i] += select(inside, 1.0, 0.0)


@jit
def _once(s: Array, n: int, steps: Array, c: Array, ramp: float) -> None:
    """One pass of the steps. A row of them has the kind, ``at``, and an address or a count."""
    k = 0
    while k < len(steps):
        kind, at, extra = steps[k, 0], steps[k, 1], steps[k, 2]
        k += 1
        if kind == SECTION:
            _section(s, n, c, at)
        elif kind == SEXTUPOLE:
            _sextupole(s, n, c, at, ramp)
        elif kind == MULTIPOLE:
            _multipole(s, n, c, at, ramp)
        elif kind == JOLT:
            _jolt(s, n, c, at)
        elif kind == SCREEN:
            k += 0 if _any_near(s, n, c, at) else extra
        elif kind == PIPE:
            _pipe(s, n, c, at)
        elif kind == POLYGON:
            _polygon(s, n, c, at)
        elif kind == MATRIX:
            _matrix(s, n, c, at)
        elif kind == SHEAR:
            _shear(s, n, c, at)
        elif kind == LENS:
            _lens(s, n, c, at, extra, ramp)
        elif kind == VACUUM:
            _vacuum(s, n, c, at, extra, ramp)
        elif kind == ROUND:
            _round(s, n, c, at, extra, ramp)
        elif kind == ELLIPTIC:
            _elliptic(s, n, c, at, ramp)
        elif kind == SLIP:
            _slip(s, n, c, at)
        elif kind == SINE:
            _sine(s, n, c, at)
        elif kind == WAVEFORM:
            _waveform(s, n, c, at, extra)
        elif kind == ROTATION:
            _rotation(s, n, c, at)
        elif kind == TWIST:
            _twist(s, n, c, at)
        else:
            _limit(s, n, c, at)


@jit
def track(state: Array, steps: Array, c: Array, ramps: Array, turns: int, record: Array) -> None:
    """Move on the rows X to AGE of ``state``, in place. A lost orbit has NaN as its x.

    ``ramps`` has the factor on the kicks for each turn, or one for all. If ``record`` has room, it
    gets the first six rows after each turn, in shape (6, 1 + turns, orbits).
    """
    s = aligned(1, SPARE + WORK * STRIDE)[0]
    recording, chosen = record.shape[1] > 0, np.empty(BLOCK, np.intp)
    for done in range(0, turns, _REGROUP):
        following = 0
        while following < state.shape[1]:
            first, count = following, 0
            while following < state.shape[1] and count < BLOCK:
                chosen[count] = following
                count += recording or state[0, following] == state[0, following]
                following += 1
            n = -(-count // _LANES) * _LANES
            for row in range(len(state)):
                for i in range(n):
                    s[row * STRIDE + i] = state[row, chosen[i]] if i < count else np.nan
            for turn in range(done, min(done + _REGROUP, turns) if count else 0):
                _once(s, n, steps, c, ramps[min(turn, len(ramps) - 1)])
                for row in range(6 if recording else 0):
                    out, block = record[row, turn + 1, first:], s[row * STRIDE :]
                    for i in range(count):
                        out[i] = block[i]
            for row in range(len(state)):
                for i in range(count):
                    state[row, chosen[i]] = s[row * STRIDE + i]


@jit
def to_physical(u: Array, matrix: Array, orbit: Array, beta0: float, z: Array) -> None:
    """From the rows X to P, to x, px, y, py, delta and zeta. ``orbit`` has a row per power of p."""
    x, px, y, py, zeta, p = u[0], u[1], u[2], u[3], u[4], u[5]
    delta, true_zeta = z[4], z[5]
    for i in range(len(p)):
        gain = p[i] * fma(beta0 * beta0, p[i], 2.0) + 0.0 * (x[i] + px[i] + y[i] + py[i])
        delta[i] = gain / (1.0 + math.sqrt(1.0 + gain))
    for i in range(len(p)):
        true_zeta[i] = zeta[i] + 0.0 * delta[i]
    for k in range(4):
        m, out, (o0, o1, o2) = _four(matrix[k], 0), z[k], orbit[:, k]
        sign = 1.0 if k % 2 else -1.0
        d1, d2 = sign * orbit[1, k ^ 1], 2 * sign * orbit[2, k ^ 1]
        for i in range(len(p)):
            out[i] = fma(m[0], x[i], m[1] * px[i]) + fma(m[2], y[i], m[3] * py[i])
        for i in range(len(p)):
            true_zeta[i] += out[i] * fma(d2, p[i], d1)
            out[i] += fma(p[i], fma(p[i], o2, o1), o0) + 0.0 * delta[i]
