"""Cutting a block into pieces that NumPy can work on without large temporaries."""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import product

import numpy as np

from parssp.grid.geometry import Array, Box, Cells

_SLAB = 1 << 16


def slabs(shape: Sequence[int], components: int = 1) -> Iterator[Box]:
    """Boxes that cover an array of cells in memory order, small enough for NumPy temporaries."""
    inner = components * math.prod(shape[1:])
    if inner > _SLAB and len(shape) > 1:
        for index in range(shape[0]):
            for rest in slabs(shape[1:], components):
                yield slice(index, index + 1), *rest
        return
    step = max(_SLAB // inner, 1)
    for index in range(0, shape[0], step):
        yield slice(index, min(index + step, shape[0])), *(slice(0, n) for n in shape[1:])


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
