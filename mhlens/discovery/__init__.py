"""Find integrable piecewise-linear maps, and prove them."""

from ._certificate import Certificate, certify
from ._regime import Regime, regime
from ._screen import screen
from ._search import search

__all__ = ["Certificate", "Regime", "certify", "regime", "screen", "search"]
