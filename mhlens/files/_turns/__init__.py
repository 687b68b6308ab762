"""Turn-by-turn records, from text tables, tracking codes, arrays and accelerators' own files."""

from ._read import FORMATS, read_turn_by_turn
from ._records import TurnByTurn

__all__ = ["FORMATS", "TurnByTurn", "read_turn_by_turn"]
