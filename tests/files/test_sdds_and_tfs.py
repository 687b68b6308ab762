"""The rarer forms of the two table formats."""

import tracemalloc

import numpy as np
import pytest

import mhlens as mh
from mhlens import _checks
from mhlens.files import _sdds, _tfs


def sdds(pages, name="", x="", data=""):
    return (
        f"SDDS1\n&column name=n, type=string, {name} &end\n&column name=x, type=double, {x} &end\n"
        f"&data mode=ascii, {data} &end\n{pages}"
    ).encode()


@pytest.mark.parametrize(
    "content, names",
    [
        (sdds("a 1.5\nb 2\n", 'description="one\n! two &end\nthree"', "", "no_row_counts=1"), "ab"),
        (sdds("2\na b 1.5\nc     2\n", "field_length=-4", "field_length=3"), ["a b", "c"]),
        (sdds("2\na 1.5\nbc2\n", "field_length=2"), ["a ", "bc"]),
        (sdds('2\na\\040b 1.5\n"c\\041 \\"" 2\n'), ["a b", 'c! "']),
        (sdds('2\na\\!b 1.5 ! c\n"!" 2!\n'), ["a!b", "!"]),
        (sdds('2\na 1.5 7 8\n"b" 2 9\n'), "ab"),
        (sdds("! c\ntitle\n\n2\na 1.5\nb 2\n", data="additional_header_lines=2"), "ab"),
        (sdds("2\na 1.5 b\n2\n", data="lines_per_row=0"), "ab"),
        (sdds("1\nNA 0.15D1\n\n0\n1\nb 2").replace(b"\n", b"\r\n"), ["NA", "b"]),
        (sdds("2\na 1.5\nb 2\n").replace(b"\n", b"\r"), "ab"),
        (sdds("2\na 1.5\nb 2\n").decode().encode("utf-16"), "ab"),
    ],
)
def test_forms_of_sdds(content, names):
    table = _sdds.read_sdds(content)
    assert [*table.n] == [*names] and [*table.x] == [1.5, 2]


@pytest.mark.parametrize(
    "content, message",
    [
        (sdds("2\na\nb 2\n"), "line 6 does not fill a row"),
        (sdds("2\na 1\nb two\n"), "line 7: 'two' is not a number"),
        (sdds("3\na 1\nb 2\n"), "cut short, at 2 of 3 rows"),
        (sdds("a 1\nb 2\n"), "line 5: 'a' is not a count"),
        (sdds("", 'units="m'), "line 2: .* string that does not end"),
        (sdds("").replace(b"&end", b"", 1), "line 3: .* no &end before this &column"),
        (sdds("").replace(b"&column", b"&colum", 1), "line 2: .* unknown command"),
    ],
)
def test_damaged_sdds_names_the_line(content, message):
    with pytest.raises(ValueError, match=message):
        _sdds.read_sdds(content)


@pytest.mark.parametrize("kind", ["%f", "%lf", "%12.6e", "%hd"])
@pytest.mark.parametrize("cell, name", [("NA", "NA"), ('"nan"', "nan"), ("'a \"b'", 'a "b')])
def test_forms_of_tfs(kind, cell, name, tmp_path):
    rows = "".join(f"{turn} {cell} {np.cos(turn)} nil\n" for turn in range(20))
    (tmp_path / "data").write_text(f"* TURN NAME X S\n$ {kind} %s %le %le\n{rows}")
    data = mh.files.read_turn_by_turn(tmp_path / "data")
    assert data.format == "tfs" and f": {name}" in repr(data)
    table = _tfs.read_tfs((tmp_path / "data").read_text())
    assert table.S.isna().all() and [*table.X] == pytest.approx(np.cos(range(20)))


ROWS = "".join(f"bpm {k}.125\n" for k in range(10_000))
LONG = {
    _sdds: lambda: _sdds.read_sdds(sdds(f"10000\n{ROWS}")).x,
    _tfs: lambda: _tfs.read_tfs(f"* N X\n$ %s %le\n{ROWS}").X,
}


@pytest.mark.parametrize("reader", LONG)
def test_long_tables_are_read_in_blocks(reader, monkeypatch):
    monkeypatch.setattr(reader, "ROWS_AT_ONCE", 1000)
    LONG[reader]()  # pandas imports some of itself at its first use
    tracemalloc.start()
    values = LONG[reader]()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (values == np.arange(10_000) + 0.125).all() and peak < 200 * len(values)


def test_a_table_too_large_for_the_machine_is_refused_at_once(monkeypatch):
    monkeypatch.setattr(_checks, "_memory_limit", lambda: 3e8)
    rows = "a 1\n" * 1_000_000
    with pytest.raises(ValueError, match="rows would need about 0.4 GB"):
        _sdds.read_sdds(sdds(rows, data="no_row_counts=1"))
    with pytest.raises(ValueError, match="rows would need about 0.4 GB"):
        _tfs.read_tfs(f"* N X\n$ %s %le\n{rows}")
