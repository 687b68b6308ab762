"""Whole seeded rings, written in MAD-X's many styles, against MAD-X itself."""

import re
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from madx_process import cpymad, fresh_madx

import mhlens as mh
from mhlens._checks import collecting

SHAPES = {
    "circle": [1],
    "ellipse": [1.2, 0.8],
    "rectangle": [1.1, 0.7],
    "rectellipse": [1, 0.7, 1.2, 1],
    "rectcircle": [1, 0.7, 1.1],
    "racetrack": [1.1, 0.8, 0.4, 0.3],
}


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def light_source(draw):
    """Gradient and reverse bends, strong sextupoles and a wiggler: (name, kind, length, rest)."""
    angle, pole = draw(0.02, 0.07), draw(0.002, 0.006)
    faces = f"e1:={draw(0, 1)}*b->angle, e2:={draw(0, 1)}*b->angle"
    poles = [("wp", "rbend", 0.03, f"angle={pole}"), ("wn", "rbend", 0.03, f"angle=-{pole}")]
    return "beam, particle=electron, energy=3;", [
        ("r", "sbend", 0.25, f"angle=-{draw(0.001, 0.008)}, k1:=kf, e2:=r->angle"),
        ("sf", "sextupole", draw(0.1, 0.25), f"k2={draw(50, 250)}"),
        ("sd", "sextupole", draw(0.1, 0.25), f"k2=-{draw(50, 250)}"),
        ("b", "sbend", 0.6, f"angle={angle}, k1:=-{draw(0.3, 0.45)}*r->k1, {faces}"),
        *poles,
        *poles[::-1],
        ("qs", "quadrupole", 0.2, f"k1={draw(-0.3, 0.3)}"),
    ]


def hadron_ring(draw):
    """Long magnets with fringes, gradients and sextupole terms, at a low energy."""
    fringe = f"fint={draw(0.3, 0.6)}, hgap={draw(0, 0.04)}"
    body = f"k1={draw(-0.02, 0.02)}, k2={draw(-0.1, 0.1)}"
    return f"beam, particle=ion, mass=11.17, charge=6, pc={draw(5, 60)};", [
        ("r", "quadrupole", 0.6, "k1:=kf/9"),
        ("sf", "sextupole", draw(0.2, 0.6), f"k2={draw(0, 2)}"),
        ("b", "rbend", draw(1.2, 2.5), f"angle={draw(0.05, 0.3)}, {fringe}, {body}"),
        ("qd", "quadrupole", 0.6, f"k1:=-{draw(0.9, 1.1)}*r->k1"),
        ("sd", "sextupole", draw(0.2, 0.6), f"k2=-{draw(0, 2)}"),
        ("c", "sbend", draw(1, 2), f"angle={draw(0.05, 0.3)}, e1={draw(0, 0.2)}, {fringe}"),
        ("o", "multipole", 0, f"knl={{0, {draw(-0.02, 0.02)}, 0, {draw(0, 5)}}}"),
    ]


def aperture(random, size):
    shape = random.choice([*SHAPES])
    sizes = np.array(SHAPES[shape]) * size
    if shape != "circle" and random.random() < 0.2:
        sizes[0] = 0
    offset = random.uniform(-0.1, 0.1, 2) * size
    lists = (", ".join(map(str, each)) for each in (sizes, offset))
    return "apertype={}, aperture={{{}}}, aper_offset={{{}}}".format(shape, *lists)


def arranged(random, cell, gaps, count):
    """The cell `count` times, as a line or as sequences that count in any of MAD-X's ways."""
    if random.random() < 0.3:
        text = "".join(f"gap{k}: drift, l={gap};" for k, gap in enumerate(gaps))
        members = [f"gap{k}, {name}" for k, (name, _) in enumerate(cell)]
        half = f"half: line=({', '.join(members)}, gap{len(cell)});"
        return f"{text} {half} ring: line=(kick, {count}*half, -(screen, scraper)); screen, dx=0;"
    shares = {"entry": 0, "centre": 0.5, "exit": 1}
    refer, outer = random.choice([*shares], 2)
    rows, end, centres = [], 0.0, {}
    for (name, length), gap in zip(cell, gaps, strict=False):
        at, origin = end + gap + shares[refer] * length, ""
        if centres and random.random() < 0.5:
            other = random.choice([*centres])
            at, origin = at - centres[other], f", from={other}"
        rows.append(f"{name}, at={at}{origin};")
        centres.setdefault(name, end + gap + length / 2)
        end += gap + length
    end += gaps[-1]
    cells = "".join(f"half, at=({k} + {shares[outer]})*span;" for k in range(count))
    return f"""span={end}; half: sequence, l=span, refer={refer}; {"".join(rows)} endsequence;
        ring: sequence, l={count}*span, refer={outer}; kick, at=0; {cells} endsequence;
        seqedit, sequence=ring; {random.choice(["flatten;", ""])}
        install, element=scraper, at={count}*span; install, element=screen, at={count}*span;
        endedit;"""


def generated(seed, *, orbit=0.0, thin=False):
    """A ring's text. MAD-X's `track` takes only ``thin`` sextupoles."""
    random = np.random.default_rng(seed)

    def draw(low, high):
        return round(random.uniform(low, high), 6)

    beam, magnets = (light_source, hadron_ring)[seed % 2](draw)
    size, text, cell = (0.004, 0.03)[seed % 2], ["option, -rbarc;", beam], []
    for name, kind, length, rest in dict.fromkeys(magnets):
        if thin and kind == "sextupole":
            kind, length, rest = "multipole", 0, f"knl={{0, 0, {rest[3:]}*{length}}}"
        text.append(f"{name}: {kind}, l={length}, {rest}, {aperture(random, size)};")
    for name, kind, length, _ in magnets:
        cell.append((name, 0 if thin and kind == "sextupole" else length))
    text += [
        f"kf={draw(3.5, 5.5)}; kick: kicker, hkick={orbit}, vkick={orbit / 2};",
        f"scraper: collimator, tilt={draw(0, 3)}, {aperture(random, size)};",
        f"screen: monitor, dx={draw(-0.3, 0.3) * size}, {aperture(random, size)};",
    ]
    gaps = [draw(0.05, 0.25) * (1 + 2 * (seed % 2)) for _ in range(len(cell) + 1)]
    return "\n".join([*text, arranged(random, cell, gaps, random.integers(8, 30))]), size


def compared(text):
    """Return our tunes and chromaticities less MAD-X's, and the warnings."""
    Path("ring.madx").write_text(text)
    with fresh_madx() as mad:
        mad.input(text + "use, sequence=ring;")
        summary, beta = mad.twiss().summary, mad.sequence.ring.beam.beta
        expected = [summary.q1, summary.q2, summary.dq1 * beta, summary.dq2 * beta]
    with collecting() as warned:
        twiss = mh.files.read_lattice("ring.madx").twiss4d()
    return np.array([twiss.qx, twiss.qy, twiss.dqx, twiss.dqy]) - expected, warned


def agrees(errors):
    return (abs(errors) < [1e-5, 1e-5, 0.05, 0.05]).all()


@pytest.mark.parametrize("seed", [0, 2, 3, 4, 6, 7, 8, 9])
def test_tunes_and_chromaticities(seed):
    errors, warned = compared(generated(seed)[0])
    assert agrees(errors) and not warned, (errors, warned)


def test_a_gradient_bend_has_kicks_by_its_gradient():
    errors, warned = compared(
        """beam, particle=electron, energy=2.5; o: drift, l=0.7; ring: line=(21*(f, o, d, o));
        f: sbend, l=0.5, angle=0.004, k1=2; d: sbend, l=0.5, angle=0.004, k1=-2;"""
    )
    assert abs(errors[:2]).max() < 1e-6 and agrees(errors) and not warned


def test_sextupoles_make_up_a_gradient_bends_faces_and_follow_its_knob():
    errors, warned = compared(
        """beam, particle=electron, energy=2.5; o: drift, l=1; k=0.8;
        f: rbend, l=1, angle=0.3, k1:=k; d: rbend, l=1, angle=0.3, k1=-0.8;
        ring: line=(10*(f, o, d, o));"""
    )
    assert agrees(errors) and not warned
    line = mh.files.read_lattice("ring.madx")
    before, line["k"] = line["f_face1"].knl[2], 1.6
    assert line["f_face1"].knl[2] == pytest.approx(2 * before) and before


@pytest.mark.parametrize(
    "seed, orbit, message",
    [
        (13, 0, "chromaticities by about 0.07: .* fringe field of b, c"),
        (6, 2e-4, "tunes by about 1e-04: the orbit is off the axis of sf, sd"),
    ],
)
def test_magnets_on_which_the_codes_differ_are_named(seed, orbit, message):
    errors, (warning,) = compared(generated(seed, orbit=orbit)[0])
    assert not agrees(errors) and re.search(message, warning)


@pytest.mark.slow
@pytest.mark.parametrize("orbit", [0, 1e-5, 5e-5])
def test_many_rings_agree_or_say_so(orbit):
    results = []
    for seed in range(10, 26):
        with suppress(cpymad.TwissFailed):  # a few of the rings are unstable
            results.append(compared(generated(seed, orbit=orbit)[0]))
    assert len(results) >= 13
    assert all(agrees(errors) or warned for errors, warned in results)


@pytest.mark.parametrize("seed", range(4))
def test_losses(seed):
    text, size = generated(seed, thin=True)
    Path("ring.madx").write_text(text)
    x, y = np.random.default_rng(seed).uniform(-0.6 * size, 0.6 * size, (2, 100))
    starts = "".join(f"start, x={a}, y={b};" for a, b in zip(x, y, strict=True))
    with fresh_madx() as mad:
        mad.input(f"{text} use, sequence=ring; track, onepass, aperture, recloss; {starts}")
        mad.input("run, turns=1, maxaper={1e3, 1, 1e3, 1, 1e3, 1}; endtrack;")
        table = mad.table.trackloss
        expected = dict(zip(table.number.astype(int) - 1, table.s, strict=True))
    with collecting():
        line = mh.files.read_lattice("ring.madx")

    def ends(scale):
        particles = line.build_particles(x=scale * x, y=scale * y)
        line.track(particles)
        particles.sort(interleave_lost_particles=True)
        return np.where(particles.state > 0, -1, particles.s)

    # MAD-X tracks bends with linear edges, so a particle that grazes a wall may go either way.
    clear = ends(0.99) == ends(1.01)
    assert clear.sum() > 70 and 5 < len(expected) < 95
    assert ends(1)[clear] == pytest.approx([expected.get(k, -1) for k in np.flatnonzero(clear)])
