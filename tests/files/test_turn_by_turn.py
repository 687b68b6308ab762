import contextlib
import gzip
import lzma
import struct
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mhlens as mh
from mhlens.files import read_turn_by_turn

pytestmark = pytest.mark.filterwarnings("error")

TUNES = {"x": 0.31, "y": 0.68}
FOLDED = {"x": 0.31, "y": 0.32}


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def observations(turns=40, places=("bpm",), particles=(1,), tunes=TUNES):
    """A row per turn, place and particle."""
    keys = [range(1, turns + 1), places, particles]
    table = pd.MultiIndex.from_product(keys, names=["turn", "name", "id"]).to_frame(index=False)
    phase = table.name.map(list(places).index) + table.id
    for plane, tune in tunes.items():
        angle = 2 * np.pi * tune * table.turn + phase
        table[plane], table[f"p{plane}"] = np.cos(angle), -np.sin(angle)
    return table


def tunes_of(content, **options):
    Path("data").write_bytes(content.encode() if isinstance(content, str) else content)
    return read_turn_by_turn("data", **options).tunes()


def assert_tunes(table, count, tunes=TUNES):
    assert table.plane.tolist() == ["x"] * count + ["y"] * count
    np.testing.assert_allclose(table.tune, table.plane.map(tunes), atol=1e-6)


def trackone(table, turns=None):
    text = '@ NAME %08s "TRACKONE"\n* NUMBER TURN X PX Y PY\n$ %le %le %le %le %le %le\n'
    heading = f"#segment 1 {(turns or table.turn.max()) + 1} 1 0"
    text += f"{heading} start\n" + "".join(f" {n} 0 1 0 1 0\n" for n in table.id.unique())
    for (_, name), rows in table.groupby(["turn", "name"], sort=False):
        text += f"{heading} {name}\n"
        text += "".join(f" {r.id} {r.turn} {r.x} {r.px} {r.y} {r.py}\n" for r in rows.itertuples())
    return text


def madng(table):
    text = '@ name %03s "SEQ"\n* name x px y py turn id status\n$ %s %le %le %le %le %le %le %s\n'
    rows = table.itertuples()
    return text + "".join(
        f'"{r.name}" {r.x} {r.px} {r.y} {r.py} {r.turn} {r.id} "a b"\n' for r in rows
    )


def sdds(pages, mode="ascii", order="<", data=""):
    """``pages`` holds pairs of a pass and a table."""
    kinds = {"f": "double", "i": "long", "O": "string"}
    types = {name: kinds[column.dtype.kind] for name, column in pages[0][1].items()}
    text = f"SDDS1\n!# {'little' if order == '<' else 'big'}-endian\n"
    text += '&description text="a, &end\\" ! b", &end\n'
    text += "&parameter name=Version, type=string, fixed_value=1 &end\n"
    text += "&parameter name=Note, type=string &end &parameter\n name=Pass, type=long &end\n"
    text += "&array name=Spare, type=double, dimensions=2 &end\n"
    text += "".join(f"&column name={name}, type={kind}, &end\n" for name, kind in types.items())
    content = f"{text}&data mode={mode}, {data} &end\n".encode()

    def pack(value):
        if isinstance(value, str):
            return pack(len(value)) + value.encode()
        return struct.pack(order + ("d" if isinstance(value, float) else "i"), value)

    for number, table in pages:
        rows = table.astype(object).to_numpy()
        if mode == "binary":
            cells = (rows.T if "column_major" in data else rows).ravel()
            content += b"".join(map(pack, [len(rows), "two words", number, 1, 2, 0.5, 0.5, *cells]))
        else:
            lines = ["! page", "two words", str(number), "1 2", "0.5 0.5"]
            lines += [] if "no_row_counts" in data else [str(len(rows))]
            between = "\n" if "lines_per_row" in data else " "
            lines += [between.join(map(str, row)) for row in rows]
            content += "\n".join([*lines, "\n" if "no_row_counts" in data else ""]).encode()
    return content


ELEGANT = {"px": "xp", "py": "yp", "id": "particleID", "name": "ElementName"}


def coordinates(table, **options):
    pages = table.rename(columns=ELEGANT).groupby("turn")
    return sdds([(turn, rows.drop(columns="turn")) for turn, rows in pages], **options)


WRITERS = {
    "trackone": trackone,
    "madng": madng,
    "csv": lambda table: table.to_csv(index=False),
    "csv by particle": lambda table: table.sort_values(["id", "name"], kind="stable").to_csv(),
    "utf-16": lambda table: madng(table).replace("\n", "\r\n").encode("utf-16"),
    "gzip": lambda table: gzip.compress(trackone(table).encode()),
    "sdds": coordinates,
    "sdds without counts": lambda table: coordinates(table, data="no_row_counts=1"),
    "sdds in several lines": lambda table: coordinates(table, data="lines_per_row=6"),
    "binary": lambda table: coordinates(table, mode="binary"),
    "big-endian": lambda table: coordinates(table, mode="binary", order=">"),
    "by column": lambda table: coordinates(table, mode="binary", data="column_major_order=1"),
    "xz": lambda table: lzma.compress(coordinates(table, mode="binary")),
}


@pytest.mark.parametrize("layout", WRITERS)
@settings(max_examples=4)
@given(
    tunes=st.fixed_dictionaries({"x": st.floats(0.1, 0.4), "y": st.floats(0.6, 0.9)}),
    places=st.lists(st.sampled_from(["bend.2", "ring$end", "end"]), min_size=1, unique=True),
    particles=st.lists(st.integers(1, 9), min_size=1, max_size=2, unique=True),
)
def test_a_known_signal_in_every_layout(layout, tunes, places, particles):
    table = tunes_of(WRITERS[layout](observations(20, places, particles, tunes)))
    assert_tunes(table, len(places) * len(particles), tunes)
    if len(particles) == 1 and len(places) > 1:
        assert set(table.name) == set(places)


@pytest.mark.parametrize("layout", ["trackone", "madng", "csv", "sdds", "binary"])
@pytest.mark.parametrize("last", [4, 30, 39])
def test_a_lost_particle_is_lost(layout, last):
    table = observations(particles=(1, 2, 3)).query(f"id != 2 or turn <= {last}")
    found = tunes_of(WRITERS[layout](table))
    assert found.status.tolist() == ["ok", "lost", "ok"] * 2 and found.tune.isna().sum() == 2
    early = read_turn_by_turn("data").tunes("x", turns=20)
    assert early.status[1] == ("lost" if last < 20 else "ok")


def test_madng_with_a_start_and_a_row_for_a_loss():
    table = observations(places=("$end",), particles=(1, 2))
    start = table[:2].assign(name="$start", turn=0)
    text = madng(pd.concat([start, table[:-1]])) + '"jaw" 1 0 1 0 40 2 "lost"\n'
    found = tunes_of(text)
    assert found.name.tolist()[:2] == ["$end/1", "$end/2"]
    assert found.status.tolist() == ["ok", "lost"] * 2


def test_a_monitor_of_xtrack_saved_as_a_table():
    table = observations(particles=(0, 1)).drop(columns="name").assign(state=1)
    table.loc[(table.id == 1) & (table.turn > 20)] = 0
    text = table.rename(columns={"turn": "at_turn", "id": "particle_id"}).to_csv(index=False)
    assert tunes_of(text).status.tolist() == ["ok", "lost"] * 2


def test_the_only_particle_is_lost():
    assert set(tunes_of(trackone(observations(30), turns=40)).status) == {"lost"}
    pages = [(n, rows[["x", "y"]]) for n, rows in observations(30).groupby("turn")]
    assert set(tunes_of(sdds([*pages, (31, pages[0][1][:0])])).status) == {"lost"}


@pytest.mark.parametrize("layout", ["trackone", "csv", "sdds"])
def test_skipped_turns_are_refused(layout):
    with pytest.raises(ValueError, match="skips turns.*one in 4"):
        tunes_of(WRITERS[layout](observations(200, particles=(1, 2)).query("turn % 4 == 0")))


@pytest.mark.parametrize("header", [False, True])
def test_a_turn_column_that_repeats_is_never_time(header):
    table = observations(places=("a", "b"))[["turn", "x"]]
    np.testing.assert_allclose(tunes_of(table.to_csv(index=False, header=header)).tune, [0.31] * 2)
    with pytest.raises(ValueError, match="turn 11 has 1 row"):
        tunes_of(table.drop(20).to_csv(index=False, header=header))


@pytest.mark.parametrize("format", ["text", "trackone", "ptc", "madng"])
def test_any_name_for_a_tracking_table(format):
    assert_tunes(tunes_of(trackone(observations(places=("RING$END", "end"))), format=format), 2)


@pytest.mark.parametrize("mode", ["ascii", "binary"])
def test_elegants_centroids_of_two_runs(mode):
    names = {"turn": "Pass", "x": "Cx", "px": "Cxp", "y": "Cy", "py": "Cyp", "id": "Particles"}
    table = observations().drop(columns="name").rename(columns=names).assign(Sx=1.5)
    found = tunes_of(sdds([(0, table), (0, table)], mode))
    assert_tunes(found, 2)
    assert "columns Cx, Cxp, Cy, Cyp" in repr(read_turn_by_turn("data"))


@pytest.mark.parametrize("onetable", [True, False])
@pytest.mark.parametrize("code", ["madx", "ptc"])
def test_what_madx_itself_writes(code, onetable):
    starts = "start, x=1e-5, y=1e-5; start, x=0.02; observe, place=bend.2;"
    options = f"dump, file=out, onetable={onetable}"
    scripts = {
        "madx": f"track, aperture, {options}; {starts} run, turns=40; endtrack;",
        "ptc": "ptc_create_universe; ptc_create_layout;"
        + starts.replace("start", "ptc_start").replace("observe", "ptc_observe")
        + f"ptc_track, icase=4, turns=40, element_by_element, {options}; ptc_end;",
    }
    with pytest.importorskip("cpymad.madx").Madx(stdout=False) as mad:
        mad.input("""beam, particle=proton, pc=2; ring: sequence, l=10;
            f: multipole, knl={0, 0.2}, at=0; bend.2: marker, aperture=0.01, at=1;
            d: multipole, knl={0, -0.21}, at=5; endsequence; use, sequence=ring;""")
        summary = dict(mad.twiss().summary)
        mad.input(scripts[code])
    table = read_turn_by_turn("outone" if onetable else "out.obs0001.p0001").tunes()
    assert table.status.tolist().count("lost") == (2 if onetable else 0)
    expected = {"x": summary["q1"], "y": summary["q2"]}
    assert_tunes(table.query("status == 'ok'"), 2 if onetable else 1, expected)


@pytest.mark.parametrize(
    "names",
    [
        ("BPM1_x", "BPM1_y"),
        ("BPM.1.H [mm]", "BPM.1.V [mm]"),
        ("SR/BPM/1/X", "SR/BPM/1/Y"),
        ("x1", "y1"),
        ("Horizontal (mm)", "Vertical (mm)"),
    ],
)
def test_names_tell_the_plane(names):
    table = observations()[["x", "y"]].set_axis(names, axis=1)
    for text in table.to_csv(index=False), table.T.to_csv(header=False):
        assert_tunes(tunes_of(text), 1, FOLDED)
        assert mh.tune_from_data(read_turn_by_turn("data"), plane="y").name.tolist() == [names[1]]


def test_each_position_finds_its_own_momentum():
    a, b = observations(), observations(tunes={"x": 0.8})
    table = pd.DataFrame({"a_x": a.x, "b_px": b.px, "b_x": b.x, "a_xp": a.px, "c_x": b.x})
    np.testing.assert_allclose(tunes_of(table.to_csv(index=False)).tune, [0.31, 0.8, 0.2])


def test_a_header_of_numbers():
    table = observations(256)[["x", "y"]].set_axis([101, 102], axis=1)
    for index in (False, True):
        found = tunes_of(table.to_csv(index=index))
        assert found.name.tolist() == ["101", "102"]
        np.testing.assert_allclose(found.tune, [0.31, 0.32], atol=1e-12)
    with pytest.warns(mh.PhysicsWarning, match="line 1 for a header"):
        assert tunes_of((table + 101).to_csv(index=False)).tune[0] == pytest.approx(0.31, abs=1e-12)


def test_an_empty_cell_is_named():
    table = observations()[["turn", "x", "y"]]
    table.loc[16, "y"] = np.nan
    with pytest.warns(mh.PhysicsWarning, match="'y' lacks a number on turn 17"):
        assert tunes_of(table.to_csv(index=False)).status.tolist() == ["ok", "not_finite"]


def test_the_booster_and_an_sps_file_with_a_long_header():
    library = pytest.importorskip("sdds")
    x, y = (observations()[plane].to_numpy() for plane in "xy")

    def write(parameters, arrays):
        kinds = {"f": "float", "i": "long", "U": "string"}
        fields = [library.classes.Parameter(name, "llong") for name in parameters]
        for name, values in arrays.items():
            fields.append(library.classes.Array(name, kinds[np.array(values).dtype.kind]))
        values = [*parameters.values(), *arrays.values()]
        library.write(library.SddsFile("SDDS1", None, fields, values), "data")
        return read_turn_by_turn("data")

    positions = {"horPositionsConcentratedAndSorted": x, "verPositionsConcentratedAndSorted": y}
    counts = {"acqStampMilli": 10**12, "nbOfCapBunches": 1, "nbOfCapTurns": 40}
    booster = write(counts, {"BunchId": [0], "bpmNames": ["BR1"]} | positions)
    assert booster.format == "psb"
    assert_tunes(booster.tunes(), 1, FOLDED)

    monitors = {f"BPH.{n}.H": x for n in range(150)} | {f"BPV.{n}.V": y for n in range(150)}
    listing = {"MonNames": [*monitors], "MonPlanes": [0] * 150 + [1] * 150}
    assert_tunes(
        write({"timestamp": 10**18, "nbOfTurns": 40}, monitors | listing).tunes(), 150, FOLDED
    )


def write_hdf5(datasets):
    pytest.importorskip("turn_by_turn")
    with pytest.importorskip("h5py").File("data", "w") as file:
        file.update(datasets)
    return read_turn_by_turn("data")


@pytest.mark.parametrize(
    "names, format",
    [
        (("N:IBA1CH", "N:IBA1CV"), "iota"),
        (("A1C/Horizontal", "A1C/Vertical"), "iota"),
        (("Bunch/mean_x", "Bunch/mean_y"), "hdf5"),
    ],
)
def test_hdf5_layouts(names, format):
    table = observations()
    data = write_hdf5({names[0]: table.x.to_numpy(), names[1]: table.y.to_numpy()})
    assert data.format == format
    assert_tunes(data.tunes(), 1, FOLDED)


def test_both_signals_of_doros():
    x, y = (observations()[plane].to_numpy() for plane in "xy")
    monitor = {"acqStamp": [1e15], "nbOrbitSamplesRead": [40], "horPositions": x, "verPositions": y}
    empty = {
        "nbOscillationSamplesRead": [0],
        "horOscillationData": [-1],
        "verOscillationData": [-1],
    }
    data = write_hdf5({f"BPM/{key}": value for key, value in (monitor | empty).items()})
    assert_tunes(data.tunes(), 1, FOLDED)
    monitor |= {"nbOscillationSamplesRead": [40], "horOscillationData": y, "verOscillationData": x}
    data = write_hdf5({f"BPM/{key}": value for key, value in monitor.items()})
    assert_tunes(data.tunes(), 1, {"x": 0.32, "y": 0.31})
    assert "--format doros_positions" in repr(data)
    assert_tunes(read_turn_by_turn("data", format="doros_positions").tunes(), 1, FOLDED)


def test_superkekb():
    pytest.importorskip("turn_by_turn")
    x, y = (",".join(map(str, observations()[plane])) for plane in "xy")
    text = f'{{"Header"->"ring",\n ("MQC1LE"->\\\n{{{{{x}}},{{{y}}},{{{x}}}}})}}'
    assert_tunes(tunes_of(text), 1, FOLDED)


def test_a_table_of_optics_is_no_record():
    with pytest.raises(ValueError, match="no column of turns"):
        tunes_of("* NAME S X Y\n$ %s %le %le %le\n" + '"q" 1 0.1 0.2\n' * 20)


SAMPLES = {name: write(observations(14, particles=(1, 2))) for name, write in WRITERS.items()}


@settings(max_examples=250)
@given(
    layout=st.sampled_from(sorted(SAMPLES)),
    at=st.integers(0, 1200),
    cut=st.sampled_from([0, 1, 4, 10**6]),
    patch=st.binary(max_size=4) | st.text('019.,=-e\n"&#! ', max_size=4).map(str.encode),
)
def test_damaged_files_give_the_tune_a_flag_or_a_value_error(layout, at, cut, patch):
    sample = SAMPLES[layout]
    sample = sample.encode() if isinstance(sample, str) else sample
    with contextlib.suppress(ValueError), warnings.catch_warnings(action="ignore"):
        table = tunes_of(sample[:at] + patch + sample[at + cut :])
        ok = table.query("status == 'ok' and plane != ''")
        miss = np.minimum(ok.tune, 1 - ok.tune) - ok.plane.map(FOLDED)
        assert (miss.abs() < 0.02).all()


@pytest.mark.parametrize("header", ["turn,x,y", "# turn,x,y"])
def test_rows_that_are_commented_out_are_not_taken_for_names(tmp_path, header):
    waves = np.cos(2 * np.pi * np.outer(np.arange(100), [0.31, 0.22]) + 1)
    rows = [f"{'#' * (n < 3)}{n},{x},{y}" for n, (x, y) in enumerate(waves)]
    (tmp_path / "bpm.csv").write_text("\n".join([header, *rows]))
    tunes = mh.files.read_turn_by_turn(tmp_path / "bpm.csv").tunes()
    assert [*tunes["name"]] == [*tunes["plane"]] == ["x", "y"]
    assert [*tunes["tune"]] == pytest.approx([0.31, 0.22], abs=1e-6)
