import contextlib
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mhlens.files import _tables
from mhlens.files._tables import read_table

ROWS = [[0.0, -1.5], [0.25, 2e-7], [0.5, 1234.5], [0.75, 3.0], [1.0, -0.125]]
CLEAN = "t,V\n0,-1.5\n0.25,2e-7\n0.5,1234.5\n0.75,3\n1,-0.125\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "table.csv"

    def read(content, **options):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, **options)

    return read


FORMS = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf16": CLEAN.encode("utf-16"),
    "utf16 without a mark": CLEAN.encode("utf-16-be"),
    "code page": ("Tension à 5 µs\n" + CLEAN).encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r"),
    "decimal commas": EUROPEAN,
    "decimal commas and spaces": EUROPEAN.replace(";", "  "),
    "quoted decimal commas": "".join(
        '"' + line.replace(";", '","') + '"\n' for line in EUROPEAN.split()
    ),
    "thousands": EUROPEAN.replace("1234", "1.234"),
    "a point in an exponent form": EUROPEAN.replace("2e-7", "2.0e-7"),
    "fortran": CLEAN.replace("2e-7", "2.0D-07"),
    "unicode minus": CLEAN.replace("-", "\u2212"),
    "excel hint": "sep=;\n" + EUROPEAN,
    "titles": "Scope 3\nRecord Length,5\n\n" + CLEAN,
    "units": CLEAN.replace("V\n", "V\ns,volt\n"),
    "commented header": "# " + CLEAN.replace(",", " "),
    "blank rows": CLEAN.replace("\n", "\n,\n \n"),
    "footer": CLEAN + "Total,12\nend\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_as_the_clean_file(read, form):
    table = read(FORMS[form])
    assert table.values.tolist() == ROWS
    assert table.names == ["t", "V"]


def test_settings_above_the_samples(read):
    for top in "Model,DSO\nPoints,3\n", "Model,DSO\nCH1,500\nt,V\n", "CH1,500\n":
        assert read(top + "0,0\n1,0.5\n2,0.25\n").values.tolist() == [[0, 0], [1, 0.5], [2, 0.25]]


def test_settings_beside_the_samples(read):
    left = ["Record Length,20,", "Source,CH1,", "Sample Interval,1e-9,"] + [",,"] * 17
    table = read("".join(f"{cells},{k / 8},{k % 3},\n" for k, cells in enumerate(left)))
    assert table.values[:, :2].tolist() == [[k / 8, k % 3] for k in range(20)]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no numbers"),
        ("t,V\n", "no numbers"),
        (b"PK\x03\x04abc", "workbook"),
        (CLEAN.replace("3\n", "\0\n"), "binary"),
        (CLEAN.replace("-1.5", "oops"), "line 2, column 2: 'oops'"),
        (CLEAN.replace("-0.125", "oops"), "line 6, column 2"),
        (CLEAN.replace("0.5,", "oops,"), "line 4, column 1"),
        (CLEAN.replace("0.5,", "#REF!,"), "line 4, column 1"),
        ("#DIV/0!,0\n1,0.5\n2,0.25\n", "line 1, column 1"),
        ("t,V\nabout 0,0\n1,0.5\n2,0.25\n", "line 2, column 1"),
        (CLEAN.replace("1234.5", "1234,5"), "line 4 has 3 cells"),
        (CLEAN.replace("1234.5", "1_234"), "line 4"),
        (CLEAN.replace("1234.5", "1" * 101), "line 4"),
        (CLEAN + CLEAN, "line 7"),
        ("0.0,1 mV\n0.1,2 mV\n0.2,0 mV\n", "'1 mV' is not a number"),
        ("0,(1.5)\n1,(2.5)\n2,(3.5)\n3,1\n", "line 1"),
        ("0;1,234\n1;2,500\n2;17\n", "decimals or thousands"),
        ("1,5\n3,25\n1,75\n", "one number or two"),
    ],
)
def test_faults_are_named(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_options_settle_what_is_ambiguous(read):
    assert read("0;1,234\n1;17\n", decimal=",").values[0, 1] == 1.234
    assert read("0;1,234\n1;17\n", decimal=".").values[0, 1] == 1234
    assert read("1,5\n3,25\n1,75\n", decimal=",").values.tolist() == [[1.5], [3.25], [1.75]]
    assert read("1,5\n3,25\n1,75\n", decimal=".").values.shape == (3, 2)
    assert read("0,5\n-0,25\n1,05\n").values.tolist() == [[0.5], [-0.25], [1.05]]
    cyrillic = "ток,V\n1,2.5\n".encode("cp1251")
    with pytest.warns(UnicodeWarning, match="give encoding"):
        read(cyrillic)
    assert read(cyrillic, encoding="cp1251").names == ["ток", "V"]


def test_limits(read, tmp_path):
    with pytest.raises(ValueError, match="1,010,000 lines"):
        read("1\n" * 1_010_001)
    with pytest.raises(ValueError, match="10,000,000 cells"):
        read("1," * 10_000_001)
    with (tmp_path / "big").open("wb") as file:
        file.truncate(_tables.MAX_BYTES + 1)
    with pytest.raises(ValueError, match="100 MB"):
        read_table(tmp_path / "big")
    with pytest.raises(ValueError, match="regular file"):
        read_table(tmp_path)


@settings(max_examples=300)
@given(
    rows=st.integers(2, 4).flatmap(
        lambda width: st.lists(
            st.lists(st.floats(-1e12, 1e12), min_size=width, max_size=width), min_size=3, max_size=9
        )
    ),
    dialect=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,", "|."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    end=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    title=st.sampled_from(["", "Scope, channel 2", "# µs; volts", "Date 2024-01-02"]),
)
def test_any_dialect_gives_the_numbers_written(read, rows, dialect, encoding, end, title):
    lines = [dialect[0].join(repr(value).replace(".", dialect[1]) for value in row) for row in rows]
    try:
        with warnings.catch_warnings(action="ignore", category=UnicodeWarning):
            table = read(end.join([title, *lines]).encode(encoding))
    except ValueError as error:
        assert "give decimal" in str(error)
    else:
        assert table.values.tolist() == rows


@settings(max_examples=400)
@given(st.binary(max_size=60) | st.text('0123456789.,;-e \t\n\r"#x', max_size=80))
def test_any_bytes_give_a_table_or_a_value_error(read, content):
    with contextlib.suppress(ValueError), warnings.catch_warnings(action="ignore"):
        table = read(content)
        assert table.values.shape == (len(table.lines), len(table.names))
        assert not np.isnan(table.values).all()
