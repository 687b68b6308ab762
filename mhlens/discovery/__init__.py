"""Find integrable piecewise-linear maps, and prove them."""

from ._regime import Regime, regime
from ._screen import screen
from ._search import search
from .certificate import Certificate, certify

__all__ = ["Certificate", "Regime", "certify", "regime", "screen", "search"]
