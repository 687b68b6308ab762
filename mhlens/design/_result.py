"""What the summaries of both designers share."""

from .._summary import Summary

_MOST_KNOBS = 4


class Result(Summary):
    """A design. Its summary opens with its status, and needs no title."""

    def _title(self) -> str:
        return ""


def knob_list(knobs: dict[str, float]) -> str:
    """To follow the tunes that they give."""
    if len(knobs) > _MOST_KNOBS:
        return f", by {len(knobs)} knobs"
    return "".join(f", {name} = {value:.8g}" for name, value in knobs.items())
