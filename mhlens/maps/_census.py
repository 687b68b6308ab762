"""The table of every map that the shipped census proved integrable."""

from importlib.resources import files

import pandas as pd

from .. import _checks
from ..forces import parse_force

FORMAT = 1


def census() -> pd.DataFrame:
    """The quasiperiodic forces that a census of 2 to 6 pieces proved integrable, one per class.

    Returns:
        A row per class: force (its notation, for `parse_force`), pieces, slopes, lengths, shift,
        name (in the catalogue), and in_paper, which says whether the paper lists it.
        ``attrs["searched"]`` says what was searched, and how to rebuild the table.
    """
    with files(__package__).joinpath("census.csv").open(encoding="utf-8") as file:
        version = file.readline().removeprefix("# format ")
        _checks.format_version("census", int(version), FORMAT)
        searched = file.readline().strip("# \n")
        table = pd.read_csv(file, keep_default_na=False)
    forces = [parse_force(text) for text in table["force"]]
    table.insert(1, "pieces", [len(force.slopes) for force in forces])
    table.insert(2, "slopes", [tuple(map(int, force.slopes)) for force in forces])
    table.insert(3, "lengths", [tuple(map(int, force.lengths)) for force in forces])
    table.insert(4, "shift", [int(force.shift) for force in forces])
    table.attrs["searched"] = searched
    return table
