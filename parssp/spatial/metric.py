"""The grid's lengths and areas, as auxiliary fields of the kernels."""

from collections.abc import Sequence
from enum import Enum, auto
from itertools import chain

import numpy as np

from parssp.boundaries.face import NORMALS, SHARES
from parssp.boundaries.sponge import LAYER_GEOMETRY, layer_fields
from parssp.expressions import Expr, symbol
from parssp.grid.geometry import BESIDE_AXIS, Array, Mesh, along
from parssp.grid.halo import Copying
from parssp.grid.stencils import dot
from parssp.spatial.domain import Domain


class Geometry(Enum):
    """Which metric of kernels/pointwise/metric.hpp a grid has."""

    UNIT = auto()
    DIAGONAL = auto()
    FULL = auto()


WIDTHS = tuple(symbol(f"width{axis}") for axis in range(3))
GAPS = tuple(symbol(f"gap{axis}") for axis in range(3))
RADIUS = symbol("radius")
"""Under symmetry, x at a cell's own centre. It is negative behind the axis."""
FACE_RADII, MEAN_AREAS, MEAN_MOMENTS = (
    tuple(symbol(f"{name}{axis}") for axis in range(2))
    for name in ("face_radius", "area", "moment")
)
"""Per axis: x at the cell's upper face, and the cell's own weights for the fluxes across that axis,
which stand for the powers m and m + 1 of the radius."""
CLOSED = symbol("closed")
"""1 in a cell whose upper face along x is a wall or the axis, and else 0."""
CURVATURE = symbol("curvature")
"""One over the radius. The ghosts inside a thin core are taken to stay clear of r = 0."""
CELL_VECTORS = tuple(tuple(symbol(f"vector{axis}_{a}") for a in range(3)) for axis in range(3))
"""On a curvilinear grid, the components of a cell's area vector across each axis."""
VOLUME = symbol("volume")
METRIC = (
    *WIDTHS,
    *GAPS,
    RADIUS,
    *FACE_RADII,
    *MEAN_AREAS,
    *MEAN_MOMENTS,
    CLOSED,
    CURVATURE,
    *chain(*CELL_VECTORS),
    VOLUME,
    *LAYER_GEOMETRY,
)
_SMALLEST_GHOST = 0.25
"""The least volume of a ghost, over that of the nearest cell. A tight bend may leave none."""
_MOMENT_BESIDE_AXIS = 127 / 120
"""The factor that makes up for the midpoint rule's error in the integral of r^3 from the axis."""


def metric_fields(domain: Domain, box: Sequence[slice]) -> dict[Expr, Array]:
    """The values of these symbols, which broadcast over a box of the padded array."""
    grid, cells = domain.grid, domain.filler.indices(box)
    values = _symmetry_fields(domain, cells) if grid.symmetry else {}
    if grid.curvilinear:
        return values | _curved_fields(grid, domain, box)
    for axis in grid.stretched:
        values[WIDTHS[axis]] = grid.cell_widths(cells, axis)
        values[GAPS[axis]] = grid.reference.gaps(axis, cells[axis]).reshape(-1, *[1] * axis)
    return values


def _symmetry_fields(domain: Domain, cells: Sequence[range]) -> dict[Expr, Array]:
    grid, power = domain.grid, domain.grid.radial_power + 1
    radius, nearest = grid.position(cells)[0], []
    values, spread = {RADIUS: radius}, np.zeros(1)
    for axis, span in enumerate(cells):
        upper = grid.face_centres(cells, axis)[0] * (grid.weights(cells, axis) != 0)
        ends = [(0, grid.cells[axis] - 1)[side] for side in (0, 1) if grid.on_axis(axis, side)]
        area, moment = radius ** (power - 1), radius**power
        if grid.exact_volumes:  # The mean over its two faces keeps upwinding monotone.
            below = along(cells, axis, range(span.start - 1, span.stop - 1))
            half = (upper - grid.face_centres(below, axis)[0]) / 2
            area = grid.weights(cells)
            spread = spread + ((radius - half) ** power + (radius + half) ** power) / 2 - moment
        elif power == 2:
            beside = np.isin(span, ends).reshape(-1, *[1] * axis)
            area = np.where(beside, BESIDE_AXIS, 1) * area
            moment = np.where(beside, _MOMENT_BESIDE_AXIS, 1) * moment
        values |= {FACE_RADII[axis]: upper, MEAN_AREAS[axis]: area, MEAN_MOMENTS[axis]: moment}
        first = min(span[0], 0) if grid.on_axis(axis, 0) else 0
        last = max(span[-1], 0) if grid.on_axis(axis, 1) else grid.cells[axis] - 1
        nearest.append(np.clip(span, first, last).tolist())
    for name in MEAN_MOMENTS[: len(cells)]:
        values[name] = values[name] + spread
    least = grid.position(nearest)[0] / 2
    sides = zip((-1, grid.cells[0] - 1), domain.boundaries.ends[0], strict=True)
    closed = [cell for cell, copying in sides if copying is Copying.MIRROR]
    return values | {
        CURVATURE: 1 / np.where(radius / least < 1, least, radius),
        CLOSED: np.isin(cells[0], closed).astype(float),
    }


def _curved_fields(grid: Mesh, domain: Domain, box: Sequence[slice]) -> dict[Expr, Array]:
    cells = domain.filler.indices(box)
    axes = zip(cells, grid.cells, domain.boundaries.periodic, strict=True)
    nearest = [
        span if wraps else np.clip(span, 0, count - 1).tolist() for span, count, wraps in axes
    ]
    volume = grid.cell_volumes(cells)
    if not all(map(np.array_equal, nearest, cells)):
        volume = np.maximum(volume, _SMALLEST_GHOST * grid.cell_volumes(nearest))
    layers = layer_fields(domain.boundaries, grid, cells)
    values = layers | {VOLUME: volume}
    for axis, vector in enumerate(grid.cell_vectors(cells)):
        values |= zip(CELL_VECTORS[axis], vector, strict=False)
        if layers:
            area = np.maximum(np.sqrt(dot(vector, vector)), np.finfo(float).tiny)
            values |= zip(NORMALS[axis], vector / area, strict=False)
            values[SHARES[axis]] = area / (volume * grid.face_per_volume[axis])
    return values
