"""Finding and fetching a few cells of the whole grid, with the same answer on any ranks.

A cell's number is its place in the flattened array of the whole grid. Both calls are collective.
"""

from collections.abc import Callable

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from parssp.backend.memory import Array
from parssp.grid.slabs import slabs
from parssp.spatial.domain import Domain

Numbers = NDArray[np.intp]


def maxima(
    domain: Domain, count: int, values: Callable[[tuple[slice, ...]], Array]
) -> tuple[Array, Numbers]:
    """The largest value of each of `count` fields, and the number of the first cell that has it.

    `values` gives them over a box of the block, as (field, *cells). NaN is passed over.
    """
    grid, start = domain.grid, domain.block.start[::-1]
    own, numbers = np.full(count, -np.inf), np.zeros(count, np.intp)
    for box in slabs(domain.block.cells[::-1], count):
        corner = np.add(start, [part.start for part in box])
        for n, field in enumerate(values(box)):
            if (most := np.fmax.reduce(field, axis=None)) > own[n]:
                cell = corner + np.unravel_index(np.argmax(field == most), field.shape)
                own[n], numbers[n] = most, np.ravel_multi_index(tuple(cell), grid.shape)
    overall = own.copy()
    domain.comm.Allreduce(MPI.IN_PLACE, overall, op=MPI.MAX)
    numbers[own < overall] = grid.size
    domain.comm.Allreduce(MPI.IN_PLACE, numbers, op=MPI.MIN)
    return overall, numbers


def fetch(domain: Domain, values: Array, numbers: Numbers) -> tuple[Array, list[Array]]:
    """The values of the numbered cells, (component, cell), and their coordinates, x first.

    `values` is this rank's block, (components, *cells). Every rank gets the whole result.
    """
    cells = np.array(np.unravel_index(numbers, domain.grid.shape)).T - domain.block.start[::-1]
    found = np.zeros((len(values) + domain.grid.dimensions, len(numbers)))
    for box in slabs(values.shape[1:]):
        low, high = np.array([(part.start, part.stop) for part in box]).T
        if (inside := ((cells >= low) & (cells < high)).all(axis=1)).any():
            for row, field in zip(found, (*values[:, *box], *domain.position(box)), strict=True):
                row[inside] = np.broadcast_to(field, high - low)[*(cells[inside] - low).T]
    domain.comm.Allreduce(MPI.IN_PLACE, found)  # One rank has each cell, so the sum is exact.
    return found[: len(values)], list(found[len(values) :])
