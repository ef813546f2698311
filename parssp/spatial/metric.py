"""The grid's lengths and areas, as given fields of the kernels."""

from collections.abc import Sequence
from enum import Enum, auto
from itertools import chain

import numpy as np

from parssp.boundaries.face import NORMALS, SHARES
from parssp.boundaries.sponge import LAYER_GEOMETRY, layer_fields
from parssp.expressions import Expr, symbol
from parssp.grid.curved import CurvedGrid
from parssp.grid.geometry import Array
from parssp.grid.halo import Copying
from parssp.grid.mapped import MappedGrid
from parssp.grid.stencils import dot
from parssp.spatial.domain import Domain


class Geometry(Enum):
    """Which metric of kernels/pointwise/metric.hpp a grid has."""

    UNIT = auto()
    DIAGONAL = auto()
    FULL = auto()


WIDTHS = tuple(symbol(f"width{axis}") for axis in range(3))
GAPS = tuple(symbol(f"gap{axis}") for axis in range(3))
AREA, UPPER_AREA, MEAN_AREA = map(symbol, ("area", "upper_area", "mean_area"))
CLOSED = symbol("closed")
"""1 in a cell whose upper face along x is a wall or the axis, and else 0."""
CURVATURE = symbol("curvature")
"""m/r, for faces of the area r^m. It is negative behind the axis."""
CELL_VECTORS = tuple(tuple(symbol(f"vector{axis}_{a}") for a in range(3)) for axis in range(3))
"""On a curvilinear grid, the components of a cell's area vector across each axis."""
VOLUME = symbol("volume")
METRIC = (
    *WIDTHS,
    *GAPS,
    AREA,
    UPPER_AREA,
    MEAN_AREA,
    CLOSED,
    CURVATURE,
    *chain(*CELL_VECTORS),
    VOLUME,
    *LAYER_GEOMETRY,
)
_SMALLEST_GHOST = 0.25
"""The least volume of a ghost, over that of the nearest cell. A tight bend may leave none."""


def metric_fields(domain: Domain, box: Sequence[slice]) -> dict[Expr, Array]:
    """The values of these symbols, which broadcast over a box of the padded array."""
    grid, ghost = domain.grid, domain.layout.ghost
    values: dict[Expr, Array] = {}
    if isinstance(grid, CurvedGrid):
        return _curved_fields(grid, domain, box)
    if not isinstance(grid, MappedGrid):
        return values
    for axis, part in enumerate(box[::-1]):
        cells = range(domain.block.start[axis] - ghost, domain.block.stop[axis] + ghost)[part]
        metric = grid.metric(axis, cells.start, cells.stop)
        values[WIDTHS[axis]] = metric.width.reshape(-1, *[1] * axis)
        values[GAPS[axis]] = metric.gap.reshape(-1, *[1] * axis)
        if axis == 0:
            ends = zip((-1, grid.cells[0] - 1), domain.boundaries.ends[0], strict=True)
            closed = [cell for cell, copying in ends if copying is Copying.MIRROR]
            values[CLOSED] = np.isin(np.arange(cells.start, cells.stop), closed).astype(float)
            values |= {AREA: metric.area, UPPER_AREA: metric.upper_area}
            values[MEAN_AREA] = metric.mean_area
            if grid.radial_power:
                values[CURVATURE] = grid.radial_power / _radii(grid, cells)
    return values


def _radii(grid: MappedGrid, cells: range) -> Array:
    """The ghosts inside a thin core stay clear of r = 0."""
    radii = grid.centres(0, cells.start, cells.stop)
    return np.maximum(radii, grid.centres(0, 0, 1) / 2) if grid.lower[0] > 0 else radii


def _curved_fields(grid: CurvedGrid, domain: Domain, box: Sequence[slice]) -> dict[Expr, Array]:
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
