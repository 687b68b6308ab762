"""Build the xtrack line of one MAD-X sequence or line."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np
import xtrack as xt

from ... import _checks
from ._elements import KINDS, Attributes, Element, Recipe, Setting, physical, recipe_for, value_of
from ._source import Source

MAX_ELEMENTS = 1_000_000
MAX_NESTING = 50
_OPTICS = ("l", "at", "angle", "k1", "ks")  # correctors and sextupoles are often left undefined
_ANCHORS = {"entry": "start", "centre": "center", "center": "center", "exit": "end"}


def build_line(source: Source, name: str, particle: xt.Particles) -> tuple[xt.Line, list[str]]:
    """Return the line, and the undefined names that count as zero in it. Warn of what it lacks."""
    elements = _elements_in(source, name)
    undefined = _check_values(source, name, elements)
    env = source.builder.env
    setting = Setting(particle, env.functions, **source.options)
    recipes = {key: recipe_for(key, element, setting) for key, element in elements.items()}
    # The loader keeps its prototypes under the names of the kinds.
    if clash := elements.keys() & source.elements.keys() & env.elements.keys():
        raise ValueError(f"the element {min(clash)} has the name of a kind: rename it")
    given = {key: {"parent": each.kind} | each.given for key, each in recipes.items()}
    given = {key: each for key, each in given.items() if key not in env.elements}
    source.builder.load_parsed_dict({"elements": given, "lines": {}, "parameters": {}, "beams": []})
    for key, recipe in recipes.items():
        _finish(env, key, recipe)

    names = []
    for key in _compose(source, name, {}).element_names:
        aperture = env.get(key).name_associated_aperture
        names += [aperture, key] if aperture else [key]
    line = xt.Line(env=env, element_names=names)
    line.particle_ref = particle
    if name not in env.vars and name not in env.elements:
        env.lines[name] = line
    env.vars.default_to_zero = False
    _warn_of_losses(source, elements, recipes)
    return line, undefined


def _elements_in(source: Source, name: str) -> dict[str, Element]:
    """The elements that a layout uses, once it is known to be finite and small enough."""
    elements: dict[str, Element] = {}
    sizes: dict[str, int] = {}

    def count(members: list[tuple[str, Attributes]], depth: int) -> int:
        if depth > MAX_NESTING:
            raise ValueError(f"{name} holds itself, or is nested over {MAX_NESTING} deep")
        total = 0
        for key, attributes in members:
            if key is None:
                size = count(attributes["elements"], depth + 1)
            elif key in source.layouts:
                if key not in sizes:
                    sizes[key] = count(source.layouts[key].members, depth + 1)
                size = sizes[key]
            elif key in source.elements or key in KINDS:
                elements[key], size = source.elements.get(key, Element(key, {})), 1
            else:
                raise ValueError(f"{name} holds {key}, which is not defined")
            total += size * attributes.get("_repeat", 1)
        if total > MAX_ELEMENTS:
            raise ValueError(f"{name} has more than the limit of {MAX_ELEMENTS:,} elements")
        return total

    count([(name, {})], 0)
    return elements


def _check_values(source: Source, name: str, elements: dict[str, Element]) -> list[str]:
    """Refuse what an undefined name has spoilt, and return those that only count as zero."""
    layout = source.layouts[name]
    owners = [(key, physical(element.attributes)) for key, element in elements.items()]
    if layout.kind == "sequence":
        owners += [(name, {"l": layout.attributes.get("l", 0.0)}), *layout.members]
    undefined: set[str] = set()
    in_optics: set[str] = set()
    for owner, attributes in owners:
        for key, expression in attributes.items():
            missing = source.undefined_in(expression)
            value = value_of(expression)
            if not isinstance(value, str) and not np.all(np.isreal(value) & np.isfinite(value)):
                missing = missing or source.spoilt_by
                cause = f", for lack of a definition of {_listed(missing)}" if missing else ""
                raise ValueError(f"{key} of {owner} is not a finite number{cause}")
            undefined |= missing
            if key in _OPTICS:
                in_optics |= missing
            elif key == "knl" and isinstance(expression, list):
                in_optics |= source.undefined_in(expression[:2])
    if in_optics and not any(map(_focuses, elements.values())):
        raise ValueError(
            f"nothing in {name} focuses, for lack of a definition of {_listed(in_optics)}: "
            "give the file of strengths too"
        )
    if in_optics:
        _checks.warn(f"{_listed(in_optics)} would set the optics: undefined, and so taken as 0")
    return sorted(undefined)


def _focuses(element: Element) -> bool:
    strengths = [value_of(element.attributes.get(key, 0)) for key in ("k1", "k1s", "ks", "rm21")]
    return any(strengths) or any(np.atleast_1d(value_of(element.attributes.get("knl", 0)))[1:2])


def _finish(env: xt.Environment, name: str, recipe: Recipe) -> None:
    """Set the fields that the loader left out, so that they follow their expressions too."""
    if recipe.replacement:
        aperture = env.get(name).name_associated_aperture
        values = {
            key: value_of(each.tolist() if isinstance(each, np.ndarray) else each)
            for key, each in recipe.fields.items()
        }
        env.elements.remove(name)
        env.element_dict[name] = recipe.replacement(**values)
        env.get(name).name_associated_aperture = aperture
    if recipe.fields:
        env.set(name, **recipe.fields)


def _compose(source: Source, name: str, done: dict[str, xt.Line]) -> xt.Line:
    if name in done:
        return done[name]
    env, layout = source.builder.env, source.layouts[name]
    if layout.kind == "line":
        line = xt.Line(env=env, element_names=_in_order(source, layout.members, done))
    else:
        refer = _checks.choice("refer", layout.attributes.get("refer", "centre"), _ANCHORS)
        places = [_place(source, name, *member, done) for member in layout.members]
        line = env.new_line(places, refer=_ANCHORS[refer], length=layout.attributes.get("l"))
    if layout.start:
        if layout.start not in line.element_names:
            raise ValueError(f"{name} cannot start at {layout.start}, which it does not hold")
        first = line.element_names.index(layout.start)
        line.element_names = line.element_names[first:] + line.element_names[:first]
    done[name] = line
    return line


def _in_order(
    source: Source, members: list[tuple[str, Attributes]], done: dict[str, xt.Line]
) -> list[str]:
    names = []
    for key, attributes in members:
        if key is None:
            part = _in_order(source, attributes["elements"], done)
        else:
            part = _compose(source, key, done).element_names if key in source.layouts else [key]
        part = part[::-1] if attributes.get("_invert") else part
        names += list(part) * attributes.get("_repeat", 1)
    return names


def _place(
    source: Source, owner: str, name: str, position: Attributes, done: dict[str, xt.Line]
) -> xt.Place:
    env, at, origin = source.builder.env, position.get("at"), position.get("from")
    options: dict[str, Any] = {}
    if origin in ("#e", f"{owner}$end"):
        at = at + source.layouts[owner].attributes["l"]
    elif origin not in (None, "#s", f"{owner}$start"):
        options = {"from_": origin, "from_anchor": "center"}  # whatever `refer` says
    if name not in source.layouts:
        return env.place(name, at=at, **options)
    inner = _compose(source, name, done)
    if pivot := source.layouts[name].attributes.get("refpos"):
        at, options["anchor"] = at - inner.get_table()["s_center", pivot], "start"
    return env.place(inner, at=at, **options)


def _warn_of_losses(
    source: Source, elements: dict[str, Element], recipes: dict[str, Recipe]
) -> None:
    owners = defaultdict(list)
    for name, recipe in recipes.items():
        for key in recipe.left_out:
            owners[key, elements[name].kind].append(name)
    if owners:
        losses = [f"{key} of the {kind} {_listed(names)}" for (key, kind), names in owners.items()]
        _checks.warn(f"left out, so the ring may differ from MAD-X's: {'; '.join(losses):.1000}")
    thick = [
        name
        for name, recipe in recipes.items()
        if recipe.kind != "multipole"
        and any(np.any(value_of(recipe.given.get(key, 0))) for key in ("knl", "ksl"))
    ]
    if thick:
        _checks.warn(f"kept knl and ksl of {_listed(thick)}, which MAD-X's twiss would ignore")
    if skipped := source.passed_over:
        commands = _listed({statement.command for statement in skipped}, 12)
        _checks.warn(
            f"passed over {len(skipped)} of the lattice's statements ({commands}), the first in "
            f"{skipped[0].where}. If they change the ring, let MAD-X run them and `save` it"
        )


def _listed(names: Iterable[str], most: int = 5) -> str:
    names = sorted(names)
    text = ", ".join(name[:50] for name in names[:most])
    return text if len(names) <= most else f"{text} and {len(names) - most} more"
