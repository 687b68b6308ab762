"""The stability diagram, from a beam's tracked response."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from .. import _checks
from .._checks import Array
from ..lattice.reading import listed
from ._beam import Emittance, RingBeam, Ringlike
from ._diagram import StabilityDiagram
from ._matched import Matcher, matcher_for
from ._merit import PLANES
from ._own_field import OwnField, without_space_charge
from ._response import Response
from ._threshold import RESOLVED, Threshold
from ._working_points import COUNT, WorkingPoints

MAX_TURNS = 2**18

_GROUPS = 8
_NO_SPREAD = 1e-7
_LONGEST = 2**22
_CONVERGED = 0.1
_LOSS, _HOPELESS = 0.01, 0.5


def stability_diagram(
    line: Ringlike,
    emittance: Emittance,
    plane: str | None = None,
    *,
    samples: int = 8192,
    turns: int | None = None,
    min_turns: int = 0,
    seed: int = 0,
    sigma_z: float | None = None,
    sigma_delta: float | None = None,
) -> StabilityDiagram:
    """How much coherent growth a beam's tune spread damps (Landau damping).

    Let G[n] be the centroid's complex amplitude n turns after a unit kick to a ``matched_beam``,
    and ``R = sum(G[n] exp(-2 pi i Q n))``. A force that would shift a rigid beam's tune by dQ is at
    its threshold where ``exp(2 pi i conj(dQ)) = R / (R - 1)`` for a real Q. G comes from tracking,
    so this holds for strong lenses and on the coupling resonance, where the dispersion integral
    does not. It is the diagram of the rigid dipole mode.

    The orbits are shared among eight working points, within a fifth of the rms tune spread of the
    ring's own. That removes the false ringing of resonance islands, and leaves that of a core
    whose tunes do not spread, which is flagged.

    The field of each ``SpaceChargeBiGaussian`` follows the beam's centroid, and in a bunch that of
    each slice, so it shifts the particles' tunes and not the rigid beam's. Its sizes stay as they
    are given. With no bunch, the beam has the density at zeta = 0.

    With space charge, tracking of a coasting beam and of a bunch is stable at 0.7 times the curve's
    height, and unstable at 1.35 times. Particle-in-cell and self-updating elements get the status
    "space_charge".

    The curve is smoothed over resonance islands, whose own slow motion it does not show, and
    ripples on its flanks change with ``samples``. Where it has loops, only what lies below all of
    it is stable. To test a strong lens with an anti-damper over thousands of turns, track 100,000
    particles or more: fewer are heated, and go unstable early.

    Args:
        line: A line, with or without our elements; a ``Ring``; or a fast ring. A line is tracked
            as a ``fast_ring`` if that passes its check. A ``Ring``'s ``delta`` is the beam's.
        emittance: Geometric rms without the lens, in m rad: one number, or (x, y).
        plane: "x" or "y". By default a ``Ring``'s own, or "x".
        samples: How many orbits, from 256 to 2^20. It is rounded down to a multiple of 64.
        turns: The most to track. By default 2^18; fewer serve once the result is steady.
        min_turns: The least to track, for a long run that checks a short one.
        seed: Of the scrambled Sobol points.
        sigma_z: For a bunch with the RF on, as in ``matched_beam``. By default the beam has no
            momentum spread.
        sigma_delta: In its place, the rms of delta. In a ring with no RF voltage the beam coasts,
            and the diagram is that of the mode which is the same all round the ring.

    Returns:
        The diagram, with ``held`` and its ``error``.

    Example:
        >>> turn = xt.LineSegmentMap(qx=0.31, qy=0.32, det_xx=1e3)  # 0.001 per emittance of action
        >>> line = xt.Line([turn], particle_ref=xt.Particles(p0c=1e9))
        >>> print(round(mh.stability_diagram(line, 1e-6).held, 4))  # 0.909 of that
        0.0009
    """
    plane = getattr(line, "plane", "x") if plane is None else plane
    own = PLANES.index(_checks.choice("plane", plane, PLANES))
    samples = _checks.integer("samples", samples, low=256, high=2**20)
    least = _checks.integer("min_turns", min_turns, high=_LONGEST)
    most = max(MAX_TURNS, least)
    if turns is not None:
        most = _checks.integer("turns", turns, low=max(64, least), high=_LONGEST)
    rng = np.random.default_rng(_checks.integer("seed", seed, high=2.0**64))
    matcher = matcher_for(line, emittance, sigma_z, sigma_delta)
    (found,) = diagrams(matcher, [own], samples, rng, most, least=least)
    if found.status not in ("ok", "no_spread"):
        _checks.warn(f"held = {found.held:.2g} +- {found.error:.1g} is in doubt: {found.cause}")
    return found


def diagrams(
    matcher: Matcher,
    planes: list[int],
    samples: int,
    rng: np.random.Generator,
    most: int = MAX_TURNS,
    doublings: int = 4,
    tracker: RingBeam | None = None,
    least: int = 0,
) -> list[StabilityDiagram]:
    """One for each plane. The beam is the matcher's, and ``tracker`` may track it in its place.

    The run is doubled until it is steady, at most ``doublings`` times, and has from ``least`` to
    ``most`` turns.
    """
    beam, spreads = (tracker or matcher.beam).unchecked(), matcher.spreads
    found = {k: _untracked(k, matcher.lost) for k in planes}
    tracked = [k for k in planes if spreads[k] >= _NO_SPREAD or matcher.bunch]
    own_field = None
    if tracked and matcher.lost <= _HOPELESS:
        sample = matcher.sample(_GROUPS, samples // (_GROUPS * COUNT) * COUNT, rng)
        if (without := without_space_charge(beam.model)) is not None:
            own_field = OwnField(beam, without, sample)
            tracked = [k for k in tracked if own_field.outer_spreads[k] >= _NO_SPREAD]
    if tracked and matcher.lost <= _HOPELESS:
        points = WorkingPoints(beam, spreads[tracked].max())
        response = Response(points, sample, tracked, own_field)
        for each in _steady_thresholds(response, spreads, least, most, doublings):
            found[each.plane] = _diagram(each, response)
    if names := list(matcher.beam.model._live_space_charge):
        cause = (
            f"the space charge of {listed(names)} is left out, and it can remove the damping: give "
            "it as xfields' SpaceChargeBiGaussian, with no update_on_track"
        )
        return [replace(found[k], status="space_charge", cause=cause) for k in planes]
    return [found[k] for k in planes]


def _steady_thresholds(
    response: Response, spreads: Array, least: int, most: int, doublings: int
) -> list[Threshold]:
    resolving = [RESOLVED / spreads[k] for k in response.planes if spreads[k] >= _NO_SPREAD]
    qs = response.beam.qs
    wanted = int(max(*resolving, 3 / qs if qs else 0, 128))
    turns, most = min(max(wanted, least), most), min(most, max(wanted << doublings, least))
    while True:
        response.track_to(turns)
        found = [Threshold(response, k, spreads[k]) for k in response.planes]
        if turns >= most or all(each.steady for each in found):
            return found
        turns = min(2 * turns, most)


def _untracked(plane: int, lost: float) -> StabilityDiagram:
    """Of a beam that is mostly lost, or whose tunes do not spread."""
    hopeless = lost > _HOPELESS
    return StabilityDiagram(
        held=math.nan if hopeless else 0.0,
        error=math.nan if hopeless else _NO_SPREAD,
        status="beam_loss" if lost > _LOSS else "no_spread",
        plane=PLANES[plane],
        lost=lost,
        turns=0,
        samples=0,
        curve=pd.DataFrame(columns=["tune", "real", "imag", "error"], dtype=float),
        cause=f"{lost:.0%} of the beam is lost" if lost > _LOSS else "",
    )


def _diagram(threshold: Threshold, response: Response) -> StabilityDiagram:
    status, cause, lost = "ok", "", response.lost
    if lost > _LOSS:
        status, cause = "beam_loss", f"{lost:.0%} of the beam is lost"
    elif (
        (field := response.own_field)
        and response.beam.rf
        and field.outer_shares[threshold.plane] < 0.5
    ):
        status = "space_charge"
        cause = (
            "space charge spreads this bunch's tunes more than all else does, and its head-tail "
            "modes can then be unstable below the curve: track it with coherent_growth"
        )
    elif not threshold.error <= _CONVERGED * threshold.scale < math.inf:
        status, cause = "unconverged", threshold.cause
    return StabilityDiagram(
        held=threshold.held,
        error=threshold.error,
        status=status,
        plane=PLANES[threshold.plane],
        lost=lost,
        turns=response.turns,
        samples=response.weights.size,
        curve=threshold.curve(),
        cause=cause,
    )
