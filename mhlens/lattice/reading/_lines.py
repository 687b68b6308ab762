"""Check, copy and build lines."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager

import xobjects as xo
import xtrack as xt

from ... import _checks
from ...elements import MHLens, MHRotation
from ...forces import Force
from .. import xsuite
from ._model import Model

LENGTH_NOTE = "mhlens_length"  # in a thin lens's ``extra``: the metres that it stands for


def build_tracker(
    line: xt.Line, _context: xsuite.Context | None = None, **options: object
) -> xt.Tracker:
    """``line.build_tracker``, which after ``import mhlens`` uses the kernel cache.

    A CPU kernel for a line with our elements is compiled once, and kept in the user's cache
    folder, or in ``MHLENS_CACHE_DIR``. Tracking and twiss call this when they need to.

    Any later line with the same classes of element, or fewer, uses that kernel at once, in any
    process. Kernels are keyed by sources, package versions, compiler, flags, context and
    configuration, and with ``-march=native`` by processor. A node with no compiler takes any
    compiler's. Of concurrent jobs one compiles, if files can be locked, and a damaged entry is
    rebuilt. The folder can be deleted whenever no job runs. One that others can write to is not
    used, and a read-only one is read.

    ``XSUITE_CFFI_FORBID_COMPILE`` and ``XSUITE_FORCE_KERNEL_COMPILATION`` hold. With other
    packages' custom elements, or a release of xtrack with other internals, each process compiles.
    For threads, pass ``xo.ContextCpu(omp_num_threads="auto")`` before you insert a lens. Analyses
    always run on the CPU.

    Args:
        line: Any line.
        _context: The xobjects context to track on; by default the line's own, or the CPU.
        **options: Those of ``line.build_tracker``. With any, an existing tracker is built again.

    Returns:
        The line's tracker, with its kernel ready.
    """
    require_line(line, reference=False)
    if (
        xsuite.context_of(line) is None
        or _context not in (None, xsuite.context_of(line))
        or options
    ):
        line.discard_tracker()
        xsuite.start_tracker(line, _context=_context, **options)
    line.tracker.get_track_kernel_and_data_for_present_config()
    return line.tracker


def one_turn_line(force: Force, plane: str = "x", scale: float = 1.0) -> xt.Line:
    """The map as an ordinary line: a quarter turn, "rotation", and then a kick, "lens".

    ``(x, px) = scale * (q, p)``. The other plane stands still, so to twiss the line, append an
    ``MHRotation`` for it. The reference particle is a 1 GeV/c proton.

    Args:
        force: The map's f.
        plane: "x" or "y".
        scale: Metres per unit of q.

    Returns:
        The line of those two elements.
    """
    lens = MHLens(force, plane, _checks.length("scale", scale))
    elements = {"rotation": MHRotation(plane=plane), "lens": lens}
    return xt.Line(elements, list(elements), particle_ref=xt.Particles(p0c=1e9))


def require_line(line: object, reference: bool = True) -> xt.Line:
    """Return ``line``, or a ring's, or say what is wrong with it."""
    if not isinstance(line, xt.Line | xt.Environment):
        line = getattr(line, "line", line)
    if not isinstance(line, xt.Line):
        hint = ""
        if isinstance(line, xt.Environment):
            hint = f": choose one of its lines, {list(line.lines)!r:.200}"
        elif isinstance(getattr(line, "model", line), Model):
            hint = ": a fast ring has no elements, so pass the line that it was made from"
        raise TypeError(f"line must be an xt.Line, not {type(line).__name__}{hint}")
    if reference and line.particle_ref is None:
        raise ValueError("the line has no reference particle: call line.set_particle_ref first")
    return line


def composed(line: xt.Line) -> xt.Line:
    """The line, or if it is still being composed, a finished twin."""
    if line.mode == "compose":
        line = line.copy(shallow=True)
        line.end_compose()
    return line


def fingerprint(line: xt.Line, *, collective: bool = False) -> str:
    """A digest of all that single particles' tracking depends on, alike in every process.

    With ``collective``, it also tells apart wakes, dampers and space charge that follows the beam.
    """
    stored = xsuite.stored_elements(line := composed(line))

    def described(element: xt.BeamElement) -> object:
        if not xsuite.is_collective(element):
            settings = element.to_dict()
            if set(settings.get("extra", ())) == {LENGTH_NOTE}:
                del settings["extra"]
            return settings
        if collective:
            return xsuite.collective_settings(element, line.particle_ref.beta0[0])
        return getattr(element, "length", 0.0)

    elements = {name: described(stored[name]) for name in xsuite.lineage(line)}
    lattice = [line.element_names, elements, line.particle_ref.to_dict(), dict(line.config)]
    lattice += xsuite.flags_of(line)
    return digest(lattice)


def digest(stored: object) -> str:
    """Of what xtrack's ``to_dict`` gives."""
    return xsuite.digest(json.dumps(stored, cls=xo.JEncoder, sort_keys=True))


def copy_line(line: xt.Line, *, tracking_only: bool = False, advice: str = "") -> xt.Line:
    """An independent copy with its knobs, ready to be edited.

    An element whose copy would not work is refused, with the ``advice``. If the copy serves
    ``tracking_only`` of single particles, a stand-in takes a collective element's place.
    """
    line, buffer = composed(line), xo.context_default.new_buffer()
    passed, elements = set(xsuite.lineage(line)), {}
    for name, element in xsuite.stored_elements(line).items():
        collective = xsuite.is_collective(element)
        try:
            if collective and xsuite.holds_shared_data(element):
                raise NotImplementedError("it holds data that a copy would share or lose")
            elements[name] = xsuite.own_copy(element, buffer)
        except Exception as error:  # a user's own element may raise anything
            if name in passed and not (collective and tracking_only):
                raise ValueError(
                    f"the line is copied, and {name!r}, a {type(element).__name__}, cannot be "
                    f"({error!s:.100}). {advice or 'Add it to the line afterwards'}"
                ) from error
            elements[name] = _StandIn(element)
    return xsuite.copy_of(line, elements)


def save_line(line: xt.Line, path: str | os.PathLike[str]) -> list[str]:
    """``line.to_json``, for a line that may hold what xtrack's files cannot.

    A wake, a ``TransverseDamper`` or an element without ``to_dict`` is saved as a marker of its
    name, or as a drift if it is thick. Space charge that follows the beam is saved frozen, at its
    present sizes. A warning names each of these. After loading, put one back with
    ``line.element_dict[name] = element``.

    Args:
        line: A line, or a ring. It is not changed.
        path: The JSON file to write.

    Returns:
        The names of the elements that the file does not hold whole.
    """
    line = composed(require_line(line, reference=False))
    elements, omitted = dict(xsuite.stored_elements(line)), {}
    for name, element in elements.items():
        if xsuite.is_wake(element) or xsuite.is_damper(element) or not hasattr(element, "to_dict"):
            omitted[name] = f"{name!r} (a {type(element).__name__})"
            length = _StandIn(element).length
            elements[name] = xt.Drift(length=length) if length else xt.Marker()
        elif xsuite.followed_by(element):
            omitted[name] = f"that {name!r} follows the beam"
    xsuite.with_elements(line, elements).to_json(os.fspath(path))
    if omitted:
        shown = list(omitted.values())
        more = f", and {len(shown) - 10} more" if len(shown) > 10 else ""
        _checks.warn(f"{path} omits {', '.join(shown[:10])}{more}: set that up again after loading")
    return list(omitted)


class _StandIn:
    """A collective element of this length, which analyses leave out and xtrack cannot track."""

    iscollective = True

    def __init__(self, element: xt.BeamElement) -> None:
        self.isthick = getattr(element, "isthick", False)
        self.length = element.length if self.isthick else 0.0

    def track(self, particles: xt.Particles) -> None:
        raise RuntimeError("this copy of the line is for analyses, and lacks a collective element")


@contextmanager
def editing(
    line: xt.Line, *, inplace: bool = False, tracking_only: bool = False, advice: str = ""
) -> Iterator[xt.Line]:
    """A ``copy_line`` to edit, which then gets a tracker like the line's own."""
    context, flags = xsuite.context_of(line), xsuite.flags_of(line)
    if not inplace:
        line = copy_line(line, tracking_only=tracking_only, advice=advice)
        context = context if isinstance(context, xo.ContextCpu) else None
    yield line
    if xsuite.context_of(line) is None:
        xsuite.start_tracker(line, _context=context, compile=False)
    for name in flags:
        setattr(line.tracker.track_flags, name, True)


def insert_thin(line: xt.Line, name: str, element: xt.BeamElement, at: float | str) -> int:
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
            if xsuite.context_of(line) is None:  # or xtrack would start one of its own
                xsuite.start_tracker(line, compile=False)
            try:
                line.cut_at_s([s], s_tol=slack, with_progress=False)
            except (AttributeError, AssertionError, NotImplementedError, ValueError) as error:
                raise refusal from error
            table = line.get_table()
            if abs(table.s - s).min() > slack:
                raise refusal
        here = (abs(table.s - s) <= slack).nonzero()[0]
        index = int(here[-1] if s > max(slack, length - slack) else here[0])
    insert_at(line, name, element, index)
    return index


def insert_at(line: xt.Line, name: str, element: xt.BeamElement, index: int) -> None:
    line.discard_tracker()
    xsuite.stored_elements(line)[name] = element
    line.element_names.insert(index, name)


def switch_off(line: xt.Line, name: str, field: str, item: int | None = None) -> None:
    """Set an element's field, or one item of it, to 0, and cut it from its knobs."""
    name = xsuite.resolved(stored := xsuite.stored_elements(line), name)
    element = line.ref[name] if xsuite.has_variables(line) else stored[name]
    if item is None:
        setattr(element, field, 0.0)
    else:
        getattr(element, field)[item] = 0.0


def free_name(line: xt.Line, name: str | None, stem: str) -> str:
    """``name`` if it is unused; by default the first unused of stem, stem_2, ..."""
    taken = {*xsuite.stored_elements(line), *line.env.lines}
    taken |= set(line.vars.keys()) if xsuite.has_variables(line) else set()
    if name is None:
        return next(
            n for i in range(len(taken) + 1) if (n := f"{stem}_{i + 1}" if i else stem) not in taken
        )
    if not isinstance(name, str) or not name or name in taken:
        raise ValueError(f"name must be a string that the line does not use yet, not {name!r:.60}")
    return name
