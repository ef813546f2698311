"""A body given by a closed surface of triangles."""

import base64
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from parssp.boundaries.bodies.shape import Cuts
from parssp.boundaries.bodies.stl import read_stl
from parssp.grid.geometry import Array, Mask
from parssp.grid.stencils import Index

_MOST_PAIRS = 1 << 18


@dataclass(frozen=True, eq=False)
class Triangles:
    """A surface, closed where the grid meets it. `corners` is (triangle, corner, coordinate).

    A grid with fewer than three axes lies in the middle of the mesh's extent along the others.
    """

    corners: Array

    @classmethod
    def read(cls, path: Path, key: str, depth: Array | None = None) -> "Triangles":
        """From an STL file, as `read_stl` takes it."""
        return cls(read_stl(path, key, depth))

    def as_text(self) -> str:
        """All of it, for a checkpoint's record."""
        return base64.b64encode(zlib.compress(self.corners.astype("<f8").tobytes())).decode()

    @classmethod
    def from_text(cls, text: str) -> "Triangles":
        return cls(np.frombuffer(zlib.decompress(base64.b64decode(text)), "<f8").reshape(-1, 3, 3))

    def _in_space(self, coordinates: Sequence[Array]) -> list[Array]:
        middle = 0.5 * (self.corners.min(axis=(0, 1)) + self.corners.max(axis=(0, 1)))
        count = len(coordinates[0])
        return [*coordinates, *(np.full(count, x) for x in middle[len(coordinates) :])]

    def inside(self, lines: Sequence[Array]) -> Mask:
        """Where the surface winds round the point, so parts may overlap."""
        (x, i), (y, j), (z, k) = (np.unique(s, return_inverse=True) for s in self._in_space(lines))
        winding = np.zeros((len(z), len(y), len(x) + 1), np.int16)
        for _, row, layer, at, sign in self._crossings(0, y, z):
            np.add.at(winding, (layer, row, np.searchsorted(x, at)), sign)
        inside = winding.cumsum(axis=-1, dtype=np.int16) != 0
        kept = (i, j, k)[: len(lines)]
        return np.asarray(inside[(0,) * (3 - len(lines))][np.ix_(*kept[::-1])])

    def cuts(self, starts: Array, axis: int, ends: Array) -> Cuts:
        """The crossing nearest to each segment's end."""
        space = self._in_space(list(starts))
        (u, i), (v, j) = (np.unique(space[(axis + n) % 3], return_inverse=True) for n in (1, 2))
        points, normals = starts.copy(), np.full(starts.shape, np.nan)
        found = [np.concatenate(part) for part in zip(*self._crossings(axis, u, v), strict=True)]
        triangles, at = found[0], found[3]
        line = found[1] * len(v) + found[2]
        order = np.argsort(line, kind="stable")
        first, stop = (np.searchsorted(line[order], i * len(v) + j, s) for s in ("left", "right"))
        best, distance = np.full(len(ends), -1), np.full(len(ends), np.inf)
        length = ends - starts[axis]
        for n in range((stop - first).max(initial=0)):
            tried = order[np.minimum(first + n, len(order) - 1)]
            share = (ends - at[tried]) / length
            better = (first + n < stop) & (abs(share - 0.5) < 0.5 + 1e-9) & (share < distance)
            best[better], distance[better] = tried[better], share[better]
        hit = best >= 0
        a, b, c = self.corners[triangles[best[hit]]].transpose(1, 0, 2)
        normal = np.cross(b - a, c - a).T[: len(starts)]
        points[axis, hit], normals[:, hit] = at[best[hit]], normal / np.sqrt(sum(normal * normal))
        return Cuts(points, normals)

    def _crossings(
        self, axis: int, u: Array, v: Array
    ) -> Iterator[tuple[Index, Index, Index, Array, NDArray[np.int16]]]:
        """Where the lines along an axis, at all `u` and `v` on the next two, meet triangles.

        Gives the triangle, the line's two indices, the coordinate, and the way that it faces.
        """
        corners = self.corners[..., [(axis + n) % 3 for n in range(3)]]
        low, high = corners.min(axis=1), corners.max(axis=1)
        first = [np.searchsorted(line, low[:, n]) for n, line in enumerate((u, v), 1)]
        rows = np.searchsorted(u, high[:, 1], "right") - first[0]
        counts = rows * (np.searchsorted(v, high[:, 2], "right") - first[1])
        totals = counts.cumsum()
        for start in range(0, max(totals[-1], 1), _MOST_PAIRS):
            pair = np.arange(start, min(start + _MOST_PAIRS, totals[-1]))
            triangle = np.searchsorted(totals, pair, "right")
            j, i = np.divmod(pair - (totals - counts)[triangle], rows[triangle])
            i, j = i + first[0][triangle], j + first[1][triangle]
            areas, signs = _sides(corners[triangle, :, 1:], u[i], v[j])
            hit = (abs(signs.sum(axis=1)) == 3) & (areas.sum(axis=1) != 0)
            along, areas = corners[triangle[hit], :, 0], areas[hit]
            at = along[:, 0] + (areas * (along - along[:, :1])).sum(axis=1) / areas.sum(axis=1)
            yield triangle[hit], i[hit], j[hit], at, signs[hit, 0].astype(np.int16)


def _sides(corners: Array, u: Array, v: Array) -> tuple[Array, Array]:
    """Twice the area between a point and the edge opposite each corner, and its sign.

    Two triangles get exactly opposite values for the edge that they share. A point on an edge
    counts as moved a little along u, and far less along v, so that just one of them holds it.
    """
    relative = corners - np.stack([u, v], axis=-1)[:, None]
    a, b = np.roll(relative, -1, axis=1), np.roll(relative, -2, axis=1)
    areas = a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]
    nudged = np.where(a[..., 1] != b[..., 1], a[..., 1] - b[..., 1], b[..., 0] - a[..., 0])
    return areas, np.sign(np.where(areas != 0, areas, nudged))
