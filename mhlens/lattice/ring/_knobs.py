"""Set a ring's tunes and its optics at one place, with the user's knobs, on a copy."""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np
import xtrack as xt

from ... import _checks
from ..._checks import Array
from .. import xsuite
from ..reading import (
    ROW,
    Lattice,
    Unstable,
    copy_line,
    free_name,
    insert_thin,
    measure_optics,
    normal_modes,
    require_line,
)

Twiss = dict[str, float]  # the tunes, and the optics at the place, under the names of xtrack's
Wishes = Callable[[Twiss, Twiss], Sequence[float]]  # from the optics tried and the present ones

_AT_PLACE = "x", "px", "y", "py", "betx", "bety", "alfx", "alfy", "dx", "dpx", "dy", "dpy"
_MET = 1e-8
_STEP = 1e-7  # a knob's relative change, for derivatives
# Weights against a tune's miss: of a wish, and of a knob's relative change.
_WISH, _STAY = 1e-3, 1e-5


class Knobs:
    """A ring with its lenses off, a place in it, and the variables that may change.

    Attributes:
        present: The optics as the line has them: qx, qy, dqx, dqy, and at the place x, px, betx,
            alfx, dx, dpx and their twins in y.
    """

    def __init__(self, line: xt.Line, at: float | str, names: Sequence[str] | None) -> None:
        line = require_line(line)
        self.names = [names] if isinstance(names, str) else list(names or ())
        for name in self.names:
            known = isinstance(name, str) and xsuite.has_variables(line) and name in line.vars
            if not known or self.names.count(name) > 1:
                raise ValueError(f"knobs must be distinct variables of the line, not {name!r:.60}")
        marked = copy_line(line, tracking_only=True)
        self._marker = free_name(line, None, "mh_place")
        self._position = insert_thin(marked, self._marker, xt.Marker(), at)
        self.lattice = Lattice(marked, knobs=bool(self.names))
        _checks.warn(*self.lattice.omissions())
        self._start = np.array([line[name] for name in self.names], float)
        self.present = self._twiss()

    def match(
        self, tunes: Mapping[str, float], wishes: Wishes, equal_betas: bool = False
    ) -> tuple[dict[str, float], Twiss] | None:
        """The values that give these whole tunes, "qx" or "qy", and their optics; or None.

        A first fit lets what freedom is left bring the wishes to zero, and a second meets the
        needs to rounding: a round lens keeps its invariants only as well as that.
        """
        from scipy.optimize import approx_fprime, least_squares

        largest = abs(self._start).max()
        units = np.maximum(abs(self._start), 0.1 * largest if largest else 1e-2)
        near, needs = self.present | dict(tunes), len(tunes) + equal_betas
        present = self._measure(self._start, self.present)

        def misses(change: Array) -> Array:
            try:
                optics = self._measure(self._start + change * units, near)
            except Unstable:
                optics = dict.fromkeys(present, math.nan)
            needed = [optics[name] - tune for name, tune in tunes.items()]
            if equal_betas:
                needed.append(math.log(optics["betx"] / optics["bety"]) / 10)
            return np.r_[needed, _WISH * np.array(wishes(optics, present)), _STAY * change]

        def slopes(change: Array) -> Array:
            if not np.isfinite(found := approx_fprime(change, misses, _STEP)).all():
                raise Unstable("the knobs have reached a stop band")
            return found

        try:
            first = least_squares(
                misses, np.zeros(len(units)), slopes, ftol=0.05, xtol=1e-4, gtol=None, max_nfev=25
            )
        except Unstable:
            return None
        second = least_squares(
            lambda step: np.r_[misses(first.x + step)[:needs], _STAY * step],
            np.zeros(len(units)),
            lambda step: np.vstack([first.jac[:needs], _STAY * np.eye(len(units))]),
            ftol=1e-14,
            xtol=1e-9,
            gtol=None,
            max_nfev=25,
        )
        if abs(second.fun[:needs]).max() > _MET:
            return None
        self._set(values := self._start + (first.x + second.x) * units)
        optics = self._twiss()
        if any(abs(optics[name] - tune) > 0.5 for name, tune in tunes.items()):
            return None
        return dict(zip(self.names, values.tolist(), strict=True)), optics

    def _set(self, values: Array) -> None:
        for name, value in zip(self.names, values.tolist(), strict=True):
            self.lattice.line[name] = value
        self.lattice._measured.clear()

    def _measure(self, values: Array, near: Twiss) -> Twiss:
        """From the one-turn matrix: quicker and finer than twiss, but with no whole tunes."""
        self._set(values)
        measured = measure_optics(self.lattice, self._position)
        modes, dispersion = normal_modes(measured.turn), measured.dispersion
        ellipses = np.linalg.inv(modes.matrix)
        optics: Twiss = {}
        for (plane, row), tune in zip(ROW.items(), modes.tunes, strict=True):
            position, angle = ellipses[row : row + 2, row : row + 2]
            optics |= {
                f"q{plane}": tune + round(near[f"q{plane}"] - tune),
                f"bet{plane}": position @ position,
                f"alf{plane}": -position @ angle,
                f"d{plane}": dispersion[row],
                f"dp{plane}": dispersion[row + 1],
            }
        return optics

    def _twiss(self) -> Twiss:
        try:
            twiss = self.lattice.twiss(lenses=False, chrom=True)
            if abs(np.linalg.eigvals(twiss.R_matrix[:4, :4])).max() > 1.001:
                raise ValueError("the one-turn matrix is unstable")
            if not np.isfinite(twiss.W_matrix[0][:4, :4]).all():
                raise ValueError("its optics are not finite")
        except (ValueError, AssertionError, xt.twiss.ClosedOrbitSearchError) as error:
            raise Unstable(
                f"the line needs stable linear motion in x and y, and twiss failed: {error!s:.200}"
            ) from error
        whole = {name: float(twiss[name]) for name in ("qx", "qy", "dqx", "dqy")}
        return whole | {name: float(twiss[name, self._marker]) for name in _AT_PLACE}
