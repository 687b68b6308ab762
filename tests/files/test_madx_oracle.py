"""MAD-X itself says what its files mean."""

import warnings

import numpy as np
import pytest
from madx_process import fresh_madx

import mhlens as mh

BEAM = "beam, particle=proton, pc=6;"
CELLS = "".join(
    f"qf, at={10 * n + 1}; b, at={10 * n + 3}; qd, at={10 * n + 6}; b, at={10 * n + 8};"
    for n in range(6)
)
RING = f"""
qf: quadrupole, l=0.4, k1=0.58; qd: quadrupole, l=0.4, k1=-0.6;
b: sbend, l=1, angle=0.15;
rf: rfcavity, volt=0.2, harmon=5, lag=0.5;
kick: kicker, hkick=ORBIT, vkick=-ORBIT;
ring: sequence, l=61; kick, at=0; {CELLS} probe, at=59.5; rf, at=61; endsequence;
"""
PASSIVE = """drift monitor hmonitor vmonitor imonitor instrument placeholder collimator rcollimator
ecollimator elseparator twcavity"""
ELEMENTS = [
    # All that are drifts, or switched off, in one sequence.
    "sequence, l=2; m: marker, at=0; h: hacdipole, at=0;"
    + "".join(f"p{n}: {kind}, l=0.1, at={0.1 + n / 8};" for n, kind in enumerate(PASSIVE.split()))
    + "endsequence",
    "sbend, l=1, angle=0.1, k1=0.02, k2=0.3, e1=0.03, e2=0.07, fint=0.5, hgap=0.05",
    "sbend, l=1, angle=0.1, fint=0.5, fintx=0, hgap=0.1",
    "sbend, l=1, angle=0.1, fint=0.5, fintx=-1, hgap=0.1",
    "sbend, l=1, angle=0.1, e1=0.1, e2=0.2, kill_ent_fringe=true",
    "sbend, l=1, angle=0.1, e1=0.1, e2=0.2, kill_exi_fringe",
    "sbend, l=1, angle=0.05, tilt=pi/2",
    "sbend, l=1, angle=0.1, k0:=nothing",
    "sbend, l=1, angle=0.01, k0=0.0101",
    "rbend, l=1, angle=0.3, k1=0.02, e1=0.02",
    "rbend, l=1, angle=0.3, k1=0.02; option, rbarc=false",
    "dipedge, h=0.3, e1=0.1, fint=0.5, hgap=0.05",
    "sbend, l=1, angle=0.1, fint, hgap=0.05, tilt",
    "quadrupole, l=1, k1s=0.08",
    "dipedge, h=0.3, e1=0.1, tilt=0.3",
    "quadrupole, l=0.5, k1=0.05, k1s=0.02",
    "quadrupole, l=0.5, k1=0.05, tilt=0.2",
    "quadrupole, l=0.5, k1=0.05, dx=1e-3, dy=2e-3",
    "quadrupole, l=0.5, k1=0.05, dpsi=0.1, ds=0.01",
    "quadrupole, l=0.5, k1=0.05, dtheta=2e-3, dphi=-3e-3",
    "sextupole, l=0.3, k2=1, k2s=0.4, tilt=0.1",
    "sextupole, l=0.3, k2=1, dx=2e-3",
    "octupole, l=0.1, k3=300, k3s=100",
    "multipole, knl={0, 0.03, 0.2}, ksl={0, 0.01, 0.1}, tilt=0.1",
    "multipole, knl=0.05, lrad=1",
    "multipole, knl={0.0501}, angle=0.05, lrad=1",
    "solenoid, l=1, ks=0.1",
    "solenoid, l=0.5, ksi=0.1",
    "hkicker, l=0.2, kick=1e-4",
    "hkicker, hkick=1e-4",
    "vkicker, kick=1e-4, tilt=0.4",
    "kicker, hkick=1e-4, vkick=2e-4, chkick=1e-4, cvkick=-1e-4",
    "tkicker, l=0.2, hkick=1e-4, vkick=2e-4",
    "rfcavity, l=0.5, volt=0.1, harmon=10, lag=0.5",
    "rfcavity, volt=0.1, harmon=10, freq=1, lag=0.5",
    "rfcavity, volt=0.1, freq:=10*clight*beam->beta/61e6, lag=0.5",
    "crabcavity, volt=0.5, freq=44",
    "rfmultipole, freq=44, knl={0, 0.02}, pnl={0, 0.1}",
    "srotation, angle=0.02",
    "xrotation, angle=1e-4",
    "yrotation, angle=1e-4",
    "translation, dx=1e-4, dy=2e-4",
    "nllens, knll=1e-6, cnll=0.01",
    "matrix, rm21=0.02, rm43=-0.03",
    "matrix, l=1, rm12=1, rm34=1, rm56=0.2, kick2=1e-4",
    "wire, current={500}, l_phy={1}, l_int={2}, xma={0.1}, yma={0.05}; option, bborbit",
]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def by_madx(text):
    with open("ring.madx", "w") as file:
        file.write(text)
    with fresh_madx() as mad:
        mad.call("ring.madx")
        mad.use("ring")
        turn = mad.twiss(rmatrix=True)
        turn = [[turn[f"re{i}{j}"][-1] for j in range(1, 7)] for i in range(1, 7)]
        for element in mad.sequence.ring.expanded_elements:
            if element.base_type.name == "rfcavity":  # it would blur the transverse figures
                element.volt = 0
        twiss, beam = mad.twiss(), mad.sequence.ring.beam
        found = dict(twiss.summary) | {key: beam[key] for key in ("mass", "charge", "pc", "beta")}
        found["orbit"] = [twiss[key][0] for key in ("x", "px", "y", "py")]
        found["s"] = {name.split(":")[0]: s for name, s in zip(twiss.name, twiss.s, strict=True)}
        # The smallest phase of the one-turn matrix is the synchrotron tune's.
        found["qs"] = np.abs(np.angle(np.linalg.eigvals(turn))).min() / (2 * np.pi)
    return found


def read():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return mh.files.read_lattice("ring.madx")


def ring_with(element, beam=BEAM, orbit="0"):
    return f"{beam} probe: {element};" + RING.replace("ORBIT", orbit)


def assert_same_tunes(line, expected, chrom=False):
    twiss = line.twiss4d(chrom=chrom)
    assert [twiss.qx, twiss.qy] == pytest.approx([expected["q1"], expected["q2"]], abs=1e-5)
    assert line.twiss(chrom=False).qs == pytest.approx(expected["qs"], rel=1e-3)
    return twiss


@pytest.mark.parametrize("element", ELEMENTS)
def test_each_kind_of_element(element):
    orbit = "1e-4" if element.startswith(("oct", "sext")) else "0"
    expected = by_madx(ring_with(element, orbit=orbit))
    twiss = assert_same_tunes(read(), expected, chrom=True)
    # The codes expand to different orders. Without the bends' fringes they would be 0.07 apart.
    chromaticities = [expected[key] * expected["beta"] for key in ("dq1", "dq2")]
    assert [twiss.dqx, twiss.dqy] == pytest.approx(chromaticities, abs=0.01)
    orbit = [twiss[key][0] for key in ("x", "px", "y", "py")]
    assert orbit == pytest.approx(expected["orbit"], rel=1e-3, abs=1e-8)


def test_a_wire_leaves_the_orbit_alone():
    expected = by_madx(ring_with("wire, current=500, l_phy=1, l_int=2, xma=0.02, yma=0.01"))
    assert abs(assert_same_tunes(read(), expected).x).max() < 1e-8


def test_a_thin_solenoid_has_its_tunes_and_names_what_it_lacks():
    expected = by_madx(ring_with("solenoid, ks=0.2, ksi=0.1"))
    with pytest.warns(mh.PhysicsWarning, match="chromatic effect of ksi of the solenoid probe"):
        assert_same_tunes(mh.files.read_lattice("ring.madx"), expected)


@pytest.mark.parametrize(
    "beam",
    [
        "beam, particle=Pb54, mass=193.7, charge=54, pc=1200;",
        "beam, particle=ion, mass=0.9393, charge=-1, brho=20; beam, gamma=7;",
        "beam, particle=electron, energy=1; beam, energy=2;",
        "beam, particle=proton, pc=6; beam, particle=electron, mass=1;",
        "beam, particle=antiproton, beta=0.99; beam, npart=1e10;",
        "beam, particle=ion, mass=11.17, charge=6, pc=60; beam, charge=4;",
        "beam, particle=ion, mass=11.17, charge=6, pc=60; b1: beam, particle=ion, mass=12;",
        "p=6; beam, particle=negmuon, pc:=p; p=3;",
    ],
)
def test_beams(beam):
    expected = by_madx(ring_with("marker", beam))
    line = read()
    used = line.particle_ref
    assert [used.mass0 / 1e9, used.q0, used.p0c[0] / 1e9] == pytest.approx(
        [expected[key] for key in ("mass", "charge", "pc")], rel=1e-7
    )
    assert_same_tunes(line, expected)


PARTS = f"{BEAM} f: quadrupole, l=0.4, k1=0.5; d: quadrupole, l=0.6, k1=-0.35; m: marker;"
CELL = "ring: sequence, l=10; f, at=1; d, at=6; endsequence;"


@pytest.mark.parametrize(
    "text",
    [
        "f, k1=0.55; f2: f; f, k1=0.1; ring: sequence, l=10; f2, at=1; d, at=6; endsequence;",
        CELL + "f->k1 = 0.6; d, k1 := -f->k1 * f->l / d->l; f, k1=0.55;",
        CELL + "f: quadrupole, l=0.4, k1=0.45;",
        "a=0.7; int n=2.7; f, k1=-a^2+n/2; real const b=3.5D-1; d, k1=-b; a=0;" + CELL,
        "k=0.2; f: multipole, knl={0,k}; d: multipole, knl:={0,-k}; k=0.21;" + CELL,
        "ring: sequence, l=10, refer=entry; f, at=1; d, at=4, from=f; endsequence;",
        "ring: sequence, l=10, refer=exit; f, at=1; s=5; d, at=s, from=f; endsequence;",
        "shared sub: sequence, l=4, refer=entry; d, at=1; m, at=3; endsequence;"
        "ring: sequence, l=10; f, at=1; sub, at=6; endsequence;",
        "sub: sequence, l=4, refpos=m; d, at=1; m, at=3; endsequence;"
        "ring: sequence, l=10; f, at=1; sub, at=8; endsequence;",
        "o: drift, l=1; half: line=(f, o, m, 2*o); ring: line=(-(half, o), 2*(o), d, 2*o);",
        "o: drift, l=2; half: line=(f, o); ring: line=(-half, o, o, d);",
        CELL + "seqedit, sequence=ring; flatten; install, element=m, at=3;"
        "install, element=n, class=f, at=-4, from=d; remove, element=f; endedit;",
        CELL
        + "seqedit, sequence=ring; install, element=m, at=3; flatten; cycle, start=m; endedit;",
        CELL + "f, k1=0.8+frac(-1.3); d, k1:=-frac(a); a=2.35;",
        "o: drift, l=4; ring: line:=(f, o, d, o);",
        CELL + "b: rbend, l=2, angle=0.4; f, k1=b->l/4; d, k1:=-b->l/6; b, angle=0.8;",
        CELL + "b: rbend, l=2, angle=0.4; f, k1:=b->l/4; option, -rbarc;",
        CELL + "g: quadrupole, k1=0.4; f, k1:=g->k1; g: quadrupole, k1=0.55;",
        CELL + "f, k1:=10/beam->brho; d, k1=-7/beam->brho; beam, pc=6.5;",
        CELL + "f, k1:=10/beam%ring->brho; beam, sequence=ring, particle=proton, pc=6.5;",
        CELL + "f, k1=10/beam%ring->brho;",
        "f, k1:=-0.93*g->k1; g: quadrupole, l=1, k1=-0.5, tilt:=g->k1+0.5;" + CELL,
        "ring: sequence, l=10; n: f, at=1; d, at=n->at+4; endsequence;",
        CELL + "b: sbend, l=1; x: matrix; f, k1=-b->fintx*x->rm22/1.9+x->rm21;",
        CELL + "a=2.7; int n:=a; a=3.7; const c:=a; a=3.2; f, k1:=n*c/20*amu0/(4e-7*pi);",
        CELL + "beam, npart=2e10, exn=2; f, k1=beam->npart/4e10+beam->ex/10+beam->sige;",
        CELL + "beam, sequence=ring, energy=9; resbeam, sequence=ring; f, k1=beam%ring->energy/2;"
        "beam, sequence=ring, particle=proton, pc=6;",
        CELL + "beam, sequence=ring, particle=proton, pc=5; resbeam; f, k1=beam%ring->pc/9;",
        CELL + "b0: beta0, betx=0.55; f, k1=b0->betx+b0->alfx;",
        CELL + "f, k1=round(2.5)/4+2^3^2/6400;",
        "sub: sequence, l=4, refpos=m; d, at=1; m, at=3; endsequence;"
        "ring: sequence, l=10, refer=entry; sub, at=3; f, at=1, from=sub; endsequence;",
        "sub: sequence, l=4; d, at=1; m, at=3; endsequence;"
        "ring: sequence, l=10; sub, at=2; f, at=3, from=m; endsequence;",
        "ring: sequence, l=10; m, at=0; f, at=1; m, at=2; d, at=4, from=m[2]; endsequence;",
        "sub: sequence, l=4; d, at=1; endsequence; a=1;"
        "ring: sequence, l=10; f, at:=a; sub, at=6; endsequence;"
        "seqedit, sequence=ring; flatten; remove, element=m; endedit; a=2;"
        "seqedit, sequence=sub; remove, element=d; endedit; use, sequence=ring;",
        CELL + "seqedit, sequence=ring; install, element=m, at=3; flatten; cycle, start=m;"
        "install, element=n, class=marker, at=1; endedit;",
        CELL + "title, 'a; b'; /* f, k1=0; */ // f, k1=0;\n twiss_k = 1;\n return;\n f, k1=0;",
    ],
)
def test_statements_mean_what_they_mean_to_madx(text):
    expected = by_madx(PARTS + text)
    twiss = read().twiss4d(chrom=False)
    assert [twiss.qx, twiss.qy] == pytest.approx([expected["q1"], expected["q2"]], abs=1e-8)
    ends = dict(zip(twiss.name[:-1], twiss.s[1:], strict=True))
    for name in ends.keys() & {"f", "d", "m", "n"}:
        assert ends[name] == pytest.approx(expected["s"][name])


@pytest.mark.parametrize(
    "element",
    [
        "quadrupole, l=0.1, tilt=pi/2, apertype=rectangle, aperture={0.02, 0.005}",
        "quadrupole, l=0.1, tilt=0.4, dx=0.004, apertype=ellipse, aperture={0.02, 0.01}, "
        "aper_offset={0.005, 0.002}",
        "marker, apertype=rectangle, aperture={0.02, 0}",
        "marker, apertype=rectellipse, aperture={0, 0, 0.02, 0.01}",
        "marker, apertype=racetrack, aperture={0.01, 0.005, 0.012}",
        "marker, apertype=octagon, aperture={0.025, 0.02, 0, 1.1}",
    ],
)
def test_apertures_lose_what_track_loses(element):
    x, y = np.random.default_rng(0).uniform(-0.03, 0.03, (2, 100))
    with open("ring.madx", "w") as file:
        file.write(f"{BEAM} probe: {element}; ring: sequence, l=1; probe, at=0.5; endsequence;")
    with fresh_madx() as mad:
        mad.input("call, file=ring.madx; use, sequence=ring; track, onepass, aperture, recloss;")
        mad.input("".join(f"start, x={a}, y={b};" for a, b in zip(x, y, strict=True)))
        mad.input("run, turns=1; endtrack;")
        expected = set(mad.table.trackloss.number - 1)
    line = read()
    particles = line.build_particles(x=x, y=y)
    line.track(particles)
    assert set(particles.particle_id[particles.state <= 0]) == expected


BY_FIELD = PARTS.removeprefix(BEAM) + CELL + "f, k1:=10/beam->brho;"


def test_strengths_follow_a_beam_that_comes_later_or_as_an_argument(tmp_path):
    expected = by_madx(BY_FIELD + BEAM)["q1"]
    assert read().twiss4d().qx == pytest.approx(expected, abs=1e-8)
    for beam in ("", "beam, particle=proton, pc=2;"):
        (tmp_path / "ring.madx").write_text(beam + BY_FIELD)
        line = mh.files.read_lattice("ring.madx", p0c=6e9)
        assert line.twiss4d().qx == pytest.approx(expected, abs=1e-8)


def test_a_rigidity_taken_before_any_beam_is_named(tmp_path):
    (tmp_path / "ring.madx").write_text(BY_FIELD.replace(":=", "="))
    with pytest.warns(mh.PhysicsWarning, match="beam->brho is taken before any `beam`"):
        mh.files.read_lattice("ring.madx", p0c=6e9)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        ("install, element=d, at=3; remove, element=d", "d is placed 2 times"),
        ("install, element=d, at=-2, from=#e", "MAD-X installs nothing from #s or #e"),
    ],
)
def test_edits_that_madx_does_not_make_as_written_are_refused(tmp_path, edit, message):
    (tmp_path / "ring.madx").write_text(f"{PARTS}{CELL} seqedit, sequence=ring; {edit}; endedit;")
    with pytest.raises(ValueError, match=message):
        read()


@pytest.mark.parametrize("index", [True, False])
@pytest.mark.parametrize("observe", ["", "observe, place=m;"])
def test_the_tracking_table_that_cpymad_saves(index, observe):
    expected = by_madx(
        f"{BEAM} f: multipole, knl={{0, 0.22}}; d: multipole, knl={{0, -0.2}}; m: marker;"
        + CELL.replace("d, at", "m, at=2; d, at")
    )
    with fresh_madx() as mad:
        mad.input(
            "call, file=ring.madx; use, sequence=ring; track, onepass, onetable;"
            f"start, x=1e-4, y=1e-4; start, x=2e-4, y=3e-4; {observe} run, turns=99; endtrack;"
        )
        mad.table.trackone.dframe().to_csv("track.csv", index=index)
    tunes = mh.files.read_turn_by_turn("track.csv").tunes()
    each = 4 if observe else 2
    assert [*tunes["tune"]] == pytest.approx(
        [expected["q1"]] * each + [expected["q2"]] * each, abs=1e-5
    )


def test_the_sequence_that_madx_saves():
    expected = by_madx(ring_with("rbend, l=1, angle=0.1, apertype=ellipse, aperture={0.1, 0.2}"))
    with fresh_madx() as mad:
        mad.input("call, file=ring.madx; use, sequence=ring; save, file=saved, beam;")
    assert_same_tunes(mh.files.read_lattice("saved"), expected)
