"""What our elements share: C sources, a stored force, planes and a versioned dict form."""

import json
from functools import lru_cache
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import xobjects as xo

from .. import _checks
from ..forces import Force, Kernel, require_force

HEADERS = Path(__file__).parent / "headers"
PLANES = ("x", "y", "zeta")
FORCE_FIELDS = {"_packed": xo.Float64[:], "_description": xo.UInt8[:]}


def force_source() -> str:
    """C for every built-in kind of force, and ``mh_force(packed, q)``, which picks one."""
    names = {code: kernel.name for code, kernel in sorted(Kernel.built_in.items())}
    lines = ["#ifndef MHLENS_FORCE_H", "#define MHLENS_FORCE_H"]
    lines += [(HEADERS / "forces" / f"{name}.h").read_text() for name in names.values()]
    lines += ["GPUFUN", "double mh_force(GPUGLMEM const double* packed, const double q) {"]
    lines += [f"    if (packed[0] == {c}) return mh_{n}(packed, q);" for c, n in names.items()]
    return "\n".join([*lines, "    return sqrt(-1.0);", "}", "#endif"])


def force_fields(force: Any) -> dict[str, Any]:
    """The values of ``FORCE_FIELDS``. Copies and pickles keep only fields, so all is in them."""
    force = Force.from_dict(force) if isinstance(force, dict) else require_force(force)
    if force._kernel.code is None:
        raise TypeError(
            "a Custom force has no C code for xtrack: sample it, and pass force.sample() or "
            "force.sample(interval=(low, high))"
        )
    text = json.dumps(force.to_dict()).encode()
    return {"_packed": force._packed, "_description": np.frombuffer(text, np.uint8)}


def stored_force(element: Any) -> Force:
    """The force that ``force_fields`` stored in an element."""
    return _parsed(element._context.nparray_from_context_array(element._description).tobytes())


@lru_cache(maxsize=16)
def _parsed(text: bytes) -> Force:
    return Force.from_dict(json.loads(text))


def keep_force(element: Any, force: Force) -> None:
    """Stand in for a setter: ``env.new`` sets every argument again after it has built."""
    if force != stored_force(element):
        raise AttributeError(
            f"the force of an {type(element).__name__} is fixed, since trackers point into its "
            "memory: make a new element"
        )


def plane_property(planes: tuple[str, ...]) -> property:
    """``plane`` by name, over the field ``_plane``."""

    def set_plane(self: Any, plane: str) -> None:
        self._plane = PLANES.index(_checks.choice("plane", plane, planes))

    return property(lambda self: PLANES[self._plane], set_plane, doc=" or ".join(planes))


class Stored:
    """A mixin, before ``xt.BeamElement``: the dict form holds ``_arguments`` and a version.

    Packed arrays are rebuilt on loading, so their layout is no part of the format.
    """

    _arguments: ClassVar[tuple[str, ...]]
    _since_format_2: ClassVar[tuple[str, ...]] = ()  # arguments that are stored unless they are 0

    has_backtrack = True
    allow_kernel_compilation = True
    allow_no_prebuilt_kernel = True

    def to_dict(self, **kwargs: Any) -> dict[str, Any]:
        """Describe the element for storing, in the oldest format that holds it.

        Args:
            **kwargs: Passed on to xtrack's ``to_dict``.

        Returns:
            Its class, arguments, misalignments and format version, as JSON types.
        """
        stored = super().to_dict(**kwargs)  # type: ignore[misc]
        stored = {key: stored[key] for key in sorted(stored) if key[0] != "_" or key[1] == "_"}
        for name in self._arguments:
            value = getattr(self, name)
            stored[name] = value.to_dict() if isinstance(value, Force) else np.array(value).item()
        for name in self._since_format_2:
            if not stored[name]:
                del stored[name]
        return stored | {"format": 2 if stored.keys() & set(self._since_format_2) else 1}

    @classmethod
    def from_dict(cls, dct: dict[str, Any], **kwargs: Any) -> Any:
        """Rebuild a stored element.

        Args:
            dct: What ``to_dict`` returned.
            **kwargs: Passed on to xtrack's ``from_dict``, such as ``_context``.

        Returns:
            An element that tracks as the stored one did.
        """
        fields = dict.fromkeys(cls._since_format_2, 0.0) | dct
        newest = 2 if cls._since_format_2 else 1
        _checks.format_version(cls.__name__, fields.pop("format", None), newest)
        known = {*cls._arguments, *cls._xofields, *_XTRACK_KEYS}  # type: ignore[attr-defined]
        for name in [*fields, *cls._arguments]:
            if name not in known or name not in fields:
                fault = "has the unknown" if name in fields else "lacks"
                raise ValueError(f"this stored {cls.__name__} {fault} {name!r:.40}")
        return super().from_dict(fields, **kwargs)  # type: ignore[misc]

    def __repr__(self) -> str:
        values = {name: getattr(self, name) for name in self._arguments}
        shown = (
            f"{k}={v:.6g}" if isinstance(v, float) else f"{k}={v!r}" for k, v in values.items()
        )
        return f"{type(self).__name__}({', '.join(shown)})"


_XTRACK_KEYS = ("__class__", "extra", "prototype", "name_associated_aperture")
