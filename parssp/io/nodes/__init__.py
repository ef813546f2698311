"""Node files: the corners of a curvilinear grid's cells, of which a rank reads what it needs."""

import gzip
import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import NoReturn

import h5py
import numpy as np
from mpi4py import MPI

from parssp.errors import InputError
from parssp.grid.curved import CurvilinearMesh
from parssp.grid.geometry import AXES, Array, Index
from parssp.grid.points import HeldNodes
from parssp.grid.survey import needs_sampling, share
from parssp.io.checksum import MODULUS, checksum
from parssp.io.datafiles.contents import reading
from parssp.io.hdf5 import NODES, check_readable, edges_name, opened, own_dataset, read_points
from parssp.io.hdf5 import text as attribute_text
from parssp.io.nodes.node_file import NodeFile, flattened, thin_axes, without
from parssp.io.nodes.plot3d import (
    HEAD_BYTES,
    MOST_PADDING,
    binary_nodes,
    declared_blocks,
    text_nodes,
)
from parssp.io.nodes.stream import GZIP_MAGIC, Stream, unpacked
from parssp.io.nodes.text import Numbers, is_text
from parssp.io.sharing import require_same_file
from parssp.runtime.parallel import on_root, together

Admit = Callable[[tuple[int, ...]], None]
"""Raises an `InputError` if a grid of these cells is too large. Collective."""


def read_grid(
    path: Path,
    comm: MPI.Comm,
    admit: Admit = lambda cells: None,
    *,
    keep_3d: bool = False,
    planning: bool = False,
) -> CurvilinearMesh:
    """The grid in a Plot3D or HDF5 file, judged by its contents. Collective.

    `admit` sees the cells that the header declares before the nodes are read. Two equal planes
    are a 2D grid, unless `keep_3d`. When `planning` for another machine, a large grid is sampled.
    """
    require_same_file(path, comm, "grid.file")
    planes = 1 if keep_3d else 2

    def admit_nodes(counts: Sequence[int], planes: int = planes) -> None:
        thin = thin_axes(counts, planes)
        with _prefixed(f"{path} declares {' x '.join(map(str, counts))} nodes: "):
            admit(tuple(max(n - 1, 1) for n in (without(counts, thin[0]) if thin else counts)))

    with _prefixed("grid.file: "):
        file = _opened(path, admit_nodes, comm)
        admit_nodes(file.counts)
        sampled = planning and needs_sampling(file.counts)
        flat = (flattened(file, n, comm, sampled=sampled) for n in thin_axes(file.counts, planes))
        file = next(filter(None, flat), file)
        if min(file.counts) < 2:
            raise InputError(
                f"{path} has {' x '.join(map(str, file.counts))} nodes; each axis needs at least "
                "2, and a surface whose z varies is a 2D grid only if its x or y is constant"
            )
        if thin_axes(file.counts, planes):
            admit_nodes(file.counts, planes=1)
        cells = tuple(count - 1 for count in file.counts)
        label = json.dumps({"nodes": _checksum(file, cells, comm, sampled=sampled)})
    corners, source = ((0.0,) * len(cells), (1.0,) * len(cells)), HeldNodes(cells, file.points)
    return CurvilinearMesh(cells, *corners, source=source, label=label, sampled=sampled)


@contextmanager
def _prefixed(prefix: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(prefix + str(error).removeprefix("grid.cells: ")) from None


def _opened(path: Path, admit_nodes: Callable[[Sequence[int]], None], comm: MPI.Comm) -> NodeFile:
    """The file's layout. Text must be counted to find that, so its header is admitted first."""
    found = on_root(comm, partial(_recognised, path))
    if isinstance(found, NodeFile):
        return found
    head, length = found
    blocks = declared_blocks(path, head)

    def allowances() -> Iterator[int]:
        """Of a header's readings, a larger one counts only if the file outgrows the others."""
        for counts, most_bytes in blocks:
            admit_nodes(counts)
            yield most_bytes
        if blocks:
            yield MOST_PADDING * blocks[-1][1]

    if length is None:
        stream = unpacked(path, allowances(), comm)
    else:
        stream = Stream(path, lambda: path.open("rb"))
        for allowed in allowances() if is_text(head) else ():
            if length <= allowed:
                break
    if is_text(head):
        return text_nodes(Numbers(stream, comm))
    with together(comm), reading(path):
        file = binary_nodes(stream)
    return file


def _recognised(path: Path) -> NodeFile | tuple[bytes, int | None]:
    """The nodes in HDF5, or else the first bytes and the length, which is None if it is gzipped."""
    check_readable(path)
    with reading(path):
        if h5py.is_hdf5(path):
            return _hdf5_nodes(path)
        with path.open("rb") as file:
            head, length = file.read(HEAD_BYTES), file.seek(0, 2)
        if packed := head.startswith(GZIP_MAGIC):
            with gzip.open(path) as contents:
                head = contents.read(HEAD_BYTES)
    if head[4:].startswith(b"ADF Database Version"):
        _refuse_cgns(path)
    if head.startswith(b"\x89HDF") and packed:
        raise InputError(f"{path} is gzipped HDF5, which is not read; unpack it with gunzip")
    return head, None if packed else length


def _checksum(file: NodeFile, cells: Sequence[int], comm: MPI.Comm, *, sampled: bool) -> int:
    """The checksum of the nodes, as a checkpoint would hold them. Refuses holes. Collective."""
    total, holes, shape = 0, [], (len(cells), *file.counts[::-1])
    with together(comm):
        for tile in share(file.counts, comm, sampled=sampled):
            nodes, start = [np.asarray(span) for span in tile], [span.start for span in tile[::-1]]
            total += checksum(file.points(nodes), (0, *start), shape)
            if file.has_blanks:
                holes += (np.argwhere(file.read(len(cells), nodes) == 0)[:1] + start).tolist()
    if holes := comm.allreduce(sorted(holes)[:1]):
        raise InputError(
            f"{file.path} blanks node {tuple(min(holes)[::-1])} (iblank is 0), and grids with "
            "holes are not supported"
        )
    return int(comm.allreduce(total) % MODULUS)


def _hdf5_nodes(path: Path) -> NodeFile:
    """The nodes in the datasets x, y and z, or those of a snapshot or a checkpoint."""
    with opened(path) as file:
        if (
            "CGNSLibraryVersion" in file
            or attribute_text(file.attrs.get("name", "")) == "HDF5 MotherNode"
        ):
            _refuse_cgns(path)
        kind, spelled = (
            attribute_text(file.attrs.get("format", "")),
            {name.lower(): name for name in file},
        )
        if kind == "parssp checkpoint" and NODES in file:
            shape = own_dataset(file, NODES).shape
            return NodeFile(path, shape[:0:-1], partial(_read_dataset, path, [NODES] * shape[0]))
        names = [spelled[axis] for axis in AXES if axis in spelled]
        if kind == "parssp snapshot" and edges_name("x") in file:
            names = list(map(edges_name, names))
        _check_datasets(path, names, [own_dataset(file, name) for name in names])
        return NodeFile(path, file[names[0]].shape[::-1], partial(_read_dataset, path, names))


def _check_datasets(path: Path, names: Sequence[str], arrays: Sequence[h5py.Dataset]) -> None:
    shapes = {array.shape for array in arrays}
    fits = len(shapes) == 1 and all(array.dtype.kind in "fiu" for array in arrays)
    if not (fits and len(names) > 1 and arrays[0].ndim == len(names) and "z" not in names[:2]):
        found = ", ".join(f"{a.name[1:]} {a.shape} of {a.dtype}" for a in arrays) or "none of them"
        raise InputError(
            f"{path} must hold the nodes as real datasets x and y of one shape (j, i), or x, y and "
            f"z of one shape (k, j, i); it has {found}"
        )


def _read_dataset(path: Path, names: Sequence[str], array: int, nodes: Sequence[Index]) -> Array:
    return read_points(path, names[array], nodes, (array,) if names[array] == NODES else ())


def _refuse_cgns(path: Path) -> NoReturn:
    raise InputError(
        f"{path} is a CGNS file, which parssp does not read; export its block as Plot3D from the "
        "grid generator, or convert it with cgns_to_plot3d from the CGNS tools"
    )
