"""The parts of a case that depend on time, and the points at which they act."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from parssp.boundaries.face import CENTRE, DEEPEST, LAYER
from parssp.boundaries.sponge import LAYER_GEOMETRY
from parssp.driver.control.forcing.events import Events, TableRows, Window
from parssp.driver.control.forcing.search import Line, Search
from parssp.driver.preparing.problem import Problem
from parssp.expressions import Expr, evaluate, symbols, walk
from parssp.expressions.operations import Opaque
from parssp.expressions.parts import largest_parts
from parssp.fields.time_table import LookUp
from parssp.grid.geometry import Grid
from parssp.physics.model import FASTEST, POSITION, TIME, Array, Equation, state

Finder = Callable[[Window], Iterator[Events]]
"""Gives the events in a window."""

_PLACES = {*POSITION, CENTRE, LAYER}
_SAMPLED = 64
_SEARCHED = 1 << 17
"""The most points that a search tells apart: along an axis, or in all of a curvilinear grid."""


class Signals(NamedTuple):
    """Expressions of time, inside the grid or on one side, and a few points to sample them at."""

    exprs: Sequence[Expr]
    scope: dict[Expr, Array]
    """The values of their other symbols at those points."""
    at: Callable[[Array], Array]
    """From times to values with axes (signal, time, point)."""
    lines: Callable[[], list[Line]]
    """Lists all the points at which they act."""
    on_side: bool

    @property
    def calls_python(self) -> bool:
        """Whether they hold a Python function, other than a look-up in a table."""
        ops = (node.op for node in walk(self.exprs))
        return any(isinstance(op, Opaque) and not isinstance(op, LookUp) for op in ops)

    def finders(self) -> list[Finder]:
        """What finds their events, but for those inside Python functions. Not collective."""
        nodes = walk(self.exprs)
        opaque = {node for node in nodes if isinstance(node.op, Opaque)}
        tables = [node.op.table for node in nodes if isinstance(node.op, LookUp)]
        places = {name for name, values in self.scope.items() if name in _PLACES or values.size > 1}
        parts = _timed(self.exprs, {*opaque, FASTEST}, places)
        lines = self.lines() if symbols(parts) & places else []
        constants = {name: (values.flat[0],) * 2 for name, values in self.scope.items()}
        searches = [Search(part, lines, constants) for part in parts]
        return [*searches, *(TableRows(table) for table in tables if "t" in table.points)]


def signals_of(problem: Problem) -> list[Signals]:
    """The signals of the equation's terms, and of each side that has any."""
    equation, grid = problem.equation, problem.grid
    terms = list(equation.total_source)
    for flux in (*equation.flux, *(equation.viscous.flux if equation.viscous else ())):
        terms += flux
    unknowns = {*map(state, range(len(equation.variables))), *LAYER_GEOMETRY}
    unknowns |= equation.viscous.gradients.keys() if equation.viscous else set()
    found = []
    if parts := _timed(terms, unknowns, {*POSITION}):
        position = _points(grid, _SAMPLED)
        scope = {name: np.asarray(v) for name, v in equation.scope(position, 0.0).items()}
        inside = partial(_inside, equation, parts, position)
        found.append(Signals(parts, scope, inside, partial(_cells, grid), on_side=False))
    for axis, end, side in problem.boundaries.timed:
        position = _points(grid, _SAMPLED, axis, end)
        ghosts = partial(_ghosts, grid, axis, end, side.scope)
        at = partial(side, position)
        found.append(Signals(side.exprs, side.scope(position), at, ghosts, on_side=True))
    return found


def _timed(terms: Sequence[Expr], unknowns: set[Expr], places: set[Expr]) -> list[Expr]:
    """The largest parts of the terms that depend on time and not on `unknowns`.

    Their factors of time alone are listed too: those hold for all `places` at once.
    """
    parts = largest_parts(terms, unknowns) + largest_parts(terms, unknowns | places)
    return [part for part in dict.fromkeys(parts) if TIME in symbols([part])]


def _inside(equation: Equation, parts: list[Expr], position: list[Array], times: Array) -> Array:
    return np.array(evaluate(parts, equation.scope(position, 0.0) | {TIME: times[:, None]}))


def _points(grid: Grid, count: int, flat: int | None = None, end: int = 0) -> list[Array]:
    """About `count` centres of cells, evenly spread; or points on one `end` of the axis `flat`."""
    axes = grid.dimensions - (flat is not None)
    side = round(count ** (1 / max(axes, 1)))
    lines = []
    for axis, cells in enumerate(grid.cells):
        stride = cells if axis == flat else math.ceil(cells / side)
        lines.append(range(stride // 2, cells, stride))
    position = grid.position(lines) if flat is None else grid.on_side(lines, flat, end)
    return [part.flatten() for part in np.broadcast_arrays(*position)]


def _cells(grid: Grid) -> list[Line]:
    if grid.curvilinear:
        return [Line(dict(zip(POSITION, _points(grid, _SEARCHED), strict=False)))]
    return [
        Line({POSITION[axis]: grid.centres(axis, step=math.ceil(cells / _SEARCHED))})
        for axis, cells in enumerate(grid.cells)
    ]


def _ghosts(
    grid: Grid, axis: int, end: int, scope: Callable[[Sequence[Array]], dict[Expr, Array]]
) -> list[Line]:
    if grid.curvilinear:
        position = _points(grid, _SEARCHED, axis, end)
        return [
            Line({name: v for name, v in scope(position).items() if v.shape == position[0].shape})
        ]
    first = grid.cells[axis] if end else -DEEPEST
    centres, layers = grid.centres(axis, first, first + DEEPEST), np.arange(1.0, DEEPEST + 1)
    lines = _cells(grid)
    lines[axis] = Line({CENTRE: centres, LAYER: layers if end else layers[::-1]})
    return lines
