"""Opening an HDF5 file that may be damaged or foreign, and reading its datasets."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import product
from pathlib import Path

import h5py
import numpy as np

from parssp.errors import InputError
from parssp.grid.geometry import AXES, Array, Index

FORMAT_VERSION = 6
"""The format of the files that are written. `parssp.io.migrate` brings earlier ones up to it."""
VARIABLE_NAMES = "variable_names"
"""The attribute of a snapshot that lists its variables."""
BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable"
"""How NetCDF begins the name of a dimension scale that has no coordinates."""
NODES = "nodes"
"""The dataset of a checkpoint that holds the nodes from `grid.file`."""

# HDF5 reads this much around each piece that is asked for. With its default of 64 KiB, a slice
# across the rows of a large array would read the whole array.
_SIEVE_BYTES = 4096


class DamagedFile(InputError):
    """A file that is cut short, corrupt, or not what its name says."""

    @classmethod
    def because(cls, path: Path, cause: object) -> "DamagedFile":
        return cls(f"{path} is damaged: {cause}")


def read_points(
    path: Path, name: str, indices: Sequence[Index], lead: tuple[int, ...] = ()
) -> Array:
    """A dataset at every combination of indices along each axis, x first, after those in `lead`."""
    known = [np.unique(index) for index in indices[::-1]]
    values = np.empty([len(index) for index in known])
    with opened(path) as file:
        dataset = own_dataset(file, name)
        for pieces in product(*map(_pieces, known)):
            here, there = zip(*pieces, strict=True)
            values[here] = dataset[*lead, *there]
    found = [np.searchsorted(*pair) for pair in zip(known, indices[::-1], strict=True)]
    return np.asarray(values[np.ix_(*found)])


def _pieces(indices: Index) -> list[tuple[slice, slice]]:
    """Ascending indices as evenly spaced runs: where each is among them, and in the dataset."""
    pieces, first, gaps = [], 0, np.diff(indices)
    while first < len(indices):
        step = int(gaps[first]) if first < len(gaps) else 1
        count = 1 + int(np.argmin(np.append(gaps[first:] == step, False)))
        start = int(indices[first])
        pieces.append(
            (slice(first, first + count), slice(start, start + (count - 1) * step + 1, step))
        )
        first += count
    return pieces


def edges_name(axis: str) -> str:
    """The dataset of the cells' edges in a snapshot. No variable can have its group's name."""
    return f"cell-edges/{axis}-edges"


def bare_dimension(group: h5py.Group, name: str, count: int) -> h5py.Dataset:
    """A new dimension scale that readers of NetCDF take for a dimension without coordinates."""
    scale = group.create_dataset(name, (count,), "<f4", track_times=False)
    scale.make_scale(f"{BARE_DIMENSION}.{count:10d}")
    return scale


def text(value: str | bytes) -> str:
    """A string attribute, which h5py gives as bytes if it has a fixed length."""
    return value.decode() if isinstance(value, bytes) else str(value)


def is_netcdf(file: h5py.File) -> bool:
    """Whether a NetCDF library wrote it, as when xarray saves a snapshot again."""
    return "_NCProperties" in file.attrs


def check_format(file: h5py.File, path: Path, kind: str) -> int:
    """The format version of a `kind` ("snapshot" or "checkpoint"). Other files are refused."""
    found = text(file.attrs.get("format", ""))
    if found != f"parssp {kind}":
        other = f"a {found}, " if found in ("parssp snapshot", "parssp checkpoint") else ""
        raise DamagedFile(f"{path} is {other}not a parssp {kind}")
    if is_netcdf(file):
        raise InputError(
            f"{path} was saved again as NetCDF, and is no longer a parssp {kind}; open it with "
            "xarray, or start a run from it with initial.file"
        )
    version = int(file.attrs["format_version"])
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this parssp reads up to version "
            f"{FORMAT_VERSION}: upgrade parssp"
        )
    return version


@contextmanager
def opened(path: Path) -> Iterator[h5py.File]:
    """Open for reading, without a lock. What goes wrong in the block becomes `DamagedFile`."""
    check_readable(path)
    try:
        with _open(path) as file:
            yield file
    except (OSError, KeyError, ValueError, TypeError, AttributeError, RuntimeError) as error:
        cause = str(error.args[-1] if error.args else error)
        raise DamagedFile.because(path, " ".join(cause.split())) from None


def check_readable(path: Path) -> None:
    """Refuse a path that is not a readable, ordinary file."""
    try:
        # Opening a named pipe would otherwise wait for ever.
        os.close(os.open(path, os.O_RDONLY | os.O_NONBLOCK))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if not path.is_file():
        raise InputError(f"cannot read {path}: it is not a file")


def _open(path: Path) -> h5py.File:
    access = h5py.h5p.create(h5py.h5p.FILE_ACCESS)
    access.set_sieve_buf_size(_SIEVE_BYTES)
    access.set_file_locking(False, False)
    try:
        return h5py.File(h5py.h5f.open(os.fsencode(path), h5py.h5f.ACC_RDONLY, access))
    except OSError as error:
        if "locking" not in str(error):
            raise
    # This process has the file open already, and HDF5 insists on the same settings.
    return h5py.File(path, "r")


def own_dataset(file: h5py.File, name: str) -> h5py.Dataset:
    """A root dataset, or one of edges, whose values are in this very file. Call it in `opened`."""
    dataset = file
    for step in name.split("/") if name in map(edges_name, AXES) else [name]:
        if "/" in step or not isinstance(dataset, h5py.Group) or step not in list(dataset):
            raise ValueError(f"it has no dataset {name!r}")
        if dataset.id.links.get_info(step.encode()).type != h5py.h5l.TYPE_HARD:
            raise ValueError(f"{name!r} is a link, and links are not followed")
        dataset = dataset[step]
    if not isinstance(dataset, h5py.Dataset):
        raise ValueError(f"{name!r} is not a dataset")
    if dataset.is_virtual or dataset.external:
        raise ValueError(f"{name!r} keeps its values in other files, which are not read")
    return dataset
