"""The user's ring at any working point, with a pipe and a lens at one place."""

import math
from typing import Any, NamedTuple

import numpy as np
import xtrack as xt

from .. import _checks
from ..elements import MHRoundLens
from ..fast import FastRing
from ..forces import McMillan
from ..lattice.reading import editing, free_name, insert_at, insert_thin, synchronous
from ..lattice.ring import Knobs
from ._dampers import Bench
from ._families import Ranges
from ._site import cleared

_CLEAR = 0.02  # of an integer or a half-integer


class Stage(NamedTuple):
    """The ring at one working point."""

    knobs: dict[str, float]
    optics: dict[str, float]
    line: xt.Line  # with the pipe, and a lens that is off
    fast: FastRing
    bench: Bench
    rf: bool


class Workplace:
    """The user's line, and the lens's place in it."""

    def __init__(
        self,
        line: xt.Line,
        at: Any,
        knobs: Any,
        emittances: tuple[float, float],
        sigmas: float,
        aperture: float,
        delta: float,
        hardware: dict[str, Any],
    ) -> None:
        self.line, self.at, self.knobs = line, at, Knobs(line, at, knobs)
        self.emittances, self.sigmas, self.aperture = emittances, sigmas, aperture
        self.delta, self.hardware, self.name = (
            delta,
            hardware,
            free_name(line, None, "mh_lens"),
        )
        if len(self.knobs.names) == 1:
            raise ValueError("two tunes need two knobs or more, or none to keep them as they are")

    def tune_ranges(self, reach: float) -> Ranges:
        ranges = {}
        for name in "qx", "qy":
            tune, reach = self.knobs.present[name], reach if self.knobs.names else 0.0
            floor = math.floor(2 * tune) / 2
            low, high = np.clip([tune - reach, tune + reach], floor + _CLEAR, floor + 0.5 - _CLEAR)
            ranges[name] = (float(low), float(high)) if reach else (tune, tune)
        return ranges

    def matched(self, qx: float, qy: float) -> dict[str, float] | None:
        """The knobs' values for these tunes, with the optics at the lens changed least."""
        now = self.knobs.present

        def wishes(optics: dict[str, float]) -> list[float]:
            betas = [math.log(optics[name] / now[name]) for name in ("betx", "bety")]
            return betas + [optics[name] - now[name] for name in ("alfx", "alfy", "dx", "dpx")]

        if not self.knobs.names:
            return {}
        return self.knobs.match(lambda optics: [optics["qx"] - qx, optics["qy"] - qy], wishes)

    def with_lens(self, values: dict[str, float], lens: Any, pipe: Any = None) -> xt.Line:
        with editing(cleared(self.line, self.knobs, values, ("x", "y"))) as line:
            position = insert_thin(line, self.name, lens.copy(), self.at)
            if pipe is not None:
                insert_at(line, free_name(line, None, "mh_pipe"), pipe, position)
        return line

    def staged(self, values: dict[str, float], kind: type[FastRing] = FastRing) -> Stage:
        optics = self.knobs.optics(values) if values else self.knobs.present
        sizes = np.sqrt(np.multiply(self.emittances, [optics["betx"], optics["bety"]]))
        swing = self.delta * np.abs([optics["dx"], optics["dy"]])
        (a, b), axis = self.aperture * sizes + swing, (optics["x"], optics["y"])
        pipe = xt.LimitEllipse(a=a, b=b, shift_x=axis[0], shift_y=axis[1])
        line = self.with_lens(values, MHRoundLens(McMillan(1.0), strength=0.0), pipe)
        fast = kind(line, self.emittances)
        try:
            rf = bool(synchronous(fast))
        except ValueError as error:
            rf = False
            _checks.warn(f"delta is held at +-{self.delta:g}, with no synchrotron motion: {error}")
        beta, edge = max(optics["betx"], optics["bety"]), (self.sigmas * sizes + swing).max()
        geometry = beta, math.sqrt(sizes.prod()), float(edge), float(max(a, b)), axis
        return Stage(
            values,
            optics,
            line,
            fast,
            Bench(fast._reference, fast._rigidity, *geometry, **self.hardware),
            rf,
        )
