"""The parts of a case that depend on time, and the points at which they act."""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import chain

import numpy as np

from parssp.boundaries.face import CENTRE, DEEPEST, LAYER, BoundaryFace
from parssp.boundaries.sponge import LAYER_GEOMETRY
from parssp.driver.control.forcing.events import Events, TableRows, Window
from parssp.driver.control.forcing.search import Line, Search
from parssp.driver.preparing.problem import Problem
from parssp.expressions import Expr, evaluate, symbols, walk
from parssp.expressions.operations import Opaque
from parssp.expressions.parts import largest_parts
from parssp.fields.lattice import Lattice
from parssp.fields.time_table import LookUp
from parssp.grid.geometry import Mesh
from parssp.physics.model import FASTEST, POSITION, TIME, Array, Equation, state

Finder = Callable[[Window], Iterator[Events]]
"""Gives the events in a window."""

_SAMPLED = 64
"""About how many points the signals are sampled at."""
_SEARCHED = 1 << 17
"""The most points that a search tells apart on one `Line`."""


def calls_python(exprs: Sequence[Expr]) -> bool:
    """Whether a Python function of time is among the nodes. It takes one time in each call."""
    opaque = [(node.op.function, node) for node in walk(exprs) if isinstance(node.op, Opaque)]
    return any(not isinstance(f, Lattice) and TIME in symbols([node]) for f, node in opaque)


class Signals:
    """Expressions of time and place, inside the grid or on the side `face`. Not collective."""

    def __init__(
        self,
        exprs: Sequence[Expr],
        equation: Equation,
        grid: Mesh,
        face: BoundaryFace | None = None,
    ) -> None:
        self.exprs, self.face, self._grid, self._flow = exprs, face, grid, equation.flow
        self.calls_python = calls_python(exprs)
        self._points = self._spread(_SAMPLED)
        self.scope = {name: np.asarray(v) for name, v in equation.scope((), 0.0).items()}
        """The values of their symbols at a few points."""
        if self.calls_python:  # A kinetic equation's inflow gives a row for each velocity.
            self.scope |= {name: v[:, None] for name, v in equation.parameter_values().items()}
        self.scope |= {LAYER: np.ones(1), **self._points}

    def at(self, times: Array) -> Array:
        """Their values at those points, with axes (signal, time, point)."""
        scope = self.scope | {FASTEST: self._flow.fastest}
        if not self.calls_python:
            return np.array(evaluate(self.exprs, scope | {TIME: times[:, None]}))
        rows = np.array([evaluate(self.exprs, scope | {TIME: time}) for time in times])
        return rows.reshape(len(times), -1, rows.shape[-1]).swapaxes(0, 1)

    def finders(self) -> list[Finder]:
        """What finds their events, but for those inside Python functions."""
        nodes, places = walk(self.exprs), {*self._points, LAYER}
        opaque = {node for node in nodes if isinstance(node.op, Opaque)}
        tables = [node.op.table for node in nodes if isinstance(node.op, LookUp)]
        parts = _timed(self.exprs, {*opaque, FASTEST}, places)
        lines = self._lines() if symbols(parts) & places else []
        constants = {name: (values.flat[0],) * 2 for name, values in self.scope.items()}
        searches = [Search(part, lines, constants) for part in parts]
        return [*searches, *(TableRows(table) for table in tables if "t" in table.points)]

    def _spread(self, count: int) -> dict[Expr, Array]:
        """The coordinates of about `count` evenly spread cells, or points of the side."""
        grid, face = self._grid, self.face
        per_axis = round(count ** (1 / max(grid.dimensions - bool(face), 1)))
        strides = [math.ceil(cells / per_axis) for cells in grid.cells]
        cells = [range(step // 2, n, step) for step, n in zip(strides, grid.cells, strict=True)]
        position = grid.on_side(cells, face.axis, face.side) if face else grid.position(cells)
        points = [x.flatten() for x in np.broadcast_arrays(*position)]
        ghosts = zip(face.point(CENTRE), points, strict=True) if face else ()
        return dict(zip(POSITION, points, strict=False)) | dict(ghosts)

    def _lines(self) -> list[Line]:
        """All points at which they act: as a product of axes if each coordinate follows one."""
        grid, face = self._grid, self.face
        if any(x.size > 2 for x in grid.position([range(2)] * grid.dimensions)):
            return [Line(self._spread(_SEARCHED))]
        cells = [range(0, n, math.ceil(n / _SEARCHED)) for n in grid.cells]
        if face:
            first = grid.cells[face.axis] if face.side else -DEEPEST
            cells[face.axis] = range(first, first + DEEPEST)
        axes = [{x: values} for x, values in zip(POSITION, grid.position(cells), strict=False)]
        if face:
            layers = np.arange(1.0, DEEPEST + 1)[:: face.outward]
            axes[face.axis] = {CENTRE: axes[face.axis][face.place], LAYER: layers}
        return list(map(Line, axes))


def signals_of(problem: Problem) -> list[Signals]:
    """The signals of the equation's terms, and of each side that has any."""
    equation, grid, viscous = problem.equation, problem.grid, problem.equation.viscous
    terms = list(chain(equation.total_source, *equation.flux, *(viscous.flux if viscous else ())))
    unknowns = {*map(state, range(len(equation.variables))), *LAYER_GEOMETRY}
    parts = _timed(terms, unknowns.union(viscous.gradients if viscous else ()), {*POSITION})
    found = [Signals(parts, equation, grid)] if parts else []
    for side in chain(*problem.boundaries.sides):
        face = side.patches[0].condition.face
        formulas = ((where, *kind.data, *(kind.ghost or ())) for kind, where in side.patches)
        terms = list(chain(*formulas))
        known = {*POSITION, TIME, *face.point(CENTRE), LAYER, *equation.parameter_values()}
        if parts := _timed(terms, symbols(terms) - known, set()):
            found.append(Signals(parts, equation, grid, face))
    return found


def _timed(terms: Sequence[Expr], unknowns: set[Expr], places: set[Expr]) -> list[Expr]:
    """The largest parts of the terms that depend on time and not on `unknowns`.

    Their factors of time alone are listed too: those hold for all `places` at once.
    """
    parts = largest_parts(terms, unknowns) + largest_parts(terms, unknowns | places)
    return [part for part in dict.fromkeys(parts) if TIME in symbols([part])]
