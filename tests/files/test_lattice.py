import contextlib
import gzip
import json
import sys
import warnings
from argparse import Namespace
from pathlib import Path

import numpy as np
import pytest
import xtrack as xt
from hypothesis import given, settings
from hypothesis import strategies as st

import mhlens as mh
from mhlens._commands._lattice import load_line
from mhlens.files import read_lattice

pytestmark = pytest.mark.filterwarnings("error")

CELL = """
kf = 0.21;
qf: multipole, knl:={0, kf};
qd: multipole, knl={0, -0.2};
cell: sequence, l=10;
qf, at=0; qd, at=5;
endsequence;
"""
U = 931.494102e6


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(text, **options):
    Path("cell.madx").write_text(text)
    return read_lattice("cell.madx", **{"p0c": 1e9} | options)


def with_probe(element):
    return f"probe: {element};" + CELL.replace("qd, at", "probe, at=2; qd, at")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_any_encoding_and_any_name(encoding):
    Path("cell.opt").write_text("! µ = 60°" + CELL, encoding, newline="\r\n")
    read_lattice("cell.opt", p0c=1e9).to_json("cell.json")
    Path("stored").write_bytes(gzip.compress(Path("cell.json").read_text().encode(encoding)))
    line = read_lattice("stored")
    line["kf"] = 0.3
    assert line.get_length() == 10 and line["qf"].knl[1] == 0.3 and line["qd"].knl[1] == -0.2


@pytest.mark.parametrize("stored", [False, True])
@pytest.mark.parametrize(
    "p0c, particle, expected",
    [(None, None, (-1, 3e9)), (2e9, None, (-1, 2e9)), (None, "proton", (1, 3e9))],
)
def test_options_change_only_what_they_name(p0c, particle, expected, stored, capsys):
    read(CELL + "beam, particle=electron, pc=3;", p0c=None).to_json("cell.json")
    path = Path("cell.json" if stored else "cell.madx")
    used = load_line(Namespace(lattice=[path], line=None, p0c=p0c, particle=particle)).particle_ref
    assert (used.q0, used.p0c[0]) == pytest.approx(expected)
    assert used.gamma0[0] == pytest.approx(np.hypot(1, expected[1] / used.mass0))
    assert "4 elements, 10 m, from " in capsys.readouterr().out


@pytest.mark.parametrize(
    "name, mass, charge",  # from the atomic masses
    [
        ("Pb54+", 207.97665 - 54 * 5.486e-4, 54),
        ("208Pb54+", 207.97665 - 54 * 5.486e-4, 54),
        ("Pb208", 207.97665 - 82 * 5.486e-4, 82),
        ("Xe-129 39+", 128.90478 - 39 * 5.486e-4, 39),
        ("H-", 1.007825 + 5.486e-4, -1),
        ("He+", 4.002603 - 5.486e-4, 1),
        ("antiproton", 1.007276, -1),
        ("e-", 5.4858e-4, -1),
        (xt.Particles(mass0=3 * U, q0=2), 3, 2),
    ],
)
def test_particles(name, mass, charge):
    used = read(CELL, particle=name).particle_ref
    assert (used.mass0 / U, used.q0) == pytest.approx((mass, charge), rel=1e-5)


@pytest.mark.parametrize("name", ["Pb90+", "Xe39+", "unobtainium", "Pb0+", "neutron"])
def test_impossible_or_ambiguous_particles(name):
    with pytest.raises(ValueError, match="particle"):
        read(CELL, particle=name)


def test_the_beam_of_a_sequence_comes_before_the_general_one():
    beams = "beam, sequence=cell, particle=electron, pc=3; beam, particle=proton, pc=5;"
    assert read(CELL + beams, p0c=None).particle_ref.p0c[0] == pytest.approx(3e9)


def test_calls_are_followed_and_nothing_is_run_or_written(tmp_path):
    Path("optics/parts").mkdir(parents=True)
    Path("optics/parts/cell.seq").write_text(CELL + "call file=Strengths.str; return; kf=9;")
    Path("optics/parts/Strengths.str").write_text("kf = 0.25;")
    Path("optics/job").write_text("""
        title "a; ring";; option, -echo; system, "touch ran"; assign, echo="log";
        call, file = 'parts/cell.seq'; other: line=(qf); use, sequence=cell;
        twiss, file="optics.tfs"; q = table(summ, q1); save, sequence=cell, file="saved";
        removefile, file="optics/job"; stop; kf = 7;""")
    before = sorted(tmp_path.rglob("*"))
    assert read_lattice("optics/job", p0c=1e9)["qf"].knl[1] == 0.25
    assert sorted(tmp_path.rglob("*")) == before


def test_a_call_takes_the_working_folders_file_as_madx_does_and_says_so():
    Path("optics").mkdir()
    Path("optics/job").write_text(CELL + "call, file=k.str;")
    Path("optics/k.str").write_text("kf = 0.25;")
    Path("k.str").write_text("kf = 0.3;")
    with pytest.warns(mh.PhysicsWarning, match="line 8: took .* and not .*optics.k.str"):
        assert read_lattice("optics/job", p0c=1e9)["qf"].knl[1] == 0.3


def test_reading_prints_nothing_and_leaves_stdout_alone(capsys, monkeypatch):
    stored = read(with_probe("sextupole, l=0.1, k2=1") + "kf=-1;").to_dict()  # it is unstable
    stored["xtrack_version"] = "99.0.0"
    xt.json.dump(stored, "cell.json")
    seen, build = [], xt.Line.from_dict
    monkeypatch.setattr(
        xt.Line, "from_dict", lambda *a, **k: seen.append(sys.stdout) or build(*a, **k)
    )
    with pytest.warns(mh.PhysicsWarning, match="saved by xtrack 99"):
        read_lattice("cell.json")
    assert seen == [sys.stdout] and capsys.readouterr().out == ""


@pytest.mark.parametrize(
    "expression",
    [
        "open('ran', 'w')",
        "__import__('pathlib').Path('ran').touch()",
        "vars._owner.clear()",
        "f.sin.__class__",
        "[vars for _ in 'a']",
        "9**9**9",
    ],
)
def test_an_expression_in_json_is_only_arithmetic(expression):
    read(CELL.replace("{0, kf}", "{0, abs(-sin(kf))^2 / 3}")).to_json("cell.json")
    assert read_lattice("cell.json")["qf"].knl[1] == pytest.approx(np.sin(0.21) ** 2 / 3)
    stored = json.loads(Path("cell.json").read_text())
    stored["_var_manager"][0][1] = expression
    Path("cell.json").write_text(json.dumps(stored))
    with pytest.raises(ValueError, match="more than arithmetic"):
        read_lattice("cell.json")
    assert not Path("ran").exists()


def test_mended_fields_follow_their_variables():
    line = read("t=1e-6;" + with_probe("nllens, knll:=t, cnll=0.01, aperture=0.02"))
    line["t"] = 2e-6
    assert isinstance(line.get("probe"), xt.NonLinearLens) and line["probe"].knll == 2e-6
    assert line.element_names[2:4] == ["probe_aper", "probe"]


@pytest.mark.parametrize(
    "shape, inside, outside",
    [
        ("aperture=0.02", (0.014, 0.014), (0.015, 0.015)),
        ("apertype=rectangle, aperture={0.02, 0.01}, aper_offset={0.01}", (0.029, 0), (-0.011, 0)),
        ("apertype=rectcircle, aperture={0.02, 0.01, 0.021}", (0.019, 0), (0.019, 0.0099)),
        ("apertype=ellipse, aperture={0, 0}", (0.5, 0.5), None),
    ],
)
def test_apertures_outlive_a_change_of_their_element(shape, inside, outside):
    line = read(f"m: marker, {shape}; m, slot_id=1; ring: line=(m);")
    x, y = np.transpose([inside, outside or inside])
    particles = line.build_particles(x=x, y=y)
    line.track(particles)
    assert particles.x[particles.state > 0] == pytest.approx([inside[0]] * (1 if outside else 2))


@pytest.mark.parametrize(
    "text, message",
    [
        (
            with_probe("sbend, l=1, angle=0.1, h1=0.2, k1s=0.1"),
            r"h1 of the sbend probe \(cell.madx, line 1\); k1s",
        ),
        (with_probe("quadrupole, l=1, k1=0.1, ktap=0.1"), "ktap of the quadrupole"),
        (with_probe("quadrupole, l=1, knl={0, 0.1}"), "kept knl"),
        (with_probe("multipole, ksl={0.1}"), r"ksl\[0\]"),
        (with_probe("matrix, tm211=2"), "tm211"),
        (with_probe("wire, current={1, 2}"), "current of the wire"),
        (with_probe("rcollimator, xsize=0.1"), "xsize"),
        (with_probe('marker, apertype="shape.txt", aperture=1'), "aperture of the marker"),
        (CELL + "if (kf > 0) {kf = 1; kd = 2;} else {kf = 3;}", r"2 of .* else .* if .*line 8"),
        (CELL + "set_k(k): macro = {kf = k;}; exec, set_k(3);", "exec .*line 8"),
        (CELL + "match, sequence=cell; vary, name=kf; lmdif; endmatch;", "statements: match"),
        (CELL + "ealign, dx=1e-3; efcomp, dkn={1}; makethin;", "ealign .* efcomp .* makethin"),
        (CELL + "option, thin_cf=true; use, sequence=cell, range=qf/qd;", "thin_cf .* use, range"),
        (CELL + "e = 2.5;", "setting e"),
        (with_probe("marker, aperture=0.1, dphi=0.01"), "aperture's misalignment"),
        (CELL + "qx, k1=2;", "statements: qx"),
        (CELL + "shift: ealign, dx=1e-3;", "ealign .*line 8"),
        (with_probe("drift, len=1"), "len of the drift probe"),
        (with_probe("marker, aperture=0.1, aper_tilt=0.1"), "kept aper_tilt"),
        (with_probe("quadrupole, l=1, k1=late") + "late=1;", r"late \(cell.madx, line 1"),
        ("k = 2 * typo;" + with_probe("quadrupole, l=1, k1:=k"), "typo .*line 1"),
        (with_probe("sextupole, l=1, k2:=qd->k2l"), "qd->k2l .*line 1"),
        (with_probe("sextupole, l=1, k2:=qd->knl"), "qd->knl"),
        (with_probe("sextupole, l=1, k2:=absent->k2"), "absent->k2"),
        (CELL + "qd, dx=1e-3; ring: line=(qf, qd); use, ring;", "kept dx, in a line, of the multi"),
        (
            with_probe("rbend, l=1, angle=0.1")
            + "option, -rbarc; ring: sequence, l=10; cell, at=5; endsequence;",
            "line 8: this rbarc was applied to probe",
        ),
        (CELL + "x = cell->l;", "line 8: took cell->l as the length"),
        (CELL + "beam, particle=proton; beam, charge=4;", "line 8: the charge is 1 and not 4"),
        (CELL.replace("qd, at=5", "qd, at=5, tilt=1"), "redefining qd"),
        (CELL + "beam, particle=electron, radiate;", "radiate"),
        (CELL + "beam, energy=2;", "positron"),
        (with_probe("quadrupole, l=1, k1:=misspelt") + "misspelled=1;", "misspelt"),
    ],
)
def test_what_is_left_out_is_named(text, message, monkeypatch):
    monkeypatch.setenv("XSUITE_PRINT_MODE", "suppress")
    with pytest.warns(mh.PhysicsWarning, match=message):
        assert read(text)["qf"].knl[1] == 0.21


@pytest.mark.parametrize(
    "text, message",
    [
        (with_probe("solenoid, l=1, ks:=k") + "k := 0.001 / brho;", "ks of probe .* of brho"),
        ("k = 0.001 / brho;" + with_probe("solenoid, l=1, ks:=k"), "ks of probe .* of brho"),
        (CELL + "kf = table(summ, q1);", "knl of qf .* of kf"),
        (CELL.replace("kf = 0.21;", "").replace("-0.2", "0"), "nothing in cell focuses.* kf"),
        (CELL + "beam, pc=momentum;", "momentum is not defined"),
        (CELL + "beam, particle=proton, energy=0.5;", "no momentum"),
        (CELL + "beam, bv=-1;", "bv=-1"),
        (CELL + "a := b; b := a + 1;", "circular"),
        (CELL + "kf = ranf();", "knl of qf .* of kf"),
        (with_probe("quadrupole, l=1, k1"), "line 1: k1 of probe has no value"),
        (CELL.replace("qd, at=5", "qd, at=qf->at + 5"), "line 6: at of qd .* of qf->at"),
        (CELL.replace("qd, at=5", "qd"), "line 6.*qd has no position"),
        (CELL.replace("qd, at=5", "qd, at=5, from=qe"), "line 6: qd is placed from qe"),
        (CELL.replace("qd, at=5", "qd, at=5, from=qd"), "counts from itself"),
        (with_probe("drift, l=7"), "line 6: probe overlaps qf by 1.5 m"),
        (CELL + "kf := beam->freq0;", "of beam->freq0 .*line 8"),
        (CELL + "qf, lrad := 2 * qf->lrad;", "circular"),
        (CELL + "seqedit, sequence=cell; remove, element=selected; endedit;", "let MAD-X"),
        pytest.param(CELL + "a: line=(" + "qf," * 400_000 + "qd);", "line 8: .* over", id="long"),
        (with_probe("beambeam, sigx=1e-3"), "probe is a beambeam"),
        (with_probe("elseparator, l=1, ex=1"), "probe is a elseparator"),
        (with_probe("wiggler, l=1"), "unknown kind wiggler"),
        (CELL.replace("qd, at", "qe, at"), "holds qe, which is not defined"),
        (CELL.replace("endsequence;", ""), "endsequence"),
        (CELL + "kf = 0.3", "line 8.*does not end"),
        (CELL + "kf = * 2;", "line 8"),
        (CELL + "seqedit, sequence=cell; reflect; endedit;", "let MAD-X"),
        (CELL + "call, file=cell.madx;", "calls itself"),
        (CELL + "call, file=absent;", "'absent', which is no file"),
        (CELL + "other: line=(qf);", "choose --line"),
        (CELL + "a: line=(cell, b); b: line=(a); use, sequence=a;", "holds itself"),
        (CELL + "a: line=(9999*cell); b: line=(9999*a);", "limit"),
        ("kf = 1;", "no sequence"),
    ],
)
def test_refusals_name_the_cause(text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


def test_bookkeeping_and_names_like_keywords_do_no_harm():
    names = [
        "use_it",
        "if1",
        "selected",
        "remove.a",
        "return2",
        "beam1",
        "line1",
        "from_a",
        "const1",
        "sequence1",
        "call_k",
    ]
    text = "".join(f"{name} = 1; {name}_m: marker, calib := {name} / imax;" for name in names)
    text += "exit: marker, comments='a, b'; start: marker, type=some-kind;"
    text += CELL.replace("qd, at=5;", "start, at=1; exit, at=2, slot_id=7; qd, at=5;")
    line = read(text.replace("endsequence", "use_it_m, at=6; endsequence"))
    assert {"start", "exit", "qd", "use_it_m"} < set(line.element_names)


def test_calls_that_multiply_are_cut_short():
    for level in range(30):
        Path(f"f{level}").write_text(f"call, file=f{level + 1};" * 2)
    Path("f30").write_text("")
    with pytest.raises(ValueError, match="limit"):
        read_lattice("f0")


@settings(max_examples=80)
@given(
    at=st.integers(0, 200),
    cut=st.sampled_from([0, 1, 4]),
    patch=st.text("019.,;:=-e*/^(){}!\"'\n a", max_size=3),
)
def test_damaged_files_give_a_line_or_a_value_error(at, cut, patch):
    text = "beam, particle=proton, pc=2;" + with_probe("sbend, l=1, angle:=kf/2")
    with contextlib.suppress(ValueError), warnings.catch_warnings(action="ignore"):
        line = read(text[:at] + patch + text[at + cut :])
        assert np.isfinite(line.get_length())


def test_real_rings(shared):
    folder = shared / "lattices"
    iota = read_lattice(folder / "iota/t1_iota_8_4.madx")
    twiss = iota.twiss4d()
    assert (twiss.dqx, twiss.dqy) == pytest.approx((4.0725, 0.4872), abs=0.03)  # MAD-X's
    twiss = iota.twiss(chrom=False)
    assert (twiss.qx, twiss.qy, twiss.qs) == pytest.approx((5.3, 5.3, 0.00037), abs=1e-5)
    sps = [folder / "sps_thick" / name for name in ("sps.seq", "lhc_q20.str")]
    with pytest.warns(mh.PhysicsWarning, match="kqe11402"):  # spare quadrupoles
        twiss = read_lattice(sps, p0c=26e9).twiss4d(chrom=False)
    assert (twiss.qx, twiss.qy) == pytest.approx((20.13, 20.18), abs=1e-6)
    assert read_lattice(folder / "psb_injection/line_and_particle.json")["br.c02"].voltage == 8e3
