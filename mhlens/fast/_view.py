"""A fast ring, seen in the map's units."""

from typing import Any

from ..elements import MHLens, MHRoundLens
from ..forces import Force
from ..lattice import xsuite
from ..lattice.ring import Ring
from ..maps import as_system
from ._ring import FastRing, fast_ring


class FastView(Ring):
    """A fast ring, seen in the units of one of its lenses."""

    _context = None

    def __init__(
        self,
        model: FastRing,
        name: str | None = None,
        *,
        delta: float = 0.0,
        rf: bool = False,
        other_amplitude: float = 0.0,
        plane: str | None = None,
    ) -> None:
        lenses = {each.name: each.element for each in model._lenses}
        self._choose(list(lenses), name, delta, rf, other_amplitude)
        self._lens, self._base = lenses[self.name].copy(), model
        self._state = xsuite.raw(self._lens)
        self._choose_plane(plane)

    @property
    def lens(self) -> MHLens | MHRoundLens:
        return self._lens

    @property
    def model(self) -> FastRing:
        """The fast ring, with the lens as it is now."""
        if (state := xsuite.raw(self._lens)) != self._state:
            self._base = self._base._with_elements({self.name: self._lens.copy()})
            self._state = state
        return self._base

    _model = model

    def with_options(self, **options: Any) -> Ring:
        return self._pass_on(FastView(self.model, self.name, **self._options | options))

    def with_force(self, force: Force) -> Ring:
        model = self.model.with_lens(self.name, force=force)
        return self._pass_on(FastView(model, self.name, **self._options))

    def fast(self, emittance: float | tuple[float, float] | None = None) -> Ring:
        if emittance is None:
            return self
        return self._pass_on(FastView(fast_ring(self.model, emittance), self.name, **self._options))

    def __repr__(self) -> str:
        return f"{super().__repr__()}.fast()"

    def _identity(self) -> dict[str, Any]:
        return self.model._identity() | {"lens": self.name, **self._options}


as_system.register(FastRing, FastView)
