from argparse import Namespace
from pathlib import Path

import numpy as np
import pytest

import mhlens as mh
from mhlens._commands import bucket

pytestmark = pytest.mark.filterwarnings("error")

N = np.arange(100)
SINE = np.sin(2 * np.pi * N / 100)
TIME = -2.5e-7 + 1e-8 * N


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(header, row):
    lines = [row.format(n=n, t=TIME[n], v=SINE[n], other=np.tanh(9 * SINE[n])) for n in N]
    Path("trace").write_text("\n".join([header, *lines]))
    return "trace"


def assert_is_the_sine(force):
    assert force.period == pytest.approx(1e-6)
    np.testing.assert_allclose(force(TIME), SINE, atol=1e-6)


@pytest.mark.parametrize(
    "header, row, columns",
    [
        ("X,CH1,Start,Increment,\nSequence,Volt,-2.5e-7,1e-8", "{n},{v},", None),
        ("X,CH1,Start,Increment,\nSequence,Volt,-2.5e-7,1e-8", "{n},{v},", ["X", "CH1"]),
        ("CH1,Start,Increment,\nVolt,-2.5e-7,1e-8", "{v},", None),
        ("CH1,Start,Increment\nVolt,-2.5e-7,1e-8", "{v}", ["CH1"]),
        (
            "X,CH1,CH2,Start,Increment,\nSequence,VOLT,VOLT,-2.5e-7,1e-8",
            "{n},{other},{v},",
            ["CH2"],
        ),
        ("CH1,CH2,Start,Increment,\nVolt,Volt,-2.5e-7,1e-8", "{other},{v},", ["CH2"]),
        ("CH1(V),t0 = -2.5e-07s, tInc = 1e-08,", "{v},,", None),
        ("Type:,raw\nPoints:,100\nXInc:,1E-08\nXOrg:,-2.5E-07\nData:", "{v}", None),
        ("Start = -250 ns\nSample rate = 100 MSa/s\nindex;CH1", "{n};{v}", None),
        ("Model,MSO\nSample Interval,1e-08\nRecord Length,100\n\nTIME,CH1", "{t},{v}", None),
        (
            "LECROY,1,Waveform\nSegments,1,SegmentSize,100\n#1,1-Jan-2024,0\nTime,Ampl",
            "{t},{v}",
            None,
        ),
        ("sample,time,ch1", "{n},{t},{v}", None),
        ("x-axis,2,3\nsecond,Volt,Volt", "{t},{v},{other}", ["x-axis", "2"]),
        ("x-axis,2,3\nsecond,Volt,Volt", "{t},{v},{other}", ["0", "1"]),
        ("* T V\n$ %le %le", "{t} {v}", None),
        (
            "SDDS1\n&column name=t, type=double &end\n&column name=V, type=double &end\n"
            "&data mode=ascii &end\n100",
            "{t} {v}",
            ["t", "V"],
        ),
    ],
)
def test_layouts(header, row, columns):
    assert_is_the_sine(mh.read_waveform(write(header, row), columns=columns))


def test_a_name_wins_over_a_place_on_the_command_line(capsys):
    path = write("x-axis,2,3\nsecond,Volt,Volt", "{t},{v},{other}")
    unset = dict.fromkeys(["period", "truncate", "encoding", "separator", "decimal"])
    assert_is_the_sine(bucket._trace(Namespace(waveform=path, columns=["x-axis", "2"], **unset)))
    assert "'2' against 'x-axis'; 100 samples in a period of 1e-06" in capsys.readouterr().out
    with pytest.warns(mh.PhysicsWarning, match="give '2'"):
        mh.read_waveform(path, columns=(0, 2))


@pytest.mark.parametrize("period", [100, 1e-6])
def test_a_period_in_samples_or_in_seconds(period):
    path = write("X,CH1,Start,Increment,\nSequence,Volt,0,1e-8", "{n},{v},")
    assert mh.read_waveform(path, period=period)(period / 4) == pytest.approx(1)


def test_several_channels_need_a_choice():
    with pytest.raises(ValueError, match="2 channels .*'CH1'.*'CH2'"):
        mh.read_waveform(write("CH1,CH2,Start,Increment,\nVolt,Volt,0,1e-8", "{other},{v},"))


@pytest.mark.parametrize("periods", [2, 3, 12])
def test_several_periods_are_warned_of(periods):
    t = np.linspace(0, 1, 601)
    angle = 2 * np.pi * periods * t
    np.savetxt("trace", np.c_[t, np.sin(angle) + 1.5 * np.sin(2 * angle) + 7])
    with pytest.warns(mh.PhysicsWarning, match=f"fundamental is absent.* {periods} periods"):
        mh.read_waveform("trace")


def test_a_narrow_barrier_is_one_period():
    t = np.linspace(-0.5, 0.5, 2001)
    np.savetxt("trace", np.c_[t, np.where(abs(t) < 0.02, np.sin(50 * np.pi * t), 0)])
    assert mh.read_waveform("trace", period=1).period == 1


def test_real_layouts(shared):
    for name, columns in ("scope_increment.csv", None), ("scope_numbered.csv", ["x-axis", "2"]):
        force = mh.read_waveform(shared / "inputs" / name, columns=columns)
        assert force.period == pytest.approx(1e-6)
        np.testing.assert_allclose(force(1e-8 * N), SINE, atol=1e-6)


@pytest.mark.parametrize("timed", [True, False])
def test_labview_with_and_without_its_column_of_times(tmp_path, timed):
    header = (
        "LabVIEW Measurement\t\nWriter_Version\t2\nSeparator\tTab\n***End_of_Header***\t\n\t\n"
        "Channels\t1\t\nSamples\t100\t\nX0\t0.0E+0\t\nDelta_X\t2.5E-10\t\n"
        "***End_of_Header***\t\t\nX_Value\tVoltage\tComment\n"
    )
    times = [f"{n * 2.5e-10:E}" if timed else "" for n in range(100)]
    rows = [f"{time}\t{np.sin(np.pi * n / 50):.6f}\n" for n, time in enumerate(times)]
    (tmp_path / "trace.lvm").write_text(header + "".join(rows))
    w = mh.read_waveform(tmp_path / "trace.lvm")
    assert [w.period * 1e9, w(6.25e-9)] == pytest.approx([25, 1])
