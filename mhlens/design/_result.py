"""What the results of both designers share: a summary in rows."""

from abc import ABC, abstractmethod

_MOST_KNOBS = 4


class Result(ABC):
    """A design. At the prompt, in a notebook and in ``print`` it shows its summary."""

    @abstractmethod
    def _rows(self) -> dict[str, str]:
        """The summary's lines, by their headings."""

    def __repr__(self) -> str:
        return "\n".join(f"{name:<14}{text}" for name, text in self._rows().items())


def knob_list(knobs: dict[str, float]) -> str:
    """To follow the tunes that they give."""
    if len(knobs) > _MOST_KNOBS:
        return f", by {len(knobs)} knobs"
    return "".join(f", {name} = {value:.8g}" for name, value in knobs.items())
