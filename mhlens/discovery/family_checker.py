"""Verify a stored certificate of a whole family, in exact arithmetic.

This file shares no code with the prover and imports only the standard library, so it can be read
in one sitting and run alone: ``python family_checker.py family.json``.

A proof lists closed convex regions of the parameters, which must cover the range. Each has rings
whose corners and levels are affine in the parameters. Every point of a region is a mix, with
weights that are not negative, of its corners and its directions to infinity. So an affine number is
held as its values at those, and an equation or a weak inequality that holds at each of them holds
at every real point of the region, walls and ends included. Nothing is sampled.

Lift each side of each ring to the height K: it is a flat face over the torus. Then, on a region:

1. Each face is convex and anticlockwise. Its edges keep their directions, and K keeps a gradient
   that is not zero. On a wall a face may shrink to no area, and then counts for nothing.
2. The faces' edges cancel. So the faces cover the torus a whole number of times, which cannot
   change within a region, and their area at one point shows it to be once. So they are the graph
   of one function K, which has no step: K is continuous, and constant on no open set.
3. Cut the faces at the knots, and map them. For each gradient, the edges of the images cancel
   those of the faces. A sloping plane has no bounded part without an edge, so the images are the
   same graph: K is invariant.
"""

import json
import math
import re
import sys
from collections import Counter
from fractions import Fraction
from itertools import pairwise, product
from typing import Any

__all__ = ["check"]

MAX_REGIONS, MAX_CONDITIONS, MAX_PARTS, MAX_SIDES, MAX_CUTS = 1000, 64, 5000, 2000, 200_000
MAX_PIECES, MAX_SLOPE, MAX_PERIOD, MAX_DIGITS = 64, 100, 10_000, 1000

_NAME = r"[A-Za-z_][A-Za-z_0-9]*"
_NUMBER = rf"[0-9]{{1,{MAX_DIGITS}}}(?:/[1-9][0-9]{{0,{MAX_DIGITS - 1}}})?"
_TERM = re.compile(rf"([+-])(?:(?:({_NUMBER})\*)?({_NAME})|({_NUMBER}))")
_GROUNDS = {
    "integrable": ["invariant"],
    "not_integrable": ["saddle", "mean_slope"],
    "undecided": ["budget", "rational_slopes"],
}
_Row = tuple[Any, ...]  # an affine form (c, c_a, c_b); a point (1, a, b); a direction (0, a, b)
_Conditions = list[tuple[_Row, bool]]  # form >= 0, or form > 0 if the flag is set
_Part = tuple[list[_Row], list[_Row]]  # a convex outline, and the forms that must be positive


def check(stored: Any) -> None:
    """Verify the certificate of a family.

    Args:
        stored: The content of its JSON file.

    Raises:
        ValueError: Naming the fault, unless the certificate proves all that it claims.
    """
    try:
        _check(stored)
    except KeyError as error:
        raise ValueError(f"invalid certificate: it lacks the field {error}") from None
    except (TypeError, AttributeError, IndexError) as error:
        raise ValueError(f"invalid certificate: a field has the wrong form ({error})") from None


def _need(condition: Any, fault: str) -> None:
    if not condition:
        raise ValueError(f"invalid certificate: {fault}")


def _list(items: Any, least: int, most: int, what: str) -> list[Any]:
    _need(type(items) is list and least <= len(items) <= most, f"it needs {least} to {most} {what}")
    return list(items)


def _form(text: Any, names: list[str]) -> _Row:
    """Read text such as ``2*a-b+1/2``."""
    _need(type(text) is str and len(text) < 4 * MAX_DIGITS, "numbers must be short text")
    text = text if text.startswith("-") else f"+{text}"
    terms, form = list(_TERM.finditer(text)), dict.fromkeys([None, *names], Fraction(0))
    _need("".join(term[0] for term in terms) == text, f"{text!r:.40} is no affine form")
    for sign, factor, name, constant in (term.groups() for term in terms):
        _need(name in form, f"{name!r:.40} is no parameter")
        form[name] += Fraction(sign + (constant or factor or "1"))
    return tuple(form.values())


def _number(text: Any) -> Any:
    return _form(text, [])[0]


def _conditions(texts: Any, names: list[str]) -> _Conditions:
    conditions = []
    for text in _list(texts, 0, MAX_CONDITIONS, "conditions"):
        words = text.split(" ")
        _need(len(words) == 3 and words[1] in ("<", "<=", "==", ">=", ">"), "a condition is unfit")
        left, sign, right = _form(words[0], names), words[1], _form(words[2], names)
        if ">" in sign or sign == "==":
            conditions.append((_mix(1, left, -1, right), sign == ">"))
        if "<" in sign or sign == "==":
            conditions.append((_mix(-1, left, 1, right), sign == "<"))
    return conditions


def _dot(a: _Row, b: _Row) -> Any:
    return sum(x * y for x, y in zip(a, b, strict=True))


def _mix(s: Any, a: _Row, t: Any, b: _Row) -> _Row:
    return tuple([s * x + t * y for x, y in zip(a, b, strict=True)])


def _plain(row: Any) -> _Row:
    """The same numbers, the whole ones as integers, which are much quicker than fractions."""
    return tuple([x.numerator if x.denominator == 1 else x for x in row])


def _primitive(row: _Row) -> _Row:
    """The positive multiple of a row that has coprime whole entries."""
    unit = math.lcm(*(x.denominator for x in row))
    common = math.gcd(*(int(x * unit) for x in row))
    return tuple(int(x * unit) // common for x in row)


# Convex sets of parameters


def _everything(count: int) -> list[_Part]:
    """The half-lines or the quadrants, each as the origin and its directions to infinity."""
    axes = range(count + 1)
    return [
        ([tuple(sign * (m == n) for m in axes) for n, sign in enumerate((1, *signs))], [])
        for signs in product((1, -1), repeat=count)
    ]


def _within(parts: list[_Part], conditions: _Conditions) -> list[_Part]:
    """Cut parts down to where the conditions hold, and drop those that are then empty."""
    kept = []
    for outline, positive in parts:
        for form, strict in conditions:
            corners = []
            for a, b in pairwise(outline[-1:] + outline):
                s, t = _dot(form, a), _dot(form, b)
                if s * t < 0:
                    corners.append(_primitive(_mix(abs(t), a, abs(s), b)))
                if t >= 0:
                    corners.append(b)
            outline = list(dict.fromkeys(corners))
            positive = [*positive, form] if strict else positive
        # No form is negative on the outline, so each is positive inside if it is at one corner.
        is_finite = any(corner[0] for corner in outline)
        if is_finite and all(any(_dot(form, corner) for corner in outline) for form in positive):
            kept.append((outline, positive))
    return kept


def _outside(parts: list[_Part], conditions: _Conditions) -> list[_Part]:
    """What is left of parts where some condition fails."""
    left = []
    for part in parts:
        if not _within([part], conditions):
            left.append(part)
            continue
        for n, (form, strict) in enumerate(conditions):
            left += _within([part], [*conditions[:n], (tuple(-x for x in form), not strict)])
    _need(len(left) <= MAX_PARTS, f"its regions cut the range into over {MAX_PARTS} parts")
    return left


# The claim


def _check(stored: Any) -> None:
    _need(stored.get("kind") == "family", "it is not of a family: use checker.py")
    _need(type(stored["format"]) is int and stored["format"] == 1, "its format is not 1")
    verdict, ground = stored["verdict"], stored["ground"]
    _need(ground in _GROUNDS.get(verdict, []), "its ground does not fit its verdict")
    _need(stored["extension"] in ("quasiperiodic", "periodic"), "its force has no period")
    _need(type(stored["torus"]) is bool, "torus must be a boolean")
    names = _list(stored["parameters"], 1, 2, "parameters")
    _need(all(re.fullmatch(_NAME, name) for name in names), "a parameter's name is unfit")
    _need(len(set(names)) == len(names), "a parameter occurs twice")
    slopes = [_number(k) for k in _list(stored["slopes"], 1, MAX_PIECES, "pieces")]
    _need(max(map(abs, slopes)) <= MAX_SLOPE, "a slope is too steep")
    lengths = [
        _form(x, names) for x in _list(stored["lengths"], len(slopes), len(slopes), "lengths")
    ]
    shift, where = _form(stored["shift"], names), _conditions(stored["where"], names)

    whole = _within(_everything(len(names)), where)
    _need(whole, "its range is empty")
    _need(not _outside(whole, [(x, False) for x in lengths]), "a length can be negative")
    size = tuple(map(sum, zip(*lengths, strict=True)))
    _need(not _outside(whole, [(size, True)]), "the period can be zero")
    # The plane map covers the torus map, unless a quasiperiodic force rises by part of a period.
    is_wrapped = stored["torus"] or stored["extension"] == "periodic"

    left = whole
    for region in _list(stored["regions"], 0, MAX_REGIONS, "regions"):
        conditions = _conditions(region["where"], names)
        parts = _within(whole, conditions)
        _need(parts, "a region lies outside the range")
        corners = list(dict.fromkeys(corner for outline, _ in parts for corner in outline))
        _Region(names, corners, slopes, lengths, shift).check(region["rings"], is_wrapped)
        left = _outside(left, conditions)
    _need(verdict != "integrable" or not left, "its regions do not cover the range")

    if verdict == "not_integrable":
        _need(len(stored["counterexample"]) == len(names), "the counterexample is malformed")
        point = (1, *(_number(stored["counterexample"][name]) for name in names))
        inside = (_dot(f, point) > 0 if strict else _dot(f, point) >= 0 for f, strict in where)
        _need(all(inside), "the counterexample lies outside the range")
        own = tuple(_dot(length, point) for length in lengths)
        covers = is_wrapped or _dot(tuple(slopes), own) % sum(own) == 0
        _need(covers == (ground == "saddle"), "the mean slope does not fit its ground")
        if ground == "saddle":
            _check_saddle(stored["saddle"], slopes, own, _dot(shift, point))


def _check_saddle(saddle: Any, slopes: list[Any], lengths: _Row, shift: Any) -> None:
    pieces, size = [], 0
    for k, length in zip(slopes, lengths, strict=True):
        pieces.append((size, size + length, k, shift - k * size))
        size, shift = size + length, shift + k * length
    q, p, period, trace = (_number(str(saddle[key])) for key in ("q", "p", "period", "trace"))
    runs = saddle.get("runs", [[int(period), 1]])
    _need(all(type(n) is int and n > 0 for run in runs for n in run), "the period is out of range")
    _need(sum(steps for steps, _ in runs) <= MAX_PERIOD, "the period is out of range")
    _need(sum(steps * repeats for steps, repeats in runs) == period, "the period is wrong")
    start, (a, b, c, d), visits = (q, p), (1, 0, 0, 1), 0
    for steps, repeats in runs:
        route, (x, y), (e, f, g, h) = _follow((q, p), steps, start, pieces, size)
        visits += repeats * sum(sides == (0, 0) for _, _, sides in route)
        if repeats > 1:  # one shear, with one move: what holds at both ends holds in between
            last = q + (repeats - 1) * (x - q), p + (repeats - 1) * (y - p)
            x, y = q + repeats * (x - q), p + repeats * (y - p)
            again = _follow(last, steps, start, pieces, size)
            _need(again[:2] == (route, (x, y)) and e + h == 2, "a run does not repeat")
            e, f, g, h = 1 + repeats * (e - 1), repeats * f, repeats * g, 1 + repeats * (h - 1)
        q, p, a, b, c, d = x, y, e * a + f * c, e * b + f * d, g * a + h * c, g * b + h * d
    _need(visits == 1, "the saddle has a shorter period")
    _need((q, p) == start, "the saddle's orbit does not close")
    _need(a + d == trace and abs(trace) > 2, "the saddle's trace is wrong or not hyperbolic")


def _follow(point: Any, steps: int, start: Any, pieces: list[Any], size: Any) -> Any:
    """The route (each step's piece, wrap and sides of the start), its end and its Jacobian."""
    (q, p), (a, b, c, d), route = point, (1, 0, 0, 1), []
    for _ in range(steps):
        inside = [piece for piece in pieces if piece[0] < p < piece[1]]
        _need(inside, "the saddle's orbit touches a knot or leaves the torus")
        _, _, k, offset = inside[0]
        wrap, image = divmod(k * p + offset - q, size)
        sides = tuple((x > x0) - (x < x0) for x, x0 in zip((q, p), start, strict=True))
        route.append((inside[0], wrap, sides))
        q, p, a, b, c, d = p, image, c, d, k * c - a, k * d - b
        _need(max(p.denominator, c.denominator).bit_length() < 10_000, "the orbit is too fine")
    return route, (q, p), (a, b, c, d)


# One region. A number is the row of its values at the region's corners, and the sum of that row
# stands for its value at one point inside. A corner of a face is three numbers: (q, p, K).


class _Region:
    def __init__(
        self,
        names: list[str],
        corners: list[_Row],
        slopes: list[Any],
        lengths: list[_Row],
        shift: _Row,
    ) -> None:
        scale = 12 * math.lcm(*(x.denominator for form in (*lengths, shift) for x in form))
        self.corners = [_plain(scale * x for x in corner) for corner in corners]  # most turn whole
        self.names, self.cuts = names, 0
        _need(all(k.denominator == 1 for k in slopes), "a proof needs integer slopes")
        self.pieces = []  # (left, right, slope, offset), with f(p) = slope p + offset
        left, value = (0,) * len(corners), self.number(shift)
        for k, length in zip(_plain(slopes), map(self.number, lengths), strict=True):
            right = _mix(1, left, 1, length)
            self.pieces.append((left, right, k, _mix(1, value, -k, left)))
            left, value = right, _mix(1, value, k, length)
        self.size, self.rise = left, _mix(1, value, -1, self.number(shift))

    def number(self, form: _Row) -> _Row:
        form = _plain(form)
        return _plain(_dot(form, corner) for corner in self.corners)

    def reduced(self, x: _Row) -> _Row:
        """Take whole periods off a number, the same count all over the region."""
        return _mix(1, x, -(sum(x) // sum(self.size)), self.size)

    def check(self, rings: Any, is_wrapped: bool) -> None:
        _need(is_wrapped or not any(self.reduced(self.rise)), "the mean slope is not an integer")
        faces = [face for ring in _list(rings, 1, MAX_SIDES, "rings") for face in self.faces(ring)]
        _need(len(faces) <= MAX_SIDES, f"a region has over {MAX_SIDES} sides")
        steps: Counter[Any] = Counter()
        change: Counter[Any] = Counter()
        area = 0
        for face in faces:
            gradient = _gradient(face)
            area += sum(_cross(_inner(a), _inner(b)) for a, b in _edges(face))
            for key, amount in self.edge_marks(face):
                steps[key] += amount
                change[gradient, key] -= amount
            for image in self.images(face):
                gradient = _gradient(image)
                for key, amount in self.edge_marks(image):
                    change[gradient, key] += amount
        _need(not any(steps.values()), "the rings leave a gap, or K is not continuous")
        _need(area == 2 * sum(self.size) ** 2, "the rings' areas do not add up to L^2")
        _need(not any(change.values()), "K is not invariant")

    def faces(self, ring: Any) -> Any:
        def read(texts: Any) -> _Row:
            return tuple(self.number(_form(x, self.names)) for x in _list(texts, 2, 2, "numbers"))

        first, last = read(ring["levels"])
        _need(sum(first) < sum(last), "K must rise across a ring")
        low = [(*read(point), first) for point in _list(ring["low"], 2, MAX_SIDES, "corners")]
        high = [
            (*read(point), last) for point in _list(ring["high"], len(low), len(low), "corners")
        ]
        for side in (low, high):
            ends = [tuple(map(self.reduced, corner[:2])) for corner in (side[0], side[-1])]
            _need(ends[0] == ends[1], "a ring does not close")
        for n in range(1, len(low)):
            yield [b for a, b in _edges([low[n - 1], low[n], high[n], high[n - 1]]) if a != b]

    def edge_marks(self, face: list[_Row]) -> Any:
        """Yield marks whose sums all vanish only if the edges that made them cancel.

        Segments of one line cancel if their ends do. But a level line closes round the torus, so
        along it their signed lengths must cancel too.
        """
        for a, b in _edges(face):
            heading = _heading(a, b)
            line = max(heading, tuple(-x for x in heading))
            for (q, p, level), sign in ((a, -1), (b, 1)):
                yield (line, self.reduced(q), self.reduced(p), level), sign
            if line[2] == 0:
                offset, axis = self.reduced(_mix(line[1], a[0], -line[0], a[1])), int(not line[0])
                for n, length in enumerate(_mix(1, b[axis], -1, a[axis])):
                    yield (line, offset, a[2], n), length

    def images(self, face: list[_Row]) -> Any:
        """Yield the image of the face's part in each piece of the force."""
        rows = [sum(p) // sum(self.size) for _, p, _ in face]
        self.cuts += (max(rows) - min(rows) + 1) * len(self.pieces)
        _need(self.cuts <= MAX_CUTS, f"a region needs over {MAX_CUTS} cuts")
        for row in range(min(rows), max(rows) + 1):
            rest = [(q, _mix(1, p, -row, self.size), level) for q, p, level in face]
            for left, right, k, offset in self.pieces:
                part = _clipped(_clipped(rest, left, 1), right, -1)
                if len(part) > 2:
                    yield [(p, _mix(1, _mix(k, p, -1, q), 1, offset), K) for q, p, K in part]


def _edges(face: list[_Row]) -> Any:
    return pairwise(face[-1:] + face)


def _inner(corner: _Row) -> _Row:
    return tuple(map(sum, corner))


def _cross(a: _Row, b: _Row) -> Any:
    return a[0] * b[1] - a[1] * b[0]


def _heading(a: _Row, b: _Row) -> _Row:
    """The direction of an edge in (q, p, K), which must be the same all over the region."""
    runs = zip(*(_mix(1, y, -1, x) for x, y in zip(a, b, strict=True)), strict=True)
    headings = {_primitive(run) for run in runs if any(run)}
    _need(len(headings) == 1, "an edge turns or reverses within its region")
    return headings.pop()


def _gradient(face: list[_Row]) -> _Row:
    """The upward normal of a face, which must be flat, convex, anticlockwise and not level."""
    normals = set()
    for u, v in _edges([_heading(a, b) for a, b in _edges(face)]):
        _need(_cross(u, v) > 0, "a side of a ring is not convex and anticlockwise")
        normals.add(
            _primitive((u[1] * v[2] - u[2] * v[1], u[2] * v[0] - u[0] * v[2], _cross(u, v)))
        )
    _need(len(normals) == 1, "the level lines along a side of a ring are not parallel")
    normal = normals.pop()
    _need(any(normal[:2]), "K is constant on a side of a ring")
    return normal


def _clipped(face: list[_Row], knot: _Row, side: int) -> list[_Row]:
    """The part of a face above (side 1) or below (side -1) the line p = knot."""
    kept = []
    for a, b in _edges(face):
        before, after = (_mix(side, corner[1], -side, knot) for corner in (a, b))
        _need(min(after) >= 0 or max(after) <= 0, "a corner crosses a knot within its region")
        if sum(before) * sum(after) < 0:
            heading = _heading(a, b)
            moves = _plain(Fraction(-side * step, heading[1]) for step in heading)
            crossing = (_mix(1, x, move, before) for x, move in zip(a, moves, strict=True))
            kept.append(tuple(map(_plain, crossing)))
        if sum(after) >= 0:
            kept.append(b)
    return kept


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    _need(len(dict(pairs)) == len(pairs), "a field occurs twice")
    return dict(pairs)


if __name__ == "__main__":
    try:
        with open(sys.argv[1], "rb") as file:
            family = json.load(file, object_pairs_hook=_unique)
        check(family)
    except (IndexError, OSError, ValueError, RecursionError) as problem:
        sys.exit(f"family_checker.py FILE: {problem}")
    pieces = ",".join(map("{{{},{}}}".format, family["slopes"], family["lengths"]))
    claim = f"[{pieces};{family['shift']}] where {' and '.join(family['where']) or 'anything'}"
    print(f"valid: {family['verdict']}: {claim}")
