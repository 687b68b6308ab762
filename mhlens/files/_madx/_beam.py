"""The reference particle, by the rules of MAD-X's ``beam`` command."""

import math
from dataclasses import dataclass, replace
from typing import Any

import xtrack as xt
from scipy.constants import c

from .._species import Species, find_species
from ._elements import value_of

_GEV = 1e9
_NAMED = ("positron", "electron", "proton", "antiproton", "posmuon", "negmuon")
_ENERGY = ("energy", "pc", "gamma", "beta", "brho")  # the first that is given counts
QUANTITIES = ("mass", "charge", *_ENERGY)


@dataclass(frozen=True)
class Beam:
    """What the ``beam`` commands so far have set. Each keeps what the one before it left."""

    species: Species | None = None  # MAD-X starts with a positron
    energy: float | None = None  # total, in eV; MAD-X starts with 1 GeV
    radiates: bool = False
    backwards: bool = False

    def updated(self, attributes: dict[str, Any]) -> "Beam":
        given = {name: value_of(value) for name, value in attributes.items()}
        beam = replace(
            self,
            species=_species(given) or self.species,
            radiates=bool(given.get("radiate", self.radiates)),
            backwards=given["bv"] < 0 if "bv" in given else self.backwards,
        )
        name = next((name for name in _ENERGY if name in given), None)
        if name is None:
            return beam
        mass, charge, _ = beam.species or find_species("positron")
        energy = _energy(name, given[name], mass, charge)
        if not mass < energy < math.inf:
            raise ValueError(f"{name} = {given[name]:g} leaves the particle no momentum")
        return replace(beam, energy=energy)

    @classmethod
    def of(cls, particle: xt.Particles) -> "Beam":
        return cls(Species(particle.mass0, particle.q0), float(particle.energy0[0]))

    def particle(self, p0c: float | None = None) -> xt.Particles:
        species, energy = self.species or find_species("positron"), self.energy or _GEV
        if p0c:
            return species.at(p0c)
        if energy <= species.mass:
            raise ValueError("the beam's energy is below its particle's mass")
        return species.at(math.sqrt((energy - species.mass) * (energy + species.mass)))

    def attribute(self, name: str) -> float:
        """The value of ``beam->name``, in MAD-X's units."""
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
        return float(values.get(name, math.nan))


def _species(given: dict[str, Any]) -> Species | None:
    name = given.get("particle")
    if name in _NAMED:
        return find_species(name)
    if name not in (None, "ion", "default") and "mass" not in given:
        named = find_species(name)  # MAD-X would give it a positron's mass
        return named._replace(charge=given.get("charge", named.charge))
    if name is None and not given.keys() & {"mass", "charge"}:
        return None
    default = find_species("neutron" if name == "ion" else "positron").mass
    return Species(given["mass"] * _GEV if "mass" in given else default, given.get("charge", 1.0))


def _energy(name: str, value: float, mass: float, charge: float) -> float:
    if name == "energy":
        return value * _GEV
    if name == "gamma":
        return value * mass
    if name == "beta":
        return mass / math.sqrt(1 - value**2)
    return math.hypot(mass, value * _GEV if name == "pc" else value * abs(charge) * c)
