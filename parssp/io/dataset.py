"""A series of snapshots as one lazy xarray dataset."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray
from xarray.backends import BackendArray
from xarray.core import indexing

from parssp.errors import InputError
from parssp.grid.geometry import AXES, Mesh
from parssp.io.stored_grid import index_names

if TYPE_CHECKING:
    from parssp.io.reader import Snapshot


def as_dataset(snapshots: Sequence["Snapshot"]) -> xarray.Dataset:
    """The snapshots as a dataset over (time, z, y, x). A variable is NaN at times that lack it."""
    if not snapshots:
        raise InputError("there are no snapshots to make a dataset of")
    last = snapshots[-1]
    for index, snapshot in reversed(list(enumerate(snapshots))):
        if snapshot.grid != last.grid:
            raise InputError(
                f"{snapshot.path} has another grid than {last.path.name}; choose snapshots of one "
                f"grid, as in read(folder)[{index + 1}:].to_xarray()"
            )
    names = dict.fromkeys(name for snapshot in reversed(snapshots) for name in snapshot)
    time, space = "t" if "time" in names else "time", AXES[: last.grid.dimensions]
    coordinates: dict[str, Any] = {}
    if last.grid.curvilinear:
        indices = index_names(last.grid, names)
        for axis, name in enumerate(space):
            lazy = indexing.LazilyIndexedArray(_Centres(last.grid, axis))
            coordinates[name] = indices, lazy
    else:
        indices = list(space[::-1])
        coordinates |= zip(space, last.coordinates, strict=True)
    coordinates[time] = [snapshot.time for snapshot in snapshots]
    if "step" not in names:
        coordinates["step"] = (time, [snapshot.step for snapshot in snapshots])
    variables = {
        name: ((time, *indices), indexing.LazilyIndexedArray(_OverTime(snapshots, name)))
        for name in names
    }
    return xarray.Dataset(variables, coordinates, {"case": last.case})


class _Centres(BackendArray):
    """One coordinate of a curvilinear grid's cells."""

    def __init__(self, grid: Mesh, axis: int) -> None:
        self._grid, self._axis = grid, axis
        self.shape, self.dtype = grid.shape, np.dtype(np.float64)

    def __getitem__(self, key: Any) -> Any:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> Any:
        shape = np.broadcast_to(0.0, self.shape)[key].shape
        chosen = [range(count)[part] for count, part in zip(self.shape, key, strict=True)]
        cells = [part if isinstance(part, range) else range(part, part + 1) for part in chosen]
        return self._grid.position(cells[::-1])[self._axis].reshape(shape)


class _OverTime(BackendArray):
    """One variable of all the snapshots, of which only the cells asked for are read."""

    def __init__(self, snapshots: Sequence["Snapshot"], name: str) -> None:
        self._snapshots, self._name = snapshots, name
        self.shape = (len(snapshots), *snapshots[0].grid.shape)
        self.dtype = np.result_type(*{each.dtypes[name] for each in snapshots if name in each})

    def __getitem__(self, key: Any) -> Any:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> Any:
        shape = np.broadcast_to(0.0, self.shape)[key].shape
        times = np.atleast_1d(np.arange(self.shape[0])[key[0]])
        cells = np.broadcast_to(0.0, self.shape[1:])[key[1:]].shape
        values = np.full((len(times), *cells), np.nan, self.dtype)
        for row, number in enumerate(times):
            if self._name in self._snapshots[number]:
                values[row] = self._snapshots[number].read(self._name, key[1:])
        return values.reshape(shape)
