"""Keep compiled kernels on disk: private, written atomically, and checked before use.

A folder holds the kernels of one environment. Each is a shared library and a manifest, which
is written last and lists the library's checksum and element classes.
"""

import atexit
import functools
import hashlib
import json
import os
import shlex
import shutil
import subprocess
import sysconfig
import tempfile
import warnings
from collections.abc import Callable, Collection
from contextlib import suppress
from pathlib import Path
from typing import Any

import platformdirs
from filelock import FileLock
from llvmlite.binding import get_host_cpu_features

SUFFIX = sysconfig.get_config_var("EXT_SUFFIX")

# At gcc's own limits, a kernel of many classes does not inline the drift, and takes twice as long.
_INLINING = "--param=large-function-growth=1000", "--param=inline-unit-growth=200"


class CompilerError(RuntimeError):
    """A kernel could not be compiled, and xtrack's own way would fail too."""


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, default=str).encode()).hexdigest()[:24]


def compiler() -> list[str]:
    """What identifies the C compiler and its flags."""
    command = os.environ.get("CC") or sysconfig.get_config_var("CC") or "cl"
    if os.name != "nt" and not shutil.which(shlex.split(command)[0]):
        raise CompilerError(
            f"mhlens's elements need a C compiler, and {command!r} was not found: install one "
            "(Debian: apt install gcc; macOS: xcode-select --install), or name one in CC"
        )
    given = [os.environ.get(name, "") for name in ("CFLAGS", "CPPFLAGS", "LDFLAGS")]
    return [command, _version(command), *given, *flags()]


def flags() -> list[str]:
    """AVX2 where the processor has it. Fused multiply-add is left out: it would change results."""
    try:
        wide = get_host_cpu_features().get("avx2")
    except RuntimeError:  # LLVM cannot read every processor's
        wide = False
    return ["-O3", "-g0", "-w", *_INLINING, *(["-mavx2"] if wide else [])]


@functools.cache
def _version(command: str) -> str:
    try:
        return subprocess.run(
            [*shlex.split(command), "--version"], capture_output=True
        ).stdout.hex()
    except OSError:
        return ""


def folder(key: str, lasting: bool) -> Path:
    """The folder for one environment: in the user's cache, or else for this process only."""
    if lasting:
        root = Path(os.environ.get("MHLENS_CACHE_DIR") or platformdirs.user_cache_dir("mhlens"))
        try:
            return _private(_private(root.expanduser().absolute() / "kernels") / key)
        except OSError as error:
            warnings.warn(
                f"compiled kernels cannot be kept ({error}): set MHLENS_CACHE_DIR to a folder "
                "of your own",
                stacklevel=2,
            )
    return _private(_scratch() / key)


def _private(path: Path) -> Path:
    """Make the folder. Its libraries will be run, so nobody else may be able to write there."""
    path.mkdir(mode=0o700, parents=True, exist_ok=True)
    status = path.stat()
    if hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o022):
        raise PermissionError(f"others can write to {path}")
    if not os.access(path, os.W_OK):
        raise PermissionError(f"{path} is read-only")
    return path


@functools.cache
def _scratch() -> Path:
    path, owner = tempfile.mkdtemp(prefix="mhlens-"), os.getpid()

    @atexit.register
    def remove() -> None:
        if os.getpid() == owner:  # not a forked worker
            shutil.rmtree(path, ignore_errors=True)

    return Path(path)


def fetch(
    home: Path, needed: list[str], known: Collection[str], build: Callable[[Path], None]
) -> tuple[str, list[str]]:
    """The module name and the classes of a sound kernel that holds the ``needed`` classes.

    If there is none, ``build(library)`` makes one; concurrent jobs wait for the first.
    """
    if found := _find(home, needed, known):
        return found
    module = f"mhlens_{digest([home.name, needed])}"
    with FileLock(home / f"{module}.lock"):
        if found := _find(home, needed, known):
            return found
        for stale in home.glob(f"{module}-*"):  # left by a job that was killed
            shutil.rmtree(stale, ignore_errors=True)
        with tempfile.TemporaryDirectory(prefix=f"{module}-", dir=home) as work:
            library, manifest = Path(work, module + SUFFIX), Path(work, f"{module}.json")
            build(library)
            manifest.write_text(json.dumps({"classes": needed, "sha256": _seal(library, needed)}))
            library.replace(home / library.name)
            manifest.replace(home / manifest.name)
    return module, needed


def _find(home: Path, needed: list[str], known: Collection[str]) -> tuple[str, list[str]] | None:
    for manifest in sorted(home.glob("*.json")):
        with suppress(OSError, ValueError, KeyError, TypeError):  # damaged: as good as absent
            entry = json.loads(manifest.read_text())
            classes, library = entry["classes"], home / (manifest.stem + SUFFIX)
            serves = set(needed) <= set(classes) <= set(known)
            if serves and entry["sha256"] == _seal(library, classes):
                return manifest.stem, classes
    return None


def _seal(library: Path, classes: list[str]) -> str:
    return hashlib.sha256(library.read_bytes() + json.dumps(classes).encode()).hexdigest()
