"""Rebuild the catalogue's census: ``python -m mhlens.discovery.census FILE``."""

import argparse
import sys
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from ..maps import FORMAT, catalog
from .enumeration import primitive, search
from .proof import Form

__all__: list[str] = []

_BOUNDS = ((2, 12), (3, 8), (4, 5), (5, 3), (6, 2))  # pieces, and their greatest length


def _rebuild(path: Path, bounds: Iterable[tuple[int, int]]) -> None:
    tables, searched = [], []
    for pieces, longest in bounds:
        table = search(pieces, range(-3, 4), longest, integer_mean=True, screen=False)
        print(pieces, "pieces:", table["ground"].value_counts().to_dict(), file=sys.stderr)
        if not table.attrs["complete"]:
            raise RuntimeError(f"part of the search of {pieces} pieces failed")
        proven = table[table["verdict"] == "integrable"]
        forms = map(Form, proven["slopes"], proven["lengths"], proven["shift"])
        tables.append(proven.loc[[primitive(form) == form for form in forms]])
        searched.append(f"{pieces} pieces to length {longest}")
    found = pd.concat(tables)[["force", "name"]]
    papers = catalog.table().query("in_paper")["name"]
    in_paper = found["name"].str.partition(" ")[0].isin(papers)
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(f"# format {FORMAT}\n# slopes -3..3; {', '.join(searched)}; ")
        file.write("rebuilt by python -m mhlens.discovery.census FILE\n")
        found.assign(in_paper=in_paper).to_csv(file, index=False, lineterminator="\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path, help="the table to write; it must not exist")
    target = parser.parse_args().file
    if target.exists() or not target.parent.is_dir():
        parser.error(f"{target} exists, or its folder does not")
    _rebuild(target, _BOUNDS)
