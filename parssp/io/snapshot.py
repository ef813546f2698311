"""Writing a snapshot: the variables on the whole grid, with their coordinates."""

import json
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path

import h5py
import numpy as np
from mpi4py import MPI

from parssp.errors import InputError
from parssp.grid.geometry import AXES, Array, Cells, Mesh
from parssp.grid.slabs import slabs
from parssp.io.hdf5 import VARIABLE_NAMES, bare_dimension, edges_name
from parssp.io.stored_grid import common_attributes, index_names, own_nodes
from parssp.io.tiles import FLOAT, Computed, Values
from parssp.io.vtkhdf import GROUP, SAME_FILE, add_vtkhdf
from parssp.io.writer import Hyperslab, Options, write_file
from parssp.runtime.parallel import together


def write_snapshot(
    path: Path,
    comm: MPI.Comm,
    grid: Mesh,
    start: Sequence[int],
    fields: Mapping[str, Values],
    *,
    time: float,
    step: int,
    case: str,
    options: Options | None = None,
    single: bool = False,
    vectors: Mapping[str, Sequence[str]] | None = None,
    awaited: Sequence[str] = (),
    mean_since: float | None = None,
    gamma: float | None = None,
) -> None:
    """Write each rank's `fields`: blocks without ghosts, from the cell `start` on. Collective.

    A block may be empty. With `single`, the fields that single precision can hold are written so.
    `awaited` names the fields that only later snapshots will have; `vectors` may use them.
    """
    axes, vectors = AXES[: grid.dimensions], vectors or {}
    for name in fields:
        if not name.isidentifier() or name in (*axes, GROUP):
            raise InputError(f"a variable in a snapshot cannot be named {name!r}")
    dtypes = _least_types(comm, fields) if single else dict.fromkeys(fields, FLOAT)
    blocks = {
        name: Hyperslab(grid.shape, tuple(start), fields[name], dtypes[name]) for name in fields
    }
    blocks |= _coordinates(grid, start, next(iter(fields.values())).shape)

    def describe(file: h5py.File, _: object) -> None:
        file.attrs["format"] = "parssp snapshot"
        file.attrs.update(common_attributes(grid, time, step))
        # Not "variables": SciPy's writer of NetCDF-3 would take that for its own table of them.
        file.attrs[VARIABLE_NAMES] = " ".join(fields)
        file.attrs["case"] = case
        if held := {name: parts for name, parts in vectors.items() if {*parts} <= fields.keys()}:
            file.attrs["vectors"] = json.dumps(held)
        if mean_since is not None:
            file.attrs["mean_since"] = np.float64(mean_since)
        if gamma is not None:
            file.attrs["gamma"] = np.float64(gamma)
        add_vtkhdf(file, SAME_FILE, grid, dtypes, vectors, list(map(edges_name, axes)), awaited)
        if grid.curvilinear:
            _name_indices(file, grid, list(fields))
            return
        for dimension, axis in enumerate(reversed(axes)):
            file[edges_name(axis)].make_scale(f"{axis}-edges")
            scale = file[axis]
            scale.make_scale(axis)
            for name in fields:
                file[name].dims[dimension].attach_scale(scale)

    write_file(Path(path), comm, blocks, describe, options or Options())


def _coordinates(grid: Mesh, start: Sequence[int], shape: Sequence[int]) -> dict[str, Hyperslab]:
    """A block's share of the centres and the nodes. Tuples are in array order.

    A coordinate that follows one index is shared among the blocks along that edge of the grid.
    """

    def coordinate(points: Callable[[Cells], list[Array]], axis: int, spans: Cells) -> Array:
        lines = dict(zip(grid.coupled(axis), spans[::-1], strict=True))
        values = points([lines.get(n, [0]) for n in range(grid.dimensions)])[axis]
        return values.reshape([len(span) for span in spans])

    datasets = {}
    for axis, name in enumerate(AXES[: grid.dimensions]):
        dimensions = [grid.dimensions - 1 - n for n in reversed(grid.coupled(axis))]
        others = [first for n, first in enumerate(start) if n not in dimensions]
        counts = shape if all(shape) and not any(others) else [0] * len(shape)
        cells = [range(first, first + count) for first, count in zip(start, counts, strict=True)]
        nodes = own_nodes(grid, cells)
        for key, points, spans, more in (
            (name, grid.position, cells, 0),
            (edges_name(name), grid.nodes, nodes, 1),
        ):
            values = Computed([spans[n] for n in dimensions], partial(coordinate, points, axis))
            whole = tuple(grid.shape[n] + more for n in dimensions)
            datasets[key] = Hyperslab(whole, tuple(start[n] for n in dimensions), values)
    return datasets


def _least_types(comm: MPI.Comm, fields: Mapping[str, Values]) -> dict[str, np.dtype[np.floating]]:
    """float32 for each field that it holds to its own rounding, and else float64. Collective.

    A field of one sign may be looked at on a logarithmic scale, so its least size counts. One that
    changes sign is accurate only in proportion to its largest.
    """
    extremes = np.full((len(fields), 3), -np.inf)
    with together(comm):
        for row, field in zip(extremes, fields.values(), strict=True):
            for box in slabs(field.shape):
                values = field[box]
                values = values[np.isfinite(values) & (values != 0)]
                if values.size:
                    found = values.max(), -values.min(), -abs(values).min()
                    np.maximum(row, found, out=row)
    comm.Allreduce(MPI.IN_PLACE, extremes, MPI.MAX)
    above, below, least = extremes.T * [[1], [1], [-1]]
    largest, limits = np.maximum(above, below), np.finfo(np.float32)
    smallest = np.where((above > 0) & (below > 0), largest, least)
    fits = (largest <= limits.max) & (smallest >= limits.smallest_normal)
    return {name: np.dtype("<f4") if fit else FLOAT for name, fit in zip(fields, fits, strict=True)}


def _name_indices(file: h5py.File, grid: Mesh, names: Sequence[str]) -> None:
    """Give a curvilinear grid's datasets the dimensions and coordinates that netCDF readers see."""
    axes = AXES[: grid.dimensions]
    for dimension, index in enumerate(index_names(grid, names)):
        scale = bare_dimension(file, index, grid.shape[dimension])
        for name in (*names, *axes):
            file[name].dims[dimension].attach_scale(scale)
        nodes = [file[edges_name(axis)] for axis in axes]
        scale = bare_dimension(nodes[0].parent, f"{index}-edges", grid.shape[dimension] + 1)
        for dataset in nodes:
            dataset.dims[dimension].attach_scale(scale)
    for name in names:
        file[name].attrs["coordinates"] = " ".join(axes)
