"""Recognise a force as a member of one of the catalogue's families."""

from collections import defaultdict
from collections.abc import Iterator
from fractions import Fraction
from functools import cache, lru_cache
from typing import NamedTuple

from ...forces import parse_force
from ...maps import catalog, read_form
from ..family import Family, read_family
from ..proof import Form, Numbers, form_of
from ._classes import canonical, views

_class_of = lru_cache(4096)(canonical)  # a search meets each shape with many shifts


class _Listed(NamedTuple):
    name: str
    configuration: str
    forces: Family | Form
    pieces: list[int]  # those that are there: at the end of a range, one may have vanished
    places: list[int]  # in a family, of the piece of length 1 and of each parameter's piece


def catalogue_name(form: Form, torus: bool = False) -> str:
    """Return the name and configuration of the first catalogue map in a force's class, or ""."""
    form = primitive(form)
    if len(form.slopes) == 1:
        is_listed = torus and form.slopes[0] in range(-2, 3) and form.shift % form.lengths[0] == 0
        return "one_piece" if is_listed else ""
    for listed in _by_slopes(torus).get(tuple(sorted(form.slopes)), []):
        for member in _candidates(listed, form, torus):
            if _class_of(member, torus) == _class_of(form, torus):
                return listed.name if torus else f"{listed.name} {listed.configuration}".strip()
    return ""


def primitive(form: Form) -> Form:
    """Return the shortest run of pieces that, repeated, gives the force."""
    k, lengths, count = form.slopes, form.lengths, len(form.slopes)
    n = next(
        n for n in range(1, count + 1) if (k[n:] + k[:n], lengths[n:] + lengths[:n]) == form[:2]
    )
    return Form(k[:n], lengths[:n], form.shift)


def _candidates(listed: _Listed, form: Form, torus: bool) -> Iterator[Form]:
    """Yield the members whose lengths may be the force's.

    In each family of the catalogue one piece has length 1, and each parameter is a piece's length.
    """
    family = listed.forces
    if isinstance(family, Form):
        yield family
        return
    unit, *own = listed.places
    for view, _ in views(form.slopes, form.lengths, torus):
        if view.slopes == tuple(family.slopes[n] for n in listed.pieces):
            lengths = dict(zip(listed.pieces, view.lengths, strict=True))
            values = [Fraction(lengths.get(n, 0), lengths[unit]) for n in own]
            if family.range.holds(values):
                yield family.member(values)


@cache
def _by_slopes(torus: bool) -> dict[Numbers, list[_Listed]]:
    """Return the catalogue's maps and families by their sorted slopes."""
    found = defaultdict(list)
    table = catalog.table().query("extension != 'linear'")
    for row in (table if torus else table[~table["torus"]]).itertuples():
        forces: Family | Form = form_of(parse_force(row.force))
        gone: list[int | None] = [None]
        places = []
        if row.where:
            forces = read_family(*catalog._family(row.name, row.configuration or None))
            names = forces.names
            places = [forces.lengths.index(read_form(x, names)) for x in ("1", *names)]
            gone += [n for n, length in enumerate(forces.lengths) if length[0] == 0]
        for missing in gone:
            pieces = [n for n in range(len(forces.slopes)) if n != missing]
            slopes = tuple(sorted(forces.slopes[n] for n in pieces))
            found[slopes].append(_Listed(row.name, row.configuration, forces, pieces, places))
    return dict(found)
