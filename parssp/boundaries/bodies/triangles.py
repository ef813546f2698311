"""A body given by a closed surface of triangles."""

import base64
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from parssp.boundaries.bodies.shape import Cuts
from parssp.boundaries.bodies.stl import read_stl
from parssp.grid.geometry import Array, Index, Mask

_MOST_PAIRS = 1 << 16
"""How many pairs of boxes are compared at once."""
_BEYOND = 1e-9
"""How far past its ends a segment is searched, as a share of its length, to allow for rounding."""


@dataclass(frozen=True, eq=False)
class Triangles:
    """The `Shape` within a surface. `corners` has the axes (triangle, corner, coordinate).

    A grid with fewer than three axes lies in the middle of the surface's extent along the others.
    The surface must be closed where the grid meets it.
    """

    corners: Array

    @classmethod
    def read(cls, path: Path, key: str, depth: Array | None = None) -> "Triangles":
        """The surface in an STL file. `read_stl` explains `depth`."""
        return cls(read_stl(path, key, depth))

    def as_text(self) -> str:
        """The corners, packed for a checkpoint's record."""
        return base64.b64encode(zlib.compress(self.corners.astype("<f8").tobytes())).decode()

    @classmethod
    def from_text(cls, text: str) -> "Triangles":
        return cls(np.frombuffer(zlib.decompress(base64.b64decode(text)), "<f8").reshape(-1, 3, 3))

    def _in_space(self, coordinates: Sequence[Array]) -> list[Array]:
        middle = 0.5 * (self.corners.min(axis=(0, 1)) + self.corners.max(axis=(0, 1)))
        return [*coordinates, *middle[len(coordinates) :]]

    def inside(self, position: Sequence[Array]) -> Mask:
        """Which points the surface winds round, so that parts may overlap.

        Crossings are counted along x, on one line for all the points that share their y and z.
        """
        x, *across = self._in_space(position)
        y, z = np.broadcast_arrays(*across)
        starts = np.stack([np.zeros(y.size), y.ravel(), z.ravel()], axis=1)
        line, _, at, sign = self._crossings(
            starts, np.broadcast_to([1.0, 0, 0], starts.shape), np.inf
        )
        winding = np.zeros(np.broadcast_shapes(x.shape, y.shape), np.int16)
        depth = np.arange(len(line)) - np.searchsorted(line, line)
        for n in range(depth.max(initial=-1) + 1):  # The n-th crossing of every line.
            places, signs = np.zeros(y.size), np.zeros(y.size, np.int16)
            places[line[depth == n]], signs[line[depth == n]] = at[depth == n], sign[depth == n]
            winding += signs.reshape(y.shape) * (places.reshape(y.shape) <= x)
        return np.asarray(winding != 0)

    def cuts(self, starts: Array, ends: Array) -> Cuts:
        """The crossing of each segment that is nearest to its end."""
        first, last = (
            np.stack(np.broadcast_arrays(*self._in_space(list(p))), axis=1) for p in (starts, ends)
        )
        line, triangle, at, _ = self._crossings(0.5 * (first + last), last - first, 0.5 + _BEYOND)
        nearest = np.diff(line, append=-1) != 0
        hit, (a, b, c) = line[nearest], self.corners[triangle[nearest]].transpose(1, 0, 2)
        points, normals = starts.copy(), np.full(starts.shape, np.nan)
        normal = np.cross(b - a, c - a).T[: len(starts)]
        points[:, hit] += (0.5 + at[nearest]) * (ends - starts)[:, hit]
        normals[:, hit] = normal / np.sqrt(sum(normal * normal))
        return Cuts(points, normals)

    def _crossings(
        self, origins: Array, ways: Array, reach: float
    ) -> tuple[Index, Index, Array, Array]:
        """Where the lines origin + s way, as (line, coordinate), meet triangles at |s| <= reach.

        Gives for each crossing the line, the triangle, s, and 1 or -1 for the way that the triangle
        faces. They are sorted by line, and then by s.
        """
        extents = np.where(ways != 0, reach, 0) * abs(ways)
        around = np.stack([origins - extents, origins + extents], axis=1)
        bounds = np.stack([self.corners.min(axis=1), self.corners.max(axis=1)], axis=1)
        found = [(np.zeros(0, np.intp), np.zeros(0, np.intp), np.zeros(0), np.zeros(0))]
        for line, triangle in _overlaps(around, bounds, origins):
            # A shear makes each line a coordinate axis (Woop et al. 2013).
            axes = (abs(ways[line]).argmax(axis=1)[:, None] + np.arange(3)) % 3
            way = np.take_along_axis(ways[line], axes, 1)[:, None]
            corners = self.corners[triangle] - origins[line, None]
            corners = np.take_along_axis(corners, axes[:, None], 2)
            along = corners[..., 0] / way[..., 0]
            areas, signs = _edge_areas(corners[..., 1:] - along[..., None] * way[..., 1:])
            with np.errstate(all="ignore"):
                at = along[:, 0] + (areas * (along - along[:, :1])).sum(axis=1) / areas.sum(axis=1)
            hit = (abs(signs.sum(axis=1)) == 3) & np.isfinite(at) & (abs(at) <= reach)
            found.append((line[hit], triangle[hit], at[hit], signs[hit, 0]))
        line, triangle, at, sign = map(np.concatenate, zip(*found, strict=True))
        order = np.lexsort((triangle, at, line))
        return line[order], triangle[order], at[order], sign[order]


def _overlaps(boxes: Array, others: Array, centres: Array) -> Iterator[tuple[Index, Index]]:
    """Batches of the indices of `boxes` and `others` that touch. Both are (box, end, coordinate).

    `boxes` are halved by their `centres` until few of the `others` are near each group.
    """
    groups = [(np.arange(len(boxes)), np.arange(len(others)))]
    while groups:
        own, near = groups.pop()
        low, high = boxes[own, 0], boxes[own, 1]
        touch = (others[near, 0] <= high.max(axis=0)) & (others[near, 1] >= low.min(axis=0))
        near = near[touch.all(axis=1)]
        if len(own) > 1 and len(own) * len(near) > _MOST_PAIRS:
            widest = np.ptp(centres[own], axis=0).argmax()
            own = own[np.argpartition(centres[own, widest], half := len(own) // 2)]
            groups += [(own[:half], near), (own[half:], near)]
            continue
        touch = np.ones((len(own), len(near)), bool)
        for a in range(3):
            touch &= (others[near, 0, a] <= high[:, [a]]) & (others[near, 1, a] >= low[:, [a]])
        rows, columns = np.nonzero(touch)
        yield own[rows], near[columns]


def _edge_areas(corners: Array) -> tuple[Array, Array]:
    """Twice the area between the origin and the edge opposite each corner, and its sign.

    `corners` is (triangle, corner, u or v). Two triangles get exactly opposite values for the edge
    that they share. An origin on an edge counts as moved a little along u, and far less along v, so
    that just one of them holds it.
    """
    a, b = np.roll(corners, -1, axis=1), np.roll(corners, -2, axis=1)
    areas = a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]
    nudged = np.where(a[..., 1] != b[..., 1], a[..., 1] - b[..., 1], b[..., 0] - a[..., 0])
    return areas, np.sign(np.where(areas != 0, areas, nudged))
