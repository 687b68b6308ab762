"""Keep compiled kernels on disk: private, written atomically, and checked before use.

A folder holds the kernels of one environment. Each is a shared library and a manifest, which
is written last and lists the library's checksum and element classes. Its name begins
with its compiler's digest, and where there is no compiler any name will do.
"""

import atexit
import functools
import hashlib
import json
import os
import platform
import shlex
import shutil
import subprocess
import sysconfig
import tempfile
import warnings
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import platformdirs
from filelock import FileLock
from llvmlite.binding import get_host_cpu_features, get_host_cpu_name

SUFFIX = sysconfig.get_config_var("EXT_SUFFIX")

# At gcc's own limits, a kernel of many classes does not inline the drift, and takes twice as long.
_INLINING = "--param=large-function-growth=1000", "--param=inline-unit-growth=200"


class CompilerError(RuntimeError):
    """A kernel could not be compiled, and xtrack's own way would fail too."""


def digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, default=str).encode()).hexdigest()[:24]


def _command() -> str:
    return os.environ.get("CC") or sysconfig.get_config_var("CC") or "cl"


def _compiler() -> str | None:
    """A digest of the C compiler and its version; None if there is none."""
    command = _command()
    if os.name != "nt" and not shutil.which(shlex.split(command)[0]):
        return None
    return digest([command, _version(command)])[:8]


def target() -> list[str]:
    """What decides which instructions a kernel holds: flags, and the processor if they ask it."""
    given = [os.environ.get(name, "") for name in ("CFLAGS", "CPPFLAGS", "LDFLAGS")]
    words = " ".join([_command(), *given, sysconfig.get_config_var("CFLAGS") or ""]).split()
    machine = [word for word in words if word.startswith(("-m", "-x"))]
    if any(word.endswith(("=native", "-xHost")) for word in machine):
        machine += _processor()
    return [*given, *machine, *flags()]


def _processor() -> list[str]:
    try:
        features = get_host_cpu_features()
    except RuntimeError:  # LLVM cannot read every processor's, so share with no other node
        return [platform.node()]
    return [get_host_cpu_name(), *sorted(name for name, has in features.items() if has)]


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
    if not lasting:
        return _private(_scratch() / key)
    kept: list[Path] = []
    try:
        root = Path(os.environ.get("MHLENS_CACHE_DIR") or platformdirs.user_cache_dir("mhlens"))
        home = _private(_private(root.expanduser().absolute() / "kernels") / key)
        if os.access(home, os.W_OK):
            return home
        kept, fault = [*home.glob(f"*{SUFFIX}"), *home.glob("*.json")], f"{home} is read-only"
    except (OSError, RuntimeError) as error:  # the latter: there is no home folder
        fault = str(error)
    warnings.warn(
        f"new kernels cannot be kept ({fault}): set MHLENS_CACHE_DIR to a folder of your own",
        stacklevel=2,
    )
    home = _private(_scratch() / key)
    for path in kept:  # what a read-only cache holds still serves
        with suppress(OSError):
            (home / path.name).symlink_to(path)
    return home


def _private(path: Path) -> Path:
    """Make the folder. Its libraries will be run, so only we and root may write there."""
    path.mkdir(mode=0o700, parents=True, exist_ok=True)
    status = path.stat()
    if hasattr(os, "getuid") and (status.st_uid not in (os.getuid(), 0) or status.st_mode & 0o022):
        raise PermissionError(f"others can write to {path}")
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
    compiler = _compiler()
    prefix = f"mhlens_{compiler or ''}"
    if found := _find(home, prefix, needed, known):
        return found
    if compiler is None:
        raise CompilerError(
            f"mhlens's elements need a C compiler, and {_command()!r} was not found: install one "
            "(Debian: apt install gcc; macOS: xcode-select --install), name one in CC, or share "
            "MHLENS_CACHE_DIR with a machine that has run this line"
        )
    module = f"{prefix}_{digest([home.name, needed])}"
    with _locked(home / f"{module}.lock") as alone:
        if found := _find(home, prefix, needed, known):
            return found
        if alone:
            for stale in home.glob(f"{module}-*"):  # left by a job that was killed
                shutil.rmtree(stale, ignore_errors=True)
        with tempfile.TemporaryDirectory(prefix=f"{module}-", dir=home) as work:
            library, manifest = Path(work, module + SUFFIX), Path(work, f"{module}.json")
            build(library)
            manifest.write_text(json.dumps({"classes": needed, "sha256": _seal(library, needed)}))
            library.replace(home / library.name)
            manifest.replace(home / manifest.name)
    return module, needed


@contextmanager
def _locked(path: Path) -> Iterator[bool]:
    """Hold a lock, and say whether there is one. Without it, concurrent jobs each compile."""
    lock = FileLock(path)
    try:
        lock.acquire()
    except (OSError, NotImplementedError):  # some network file systems have no locks
        held = False
    else:
        held = True
    try:
        yield held
    finally:
        if held:
            lock.release()


def _find(
    home: Path, prefix: str, needed: list[str], known: Collection[str]
) -> tuple[str, list[str]] | None:
    """Of those that serve, the one with the fewest classes, since more make a kernel slower."""
    serving = []
    for manifest in home.glob(f"{prefix}*.json"):
        with suppress(OSError, ValueError, KeyError, TypeError):  # damaged: as good as absent
            entry = json.loads(manifest.read_text())
            if set(needed) <= set(classes := entry["classes"]) <= set(known):
                serving.append((len(classes), manifest.stem, classes, entry["sha256"]))
    for _, module, classes, seal in sorted(serving):
        with suppress(OSError):
            if seal == _seal(home / (module + SUFFIX), classes):
                return module, classes
    return None


def _seal(library: Path, classes: list[str]) -> str:
    return hashlib.sha256(library.read_bytes() + json.dumps(classes).encode()).hexdigest()
