"""The Jacobian of the first-order operator, from which preconditioners are made."""

import math
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from parssp.backend.memory import Array, Register
from parssp.expressions import ONE, Expr, jacobian, substitute, symbols
from parssp.grid.mapped import MappedGrid
from parssp.grid.slabs import slabs
from parssp.physics.model import TIME, Equation, state, vanishes
from parssp.physics.viscous import diffusion_matrix
from parssp.spatial.domain import Domain
from parssp.spatial.operator import Operator
from parssp.stepping.system import Stage

Box = tuple[slice, ...]


class Coupling(NamedTuple):
    """The stage matrix is mass x I - central x Jc - upwind x Jd, in Kronecker products.

    Jd is the splitting's dissipation and Jc the rest, so F has the Jacobian Jc + Jd and Ftilde has
    Jc - Jd. Each entry is (vectors, vectors), for the vectors that are solved for together.
    """

    mass: Array
    central: Array
    upwind: Array


def stencil_width(equation: Equation) -> int:
    """The number of cells that a row of the Jacobian depends on."""
    return 1 + 2 * equation.dimensions * equation.couples_cells


def cell_numbers(domain: Domain, variables: int) -> Register:
    """One more than the number of the cell that each value is, or copies, with its sign.

    Cells are numbered rank by rank. Boundary data depend on no cell, and have 0. Collective.
    """
    shape = domain.layout.cells[::-1]
    first = (domain.comm.exscan(math.prod(shape)) or 0) + 1
    numbers = Register(domain.layout, variables)
    numbers.values[:] = np.arange(first, first + math.prod(shape)).reshape(shape)
    domain.filler.fill_dependence(numbers)
    return numbers


def _diffusion_matrices(equation: Equation) -> list[list[Expr]]:
    """Per axis, the entries of B in f_v = B q_axis; empty without a viscous flux.

    Where B depends on the gradients, it is taken at gradients of one.
    """
    viscous, states = equation.viscous, tuple(map(state, range(len(equation.variables))))
    if viscous is None:
        return []
    ones = dict.fromkeys(viscous.gradients, ONE)
    matrices = (diffusion_matrix(viscous, axis, states) for axis in range(equation.dimensions))
    return [list(substitute(list(chain(*matrix)), ones)) for matrix in matrices]


class FirstOrderJacobian:
    """The Jacobian of first-order Lax-Friedrichs splitting, three-point diffusion and the sources.

    Cells are numbered rank by rank. A row's stencil is the cell, then its lower and upper neighbour
    along each axis. Construction is collective.
    """

    def __init__(self, operator: Operator) -> None:
        self._operator, self._domain = operator, operator.domain
        self._equation = equation = operator.equation
        unknowns = [state(index) for index in range(len(equation.variables))]
        self._source, *self._fluxes = (
            [entry for row in jacobian(terms, unknowns) for entry in row]
            for terms in (equation.total_source, *equation.flux)
        )
        self._viscous = _diffusion_matrices(equation)
        used = symbols([*self._source, *chain(*self._fluxes, *self._viscous), *equation.wave_speed])
        self.is_constant = used.isdisjoint([*unknowns, TIME])
        self.has_varying_source = not symbols(self._source).isdisjoint(unknowns)
        self._axes = range(equation.dimensions if equation.couples_cells else 0)
        self.width = stencil_width(equation)
        self._shape = self._domain.layout.cells[::-1]
        self._numbers = cell_numbers(self._domain, len(unknowns))

    def _shifted(self, box: Box, axis: int = 0, step: int = 0) -> Box:
        """A box of the block, moved along an axis, in the padded array."""
        moves = [self._domain.layout.ghost] * len(box)
        moves[-1 - axis] += step
        return tuple(slice(p.start + n, p.stop + n) for p, n in zip(box, moves, strict=True))

    def _evaluate(self, exprs: Sequence[Expr], at: Stage[Register], box: Box) -> Array:
        """With axes (expression, *cells), in a box of the padded array."""
        q, position = at.values.padded[:, *box], self._domain.filler.position(box)
        return np.concatenate(self._equation.at_state(exprs, q, position, at.when.time))

    def _along(
        self, exprs: Sequence[Expr], at: Stage[Register], box: Box, axis: int
    ) -> dict[int, Array]:
        """`_evaluate` in a box of the block that is moved along an axis, by step."""
        below, above = self._shifted(box, axis, -1), self._shifted(box, axis, 1)
        wide = tuple(slice(a.start, b.stop) for a, b in zip(below, above, strict=True))
        values = self._evaluate(exprs, at, wide).swapaxes(0, -1 - axis)
        parts = {-1: slice(-2), 0: slice(1, -1), 1: slice(2, None)}
        return {step: values[part].swapaxes(0, -1 - axis) for step, part in parts.items()}

    def _lengths(self, box: Box, axis: int) -> tuple[Array, dict[int, Array]]:
        """One over the cells' widths, and over the gaps to the neighbour at each step along the
        axis, times the face's share of area along a radius. They broadcast over the box."""
        grid, part, start = self._domain.grid, box[-1 - axis], self._domain.block.start[axis]
        first, stop = start + part.start, start + part.stop
        per_gap = 1 / grid.gaps(axis, first - 1, stop)
        lower, upper = per_gap[:-1], per_gap[1:]
        if isinstance(grid, MappedGrid):
            metric = grid.metric(axis, first - 1, stop)
            lower = lower * metric.upper_area[:-1] / metric.mean_area[1:]
            upper = upper * metric.upper_area[1:] / metric.mean_area[1:]
        width, below, above = (
            values.reshape(-1, *[1] * axis)
            for values in (1 / grid.widths(axis, first, stop), lower, upper)
        )
        return width, {-1: below, 1: above}

    def rows(self, at: Stage[Register], vectors: int = 1) -> Iterator[tuple[Box, Array, Array]]:
        """Per slab, Jc (cell, stencil, M, M) and the multiple of I that Jd is (cell, stencil).

        The ghosts of `at` must be filled. Columns belong to the ghosts, not to what they copy.
        """
        equation, count = self._equation, len(self._equation.variables)
        factor = self._operator.scheme.splitting_factor
        for box in slabs(self._shape, self.width * (count * vectors) ** 2 // 16 + 1):
            here, shape = self._shifted(box), [part.stop - part.start for part in box]
            central = np.zeros((self.width, count**2, *shape))
            upwind = np.zeros((self.width, *shape))
            if not vanishes(self._source):
                central[0] = self._evaluate(self._source, at, here)
            for axis in self._axes:
                per_length, per_gap = self._lengths(box, axis)
                sides = [(1 + 2 * axis, -1), (2 + 2 * axis, 1)]
                if not vanishes(equation.diffusion):
                    diffusion = self._evaluate(equation.diffusion, at, here)
                    for place, step in sides:
                        conductance = diffusion * (per_length * per_gap[step])
                        central[place, :: count + 1] += conductance
                        central[0, :: count + 1] -= conductance
                viscous = self._along(self._viscous[axis], at, box, axis) if self._viscous else {}
                for place, step in sides if viscous else ():
                    conductance = (viscous[0] + viscous[step]) * (per_length * per_gap[step] / 2)
                    central[place] += conductance
                    central[0] -= conductance
                if not equation.flux:
                    continue
                values = self._along(
                    [*self._fluxes[axis], equation.wave_speed[axis]], at, box, axis
                )
                own = np.maximum(values[0][-1], self._operator.least_speeds[axis])
                for place, step in sides:
                    central[place] -= step / 2 * per_length * values[step][:-1]
                    upwind[place] = factor / 2 * per_length * np.maximum(own, values[step][-1])
                    upwind[0] -= upwind[place]
            central = central.reshape(self.width, count, count, -1)
            yield box, np.moveaxis(central, -1, 0), upwind.reshape(self.width, -1).T

    def _numbers_round(self, box: Box) -> Array:
        """`cell_numbers` on each cell's stencil, with axes (cell, stencil, variable)."""
        places = [(0, 0), *((axis, step) for axis in self._axes for step in (-1, 1))]
        numbers = np.stack([self._numbers.padded[:, *self._shifted(box, *p)] for p in places])
        return np.moveaxis(numbers.reshape(*numbers.shape[:2], -1), -1, 0)

    def columns(self, box: Box) -> NDArray[np.int64]:
        """With axes (cell, stencil), the cells that a box's rows depend on, or -1 for none."""
        return np.abs(self._numbers_round(box)[:, :, 0]).astype(np.int64) - 1

    def scaled_rows(
        self, at: Stage[Register], scale: Array, vectors: int = 1
    ) -> Iterator[tuple[Box, Array, Array]]:
        """As `rows`, for the unknowns of `columns` in units of `scale`, one per variable.

        Jd is diagonal, with axes (cell, stencil, M).
        """
        for box, central, upwind in self.rows(at, vectors):
            signs = np.sign(self._numbers_round(box))
            central *= scale / scale[:, None]
            if (signs != 1).any():
                central *= signs[:, :, None, :]
            yield box, central, upwind[:, :, None] * signs
