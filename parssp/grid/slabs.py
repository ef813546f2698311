"""Cutting a block into pieces that NumPy can work on without large temporaries."""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import product

import numpy as np

from parssp.grid.geometry import Array, Box, Cells

_SLAB = 1 << 16


def slabs(shape: Sequence[int], components: int = 1, most: int | None = None) -> Iterator[Box]:
    """Boxes that cover an array of cells in memory order, small enough for NumPy temporaries.

    Each has at `most` so many values, if a cell has so many `components`, or else one cell.
    """
    if 0 in shape:
        return
    cells = max((most or _SLAB) // components, 1)
    axis = next(axis for axis in range(len(shape)) if math.prod(shape[axis + 1 :]) <= cells)
    stride = cells // math.prod(shape[axis + 1 :])
    whole = tuple(slice(0, length) for length in shape[axis + 1 :])
    for outer in product(*map(range, shape[:axis])):
        leading = tuple(slice(index, index + 1) for index in outer)
        for first in range(0, shape[axis], stride):
            yield (*leading, slice(first, min(first + stride, shape[axis])), *whole)


def tiles(cells: Sequence[range]) -> Iterator[tuple[range, ...]]:
    """Small boxes that cover a box of cells, x first. They are stout, to suit wide stencils."""
    side = round(_SLAB ** (1 / len(cells)))
    counts = [-(-len(span) // side) for span in cells]
    runs = [
        [span[len(span) * n // count : len(span) * (n + 1) // count] for n in range(count)]
        for span, count in zip(cells, counts, strict=True)
    ]
    return (tile[::-1] for tile in product(*runs[::-1]))


def by_tiles(compute: Callable[[Cells], Array], cells: Cells) -> Array:
    """What `compute` gives for a box of cells, x first, without its temporaries at that size."""
    whole = None
    for tile in tiles([range(len(span)) for span in cells]):
        box = [slice(part.start, part.stop) for part in tile]
        values = compute([span[part] for span, part in zip(cells, box, strict=True)])
        if whole is None:
            whole = np.empty((*values.shape[: -len(cells)], *map(len, cells[::-1])))
        whole[(slice(None),) * (values.ndim - len(cells)) + tuple(box[::-1])] = values
    assert whole is not None
    return whole
