"""The reference particle, by the rules of MAD-X's ``beam`` command."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import xtrack as xt
from scipy.constants import c

from ...lattice.xsuite import value_of
from .._species import Species, find_species

_GEV = 1e9
_NAMED = ("positron", "electron", "proton", "antiproton", "posmuon", "negmuon")
_ENERGY = ("energy", "pc", "gamma", "beta", "brho")  # the first that is given counts
QUANTITIES = ("mass", "charge", *_ENERGY)
# What else `beam->` may ask for. Of an emittance, only the kind that was set last is kept.
_BUNCH = {"npart": 1.0, "kbunch": 1.0, "sigt": 1.0, "sige": 1e-3, "et": 1e-3, "ex": 1.0, "ey": 1.0}
_BUNCH |= {"bunched": 1.0, "radiate": 0.0, "bv": 1.0}
_TWINS = {"ex": "exn", "ey": "eyn", "npart": "bcurrent"}


@dataclass(frozen=True)
class Beam:
    """What the ``beam`` commands so far have set. Each keeps what the one before it left."""

    species: Species | None = None  # MAD-X starts with a positron
    energy: float | None = None  # total, in eV; MAD-X starts with 1 GeV
    is_ion: bool = False  # only an ion's charge can be changed alone
    bunch: dict[str, float] = field(default_factory=_BUNCH.copy)

    @property
    def radiates(self) -> bool:
        return bool(self.bunch["radiate"])

    @property
    def backwards(self) -> bool:
        return self.bunch["bv"] < 0

    def updated(self, attributes: dict[str, Any]) -> "Beam":
        given = {name: value_of(value) for name, value in attributes.items()}
        keeps_particle = not given.keys() & {"particle", "mass"}
        beam = replace(
            self,
            species=self._species(given),
            is_ion=self.is_ion if keeps_particle else given.get("particle") == "ion",
            bunch=self._bunch(given),
        )
        name = next((name for name in _ENERGY if name in given), None)
        if name is None:
            return beam
        mass, charge, _ = beam.species or find_species("positron")
        energy = _energy(name, given[name], mass, charge)
        if not mass < energy < math.inf:
            raise ValueError(f"{name} = {given[name]:g} leaves the particle no momentum")
        return replace(beam, energy=energy)

    def of(self, particle: xt.Particles) -> "Beam":
        """The same bunch, of this reference particle."""
        species = Species(particle.mass0, particle.q0)
        return replace(self, species=species, energy=float(particle.energy0[0]))

    @property
    def charge(self) -> float:
        return self.species.charge if self.species else 1.0

    def particle(self, p0c: float | None = None) -> xt.Particles:
        species, energy = self.species or find_species("positron"), self.energy or _GEV
        if p0c:
            return species.at(p0c)
        if energy <= species.mass:
            raise ValueError("the beam's energy is below its particle's mass")
        return species.at(math.sqrt((energy - species.mass) * (energy + species.mass)))

    def attribute(self, name: str) -> float:
        """The value of ``beam->name``, in MAD-X's units; NaN if only MAD-X works it out."""
        if name in self.bunch:
            return self.bunch[name]
        try:
            particle = self.particle()
        except ValueError:  # a later command may still give an ion its energy
            mass, charge, _ = self.species or find_species("positron")
            return {"mass": mass / _GEV, "charge": charge}.get(name, math.nan)
        values = {
            "mass": particle.mass0 / _GEV,
            "charge": particle.q0,
            "energy": particle.energy0[0] / _GEV,
            "pc": particle.p0c[0] / _GEV,
            "gamma": particle.gamma0[0],
            "beta": particle.beta0[0],
            "brho": particle.p0c[0] / (abs(particle.q0) * c),
        }
        beta_gamma = values["beta"] * values["gamma"]
        for plain in ("ex", "ey"):
            if plain in self.bunch:
                values[plain + "n"] = self.bunch[plain] * beta_gamma
            else:
                values[plain] = self.bunch[plain + "n"] / beta_gamma
        return float(values.get(name, math.nan))

    def _species(self, given: dict[str, Any]) -> Species | None:
        name, charge = given.get("particle"), given.get("charge")
        if name in _NAMED:
            return find_species(name)
        if name is None and "mass" not in given:
            if self.species and self.is_ion and charge is not None:
                return self.species._replace(charge=charge)
            return self.species
        if charge is None and name == "ion":
            charge = self.charge
        if "mass" in given:
            return Species(given["mass"] * _GEV, 1.0 if charge is None else charge)
        # MAD-X would give a name that it does not know a positron's mass.
        named = find_species({"ion": "neutron", "default": "positron"}.get(str(name), str(name)))
        return named if charge is None else Species(named.mass, charge)

    def _bunch(self, given: dict[str, Any]) -> dict[str, float]:
        bunch = self.bunch | {key: float(given[key]) for key in _BUNCH if key in given}
        for first, second in _TWINS.items():
            if first in given:
                bunch.pop(second, None)
            elif second in given:
                bunch.pop(first, None)
                bunch[second] = given[second]
        return bunch


def _energy(name: str, value: float, mass: float, charge: float) -> float:
    if name == "energy":
        return value * _GEV
    if name == "gamma":
        return value * mass
    if name == "beta":
        return mass / math.sqrt(1 - value**2)
    return math.hypot(mass, value * _GEV if name == "pc" else value * abs(charge) * c)
