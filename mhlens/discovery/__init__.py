"""Find integrable piecewise-linear maps, and prove them."""

from ._regime import Regime, regime
from .enumeration import screen, search
from .family import MAX_BYTES, FamilyCertificate, certify_family, has_parameters
from .proof import BUDGET, Certificate, certify, is_provable, read_json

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
