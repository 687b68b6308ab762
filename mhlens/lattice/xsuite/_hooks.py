"""Our hooks into xtrack, which use its and xobjects' private names.

``install`` registers our elements for loading and environments, and sends the compilation
of any CPU line that holds one through the kernel cache. Other lines are left alone.
"""

from __future__ import annotations

import functools
import hashlib
import json
import os
import platform
import re
import subprocess
import sys
import threading
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

import xobjects as xo
import xtrack as xt

from ... import elements
from ...forces import Force
from . import _cache, _pickles

Struct = type[xo.Struct]  # an element class, as kernels know it
Config = Mapping[str, object]  # a line's compile-time settings
Headers = Sequence[str | Path]

_OURS = frozenset(element._XoStruct for element in elements._CLASSES)
_PACKAGES = ("mhlens", "xtrack", "xobjects", "xpart", "xfields", "xcoll")
_CHANGED = (AttributeError, ImportError, KeyError, TypeError)  # how a renamed private name fails

# cffi builds in the working directory, which all threads share, so a child process does it.
_BUILD = """
import json, sys
job = json.load(sys.stdin)
sys.path[:] = job["path"]
import xobjects
xobjects.ContextCpu(job["threads"]).compile_kernel(
    job["module"], {}, job["declarations"], job["source"], job["flags"], job["flags"])
"""

_loaded: dict[tuple[Path, str], list[Struct]] = {}  # the classes in each kernel that is in memory
_loading = threading.Lock()


def _kernels(
    context: xo.ContextCpu, config: Config, classes: Iterable[Struct], headers: Headers = ()
) -> dict[str, Callable[..., None]]:
    """``track_line`` and our elements' own kernels, for these element classes or more."""
    wanted = xt.tracker._expand_element_classes_with_slice_classes(
        {
            *classes,
            *_OURS,
            xt.Drift._XoStruct,
            xt.Marker._XoStruct,
            xt.MultiElementMonitor._XoStruct,
        }
    )
    settings = sorted((name, value) for name, value in config.items() if value is not False)
    texts = [each.read_text() if isinstance(each, Path) else str(each) for each in headers]
    key = [_environment(), _cache.target(), context.openmp_enabled, settings, texts]
    known = _known_classes()
    foreign = sorted(id(each) for each in wanted if known.get(each.__name__) is not each)
    home = _cache.folder(_cache.digest([key, foreign]), lasting=not foreign)

    def build(library: Path) -> None:
        _compile(context, config, wanted, headers, library)

    with _loading:
        held = (each for each, has in _loaded.items() if each[0] == home and wanted <= set(has))
        if (entry := next(held, None)) is None or not (home / (entry[1] + _cache.SUFFIX)).exists():
            known = known | {each.__name__: each for each in wanted}
            module, names = _cache.fetch(home, sorted(c.__name__ for c in wanted), known, build)
            _loaded[entry := (home, module)] = [known[name] for name in names]
    kernels = context.kernels_from_file(entry[1], _descriptions(_loaded[entry]), home)
    for name, kernel in kernels.items():
        kernel.description.pyname = name
    return kernels


def _descriptions(classes: Iterable[Struct]) -> dict[str, xo.Kernel]:
    kernels = xt.Tracker.get_kernel_descriptions(list(classes), include_auxiliary_kernels=False)
    for each in _OURS:
        kernels.update(each._kernels)
    return kernels


def _compile(
    context: xo.ContextCpu, config: Config, classes: set[Struct], headers: Headers, library: Path
) -> None:
    """Compile xtrack's source for these classes, exporting only the kernels that we call.

    xtrack exports every field's accessor and every class's kernel, which takes most of its time.
    """
    if xo.settings.cffi_forbid_compile:
        raise _cache.CompilerError(
            "mhlens has no kernel for this line yet, and compiling one is forbidden by "
            "XSUITE_CFFI_FORBID_COMPILE, or xobjects.settings.cffi_forbid_compile"
        )
    source = xt.Tracker._compile_kernel_from_classes(
        context, config, classes, [xt.ParticlesMonitor._XoStruct], headers, compile=False
    )["kernel"].specialized_source
    kernels = _descriptions(classes)
    source = re.sub(
        r"#define KERNEL_NAME (\w+_track_particles)\s+#include .*",
        lambda found: found[0] if found[1] in kernels else "",
        source,
    )
    structs = {
        a.atype._c_type for k in kernels.values() for a in k.args if xo.struct.is_struct(a.atype)
    }
    declarations = [f"typedef struct {name}_s *{name};" for name in sorted(structs)]
    declarations += [xo.context_cpu.cdef_from_kernel(k, name) for name, k in kernels.items()]
    job = {
        "path": [os.path.abspath(each) for each in sys.path],
        "threads": context.omp_num_threads,
        "module": library.name.removesuffix(_cache.SUFFIX),
        "declarations": "\n".join(declarations),
        "source": source,
        "flags": _cache.flags(),
    }
    xo.general._print("mhlens: compiling a tracking kernel, which is then kept for later runs")
    child = subprocess.run(
        [sys.executable, "-c", _BUILD],
        input=json.dumps(job),
        cwd=library.parent,
        capture_output=True,
        text=True,
    )
    if child.returncode:
        errors = [line.strip() for line in child.stderr.splitlines() if "rror" in line]
        if errors and errors[-1].startswith(tuple(kind.__name__ for kind in _CHANGED)):
            raise AttributeError(errors[-1])
        raise _cache.CompilerError(f"the C compiler failed: {' '.join(errors[:3])[:600]}")


@functools.cache
def _environment() -> list[str]:
    """The versions and sources that a kernel is made from."""
    sources = hashlib.sha256(Path(__file__).read_bytes())
    trees = [(elements, "*.py"), (elements, "*.h"), (xt, "*.h"), (xo, "*.h")]
    for package, pattern in trees:
        for path in sorted(Path(str(package.__file__)).parent.rglob(pattern)):
            sources.update(path.read_bytes())
    sources.update(elements.force_source().encode())
    versions = [_installed(name) for name in (*_PACKAGES, "cffi")]
    return [sources.hexdigest(), *versions, _cache.SUFFIX, platform.machine(), *platform.libc_ver()]


def _installed(package: str) -> str:
    try:
        return version(package)
    except PackageNotFoundError:  # absent, or a source tree on sys.path
        return str(getattr(sys.modules.get(package), "__version__", None))


def _known_classes() -> dict[str, Struct]:
    """The element structs that Xsuite and we define, which ``_environment`` vouches for."""
    found, pending = {}, [xt.BeamElement]
    while pending:
        element = pending.pop()
        pending += element.__subclasses__()
        if element.__module__.partition(".")[0] in _PACKAGES:
            found[element._XoStruct.__name__] = element._XoStruct
    return found | {xt.MultiElementMonitor._XoStruct.__name__: xt.MultiElementMonitor._XoStruct}


def _warn_changed(loss: str, error: Exception) -> None:
    warnings.warn(
        f"mhlens does not know the internals of xtrack {xt.__version__} ({error!r:.150}): {loss}",
        stacklevel=3,
    )


def _install_cache() -> None:
    build_kernel = xt.Tracker._build_kernel
    slow = "kernels are compiled in the ordinary way, and not kept"

    @functools.wraps(build_kernel)
    def cached(tracker: xt.Tracker, *args: object, **kwargs: object) -> object:
        try:
            classes, context = tracker.line_element_classes, tracker._context
            if not _OURS.isdisjoint(classes) and isinstance(context, xo.ContextCpu):
                if tracker.config.XTRACK_TPSA_TRACK:
                    raise NotImplementedError("mhlens's elements do not track TPSA particles")
                plain = tracker.particles_monitor_class is xt.ParticlesMonitor
                if plain and not args and kwargs == {"compile": True}:
                    # A pickled tracker keeps its data, numbered by the last kernel's classes.
                    tracker._tracker_data_cache.pop(tracker._hashable_config(), None)
                    if not xo.settings.force_kernel_compilation:
                        kernels = _kernels(context, tracker.config, classes, tracker.extra_headers)
                        return kernels["track_line"]
        except _CHANGED as error:
            _warn_changed(slow, error)
        return build_kernel(tracker, *args, **kwargs)

    def compile_kernels(element: xt.BeamElement, *args: object, **kwargs: object) -> None:
        """Take the element's kernels from the cache, or else have xtrack compile them."""
        try:
            plain = not (args or kwargs or xo.settings.force_kernel_compilation)
            if plain and isinstance(element._context, xo.ContextCpu):
                kernels = _kernels(element._context, xt.Line().config, ())
                element._context.kernels.update({name: kernels[name] for name in element._kernels})
                return
        except _CHANGED as error:
            _warn_changed(slow, error)
        xt.BeamElement.compile_kernels(element, *args, **kwargs)

    xt.Tracker._build_kernel = cached
    for element in elements._CLASSES:
        element.compile_kernels = compile_kernels


def _register_for_loading() -> None:
    xt.line.element_classes += elements._CLASSES


def _register_for_environments() -> None:
    new = xt.Environment.new

    @functools.wraps(new)
    def new_with_force(*args: object, **kwargs: object) -> object:
        if isinstance(kwargs.get("force"), Force):  # a lens's, not the flag that overwrites
            kwargs["_force"] = kwargs.pop("force")
        return new(*args, **kwargs)

    xt.Environment.new = new_with_force
    xt.line._ALLOWED_ELEMENT_TYPES_IN_NEW.extend(elements._CLASSES)
    xt.line._ALLOWED_ELEMENT_TYPES_DICT.update({c.__name__: c for c in elements._CLASSES})


def install() -> None:
    """Hook into xtrack. What cannot be hooked gives a warning, and the rest still works."""
    for step, loss in [
        (_install_cache, "kernels are compiled in the ordinary way, and not kept"),
        (_register_for_loading, "pass classes=(MHLens, ...) to xt.load"),
        (_register_for_environments, "add elements through env.elements, not env.new"),
        (_pickles.keep_attributes, "sliced lines cannot be sent to other processes"),
        (_pickles.keep_wakes, "lines with wakes cannot be sent to other processes"),
    ]:
        try:
            step()
        except _CHANGED as error:
            _warn_changed(loss, error)
