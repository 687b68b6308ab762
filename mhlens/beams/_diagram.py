"""A stability diagram, and what it says of a coherent tune shift."""

import cmath
import math
import numbers
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from .._summary import Rows, Summary, percent

_MARGIN = 2.0  # errors, within which a shift is too near the curve to be judged


@dataclass(frozen=True, repr=False)
class StabilityDiagram(Summary):
    """The complex coherent tune shifts that a beam withstands: those below the curve.

    Attributes:
        held: The largest damped Im dQ at Re dQ = 0. It is a growth rate in tune units:
            ``2 pi held`` per turn.
        error: Its standard error, from sampling, the model of the density and the run's length. It
            answers for a run ten times as long.
        status: "ok"; "unconverged" if the error is above 10% of ``held`` (where space charge
            takes that towards 0, above 5% of the rms tune spread from other causes); "beam_loss"
            if over 1% of the beam is lost, with NaN as ``held`` if over half is; "no_spread" if
            only the beam's own field spreads the tunes, or nothing does; or "space_charge" if the
            line's is collective, or is most of a bunch's tune spread.
        plane: "x" or "y".
        lost: The share of the beam that was lost.
        turns: The length of the response.
        samples: The number of orbits.
        curve: A row per coherent ``tune`` at the threshold, with the ``real`` and ``imag`` parts of
            the shift that leads there, and its ``error``. It reaches real shifts of over ten times
            ``held`` on both sides.
        cause: Why the status is not "ok", in words.
    """

    held: float
    error: float
    status: str
    plane: str
    lost: float
    turns: int
    samples: int
    curve: pd.DataFrame = field(repr=False, compare=False)
    cause: str = ""

    @property
    def gain(self) -> float:
        """The g at which an anti-damper ``p += g <p>`` makes the beam unstable."""
        return math.expm1(4 * math.pi * self.held)

    def damps(self, dq: complex) -> bool | None:
        """Whether the beam is stable against a coherent tune shift.

        Args:
            dq: The shift that a beam with no tune spread would have. It grows if Im dq > 0.

        Returns:
            True or False. None where that is unknown: within two errors of the curve, inside its
            loops, or where the status does not vouch for the answer.

        Example:
            >>> turn = xt.LineSegmentMap(qx=0.31, qy=0.32, det_xx=1e3)
            >>> line = xt.Line([turn], particle_ref=xt.Particles(p0c=1e9))
            >>> diagram = mh.stability_diagram(line, 1e-6)
            >>> print(diagram.damps(5e-4j), diagram.damps(-5e-3 + 5e-4j))
            True False
        """
        if isinstance(dq, bool) or not isinstance(dq, numbers.Complex):
            raise TypeError(f"dq must be a complex number, not {dq!r:.60}")
        if not cmath.isfinite(dq := complex(dq)):
            raise ValueError(f"dq must be finite, not {dq}")
        if self.status == "no_spread":
            return dq.imag <= 0
        if self.status not in ("ok", "unconverged") or len(self.curve) < 2:
            return None
        real, imag, error = (self.curve[name].to_numpy() for name in ("real", "imag", "error"))
        # Beyond its ends the curve falls to the real axis. Where the error is as large as the
        # shift, it is passing through infinity, and bounds nothing.
        low, high = imag - _MARGIN * error, imag + _MARGIN * error
        finite = error < 0.5 * np.maximum(np.hypot(real, imag), 5 * abs(dq))
        steps = finite[:-1] & finite[1:]
        passes = steps & ((real[:-1] <= dq.real) != (real[1:] <= dq.real))
        if not passes.any():
            if real[0] <= dq.real <= real[-1]:
                return None
            end = 0 if dq.real < real[0] else -1
            return True if dq.imag <= 0 else False if dq.imag > high[end] else None
        share = (dq.real - real[:-1][passes]) / np.diff(real)[passes]
        low, high = (each[:-1][passes] + share * np.diff(each)[passes] for each in (low, high))
        if dq.imag < low.min() or (dq.imag <= 0 and dq.imag < high.min()):
            return True if self.status == "ok" or dq.imag <= 0 else None
        if dq.imag <= 0:  # space charge can take the curve below the axis, where its model is moot
            return None
        # Each branch below dq makes a mode unstable, or stable again if it runs backwards.
        forwards = np.diff(real)[passes] > 0
        unstable = (forwards & (high < dq.imag)).sum() - (~forwards & (low < dq.imag)).sum()
        return False if unstable > 0 else None

    def _rows(self) -> Rows:
        return {
            "status": self.status + (f": {self.cause}" if self.cause else ""),
            "held": f"{self.held:.3g} +- {self.error:.2g} in {self.plane}, as a tune shift",
            "gain": f"{self.gain:.3g}, at which an anti-damper makes it unstable",
            "lost": percent(self.lost),
            "samples": f"{self.samples:,} orbits of {self.turns:,} turns",
        }
