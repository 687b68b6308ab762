"""Results show their figures with units, at the prompt and in a notebook."""

import pickle
from xml.etree import ElementTree

import numpy as np
import pytest

import mhlens as mh

pytestmark = pytest.mark.filterwarnings("ignore::mhlens.PhysicsWarning")
G = mh.catalog.get("G")
RF = {"circumference": 40, "slip_factor": -0.5, "p0c": 5e8, "harmonic": 4}


def ring(**options):
    return mh.insert_lens(mh.demo_ring(), mh.SquareWave(5), "lens_place", scale=5e-3, **options)


def round_ring():
    line = mh.demo_ring(2.25, 2.25)
    return mh.insert_lens(line, mh.McMillan(1), at=2.5, scale=1e-3, geometry="round")


def invariants(turns):
    lensed = round_ring()
    particles = lensed.line.build_particles(x=[1e-3, 0.0], py=[2e-4, 0.0])
    lensed.line.track(particles, num_turns=5, turn_by_turn_monitor=True)
    return lensed.invariants(lensed.line.record_last_track if turns else particles)


def design():
    optics = mh.design.Optics(4.2, 6.0)
    return mh.design.find_lens(optics, 0.04, 1e-6, families="pi", samples=8, turns=400)


CASES = {
    "volume": (
        lambda: mh.chaotic_volume(G, 256, 100),
        ["0% (0% to 1.48% at 95% confidence)", "256 orbits of 100 turns"],
    ),
    "jump": (lambda: mh.chaotic_volume(mh.SquareWave(0), 8, 100), ["the force jumps"]),
    "assessment": (lambda: mh.design.assess(ring(), 1e-6, samples=4, turns=999), ["m rad", "ok"]),
    "diagram": (lambda: mh.StabilityDiagram(2e-3, 1e-4, "ok", "y", 0, 9, 8, None), ["0.002 +-"]),
    "bucket": (lambda: mh.rf.Bucket(**RF, voltage=1e3), ["eV s", "10 m", "1000 V", "smooth"]),
    "strong": (lambda: mh.rf.Bucket(**RF | {"harmonic": 4e3}, voltage=1e4), ["only a guide"]),
    "tracked": (lambda: mh.rf.Bucket(**RF, voltage=1e6).tracked(64, 400), ["+-", "eV s", "95%"]),
    "multipoles": (lambda: mh.design.Multipoles(np.arange(7.0), [0], 0.01, 0.02), ["2 more"]),
    "regime": (lambda: mh.regime(G, 8, 100), ["integrable", "100 turns"]),
    "certificate": (lambda: mh.certify(G), ["integrable", G.force.notation]),
    "family": (lambda: mh.certify_family("a2"), ["integrable", "l > 0"]),
    "design": (design, ["ok", "mrad", "xtrack gives"]),
    "electrons": (lambda: mh.design.electron_beam(round_ring()), ["A/cm^2", "kV"]),
    "ring": (lambda: ring(other_amplitude=1e-3), ["0.005 m", "0.001 m", "SquareWave"]),
    "rf ring": (lambda: mh.rf.install(mh.demo_ring(), mh.rf.sine(0.002), 1.0, 40), [" V", " m"]),
    "fast ring": (lambda: mh.fast_ring(ring(), 1e-6), ["passed", "1e-06 m rad"]),
    "map": (lambda: G, ["PiecewiseLinear"]),
    "optics": (lambda: mh.design.Optics(4.2, 6, rigidity=2), ["fractional 0.2)", "6 m", "2 T m"]),
    "invariants": (lambda: invariants(turns=False), ["2 particles", "radial"]),
    "drift": (lambda: invariants(turns=True), ["5 turns", "drift", "1 unknown"]),
}


def in_a_notebook(result):
    return " ".join(ElementTree.fromstring(result._repr_html_()).itertext())


@pytest.mark.parametrize("name", CASES)
def test_the_facts_are_shown_briefly(name):
    make, facts = CASES[name]
    result = make()
    for shown in repr(result), in_a_notebook(result):
        assert [fact for fact in facts if fact not in shown] == [], shown
        assert len(shown) < 1000 and "np." not in shown


def test_names_from_a_file_are_escaped(tmp_path):
    rows = [f"{n},{np.cos(2 * n):.4f}" for n in range(32)]
    (tmp_path / "bpm.csv").write_text("\n".join(["turn,<b>&co", *rows]))
    data = mh.files.read_turn_by_turn(tmp_path / "bpm.csv")
    assert "32 turns: <b>&co" in in_a_notebook(data) and "<b>" not in data._repr_html_()


def test_a_result_still_pickles():
    volume = mh.chaotic_volume(G, 8, 100)
    assert pickle.loads(pickle.dumps(volume)) == volume
