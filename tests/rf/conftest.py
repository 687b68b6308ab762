import numpy as np
import pytest
import xtrack as xt

import mhlens as mh


@pytest.fixture
def ring():
    """The demonstration ring, with elements added at the places given; transition is at 1.8 GeV."""

    def make(*placed, p0c=1e9, q0=1):
        line = mh.demo_ring()
        line.particle_ref = xt.Particles(p0c=p0c, q0=q0)
        for i, (s, element) in enumerate(placed):
            mh.lattice.reading.insert_thin(line, f"rf{i}", element, s)
        return line

    return make


@pytest.fixture
def segments():
    """A 100 m ring with no dispersion, of two segments with the marker "middle" between."""

    def make(*elements, compaction=0.01, p0c=1e12, q0=1, **rf):
        def segment(length, **rf):
            return xt.LineSegmentMap(
                length=length,
                qx=0.155,
                qy=0.16,
                longitudinal_mode="nonlinear",
                momentum_compaction_factor=compaction,
                **{"voltage_rf": 0, "frequency_rf": 0} | rf,
            )

        parts = {"first": segment(30), "middle": xt.Marker(), "second": segment(70, **rf)}
        parts |= {f"rf{i}": element for i, element in enumerate(elements)}
        return xt.Line(parts, list(parts), particle_ref=xt.Particles(p0c=p0c, q0=q0))

    return make


@pytest.fixture
def volts():
    """The voltage of some cavities along a ring of 100 m."""

    def measure(*cavities):
        particles = xt.Particles(p0c=1e9, zeta=np.linspace(-50, 50, 401))
        xt.Line([xt.Drift(length=100), *cavities]).track(particles)
        return particles.ptau * 1e9

    return measure


@pytest.fixture
def booster(shared):
    return xt.load(shared / "lattices/psb_injection/line_and_particle.json")


@pytest.fixture
def sps(shared):
    folder = shared / "lattices/sps_thick"
    line = xt.load([str(folder / "sps.seq"), str(folder / "lhc_q20.str")])["sps"]
    line.set_particle_ref("proton", p0c=26e9)
    line.set("actcse.31632", voltage=3e6, harmonic=4620, phase=np.pi)
    return line
