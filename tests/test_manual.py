"""Run each page's python blocks in order, beside fodo.madx. Blocks marked py are not run."""

import re
import shutil
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import mhlens as mh

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
FIGURE = re.compile(r"\]\(img/(.*?)\)")
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SNIPPETS = {page.name: BLOCK.findall(page.read_text("utf-8")) for page in PAGES}


@pytest.mark.parametrize("page", [name for name, blocks in SNIPPETS.items() if blocks])
def test_snippets_run(page, tmp_path, monkeypatch, capsys):
    script = tmp_path / "snippets.py"
    script.write_text("\n".join(SNIPPETS[page]), "utf-8")
    shutil.copy(ROOT / "examples" / "fodo.madx", tmp_path)
    given = set(tmp_path.iterdir())
    monkeypatch.chdir(tmp_path)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mh.PhysicsWarning)
        exec(compile(script.read_text("utf-8"), script, "exec"), {"__name__": "__main__"})
    plt.close("all")
    assert capsys.readouterr().out or set(tmp_path.iterdir()) - given, "the page shows nothing"
    if page.startswith("tutorial"):
        (figure,) = FIGURE.findall((ROOT / "docs" / page).read_text("utf-8"))
        assert (tmp_path / figure).exists(), "the tutorial does not draw the figure that it shows"
