"""Read the paper's notation for a piecewise-linear force."""

import re

from ._piecewise import PiecewiseLinear

MAX_CHARACTERS = 200_000

_DASHES = str.maketrans(dict.fromkeys("−–‐‑﹣－", "-") | {"⁄": "/"})
_LATEX_FILLER = re.compile(r"\\(?:left|right|quad|[,;:! ])|[$~\ufeff\u200b]")
_LATEX_FRACTION = re.compile(r"\\[dt]?frac\s*\{([^{}]*)\}\s*\{([^{}]*)\}")
_SPLIT_NUMBER = re.compile(r"[\d.]\s+[\d.]")
_NUMBER = r"[+-]?[0-9./]+(?:[eE][+-]?[0-9]+)?"
_SEGMENT = re.compile(rf"\{{({_NUMBER})[,;]({_NUMBER})\}}[,;]?")
_END = re.compile(rf"(?:(?<=;)({_NUMBER}))?\]")


def parse_force(
    text: str, extension: str = "quasiperiodic", closed: str = "right"
) -> PiecewiseLinear:
    """Read ``[{k1,l1},...,{kn,ln};d]``, keeping fractions exact.

    Spaces, semicolons within pairs, the Unicode minus, and LaTeX braces and fractions are
    accepted. Without ``;d`` the shift is 0.

    Args:
        text: The notation: each segment's slope and length, and then f(0).
        extension: "quasiperiodic", "periodic" or "linear", as in ``PiecewiseLinear``.
        closed: "right" or "left": the end that the periodic extension's values include.

    Returns:
        The force.

    Example:
        >>> print(mh.parse_force("[{1/2,2},{-1,1};0]")(2.0))
        1.0
    """
    if not isinstance(text, str):
        raise TypeError(f"text must be a string, not {text!r:.60}")
    if len(text) > MAX_CHARACTERS:
        raise ValueError(f"a force's notation may have at most {MAX_CHARACTERS:,} characters")
    clean = _LATEX_FILLER.sub(" ", text.translate(_DASHES))
    clean = _LATEX_FRACTION.sub(r" \1/\2 ", clean).replace(r"\{", "{").replace(r"\}", "}")
    if split := _SPLIT_NUMBER.search(clean):
        raise _unreadable(clean[split.start() :], "one number")
    clean = "".join(clean.split())
    if not clean.startswith("["):
        raise _unreadable(clean, "'['")
    pairs, position = [], 1
    while segment := _SEGMENT.match(clean, position):
        pairs.append(segment.groups())
        position = segment.end()
    end = _END.fullmatch(clean, position)
    if not pairs or not end:
        raise _unreadable(clean[position:], "{slope,length}" + (" or ';shift]'" if pairs else ""))
    slopes, lengths = zip(*pairs, strict=True)
    return PiecewiseLinear(slopes, lengths, end[1] or 0, extension, closed)


def _unreadable(rest: str, expected: str) -> ValueError:
    found = repr(rest[:24]) if rest else "its end"
    return ValueError(
        f"cannot read the force: expected {expected} at {found}; "
        "the form is [{1,2},{2,1},{0,1};0]"
    )
