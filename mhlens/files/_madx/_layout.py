"""Build the xtrack line of one MAD-X sequence or line."""

import math
from collections import defaultdict
from numbers import Real

import numpy as np
import xtrack as xt

from ... import _checks
from ...lattice.xsuite import shared_drift, value_of
from ._elements import Element, Recipe, Setting, physical, recipe_for
from ._models import choose_models
from ._sequences import TOLERANCE, Flat, Place, contents, flattened, is_boundary
from ._source import Layout, Source, listed

_BYTES_PER_ELEMENT = 10_000  # of xtrack's, with its expressions
_OPTICS = ("l", "at", "angle", "k1", "ks")  # correctors and sextupoles are often left undefined


def build_line(source: Source, name: str, particle: xt.Particles) -> tuple[xt.Line, list[str]]:
    """Return the line, and the undefined names that count as zero in it. Warn of what it lacks."""
    elements, layouts = contents(source, name)
    _checks.memory(name, _BYTES_PER_ELEMENT * len(elements))
    undefined = _check_values(source, name, elements, layouts)
    env = source.builder.env
    in_line = source.layouts[name].kind == "line"
    setting = Setting(particle, env.functions, in_line, **source.options)
    recipes = _build_elements(source, elements, setting)
    bare = choose_models(env, _with_drifts(env, flattened(source, name)), particle)
    apertures = {key: env.get(key).name_associated_aperture for key in elements}
    names = [part for key in bare for part in (apertures.get(key), key) if part]
    line = xt.Line(env=env, element_names=names)
    line.particle_ref = particle
    if name not in env.vars and name not in env.elements:
        env.lines[name] = line
    env.vars.default_to_zero = False
    _warn_of_losses(source, elements, recipes)
    _warn_of_quirks(source, [source.layouts[key] for key in layouts if key != name])
    return line, undefined


def _check_values(
    source: Source, name: str, elements: dict[str, Element], layouts: list[str]
) -> list[str]:
    """Refuse what an undefined name has spoilt, and return those that only count as zero."""
    owners = [(key, each.where, physical(each.attributes)) for key, each in elements.items()]
    in_optics: set[str] = set()
    for key in layouts:
        layout = source.layouts[key]
        in_optics |= source.unplaced.get(key, set())
        if layout.kind == "sequence":
            owners.append((key, layout.where, {"l": layout.attributes.get("l", 0.0)}))
            owners += [(each.name, each.where, {"at": each.at}) for each in layout.members]
    undefined = set(in_optics)
    for owner, where, attributes in owners:
        for key, expression in attributes.items():
            missing = source.undefined_in(expression)
            if not _is_finite(value_of(expression)):
                cause = f", for lack of a definition of {_used(source, missing)}" if missing else ""
                raise ValueError(f"{where}: {key} of {owner} is not a finite number{cause}")
            undefined |= missing
            if key in _OPTICS:
                in_optics |= missing
            elif key == "knl" and isinstance(expression, list):
                in_optics |= source.undefined_in(expression[:2])
    if in_optics and not any(map(_focuses, elements.values())):
        raise ValueError(
            f"nothing in {name} focuses, for lack of a definition of {_used(source, in_optics)}: "
            "give the file of strengths too"
        )
    if named := in_optics | {each for each in undefined if "->" in each}:
        _checks.warn(f"{_used(source, named)} would set the optics: undefined, and so taken as 0")
    return sorted(undefined)


def _is_finite(value: object) -> bool:
    if isinstance(value, list):
        return all(map(_is_finite, value))
    return isinstance(value, str) or (isinstance(value, Real) and math.isfinite(value))


def _used(source: Source, names: set[str]) -> str:
    return listed(f"{name:.50} ({source.first_use[name]})" for name in names)


def _focuses(element: Element) -> bool:
    strengths = [value_of(element.attributes.get(key, 0)) for key in ("k1", "k1s", "ks", "rm21")]
    return any(strengths) or any(np.atleast_1d(value_of(element.attributes.get("knl", 0)))[1:2])


def _build_elements(
    source: Source, elements: dict[str, Element], setting: Setting
) -> dict[str, Recipe]:
    env, recipes = source.builder.env, {}
    for name, element in elements.items():
        # The loader keeps its prototypes under the names of the kinds.
        if name in source.elements and name in env.elements:
            raise ValueError(f"{element.where}: {name} is the name of a kind of element: rename it")
        try:
            recipes[name] = recipe_for(name, element, setting)
        except ValueError as error:
            raise ValueError(f"{element.where}: {error}") from None
    given = {key: {"parent": each.kind} | each.given for key, each in recipes.items()}
    given = {key: each for key, each in given.items() if key not in env.elements}
    try:
        source.builder.load_parsed_dict(
            {"elements": given, "lines": {}, "parameters": {}, "beams": []}
        )
    except (ValueError, AssertionError) as error:
        name = next((key for key in given if key not in env.elements), "")
        if not name:
            raise
        cause = str(error) or "its aperture has an impossible shape"
        raise ValueError(f"{elements[name].where}: xtrack refuses {name}: {cause}") from error
    for name, recipe in recipes.items():
        _finish(env, name, recipe)
    return recipes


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


def _with_drifts(env: xt.Environment, flat: Flat) -> list[str]:
    names, end, last = [], 0.0, "the start"
    for place in [*flat.places, Place("$end", flat.length, 0.0, "")]:
        gap = place.centre - place.length / 2 - end
        if gap < -TOLERANCE:
            raise ValueError(f"{place.where}: {place.name} overlaps {last} by {-gap:.3g} m")
        if is_boundary(place.name) and place.name != "$end":
            continue
        if gap > TOLERANCE:
            names.append(shared_drift(env, round(gap, 12)))
        names.append(place.name)
        end, last = place.centre + place.length / 2, place.name
    return names[:-1]


def _warn_of_losses(
    source: Source, elements: dict[str, Element], recipes: dict[str, Recipe]
) -> None:
    def described(keys_of: dict[str, list[str]]) -> str:
        owners = defaultdict(list)
        for name, keys in keys_of.items():
            for key in keys:
                owners[key, elements[name].kind].append(name)
        return "; ".join(
            f"{key} of the {kind} {listed(names)} ({elements[min(names)].where})"
            for (key, kind), names in owners.items()
        )

    if lost := described({name: [*recipe.left_out] for name, recipe in recipes.items()}):
        _checks.warn(f"left out, so the ring may differ from MAD-X's: {lost:.3000}")
    if kept := described({name: recipe.kept for name, recipe in recipes.items()}):
        _checks.warn(f"kept {kept:.3000}, which MAD-X's twiss and track would ignore")
    if skipped := source.passed_over:
        first = {statement.command: statement.where for statement in reversed(skipped)}
        commands = listed((f"{command:.50} ({where})" for command, where in first.items()), 12)
        _checks.warn(
            f"passed over {len(skipped)} of the lattice's statements: {commands}. If they change "
            "the ring, let MAD-X run them and `save` it"
        )


def _warn_of_quirks(source: Source, inner: list[Layout]) -> None:
    """Where MAD-X does not do what the file says."""
    nested = {each.name for layout in inner if layout.kind == "sequence" for each in layout.members}
    if rbends := nested & source.older_rbends.keys():
        _checks.warn(
            f"{source.older_rbends[min(rbends)]}: this rbarc was applied to {listed(rbends)} too. "
            "In a subsequence MAD-X keeps their former length: put the option first"
        )
    for owner in source.arrows.keys() & source.layouts.keys():
        if "l" in source.arrows[owner] and (name := f"{owner}->l") not in source.undefined:
            _checks.warn(f"{source.first_use[name]}: took {name} as the length, and MAD-X takes 0")
    _checks.warn(*source.remarks[:10])
