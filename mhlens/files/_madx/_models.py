"""Choose xtrack's magnet models so that the ring has MAD-X's tunes and chromaticities.

MAD-X's ``twiss`` has each thick magnet's map exactly to second order, and xtrack integrates it in
kicks. Gradients get kicks by their phase advance. The other differences are weighed with the ring's
own optics, by first-order perturbation theory, so that no magnet is made slower for nothing.
"""

from __future__ import annotations

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np
import xtrack as xt
from numpy.typing import NDArray

from ... import _checks
from ...lattice import xsuite
from ._source import listed

Array = NDArray[np.float64]

TUNE, CHROMATICITY = 1e-5, 0.05  # what is promised
MAX_WEIGHED = 100_000  # elements and drifts, whose optics take about 10 kB each

_LIMITS = np.array([TUNE, TUNE, CHROMATICITY, CHROMATICITY])
_PHASE = 0.09  # of one step of Yoshida's sixth order, whose gradient is then right to 1e-8
_KICKS = 7  # in that step
_MOST_STEPS = 200
_MOST_SEXTUPOLE_KICKS = 30
_BENDS = xsuite.classes("Bend RBend")


class _Optics(NamedTuple):
    """At some places. The first axis of a pair is the plane, and a complex number is x + iy."""

    beta: Array
    alpha: Array
    orbit: NDArray[np.complex128]
    slope: NDArray[np.complex128]
    dispersion: NDArray[np.complex128]
    dispersion_slope: NDArray[np.complex128]

    def at(self, rows: NDArray[np.int_]) -> _Optics:
        return _Optics._make(column[..., rows] for column in self)

    @property
    def gamma(self) -> Array:
        return (1 + self.alpha**2) / self.beta


def choose_models(env: xt.Environment, names: list[str], particle: xt.Particles) -> list[str]:
    """Set the magnets' models, and warn of those in doubt. Return the names, with any added."""
    rows = defaultdict(list)
    for row, name in enumerate(names):
        rows[name].append(row)
    kinds = (*_BENDS, xt.Quadrupole, xt.Sextupole, xt.Octupole)
    magnets = {name: each for name in rows if isinstance(each := env.get(name), kinds)}
    magnets = {name: each for name, each in magnets.items() if each.length}
    if strong := [name for name, magnet in magnets.items() if not _resolve_gradient(magnet)]:
        _doubt("tunes", f"the gradient of {listed(strong)} is too strong to integrate")
    magnets = {name: each for name, each in magnets.items() if _needs_optics(each)}
    if magnets and len(names) > MAX_WEIGHED:
        _doubt("chromaticities", f"{listed(magnets)} are among over {MAX_WEIGHED:,} elements")
        return names
    if not magnets or (optics := _periodic_optics(env, names, particle)) is None:
        return names
    ends = {name: [optics.at(np.add(rows[name], k)) for k in (0, 1)] for name in magnets}
    bends = {name: each for name, each in magnets.items() if isinstance(each, _BENDS)}
    sextupoles = {name: each for name, each in magnets.items() if isinstance(each, xt.Sextupole)}

    # Each of these gives xtrack's Qx, Qy, Q'x and Q'y less MAD-X's, for each magnet.
    one_kick = {name: _error_of_one_kick(each, *ends[name]) for name, each in sextupoles.items()}
    faces = {name: _error_of_faces(each, ends[name]) for name, each in bends.items()}
    if add_sextupoles := _share(_total(faces)) > 0.3:
        faces = {name: _error_of_faces(each, ends[name], True) for name, each in bends.items()}
    fringes = {name: _error_of_fringes(each, ends[name]) for name, each in bends.items()}
    errors = {
        "the kicks of {} are too few": _add_kicks(sextupoles, one_kick, _total(faces, fringes)),
        "the codes differ on the gradient at the pole faces of {}": faces,
        "MAD-X leaves out how the fringe field of {} depends on momentum": fringes,
    }
    bounds = {name: _bound_off_axis(each, *ends[name]) for name, each in magnets.items()}
    _warn_of_errors(errors, bounds)
    if not add_sextupoles:
        return names
    parts = {name: _with_face_sextupoles(env, name) for name in bends}
    return [part for name in names for part in parts.get(name, [name])]


def _resolve_gradient(magnet: xt.BeamElement) -> bool:
    """xtrack sets a bend's kicks by its angle alone, and gives a skew quadrupole one."""
    length = abs(magnet.length)
    normal, skew = (terms[1] / length for terms in magnet.get_total_knl_ksl())
    steps = math.ceil(min(length * math.hypot(normal, skew) ** 0.5 / _PHASE, 1e9))
    kicks = _KICKS * min(steps, _MOST_STEPS)
    if isinstance(magnet, _BENDS):
        usual = max(1, int(abs(magnet.angle) / (1e-3 * math.pi)))
        if steps <= math.ceil(usual / _KICKS):
            return True
    else:
        kicked = math.hypot(normal - getattr(magnet, "k1", 0.0), skew)  # k1 itself is exact
        if kicked * length**3 < 1e-7:
            return True
        magnet.integrator = "yoshida-6"
    magnet.num_multipole_kicks = kicks
    return steps <= _MOST_STEPS


def _needs_optics(magnet: xt.BeamElement) -> bool:
    return isinstance(magnet, _BENDS) or bool(np.array(magnet.get_total_knl_ksl())[:, 2:].any())


def _periodic_optics(
    env: xt.Environment, names: list[str], particle: xt.Particles
) -> _Optics | None:
    """None for a transfer line or an unstable ring, which has no tunes to keep."""
    _checks.memory("the ring's optics", 1e4 * len(names))
    line = xt.Line(env=env, element_names=names)
    line.particle_ref = particle.copy()
    try:
        with np.errstate(all="ignore"):
            if (closed := _stable_orbit(line)) is None:
                return None
            twiss = line.twiss4d(particle_on_co=closed, chrom=False)
    except ValueError as error:  # such as a matrix that is not symplectic
        _doubt("tunes and chromaticities", f"xtrack finds no optics: {error!s:.100}")
        return None
    finally:
        line.discard_tracker()
    pairs = ("x", "y"), ("px", "py"), ("dx", "dy"), ("dpx", "dpy")
    return _Optics(
        np.array([twiss.betx, twiss.bety]),
        np.array([twiss.alfx, twiss.alfy]),
        *(twiss[x] + 1j * twiss[y] for x, y in pairs),
    )


def _stable_orbit(line: xt.Line) -> xt.Particles | None:
    """Newton's method. xtrack's own search prints a warning where there is no such orbit."""
    orbit, step, keys = np.zeros(4), 1e-8, ("x", "px", "y", "py")
    for _ in range(20):
        starts = orbit[:, None] + step * np.c_[np.zeros(4), np.eye(4), -np.eye(4)]
        probes = line.build_particles(**dict(zip(keys, starts, strict=True)))
        line.track(probes)
        ends = np.array([getattr(probes, key) for key in keys])
        if (probes.state <= 0).any() or not np.isfinite(ends).all():
            return None
        matrix = (ends[:, 1:5] - ends[:, 5:]) / (2 * step)
        if abs(ends[:, 0] - orbit).max() < 1e-10:
            turns = np.linalg.eigvals(matrix)
            is_stable = abs(turns).max() < 1.01 and abs(turns.imag).min() > 1e-4
            return (
                line.build_particles(**dict(zip(keys, orbit, strict=True))) if is_stable else None
            )
        orbit = orbit + np.linalg.lstsq(np.eye(4) - matrix, ends[:, 0] - orbit)[0]
    return None


def _error_of_one_kick(magnet: xt.Sextupole, entry: _Optics, end: _Optics) -> Array:
    """The midpoint rule's error in ∫ k2 β x ds / 4π is -k2 L³ (β x)'' / 96π, and so for D."""
    middle = _Optics._make((first + last) / 2 for first, last in zip(entry, end, strict=True))
    normal, skew = magnet.get_total_knl_ksl()
    strength = complex(normal[2], skew[2]) * np.exp(-3j * magnet.rot_s_rad)
    offsets = (
        (middle.orbit - complex(magnet.shift_x, magnet.shift_y), middle.slope),
        (middle.dispersion, middle.dispersion_slope),
    )
    curvatures = [2 * entry.gamma * x - 4 * middle.alpha * slope for x, slope in offsets]
    errors = (strength * np.array(curvatures)).real.sum(axis=-1) * [1, -1]
    return -errors.ravel() * magnet.length**2 / (96 * math.pi)


def _add_kicks(
    sextupoles: dict[str, xt.Sextupole], one_kick: dict[str, Array], others: Array
) -> dict[str, Array]:
    """Refine the worst sextupoles first. TEAPOT's n kicks have 1 / (1 - n²) of one kick's error."""
    errors, kicks = dict(one_kick), dict.fromkeys(one_kick, 1)
    allowed = max(0.2, 0.5 - _share(others))
    while _share(_total(errors)) > allowed:
        shares = {
            name: _share(error)
            for name, error in errors.items()
            if kicks[name] < _MOST_SEXTUPOLE_KICKS
        }
        if not shares:
            break
        worst = max(shares.values())
        for name in (name for name, share in shares.items() if share >= 0.8 * worst):
            kicks[name] += 1
            errors[name] = one_kick[name] / (1 - kicks[name] ** 2)
    for name, magnet in sextupoles.items():
        if kicks[name] > 1 and magnet.integrator == "adaptive":
            magnet.integrator, magnet.num_multipole_kicks = "teapot", kicks[name]
    return errors


def _face_angles(bend: xt.BeamElement) -> list[float | None]:
    """At the entry and the exit; None where the fringe is switched off."""
    wedge = bend.angle / 2 if isinstance(bend, xt.RBend) else 0.0
    return [
        getattr(bend, f"edge_{face}_angle") + wedge
        if getattr(bend, f"edge_{face}_active")
        else None
        for face in ("entry", "exit")
    ]


def _face_deficits(angle: float) -> Array:
    """What xtrack's pole face lacks of MAD-X's two kicks, in units of k1.

    They are Δpx = k1 tan(e) x² and Δpy = -2 k1 tan(e) x y. xtrack's wedge and its quadrupole
    fringe together give about three quarters of them.
    """
    sine, cosine = math.sin(angle), math.cos(angle)
    return math.tan(angle) - np.array(
        [(angle - sine / 4) / cosine**3, (angle / 2 + sine / 4) / cosine]
    )


def _in_planes(bend: xt.BeamElement, gradients: Array, optics: _Optics) -> Array:
    """The tune shifts of gradients that act in the bend's own two planes, at each of its places."""
    level = math.cos(bend.rot_s_rad) ** 2
    turned = level * gradients + (1 - level) * gradients[::-1]
    return (turned * optics.beta).sum(axis=-1) / (4 * math.pi)


def _error_of_faces(bend: xt.BeamElement, ends: list[_Optics], mended: bool = False) -> Array:
    error = np.zeros(4)
    for angle, optics in zip(_face_angles(bend), ends, strict=True):
        if angle and bend.k1:
            deficits = _face_deficits(angle)
            excess = 2 * bend.k1 * (deficits - mended * deficits.mean()) * [1, -1]
            offsets = optics.orbit - complex(bend.shift_x, bend.shift_y), optics.dispersion
            radial = [(each * np.exp(-1j * bend.rot_s_rad)).real for each in offsets]
            error += np.ravel([_in_planes(bend, np.outer(excess, x), optics) for x in radial])
    return error


def _with_face_sextupoles(env: xt.Environment, name: str) -> list[str]:
    """The bend between the thin sextupoles that make up its faces' shortfall."""
    bend = env.get(name)
    parts: list[list[str]] = []
    gradient = xsuite.definition_of(env.ref[name].k1)
    frame = {key: getattr(bend, key) for key in ("rot_s_rad", "shift_x", "shift_y")}
    for number, angle in enumerate(_face_angles(bend), 1):
        parts.append([])
        if angle and bend.k1:
            strength = gradient * -float(_face_deficits(angle).sum())
            face = env.new(f"{name}_face{number}", xt.Multipole, knl=[0, 0, strength], **frame)
            parts[-1].append(face)
    return [*parts[0], name, *parts[1]]


def _error_of_fringes(bend: xt.BeamElement, ends: list[_Optics]) -> Array:
    """A face focuses by h tan(e - ψ). MAD-X's second order has ψ = 0, and xtrack's ψ / (1 + δ)."""
    error = np.zeros(4)
    for face, sign, angle, optics in zip(
        ("entry", "exit"), (1, -1), _face_angles(bend), ends, strict=True
    ):
        extent = getattr(bend, f"edge_{face}_fint") * getattr(bend, f"edge_{face}_hgap")
        if angle is None or not extent:
            continue

        def focusing(angle: float, extent: float = extent) -> float:
            psi = 2 * bend.h * extent * (1 + math.sin(angle) ** 2) / math.cos(angle)
            return bend.h * (math.tan(angle - psi) - math.tan(angle))

        step = 1e-6
        by_angle = sign * (focusing(angle + step) - focusing(angle - step)) / (2 * step)
        by_momentum = (focusing(angle, extent / (1 + step)) - focusing(angle)) / step
        turn = np.exp(-1j * bend.rot_s_rad)
        slopes = [(each * turn).real for each in (optics.slope, optics.dispersion_slope)]
        changes = by_angle * slopes[0], by_angle * slopes[1] + by_momentum
        error += np.ravel([_in_planes(bend, np.outer([0, 1], each), optics) for each in changes])
    return error


def _bound_off_axis(magnet: xt.BeamElement, entry: _Optics, end: _Optics) -> Array:
    """The size of the third-order terms, which MAD-X lacks, on an orbit off the magnet's axis.

    Their factors are rough, and on the high side of what comparisons with MAD-X have given.
    """
    axis, length = complex(magnet.shift_x, magnet.shift_y), abs(magnet.length)

    def largest(column: str, centre: complex = 0) -> Array:
        return np.maximum(*(abs(getattr(each, column) - centre) for each in (entry, end)))

    beta, gamma = largest("beta"), largest("gamma")
    strengths = np.hypot(*magnet.get_total_knl_ksl())
    gradient, sextupole, octupole = strengths[1] / length, strengths[2], strengths[3]

    def shift(x: Array, px: Array, other_x: Array, other_px: Array) -> Array:
        mixed = (x * other_px + px * other_x) / 2
        terms = beta * length * sextupole**2 * x * other_x / 4
        curvature = gamma * x * other_x + 4 * (beta * gamma) ** 0.5 * mixed + beta * px * other_px
        terms += octupole * length**2 * curvature / 8
        if isinstance(magnet, _BENDS):
            terms += 3 * length * gamma * px * other_px + beta * gradient * mixed
            terms += 2 * beta * length * (gradient + magnet.h**2) * magnet.h**2 * x * other_x
            for face in ("entry", "exit"):  # xtrack's soft fringe is an octupole in y
                extent = getattr(magnet, f"edge_{face}_fint") * getattr(magnet, f"edge_{face}_hgap")
                terms += beta * magnet.h**2 * x * other_x / (6 * extent) if extent > 1e-9 else 0
        return terms.sum(axis=-1) / (4 * math.pi)

    orbit = largest("orbit", axis), largest("slope")
    dispersion = largest("dispersion"), largest("dispersion_slope")
    return np.r_[shift(*orbit, *orbit), 2 * shift(*orbit, *dispersion)]


def _total(*errors: dict[str, Array]) -> Array:
    return sum((error for each in errors for error in each.values()), np.zeros(4))


def _share(error: Array) -> float:
    """The largest of the four errors, as a share of its limit."""
    return float((abs(error) / _LIMITS).max())


def _warn_of_errors(errors: dict[str, dict[str, Array]], bounds: dict[str, Array]) -> None:
    total = abs(_total(*errors.values())) + _total(bounds)
    if _share(total) < 0.9:
        return
    errors = errors | {"the orbit is off the axis of {}, which MAD-X takes to second order": bounds}
    causes = []
    for cause, each in errors.items():
        if _share(_total(each)) > 0.15 * _share(total):
            worst = sorted(each, key=lambda name: -_share(each[name]))
            worst = [name for name in worst if _share(each[name]) > 0.1 * _share(each[worst[0]])]
            more = f" and {len(worst) - 5} more" if len(worst) > 5 else ""
            causes.append(cause.format(", ".join(worst[:5]) + more))
    tunes, chromaticities = total[:2].max(), total[2:].max()
    figures = [f"tunes by about {tunes:.0e}"] if tunes >= 0.9 * TUNE else []
    if chromaticities >= 0.9 * CHROMATICITY:
        figures.append(f"chromaticities by about {chromaticities:.2f}")
    _doubt(" and the ".join(figures), "; ".join(causes))


def _doubt(figures: str, cause: str) -> None:
    _checks.warn(f"the ring may differ from MAD-X's in the {figures}: {cause}")
