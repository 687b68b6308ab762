"""Check, copy and build lines."""

import json
from typing import Any

import xobjects as xo
import xtrack as xt

from .. import _checks
from ..elements import MHLens, MHRotation
from ..forces import Force
from . import _cache, _xtrack


def build_tracker(line: xt.Line, _context: Any = None, **options: Any) -> xt.Tracker:
    """``line.build_tracker``, which after ``import mhlens`` uses the kernel cache.

    A CPU kernel for a line with our elements is compiled once, and kept in the user's cache
    folder, or in ``MHLENS_CACHE_DIR``. Tracking and twiss call this when they need to.
    """
    require_line(line, reference=False)
    if (
        _xtrack.context_of(line) is None
        or _context not in (None, _xtrack.context_of(line))
        or options
    ):
        line.discard_tracker()
        line.build_tracker(_context=_context, **options)
    line.tracker.get_track_kernel_and_data_for_present_config()
    return line.tracker


def one_turn_line(force: Force, plane: str = "x", scale: float = 1.0) -> xt.Line:
    """The map as an ordinary line: a quarter turn, "rotation", and then a kick, "lens".

    ``(x, px) = scale * (q, p)``. The other plane stands still, so to twiss the line, append an
    ``MHRotation`` for it. The reference particle is a 1 GeV/c proton.
    """
    lens = MHLens(force, plane, _checks.length("scale", scale))
    elements = {"rotation": MHRotation(plane=plane), "lens": lens}
    return xt.Line(elements, list(elements), particle_ref=xt.Particles(p0c=1e9))


def require_line(line: Any, reference: bool = True) -> xt.Line:
    """Return ``line``, or say what is wrong with it."""
    if not isinstance(line, xt.Line):
        hint = ""
        if isinstance(line, xt.Environment):
            hint = f": choose one of its lines, {list(line.lines)!r:.200}"
        elif hasattr(line, "line"):
            hint = ": pass its .line"
        raise TypeError(f"line must be an xt.Line, not {type(line).__name__}{hint}")
    if reference and line.particle_ref is None:
        raise ValueError("the line has no reference particle: call line.set_particle_ref first")
    return line


def require_static(line: xt.Line) -> None:
    """Refuse a line whose turns cannot be analysed as those of a map."""
    if not isinstance(_xtrack.context_of(line) or xo.context_default, xo.ContextCpu):
        raise ValueError("a line is analysed on a CPU context: build its tracker on one")
    if line.enable_time_dependent_vars:
        raise ValueError("the line changes in time: turn enable_time_dependent_vars off")


def fingerprint(line: xt.Line) -> str:
    """A digest of all that the line's tracking depends on."""
    stored = _xtrack.stored_elements(line)
    names = set(line.element_names)
    names |= {stored[name].parent_name for name in names if hasattr(stored[name], "parent_name")}
    elements = {name: stored[name].to_dict() for name in names}
    lattice = [line.element_names, elements, line.particle_ref.to_dict(), dict(line.config)]
    return _cache.digest(json.dumps(lattice, cls=xo.JEncoder, sort_keys=True))


def copy_line(line: xt.Line) -> xt.Line:
    """An independent copy with its knobs, ready to be edited."""
    if line.mode == "compose":
        line = line.copy(shallow=True)
        line.end_compose()
    copy = line.copy(_context=xo.context_default)
    return _xtrack.with_own_settings(copy)


def insert_thin(line: xt.Line, name: str, element: Any, at: float | str) -> int:
    """Put a thin element at position s, or at the entrance of a named one. Returns its index."""
    table = line.get_table()
    if isinstance(at, str):
        names = list(table.name[:-1])
        if at not in names:
            repeats = [each for each in names if each.startswith(f"{at}::")]
            hint = f": it is placed {len(repeats)} times, so say {repeats[0]!r}" if repeats else ""
            raise ValueError(f"at = {at!r} names no single element of the line{hint}")
        index = names.index(at)
    else:
        s, length, slack = _checks.real("at", at), table.s[-1], 1e-9
        if not -slack <= s <= length + slack:
            raise ValueError(f"at = {s:g} m is outside the line, which is {length:.9g} m long")
        if abs(table.s - s).min() > slack:
            inside = table.name[(table.s < s).sum() - 1]
            refusal = ValueError(f"at = {s:g} m is inside {inside!r}, which cannot be cut")
            try:
                line.cut_at_s([s], s_tol=slack, with_progress=False)
            except (AttributeError, AssertionError, NotImplementedError, ValueError) as error:
                raise refusal from error
            table = line.get_table()
            if abs(table.s - s).min() > slack:
                raise refusal
        here = (abs(table.s - s) <= slack).nonzero()[0]
        index = int(here[-1] if s > max(slack, length - slack) else here[0])
    line.discard_tracker()
    line.env.elements[name] = element
    line.element_names.insert(index, name)
    return index


def free_name(line: xt.Line, name: str | None, stem: str) -> str:
    """``name`` if it is unused; by default the first unused of stem, stem_2, ..."""
    taken = {*_xtrack.stored_elements(line), *line.env.lines, *line.vars.keys()}
    if name is None:
        return next(
            n for i in range(len(taken) + 1) if (n := f"{stem}_{i + 1}" if i else stem) not in taken
        )
    if not isinstance(name, str) or not name or name in taken:
        raise ValueError(f"name must be a string that the line does not use yet, not {name!r:.60}")
    return name
