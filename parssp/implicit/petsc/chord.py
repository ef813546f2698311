"""Stages of diffusion that is stiff along one axis, by a chord iteration with line solves.

Such a stage is nearly linear, and much like the same stage of the step before. So the factors of
its matrix serve for many steps, and its solution is extrapolated from theirs. As with SNES, the
preconditioned residual estimates the error.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from mpi4py import MPI

from parssp.backend.memory import Array, Register
from parssp.case.solver import Solver
from parssp.implicit.petsc.guesses import Anderson, Extrapolation
from parssp.implicit.petsc.lines import LineJacobian
from parssp.runtime.parallel import largest
from parssp.spatial.operator import Operator
from parssp.stepping.system import Moment, Stage, StageTime, Sum, Sweep

_LIFE = 4000
"""The iterations that a linearisation serves. Making it costs as much as a few hundred."""
_SLOW = 0.2
"""Corrections that shrink more slowly show factors too old to estimate the error with."""
_PLAIN = 2
"""Most solves end after so many corrections, before acceleration could repay its cost."""
_STEP_CHANGE, _SIZE_CHANGE = 1.25, 2.0
"""The factors by which the step and a variable's size may change before a new linearisation."""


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

    `work` holds three scratch registers, and `scale_of` gives the size of each variable for a stage
    from a known part, a time and a duration. Construction and all calls are collective.
    """

    def __init__(
        self,
        petsc: Any,
        operator: Operator,
        table: Solver,
        work: list[Register],
        scale_of: Callable[[Register, StageTime, float], Array],
    ) -> None:
        self._operator, self._table, self._scale_of = operator, table, scale_of
        self._comm = operator.domain.comm
        self._y, self._rhs, self._terms = work
        count, *cells = self._y.values.shape
        self._jacobian = LineJacobian(petsc, operator.domain, count)
        self._increment, self._residual, self._correction = np.zeros((3, self._y.values.size))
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
        self.iterations = self.linearisations = 0
        """The counts for the last call of `solve`."""

    def solve(
        self, known: Register, out: Stage[Register], weight: float, weight_dot: float
    ) -> bool:
        """Set `out`, which may be `known`; or return False, if Newton's method is needed."""
        when, self.iterations, self.linearisations = out.when, 0, 0
        self._variables[:] = when.time, when.start, when.dt, weight, weight_dot
        stage = self._stage(when, weight / when.dt, weight_dot / when.dt**2)
        with np.errstate(all="ignore"):
            if self._is_stale(known, when):
                self._linearise(known, when)
            solved = self._applies and self._iterate(stage, known)
            if self._applies and not solved and not self.linearisations:
                self._linearise(known, when)
                solved = self._applies and self._iterate(stage, known)
        self._life -= max(self.iterations, 1)
        if solved:
            self._set(out.values, known)
        return solved

    def _stage(self, when: StageTime, first: float, second: float) -> _RecurringStage:
        key = round(first, 9), round(second, 9), *when.series
        if key not in self._stages:
            time, start, dt, weight, weight_dot = self._variables[:, None]
            moment, y, rhs = Moment(time, start, dt, when.series), self._y, self._rhs
            sweeps = [Sweep([Sum(self._terms, (1.0, weight))], moment, y)]
            if second:
                both = Sum(self._terms, (1.0, weight_dot), [((1.0, weight), rhs)])
                sweeps = [Sweep([Sum(rhs)], moment, y), Sweep([both], moment, y, rhs)]
            residual, size = self._operator.prepare(sweeps), len(self._increment)
            self._stages[key] = _RecurringStage((first, second), residual, size)
        return self._stages[key]

    def _sizes_of(self, known: Register) -> Array:
        """The largest magnitude of each variable."""
        sizes: Array = np.abs(known.values).reshape(len(self.scale), -1).max(axis=1)
        self._comm.Allreduce(MPI.IN_PLACE, sizes, op=MPI.MAX)
        return sizes

    def _largest(self, vector: Array) -> float:
        """The largest magnitude on any rank. A NaN counts as infinite, so that the ranks agree."""
        size = float(max(vector.max(), -vector.min()))
        return largest(self._comm, [math.inf if math.isnan(size) else size])[0]

    def _is_stale(self, known: Register, when: StageTime) -> bool:
        if self._life <= 0 or not 1 / _STEP_CHANGE < when.dt / self._dt < _STEP_CHANGE:
            return True
        if when.start == self._start:
            return False
        self._start, noise = when.start, self._table.tolerance * self.scale
        growth = (self._sizes_of(known) + noise) / (self._sizes + noise)
        return not 1 / _SIZE_CHANGE < growth.min() <= growth.max() < _SIZE_CHANGE

    def _linearise(self, known: Register, when: StageTime) -> None:
        def change(values: Array) -> Array:
            self._y.values[:] = values
            self._operator.rhs(Stage(self._y, when), [Sum(self._terms, when.dt)])
            return self._terms.values

        scale = self._scale_of(known, when, when.dt)
        for stage in self._stages.values():
            stage.increments.rescale(self.scale / scale)
            if stage.factors is not None:
                stage.factors.destroy()
            stage.factors = None
        self.scale, self._sizes, self._dt = scale, self._sizes_of(known), when.dt
        self._units = scale.reshape(-1, *[1] * (known.values.ndim - 1))
        self._applies = self._jacobian.linearise(change, known.values, scale)
        self._life = _LIFE
        self.linearisations += 1

    def _set(self, y: Register, known: Register) -> None:
        np.add(known.values, np.multiply(self._increment_view, self._units, order="C"), y.values)

    def _iterate(self, stage: _RecurringStage, known: Register) -> bool:
        """Find the increment y - known; returns whether the iteration converged."""
        if stage.factors is None:
            stage.factors = self._jacobian.factors(*stage.weights)
        increment, (residual, correction) = self._increment, self._vectors
        stage.increments.predict(increment)
        # New factors follow a large change, after which plain corrections may overshoot.
        size, ratio, plain = math.inf, None, 0 if self.linearisations else _PLAIN
        # The other axes slow the iteration however new the factors are.
        slowest = _SLOW + sum(map(abs, stage.weights)) * self._jacobian.neglected
        for iteration in range(self._table.max_iterations):
            self.iterations += 1
            self._set(self._y, known)
            stage.residual()
            np.divide(self._terms.values, self._units, out=self._residual_view)
            np.subtract(increment, self._residual, out=self._residual)
            stage.factors.apply(residual, correction)
            before, size = size, self._largest(self._correction)
            if 0 < iteration <= plain + 1:  # The first accelerated step is a plain one too.
                ratio = max(ratio or 0.0, size / before)
            if _error_after(size, ratio) <= self._table.tolerance:
                increment -= self._correction
                stage.increments.add(increment, missed=iteration > 0)
                return True
            if not math.isfinite(size) or (ratio and ratio > slowest and not self.linearisations):
                break
            if iteration < plain:
                increment -= self._correction
            else:
                self._anderson.advance(increment, self._correction, iteration - plain)
        stage.increments.forget()
        return False
