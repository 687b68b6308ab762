"""Tunes of measured turn-by-turn data."""

from ._tunes import MIN_RECORD, tune_from_data
