"""The resumable scan runner and its store."""

from ._runner import load_scan, run_scan

__all__ = ["load_scan", "run_scan"]
