"""Every script in examples/ runs at a small size, in this process so that they share kernels."""

import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

EXAMPLES = sorted((Path(__file__).parents[1] / "examples").glob("*.py"))


@pytest.mark.filterwarnings("ignore::mhlens.PhysicsWarning")  # token runs do not converge
@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.stem)
def test_the_example_runs_and_writes_only_to_its_folder(example, tmp_path, monkeypatch, capsys):
    out = tmp_path / "out"
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [str(example), "--quick", "--out", str(out)])
    with plt.rc_context():
        runpy.run_path(str(example), run_name="__main__")
    plt.close("all")
    assert capsys.readouterr().out or any(out.iterdir()), "the example shows nothing"
    assert set(tmp_path.iterdir()) <= {out}
