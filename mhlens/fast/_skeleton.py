"""Part a lattice into thin kicks and the linear optics between them, which xtrack then measures."""

import math
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
import xobjects as xo
import xtrack as xt
from numpy.polynomial import Polynomial

from .._checks import Array
from ..lattice import xsuite
from ..lattice.reading import DELTA, Lattice, linearise, listed, measure_optics, to_delta
from .steps import as_multipole, field_of, kind_of

_STEP = 3e-5  # of pzeta, between the measurements that give dispersion and chromaticity
_PHASE = 0.3  # radians of betatron phase in a thick magnet that one kick stands for
_MOST_KICKS = 4


class Part(NamedTuple):
    """What is taken out of the linear optics."""

    role: str  # an ``ElementKind``'s, or "stop" for a place where a collective step may go
    name: str
    element: Any  # for a field, its polynomial
    share: float  # of the element, that is here
    s: float
    position: int  # in the lattice that was read
    ahead: float = 0.0  # how far along s the element is shifted from there


class Skeleton:
    """A lattice with no kick beyond a quadrupole's about its closed orbit, and the parts taken out.

    Args:
        lattice: The ring.
        stops: Positions of thin elements at which it is cut too.

    Attributes:
        parts: In the beam's order, by their positions in the skeleton's own line.
        sliced: The names of the thick elements that were cut to make room for a part.
        origins: For each element of that line, the name of the one that it came from.
        orbit: Along it, x, px, y, py and zeta, in shape (positions, 3 powers of pzeta, 5).
        matrices: From its start to each position, in shape (3 momenta, positions, 4, 4).
    """

    def __init__(self, lattice: Lattice, stops: Collection[int] = ()) -> None:
        lattice.set_up(rf=True)
        self.stops = stops
        self.source, self.buffer = lattice, xo.context_default.new_buffer()
        originals = lattice.inventory.elements.items()
        self.elements = {name: xsuite.own_copy(each, self.buffer) for name, each in originals}
        names = self._take_parts_out()
        self.lattice = lattice.edited(self.elements, names)
        if fields := {i: part for i, part in self.parts.items() if part.role == "field"}:
            orbit = self._along(0.0)[0]
            for i, part in fields.items():
                centre = complex(*orbit[i, [0, 2]])
                moved = Polynomial(part.element)(Polynomial([centre, 1])).coef
                self.parts[i] = part._replace(element=moved)
                self.elements[names[i]] = as_multipole(
                    np.array([moved[0] - moved[1] * centre, moved[1]])
                )
            self.lattice = lattice.edited(self.elements, names)
        beta0 = lattice._reference.beta0[0]
        measured = [self._along(float(to_delta(k * _STEP, beta0))) for k in (-1, 0, 1)]
        orbits, self.matrices = (np.array(each) for each in zip(*measured, strict=True))
        _clean(orbits, self.matrices)
        low, middle, high = orbits
        powers = middle, (high - low) / (2 * _STEP), ((high + low) / 2 - middle) / _STEP**2
        self.orbit = np.stack(powers, axis=1)

    def stretch(self, start: int, stop: int) -> tuple[Array, Array]:
        """The matrix between two positions, and its derivative by pzeta."""
        low, middle, high = self.matrices[:, stop] @ np.linalg.inv(self.matrices[:, start])
        return middle, (high - low) / (2 * _STEP)

    def beyond_linear(self, orbits: Array, start: int, stop: int) -> Array:
        """What betatron orbits gain between two positions beyond the matrix, seen at the first."""
        back = self.matrices[1, start] @ np.linalg.inv(self.matrices[1, stop])
        return back @ orbits[stop] - orbits[start]

    @property
    def cuts(self) -> list[int]:
        """The positions between which the stretches of linear optics lie."""
        kicks = [i for i, part in self.parts.items() if part.role != "aperture"]
        return [0, *kicks, len(self.origins)]

    def suspects(self, tracked: Array, normal: Array) -> str:
        """Which element is likeliest to make the fast ring differ.

        ``tracked`` has some betatron orbits along the skeleton, and ``normal`` gives rms sizes.
        """
        seen = normal @ np.linalg.solve(self.matrices[1], tracked)
        kicks = np.nan_to_num(np.linalg.norm(np.diff(seen, axis=0), axis=1).max(axis=1))
        if kicks.max(initial=0) > 1e-6:
            name = self.origins[kicks.argmax()]
            return f"The largest kick that it has to fit, {kicks.max():.1g} sigma, is in {name!r}"
        if self.sliced:
            return f"It cuts {listed(self.sliced)}, which changes an integration in too few steps"
        return (
            "No one element is the cause: the chromatic beat or the bucket may be too large for it"
        )

    def _along(self, delta: float) -> tuple[Array, Array]:
        optics = measure_optics(self.lattice, delta=delta)
        orbit, matrices = linearise(self.lattice.along, np.r_[optics.start, 0], optics.steps)
        return np.delete(orbit, DELTA, axis=0).T, matrices[:4, :, :4].transpose(1, 0, 2)

    def _take_parts_out(self) -> list[str]:
        """Mark each part's place, cutting thick elements. Returns the names of the new line."""
        inventory, ends = self.source.inventory, self.source.line.get_table().s
        rows: list[tuple[str, str]] = []  # each name and its origin
        thin: dict[str, Part] = {}
        thick: list[Part] = []
        for position, name in enumerate(inventory.names):
            start, stop = ends[position : position + 2]
            part = self._part(name, start, position)
            if part is None:
                rows.append((name, name))
            elif stop > start and not isinstance(part.element, xt.LineSegmentMap):
                own = f"||thick{position}"  # since it may be placed elsewhere too
                self.elements[own] = xsuite.own_copy(self.elements[name])
                rows.append((own, name))
                spots = self._spots(part, stop - start)
                share, places = part.share / len(spots), start + spots * (stop - start)
                thick += [part._replace(s=s, share=share) for s in places.tolist()]
            else:
                rows += [(name, name)] if part.role in ("field", "rf") else []
                thin[marker := f"||part{len(thin)}"] = part
                self.elements[marker] = xt.Marker()
                rows.append((marker, name))
        self.sliced = list(dict.fromkeys(part.name for part in thick))
        if thick:
            rows = self._cut(rows, thick, thin)
        rows = [each for row in rows for each in self._shifted(row, thin.get(row[0]))]
        self.origins = [origin for _, origin in rows]
        self.parts = {i: thin[name] for i, (name, _) in enumerate(rows) if name in thin}
        for i, part in self.parts.items():
            self.elements[rows[i][0]] = xt.Marker()
            if part.role == "field":
                self.parts[i] = part._replace(element=field_of(part.element, part.share))
                self.elements[rows[i][0]] = as_multipole(self.parts[i].element)
        return [name for name, _ in rows]

    def _shifted(self, row: tuple[str, str], part: Part | None) -> list[tuple[str, str]]:
        """A part's row, between drifts that lead to where it is shifted and back."""
        if part is None or not part.ahead:
            return [row]
        name, origin = row
        for way, length in {"to": part.ahead, "from": -part.ahead}.items():
            self.elements[f"{name} {way}"] = xt.Drift(length=length)
        return [(f"{name} to", origin), row, (f"{name} from", origin)]

    def _part(self, name: str, s: float, position: int) -> Part | None:
        """What the element has to give. A magnet is left with its linear terms."""
        inventory = self.source.inventory
        element, body = inventory.elements[name], inventory.body(name)
        share, ahead, kind = (
            xsuite.share_of_body(element),
            getattr(body, "shift_s", 0.0),
            kind_of(body),
        )
        if kind and kind.role == "rf":  # whose phase holds the shift
            return Part("rf", name, body, share, s, position) if share else None
        if kind and kind.role != "field":
            return Part(kind.role, name, xsuite.own_copy(element), 1.0, s, position, ahead)
        if position in self.stops:
            return Part("stop", name, None, 1.0, s, position)
        is_magnet = share and hasattr(body, "get_total_knl_ksl")
        if is_magnet and np.any(np.array(body.get_total_knl_ksl())[:, 2:]):
            self.elements[name if body is element else element.parent_name] = _linear_part(body)
            return Part("field", name, body, share, s, position, ahead)
        return None

    def _spots(self, part: Part, length: float) -> Array:
        """Where a thick element's kicks go: as in xtrack if that has one, else as in TEAPOT."""
        body = part.element
        if part.role == "rf":
            return np.array([0.5])
        curvature, gradient = getattr(body, "h", 0.0), body.get_total_knl_ksl()[0][1] / body.length
        if (
            not curvature
            and body.num_multipole_kicks <= 1
            and not getattr(body, "integrator", "").startswith("yoshida")
        ):
            return np.array([0.5])
        phase = length * math.sqrt(abs(gradient) + curvature**2)
        count = max(min(body.num_multipole_kicks, _MOST_KICKS), math.ceil(phase / _PHASE))
        count = min(count, _MOST_KICKS) if curvature else max(2, min(count, _MOST_KICKS))
        edge = 1 / (2 * (count + 1))
        return np.linspace(edge, 1 - edge, count) if count > 1 else np.array([0.5])

    def _cut(
        self, rows: list[tuple[str, str]], thick: list[Part], thin: dict[str, Part]
    ) -> list[tuple[str, str]]:
        line = xt.Line(self.elements, [name for name, _ in rows])
        slices = line.cut_at_s([part.s for part in thick], 1e-9, True, with_progress=False)
        self.elements = xsuite.stored_elements(line)
        pieces = zip(rows, slices.values(), strict=True)
        rows = [(name, origin) for (_, origin), names in pieces for name in names]
        ends = line.get_table().s
        for part in reversed(thick):
            thin[marker := f"||part{len(thin)}"] = part
            rows.insert(int(np.searchsorted(ends, part.s - 1e-9)), (marker, part.name))
        return rows


def _clean(orbits: Array, matrices: Array) -> None:
    """Take out the coupling that rounding gives, as of a magnet rolled by a right angle."""
    sizes = np.sqrt(
        abs(matrices).max(axis=-1)[..., :, None] * abs(matrices).max(axis=-2)[..., None, :]
    )
    cross = np.kron(1 - np.eye(2), np.ones((2, 2))).astype(bool)
    if (abs(matrices) <= 1e-11 * sizes)[..., cross].all():
        matrices[..., cross] = 0
    if abs(orbits[..., 2:4]).max() <= 1e-13 * abs(orbits[..., :2]).max():
        orbits[..., 2:4] = 0


def _linear_part(body: Any) -> Any:
    """A copy of a magnet with its dipole and quadrupole terms only."""
    linear, wanted = xsuite.own_copy(body), np.array(body.get_total_knl_ksl())[:, :2]
    for name in ("k2", "k3", "k2s", "k3s"):
        if hasattr(linear, name):
            setattr(linear, name, 0.0)
    for name, first in {"knl": 2, "ksl": 2, "knl_rel": 0, "ksl_rel": 0}.items():
        if hasattr(linear, name):
            getattr(linear, name)[first:] = 0
    missing = wanted - np.array(linear.get_total_knl_ksl())[:, :2]
    for array, terms in zip((linear.knl, linear.ksl), missing, strict=True):
        array[:2] += terms[: len(array)]
    return linear


def with_quick_bends(lattice: Lattice, own: bool = False) -> Lattice:
    """xtrack integrates a plain bend in many steps by default, and one of its models is exact.

    With ``own``, it is a new lattice even if no bend changes.
    """
    changed = {}
    for name, element in lattice.inventory.elements.items():
        if (
            isinstance(element, xt.Bend | xt.RBend)
            and element.model == element.integrator == "adaptive"
        ):
            normal, skew = element.get_total_knl_ksl()
            plain = not (
                normal[1:].any() or skew.any() or element.knl[0] or element.num_multipole_kicks
            )
            if plain and abs(element.angle) > 1e-3:
                changed[name] = xsuite.own_copy(element)
                changed[name].model, changed[name].num_multipole_kicks = "bend-kick-bend", 1
                changed[name].integrator = "uniform"
    return lattice.edited(changed) if changed or own else lattice


def without_kicks(lattice: Lattice) -> Lattice:
    """With markers for its lenses and other thin kicks, as in ``Reduction.bare``."""
    kinds = {name: kind_of(each) for name, each in lattice.inventory.elements.items()}
    gone = {
        name: xt.Marker() for name, kind in kinds.items() if kind and kind.role in ("lens", "kick")
    }
    return lattice.edited(gone) if gone else lattice
