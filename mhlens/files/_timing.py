"""The times of a trace that lists only samples, from the settings that an oscilloscope saves."""

import re
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

_STEP = re.compile(
    r"(x|time)?increment|[xt]inc|(sampl(e|ing)|time|horizontal)(interval|period)|dt|delta[xt]|"
    r"hresolution"
)
_RATE = re.compile(r"sampl(e|ing)(rate|frequency)")
_START = re.compile(r"[xt]?start|t0|xorg|xorigin|hoffset")
_QUANTITY = re.compile(
    r"(?:ch\d:)? *([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?) *(?:([pnuµμmkg]?)(s|sa?/s|hz))?",
    re.IGNORECASE,
)
_PREFIXES = {"p": 1e-12, "n": 1e-9, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "m": 1e-3, "k": 1e3, "g": 1e9}


class Timing(NamedTuple):
    """Sample n was taken at ``start + n * step``, in seconds."""

    start: float
    step: float


def find_timing(header: list[list[str]]) -> Timing | None:
    """Return the timing that the lines above a table state, if they do."""
    start = step = None
    for name, text in _settings(header):
        if (value := _quantity(text)) is None:
            continue
        key = re.sub(r"\(s\)|\[s\]|[\W_]", "", name.lower())
        if step is None and _STEP.fullmatch(key):
            step = value
        elif step is None and _RATE.fullmatch(key) and value:
            step = 1 / value
        elif start is None and _START.fullmatch(key):
            start = value
    return Timing(start or 0.0, step) if step is not None and step > 0 else None


def _settings(header: list[list[str]]) -> Iterator[tuple[str, str]]:
    """Each cell with what may be its value: after a sign in it, to its right, or below it."""
    for row in header:
        for cell in row:
            if parts := re.match(r"([^=:]+)[=:](.+)", cell[:200]):
                yield parts[1], parts[2]
        yield from pairwise(row)
        if len(row) > 2:  # a name of several words, in a table that spaces divide
            yield "".join(row[:-1]), row[-1]
    for distance in (1, 2):  # a row of units may stand between
        for upper, lower in zip(header, header[distance:], strict=False):
            if len(upper) > 2:
                yield from zip(upper, lower, strict=False)


def _quantity(text: str) -> float | None:
    found = _QUANTITY.fullmatch(text.strip()[:100])
    if not found:
        return None
    number, prefix, unit = found.groups("")
    is_mega = prefix.lower() == "m" and unit.lower() != "s"
    return float(number.replace(",", ".")) * (1e6 if is_mega else _PREFIXES.get(prefix.lower(), 1))
