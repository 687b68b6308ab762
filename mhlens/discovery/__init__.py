"""Find integrable piecewise-linear maps, and prove them."""

from ._certificate import Certificate, certify
from ._family import FamilyCertificate, certify_family
from ._regime import Regime, regime
from ._screen import screen
from ._search import search

__all__ = [
    "Certificate",
    "FamilyCertificate",
    "Regime",
    "certify",
    "certify_family",
    "regime",
    "screen",
    "search",
]
