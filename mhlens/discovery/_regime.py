"""Name the paper's dynamical regime of a map."""

from dataclasses import dataclass

import numpy as np

from .. import _checks
from .._checks import Array
from .._summary import Rows, Summary, percent
from ..analysis import chaotic_volume
from ..maps import Map, as_map
from .proof import Certificate, certify, is_provable

_REACH = 4  # periods: both the half-width of the seeds' square and the least spread that counts


@dataclass(frozen=True, repr=False)
class Regime(Summary):
    """A map's regime, and the evidence for it.

    Attributes:
        name: One of the paper's "integrable", "integrable diffusion", "chaos in cell" and "chaotic
            diffusion". Without a proof, a map that shows no chaos is "regular" or "regular
            diffusion", or "undecided" if it has a saddle or a jump, either of which may hide
            chaos. It is "unbounded" if orbits run off exponentially.
        chaotic: The share of the seeds whose tangent vector grew exponentially.
        spreading: The share whose amplitude changed by more than 4L.
        turns: The horizon of both.
        certificate: Of a piecewise-linear map; otherwise None.
    """

    name: str
    chaotic: float
    spreading: float
    turns: int
    certificate: Certificate | None

    def _rows(self) -> Rows:
        return {
            "name": self.name,
            "chaotic": f"{percent(self.chaotic)} in {self.turns:,} turns",
            "spreading": percent(self.spreading),
            "certificate": str(self.certificate or "none"),
        }


def regime(m: Map, samples: int = 1024, turns: int = 100_000, seed: int = 0) -> Regime:
    """Name a map's regime, from its certificate and from orbits within 4L of the fixed point.

    Only a certificate says "integrable". Chaos and diffusion are measured, so either may be too
    slow or too rare to show. The amplitude is the one that the mean slope k0 alone would keep,
    ``sqrt(Q^2 - k0 Q P + P^2)`` about the fixed point. Nothing spreads on a torus.

    The names are those of arXiv:2311.17616. An orbit spreads if its amplitude changes by more than
    4L. Only piecewise-linear maps have certificates, so an integrable Suris map is "regular". A map
    that shows no chaos is "undecided" if over 5% of its orbits get no verdict.

    Args:
        m: The map.
        samples: How many orbits to follow.
        turns: How long to follow them.
        seed: Of the Sobol points at which they start.

    Returns:
        The regime's name, with the evidence for it.
    """
    m = as_map(m)
    centre, k0 = m.fixed_point or 0.0, m.force.mean_slope
    reach = m._size * (1 if k0 is None else _REACH)
    square = None if m.torus else ((centre - reach, centre + reach),) * 2
    with _checks.collecting():  # jumps are dealt with below
        volume = chaotic_volume(m, samples, turns, seed, region=square)
    spreading = 0.0
    if k0 is not None and abs(k0) <= 2 and not m.torus:
        start = volume.orbits["q"].to_numpy(), volume.orbits["p"].to_numpy()
        change = _amplitude(*m.track(*start, turns), centre, k0) - _amplitude(*start, centre, k0)
        spreading = float(np.mean(abs(change) > reach))
    certificate = certify(m) if is_provable(m) else None
    ground = certificate.ground if certificate else None
    if volume.lost and (k0 is None or abs(k0) > 2):
        name = "unbounded"
    elif certificate and certificate._is_only_quadratic:
        name = "integrable"
    elif ground == "invariant":
        name = "integrable diffusion" if spreading else "integrable"
    elif volume.chaotic:
        name = "chaotic diffusion" if spreading else "chaos in cell"
    elif ground == "saddle" or volume.discontinuous or volume.undecided > 0.05:
        name = "undecided"
    else:
        name = "regular diffusion" if spreading else "regular"
    return Regime(name, volume.chaotic, spreading, volume.turns, certificate)


def _amplitude(q: Array, p: Array, centre: float, k0: float) -> Array:
    return np.hypot(p - centre - k0 / 2 * (q - centre), np.sqrt(1 - k0**2 / 4) * (q - centre))
