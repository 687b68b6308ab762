"""Verify a stored certificate in exact arithmetic.

This file shares no code with the prover and imports only the standard library, so it can be read
in one sitting and run alone: ``python checker.py certificate.json``.

A proof lists quadrilaterals with an affine, non-constant K on each. It holds if they tile the
torus, if K agrees wherever two of them touch, and if K agrees wherever one touches the image of
another. Affine functions that agree at the corners of a convex set agree on all of it.
"""

import json
import math
import re
import sys
from fractions import Fraction
from typing import Any

__all__ = ["check"]

MAX_SIDES, MAX_PIECES, MAX_SLOPE, MAX_PERIOD, MAX_DIGITS = 600, 64, 100, 10_000, 100
MAX_OVERLAPS = 30_000

_NUMBER = re.compile(rf"-?[0-9]{{1,{MAX_DIGITS}}}(/[1-9][0-9]{{0,{MAX_DIGITS - 1}}})?")
_GROUNDS = {
    "integrable": ["invariant"],
    "not_integrable": ["saddle", "mean_slope"],
    "undecided": ["budget", "rational_slopes", "linear_extension"],
}
_Polygon = list[tuple[Any, Any, Any]]  # anticlockwise corners (q, p, K)


def check(stored: Any) -> None:
    """Verify the certificate of one map.

    Args:
        stored: The content of its JSON file.

    Raises:
        ValueError: Naming the fault, unless the certificate proves its verdict.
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


def _numbers(values: Any, count: int | None = None) -> list[Fraction]:
    _need(type(values) is list and len(values) == (count or len(values)), "a list is malformed")
    for value in values:
        short = type(value) is str or (type(value) is int and abs(value) < 10**MAX_DIGITS)
        exact = short and _NUMBER.fullmatch(str(value))
        _need(exact, f"numbers must be integers or 'a/b', of at most {MAX_DIGITS} digits")
    return [Fraction(value) for value in values]


def _unit(numbers: list[Any]) -> int:
    unit = 1
    for number in numbers:
        unit = math.lcm(unit, number.denominator)
        _need(unit < 10**MAX_DIGITS, f"its common denominator has over {MAX_DIGITS} digits")
    return unit


def _check(stored: Any) -> None:
    _need("kind" not in stored, "it is of a family: use family_checker.py")
    _need(type(stored["format"]) is int and stored["format"] in (1, 2), "its format is not 1 or 2")
    force, ground, torus = stored["force"], stored["ground"], stored["torus"]
    _need(ground in _GROUNDS.get(stored["verdict"], []), "its ground does not fit its verdict")
    _need(force["kind"] == "PiecewiseLinear", "its force is not piecewise linear")
    _need(type(torus) is type(force["mirrored"]) is bool, "torus and mirrored must be booleans")
    _need(1 <= len(force["slopes"]) <= MAX_PIECES, f"a force needs 1 to {MAX_PIECES} pieces")
    slopes = _numbers(force["slopes"])
    lengths, (value,) = _numbers(force["lengths"], len(slopes)), _numbers([force["shift"]])
    _unit([*lengths, value])
    if stored["verdict"] == "undecided":  # it claims nothing
        return
    _need(force["extension"] in ("quasiperiodic", "periodic"), "its force has no period")
    _need(all(abs(k) <= MAX_SLOPE for k in slopes), "a slope is unfit")
    _need(ground != "invariant" or all(k.denominator == 1 for k in slopes), "a slope is unfit")
    _need(min(lengths) > 0, "a length is not positive")
    size, rise = sum(lengths), sum(k * x for k, x in zip(slopes, lengths, strict=True))
    if force["mirrored"]:
        _need(force["extension"] == "periodic", "only a periodic force can be mirrored")
        slopes, lengths, value = slopes[::-1], lengths[::-1], -value - rise
    # The plane map covers the torus map, unless a quasiperiodic force rises by part of a period.
    covers = torus or force["extension"] == "periodic" or rise % size == 0
    if ground == "mean_slope":
        _need(not covers, "the mean slope is no obstacle")
        return
    _need(covers, "the mean slope is not an integer, so the torus says nothing of the plane")
    pieces, left = [], Fraction(0)
    for k, length in zip(slopes, lengths, strict=True):
        pieces.append((left, left + length, int(k) if k.denominator == 1 else k, value - k * left))
        left, value = left + length, value + k * length
    if ground == "saddle":
        check_saddle(stored["saddle"], pieces, size)
    else:
        _check_invariant(stored["rings"], pieces, size)


def check_saddle(saddle: Any, pieces: list[Any], size: Any) -> None:
    """Verify a saddle, given the pieces as (left, right, slope, offset) and the period L."""
    q, p, period, trace = _numbers([saddle[key] for key in ("q", "p", "period", "trace")])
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


def _check_invariant(rings: Any, pieces: list[Any], size: Any) -> None:
    _need(type(rings) is list, "rings must be a list")
    _need(all(len(ring["low"]) == len(ring["high"]) > 1 for ring in rings), "a ring is malformed")
    _need(sum(len(ring["low"]) - 1 for ring in rings) <= MAX_SIDES, f"over {MAX_SIDES} sides")
    quads = []
    for ring in rings:
        first, last = _numbers(ring["levels"], 2)
        _need(first < last, "K must rise across a ring")
        low = [(*_numbers(point, 2), first) for point in ring["low"]]
        high = [(*_numbers(point, 2), last) for point in ring["high"]]
        for side in (low, high):
            gap = [side[-1][axis] - side[0][axis] for axis in (0, 1)]
            _need(gap[0] % size == gap[1] % size == 0, "a ring does not close")
        quads += [[low[i - 1], low[i], high[i], high[i - 1]] for i in range(1, len(low))]

    unit = 12 * _unit([x for row in [*pieces, *(c for quad in quads for c in quad)] for x in row])
    size = int(size * unit)  # whole numbers are much quicker than fractions
    tiles = [_tile([tuple(int(x * unit) for x in corner) for corner in quad]) for quad in quads]
    _need(sum(_area(t) for t in tiles) == 2 * size**2, "the rings' areas do not add up to L^2")
    shared = _overlap(tiles, tiles, size, "K is not continuous")
    _need(shared == 2 * size**2, "rings overlap")

    images: list[_Polygon] = []
    for tile in tiles:
        rows = [p // size for _, p, _ in tile]
        for row in range(min(rows), max(rows) + 1):
            _need(row < min(rows) + MAX_SIDES and len(images) < 10 * MAX_SIDES, "it is too large")
            lowered = [(q, p - row * size, level) for q, p, level in tile]
            for left, right, k, offset in pieces:
                part = _clip(lowered, (0, int(left * unit)), (1, int(left * unit)))
                part = _clip(part, (1, int(right * unit)), (0, int(right * unit)))
                if _area(part):
                    images.append([(p, k * p + int(offset * unit) - q, K) for q, p, K in part])
    _overlap(images, tiles, size, "K is not invariant")


def _side(a: Any, b: Any, c: Any) -> Any:
    """Twice the area of the triangle: positive if c is left of the line from a to b."""
    return (b[0] - a[0]) * (c[1] - a[1]) - (b[1] - a[1]) * (c[0] - a[0])


def _area(polygon: _Polygon) -> Any:
    return sum(_side(polygon[0], polygon[i - 1], polygon[i]) for i in range(2, len(polygon)))


def _tile(quad: list[Any]) -> _Polygon:
    tile = [corner for i, corner in enumerate(quad) if corner != quad[i - 1]]
    turns = [_side(tile[i - 2], tile[i - 1], tile[i]) for i in range(len(tile))]
    _need(min(turns) > 0, "a side of a ring is not convex and anticlockwise")
    _need(_agrees(tile, tile[-1]), "the level lines along a side of a ring are not parallel")
    return tile


def _agrees(tile: _Polygon, point: Any) -> bool:
    """Whether ``point`` carries the value that the tile's affine K takes there."""
    a, b, c = tile[:3]
    weighted = _side(b, c, point) * a[2] + _side(c, a, point) * b[2] + _side(a, b, point) * c[2]
    return bool(weighted == _side(a, b, c) * point[2])


def _clip(polygon: _Polygon, a: Any, b: Any) -> _Polygon:
    """The part of a convex polygon on or left of the line from a to b."""
    sides, kept = [_side(a, b, corner) for corner in polygon], []
    for i, (u, v) in enumerate(zip(polygon[-1:] + polygon[:-1], polygon, strict=True)):
        s, t = sides[i - 1], sides[i]
        if s < 0 < t or t < 0 < s:
            q, p, level = (_ratio(s * y - t * x, s - t) for x, y in zip(u, v, strict=True))
            kept.append((q, p, level))
        if t >= 0:
            kept.append(v)
    return kept


def _ratio(top: Fraction | int, bottom: Fraction | int) -> Fraction | int:
    return Fraction(top, bottom) if top % bottom else top // bottom


def _overlap(polygons: list[_Polygon], tiles: list[_Polygon], size: int, fault: str) -> Any:
    """Compare K wherever a polygon touches a tile on the torus; return twice the common area."""

    def box(corners: _Polygon) -> list[int]:
        spans = [[corner[axis] for corner in corners] for axis in (0, 1)]
        return [end for span in spans for end in (math.floor(min(span)), math.ceil(max(span)))]

    total, work, boxes = 0, 0, [box(tile) for tile in tiles]
    for polygon in polygons:
        q0, q1, p0, p1 = box(polygon)
        for tile, (x0, x1, y0, y1) in zip(tiles, boxes, strict=True):
            i0, i1 = -((q1 - x0) // size), (x1 - q0) // size + 1
            j0, j1 = -((p1 - y0) // size), (y1 - p0) // size + 1
            work += (count := (i1 - i0) * (j1 - j0))
            _need(work <= MAX_OVERLAPS, f"it needs over {MAX_OVERLAPS} comparisons")
            for n in range(count):
                i, j = i0 + n // (j1 - j0), j0 + n % (j1 - j0)
                part = [(q + i * size, p + j * size, level) for q, p, level in polygon]
                for e in range(len(tile)):
                    part = part and _clip(part, tile[e - 1], tile[e])
                _need(all(_agrees(tile, corner) for corner in part), fault)
                total += _area(part)
    return total


if __name__ == "__main__":
    try:
        with open(sys.argv[1], "rb") as file:
            certificate = json.load(file)
        check(certificate)
    except (IndexError, OSError, ValueError, RecursionError) as problem:
        sys.exit(f"checker.py FILE: {problem}")
    print("valid:", certificate["verdict"])
