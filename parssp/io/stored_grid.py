"""How snapshots and checkpoints describe their grid, and the grid that a file describes."""

import json
import os
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from parssp.errors import InputError
from parssp.grid.curved import CurvilinearMesh
from parssp.grid.geometry import AXES, Array, Index, Mesh
from parssp.grid.points import CoupledMap, HeldNodes, PointSource
from parssp.grid.rectilinear import RectilinearMesh, Stretching
from parssp.io.hdf5 import FORMAT_VERSION, NODES, edges_name, own_dataset, read_points, text
from parssp.io.tiles import Computed


def common_attributes(grid: Mesh, time: float, step: int) -> dict[str, Any]:
    """The root attributes of every file. Those of the grid run x first."""
    geometry = {"geometry": np.bytes_(grid.identity)} if grid.identity else {}
    return geometry | {
        "format_version": np.int64(FORMAT_VERSION),
        "time": np.float64(time),
        "step": np.int64(step),
        "cells": np.array(grid.cells, np.int64),
        "lower": np.array(grid.lower, np.float64),
        "upper": np.array(grid.upper, np.float64),
    }


def stored_grid(file: h5py.File) -> Mesh:
    """The grid of a snapshot or a checkpoint. Call it in `opened`."""
    cells, lower, upper = (tuple(file.attrs[key].tolist()) for key in ("cells", "lower", "upper"))
    box = RectilinearMesh(cells, lower, upper)
    if "geometry" not in file.attrs:
        return box
    try:
        geometry = dict(json.loads(text(file.attrs["geometry"])))
        symmetry = geometry.pop("symmetry", None)
        if "maps" in geometry:
            return box.mapped([Stretching(**line) for line in geometry["maps"] if line], symmetry)
        source, label = _stored_points(file, box, geometry), json.dumps(geometry)
        return CurvilinearMesh(cells, lower, upper, symmetry=symmetry, source=source, label=label)
    except (InputError, IndexError) as error:
        raise ValueError(f"its geometry is unsound ({error})") from None


def _stored_points(file: h5py.File, box: Mesh, geometry: dict[str, Any]) -> PointSource:
    path, nodes = Path(os.fsdecode(file.filename)), tuple(count + 1 for count in box.shape)
    if text(file.attrs["format"]) == "parssp snapshot":
        for axis in AXES[: box.dimensions]:
            shapes = own_dataset(file, axis).shape, own_dataset(file, edges_name(axis)).shape
            if shapes != (box.shape, nodes):
                raise ValueError(f"its {axis} does not fit its cells")
        return _SnapshotPoints(path)
    if "map" in geometry:
        return CoupledMap(box, tuple(geometry["map"]))
    if own_dataset(file, NODES).shape != (box.dimensions, *nodes):
        raise ValueError("its nodes do not fit its cells")
    return HeldNodes(box.cells, partial(_checkpoint_nodes, path))


def _checkpoint_nodes(path: Path, nodes: Sequence[Index]) -> Array:
    return np.stack([read_points(path, NODES, nodes, (axis,)) for axis in range(len(nodes))])


@dataclass(frozen=True)
class _SnapshotPoints(PointSource):
    """The centres and nodes in a snapshot. A point of an edge or a face is its corners' mean."""

    path: Path

    def __call__(self, places: Sequence[Index]) -> Array:
        axes, below = AXES[: len(places)], [half // 2 for half in places]
        if all((half % 2).all() for half in places):
            return np.stack([read_points(self.path, axis, below) for axis in axes])
        ends = [[h // 2, (h + 1) // 2] if (h % 2).any() else [h // 2] for h in places]
        corners = [
            [read_points(self.path, edges_name(axis), corner) for axis in axes]
            for corner in product(*ends)
        ]
        return np.asarray(np.mean(corners, axis=0))


def own_nodes(grid: Mesh, cells: Sequence[range]) -> list[range]:
    """The nodes that a block writes, in array order as its `cells` are: their lower ones, and at
    the grid's upper ends the upper ones too."""
    spans = zip(cells, grid.shape, strict=True)
    return [range(span.start, span.stop + (count - 1 in span)) for span, count in spans]


def file_nodes(grid: Mesh, start: Sequence[int], shape: Sequence[int]) -> Computed | None:
    """A block's nodes as they were read, (component, z, y, x), if they come from a file."""
    if not isinstance(grid, CurvilinearMesh) or grid.source.has_centres:
        return None

    def as_read(spans: Sequence[range]) -> Array:
        return grid.source([2 * np.asarray(span) for span in spans[:0:-1]])[spans[0]]

    cells = [range(first, first + count) for first, count in zip(start, shape, strict=True)]
    return Computed([range(grid.dimensions), *own_nodes(grid, cells)], as_read)


def index_names(grid: Mesh, variables: Collection[str]) -> list[str]:
    """A curvilinear grid's dimensions in array order, (k, j, i), named unlike any variable."""
    names = list("ijk"[: grid.dimensions][::-1])
    while any(name in variables for name in names):
        names = [f"{name}_" if name in variables else name for name in names]
    return names
