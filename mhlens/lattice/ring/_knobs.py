"""Set a ring's tunes and its optics at one place, with the user's knobs, on a copy."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xtrack as xt

from ... import _checks
from ..._checks import Array
from .. import xsuite
from ..reading import Lattice, Unstable, copy_line, free_name, insert_thin, require_line

Goal = Callable[[dict[str, float]], Sequence[float]]

_ALONG = "x", "y", "betx", "bety", "alfx", "alfy", "dx", "dpx", "dy", "dpy"
_MET = 1e-8
_SOFT = 1e-3  # the weight of a wish against a need
_STAY = 1e-2  # and that of a knob's relative change against a wish


class Knobs:
    """A ring with its lenses off, a place in it, and the variables that may change.

    Attributes:
        present: The optics as the line has them: qx, qy, dqx, dqy, and at the place x, betx, alfx,
            dx, dpx and their twins in y.
    """

    def __init__(self, line: xt.Line, at: float | str, names: Sequence[str] | None) -> None:
        line = require_line(line)
        self.names = [names] if isinstance(names, str) else list(names or ())
        for name in self.names:
            known = isinstance(name, str) and xsuite.has_variables(line) and name in line.vars
            if not known or self.names.count(name) > 1:
                raise ValueError(f"knobs must be distinct variables of the line, not {name!r:.60}")
        marked = copy_line(line, tracking_only=True)
        self.marker = free_name(line, None, "mh_place")
        insert_thin(marked, self.marker, xt.Marker(), at)
        self.lattice = Lattice(marked, knobs=bool(self.names))
        _checks.warn(*self.lattice.omissions())
        self.start = np.array([line[name] for name in self.names], float)
        self.present = self._measure(chromatic=True)

    def optics(self, values: dict[str, float]) -> dict[str, float]:
        """As ``present``, at these values of the knobs."""
        return self._at(np.array([values[name] for name in self.names]), chromatic=True)

    def match(self, needs: Goal, wishes: Goal = lambda optics: ()) -> dict[str, float] | None:
        """The values that make the ``needs`` zero, or None. What freedom is left serves the wishes.

        It is Gauss and Newton's method, with the least relative change of the knobs.
        """
        units = np.maximum(abs(self.start), 0.1 * abs(self.start).max()) + ~self.start.any() * 1e-2
        count = len(needs(self.present))

        def misses(change: Array) -> Array:
            try:
                optics = self._at(self.start + change * units)
            except Unstable:
                return np.full(count + len(wishes(self.present)), np.nan)
            return np.r_[needs(optics), _SOFT * np.array(wishes(optics))]

        change = np.zeros(len(units))
        miss = misses(change)
        for round_ in range(30):
            slopes = np.transpose(
                [misses(change + 1e-7 * row) - miss for row in np.eye(len(units))]
            )
            if not np.isfinite(slopes := slopes / 1e-7).all():
                return None
            damped = np.vstack([slopes, _SOFT * _STAY * np.eye(len(units))])
            for _ in range(6):  # while it gains, a Jacobian serves again
                if round_ >= 3:  # the wishes have had their turn
                    miss[count:] = 0
                step = np.linalg.lstsq(damped, -np.r_[miss, np.zeros(len(units))], rcond=None)[0]
                for share in 0.5 ** np.arange(8):
                    trial = misses(change + share * step)
                    judged = slice(count if round_ >= 3 else None)
                    if np.linalg.norm(trial[judged]) < np.linalg.norm(miss[judged]):
                        break
                else:
                    share = 0.0
                if share:
                    change, miss = change + share * step, trial
                if abs(miss[:count]).max() < _MET:
                    return dict(
                        zip(self.names, (self.start + change * units).tolist(), strict=True)
                    )
                if share < 1:
                    break
            if not share and round_ > 3:
                break
        return None

    def _at(self, values: Array, chromatic: bool = False) -> dict[str, float]:
        for name, value in zip(self.names, values.tolist(), strict=True):
            self.lattice.line[name] = value
        return self._measure(chromatic)

    def _measure(self, chromatic: bool) -> dict[str, float]:
        try:
            twiss: Any = self.lattice.twiss(lenses=False, chrom=chromatic)
            if abs(np.linalg.eigvals(twiss.R_matrix[:4, :4])).max() > 1.001:
                raise ValueError("the one-turn matrix is unstable")
            if not np.isfinite(twiss.W_matrix[0][:4, :4]).all():
                raise ValueError("its optics are not finite")
        except (ValueError, AssertionError, xt.twiss.ClosedOrbitSearchError) as error:
            raise Unstable(
                f"the line needs stable linear motion in x and y, and twiss failed: {error!s:.200}"
            ) from error
        whole = ("qx", "qy", "dqx", "dqy") if chromatic else ("qx", "qy")
        optics = {name: twiss[name] for name in whole}
        return optics | {name: twiss[name, self.marker] for name in _ALONG}
