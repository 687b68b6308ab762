"""Readers of tables, waveforms, turn-by-turn data and lattices."""

from ._waveform import read_waveform

__all__ = ["read_waveform"]
