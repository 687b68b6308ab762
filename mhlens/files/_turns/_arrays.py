"""Records from NumPy files, and from other named arrays."""

import math
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import numpy as np
import pandas as pd

from ... import _checks
from ..._checks import Array
from .._text import MAX_BINARY_BYTES
from ._names import coordinate_of, pair_up
from ._records import Records


@contextmanager
def foreign_reader(what: str) -> Iterator[None]:
    """Turn whatever another package's reader raises on a damaged file into a ValueError."""
    try:
        yield
    except Exception as error:
        raise ValueError(f"cannot read {what} ({type(error).__name__}: {error!s:.200})") from error


def _read_array(file: IO[bytes]) -> Array:
    """Read one .npy stream, after checking what its header promises."""
    npy = np.lib.format
    with foreign_reader("it as a NumPy array"):
        old = npy.read_magic(file) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
    if dtype.kind not in "iuf" or len(shape) not in (1, 2):
        raise ValueError(
            f"expected real numbers in 1 or 2 dimensions, not {dtype} of shape {shape}"
        )
    if 8 * math.prod(max(size, 1) for size in shape) > MAX_BINARY_BYTES:
        raise ValueError(f"an array of shape {shape} is past the limit of 1000 MB")
    with foreign_reader("it as a NumPy array"):
        file.seek(0)
        return npy.read_array(file, allow_pickle=False).astype(float)


def read_numpy(path: Path, records: str | None) -> list[Records]:
    """Read a .npy file, or a .npz with one array or with arrays named for their planes."""
    arrays = {}
    with path.open("rb") as file:
        if file.read(2) != b"PK":
            file.seek(0)
            arrays[""] = _read_array(file)
        else:
            with foreign_reader("it as a NumPy archive"), zipfile.ZipFile(file) as archive:
                members = {name.removesuffix(".npy"): name for name in archive.namelist()}
                known = [key for key in members if coordinate_of(key).plane]
                for key in known or (members if len(members) == 1 else ()):
                    if sum(array.nbytes for array in arrays.values()) > 4 * MAX_BINARY_BYTES:
                        raise ValueError("its arrays pass the limit of 4000 MB")
                    with archive.open(members[key]) as member:
                        arrays[key if known else ""] = _read_array(member)
            if not arrays:
                raise ValueError(f"expected one array, or x or y, but found {[*members]!s:.200}")
    return from_arrays(arrays, records)


def from_arrays(arrays: dict[str, Array], records: str | None) -> list[Records]:
    """Pair named arrays of shape (orbits, turns) or (turns,) by plane."""
    names, tables = [*arrays], []
    for name, array in arrays.items():
        if records is None and array.ndim == 2 and len(array) > array.shape[1]:
            _checks.warn(f"read {array.shape} as (orbits, turns); if not, give --records columns")
        table = pd.DataFrame(np.atleast_2d(array.T if records == "columns" else array))
        if coordinate_of(name).stem:  # more than the plane
            table.index = [name] if len(table) == 1 else [f"{name}/{n}" for n in table.index]
        tables.append(table)
    pairs = pair_up(names)
    return [Records(plane, tables[x], None if px is None else tables[px]) for plane, x, px in pairs]
