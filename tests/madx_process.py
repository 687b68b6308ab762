"""One MAD-X process for all tests, since starting another costs more than most of them."""

import atexit
import os
from contextlib import contextmanager
from functools import cache

import pytest

cpymad = pytest.importorskip("cpymad.madx")


@cache
def _process():
    first = cpymad.Madx(stdout=False)
    atexit.register(first.quit)
    return first


@contextmanager
def fresh_madx():
    """MAD-X with nothing defined, in the present working folder."""
    if not _process():  # a fatal error has ended it
        _process.cache_clear()
    library = _process()._libmadx
    library.finish()
    library.start()
    mad = cpymad.Madx(libmadx=library)
    mad.chdir(os.getcwd())
    yield mad
