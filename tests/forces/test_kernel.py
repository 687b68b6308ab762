"""Compiled kernels: their codes, and a cache that never stops a run."""

import errno
import importlib.util
import os

import numba
import pytest
from numba.core.caching import IndexDataCacheFile

from mhlens.forces._kernel import Kernel

SOURCE = """
from mhlens.forces._kernel import Kernel, jit

@jit
def number():
    return {0}

@Kernel
def kernel(packed, q, f, df, work, n, with_slope):
    f[0] = {0}
"""


def test_a_code_that_is_taken_is_refused():
    before = dict(Kernel.built_in)
    with pytest.raises(ValueError, match=f"code 5 is taken by the {before[5].name} kernel"):
        Kernel(lambda *arguments: None, code=5)
    assert Kernel.built_in == before


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Import a module of two kernels that give this number, and run them."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr("sys.dont_write_bytecode", True)

    def load(number):
        (path := tmp_path / "numbers.py").write_text(SOURCE.format(number))
        os.utime(path, (number, number))
        spec = importlib.util.spec_from_file_location(__name__, path)
        spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
        call = module.kernel.compiled.ctypes
        values = (call.argtypes[0]._type_ * 1)()
        call(*[values] * 5, 1, 0)
        hits = sum(module.number.stats.cache_hits.values()) if module.number() else 0
        return module.number(), values[0], hits + module.kernel.compiled.cache_hits

    return load


def test_a_full_disk_costs_only_a_compilation(load, monkeypatch):
    def full(*args):
        raise OSError(errno.ENOSPC, "No space left on device")

    assert [load(1), load(1)] == [(1, 1, 0), (1, 1, 2)]
    with monkeypatch.context() as patched:
        patched.setattr(IndexDataCacheFile, "_save_data", full)  # the small index still fits
        assert load(2) == (2, 2, 0)
    assert load(2) == (2, 2, 0)  # and not the code of the older source


def test_so_does_a_damaged_cache(load, tmp_path):
    load(1)
    for path in tmp_path.rglob("*.nb[ic]"):
        path.write_bytes(b"")
    assert [load(1), load(1)] == [(1, 1, 0), (1, 1, 2)]
