"""The resumable scan runner and its store."""

from ._runner import load_scan, run_scan, stored_identity, with_new_names

__all__ = ["load_scan", "run_scan"]
