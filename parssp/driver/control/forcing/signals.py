"""The parts of a case that depend on time: where they act, their events and their smoothness."""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import chain

import numpy as np
from mpi4py import MPI

from parssp.backend.formula import Formula
from parssp.boundaries.face import CENTRE, DEEPEST, LAYER, BoundaryFace
from parssp.boundaries.sponge import LAYER_GEOMETRY
from parssp.driver.control.forcing.events import MISFIT, Events, TableRows, Window, flanks
from parssp.driver.control.forcing.search import Line, Search
from parssp.driver.preparing.problem import Problem
from parssp.errors import ParsspError
from parssp.expressions import Expr, apply, evaluate, number, substitute, symbol, symbols, walk
from parssp.expressions.graph import largest_parts
from parssp.expressions.operations import Opaque
from parssp.fields.lattice import Lattice
from parssp.fields.time_table import LookUp
from parssp.methods import MethodKind
from parssp.physics.model import FASTEST, POSITION, TIME, Array, state
from parssp.runtime.parallel import on_root

_SAMPLED = 64
"""About how many points the signals are sampled at."""
_SEARCHED = 1 << 17
"""The most points that a search tells apart on one `Line`."""
_MOST_MISFITS = 0.1
"""The share of the points that may fail, as those do that a front passes."""
_SURROUNDINGS = np.linspace(-64, 64, 33)
"""The times, in steps from now, at which the size of a pulse is sought."""

_STEP = [*map(symbol, ("start", "dt", "end", "share"))]
_FIT = [*map(symbol, ("value", "first", "middle", "last", "misfit", "size"))]


def calls_python(exprs: Sequence[Expr]) -> bool:
    """Whether a Python function of time is among the nodes. It takes one time in each call."""
    opaque = [(node.op.function, node) for node in walk(exprs) if isinstance(node.op, Opaque)]
    return any(not isinstance(f, Lattice) and TIME in symbols([node]) for f, node in opaque)


class Signals:
    """Expressions of time and place, inside the grid or on the side `face`. Not collective.

    The set-up must compile their `formulas`, and `prepare_search` on the rank that seeks `events`.
    """

    def __init__(self, exprs: Sequence[Expr], problem: Problem, face: BoundaryFace | None) -> None:
        equation, method = problem.equation, problem.method
        self.exprs, self.face, self._grid, self._flow = exprs, face, problem.grid, equation.flow
        self._paced = face and method.uses_second_derivative and method.kind is not MethodKind.IMEX
        self.formulas = _formulas(exprs)
        self._finders: list[Callable[[Window], Iterator[Events]]] = []
        self._fits: dict[int, Callable[..., Array]] = {}
        self._calls_python = calls_python(exprs)
        self._points = self._spread(_SAMPLED)
        self.scope = {name: np.asarray(v) for name, v in equation.scope((), 0.0).items()}
        """The values of their symbols at a few points."""
        if self._calls_python:  # A kinetic equation's inflow gives a row for each velocity.
            self.scope |= {name: v[:, None] for name, v in equation.parameter_values().items()}
        self.scope |= {LAYER: np.ones(1), **self._points}

    def at(self, times: Array) -> Array:
        """Their values at those points, with axes (signal, time, point)."""
        scope = self.scope | {FASTEST: self._flow.fastest}
        if not self._calls_python:
            return np.array(evaluate(self.exprs, scope | {TIME: times[:, None]}))
        rows = np.array([evaluate(self.exprs, scope | {TIME: time}) for time in times])
        return rows.reshape(len(times), -1, rows.shape[-1]).swapaxes(0, 1)

    def fit(
        self, step: tuple[float, float, float], samples: int, span: tuple[float, float]
    ) -> bool:
        """Whether a parabola through the ends and the middle of a step fits each of them.

        `step` is its start, its length and the last time that it may see; `span` that of the run.
        """
        try:
            if samples not in self._fits:
                self._fits[samples] = self._bound_fit(samples, step[0])
            misfit, size = self._fits[samples](step, self.at)
            if _small(misfit, size):
                return True
            # The tail of a pulse is measured against the pulse.
            wide = self.at(np.clip(step[0] + step[1] * _SURROUNDINGS, *span))
        except ParsspError:
            return True  # A user's function that works on its own block's points alone.
        return _small(misfit, np.fmax(size, np.fmax.reduce(abs(wide), axis=1)))

    def _bound_fit(self, samples: int, time: float) -> Callable[..., Array]:
        """From a step and `at` to the largest misfit and size, each as (signal, point)."""
        set_times, compare, *sample = self.formulas
        numbers, shares = np.zeros(3), np.linspace(0, 1, samples + 1)[:, None]
        times = np.full_like(shares, time)
        values = np.array(self.at(times[:, 0]))
        found = np.zeros((2, len(values), 1, values.shape[2]))
        nodes = (values[:, n : n + 1] for n in (0, samples // 2, samples))
        arrays = *numbers[:, None], shares, values, *nodes, *found
        inputs = dict(zip(_STEP + _FIT, arrays, strict=True))
        first, last = set_times.on(inputs, [times]), compare.on(inputs, found)
        first += sample[0].on({TIME: times}, values, dict(self.scope)) if sample else []

        def run(step: tuple[float, float, float], at: Callable[[Array], Array]) -> Array:
            numbers[:], found[:] = step, 0
            for action in first:
                action()
            if not sample:
                values[:] = at(times[:, 0])
            for action in last:
                action()
            return found[:, :, 0]

        return run

    def events(self, window: Window) -> list[Events]:
        """Their events in a window, but for those inside Python functions."""
        found = [events for finder in self._finders for events in finder(window)]
        if not self._paced:
            return [events._replace(pace=math.inf) for events in found]
        times = np.hstack([(), *(e.begin for e in found if e.switch and not np.any(e.step))])
        if times.size and not self._calls_python:
            found += flanks(self.at, times, window)
        return found

    def prepare_search(self) -> None:
        """Read the points at which they act, while all of a grid's nodes are still at hand."""
        nodes, places = walk(self.exprs), {*self._points, LAYER}
        opaque = {node for node in nodes if isinstance(node.op, Opaque)}
        tables = [node.op.table for node in nodes if isinstance(node.op, LookUp)]
        parts = _timed(self.exprs, {*opaque, FASTEST}, places)
        lines = self._lines() if symbols(parts) & places else []
        fixed = symbols(parts).difference([TIME], *(line.symbols for line in lines))
        numbers = {name: number(self.scope[name].flat[0]) for name in fixed}
        self._finders += [Search(part, lines) for part in substitute(parts, numbers)]
        self._finders += [TableRows(table) for table in tables if "t" in table.points]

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


def signals_of(problem: Problem, comm: MPI.Comm) -> list[Signals]:
    """The signals of the equation's terms, and of each side that has any. Collective."""
    equation, viscous = problem.equation, problem.equation.viscous
    terms = list(chain(equation.total_source, *equation.flux, *(viscous.flux if viscous else ())))
    unknowns = {*map(state, range(len(equation.variables))), *LAYER_GEOMETRY}
    parts = _timed(terms, unknowns.union(viscous.gradients if viscous else ()), {*POSITION})
    found = [Signals(parts, problem, None)] if parts else []
    for side in chain(*problem.boundaries.sides):
        face = side.patches[0].condition.face
        formulas = ((where, *kind.data, *(kind.ghost or ())) for kind, where in side.patches)
        terms = list(chain(*formulas))
        known = {*POSITION, TIME, *face.point(CENTRE), LAYER, *equation.parameter_values()}
        if parts := _timed(terms, symbols(terms) - known, set()):
            found.append(Signals(parts, problem, face))
    for signals in found:
        on_root(comm, signals.prepare_search)
    return found


def _timed(terms: Sequence[Expr], unknowns: set[Expr], places: set[Expr]) -> list[Expr]:
    """The largest parts of the terms that depend on time and not on `unknowns`.

    Their factors of time alone are listed too: those hold for all `places` at once.
    """
    parts = largest_parts(terms, unknowns) + largest_parts(terms, unknowns | places)
    return [part for part in dict.fromkeys(parts) if TIME in symbols([part])]


def _formulas(signals: Sequence[Expr]) -> list[Formula]:
    """The times of the samples, the samples' misfits, and the signals if C++ can compute them."""
    start, dt, end, share = _STEP
    value, first, middle, last, misfit, size = _FIT
    bulge = 2 * share * (1 - share) * (2 * middle - first - last)
    parabola, magnitude = first + share * (last - first) + bulge, apply("abs", value)
    maxima = (
        apply("max", misfit, apply("abs", value - parabola)),
        apply("where", apply("lt", size, magnitude), magnitude, size),
    )
    graphs: list[Sequence[Expr]] = [[apply("min", start + dt * share, end)], maxima]
    if not any(isinstance(node.op, Opaque) or node is FASTEST for node in walk(signals)):
        graphs.append(signals)
    return [Formula(exprs, {*_STEP, *_FIT, TIME}) for exprs in graphs]


def _small(misfit: Array, size: Array) -> bool:
    """Whether each signal's misfit is small against its largest size, at nearly all points."""
    misfits = (misfit > MISFIT * size.max(axis=1, keepdims=True)).sum(axis=1)
    return bool(max(misfits.tolist()) / misfit.shape[1] <= _MOST_MISFITS)
