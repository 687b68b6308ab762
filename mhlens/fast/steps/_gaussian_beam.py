"""The field of a Gaussian beam: xfields' frozen space charge, and its beam-beam kick in 4D.

The potential of such a beam is an integral over Gaussians that are wider by the same variance in x
and y. We keep a few of them, and one round term for the far field,
and fit their weights. However few they are, the kick is exactly a gradient.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
import xtrack as xt
from scipy import constants

from ..._checks import Array
from ...forces import exp_and_secant, fma, inline, log, select
from ...lattice import xsuite
from ._block import (
    CENTROID_X,
    CENTROID_Y,
    DF,
    RAMP,
    SPARE,
    A,
    Axis,
    B,
    C,
    F,
    Q,
    kick,
    position,
    seen_zeta,
)
from ._kinds import ElementKind, Station, roll_of
from ._step import Four, Step, StepKernel, Table, Two, load

# exp(-z) is within 3e-6 of this polynomial to the power -8, for all z >= 0.
_ROOT = 0.1249953221725499, 0.007826301032332892, 0.00031419218158476435, 1.339019896143188e-05
_ACCURACY = 8e-5  # of the field, in the core; beyond that it grows with the radius squared
_FAR_ACCURACY = 0.05
_CORE = 1.5  # in rms sizes, for a beam's own field
_MOST_TERMS = 96


class Profile(NamedTuple):
    """The density over its peak: ``(1 - (1 - q) sharpness (zeta - centre)^2)^(1 / (1 - q))``."""

    centre: float = 0.0
    sharpness: float = 0.0
    q: float = 1.0  # which is a Gaussian
    low: float = -math.inf  # beyond these it is 0
    high: float = math.inf


class GaussianBeam(NamedTuple):
    """u and v lie along the beam's own axes.

    The kick along u is u times the sum of ``weight a exp(-a u^2 - b v^2)`` over the terms, plus
    ``far_weight / (1 + far_sharpness (u^2 + v^2))``.
    """

    axis: Axis
    dispersion: Four
    profile: Profile
    follows: float  # 1 if it is centred on each slice's centroid, and else 0
    cosine: float  # of u's direction
    sine: float
    dipole: Two  # a constant kick
    far_weight: float
    far_sharpness: float
    number: float
    terms: Table  # a, b and the weight of each


@inline
def _decay(z: float) -> float:
    root = 1.0 / fma(z, fma(z, fma(z, fma(z, _ROOT[3], _ROOT[2]), _ROOT[1]), _ROOT[0]), 1.0)
    square = root * root
    return (square * square) * (square * square)


@inline
def _line_density(k: GaussianBeam, s: Array, n: int, peak: float) -> None:
    """Into the row C."""
    centre, sharpness, q, low, high = k.profile
    for i in range(n):
        zeta = seen_zeta(k.dispersion, s, i)
        s[C + i] = select((low < zeta) & (zeta < high), peak, 0.0)
        s[Q + i] = sharpness * (zeta - centre) ** 2
    if q != 1.0:
        for i in range(n):
            base = fma(q - 1.0, s[Q + i], 1.0)
            s[Q + i] = log(select(base > 1e-300, base, 1e-300)) / (q - 1.0)
        for i in range(n):
            s[C + i] *= exp_and_secant(s[Q + i])[0]
    else:
        for i in range(n):
            s[C + i] *= _decay(s[Q + i])


@StepKernel
def _gaussian_beam(s: Array, n: int, c: Array) -> None:
    k = load(GaussianBeam, c)
    ramp, cosine, sine = s[RAMP], k.cosine, k.sine
    _line_density(k, s, n, ramp)
    for i in range(n):
        x, y = position(k.axis, s, i)
        x, y = fma(-k.follows, s[CENTROID_X + i], x), fma(-k.follows, s[CENTROID_Y + i], y)
        u, v = s[A + i], s[B + i] = fma(cosine, x, sine * y), fma(cosine, y, -sine * x)
        s[Q + i], s[SPARE + i] = u * u, v * v
        s[F + i] = s[DF + i] = k.far_weight / fma(k.far_sharpness, u * u + v * v, 1.0)
    for term in range(0, 3 * int(k.number), 3):
        a, b, weight = k.terms[term], k.terms[term + 1], k.terms[term + 2]
        for i in range(n):
            value = _decay(fma(a, s[Q + i], b * s[SPARE + i]))
            s[F + i], s[DF + i] = (
                fma(weight * a, value, s[F + i]),
                fma(weight * b, value, s[DF + i]),
            )
    dpx, dpy = ramp * k.dipole[0], ramp * k.dipole[1]
    for i in range(n):
        du, dv = s[C + i] * s[A + i] * s[F + i], s[C + i] * s[B + i] * s[DF + i]
        kick(
            k.axis, s, i, fma(cosine, du, fma(-sine, dv, dpx)), fma(sine, du, fma(cosine, dv, dpy))
        )


class _Expansion(NamedTuple):
    """Of a field that is 1/r far away, with lengths in units of the lesser size."""

    wide: Array  # the factor on the square of the distance along the wide axis
    narrow: Array
    weights: Array
    far_weight: float
    far_sharpness: float


def _nodes(ratio: float, count: int, knee: float) -> tuple[Array, Array, Array]:
    """Gauss's rule in ``log(t + knee)``, where 1/t is a Gaussian's variance on the narrow axis."""
    points, weights = _legendre(count)
    low, span = math.log(knee), math.log(1 + 1 / knee)
    t = np.exp(low + span * (points + 1) / 2) - knee
    wide = t / (1 + (ratio**2 - 1) * t)
    return wide / 2, t / 2, weights * span / 2 * (t + knee) * np.sqrt(wide * t) / t**2


_legendre = functools.cache(np.polynomial.legendre.leggauss)


@functools.lru_cache(maxsize=4096)
def _expansion(ratio: float, core: float) -> _Expansion:
    """The fewest terms that are accurate enough, for this ratio of the sizes."""
    radii, angles = np.geomspace(0.1, 300 * core, 48), np.linspace(0, np.pi / 2, 4)
    u = np.tile(np.outer(radii, ratio * np.cos(angles)), 2).ravel()
    v = np.outer(radii, np.r_[np.sin(angles), ratio * np.sin(angles)]).ravel()
    uu, vv = u[:, None] ** 2, v[:, None] ** 2
    a, b, weights = _nodes(ratio, 128, 1e-6 / (core * ratio) ** 2)
    exact = np.exp(-np.minimum(uu * a + vv * b, 600)) * weights
    field = np.array([u * (exact @ a), v * (exact @ b)])
    allowed = _ACCURACY * (1 + ((u / ratio) ** 2 + v**2) / core**2)
    allowed = np.tile(np.hypot(*field) * np.minimum(allowed, _FAR_ACCURACY), 2)
    for count in (*range(5, 16), *range(16, _MOST_TERMS + 1, 4)):
        knee = 0.035 * min(1, (8 / count) ** 3) / (core * ratio) ** 2
        far = 1 / (1 + knee / 3 * (uu + vv))
        a, b, _ = _nodes(ratio, count, knee)
        terms = np.polyval([*_ROOT[::-1], 1], np.minimum(uu * a + vv * b, 1e6)) ** -8
        along = u[:, None] * np.hstack([terms * a, far])
        columns = np.vstack([along, v[:, None] * np.hstack([terms * b, far])]) / allowed[:, None]
        norms, wanted = np.linalg.norm(columns, axis=0), field.ravel() / allowed
        fit = np.linalg.lstsq(columns / norms, wanted, rcond=1e-12)[0] / norms
        if abs(columns @ fit - wanted).max() < 1:
            return _Expansion(a, b, fit[:-1], float(fit[-1]), knee / 3)
    raise ValueError(f"a fast ring has no field for a beam whose sizes differ {ratio:.3g} times")


def _beam_step(
    at: Station, axis: Axis, direction: complex, sizes: Two, strength: float, core: float
) -> GaussianBeam:
    """A field whose kick is ``strength / r`` far away. ``sizes`` lie along and across direction."""
    least = min(sizes)
    if not 0 < least <= max(sizes) < math.inf:
        raise ValueError(f"a Gaussian beam cannot have the sizes {sizes[0]:g} and {sizes[1]:g} m")
    wide, narrow, weights, far_weight, far_sharpness = _expansion(max(sizes) / least, core)
    a, b = (wide, narrow) if sizes[0] >= sizes[1] else (narrow, wide)
    return GaussianBeam(
        axis=axis,
        dispersion=at.dispersion,
        profile=Profile(),
        follows=0.0,
        cosine=direction.real,
        sine=direction.imag,
        dipole=(0.0, 0.0),
        far_weight=strength * far_weight / least**2,
        far_sharpness=far_sharpness / least**2,
        number=len(weights),
        terms=Table(np.column_stack([a / least**2, b / least**2, strength * weights])),
    )


def _radius(at: Station) -> float:
    """Twice the classical radius of a unit charge's force on our particle, over its gamma."""
    particle = at.reference
    volts = constants.e / (2 * math.pi * constants.epsilon_0)
    return particle.chi[0] * particle.q0 * volts / (particle.mass0 * particle.gamma0[0])


def space_charge_strength(at: Station) -> float:
    """Far from a beam of one particle per metre, its own field kicks by this over r, per metre."""
    particle = at.reference
    return _radius(at) * particle.q0 / (particle.beta0[0] * particle.gamma0[0]) ** 2


def space_charge(element: xt.BeamElement, at: Station, follows: bool = False) -> list[Step]:
    """The steps of a ``SpaceChargeBiGaussian``. If it ``follows``, its own centre is not used."""
    density = xsuite.profile_of(element)
    strength = space_charge_strength(at) * element.length * density.peak
    if not strength:
        return []
    axis = at.axis(None) if follows else at.axis(element, element.mean_x, element.mean_y)
    beam = _beam_step(
        at, axis, roll_of(element), (element.sigma_x, element.sigma_y), strength, _CORE
    )
    profile = Profile(density.centre, density.sharpness, density.q, density.low, density.high)
    return [Step(_gaussian_beam, beam._replace(profile=profile, follows=float(follows)))]


def _beam_beam_steps(element: xt.BeamElement, at: Station) -> list[Step]:
    beta, other = at.reference.beta0[0], element.other_beam_beta0
    charge = element.scale_strength * element.other_beam_q0 * element.other_beam_num_particles
    strength = _radius(at) * charge * (1 + other * beta) / (beta * (other + beta))
    xx, xy, yy = (getattr(element, f"other_beam_Sigma_{each}") for each in (11, 13, 33))
    variances, ways = np.array([xx, yy]), np.eye(2)
    if abs(xy) > 1e-13:  # as in xfields
        variances, ways = np.linalg.eigh([[xx, xy], [xy, yy]])
    x = element.ref_shift_x + element.other_beam_shift_x
    axis = at.axis(element, x, element.ref_shift_y + element.other_beam_shift_y)
    sizes, roll = np.sqrt(variances).tolist(), roll_of(element)
    core = math.ceil(10 + math.hypot(axis.x[0], axis.y[0]) / max(*sizes, 1e-30))
    beam = _beam_step(at, axis, complex(*ways[:, 0]) * roll, (sizes[0], sizes[1]), strength, core)
    back = complex(element.post_subtract_px, element.post_subtract_py) * roll
    dipole = -element.scale_strength * back.real, -element.scale_strength * back.imag
    return [Step(_gaussian_beam, beam._replace(dipole=dipole))]


def _longitudinal_kick(element: xt.BeamElement) -> str:
    return "the longitudinal kick" if element.z_kick_num_integ_per_sigma else ""


KINDS = [
    ElementKind(("SpaceChargeBiGaussian",), space_charge, omits=_longitudinal_kick),
    ElementKind(("BeamBeamBiGaussian2D",), _beam_beam_steps),
]
