"""The snapshot variables of a state."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from parssp.backend.memory import Array, Register
from parssp.grid.slabs import slabs
from parssp.grid.stencils import part
from parssp.physics.model import Equation
from parssp.spatial.domain import Domain


class Fields:
    """Converts states on a block to snapshot variables. Creating it and `of` are collective."""

    def __init__(self, domain: Domain, equation: Equation) -> None:
        self._domain, self._equation = domain, equation
        self._halo = domain.plain_halo(len(equation.fields), 1)

    @contextmanager
    def of(self, state: Array, time: float) -> Iterator[dict[str, Array]]:
        """Views of scratch memory, with one more layer at the upper end of each axis.

        That layer holds the next cells, or at the grid's boundary the last ones again.
        """
        domain, equation, count = self._domain, self._equation, len(self._equation.fields)
        # Between steps the pool has an idle register, so output adds nothing to the peak memory.
        borrowed = count <= equation.components
        scratch = domain.pool.take() if borrowed else Register(domain.layout, count)
        try:
            for box in slabs(state.shape[1:], len(state)):
                fields = equation.to_fields(state[:, *box], domain.position(box), time)
                for index, field in enumerate(fields):
                    scratch.values[index][box] = field
            if domain.solids:
                domain.solids.blank(scratch.values[:count])
            self._halo.fill(scratch)
            ghost = domain.layout.ghost
            block = tuple(slice(ghost, ghost + cells + 1) for cells in state.shape[1:])
            self._turn_across_seams(scratch.padded[:, *block])
            yield {name: scratch.padded[n][block] for n, name in enumerate(equation.fields)}
        finally:
            if borrowed:
                domain.pool.give(scratch)

    def _turn_across_seams(self, fields: Array) -> None:
        """Rotate the vectors in a last layer that comes from the other end of a sector."""
        grid, stop = self._domain.grid, self._domain.block.stop
        for axis in range(grid.dimensions):
            if stop[axis] == grid.cells[axis] and (rotation := grid.rotation(axis)) is not None:
                layer = fields[part(axis, slice(-1, None))]
                for vector in map(list, self._equation.vectors):
                    layer[vector] = np.tensordot(rotation, layer[vector], 1)
