"""`help()` explains every public name, and every example in it runs."""

import doctest
import functools
import importlib
import inspect
import pkgutil
import re

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xtrack as xt

import mhlens as mh

MODULES = mh, mh.design, mh.rf, mh.plot, mh.files, mh.catalog
PROPERTIES = property, functools.cached_property
MADE_BY_A_FUNCTION = mh.FastRing, mh.rf.RFRing  # so users never pass their arguments
XTRACKS_OWN = ("compile_kernels",)
ARGUMENTS = re.compile(r"^(?:Args|Attributes):\n((?: .*\n?)*)", re.MULTILINE)
ENTRY = re.compile(r"^    \**(\w+): (.*(?:\n {8}.*)*)", re.MULTILINE)
SAYS_NOTHING = re.compile(r"(As|See|In) (in )?\S+\.")


def is_ours(thing):
    return getattr(thing, "__module__", "").startswith("mhlens")


def members(cls):
    """The public methods and properties that a class has from this package."""
    names = {name for base in cls.__mro__ if is_ours(base) for name in vars(base)}
    for name in sorted(names.difference(XTRACKS_OWN)):
        member = inspect.getattr_static(cls, name)
        if not name.startswith("_"):
            if isinstance(member, PROPERTIES):
                yield name, member
            elif inspect.isroutine(member) and is_ours(getattr(cls, name)):
                yield name, getattr(cls, name)


def public():
    for module in MODULES:
        own = [name for name, each in vars(module).items() if inspect.getmodule(each) is module]
        for name in getattr(module, "__all__", own):
            if is_ours(thing := getattr(module, name)) and not name.startswith("_"):
                yield (path := f"{module.__name__}.{name}"), thing
                if inspect.isclass(thing):
                    yield from ((f"{path}.{key}", member) for key, member in members(thing))


def faults(thing):
    text = inspect.getdoc(thing)
    if not text:
        yield "no docstring"
    elif callable(thing) and not (inspect.isclass(thing) and issubclass(thing, Warning)):
        signature = inspect.signature(thing)
        explained = dict(ENTRY.findall("".join(ARGUMENTS.findall(text))))
        for name in () if thing in MADE_BY_A_FUNCTION else signature.parameters:
            hidden = name == "self" or name.startswith("_")
            if not hidden and SAYS_NOTHING.fullmatch(explained.get(name, "See nothing.")):
                yield f"{name} is not explained"
        returns = not inspect.isclass(thing) and signature.return_annotation is not None
        if returns and "\nReturns:\n" not in text:
            yield "no Returns"


def examples():
    for found in pkgutil.walk_packages(mh.__path__, "mhlens."):
        if found.name != "mhlens.__main__":
            module = importlib.import_module(found.name)
            yield from (each for each in doctest.DocTestFinder().find(module) if each.examples)


def test_every_public_name_is_explained():
    things = dict(public())
    assert {"mhlens.rf.Bucket.qs", "mhlens.Map.orbits", "mhlens.maps.catalog.get"} <= set(things)
    assert [f"{name}: {fault}" for name, thing in things.items() for fault in faults(thing)] == []


def test_a_poor_docstring_is_noticed():
    def poor(q, turns, seed) -> int:
        """Count.

        Args:
            q: The position, in map units.
            turns: As in ``tune``.
        """

    assert list(faults(poor)) == ["turns is not explained", "seed is not explained", "no Returns"]


@pytest.mark.filterwarnings("ignore::mhlens.PhysicsWarning")
@pytest.mark.parametrize("example", list(examples()), ids=lambda example: example.name)
def test_the_example_gives_what_it_shows(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example.globs = {"mh": mh, "np": np, "xt": xt, "__name__": "__main__"}
    report = []
    outcome = doctest.DocTestRunner(verbose=False).run(example, out=report.append)
    plt.close("all")
    assert not outcome.failed, "".join(report)
