"""Wakes, dampers and space charge: read as they kick, and copied so that they track alike."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
import xfields as xf
import xtrack as xt
import xwakes as xw
from awkward import Feedback, resonator, small_ring, space_charge
from force_cases import G
from scipy.constants import e as CHARGE

import mhlens as mh
from mhlens.lattice import save_line, xsuite
from mhlens.lattice.reading import copy_line, fingerprint

TIMES = np.linspace(0, 8e-9, 30)
TABLE = {"time": TIMES, "dipolar_x": 1e16 * np.cos(4e8 * TIMES), "longitudinal": 1e13 + 0 * TIMES}
BUNCHES = {"bunch_spacing_zeta": 10.0, "filling_pattern": [1, 1, 0]}


def sliced(wake):
    wake.configure_for_tracking(zeta_range=(-0.7, 1.1), num_slices=11)
    return wake


def wall(kind):
    return xw.WakeThickResistiveWall(kind=kind, radius=0.01, length=1e3, resistivity=1e-6)


def scaled():
    """Multiples and sums of components are closures."""
    one, other = (resonator("longitudinal", r=r).components[0] for r in (1e4, 3e3))
    return sliced(xw.Wake([one * 2.0 + other]))


def damper(gain_x=0.1, **options):
    return xf.TransverseDamper(gain_x, 0.03, zeta_range=(-0.7, 1.1), num_slices=11, **options)


WAKES = {
    "resonator": lambda: resonator(xw.Yokoya("flat_horizontal")),
    "longitudinal": lambda: resonator("longitudinal", r=1e4),
    "coupling": lambda: resonator(["dipolar_xy", "quadrupolar_yx", "constant_x"]),
    "wall": lambda: sliced(wall(["dipolar_x", "longitudinal"])),
    "table": lambda: sliced(xw.WakeFromTable(TABLE)),
    "integrated": lambda: sliced(xw.WakeFromTable(TABLE, ["longitudinal"], method="integrated")),
    "sum": lambda: sliced(resonator() + wall("dipolar_y") + xw.WakeFromTable(TABLE)),
    "nested": lambda: sliced(xw.Wake([resonator(), wall("dipolar_x")])),
    "scaled": scaled,
}
OTHERS = {
    "turns": lambda: resonator(xw.Yokoya("circular"), num_turns=3, circumference=2.0),
    "bunches": lambda: resonator(**BUNCHES),
    "damper": damper,
    "damper of bunches": lambda: damper(**BUNCHES),
    "frozen": space_charge,
    "following": lambda: space_charge(update_on_track=["mean_x", "sigma_y"]),
}


def bunch(count=200):
    """Ions, some of them outside the slices."""
    x, px, y, py = np.random.default_rng(1).normal(3e-4, 1e-3, (4, count))
    zeta = np.linspace(-0.93, 1.21, count)
    return xt.Particles(p0c=5e8, q0=2, x=x, px=px, y=y, py=py, zeta=zeta, weight=1e7)


def coordinates(particles):
    return np.array([particles.px, particles.py, particles.delta])


def kicks(element, passes=1):
    particles = bunch()
    particles.zeta[::3] -= 10 * (passes > 1)  # the second bunch, if there is one
    before = coordinates(particles)
    for _ in range(passes):
        element.track(particles)
    return coordinates(particles) - before


@pytest.mark.parametrize("name", WAKES)
def test_the_components_give_xwakes_own_kick(name):
    element, start = WAKES[name](), bunch()
    wake, beta0 = xsuite.wake_of(element), start.beta0[0]
    assert wake[1:] == ((-0.7, 1.1), 11, False, False)
    edges = np.linspace(*wake.zeta_range, wake.num_slices + 1)
    members = (start.zeta >= edges[:-1, None]) & (start.zeta < edges[1:, None])
    number, (mean_x, mean_y) = members @ start.weight, (members @ np.c_[start.x, start.y]).T
    mean_x, mean_y = mean_x / members.sum(axis=1), mean_y / members.sum(axis=1)
    expected = np.zeros((3, len(start.x)))
    for each in wake.components:
        (a, b), (c, d) = each.source_exponents, each.test_exponents
        matrix = each.wake(edges[:-1, None] - edges[:-1], beta0)
        assert each.wake(0.0, beta0) == matrix[0, 0]
        voltage = matrix @ (number * mean_x**a * mean_y**b) @ members
        kick = start.q0**2 * CHARGE / (start.p0c * beta0) * start.x**c * start.y**d * voltage
        expected["xyz".index(each.plane)] += -kick if each.plane == "z" else kick
    assert abs(expected).max() > 1e-7
    np.testing.assert_allclose(kicks(element), expected, rtol=1e-9, atol=1e-15)


def test_a_damper_is_read_as_it_kicks():
    found, start = xsuite.damper_of(damper()), bunch()
    assert found == (0.1, 0.03, (-0.7, 1.1), 11, False)
    means = [found.gain_x * start.px.mean(), found.gain_y * start.py.mean(), 0]
    np.testing.assert_allclose(kicks(damper()), -np.outer(means, np.ones(200)), atol=1e-18)


def test_reach_is_reported_and_other_elements_are_neither():
    assert xsuite.wake_of(OTHERS["turns"]())[3:] == (True, False)
    assert xsuite.wake_of(OTHERS["bunches"]())[3:] == (False, True)
    assert xsuite.damper_of(damper(**BUNCHES)).other_bunches
    assert xsuite.wake_of(damper()) is xsuite.damper_of(resonator()) is None
    with pytest.raises(ValueError, match="configure_for_tracking"):
        xsuite.wake_of(wall("dipolar_x"))


@pytest.mark.parametrize("name", WAKES | OTHERS)
def test_copies_and_pickles_track_as_the_original(name):
    line = xt.Line({"it": (WAKES | OTHERS)[name]()})
    kicks(original := line.element_dict["it"], passes=2)  # which a wake may remember
    copies = copy_line(line), pickle.loads(pickle.dumps(line))
    found = [kicks(each.element_dict["it"], passes=2) for each in copies]
    expected = kicks(original, passes=2)
    assert abs(expected).max() > 1e-9
    for each in found:
        np.testing.assert_array_equal(each, expected)


def test_a_copy_of_space_charge_has_a_profile_of_its_own():
    line = xt.Line({"it": space_charge()})
    before, shorter = kicks(line["it"]), space_charge()
    shorter.longitudinal_profile.sigma_z = 0.5
    for twin in copy_line(line), pickle.loads(pickle.dumps(line)):
        twin.element_dict["it"].longitudinal_profile.sigma_z = 0.5
        np.testing.assert_array_equal(kicks(twin.element_dict["it"]), kicks(shorter))
    np.testing.assert_array_equal(kicks(line["it"]), before)


def tracked(line):
    line.track(particles := bunch(), num_turns=3)
    return coordinates(particles).tolist()


@pytest.mark.filterwarnings("ignore::mhlens.PhysicsWarning")
def test_a_lens_goes_into_a_line_with_wakes_which_another_process_tracks(tmp_path):
    line = small_ring(WAKES["sum"](), scaled(), damper())
    ring = mh.insert_lens(line, G, 0.0, "y", scale=1e-5)
    assert "mh_lens" not in line.element_names
    assert ring.line.element_dict["extra0"] is not line.element_dict["extra0"]
    ring.lens.strength = 0
    np.testing.assert_allclose(tracked(ring.line), tracked(line), rtol=1e-9, atol=1e-15)
    program = """
import pickle, sys, mhlens
assert "xwakes" not in sys.modules
line, particles = pickle.load(sys.stdin.buffer)
line.track(particles, num_turns=3)
print(particles.py.tolist(), mhlens.lattice.reading.fingerprint(line, collective=True))
"""
    sent = pickle.dumps((ring.line, bunch()))
    child = subprocess.run([sys.executable, "-c", program], input=sent, capture_output=True)
    expected = f"{tracked(ring.line)[1]} {fingerprint(ring.line, collective=True)}"
    assert child.stdout.decode().strip() == expected, child.stderr.decode()


def test_fingerprints_tell_collective_elements_apart_when_asked():
    elements = resonator(), resonator(r=2e8), resonator(num_slices=12), damper(), damper(0.2)
    lines = [xt.Line([each], particle_ref=xt.Particles(p0c=1e9)) for each in elements]
    assert len({fingerprint(line) for line in lines}) == 1
    assert len({fingerprint(line, collective=True) for line in lines}) == len(lines)


def test_saving_names_what_it_omits(tmp_path):
    line = small_ring(resonator(), damper(), OTHERS["following"](), Feedback(), space_charge())
    with pytest.warns(mh.PhysicsWarning, match="'extra0' .a WakeResonator.*'extra2' follows"):
        omitted = save_line(line, tmp_path / "line.json")
    assert omitted == ["extra0", "extra1", "extra2", "extra3"]
    assert xsuite.is_wake(line.element_dict["extra0"])
    loaded = xt.load(tmp_path / "line.json")
    assert loaded.element_names == line.element_names
    for name in omitted:
        loaded.element_dict[name] = xsuite.own_copy(line.element_dict[name])
    assert tracked(loaded) == tracked(line)
