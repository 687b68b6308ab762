"""Readers of lattices, turn-by-turn data and waveforms."""

from ._lattice import read_lattice
from ._turns import FORMATS, TurnByTurn, read_turn_by_turn
from ._wake_table import UNITS, read_wake_table
from ._waveform import read_waveform

__all__ = ["TurnByTurn", "read_lattice", "read_turn_by_turn", "read_waveform"]
