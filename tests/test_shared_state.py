"""An analysis leaves the process as it was, even on threads."""

import logging
import os
import pickle
import random
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import matplotlib
import numpy as np
import pandas as pd
import pytest
import xtrack as xt
from awkward import small_ring
from force_cases import G

import mhlens as mh

pytestmark = pytest.mark.filterwarnings("ignore::mhlens.PhysicsWarning")


def process_state():
    return {
        "warning filters": list(warnings.filters),
        "warning display": (warnings.showwarning, warnings._showwarnmsg_impl),
        "streams": (sys.stdout, sys.stderr),
        "numpy's errors": np.geterr(),
        "numpy's printing": np.get_printoptions(),
        "numpy's random state": pickle.dumps(np.random.get_state()),  # noqa: NPY002
        "Python's random state": random.getstate(),
        "rcParams": dict(dict.items(matplotlib.rcParams)),
        "pandas' display": (pd.options.display.width, pd.options.display.precision),
        "folder": os.getcwd(),
        "environment": dict(os.environ),
        "logging": (logging.root.level, list(logging.root.handlers)),
        "limits": (sys.getrecursionlimit(), sys.get_int_max_str_digits()),
        "threads": mh.maps.threads(),
    }


def ring():
    return mh.insert_lens(small_ring(), G, 1.0, "y", scale=1e-5)


def scattering():
    """xtrack seeds such a line's particles from numpy's global generator."""
    line = small_ring(xt.Multipole(knl=[0, 0, 1e-3]))
    line.element_dict["extra0"].needs_rng = True
    return line


ANALYSES = {
    "tune": lambda: mh.tune(mh.Map(G), [0.5, 1.3], 0.5, 200),
    "chaotic_volume": lambda: mh.chaotic_volume(mh.Map(G), samples=8, turns=100),
    "chaos_indicator": lambda: mh.chaos_indicator(ring(), 0.5, 0.5, 100),
    "certify": lambda: mh.certify(G),
    "frequency_map": lambda: mh.frequency_map(scattering(), 1e-9, 1, 1, 128),
    "matched_beam": lambda: mh.matched_beam(small_ring(), 1e-9, 64),
    "stability_diagram": lambda: mh.stability_diagram(small_ring(), 1e-9),
    "bucket": lambda: mh.rf.Bucket.from_line(scattering()).matched_bunch(50, sigma_z=0.5),
}


@pytest.mark.parametrize("name", ANALYSES)
def test_an_analysis_on_threads_leaves_the_process_as_it_was(name):
    def task(point):
        ANALYSES[name]()
        return [{}]

    filters = len(warnings.filters)
    before = process_state()
    task({})
    del warnings.filters[: len(warnings.filters) - filters]  # a library's, at its import
    assert process_state() == before
    with ThreadPoolExecutor(2) as threads:
        assert mh.run_scan(task, [{}, {}], identity={}, executor=threads).attrs["complete"]
    assert process_state() == before


def test_libraries_that_overlap_in_catch_warnings_silence_nothing():
    """The order that loses every later warning: the first thread in is the first out."""
    entered, left = [threading.Event(), threading.Event()], threading.Event()

    def task(point):
        assert point["order"] == 0 or entered[0].wait(60)
        with warnings.catch_warnings(record=True):
            warnings.simplefilter("ignore")
            entered[point["order"]].set()
            assert (entered[1], left)[point["order"]].wait(60)
        left.set()
        return [{}]

    with warnings.catch_warnings(record=True) as told, ThreadPoolExecutor(2) as threads:
        warnings.simplefilter("always")
        before = process_state()
        mh.run_scan(task, [{"order": 0}, {"order": 1}], identity={}, executor=threads)
        assert process_state() == before
        warnings.warn("the user's own", stacklevel=1)
    assert [str(each.message) for each in told] == ["the user's own"]
