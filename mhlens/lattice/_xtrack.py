"""Small accessors of xtrack's private names."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


def context_of(line: Any) -> Any:
    """The context of the line's tracker, or None."""
    return line._context if line._has_valid_tracker() else None


def stored_elements(line: Any) -> dict[str, Any]:
    """The line's elements themselves, by name: setting their fields leaves knobs alone."""
    return line._element_dict


def on_host(element: Any, field: Any) -> Any:
    """An element's array as numpy's, from any context."""
    return element._context.nparray_from_context_array(field)


def with_own_settings(line: Any) -> Any:
    """``Line.copy`` shares dicts such as twiss_default with the original: part them."""
    settings = line._extra_config
    settings.update({key: dict(value) for key, value in settings.items() if type(value) is dict})
    return line


@contextmanager
def cavities(line: Any, on: bool) -> Iterator[None]:
    """Track with the cavities on or off, as a 4d twiss does, and keep the line's last record."""
    if not line._has_valid_tracker():
        line.build_tracker()
    flags, record = line.tracker.track_flags, getattr(line.tracker, "record_last_track", None)
    before, flags.XS_FLAG_KILL_CAVITY_KICK = flags.XS_FLAG_KILL_CAVITY_KICK, not on
    try:
        yield
    finally:
        flags.XS_FLAG_KILL_CAVITY_KICK = before
        line.tracker.record_last_track = record
