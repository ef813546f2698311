"""Nodes in HDF5: the datasets x, y and z, or those of a snapshot or a checkpoint."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import h5py

from parssp.errors import InputError
from parssp.grid.geometry import AXES, Array, Index
from parssp.io.hdf5 import NODES, edges_name, opened, own_dataset, read_points, text
from parssp.io.nodes.layout import NodeFile, refuse_cgns


def hdf5_nodes(path: Path) -> NodeFile:
    with opened(path) as file:
        if "CGNSLibraryVersion" in file or text(file.attrs.get("name", "")) == "HDF5 MotherNode":
            refuse_cgns(path)
        kind, spelled = text(file.attrs.get("format", "")), {name.lower(): name for name in file}
        if kind == "parssp checkpoint" and NODES in file:
            shape = own_dataset(file, NODES).shape
            return NodeFile(path, shape[:0:-1], partial(_read, path, [NODES] * shape[0]))
        names = [spelled[axis] for axis in AXES if axis in spelled]
        if kind == "parssp snapshot" and edges_name("x") in file:
            names = list(map(edges_name, names))
        _check(path, names, [own_dataset(file, name) for name in names])
        return NodeFile(path, file[names[0]].shape[::-1], partial(_read, path, names))


def _check(path: Path, names: Sequence[str], arrays: Sequence[h5py.Dataset]) -> None:
    shapes = {array.shape for array in arrays}
    fits = len(shapes) == 1 and all(array.dtype.kind in "fiu" for array in arrays)
    if not (fits and len(names) > 1 and arrays[0].ndim == len(names) and "z" not in names[:2]):
        found = ", ".join(f"{a.name[1:]} {a.shape} of {a.dtype}" for a in arrays) or "none of them"
        raise InputError(
            f"{path} must hold the nodes as real datasets x and y of one shape (j, i), or x, y and "
            f"z of one shape (k, j, i); it has {found}"
        )


def _read(path: Path, names: Sequence[str], array: int, nodes: Sequence[Index]) -> Array:
    return read_points(path, names[array], nodes, (array,) if names[array] == NODES else ())
