"""First derivatives of a block's values, for output."""

from collections.abc import Sequence
from fractions import Fraction
from functools import cache
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from parssp.grid.geometry import Array, Box, Index, along, cells_of
from parssp.grid.stencils import dot, normals, total
from parssp.spatial.domain import Domain

_BESIDE_BODY = ({-1: -0.5, 1: 0.5}, {1: 2, 2: -0.5}, {-1: -2, -2: 0.5}, {1: 1}, {-1: -1})
"""Weights by the step to a neighbour. The first stencil whose cells are all fluid serves."""


def difference(padded: Array, axis: int, box: Box, domain: Domain) -> Array:
    """The derivative by a coordinate (0 is x) in a box of the block, which may have steps.

    It is of order 4 with three or more layers of ghosts, and otherwise of order 2. At the grid's
    sides the stencil is one-sided, so no boundary condition enters. Beside solid cells, which hold
    NaN, it shrinks to order 2 or to what the fluid has room for. The same stencils give the
    derivatives of the coordinates, so a linear field is exact.
    """
    axes = domain.grid.coupled(axis)
    rises, tangents = zip(*(_by_index(padded, n, axes, box, domain) for n in axes), strict=True)
    areas = normals(tangents)
    terms = [area[axes.index(axis)] * rise for area, rise in zip(areas, rises, strict=True)]
    return total(terms) / dot(tangents[0], areas[0])


def _by_index(
    padded: Array, axis: int, coordinates: Sequence[int], box: Box, domain: Domain
) -> tuple[Array, Array]:
    """The derivatives by the index along an axis: of the values, and of these coordinates."""
    grid, block, ghost = domain.grid, domain.block, domain.layout.ghost
    cells, count = cells_of(box, block.start[::-1]), grid.cells[axis]
    cell, reach = np.array(cells[axis]), 2 if ghost > 2 else 1
    known = range(block.start[axis] - ghost, block.stop[axis] + ghost)
    size, first = np.full_like(cell, 2 * reach + 1), cell - reach
    # Where periodic ends differ by a rotation, an expression with vectors in it jumps between them.
    if not domain.boundaries.periodic[axis] or grid.rotation(axis) is not None:
        known = range(max(known.start, 0), min(known.stop, count))
        # A block at the boundary sees at least twice as many cells as it has layers of ghosts.
        size[(cell < reach) | (cell >= count - reach)] = min(2 * reach + 1, 2 * ghost, count)
        first = first.clip(0, count - size)
    line = range(max(known.start, cell[0] - 4), min(known.stop, cell[-1] + 5))
    window = [slice(part.start + ghost, part.stop + ghost, part.step) for part in box]
    window[-1 - axis] = slice(*(n + ghost - block.start[axis] for n in (line.start, line.stop)))
    position = grid.position(along(cells, axis, line))
    fields = padded[*window], np.stack([position[n] for n in coordinates])

    def rise(field: Array, step: Index | int) -> Array:
        here, there = (field.take(cell + n - line.start, -1 - axis, mode="clip") for n in (0, step))
        return np.asarray(there - here)

    def spread(values: NDArray[Any]) -> NDArray[Any]:
        return values.reshape(-1, *[1] * axis)

    weights = _stencils(2 * reach + 1)[size, cell - first].T
    steps = [first - cell + np.minimum(point, size - 1) for point in range(len(weights))]
    slope, tangent = (
        total([spread(w) * rise(field, step) for w, step in zip(weights, steps, strict=True)])
        for field in fields
    )
    if domain.solids and (spoilt := np.isnan(slope)).any():
        fluid = {
            step: spread(np.isin(cell + step, line)) & ~np.isnan(rise(fields[0], step))
            for step in (-2, -1, 1, 2)
        }
        fits = [np.all([fluid[step] for step in stencil], axis=0) for stencil in _BESIDE_BODY]
        narrow = (
            [total([w * rise(field, n) for n, w in stencil.items()]) for stencil in _BESIDE_BODY]
            for field in fields
        )
        slope = np.where(spoilt, np.select(fits, next(narrow)), slope)
        tangent = np.where(spoilt, np.select(fits, next(narrow)), tangent)
    # A line of one cell has no slope, but its direction still counts.
    if (alone := ~tangent.any(axis=0)).any():
        tangent = np.where(alone, grid.tangents(cells)[axis][coordinates], tangent)
    return slope, tangent


@cache
def _stencils(most: int) -> Array:
    """At [n, i, k], the weight of point k of n unit-spaced ones for the derivative at point i."""
    weights = np.zeros((most + 1, most, most))
    for count in range(most + 1):
        for at in range(count):
            for point in set(range(count)) - {at}:
                others = set(range(count)) - {at, point}
                lagrange = prod(Fraction(at - other, point - other) for other in others)
                weights[count, at, point] = lagrange / (point - at)
    return weights
