"""The manual's snippets give what they quote, and those of an earlier release still run."""

import re
import shlex
import shutil
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
import snippets

from mhlens import cli

ROOT = Path(__file__).parents[1]
FIGURE = re.compile(r"\]\(img/(.*?)\)")
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
WITH_CODE = [page for page in PAGES if snippets.source_of(page)]
RELEASED = sorted((ROOT / "tests" / "fixtures" / "manual-0.2.0").glob("*.txt"))
COSTLY = {"tutorial-design", "tutorial-rf"}
SHELL = re.compile(r"^```sh\n(.*?)^```", re.MULTILINE | re.DOTALL)


@pytest.fixture
def script(tmp_path, monkeypatch):
    """Where a user's script would lie: in the working folder, beside fodo.madx."""
    shutil.copy(ROOT / "examples" / "fodo.madx", tmp_path)
    monkeypatch.chdir(tmp_path)
    yield tmp_path / "script.py"
    plt.close("all")


@pytest.mark.parametrize("page", WITH_CODE, ids=lambda page: page.name)
def test_snippets_give_what_they_quote(page, script):
    source = snippets.source_of(page)
    assert not (faults := list(snippets.faults(source, script))), "\n".join(faults)
    if page.name.startswith(("README", "tutorial")):
        assert snippets.WARNS not in source, "a first example must give no warning"
    if page.name.startswith("tutorial"):
        (figure,) = FIGURE.findall(page.read_text("utf-8"))
        assert script.with_name(figure).exists(), "the tutorial does not draw its figure"


def test_the_commands_shown_have_the_options_shown():
    blocks = [block for page in PAGES for block in SHELL.findall(page.read_text("utf-8"))]
    lines = "".join(blocks).replace("\\\n", " ").splitlines()
    commands = [shlex.split(line, comments=True) for line in lines if line.startswith("mhlens ")]
    parser = cli._parser()
    assert commands and all(parser.parse_args(words[1:]).run for words in commands)


@pytest.mark.parametrize(
    "program",
    [
        pytest.param(path, id=path.stem, marks=[pytest.mark.slow] if path.stem in COSTLY else [])
        for path in RELEASED
    ],
)
def test_released_snippets_still_run(program, script):
    output, _ = snippets.run(program.read_text("utf-8"), script)
    written = {path.name for path in script.parent.iterdir()} - {script.name, "fodo.madx"}
    assert output or written, "the program shows nothing"


@pytest.mark.parametrize(
    ("source", "count"),
    [
        ("print(0.2549, 1.24e10, 'ok')  # 0.25 1.2e10 ok", 0),
        ("for k in 1, 2:\n    print(k)  # 1, then 2", 0),
        ("import warnings\nwarnings.warn('too wide')  # warns: wide", 0),
        ("print(0.2551)  # 0.25", 1),
        ("print(-0.25)  # 0.25", 1),
        ("print(float('nan'))  # 0.25", 1),
        ("print('not_integrable')  # integrable", 1),
        ("print(False, True)  # True False", 1),
        ("import warnings\nwarnings.warn('too wide')", 1),
        ("x = 1  # warns: wide", 1),
    ],
)
def test_a_false_comment_is_noticed(source, count, script):
    assert len(list(snippets.faults(source + "\n", script))) == count
