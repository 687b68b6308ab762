"""Readers of lattices, turn-by-turn data and waveforms."""

from ._lattice import read_lattice
from ._waveform import read_waveform

__all__ = ["read_lattice", "read_waveform"]
