"""Recognise a force as a member of one of the catalogue's families."""

from contextlib import suppress
from fractions import Fraction
from functools import cache
from typing import Any, NamedTuple

from ..forces import PiecewiseLinear
from ..maps import catalog
from ._classes import Form, Numbers, canonical, views
from ._prover import form_of


class _Family(NamedTuple):
    name: str
    configuration: str | None
    default: Form
    parameters: dict[str, int]  # the piece whose length each one sets
    unit: int  # a piece whose length none sets


def catalogue_name(form: Form, torus: bool = False) -> str:
    """Return the name and configuration of the catalogue's map in a force's class, or ""."""
    form = primitive(form)
    if len(form.slopes) == 1:
        listed = torus and form.slopes[0] in range(-2, 3) and form.shift % form.lengths[0] == 0
        return "one_piece" if listed else ""
    for family in _families().get(tuple(sorted(form.slopes)), []):
        for view, _ in views(form.slopes, form.lengths, torus):
            if view.slopes != family.default.slopes:
                continue
            unit = Fraction(view.lengths[family.unit]) / family.default.lengths[family.unit]
            values = {key: view.lengths[i] / unit for key, i in family.parameters.items()}
            with suppress(ValueError):  # outside the paper's range
                member = _form(family.name, family.configuration, values)
                if canonical(member, torus) == canonical(form, torus):
                    label = "" if torus else family.configuration or ""
                    return f"{family.name} {label}".strip()
    return ""


def primitive(form: Form) -> Form:
    """Return the shortest run of pieces that, repeated, gives the force."""
    k, lengths, count = form.slopes, form.lengths, len(form.slopes)
    n = next(
        n for n in range(1, count + 1) if (k[n:] + k[:n], lengths[n:] + lengths[:n]) == form[:2]
    )
    return Form(k[:n], lengths[:n], form.shift)


def _form(name: str, configuration: str | None, parameters: dict[str, Any]) -> Form:
    force = catalog.get(name, configuration, **parameters).force
    assert isinstance(force, PiecewiseLinear)
    return form_of(force)


@cache
def _families() -> dict[Numbers, list[_Family]]:
    """Return the families by their sorted slopes. Doubling a parameter shows what it sets."""
    families: dict[Numbers, list[_Family]] = {}
    for row in catalog.table().itertuples():
        default = _form(row.name, row.configuration or None, {})
        if row.extension == "linear" or len(default.slopes) == 1:
            continue
        moved = {}
        for key in filter(None, row.parameters.split(", ")):
            doubled = _form(row.name, None, {key: 2}).lengths
            moved[key] = [i for i, length in enumerate(doubled) if length != default.lengths[i]]
        unit = min(set(range(len(default.slopes))).difference(*moved.values()))
        parameters = {key: pieces[0] for key, pieces in moved.items()}
        family = _Family(row.name, row.configuration or None, default, parameters, unit)
        families.setdefault(tuple(sorted(default.slopes)), []).append(family)
    return families
