"""Finding the cells of a curvilinear grid that hold a point or a plane."""

from collections.abc import Sequence
from functools import reduce
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from parssp.grid.geometry import Array
from parssp.grid.slabs import tiles
from parssp.grid.stencils import halves

if TYPE_CHECKING:
    from parssp.grid.curved import CurvilinearMesh

_ON_FACE = 1e-9
_ON_SIDE = 0.05
"""How far outside the grid a point on a curved side may seem, in half widths of its cell."""
_NEWTON_STEPS = 12

Claim = tuple[float, tuple[int, ...]]
"""Minus the distance of a point from a cell, and that cell in array order. The largest wins."""


def claims(grid: "CurvilinearMesh", cells: Sequence[range], point: Sequence[float]) -> list[Claim]:
    """The best claim to a point among these cells, if any: on a face, that of the upper cell."""
    axes, target = range(grid.dimensions), np.reshape(point, (-1, *[1] * grid.dimensions))
    low = high = np.array(grid.nodes([range(c.start, c.stop + 1) for c in cells])) - target
    for axis in axes:
        low, high = np.minimum(*halves(low, axis)), np.maximum(*halves(high, axis))
    bulge = 0.25 * (high - low).max(axis=0)
    near = np.argwhere(((low <= bulge) & (high >= -bulge)).all(axis=0))
    if not len(near):
        return []
    near += [span.start for span in cells[::-1]]
    # A cell is the quadratic patch through its corners, the middles of its edges and its centre.
    places = [np.unique(2 * index[:, None] + np.arange(3)) for index in near.T]
    points = grid.at(places[::-1]) - target
    first = np.array([np.searchsorted(have, 2 * n) for have, n in zip(places, near.T, strict=True)])
    steps = product(range(3), repeat=grid.dimensions)
    patches = np.array([points[:, *(first + np.reshape(step, (-1, 1)))] for step in steps])
    outside = np.abs(_root(patches)).max(axis=0) - 1
    pairs = zip(np.where(outside <= _ON_FACE, 0, outside).tolist(), near.tolist(), strict=True)
    return sorted((-away, tuple(cell)) for away, cell in pairs if away <= _ON_SIDE)[-1:]


def _root(patches: Array) -> Array:
    """Where each patch, (point, component, patch), is 0: from -1 to 1 along each of its axes."""
    axes = range(patches.shape[1])
    local = np.zeros(patches.shape[1:])

    def value(weights: Sequence[Array]) -> Array:
        each = reduce(lambda a, b: (a[:, None] * b).reshape(-1, b.shape[-1]), weights)
        return np.asarray((each[:, None] * patches).sum(axis=0).T)

    for _ in range(_NEWTON_STEPS):
        basis = [np.array([s * (s - 1) / 2, 1 - s * s, s * (s + 1) / 2]) for s in local]
        slopes = [np.array([s - 0.5, -2 * s, s + 0.5]) for s in local]
        jacobian = np.stack([value([*basis[:a], slopes[a], *basis[a + 1 :]]) for a in axes], -1)
        change = (np.linalg.pinv(jacobian) @ value(basis)[..., None])[..., 0].T
        local = np.clip(local - change, -1.5, 1.5)
    return np.where(np.abs(change).max(axis=0) < 1e-6, local, np.inf)


def layer_at(grid: "CurvilinearMesh", axis: int, coordinate: float) -> int | None:
    """The layer of cells across an axis that holds the whole plane at a coordinate, if one does."""
    nodes = [range(1)] * grid.dimensions
    nodes[axis] = range(grid.cells[axis] + 1)
    line = grid.nodes(nodes)[axis].ravel() - coordinate
    slack = _ON_FACE * np.abs(np.diff(line)).max()

    def holds(offsets: Array) -> Array:
        low, high = halves(offsets, axis)
        return np.asarray((np.minimum(low, high) <= slack) & (np.maximum(low, high) >= -slack))

    for cell in np.flatnonzero(holds(line.reshape(-1, *[1] * axis)))[::-1].tolist():
        nodes = [range(count + 1) for count in grid.cells]
        nodes[axis] = range(cell, cell + 2)
        if all(holds(grid.nodes(tile)[axis] - coordinate).all() for tile in tiles(nodes)):
            return int(cell)
    return None
