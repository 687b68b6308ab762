"""Particles by name, with ions in any charge state."""

import math
import re
from typing import NamedTuple

import xtrack as xt
from xtrack.particles import masses, pdg

_ALIASES = {"posmuon": "muon+", "negmuon": "muon-"}
# The isotope that accelerators mean when they name none.
_USUAL = {"h": 1, "he": 4, "c": 12, "n": 14, "o": 16, "ne": 20, "ar": 40, "fe": 56}
_USUAL |= {"au": 197, "pb": 208, "bi": 209, "u": 238}
_ION = re.compile(
    r"(?P<before>\d{1,3})?-?(?P<symbol>[a-z]{1,2})(?:[-_ ]?(?P<after>\d{1,3})[ _^])?"
    r"[ ^]?(?P<charge>\d{0,3})(?P<sign>[-+])"
)


class Species(NamedTuple):
    """A kind of particle."""

    mass: float  # in eV
    charge: float  # in elementary charges
    pdg_id: int = 0  # 0 if it has none

    def at(self, p0c: float) -> xt.Particles:
        """A reference particle with this momentum, in eV."""
        if not (0 < self.mass < math.inf and 0 < abs(self.charge) < math.inf):
            raise ValueError("the reference particle needs a mass and a charge")
        return xt.Particles(mass0=self.mass, q0=self.charge, p0c=p0c, pdg_id=self.pdg_id)


def find_species(name: str) -> Species:
    """Look up a name of xtrack's, such as "electron" or "Pb208", or an ion, such as "Pb54+"."""
    text = name.strip().lower()
    ion = _ION.fullmatch(text)
    numbers = {symbol.lower(): number for number, symbol in pdg.elements.items()}
    try:
        if ion and ion["symbol"] in numbers and text not in ("p+", "p-", "k+", "k-"):
            return _ion(ion, numbers[ion["symbol"]])
        pdg_id = int(pdg.get_pdg_id_from_name(_ALIASES.get(text, text)))
        charge = pdg.get_properties_from_pdg_id(pdg_id)[0]
        return Species(float(pdg.get_mass_from_pdg_id(pdg_id, verbose=False)), charge, pdg_id)
    except (ValueError, KeyError):
        raise ValueError(
            f"the particle {name!r:.40} is unknown: give a name like proton, electron, H-, Pb54+, "
            "or with a mass number, 129Xe39+"
        ) from None


def _ion(ion: re.Match[str], protons: int) -> Species:
    """The nucleus and its electrons, without their binding energy: under 3e-6 of the mass."""
    nucleons = int(ion["before"] or ion["after"] or _USUAL[ion["symbol"]])
    charge = int(ion["sign"] + (ion["charge"] or "1"))
    if not charge <= protons <= nucleons:
        raise ValueError
    nucleus = "proton" if nucleons == 1 else f"{ion['symbol']}{nucleons}"
    bare = find_species(nucleus)
    if charge == protons:
        return bare
    return Species(bare.mass + (protons - charge) * masses.ELECTRON_MASS_EV, charge)
