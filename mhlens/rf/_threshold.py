"""The search for the intensity at which a bunch loses Landau damping, in RF phase and turns."""

import math
from collections.abc import Callable
from functools import cache
from typing import Literal, NamedTuple

import numpy as np
from scipy import optimize

from ._equilibrium import Equilibria, NoEquilibrium, holding, of_area
from ._impedance import Impedance
from ._potential import Potential
from ._shape import Binomial
from ._vlasov import MAX_WAVES, Mode, Vlasov
from ._wave import TURN

TOLERANCE = 5e-4  # of the intensity
RESIDUE = 0.1  # the share of a kick that may remain

_PERIODS = 120, 2000  # the least and the most that a kick is followed for
_DECOHERENCE = 7.0  # radians by which the frequencies' rms spread must have parted the phases
_BEYOND = 10.0  # a ratio that stands for any that is too large
_WEAK = 0.1  # of the stiff intensity: a weaker bunch barely distorts its well
_STRIDE = 1.3
_BELOW = 0.75  # of a threshold: there its own mode is still damped, and any other would show
_RANGE = 1e6  # the factor to either side of a guess, over which a limit is sought

Criterion = Literal["threshold", "residue", "equilibrium"]


class Loss(NamedTuple):
    """An intensity, and what ends there: the mode's damping, a kick's, or the equilibrium."""

    intensity: float
    criterion: Criterion


class Case(NamedTuple):
    """A binomial bunch in a well.

    Attributes:
        well: The cavities'.
        impedance: What the bunch drives.
        area: That of its outermost orbit.
        exponent: Of ``(1 - H/H0)``.
        turns: How long a kick is followed; by default 120 periods, or more for a narrow band.
        resolution: Multiplies every number of cells, orbits and polynomials.
    """

    well: Potential
    impedance: Impedance
    area: float
    exponent: float
    turns: int | None = None
    resolution: float = 1.0


class Damping:
    """A case at any intensity. It remembers what it has solved."""

    def __init__(self, case: Case) -> None:
        well, _, span = holding(case.well, case.area)
        if (waves := case.impedance.bandwidth * (span[1] - span[0]) / 2) > MAX_WAVES:
            raise ValueError(
                f"the bunch is {waves / math.pi:,.0f} periods of the impedance's highest frequency "
                f"long, and the most is {MAX_WAVES / math.pi:.0f}: lower the cutoff"
            )
        self.case, binomial = case, Binomial(case.exponent)
        self._equilibria = Equilibria(
            well, case.impedance, binomial, of_area(case.area), span, case.resolution
        )
        self._equations: dict[float, Vlasov] = {}
        self._kicks: dict[float, Mode] = {}
        self.bare = self.at(0.0)
        mean, spread = self.bare.dipole
        periods = np.clip(_DECOHERENCE * mean / (TURN * spread + 1e-300), *_PERIODS)
        self.turns = case.turns or math.ceil(periods * TURN / mean)
        self.case = case._replace(turns=self.turns)
        self._sharp = {edge.side for edge in self.bare.edges if edge.kind == "sharp"}

    def finer(self, factor: float) -> "Damping":
        return Damping(self.case._replace(resolution=self.case.resolution * factor))

    def at(self, intensity: float) -> Vlasov:
        """The equation of the bunch with so many particles, or ``NoEquilibrium``."""
        if intensity not in self._equations:
            case, bunch = self.case, self._equilibria.at(intensity)
            equation = Vlasov(bunch, case.exponent, case.impedance, case.resolution)
            self._equations[intensity] = equation
        return self._equations[intensity]

    def after_kick(self, intensity: float) -> Mode:
        if intensity not in self._kicks:
            self._kicks[intensity] = self.at(intensity).after_kick(intensity, self.turns)
        return self._kicks[intensity]

    def mode(self, intensity: float) -> Mode | None:
        """The mode that is nearest to leaving the band at a sharp edge, if there is one."""
        equation = self.at(intensity)
        modes = [equation.mode_at(e.frequency) for e in equation.edges if e.kind == "sharp"]
        return max(modes, key=lambda mode: mode.strength, default=None)

    def limit(self, guess: float | None = None) -> Loss:
        """The threshold; or where a tenth of a kick remains, if there is none or it misleads."""
        sharp = self.threshold(guess)
        if sharp is not None and self.stands(sharp):
            return sharp
        if self.after_kick(0.0).strength > RESIDUE:
            return Loss(0.0, "residue")
        start = guess or (sharp.intensity if sharp else _WEAK * self.bare.stiff_intensity)
        low, high = _crossing(self._by_kick, start, 1.03 if guess else _STRIDE)
        if not self._exists(high):
            return Loss(low, "equilibrium")
        return Loss(low, "threshold" if self._gain(high) >= 1 else "residue")

    def threshold(self, guess: float | None = None, step: float = 1.01) -> Loss | None:
        """Where a mode leaves the band, or the gap beside it closes; None if no edge is sharp.

        Without a guess it is the lowest such intensity. With one it is the nearest, and ``step``
        is the factor by which the guess may be off.
        """
        if not self._sharp:
            return None
        if guess is None:  # the gain goes with a weak bunch's intensity; beyond that, walk up
            first, weak = self.mode(0.0), _WEAK * self.bare.stiff_intensity
            guess, step = 1 / max(first.strength if first else 0, 1 / weak), 1.2

        def ratio(intensity: float) -> float:
            return _BEYOND if self._blunted(intensity) else self._gain(intensity)

        low, high = _crossing(ratio, guess, step)
        if not self._exists(high):
            return Loss(low, "equilibrium")
        return Loss(low, "residue" if "covered" in self._blunted(high) else "threshold")

    def stands(self, sharp: Loss) -> bool:
        """Whether nothing else ends the damping below what ``threshold`` found."""
        if sharp.criterion == "residue":
            return False
        equation = self.at(sharp.intensity)
        doubtful = equation.turns_round or any(edge.kind != "sharp" for edge in equation.edges)
        rings = doubtful and self.after_kick(_BELOW * sharp.intensity).strength > RESIDUE
        if rings and self.after_kick(0.0).strength <= RESIDUE:  # and so by the impedance's doing
            return False
        # Only a wake's resistance can make a mode grow within the band.
        return bool(equation.impedance.sign) or self.after_kick(sharp.intensity).strength <= 1

    def strain(self, intensity: float) -> float:
        """A ratio that passes 1 at the limit, from this one intensity alone."""
        blunted = self._blunted(intensity)
        if "singular" in blunted:
            return _BEYOND
        return self._gain(intensity) if self._sharp and not blunted else self._by_kick(intensity)

    def _by_kick(self, intensity: float) -> float:
        return max(self.after_kick(intensity).strength / RESIDUE, self._gain(intensity))

    def _gain(self, intensity: float) -> float:
        """It reaches 1 where a mode leaves the band."""
        mode = self.mode(intensity)
        return intensity * mode.strength if mode else 0.0

    def _blunted(self, intensity: float) -> set[str]:
        """What has become of those edges that were sharp at no intensity, and are no longer."""
        edges = self.at(intensity).edges
        return {edge.kind for edge in edges if edge.side in self._sharp and edge.kind != "sharp"}

    def _exists(self, intensity: float) -> bool:
        return intensity in self._equations


def _crossing(ratio: Callable[[float], float], start: float, factor: float) -> tuple[float, float]:
    """Close intensities between which a ratio passes 1, or the equilibrium ends.

    The steps from ``start`` grow from ``factor`` to 1.3, until they bracket it.
    """
    tried: dict[float, float] = {}

    @cache
    def excess(log: float) -> float:
        intensity = start * math.exp(log)
        try:
            value = min(ratio(intensity), _BEYOND)
        except NoEquilibrium:
            value = _BEYOND
        tried[intensity] = value
        return math.log(max(value, 1e-3))

    direction = -1 if excess(0.0) > 0 else 1
    here, step = 0.0, math.log(factor)
    while direction * excess(here + direction * step) < 0:
        here, step = here + direction * step, min(2 * step, math.log(_STRIDE))
        if abs(here) > math.log(_RANGE):
            raise ValueError("no limit was found: the impedance barely acts on this bunch")
    optimize.brentq(excess, here, here + direction * step, xtol=TOLERANCE)
    high = min(intensity for intensity, value in tried.items() if value >= 1)
    return max((intensity for intensity in tried if intensity < high), default=high), high
