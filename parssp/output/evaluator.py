"""The fields of a block's state, and expressions of them and their gradients."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager

import numpy as np
from numpy.typing import ArrayLike

from parssp.backend.memory import Array, StateArray
from parssp.expressions import Expr, Gradients, evaluate, symbols
from parssp.grid.geometry import Box, cells_of
from parssp.grid.halo import Halo
from parssp.grid.slabs import slabs
from parssp.grid.stencils import part
from parssp.output.differences import difference
from parssp.physics.model import Equation, primitive, state
from parssp.spatial.domain import Domain

InBox = Callable[[Sequence[Expr], Box], tuple[Array, ...]]
"""Gives the values of expressions in a box of the block, which may have steps."""


@contextmanager
def _scratch(domain: Domain, equation: Equation, count: int) -> Iterator[StateArray]:
    """Room for `count` fields. Between steps the pool has an idle register, so output that fits
    in it adds nothing to the peak memory."""
    if count > equation.components:
        yield StateArray(domain.layout, count)
        return
    register = domain.pool.take()
    try:
        yield register
    finally:
        domain.pool.give(register)


class Evaluator:
    """Evaluates expressions on a block. Only the operands of derivatives are stored whole."""

    def __init__(self, domain: Domain, equation: Equation, gradients: Gradients) -> None:
        self._domain, self._equation, self._taken = domain, equation, gradients.taken
        self._halos: dict[int, Halo] = {}

    @contextmanager
    def of(self, exprs: Sequence[Expr], q: Array, time: float) -> Iterator[InBox]:
        """Prepare to evaluate `exprs` on the state `q`. Entering is collective."""
        domain, equation, operands = self._domain, self._equation, self._operands(exprs)
        with ExitStack() as held:
            if operands:
                register = held.enter_context(_scratch(domain, equation, len(operands)))

            def in_box(wanted: Sequence[Expr], box: Box) -> tuple[Array, ...]:
                used = symbols(wanted)
                values = self._pointwise(used, q, box, time)
                for name in used & self._taken.keys():
                    axis, operand = self._taken[name]
                    padded = register.padded[operands.index(operand)]
                    values[name] = difference(padded, axis, box, domain)
                found = evaluate(wanted, values)
                if not domain.solids:
                    return found
                return tuple(np.where(domain.solids.mask[box], np.nan, part) for part in found)

            for index, operand in enumerate(operands):
                if not symbols([operand]).isdisjoint(self._taken):
                    self._halo(len(operands)).fill(register)
                for box in slabs(q.shape[1:], len(q)):
                    register.values[index][box] = in_box([operand], box)[0]
            if operands:
                self._halo(len(operands)).fill(register)
            yield in_box

    def _operands(self, exprs: Sequence[Expr]) -> list[Expr]:
        """What must be differentiated, inner expressions first."""
        used = symbols(exprs)
        for name, gradient in reversed(self._taken.items()):
            if name in used:
                used |= symbols([gradient.operand])
        return list(dict.fromkeys(g.operand for name, g in self._taken.items() if name in used))

    def _pointwise(self, used: set[Expr], q: Array, box: Box, time: float) -> dict[Expr, ArrayLike]:
        domain, equation, q = self._domain, self._equation, q[:, *box]
        position = domain.grid.position(cells_of(box, domain.block.start[::-1]))
        values = equation.scope(position, time)
        values |= {state(index): q[index] for index in range(len(equation.variables))}
        primitives = [primitive(index) for index in range(len(equation.fields))]
        if not used.isdisjoint(primitives):
            values |= zip(primitives, equation.to_fields(q, position, time), strict=False)
        return values

    def _halo(self, count: int) -> Halo:
        if count not in self._halos:
            self._halos[count] = self._domain.plain_halo(count, self._domain.layout.ghost)
        return self._halos[count]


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
        with _scratch(domain, equation, count) as scratch:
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

    def _turn_across_seams(self, fields: Array) -> None:
        """Rotate the vectors in a last layer that comes from the other end of a sector."""
        grid, stop = self._domain.grid, self._domain.block.stop
        for axis in range(grid.dimensions):
            if stop[axis] == grid.cells[axis] and (rotation := grid.rotation(axis)) is not None:
                layer = fields[part(axis, slice(-1, None))]
                for vector in map(list, self._equation.vectors):
                    layer[vector] = np.tensordot(rotation, layer[vector], 1)
