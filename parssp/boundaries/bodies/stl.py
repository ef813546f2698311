"""Reading an STL file, and making sure that its surface encloses what the grid sees of it."""

import io
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from mpi4py import MPI

from parssp.errors import InputError
from parssp.grid.geometry import Array, Index
from parssp.io.text import unicode_text
from parssp.runtime.memory import in_units, require_memory

if TYPE_CHECKING:
    from trimesh import Trimesh

_HEADER, _TRIANGLE = 84, 50
"""The bytes of a binary file's header, which ends with the count of triangles, and of each."""
_MEMORY_PER_BYTE = 8
"""The least that reading a file takes, as a multiple of its size."""
_ROUNDING = 1e-6
"""How far single precision may move a point, as a share of the largest coordinate."""


def read_stl(path: Path, key: str, depth: Array | None = None) -> Array:
    """The triangles of a text or binary file, with the axes (triangle, corner, coordinate).

    A grid of fewer than three axes cuts the surface across the unit vector `depth`. Its two ends
    along that may then be open, and a flat shape stands for its extrusion.
    """
    mesh = _loaded(path, key)
    size = float(np.ptp(mesh.vertices, axis=0).max()) or 1.0
    mesh.merge_vertices(digits_vertex=8 - round(np.log10(size)))
    points, faces = np.array(mesh.vertices, np.float64), np.array(mesh.faces)
    ends, walks = _net_edges(faces)
    if depth is None:
        if not np.ptp(points, axis=0).all():
            raise InputError(f"{key}: the surface in {path} is flat, which suits only a 2D grid")
    else:
        heights, rounding = points @ depth, _ROUNDING * (abs(points) @ abs(depth)).max()
        if np.ptp(heights) <= max(rounding, _ROUNDING * size):
            if len(walls := _extruded(points, faces, size * depth)):
                return walls
        else:
            for height in heights.min(), heights.max():
                walks[(abs(heights[ends] - height) <= rounding).all(axis=1)] = 0
    for faulty, fault in ((walks % 2, "is not closed"), (walks, "faces both ways")):
        if faulty.any():
            first = points[ends[np.flatnonzero(faulty)[0]]].mean(axis=0)
            raise InputError(
                f"{key}: the surface in {path} {fault} at {np.count_nonzero(faulty)} edges, "
                f"one of them at ({', '.join(f'{x:.6g}' for x in first)}); repair the mesh"
            )
    return np.asarray(points[faces])


def _loaded(path: Path, key: str) -> "Trimesh":
    try:
        with path.open("rb") as file:
            count, length = int.from_bytes(file.read(_HEADER)[80:], "little"), file.seek(0, 2)
            # In a text file, the count's four bytes would make an absurd number.
            binary = 0 < count <= (length - _HEADER) // _TRIANGLE
            length = _HEADER + count * _TRIANGLE if binary else length
            need, needs = _MEMORY_PER_BYTE * length, f"{key}: reading {in_units(length)} takes"
            require_memory(need, need, MPI.COMM_SELF, needs=needs, advice="use fewer triangles")
            file.seek(0)
            content = file.read(length)
    except OSError as error:
        raise InputError(f"{key}: cannot read {path}: {error.strerror}") from None

    import trimesh

    try:
        if not binary:  # An empty solid closes one that lacks its `endsolid`, and is else ignored.
            content = (unicode_text(content) + "\nsolid\nendsolid\n").encode()
        mesh = trimesh.load_mesh(io.BytesIO(content), file_type="stl", process=False)
    except Exception:  # The library has no one class for a file that it cannot parse.
        mesh = trimesh.Trimesh()
    if not len(mesh.faces) or not np.isfinite(mesh.vertices).all():
        short = (
            f": if binary, its {length} bytes cannot hold the {count} triangles that it declares"
        )
        raise InputError(
            f"{key}: {path} is no STL file, or it is empty or damaged"
            + short * bool(count and not binary)
        )
    return mesh


def _net_edges(faces: Index) -> tuple[Index, Index]:
    """Each edge's two points, and how much more often the faces walk it forth than back.

    On a closed surface that faces one way, that is 0 for all of them.
    """
    edges = np.stack([faces, np.roll(faces, -1, axis=1)], axis=-1).reshape(-1, 2)
    edges = edges[edges[:, 0] != edges[:, 1]]
    ends, which = np.unique(np.sort(edges), axis=0, return_inverse=True)
    return ends, np.bincount(which.ravel(), np.sign(edges[:, 1] - edges[:, 0])).astype(np.intp)


def _extruded(points: Array, faces: Index, along: Array) -> Array:
    """The walls, reaching `along` to both sides, around the area that flat faces cover."""
    a, b, c = points[faces].transpose(1, 0, 2)
    backwards = np.cross(b - a, c - a) @ along < 0
    ends, walks = _net_edges(np.where(backwards[:, None], faces[:, ::-1], faces))
    outline = np.where(walks[:, None] < 0, ends[:, ::-1], ends).repeat(abs(walks), axis=0)
    start, end = points[outline].transpose(1, 0, 2)
    quad = np.stack([start - along, end - along, end + along, start + along], axis=1)
    return np.concatenate([quad[:, [0, 1, 2]], quad[:, [0, 2, 3]]])
