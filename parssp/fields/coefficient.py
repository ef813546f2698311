"""A coefficient from data or from a function: one value for each cell."""

from collections.abc import Callable, Sequence

import numpy as np

from parssp.expressions import Expr, apply
from parssp.expressions.operations import Opaque
from parssp.fields.lattice import Lattice
from parssp.grid.geometry import Array, Index, Mesh
from parssp.grid.slabs import slabs
from parssp.physics.model import POSITION

Sampler = Callable[[Sequence[Array]], Array]
"""Gives values at a position, x first, whose coordinates broadcast over cells."""


class Coefficient:
    """The values of `source` at the centres of a grid's cells, which are all that a run sees.

    A checkpoint that stores them therefore continues with the same bits. Beyond the box the
    outermost values go on. After `hold` and `release`, only the block's cells are known.
    """

    def __init__(self, key: str, grid: Mesh, source: Sampler) -> None:
        self.key, self._grid = key, grid
        self._values = _Values(grid, source)
        look_up = Lattice.of_cells(grid, self._values.take, f"{key}:")
        self.expression: Expr = apply(Opaque(key, look_up), *POSITION[: grid.dimensions][::-1])

    def hold(self, start: Sequence[int], shape: Sequence[int], reach: int) -> Array:
        """Keep a block and `reach` cells around it. Gives a view of the block, in array order."""
        around = [
            np.unique(np.arange(first - reach, first + count + reach) % cells)
            for first, count, cells in zip(start, shape, self._grid.shape, strict=True)
        ]
        table = np.empty([len(part) for part in around])
        for box in slabs(table.shape):
            table[box] = self._values.take([part[s] for part, s in zip(around, box, strict=True)])
        self._values.held = around, table
        corner = (int(np.searchsorted(part, n)) for part, n in zip(around, start, strict=True))
        return table[tuple(slice(n, n + count) for n, count in zip(corner, shape, strict=True))]

    def release(self) -> None:
        """Let go of the source."""
        self._values.source = None


class _Values:
    """The values by cell index: from the cells that are held, or else from the source."""

    def __init__(self, grid: Mesh, source: Sampler) -> None:
        self._grid = grid
        self.source: Sampler | None = source
        self.held: tuple[list[Index], Array] | None = None

    def take(self, indices: Sequence[Index]) -> Array:
        if self.held is not None:
            known, table = self.held
            pairs = list(zip(known, indices, strict=True))
            places = [np.searchsorted(have, want).clip(max=len(have) - 1) for have, want in pairs]
            if all((have[n] == want).all() for n, (have, want) in zip(places, pairs, strict=True)):
                return np.asarray(table[np.ix_(*places)])
        if self.source is None:
            raise LookupError("a coefficient was asked for outside this rank's block")
        return self.source(self._grid.position(indices[::-1]))
