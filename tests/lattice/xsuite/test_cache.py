import errno
import os
import pickle
import shutil
import subprocess
import sys
import venv
import warnings
from pathlib import Path

import pytest
import xobjects as xo
import xtrack as xt
from force_cases import G

import mhlens as mh
from mhlens.lattice.xsuite import _cache, _hooks

SCRIPT = """
import xtrack as xt, mhlens as mh
for eps in 0.1, 0.2:
    particles = xt.Particles(x=0.3, px=1.2)
    mh.one_turn_line(mh.Trapezoid(eps)).track(particles)
    assert abs(particles.px[0] - (mh.Trapezoid(eps)(1.2) - 0.3)) < 1e-14
"""


def start(cache, work, **environment):
    env = os.environ | {"MHLENS_CACHE_DIR": str(cache)} | environment
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    return subprocess.Popen([sys.executable, "-c", SCRIPT], cwd=work, env=env, **pipes)


def compilations(*jobs):
    outputs = [job.communicate()[0] for job in jobs]
    assert not any(job.returncode for job in jobs), outputs
    return "".join(outputs).lower().count("compiling a")


def test_jobs_share_one_compilation_and_mend_damage(tmp_path, quick_compiler):
    cache, work = tmp_path / "cache", tmp_path / "work"
    work.mkdir()
    assert compilations(start(cache, work), start(cache, work)) == 1
    assert compilations(start(cache, work, XSUITE_CFFI_FORBID_COMPILE="1")) == 0
    assert compilations(start(cache, work, CC="no-such-compiler")) == 0
    (home,) = (cache / "kernels").iterdir()
    assert home.stat().st_mode & 0o777 == home.parent.stat().st_mode & 0o777 == 0o700
    (library,) = home.glob("*" + _cache.SUFFIX)
    library.write_bytes(library.read_bytes()[:5000])
    assert compilations(start(cache, work)) == 1
    assert not list(work.iterdir()) and not [path for path in home.iterdir() if path.is_dir()]


@pytest.mark.parametrize(
    "damage", ["", "{", "[]", '{"classes": 3}', '{"classes": ["a", "b", "c"], "sha256": 0}']
)
def test_a_superset_serves_and_a_damaged_manifest_does_not(tmp_path, damage):
    built = []

    def build(library):
        built.append(library.name)
        library.write_bytes(b"code")

    module, _ = _cache.fetch(tmp_path, ["a", "b"], "abc", build)
    assert _cache.fetch(tmp_path, ["b"], "abc", build) == (module, ["a", "b"]) and len(built) == 1
    (tmp_path / f"{module}.json").write_text(damage)
    assert _cache.fetch(tmp_path, ["a", "b"], "abc", build)[0] == module and len(built) == 2


def test_a_failed_build_leaves_no_entry(tmp_path):
    def build(library):
        library.write_bytes(b"half")
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        _cache.fetch(tmp_path, ["a"], "a", build)
    assert {path.suffix for path in tmp_path.iterdir()} <= {".lock"}


def test_the_key_holds_sources_versions_compiler_and_context(monkeypatch, tmp_path):
    keys = []

    def note(key, lasting):
        keys.append(key)
        raise InterruptedError

    def ask(context=None, **config):
        _hooks._environment.cache_clear()
        line = mh.one_turn_line(G)
        line.config.update(config)
        with pytest.raises(InterruptedError):
            mh.build_tracker(line, context)

    monkeypatch.setattr(_cache, "folder", note)
    ask(), ask()
    ask(xo.ContextCpu(2))
    ask(XTRACK_GLOBAL_XY_LIMIT=2.0)
    monkeypatch.setenv("CFLAGS", "-DOTHER")
    ask()
    other = {"avx2": "-mavx2" not in _cache.flags()}  # a batch node that shares the folder
    monkeypatch.setattr(_cache, "get_host_cpu_features", lambda: other)
    ask()
    monkeypatch.setattr(_hooks, "version", lambda name: "99")
    ask()
    shutil.copytree(mh.elements._base.HEADERS, tmp_path / "headers")
    (tmp_path / "headers/forces/suris.h").write_text("// another")
    monkeypatch.setattr(mh.elements._base, "HEADERS", tmp_path / "headers")
    ask()
    _hooks._environment.cache_clear()
    assert keys[0] == keys[1] and len(set(keys)) == 7


def test_a_folder_that_others_can_write_is_not_used(monkeypatch, tmp_path):
    (tmp_path / "kernels").mkdir()
    (tmp_path / "kernels").chmod(0o777)
    monkeypatch.setenv("MHLENS_CACHE_DIR", str(tmp_path))
    with pytest.warns(UserWarning, match="others can write"):
        assert tmp_path not in _cache.folder("key", lasting=True).parents


def test_a_read_only_cache_serves_and_is_left_alone(monkeypatch, tmp_path):
    def build(library):
        library.write_bytes(b"code")

    monkeypatch.setenv("MHLENS_CACHE_DIR", str(tmp_path))
    warm = _cache.folder("warm", lasting=True)
    entry, before = _cache.fetch(warm, ["a"], "ab", build), set(warm.iterdir())
    monkeypatch.setattr(os, "access", lambda path, mode: mode != os.W_OK)  # root ignores chmod
    with pytest.warns(UserWarning, match="read-only"):
        home = _cache.folder("warm", lasting=True)
    assert _cache.fetch(home, ["a"], "ab", pytest.fail) == entry
    assert _cache.fetch(home, ["b"], "ab", build) != entry and set(warm.iterdir()) == before


def test_without_a_compiler_the_message_says_so(monkeypatch, tmp_path):
    monkeypatch.setenv("MHLENS_CACHE_DIR", str(tmp_path))
    monkeypatch.setenv("CC", "no-such-compiler")
    with pytest.raises(RuntimeError, match="need a C compiler.*no-such-compiler"):
        mh.one_turn_line(G).track(xt.Particles())


def test_a_kernel_of_another_compiler_serves_only_where_there_is_none(monkeypatch, tmp_path):
    def fetch(compiler):
        monkeypatch.setattr(_cache, "_compiler", lambda: compiler)
        return _cache.fetch(tmp_path, ["a"], "a", lambda library: library.write_bytes(b"code"))

    assert fetch("one") == fetch(None) != fetch("two")


def test_without_locks_it_builds_and_spares_other_jobs(monkeypatch, tmp_path):
    def flock(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    def build(library):
        _cache.fetch(tmp_path, ["a"], "a", lambda other: other.write_bytes(b"another job's"))
        library.write_bytes(b"code")

    monkeypatch.setattr("fcntl.flock", flock)
    found = _cache.fetch(tmp_path, ["a"], "a", build)
    assert _cache.fetch(tmp_path, ["a"], "a", pytest.fail) == found


@pytest.mark.parametrize(
    "name, value, shared",
    [("CFLAGS", "-O2", True), ("CFLAGS", "-march=native", False), ("CC", "cc -mcpu=native", False)],
)
def test_native_code_is_not_shared_between_processors(monkeypatch, name, value, shared):
    def target(wide):
        monkeypatch.setattr(_cache, "get_host_cpu_features", lambda: {"avx2": 1, "avx512f": wide})
        return _cache.target()

    monkeypatch.setenv(name, value)
    assert (target(True) == target(False)) == shared


def test_compiling_can_be_forbidden(monkeypatch, tmp_path):
    monkeypatch.setenv("MHLENS_CACHE_DIR", str(tmp_path))
    forbidden = xo.settings.override(cffi_forbid_compile=True)
    with forbidden, pytest.raises(RuntimeError, match="XSUITE_CFFI_FORBID_COMPILE"):
        mh.build_tracker(mh.one_turn_line(G))


@pytest.mark.parametrize("make", [mh.one_turn_line, mh.MHLens])
def test_compiling_can_be_forced(monkeypatch, make):
    def compile_kernel(*args, **kwargs):
        raise InterruptedError

    monkeypatch.setattr(xo.ContextCpu, "compile_kernel", compile_kernel)
    make(G).track(xt.Particles(_context=xo.context_default))  # from the cache
    context = xo.ContextCpu()
    thing = make(G).copy(_context=context)
    with xo.settings.override(force_kernel_compilation=True), pytest.raises(InterruptedError):
        thing.track(xt.Particles(_context=context))


def test_it_runs_from_sys_path_alone_with_nowhere_to_write(tmp_path, quick_compiler):
    venv.create(tmp_path / "bare")
    folders = [str(Path(mh.__file__).parents[1]), *sys.path]
    (tmp_path / "file").touch()  # no folder can be made below it, even by root
    nowhere = str(tmp_path / "file/home")
    env = os.environ | dict.fromkeys(["HOME", "XDG_CACHE_HOME", "MHLENS_CACHE_DIR"], nowhere)
    for name in "PYTHONPATH", "NUMBA_CACHE_DIR":
        env.pop(name, None)
    script = f"""
import sys
sys.path[:0] = {folders!r}
from numba.core import caching
def read_only(self):
    raise PermissionError
locator = getattr(caching, "InTreeCacheLocator", None) or caching._InTreeCacheLocator
locator.ensure_cache_path = read_only
{SCRIPT}
assert mh.Map(mh.McMillan(1)).track(0, 1) == (1, 0.5)
"""
    command = [tmp_path / "bare/bin/python", "-c", script]
    done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "kernels cannot be kept" in done.stderr and "ordinary way" not in done.stderr


def test_changed_private_names_fall_back_with_a_warning(monkeypatch, tmp_path, quick_compiler):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(_hooks, "_descriptions", lambda classes: xt.Tracker.renamed)
    particles = xt.Particles(x=0.25, px=2.5)
    with pytest.warns(UserWarning, match="compiled in the ordinary way"):
        mh.one_turn_line(G).track(particles)
    assert (particles.x[0], particles.px[0]) == (2.5, 2.75) and not list(tmp_path.iterdir())


def test_an_unpickled_line_may_get_a_kernel_with_other_classes():
    line = mh.one_turn_line(G)
    tracker = mh.build_tracker(line)
    # As if it had been pickled where the cache held a kernel of just its own classes.
    tracker._tracker_data_cache[tracker._hashable_config()] = tracker._tracker_data_base
    particles = xt.Particles(x=0.25, px=2.5)
    pickle.loads(pickle.dumps(line)).track(particles)
    assert (particles.x[0], particles.px[0]) == (2.5, 2.75)


def test_a_missing_hook_leaves_the_others(monkeypatch):
    monkeypatch.delattr(xt.Tracker, "_build_kernel")
    done = []
    monkeypatch.setattr(_hooks, "_register_for_loading", lambda: done.append(1))
    monkeypatch.setattr(_hooks, "_register_for_environments", lambda: done.append(2))
    with pytest.warns(UserWarning, match="ordinary way"):
        _hooks.install()
    assert done == [1, 2]


def test_other_lines_keep_xtracks_prebuilt_kernels(monkeypatch):
    monkeypatch.setattr(_hooks, "_kernels", None)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "mhlens")
        assert mh.demo_ring().twiss().qx == pytest.approx(2.25)


def test_the_smallest_kernel_that_serves_is_taken(tmp_path):
    for needed in "abc", "abd", "ae", "acd":
        _cache.fetch(tmp_path, list(needed), "abcde", lambda library: library.write_bytes(b"code"))
    assert _cache.fetch(tmp_path, ["a"], "abcde", pytest.fail)[1] == ["a", "e"]
