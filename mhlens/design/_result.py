"""What the results of both designers share."""

from dataclasses import dataclass, field

import pandas as pd

from .._summary import Summary

_MOST_KNOBS = 4


@dataclass(frozen=True, repr=False, kw_only=True)
class Result(Summary):
    """A design. Each kind says what these fields mean for it, and also has a ``line``."""

    status: str
    binding: str
    family: str
    knobs: dict[str, float]
    sigmas: float
    turns: int
    seed: int
    ranking: pd.DataFrame = field(compare=False)

    def _title(self) -> str:
        """The summary opens with the status, and needs none."""
        return ""

    def _knob_list(self) -> str:
        """To follow the tunes that they give."""
        if len(self.knobs) > _MOST_KNOBS:
            return f", by {len(self.knobs)} knobs"
        return "".join(f", {name} = {value:.8g}" for name, value in self.knobs.items())
