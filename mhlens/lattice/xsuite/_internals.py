"""Small accessors of xtrack's private names."""

from __future__ import annotations

import copy
import hashlib
import secrets
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np
import xobjects as xo
import xtrack as xt

from ..._checks import Array
from . import _collective

Context: TypeAlias = "xo.context.XContext"  # a processor or a graphics card
Buffer: TypeAlias = "xo.context.XBuffer"  # memory that elements share
Variables = dict[str, Any]  # knobs and their expressions, as xtrack stores them
Owner = TypeVar("Owner")

APERTURE_FLAGS = "XS_FLAG_IGNORE_LOCAL_APERTURE", "XS_FLAG_IGNORE_GLOBAL_APERTURE"
KILL_FLAG = "XS_FLAG_KILL_CAVITY_KICK"

_LOG_BYTES = 2**20  # as xtrack gives each tracker
_MODE_FLAGS = {"frozen": 0, "linear_fixed_qs": 1, "nonlinear": 2, "linear_fixed_rf": 3}


def classes(names: str) -> tuple[type[xt.BeamElement], ...]:
    """Those of these element classes that this xtrack has: no line can hold one of the others."""
    return tuple(getattr(xt, name) for name in names.split() if hasattr(xt, name))


def fields_of(element: object) -> list[str]:
    """The names of what an element's kernel reads; none if it is tracked in Python."""
    return list(getattr(element, "_xofields", ()))


def context_of(line: xt.Line) -> Context | None:
    """The context of the line's tracker, or None."""
    return line._context if line._has_valid_tracker() else None


def flags_of(line: xt.Line) -> list[str]:
    """The tracker's flags that are set, of those that a lattice honours."""
    flags = line.tracker.track_flags if line._has_valid_tracker() else None
    return [name for name in (*APERTURE_FLAGS, KILL_FLAG) if getattr(flags, name, False)]


class TrackerSettings(NamedTuple):
    """How a line's tracker was built and set."""

    context: Context | None
    flags: list[str]
    headers: Sequence[str | Path]


def tracker_of(line: xt.Line) -> TrackerSettings:
    headers = line.tracker.extra_headers if line._has_valid_tracker() else ()
    return TrackerSettings(context_of(line), flags_of(line), headers)


def stored_elements(line: xt.Line) -> dict[str, xt.BeamElement]:
    """The line's elements themselves, by name: setting their fields leaves knobs alone."""
    return line._element_dict


def resolved(stored: dict[str, xt.BeamElement], name: str) -> str:
    """The name of the element that a replica stands for, at any depth."""
    element = stored[name]
    return element.resolve(stored, get_name=True) if isinstance(element, xt.Replica) else name


def lineage(line: xt.Line) -> list[str]:
    """The names of all that the beam passes, and of their parents at any depth."""
    stored, names = stored_elements(line), dict.fromkeys(line.element_names)
    for name in list(names):
        while (name := getattr(stored[name], "parent_name", None)) and name not in names:
            names[name] = None
    return list(names)


def is_slice(element: xt.BeamElement) -> bool:
    return isinstance(element, xt.beam_elements.slice_base._SliceBase)


def share_of_body(element: xt.BeamElement) -> float:
    """How much of its parent's strength a slice has; 1 for a whole element."""
    if not is_slice(element):
        return 1.0
    return float(element.weight) if element._inherit_strengths else 0.0


def is_collective(element: xt.BeamElement) -> bool:
    """Whether xtrack tracks it in Python, all particles at once."""
    return not isinstance(element, xt.Replica) and bool(getattr(element, "iscollective", True))


def are_prebuilt(elements: Iterable[xt.BeamElement]) -> bool:
    """Whether Xsuite's own kernel holds all their classes."""
    from xsuite import get_suitable_kernel

    structs = {element._XoStruct for element in elements}
    try:
        return bool(get_suitable_kernel(xt.Line().config, structs, [], xo.context_default))
    except RuntimeError:
        return False


def own_copy(element: xt.BeamElement, buffer: Buffer | None = None) -> xt.BeamElement:
    """A copy that shares nothing, and writes to no log."""
    if _collective.can_rebuild(element):
        _collective.teach_pickling()
        return copy.deepcopy(element, _collective.shared_contexts(element))
    if not isinstance(element, xt.BeamElement):
        return (
            element.copy()
            if isinstance(element, xt.Replica | xt.EnergyProgram)
            else copy.deepcopy(element)
        )
    twin = element.copy(_buffer=buffer or xo.context_default.new_buffer())
    if any(name.startswith("_dressed_") for name in vars(twin)) and not is_slice(twin):
        twin._reinit_from_xobject(twin._xobject)  # or its parts would be copies of their own
    if hasattr(twin._xobject, "_internal_record_id"):
        twin._xobject._internal_record_id.buffer_id = 0
        vars(twin).pop("io_buffer", None)
    return twin


def holds_shared_data(element: xt.BeamElement) -> bool:
    """Whether it has a field map, a slicer or a partner, which ``own_copy`` does not follow."""
    package = type(element).__module__.partition(".")[0]
    if package not in ("xtrack", "xfields", "xcoll", "xwakes") or _collective.can_rebuild(element):
        return False
    return type(element).__name__ not in ("SpaceChargeBiGaussian", "EnergyProgram")


def set_longitudinal_mode(segment: xt.LineSegmentMap, mode: str) -> None:
    segment.longitudinal_mode_flag = _MODE_FLAGS[mode]


def raw(element: xt.BeamElement) -> bytes:
    """The memory of an element, or of a part of one."""
    part = getattr(element, "_xobject", element)
    return bytes(part._buffer.to_bytearray(part._offset, part._size))


def state_of(line: xt.Line) -> str:
    """A quick digest of what tracking reads, in this process."""
    stored, reference = stored_elements(line), line.particle_ref
    species = [getattr(reference, name) for name in ("mass0", "q0", "p0c", "chi", "charge_ratio")]
    settings = (
        sorted(line.config.items()),
        flags_of(line),
        id(context_of(line) or xo.context_default),
    )
    numbers = [float(each.item() if hasattr(each, "item") else each) for each in species]
    digest = hashlib.sha256(repr([list(line.element_names), numbers, settings]).encode())
    for name in lineage(line):
        element = stored[name]
        digest.update(f"{name} {id(type(element))} {getattr(element, 'parent_name', '')}".encode())
        if is_collective(element):
            digest.update(f"collective {getattr(element, 'length', 0)}".encode())
        elif is_slice(element):
            fields = [each for each in element._xofields if each != "_parent"]
            digest.update(repr([getattr(element._xobject, each) for each in fields]).encode())
        elif not isinstance(element, xt.Replica | xt.ParticlesMonitor):
            refs = [name for name, kind in element._xofields.items() if isinstance(kind, xo.Ref)]
            for part in filter(
                None, [element._xobject, *(getattr(element._xobject, n) for n in refs)]
            ):
                digest.update(raw(part))
    return digest.hexdigest()


def has_variables(line: xt.Line) -> bool:
    """``optimize_for_tracking`` takes them away."""
    return getattr(line.env, "_var_management", None) is not None


def variables_of(line: xt.Line, kept: Iterable[str]) -> Variables | None:
    """The line's variables and expressions, less those that set an element not ``kept``."""
    if not has_variables(line):
        return None
    stored, kept = line.env._var_management_to_dict(), set(kept)
    stored["_var_manager"] = [
        (target, expression)
        for target, expression in stored["_var_manager"]
        if not target.startswith("element_refs[") or target.split("'")[1] in kept
    ]
    return stored


def environment(elements: dict[str, xt.BeamElement], variables: Variables | None) -> xt.Environment:
    env = xt.Environment(element_dict=elements, _var_management_dct=variables)
    env._xdeps_eval_obj = _LateParser(env)
    return env


class _LateParser:
    """Stands in for an environment's parser of expressions, until there is one to parse.

    xtrack builds a parser when an element is first looked up, which is half the cost of a copy.
    """

    def __init__(self, env: xt.Environment) -> None:
        self.env, self.variables = env, env._xdeps_vref

    def eval(self, expression: str) -> object:
        if self.env._xdeps_eval_obj is self:
            self.env._xdeps_eval_obj = None
        return self.env._xdeps_eval.eval(expression)


def with_elements(line: xt.Line, elements: dict[str, xt.BeamElement]) -> xt.Line:
    """A view of the line with other elements, good only for saving or copying."""
    shell = _shell(line)
    shell.env = _shell(line.env)
    shell.env._element_dict = elements
    return shell


def copy_of(line: xt.Line, elements: dict[str, xt.BeamElement]) -> xt.Line:
    """``line.copy()`` with these elements, and with settings and flags of its own."""
    shell = with_elements(line, {name: _Ready(element) for name, element in elements.items()})
    if not has_variables(line):
        del shell.env._var_management
    twin = xt.Line.copy(shell)
    twin.env._xdeps_eval_obj = _LateParser(twin.env)
    settings = twin._extra_config  # `copy` shares dicts such as twiss_default with the original
    settings.update({key: dict(value) for key, value in settings.items() if type(value) is dict})
    return twin


def _shell(owner: Owner) -> Owner:
    """A shallow copy. ``copy.copy`` would turn the apertures that both share to the copy."""
    shell = object.__new__(type(owner))
    vars(shell).update(vars(owner))
    return shell


class _Ready:
    """An element that is a copy already."""

    def __init__(self, element: xt.BeamElement) -> None:
        self.element = element

    def copy(self, **options: object) -> xt.BeamElement:
        return self.element


def on_host(element: xt.BeamElement, field: Array) -> Array:
    """An element's array as numpy's, from any context."""
    return element._context.nparray_from_context_array(field)


def context_of_particles(particles: xt.Particles) -> Context:
    return particles._context


def obeys_absolute_time(element: xt.BeamElement) -> bool:
    """Whether xtrack reads its ``absolute_time``. Before 0.119, an ``RFMultipole``'s was idle."""
    release = tuple(int(part) for part in xt.__version__.split(".")[:2])
    return release >= (0, 119) or type(element).__name__ != "RFMultipole"


def start_tracker(line: xt.Line, **options: object) -> None:
    """``line.build_tracker``, which would draw its log's id from numpy's global generator."""
    logging = any(getattr(each, "io_buffer", None) for each in stored_elements(line).values())
    if logging or options.get("io_buffer") is not None:
        line.build_tracker(**options)
        return
    line.build_tracker(**options | {"io_buffer": "to follow, once the context is known"})
    line.tracker.io_buffer = log = line._context.new_buffer(capacity=_LOG_BYTES)
    xt.internal_record.IOBufferHeader(_buffer=log).buffer_id = 1 + secrets.randbits(60)


def seed(particles: xt.Particles, line: xt.Line) -> None:
    """If the line scatters, give each its own stream, which xtrack would draw from numpy's."""
    if line._needs_rng and not particles._has_valid_rng_state():
        seeds = np.random.default_rng(0).integers(1, 2**32, particles._capacity, dtype=np.uint32)
        particles._init_random_number_generator(seeds)


@contextmanager
def unseeded(line: xt.Line) -> Iterator[None]:
    """For a line of our own, while xtrack makes particles that stay clear of all that scatters."""
    needed, line._needs_rng = line._needs_rng, False
    try:
        yield
    finally:
        line._needs_rng = needed
