"""Integrals, extrema, total variation and probes of the current solution."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from parssp.grid.geometry import Grid
from parssp.grid.slabs import slabs
from parssp.output.observer import Solution


def measure(
    solution: Solution,
    grid: Grid,
    probes: Sequence[Sequence[float]],
    own_sums: Mapping[str, float],
    comm: MPI.Comm,
) -> dict[str, float]:
    """A row of diagnostics by column name. `own_sums` are of the user's integrands. Collective."""
    block = tuple(map(slice, solution.shape))
    sums: dict[str, float] = {}
    largest: dict[str, float] = {}
    solids = solution.domain.solids
    with solution.fields() as fields, np.errstate(over="ignore", invalid="ignore"):
        for name, density in solution.integrands().items():
            density = np.where(solids.mask, 0.0, density) if solids else density
            sums[f"integral_{name}"] = grid.integral(density, solution.start)
        sums |= {f"integral_{name}": total for name, total in own_sums.items()}
        for name, field in fields.items():
            low, high, variation = _scan(field, solution.start, grid, has_solids=bool(solids))
            largest[f"min_{name}"], largest[f"max_{name}"] = -low, high
            sums[f"tv_{name}"] = variation
        for point, found in zip(probes, grid.locate(probes, comm), strict=True):
            assert found is not None
            cell = np.subtract(found[::-1], solution.start)
            mine = ((cell >= 0) & (cell < solution.shape)).all()
            for name, field in fields.items():
                value = field[block][tuple(cell)] if mine else -math.inf
                largest[f"{name}_at_{'_'.join(map(repr, point))}"] = value
        minima = {f"min_{name}" for name in fields}
    row: dict[str, float] = {}
    for table, operation in ((sums, MPI.SUM), (largest, MPI.MAX)):
        values = np.array(list(table.values()))
        comm.Allreduce(MPI.IN_PLACE, values, op=operation)
        row |= zip(table, values.tolist(), strict=True)
    # Adding 0.0 turns -0.0 into 0.0: which of them an extremum finds depends on the blocks.
    return {name: (-value if name in minima else value) + 0.0 for name, value in row.items()}


def _scan(
    field: NDArray[np.float64], start: Sequence[int], grid: Grid, *, has_solids: bool
) -> tuple[float, float, float]:
    """Minimum, maximum and total variation of a block that has one more layer at its upper ends.

    A jump between two cells counts with the area of the face between them.
    """
    shape = [length - 1 for length in field.shape]
    low, high, variation = math.inf, -math.inf, 0.0
    for box in slabs(shape, 1):
        values = np.ascontiguousarray(field[box])
        first = [n + part.start for n, part in zip(start, box, strict=True)]
        low = min(low, float(np.fmin.reduce(values, axis=None, initial=math.inf)))
        high = max(high, float(np.fmax.reduce(values, axis=None, initial=-math.inf)))
        for axis in range(field.ndim):
            above = list(box)
            above[axis] = slice(box[axis].start + 1, box[axis].stop + 1)
            jumps = field[tuple(above)] - values
            jumps = np.abs(jumps, out=jumps)
            if has_solids:
                jumps[np.isnan(jumps)] = 0
            variation += grid.integral(jumps, first, across=field.ndim - 1 - axis)
    return low, high, variation
