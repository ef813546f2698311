"""The equations of implicit stages, for unknowns with axes (vector, variable, *cells).

Each system is arranged so that vector i's equation has -dt J on the diagonal and no J elsewhere,
which is the shape that multigrid expects. Residuals have the units of the state.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from parssp.backend.memory import Array, StateArray
from parssp.implicit.petsc.jacobian import set_solid
from parssp.methods.coefficients import Coupled, FullyImplicit
from parssp.spatial.operator import Operator
from parssp.stepping.system import Stage, StageTime

_SINGULAR = 1e10
"""The condition number from which a method's matrix counts as singular."""


class Coupling(NamedTuple):
    """The stage matrix is mass x I - upwind x F' - downwind x Ftilde', in Kronecker products.

    Each entry is (vectors, vectors), for the vectors that are solved for together.
    """

    mass: Array
    upwind: Array
    downwind: Array = np.zeros((1, 1))


class Workspace:
    """An operator with three scratch registers. Its evaluations are collective.

    `state` holds the argument and `result` the value; `slope` holds F for Fdot.
    """

    def __init__(self, operator: Operator) -> None:
        self.operator = operator
        self.state, self.slope, self.result = (operator.domain.pool.take() for _ in range(3))
        self.known: Array = self.state.values
        """The explicit part of the stage that is being solved for."""

    def load(self, values: Array, when: StageTime, units: Array | float = 1) -> Stage[StateArray]:
        """Put a state in `state`. Solid cells are no unknowns, and keep their `known` values."""
        np.multiply(values, units, out=self.state.values)
        set_solid(self.operator.domain, self.state.values, self.known)
        return Stage(self.state, when)

    def rhs(self, values: Array, when: StageTime, *, downwind: bool = False) -> Array:
        """F or Ftilde of a state, 0 in solid cells. It lasts until the next evaluation."""
        self.operator.evaluate(self.load(values, when), self.result, downwind=downwind)
        set_solid(self.operator.domain, self.result.values, 0)
        return self.result.values


class StageEquations(ABC):
    """The nonlinear system of one solve from `work.known`. Evaluations are collective."""

    work: Workspace
    coupling: Coupling
    times: Sequence[StageTime]
    """Those of the vectors that are states, which come first."""
    duration: float
    """The time over which the operator acts."""

    @abstractmethod
    def residual(self, unknowns: Array, units: Array, out: Array) -> None:
        """Set `out` to the residual. It and the unknowns are in `units`, one for each variable."""

    def result(self, unknowns: Array) -> Array:
        """What the stepper is given, once the residual vanishes."""
        return np.asarray(unknowns[0])


class SingleStage(StageEquations):
    """y = known + weight G(y) + weight_dot Gdot(y).

    With Gdot, the unknowns are y and w = tau G(y), where tau^2 = |weight_dot|. The matrix then has
    the stencil and the condition number of J, not of its square.
    """

    def __init__(
        self, work: Workspace, known: StateArray, when: StageTime, weight: float, weight_dot: float
    ) -> None:
        self.work, self._known, self.times = work, known, [when]
        self.duration = math.sqrt(abs(weight_dot)) or weight
        self._sign, self._ratio = float(np.sign(weight_dot)), weight / (self.duration or 1)
        mass = [[0, 1], [self._sign, -self._sign * self._ratio]] if weight_dot else [[1]]
        self.coupling = Coupling(np.array(mass, dtype=float), self.duration * np.eye(len(mass)))

    def residual(self, unknowns: Array, units: Array, out: Array) -> None:
        tau, sign, work = self.duration, self._sign, self.work
        stage = work.load(unknowns[0], self.times[0], units)
        terms = [(1.0, work.state), (-1.0, self._known)]
        if sign:
            np.multiply(unknowns[1], units / tau, out=work.slope.values)
            terms = [(tau, work.slope)]
        work.operator.evaluate(stage, work.result, -tau, terms)
        np.divide(work.result.values, units, out=out[0])
        if sign:
            terms = [(sign, work.state), (-sign, self._known)]
            terms.append((-sign * self._ratio * tau, work.slope))
            work.operator.evaluate(stage, work.result, -tau * tau, terms, rhs=work.slope)
            np.divide(work.result.values, units, out=out[1])


def coupled_vectors(method: Coupled) -> int:
    """How many state-sized vectors the unknowns of a method's coupled stages have."""
    if isinstance(method, FullyImplicit) and _needs_slopes(method):
        return 2 * int(method.solved.sum())
    return len(method.b)


def coupled_stages(
    work: Workspace, times: Sequence[StageTime], method: Coupled, dt: float
) -> StageEquations:
    """The equations of one step of a method whose stages stand for `times`. Collective."""
    if isinstance(method, FullyImplicit) and _needs_slopes(method):
        return _StagesAndSlopes(work, times, method, dt)
    return _CoupledStages(work, times, method, dt)


def _needs_slopes(method: FullyImplicit) -> bool:
    return bool(method.butcher().Ddot.any()) or not _invertible(method.A)


def _invertible(matrix: Array) -> bool:
    return bool(np.linalg.cond(matrix) < _SINGULAR)


def _inverse_or_identity(matrix: Array) -> Array:
    inverse = np.linalg.inv(matrix) if _invertible(matrix) else np.eye(len(matrix))
    return np.asarray(inverse, dtype=float)


class _CoupledStages(StageEquations):
    """Y = u + dt A F(Y) + dt Atilde Ftilde(Y), multiplied by the inverse of A + Atilde."""

    def __init__(
        self, work: Workspace, times: Sequence[StageTime], method: Coupled, dt: float
    ) -> None:
        self.work, self.times, self.duration = work, times, dt
        total = method.A + method.Atilde
        mass = _inverse_or_identity(total)
        up, down = dt * mass @ method.A, dt * mass @ method.Atilde
        self.coupling = Coupling(mass, up, down)
        # The new step less this multiple of the residuals has F only as F - Ftilde, so stiff terms
        # do not magnify the error of the solve.
        b = (method.b + method.btilde) * _invertible(total)
        rows = b @ mass, b @ up - dt * method.b, b @ down - dt * method.btilde
        self._new_step = Coupling(*(row[None] for row in rows))

    def _combine(self, weights: Coupling, unknowns: Array) -> Array:
        """mass (Y - u) - upwind F(Y) - downwind Ftilde(Y), for the matrices in `weights`."""
        out = np.tensordot(weights.mass, unknowns - self.work.known, axes=1)
        for column, (values, when) in enumerate(zip(unknowns, self.times, strict=True)):
            for matrix, downwind in ((weights.upwind, False), (weights.downwind, True)):
                if matrix[:, column].any():
                    rhs = self.work.rhs(values, when, downwind=downwind)
                    out -= np.multiply.outer(matrix[:, column], rhs)
        return out

    def residual(self, unknowns: Array, units: Array, out: Array) -> None:
        unknowns = np.multiply(unknowns, units, order="C")
        np.divide(self._combine(self.coupling, unknowns), units, out=out)

    def result(self, unknowns: Array) -> Array:
        return np.asarray(self.work.known + self._combine(self._new_step, unknowns)[0])


class _StagesAndSlopes(StageEquations):
    """Y = u + dt A F(Y) + dt^2 Adot Fdot(Y), for unknowns Y and then W = tau F(Y).

    As in `SingleStage`, W keeps J^2 out of the matrix. Stages that equal u are not unknowns, so
    Hermite's rule costs as much as one such stage. The equations for Y are multiplied by the
    inverse of Adot, where there is one.
    """

    def __init__(
        self, work: Workspace, times: Sequence[StageTime], method: FullyImplicit, dt: float
    ) -> None:
        self.work, solved = work, method.solved
        self.times = [when for when, unknown in zip(times, solved, strict=True) if unknown]
        count, share = len(self.times), math.sqrt(abs(method.Adot[:, solved]).max()) or 1.0
        self.duration = tau = share * dt
        # Rows for the unknown stages and the new step, as weights of tau F and tau^2 Fdot.
        first = np.vstack([method.A[solved], method.b]) / share
        second = np.vstack([method.Adot[solved], method.bdot]) / share**2
        self._first, self._second = first[:, solved], second[:, solved]
        self._explicit = np.array([work.known] * (count + 1))
        for column in np.flatnonzero(~solved).tolist():
            when = times[column]
            slope = tau * work.rhs(work.known, when)
            self._explicit += np.multiply.outer(first[:, column], slope)
            if second[:, column].any():
                self._explicit += np.multiply.outer(second[:, column], self._curve(slope, when))
        self._ends_on_a_stage = all(np.array_equal(x[-1], x[-2]) for x in (first, second))
        self._mass = mass = _inverse_or_identity(self._second[:-1])
        one, zero = np.eye(count), np.zeros((count, count))
        self.coupling = Coupling(
            np.block([[zero, one], [mass, -mass @ self._first[:-1]]]),
            tau * np.block([[one, zero], [zero, mass @ self._second[:-1]]]),
        )

    def _curve(self, slope: Array, when: StageTime) -> Array:
        """tau^2 Fdot for this tau F, at the state of the latest `Workspace.rhs`."""
        work, tau = self.work, self.duration
        np.divide(slope, tau, out=work.slope.values)
        work.operator.evaluate(Stage(work.state, when), work.result, tau**2, rhs=work.slope)
        return work.result.values

    def _rows(self, unknowns: Array) -> tuple[Array, Array]:
        """W - tau F(Y), and the right sides of the stages and of the new step."""
        stages, slopes = np.split(unknowns, 2)
        misses, rows = slopes.copy(), self._explicit + np.tensordot(self._first, slopes, axes=1)
        for column, when in enumerate(self.times):
            misses[column] -= self.duration * self.work.rhs(stages[column], when)
            if (weights := self._second[:, column]).any():
                rows += np.multiply.outer(weights, self._curve(slopes[column], when))
        return misses, rows

    def residual(self, unknowns: Array, units: Array, out: Array) -> None:
        unknowns = np.multiply(unknowns, units, order="C")
        misses, rows = self._rows(unknowns)
        gaps = unknowns[: len(self.times)] - rows[:-1]
        np.divide(np.concatenate([misses, np.tensordot(self._mass, gaps, axes=1)]), units, out=out)

    def result(self, unknowns: Array) -> Array:
        if self._ends_on_a_stage:
            return np.asarray(unknowns[len(self.times) - 1])
        return np.asarray(self._rows(unknowns)[1][-1])
