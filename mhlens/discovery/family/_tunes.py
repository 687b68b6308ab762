"""The exact tune of a proven family along a symmetry line, as formulas in its parameters.

Within one face of a proof, the perimeter of a level polygon and the arc of one turn are affine in
the amplitude and the parameters together. So the formulas of one generic member hold for as long
as the line passes through the same faces, which is itself a set of affine conditions.
"""

from collections.abc import Iterator
from fractions import Fraction
from functools import reduce
from typing import NamedTuple

from ...maps import Affine, Condition, scaled
from ..proof import Measure, PlaneTunes, Tiling, Torus, cross, find_layers, minus, steps
from ._form import Family
from ._probe import NotAffineError, Probe
from ._prover import Region, exact_centre
from ._ranges import Range, joined, outside


class Stretch(NamedTuple):
    """From ``s_min`` to ``s_max`` the tune is the ratio of two forms in s and the parameters."""

    s_min: Affine
    s_max: Affine
    tune: tuple[Affine, Affine]


def spectra(
    family: Family, regions: list[Region], line: int
) -> list[tuple[Range, tuple[Stretch, ...]]]:
    """Return convex parts of the proven range, each with its stretches within L of the centre."""
    found: dict[tuple[Stretch, ...], list[Range]] = {}
    for region in regions:
        left = [region.range]
        while left:
            part = max(left, key=lambda part: len(part.directions()))
            valid, stretches = _spectrum(family, region, part, line)
            found.setdefault(stretches, []).append(valid)
            left = outside(left, [valid])
    rows = [(part, stretches) for stretches, parts in found.items() for part in joined(parts)]
    return sorted(rows, key=lambda row: row[0].sample or ())


def _spectrum(
    family: Family, region: Region, part: Range, line: int
) -> tuple[Range, tuple[Stretch, ...]]:
    probe = Probe(family, part)
    form = family.member(probe.point)
    tiling = Tiling(Torus(form), region.at(probe.point))
    tunes = PlaneTunes(tiling, find_layers(tiling), form.force, exact_centre(form))
    conditions = [Condition(probe.form(margin)) for margin in sorted(set(_margins(tunes, line)))]
    stretches: list[Stretch] = []
    for left, right, measure in tunes.measures(line, -tiling.size, tiling.size):
        stretch = Stretch(probe.form(left), probe.form(right), _ratio(measure, probe))
        if stretches and stretches[-1].tune == stretch.tune:
            stretch = stretches.pop()._replace(s_max=stretch.s_max)
        stretches.append(stretch)
    return region.range.cut(*part.equalities(), *conditions).reduced(), tuple(stretches)


def _margins(tunes: PlaneTunes, line: int) -> Iterator[Fraction]:
    """Yield what may not turn negative, if each straight bit of the line is to keep its face."""
    tiling = tunes.tiling
    faces = {(face.ring, face.side): face for face in tiling.faces}
    for left, right, place in tunes.crossings(line, -tiling.size, tiling.size):
        yield right - left
        move = place.cell[0] * tiling.size, place.cell[1] * tiling.size
        for s in (left, right):
            point = minus(tunes.point(line, s), move)
            for corner, edge in faces[place.ring, place.side].edges():
                yield cross(edge, minus(point, corner)) / steps(edge)


def _ratio(measure: Measure, probe: Probe) -> tuple[Affine, Affine]:
    """Return arc and perimeter as two forms in (s, parameters), with coprime whole numbers."""
    a0, a1, b0, b1 = (probe.form(Fraction(number)) for number in measure)
    if any((*a1[1:], *b1[1:])):
        raise NotAffineError("the tune's formula is not affine in the family's parameters")
    arc, perimeter = (a0[0], a1[0], *a0[1:]), (b0[0], b1[0], *b0[1:])
    constant = next(a / b for a, b in zip(arc, perimeter, strict=True) if b)
    if scaled(perimeter, constant) == arc:
        zeros = [Fraction(0)] * len(a0)
        arc, perimeter = (constant, *zeros), (Fraction(1), *zeros)
    common = reduce(lambda a, b: steps((a, b)), (*arc, *perimeter))
    return scaled(arc, 1 / common), scaled(perimeter, 1 / common)
