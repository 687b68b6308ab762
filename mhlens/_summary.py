"""How results show themselves at the prompt, in ``print`` and in a notebook."""

import html
import math

Rows = dict[str, str]

_HEADING = 14  # characters
_CELL = 'style="text-align: left"'


class Summary:
    """A result that shows its ``_rows``. With a repr of its own, it does so in notebooks only."""

    def _title(self) -> str:
        return type(self).__name__

    def _rows(self) -> Rows:
        """The summary's lines, by their headings."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return as_text(self._title(), self._rows())

    def _repr_html_(self) -> str:
        return as_html(self._title(), self._rows())


def as_text(title: str, rows: Rows) -> str:
    """The rows in two columns, indented below the title if there is one."""
    width = max([_HEADING, *(len(name) + 1 for name in rows)])
    lines = [f"{name:<{width}}{text}" for name, text in rows.items()]
    return "\n  ".join([title, *lines]) if title else "\n".join(lines)


def as_html(title: str, rows: Rows) -> str:
    """The rows as a table. Names come from users' files, so all text is escaped."""
    caption = f"<caption {_CELL}>{html.escape(title)}</caption>" if title else ""
    body = "".join(
        f"<tr><th {_CELL}>{html.escape(name)}</th><td {_CELL}>{html.escape(text)}</td></tr>"
        for name, text in rows.items()
    )
    return f"<table>{caption}{body}</table>"


def if_known(value: float, form: str) -> str:
    """The value in that format, or nothing if it is NaN."""
    return "" if math.isnan(value) else form.format(value)


def percent(share: float) -> str:
    """A share to three digits, so that a small one does not pass for none."""
    return "unknown" if math.isnan(share) else f"{100 * share:.3g}%"


def with_interval(share: float, low: float, high: float) -> str:
    """A share and its 95% interval."""
    return f"{percent(share)} ({percent(low)} to {percent(high)} at 95% confidence)"


def sampled(samples: int, turns: int, seed: int) -> str:
    """What a share was measured from."""
    return f"{samples:,} orbits of {turns:,} turns, seed {seed}"
