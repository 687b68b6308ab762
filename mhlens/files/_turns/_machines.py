"""Accelerators' own formats, through the ``turn_by_turn`` package, and other HDF5 files."""

import importlib
import logging
from pathlib import Path
from typing import Any

import pandas as pd

from .._text import MAX_BINARY_BYTES
from ._arrays import foreign_reader, from_arrays
from ._names import coordinate_of
from ._records import Records

MACHINES = (
    *("lhc", "sps", "psb", "ascii", "superkekb"),
    *("iota", "doros", "doros_oscillations", "doros_positions"),
)


def _extra(module: str, format: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise ImportError(f"the {format} format needs: pip install 'mhlens[tbt]'") from None


def read_machine(path: Path, format: str) -> tuple[list[Records], str]:
    """Return the records, and a remark. With several bunches, names end in the bunch's number."""
    library = _extra("turn_by_turn", format)
    logging.getLogger("turn_by_turn").addHandler(logging.NullHandler())
    remark = ""
    with foreign_reader(f"it in the {format} format"):
        if format == "iota":
            in_groups = any(name.endswith("/Horizontal") for name in _datasets(path))
            versions = library.iota.Version
            data = library.iota.read_tbt(path, versions.two if in_groups else versions.one)
        elif format.startswith("doros"):
            datatype, remark = _doros_signal(path, format)
            data = library.read_tbt(path, datatype=datatype)
        else:
            data = library.read_tbt(path, datatype=format)
        found = []
        for plane in "xy":
            frames = [bunch[plane.upper()] for bunch in data.matrices]
            if len(frames) > 1:
                bunches = zip(frames, data.bunch_ids, strict=True)
                frames = [frame.add_suffix(f"/{n}", axis=0) for frame, n in bunches]
            found.append(Records(plane, pd.concat(frames).astype(float)))
    return [group for group in found if len(group.x)], remark


def _doros_signal(path: Path, format: str) -> tuple[str, str]:
    """A DOROS file has room for two signals, and may fill either."""
    shapes = _datasets(path)
    if format != "doros":
        return format, ""
    filled = (name for name, shape in shapes.items() if shape and shape[0] > 1)
    if any(name.endswith("/horOscillationData") for name in filled):
        return "doros_oscillations", "oscillations; for positions, give --format doros_positions"
    return "doros_positions", "positions"


def _datasets(path: Path) -> dict[str, tuple[int, ...]]:
    """The shapes of an HDF5 file's numeric datasets, once they are known to fit in memory."""
    h5py = _extra("h5py", "HDF5")
    shapes, sizes = {}, []

    def note(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.dtype.kind in "iuf" and item.shape:
            shapes[name] = item.shape
            sizes.append(8 * item.size)

    with foreign_reader("it as HDF5"), h5py.File(path, "r") as file:
        file.visititems(note)
    if sum(sizes) > 4 * MAX_BINARY_BYTES:
        raise ValueError("its arrays pass the limit of 4000 MB")
    return shapes


def hdf5_format(path: Path) -> str:
    """Tell the machine by the names of the datasets."""
    names = _datasets(path)
    if any(name.endswith(("/nbOrbitSamplesRead", "/nbOscillationSamplesRead")) for name in names):
        return "doros"
    if any(name.endswith("/Horizontal") or name.startswith("N:IB") for name in names):
        return "iota"
    return "hdf5"


def read_hdf5(path: Path, records: str | None) -> list[Records]:
    """Read the datasets whose names tell a plane, such as x and px, or Bunch/mean_x."""
    shapes = _datasets(path)
    names = [name for name in shapes if len(shapes[name]) <= 2 and coordinate_of(name).plane]
    names = [name for name in names if "mean" in name.lower()] or names  # and not sigma_x
    if not names:
        raise ValueError(f"expected datasets named for x or y, but found {[*shapes]!s:.200}")
    with foreign_reader("it as HDF5"), _extra("h5py", "HDF5").File(path, "r") as file:
        arrays = {name: file[name][()].astype(float) for name in names}
    return from_arrays(arrays, records)
