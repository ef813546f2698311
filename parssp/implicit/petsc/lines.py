"""Stages of diffusion that is stiff along one axis, by a chord iteration with line solves.

Such a stage is nearly linear, and much like the same stage of the step before. So the factors of
its matrix serve for many steps, and its solution is extrapolated from theirs. As with SNES, the
preconditioned residual estimates the error.

Vectors have axes (*cells, variable), and each variable is in units of its scale.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from parssp.backend.memory import Array, StateArray
from parssp.case.numerics import Solver
from parssp.implicit.petsc.equations import Workspace
from parssp.implicit.petsc.guesses import Anderson, Extrapolation
from parssp.implicit.petsc.jacobian import NUDGE, cell_numbers, padded_box, set_solid
from parssp.implicit.petsc.library import Options
from parssp.runtime.parallel import largest
from parssp.spatial.domain import Domain
from parssp.stepping.system import Moment, Stage, StageTime, Sum, Sweep

_NEGLIGIBLE = 3e-4
"""Entries this small beside the identity are dropped, so cells that are not stiff cost little."""
_MOST_STIFFNESS = 1e6
"""Past this, rounding in the square of the Jacobian begins to hide the identity."""
_LIFE = 4000
"""The iterations that a linearisation serves. Making it costs as much as a few hundred."""
_SLOW = 0.2
"""Corrections that shrink more slowly show factors too old to estimate the error with."""
_PLAIN = 2
"""Most solves end after so many corrections, before acceleration could repay its cost."""
_STEP_CHANGE, _SIZE_CHANGE = 1.25, 2.0
"""The factors by which the step and a variable's size may change before a new linearisation."""


class _Band(NamedTuple):
    """The part of dt J that couples the cells along one axis."""

    entries: Array
    """With axes (*cells, variable of the row, neighbour, variable of the column)."""
    columns: NDArray[np.int64]
    """The numbers of the neighbours, (*cells, neighbour). The first is the cell itself."""
    stiffness: float
    """An estimate of the spectral radius, over all ranks."""


class _LineJacobian:
    """dt J along the one axis on which diffusion is stiff, by differences of the operator itself.

    So it has the scheme's own stencil, metric and boundary conditions. All calls are collective.
    """

    def __init__(self, petsc: Any, domain: Domain, variables: int) -> None:
        self._petsc, self._domain = petsc, domain
        self._numbers = cell_numbers(domain)
        self._sizes = variables * math.prod(domain.layout.cells), variables * domain.grid.size
        self._powers: list[Any] = []
        self._stiffness = 0.0
        self.neglected = 0.0
        """The sum of the spectral radii of dt J along the other axes."""

    def vector(self, values: Array) -> Any:
        """A PETSc vector that shares its memory with a contiguous array."""
        return self._petsc.Vec().createWithArray(values, self._sizes, comm=self._domain.comm)

    def linearise(self, change: Callable[[Array], Array], at: Array, scale: Array) -> bool:
        """Linearise `change`, which maps a state (variable, *cells) to dt G, at the state `at`.

        Returns False if lines will not do, mostly because a second axis is stiff too.
        """
        for matrix in self._powers:
            matrix.destroy()
        self._powers, self.neglected, base = [], 0.0, change(at)
        stiffest = self._band(0, change, at, base, scale)
        for axis in range(1, self._domain.grid.dimensions):
            bands = stiffest, self._band(axis, change, at, base, scale)
            other, stiffest = sorted(bands, key=lambda band: band.stiffness)
            self.neglected += other.stiffness
            if other.stiffness > 1:
                return False
        if stiffest.stiffness > _MOST_STIFFNESS:
            return False
        matrix = self._assembled(stiffest)
        self._powers, self._stiffness = [matrix, matrix.matMult(matrix)], stiffest.stiffness
        return True

    def _band(
        self, axis: int, change: Callable[[Array], Array], at: Array, base: Array, scale: Array
    ) -> _Band:
        """Nudge whole planes across the axis, as many at once as share no stencil."""
        domain, count = self._domain, len(at)
        cells, reach = domain.grid.cells[axis], domain.layout.ghost
        periodic, width = domain.boundaries.periodic[axis], 2 * reach + 1
        steps = sorted(range(-reach, reach + 1), key=abs)[: cells if periodic else width]
        own = np.arange(domain.block.start[axis], domain.block.stop[axis])
        neighbours = own[:, None] + steps
        exists = periodic | ((neighbours >= 0) & (neighbours < cells))
        # Equal runs of at least a stencil's width keep like colours apart across a periodic side.
        runs, wrapped = max(cells // width, 1), neighbours % cells
        colours = np.where(exists, wrapped * runs % cells // runs, -1)
        units = scale.reshape(-1, *[1] * (at.ndim - 1))
        slopes = np.zeros((-(-cells // runs) + 1, count, *at.shape))
        for colour, m in np.ndindex(len(slopes) - 1, count):
            nudged = at.copy()
            nudged[m] += (NUDGE * scale[m] * (colours[:, 0] == colour)).reshape(-1, *[1] * axis)
            np.divide(change(nudged) - base, NUDGE * units, out=slopes[colour, m])
        lines = np.moveaxis(slopes, -1 - axis, 0)[np.arange(len(own))[:, None], colours]
        # From (along, neighbour, column, row, *across).
        entries = np.moveaxis(lines, (0, 3, 1, 2), (-4 - axis, -3, -2, -1))
        block = tuple(slice(0, n) for n in at.shape[1:])
        boxes = (padded_box(domain, block, axis, step, step) for step in steps)
        columns = np.stack([self._numbers[box] for box in boxes], axis=-1)
        # The entries between different variables depend on their units, and are left out.
        nearest = np.abs(lines[:, 1:3].diagonal(axis1=2, axis2=3))
        most = nearest.max(initial=0.0) if np.isfinite(lines).all() else math.inf
        return _Band(entries, columns, 4 * domain.comm.allreduce(most, op=MPI.MAX))

    def _assembled(self, band: _Band) -> Any:
        count, width = band.entries.shape[-3:-1]
        entries = band.entries.reshape(-1, count, width, count)
        kept = np.abs(entries) > _NEGLIGIBLE
        kept[:, :, 0] |= np.eye(count, dtype=bool)
        columns = band.columns.reshape(-1, 1, width, 1) * count + np.arange(count)
        starts = np.concatenate([[0], np.cumsum(kept.sum(axis=(2, 3)))])
        return self._matrix(starts, np.broadcast_to(columns, kept.shape)[kept], entries[kept])

    def _thinned(self, matrix: Any) -> Any:
        """A matrix without its negligible entries. The one given is destroyed."""
        starts, columns, values = matrix.getValuesCSR()
        rows = np.repeat(np.arange(*matrix.getOwnershipRange()), np.diff(starts))
        matrix.destroy()
        kept = (np.abs(values) > _NEGLIGIBLE) | (columns == rows)
        starts = np.concatenate([[0], np.cumsum(kept)])[starts]
        return self._matrix(starts, columns[kept], values[kept])

    def _matrix(self, starts: NDArray[np.int64], columns: NDArray[np.int64], values: Array) -> Any:
        """A PETSc matrix from this rank's compressed rows."""
        csr = starts.astype(self._petsc.IntType), columns.astype(self._petsc.IntType), values
        return self._petsc.Mat().createAIJ([self._sizes] * 2, csr=csr, comm=self._domain.comm)

    def factors(self, first: float, second: float) -> Any:
        """A PETSc preconditioner that inverts I - first dt J - second (dt J)^2.

        The lines are uncoupled, so LU in the natural order fills only their bands. A rank solves
        its lines as far into other ranks as a disturbance is felt: about sqrt(stiffness) cells.
        """
        petsc, comm, (jacobian, square) = self._petsc, self._domain.comm, self._powers
        matrix = square * -second if second else jacobian * -first
        if second:
            matrix.axpy(-first, jacobian, petsc.Mat.Structure.SUBSET_NONZERO_PATTERN)
        matrix.shift(1.0)
        matrix = self._thinned(matrix)
        options = {"pc_type": "lu", "pc_factor_mat_ordering_type": "natural"}
        if comm.size > 1:
            options = {f"sub_{name}": value for name, value in options.items()} | {
                "pc_type": "asm",
                "pc_asm_overlap": str(2 + math.ceil(2 * math.sqrt(self._stiffness))),
            }
        factors = petsc.PC().create(comm)
        factors.setOptionsPrefix("lines_")
        factors.setOperators(matrix)
        with Options(petsc, {}, {f"lines_{k}": value for k, value in options.items()}).applied():
            factors.setFromOptions()
            factors.setUp()
        matrix.destroy()
        return factors


def _error_after(correction: float, ratio: float | None) -> float:
    """The error that a correction leaves: the sum of those that would follow.

    `ratio` is the largest of a correction to the one before, if this solve has had two. The first
    corrections shrink fastest, so the rest are taken to be slower, and to shrink fivefold at best.
    """
    rate = 0.5 if ratio is None else min(max(4 * ratio, 0.2), 0.9)
    return correction * rate / (1 - rate)


class _RecurringStage:
    """One of a method's stages, with what it keeps from step to step."""

    def __init__(self, weights: tuple[float, float], residual: Callable[[], None], size: int):
        self.weights, self.residual = weights, residual
        self.increments = Extrapolation(size)
        self.factors: Any = None


class LineChord:
    """Solves y = known + weight G(y) + weight_dot Gdot(y), where G is diffusion alone.

    The known part is that of `work`. `scale_of` gives the size of each variable for a stage at a
    time, over a duration. Iterations are added to `counters`. All calls are collective.
    """

    def __init__(
        self,
        petsc: Any,
        work: Workspace,
        table: Solver,
        scale_of: Callable[[StageTime, float], Array],
        counters: dict[str, int],
    ) -> None:
        self._work, self._table, self._scale_of, self._counters = work, table, scale_of, counters
        counters |= {"line_solves": 0, "line_iterations": 0, "line_jacobians": 0}
        self._domain, self._comm = work.operator.domain, work.operator.domain.comm
        count, *cells = work.state.values.shape
        self._jacobian = _LineJacobian(petsc, self._domain, count)
        self._increment, self._residual, self._correction = np.zeros((3, work.state.values.size))
        self._vectors = [self._jacobian.vector(v) for v in (self._residual, self._correction)]
        self._increment_view, self._residual_view = (
            np.moveaxis(v.reshape(*cells, count), -1, 0) for v in (self._increment, self._residual)
        )
        self._anderson = Anderson(self._comm, len(self._increment))
        self._stages: dict[tuple[float, ...], _RecurringStage] = {}
        self._variables = np.zeros(5)
        """What the prepared sweeps read: the time, the step's start, dt and the two weights."""
        self._sizes = np.ones(count)
        self.scale = np.ones(count)
        """The size of each variable, to which the tolerance is relative."""
        self._dt = self._start = math.nan
        self._life, self._applies = 0, False

    def solve(self, out: Stage[StateArray], weight: float, weight_dot: float) -> bool:
        """Set `out`, which may hold the known part; or return False, if SNES is needed."""
        when = out.when
        self._variables[:] = when.time, when.start, when.dt, weight, weight_dot
        stage = self._stage(when, weight / when.dt, weight_dot / when.dt**2)
        with np.errstate(all="ignore"):
            if fresh := self._is_stale(when):
                self._linearise(when)
            solved = self._iterate(stage, fresh)
            if self._applies and not solved and not fresh:
                self._linearise(when)
                solved = self._iterate(stage, fresh=True)
        if solved:
            self._counters["line_solves"] += 1
            self._set(out.values)
        return solved

    def _stage(self, when: StageTime, first: float, second: float) -> _RecurringStage:
        key = round(first, 9), round(second, 9), *when.series
        if key not in self._stages:
            time, start, dt, weight, weight_dot = self._variables[:, None]
            moment, work = Moment(time, start, dt, when.series), self._work
            y, rhs, terms = work.state, work.slope, work.result
            sweeps = [Sweep([Sum(terms, (1.0, weight))], moment, y)]
            if second:
                both = Sum(terms, (1.0, weight_dot), [((1.0, weight), rhs)])
                sweeps = [Sweep([Sum(rhs)], moment, y), Sweep([both], moment, y, rhs)]
            residual, size = work.operator.prepare(sweeps), len(self._increment)
            self._stages[key] = _RecurringStage((first, second), residual, size)
        return self._stages[key]

    def _known_sizes(self) -> Array:
        """The largest magnitude of each variable in the known part of the stage."""
        magnitudes = np.abs(self._work.known)
        set_solid(self._domain, magnitudes, 0)
        sizes: Array = magnitudes.reshape(len(self.scale), -1).max(axis=1)
        self._comm.Allreduce(MPI.IN_PLACE, sizes, op=MPI.MAX)
        return sizes

    def _largest(self, vector: Array) -> float:
        """The largest magnitude on any rank. A NaN counts as infinite, so that the ranks agree."""
        size = float(max(vector.max(), -vector.min()))
        return largest(self._comm, [math.inf if math.isnan(size) else size])[0]

    def _is_stale(self, when: StageTime) -> bool:
        if self._life <= 0 or not 1 / _STEP_CHANGE < when.dt / self._dt < _STEP_CHANGE:
            return True
        if when.start == self._start:
            return False
        self._start, noise = when.start, self._table.tolerance * self.scale
        growth = (self._known_sizes() + noise) / (self._sizes + noise)
        return not 1 / _SIZE_CHANGE < growth.min() <= growth.max() < _SIZE_CHANGE

    def _linearise(self, when: StageTime) -> None:
        work, scale = self._work, self._scale_of(when, when.dt)
        for stage in self._stages.values():
            stage.increments.rescale(self.scale / scale)
            if stage.factors is not None:
                stage.factors.destroy()
            stage.factors = None
        self.scale, self._sizes, self._dt = scale, self._known_sizes(), when.dt
        self._units = scale.reshape(-1, *[1] * (work.known.ndim - 1))
        self._applies = self._jacobian.linearise(
            lambda values: when.dt * work.rhs(values, when), work.known, scale
        )
        self._life = _LIFE
        self._counters["line_jacobians"] += 1

    def _set(self, y: StateArray) -> None:
        """Set a register to the known part plus the increment."""
        change = np.multiply(self._increment_view, self._units, order="C")
        np.add(self._work.known, change, out=y.values)

    def _iterate(self, stage: _RecurringStage, fresh: bool) -> bool:
        """Find the increment y - known, if the linearisation applies; returns whether it has.

        `fresh` says that the linearisation was made for this stage.
        """
        if not self._applies:
            self._life -= 1
            return False
        if stage.factors is None:
            stage.factors = self._jacobian.factors(*stage.weights)
        increment, (residual, correction) = self._increment, self._vectors
        stage.increments.predict(increment)
        # New factors follow a large change, after which plain corrections may overshoot.
        size, ratio, plain = math.inf, None, 0 if fresh else _PLAIN
        # The other axes slow the iteration however new the factors are.
        slowest = _SLOW + sum(map(abs, stage.weights)) * self._jacobian.neglected
        for iteration in range(self._table.max_iterations):
            self._life -= 1
            self._counters["line_iterations"] += 1
            self._set(self._work.state)
            stage.residual()
            np.divide(self._work.result.values, self._units, out=self._residual_view)
            set_solid(self._domain, self._residual_view, 0)
            np.subtract(increment, self._residual, out=self._residual)
            stage.factors.apply(residual, correction)
            before, size = size, self._largest(self._correction)
            if 0 < iteration <= plain + 1:  # The first accelerated step is a plain one too.
                ratio = max(ratio or 0.0, size / before)
            if _error_after(size, ratio) <= self._table.tolerance:
                increment -= self._correction
                stage.increments.add(increment, missed=iteration > 0)
                return True
            if not math.isfinite(size) or (ratio and ratio > slowest and not fresh):
                break
            if iteration < plain:
                increment -= self._correction
            else:
                self._anderson.advance(increment, self._correction, iteration - plain)
        stage.increments.forget()
        return False
