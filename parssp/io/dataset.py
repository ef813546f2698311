"""A series of snapshots as one lazy xarray dataset."""

from collections.abc import Callable
from functools import partial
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


def as_dataset(snapshots: list["Snapshot"]) -> xarray.Dataset:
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
            centres = _Lazy(last.grid.shape, np.dtype(float), partial(_centres, last.grid, axis))
            coordinates[name] = indices, indexing.LazilyIndexedArray(centres)
    else:
        indices = list(space[::-1])
        coordinates |= zip(space, last.coordinates, strict=True)
    coordinates[time] = [snapshot.time for snapshot in snapshots]
    if "step" not in names:
        coordinates["step"] = (time, [snapshot.step for snapshot in snapshots])
    variables, shape = {}, (len(snapshots), *last.grid.shape)
    for name in names:
        dtype = np.result_type(*{each.dtypes[name] for each in snapshots if name in each})
        values = _Lazy(shape, dtype, partial(_over_time, snapshots, name))
        variables[name] = (time, *indices), indexing.LazilyIndexedArray(values)
    return xarray.Dataset(variables, coordinates, {"case": last.case})


class _Lazy(BackendArray):
    """An array of which `fill` writes the part at a key of numbers and slices, when it is used."""

    def __init__(
        self, shape: tuple[int, ...], dtype: Any, fill: Callable[[Any, Any], None]
    ) -> None:
        self.shape, self.dtype, self._fill = shape, dtype, fill

    def __getitem__(self, key: Any) -> Any:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> Any:
        values = np.full(np.broadcast_to(0.0, self.shape)[key].shape, np.nan, self.dtype)
        self._fill(values, key)
        return values


def _centres(grid: Mesh, axis: int, values: Any, key: tuple[Any, ...]) -> None:
    chosen = [range(count)[part] for count, part in zip(grid.shape, key, strict=True)]
    cells = [part if isinstance(part, range) else range(part, part + 1) for part in chosen]
    values[...] = grid.position(cells[::-1])[axis].reshape(values.shape)


def _over_time(snapshots: list["Snapshot"], name: str, values: Any, key: tuple[Any, ...]) -> None:
    times = np.arange(len(snapshots))[key[0]]
    for row, number in np.ndenumerate(times):
        if name in snapshots[number]:
            values[row] = snapshots[number].read(name, key[1:])
