"""A run's snapshots as NumPy arrays, read only when they are asked for."""

import json
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from types import EllipsisType
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from parssp.errors import InputError, suggestion
from parssp.grid.geometry import Array
from parssp.io import migrate
from parssp.io.folder import snapshots
from parssp.io.hdf5 import check_format, opened, own_dataset, text
from parssp.io.stored_grid import stored_grid
from parssp.io.vtkhdf import GROUP

if TYPE_CHECKING:
    import xarray

Index = int | slice | EllipsisType


class Snapshot(Mapping[str, Array]):
    """One output time: `snapshot["rho"]` reads a variable, with axes (z, y, x).

    `time`, `step` and `case` are those of the run. The file is open only during a read.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        with opened(path) as file:
            version = check_format(file, path, "snapshot")
            self.time = float(file.attrs["time"])
            self.step = int(file.attrs["step"])
            self.case = migrate.stored_case(text(file.attrs["case"]), version)
            self.variables = tuple(text(file.attrs[migrate.names_attribute(version)]).split())
            self.grid = stored_grid(file)
            self.dtypes: dict[str, np.dtype[np.floating]] = {
                name: own_dataset(file, name).dtype for name in self.variables
            }
            self.vectors: dict[str, list[str]] = json.loads(text(file.attrs.get("vectors", "{}")))
            """The variables that are the components of each vector."""
            self.edge_datasets = migrate.edge_datasets(file, self.grid.dimensions)
            self.has_vtkhdf = f"{GROUP}/CellData" in file

    @property
    def coordinates(self) -> tuple[Array, ...]:
        """The cell centres along each axis, x first; on a curvilinear grid, those of all cells."""
        return self.grid.coordinates([range(count) for count in self.grid.cells])

    def read(self, name: str, index: Index | tuple[Index, ...] = ...) -> Array:
        """Read only a part of a variable, such as `numpy.s_[10, :, ::4]`."""
        if name not in self.variables:
            raise KeyError(f"no variable {name!r}; {suggestion(name, self.variables)}")
        # A bad index is the caller's mistake, and must not be taken for damage to the file.
        np.broadcast_to(0.0, self.grid.shape)[index]
        parts = index if isinstance(index, tuple) else (index,)
        if any(isinstance(part, slice) and (part.step or 1) < 0 for part in parts):
            raise IndexError("a slice of a snapshot cannot run backwards")
        with opened(self.path) as file:
            return np.asarray(own_dataset(file, name)[index])

    def to_yt(self, **options: Any) -> Any:
        """The snapshot as a yt data set. `options`, such as `length_unit`, go to yt's loader."""
        from parssp.io.yt_dataset import as_yt

        return as_yt(self, options)

    def __getitem__(self, name: str) -> Array:
        return self.read(name)

    def __contains__(self, name: object) -> bool:
        return name in self.variables

    def __iter__(self) -> Iterator[str]:
        return iter(self.variables)

    def __len__(self) -> int:
        return len(self.variables)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Snapshot) and self.path == other.path

    def __repr__(self) -> str:
        return f"<Snapshot of {', '.join(self)} at t = {self.time:g} in {self.path}>"


class Snapshots(Sequence[Snapshot]):
    """The snapshots of a run, oldest first. No file is opened until it is indexed."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self.paths = tuple(paths)

    @property
    def times(self) -> Array:
        return np.array([snapshot.time for snapshot in self])

    def to_xarray(self) -> "xarray.Dataset":
        """The run as one dataset with the axes (time, z, y, x). Values are read when used.

        On a curvilinear grid the axes are (time, k, j, i), and x, y and z are coordinates on them.
        """
        from parssp.io.dataset import as_dataset

        return as_dataset(list(self))

    def to_yt(self, **options: Any) -> Any:
        """The last snapshot as a yt data set; `read(folder)[n].to_yt()` gives another."""
        if not self.paths:
            raise InputError("there are no snapshots to make a data set of")
        return self[-1].to_yt(**options)

    @overload
    def __getitem__(self, index: int) -> Snapshot: ...

    @overload
    def __getitem__(self, index: slice) -> "Snapshots": ...

    def __getitem__(self, index: int | slice) -> "Snapshot | Snapshots":
        if isinstance(index, slice):
            return Snapshots(self.paths[index])
        return Snapshot(self.paths[index])

    def __len__(self) -> int:
        return len(self.paths)

    def __repr__(self) -> str:
        return f"<{len(self)} snapshots>"


def read(path: str | os.PathLike[str]) -> Snapshots:
    """The snapshots in an output folder, or the one in a file, as a lazy sequence.

    `read("output")[-1]["rho"]` is the last density. Not collective, and safe during a run.
    """
    path = Path(path).absolute()
    if not os.path.isdir(path):
        return Snapshots([Snapshot(path).path])
    if paths := snapshots(path):
        return Snapshots(paths)
    raise InputError(f"{path} holds no snapshots")
