"""Values of a distributed field at a bounded set of points, for comparing two grids."""

from collections.abc import Sequence

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from parssp.grid.geometry import Array, Mesh

MOST_POINTS = 2**18
STENCIL = 8
"""Interpolation of order 8 stays below the error of every scheme."""
_ROUNDING = 1e-12


def lattice(grid: Mesh) -> list[Array]:
    """The grid's centres along each axis, x first; evenly thinned if they are too many.

    On a curvilinear grid they are those of xi, eta and zeta.
    """
    stride = 1
    while np.prod([-(-cells // stride) for cells in grid.cells], dtype=float) > MOST_POINTS:
        stride += 1
    return [grid.reference.centres(axis, step=stride) for axis in range(grid.dimensions)]


def volumes(grid: Mesh, points: Sequence[Array]) -> Array:
    """The volumes of the cells at the lattice `points`, which broadcast over them."""
    cells = [grid.reference.in_cells(axis, line) for axis, line in enumerate(points)]
    return grid.measure([line.astype(np.intp) for line in cells])


def sample(
    block: Array, start: Sequence[int], grid: Mesh, points: Sequence[Array], comm: MPI.Comm
) -> Array:
    """Interpolate to the lattice `points`, x first. `start` is in array order. Collective.

    A point whose stencil meets a solid cell gets NaN.
    """
    solid = np.isnan(block)
    if not comm.allreduce(bool(solid.any()), MPI.LOR):
        return _weighted_sums(block, start, grid, points, comm, np.positive)
    values = _weighted_sums(np.where(solid, 0.0, block), start, grid, points, comm, np.positive)
    spoilt = _weighted_sums(solid.astype(np.float64), start, grid, points, comm, np.abs)
    return np.where(spoilt > _ROUNDING, np.nan, values)


def _weighted_sums(
    block: Array,
    start: Sequence[int],
    grid: Mesh,
    points: Sequence[Array],
    comm: MPI.Comm,
    of_weight: np.ufunc,
) -> Array:
    """Interpolation is linear in the data, so each rank adds the terms that its own cells give."""
    for axis, targets in enumerate(points):
        dimension = grid.dimensions - 1 - axis
        position = grid.reference.in_cells(axis, targets) - 0.5
        cells, weights = _lagrange(position, grid.cells[axis])
        local = cells - start[dimension]
        weights = np.where((local >= 0) & (local < block.shape[dimension]), of_weight(weights), 0.0)
        along = np.moveaxis(block, dimension, -1)
        total = np.zeros((*along.shape[:-1], len(targets)))
        for index, weight in zip(local, weights, strict=True):
            total += weight * along.take(index, axis=-1, mode="clip")
        block = np.moveaxis(total, -1, dimension)
    result = np.ascontiguousarray(block)
    comm.Allreduce(MPI.IN_PLACE, result)
    return result


def _lagrange(position: Array, count: int) -> tuple[NDArray[np.int64], Array]:
    """Cells and weights, (stencil, points), for positions measured in cells from the first."""
    size = min(STENCIL, count)
    first = np.clip(np.floor(position).astype(np.int64) - (size // 2 - 1), 0, count - size)
    weights = np.ones((size, len(position)))
    for node in range(size):
        for other in range(size):
            if other != node:
                weights[node] *= (position - first - other) / (node - other)
    return first + np.arange(size)[:, None], weights
