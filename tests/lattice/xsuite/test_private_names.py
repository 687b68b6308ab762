"""Each private name of Xsuite that we use, and that only `lattice/xsuite/` uses any.

If a test of a name fails, Xsuite has changed: mend the function of that folder that uses it.
"""

import ast
import inspect
import re
from functools import cache
from itertools import chain
from pathlib import Path

import pytest
import xfields as xf
import xobjects as xo
import xtrack as xt
from awkward import resonator, space_charge

import mhlens as mh
from mhlens.lattice import xsuite
from mhlens.lattice.reading import copy_line

SOURCE = Path(mh.__file__).parent
HOME, ELEMENTS = SOURCE / "lattice" / "xsuite", SOURCE / "elements"
XSUITE = "xtrack", "xobjects", "xpart", "xfields", "xwakes", "xcoll", "xsuite"
PYTHONS = {"_asdict", "_fields", "_replace", "_make", "_getframe", "_showwarnmsg_impl"}
NUMBAS = {"_cache", "_cache_file", "_index_path"}
ARGUMENTS = {"_context", "_buffer"}  # as keywords, these are Xsuite's documented interface


@cache
def line():
    env = xt.Environment(particle_ref=xt.Particles(p0c=1e9))
    env["k"] = 0.1
    made = env.new_line(components=[env.new("q", xt.Quadrupole, length=1.0, k1="k")])
    made.cut_at_s([0.5], with_progress=False)
    made.build_tracker(compile=False)
    return made


def with_parser():
    line().env.eval("k")
    return line().env


def a_slice():
    return line().element_dict["q..0"]


def tracked_wake():
    (wake := resonator()).track(xt.Particles(p0c=1e9))
    return wake


def keywords(function):
    return type("Keywords", (), dict.fromkeys(inspect.signature(function).parameters))


def keys(mapping):
    return type("Keys", (), dict.fromkeys(mapping))


# What holds them, and the names.
PRIVATE = {
    "a line": (line, "_context _element_dict _extra_config _has_valid_tracker _needs_rng"),
    "an environment": (
        lambda: line().env,
        "_element_dict _get_drift _var_management _var_management_to_dict",
    ),
    "its parser": (with_parser, "_xdeps_eval _xdeps_eval_obj _xdeps_vref"),
    "Environment()": (lambda: keywords(xt.Environment), "_var_management_dct"),
    "stored variables": (lambda: keys(line().to_dict()), "_var_manager"),
    "a tracker": (
        lambda: line().tracker,
        "_build_kernel _compile_kernel_from_classes _context _hashable_config _tracker_data_cache",
    ),
    "xtrack.tracker": (lambda: xt.tracker, "_expand_element_classes_with_slice_classes"),
    "xtrack.line": (lambda: xt.line, "_ALLOWED_ELEMENT_TYPES_DICT _ALLOWED_ELEMENT_TYPES_IN_NEW"),
    "slice_base": (lambda: xt.beam_elements.slice_base, "_SliceBase"),
    "xobjects.general": (lambda: xo.general, "_print"),
    "an element": (
        xt.Multipole,
        "_XoStruct _context _kernels _reinit_from_xobject _xobject _xofields",
    ),
    "its struct": (
        lambda: xt.Multipole()._xobject,
        "_buffer _c_type _internal_record_id _offset _size",
    ),
    "a slice": (a_slice, "_inherit_strengths _parent"),
    "particles": (
        xt.Particles,
        "_capacity _context _has_valid_rng_state _init_random_number_generator",
    ),
    "space charge": (space_charge, "_dressed_longitudinal_profile"),
    "its longitudinal profile": (
        lambda: space_charge().longitudinal_profile,
        "_beta_param _cq_param _sqrt_beta_param _support_max _support_min",
    ),
    "a reference": (lambda: keys(dir(line().ref["k"])), "_expr _get_dependencies _get_value _key"),
    "a wake": (resonator, "_filling _wake_tracker"),
    "its component": (lambda: tracked_wake().components[0], "_conv_data"),
    "its profile": (lambda: resonator()._wake_tracker.moments_data, "_z_P _z_a _z_b"),
}
HELD = [(holder, name) for holder, (_, names) in PRIVATE.items() for name in names.split()]
KNOWN = {name for _, name in HELD} | {"_dressed_"}


@pytest.mark.parametrize(("holder", "name"), HELD)
def test_xsuite_still_has(holder, name):
    assert hasattr(PRIVATE[holder][0](), name), (
        f"with xtrack {xt.__version__} and xfields {xf.__version__}, {holder} has no {name}, "
        f"which is used in {[path.name for path in HOME.glob('*.py') if name in path.read_text()]}"
    )


def test_the_flags_and_modes_that_we_set_mean_what_they_did():
    flags = {*xsuite.APERTURE_FLAGS, "XS_FLAG_KILL_CAVITY_KICK"}
    assert flags <= set(line().tracker.track_flags.flags)
    segment = xt.LineSegmentMap(qs=0.01, bets=1.0)
    for mode in "frozen", "linear_fixed_qs", "nonlinear", "linear_fixed_rf":
        xsuite.set_longitudinal_mode(segment, mode)
        assert segment.longitudinal_mode == mode


def test_a_copy_builds_its_parser_only_to_parse():
    twin = copy_line(line())
    view, waiting = twin["q"], twin.env._xdeps_eval_obj
    assert type(waiting).__module__.startswith("mhlens")
    view.k1, twin["k"] = "2 * k", 0.3
    assert (twin["q"].k1, line()["q"].k1) == (0.6, 0.1) and twin.env._xdeps_eval_obj is not waiting


def test_our_trackers_log_as_xtracks_own_do():
    theirs, ours = (xt.Line([xt.Multipole()]) for _ in range(2))
    theirs.build_tracker(compile=False)
    xsuite.start_tracker(ours, compile=False)
    assert ours.tracker.io_buffer.capacity == theirs.tracker.io_buffer.capacity
    ours.start_internal_logging_for_elements_of_type(xt.Multipole, capacity=4)
    assert ours.elements[0].io_buffer is ours.tracker.io_buffer


@cache
def sources():
    return {path: list(ast.walk(ast.parse(path.read_text()))) for path in SOURCE.rglob("*.py")}


@cache
def our_own():
    """The names that our source defines, as against those that it sets on others' objects."""
    found = {path.stem for path in sources()}
    for node in chain(*sources().values()):
        match node:
            case ast.FunctionDef(name=name) | ast.ClassDef(name=name) | ast.arg(arg=name):
                found.add(name)
            case ast.Name(id=name, ctx=ast.Store()):
                found.add(name)
            case ast.Attribute(attr=name, ctx=ast.Store(), value=ast.Name(id="self")):
                found.add(name)
    for element in mh.MHCavity, mh.MHLens, mh.MHRotation, mh.MHRoundLens:
        found |= set(element._xofields)
    return (found - ARGUMENTS) | PYTHONS | NUMBAS


def foreign_names(node):
    match node:
        case ast.Name() | ast.Load() | ast.Attribute(value=ast.Name(id="self")):
            return []
        case ast.Attribute(attr=name):
            names = [name]
        case ast.keyword(arg=str(name)) if name not in ARGUMENTS:
            names = [name]
        case ast.Constant(value=str(name)) if name in KNOWN - ARGUMENTS:
            names = [name]
        case ast.Call(func=ast.Name(id="getattr" | "hasattr"), args=[_, ast.Constant(name), *_]):
            names = [name]
        case ast.ImportFrom(module=str(module), level=0) if module.startswith(XSUITE):
            names = [*module.split("."), *(each.name for each in node.names)]
            return [name for name in names if name.startswith("_")]
        case _:
            names = []
    return [name for name in names if re.match("_[a-zA-Z]", name) and name not in our_own()]


def uses(wanted):
    return {
        (path.relative_to(SOURCE).as_posix(), name)
        for path, nodes in sources().items()
        if wanted(path.parent)
        for node in nodes
        for name in foreign_names(node)
    }


def test_every_private_name_that_the_folder_uses_is_tested():
    untested = {name for _, name in uses(lambda folder: folder == HOME)} - KNOWN
    assert not untested, f"add these to PRIVATE: {untested}"


def test_no_other_source_uses_one():
    used = uses(lambda folder: folder not in (HOME, ELEMENTS))

    assert not used, f"give each an accessor in lattice/xsuite/: {used}"
