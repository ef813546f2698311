"""One step of any method.

A step's operations are bound to its registers once. What changes from step to step, the powers of
dt and the stage times, are variables that the bound operations read.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby
from typing import Any, Generic, cast

import numpy as np

from parssp.methods import Method
from parssp.stepping.plan import CheckAndLimit, Kind, Operation, Pass, Plan, Solve, Value
from parssp.stepping.system import (
    Check,
    Evaluation,
    Moment,
    Number,
    R,
    Stage,
    StageTerms,
    Sum,
    Sweep,
    System,
)

_MOST_KEPT = 64
"""The most bound steps in the cache. Registers recur in a short cycle, so few are needed."""
_HIGHEST_POWER = 6
"""The highest power of dt that is kept in the Taylor series of a stage."""


class Stepper:
    """Takes single steps of one method on any `System`. It holds no solution between steps."""

    def __init__(self, method: Method) -> None:
        self.method = method
        self.variables = _Variables(method)
        self.plan = None if method.is_coupled else Plan(method.form)
        self._registers = [self.plan.registers(c) if self.plan else 2 for c in (False, True)]
        self._bound: dict[tuple[int, ...], _Step[Any]] = {}

    def registers(self, per_stage: bool) -> int:
        """The most registers in use at once, old steps included."""
        return self._registers[per_stage]

    def step(
        self,
        system: System[R],
        old: Sequence[R],
        start: float,
        dt: float,
        end: float,
        per_stage: bool,
    ) -> R:
        """A new register with the step from `old` (oldest first), which stays as it is.

        `end` is `start + dt` as the clock has it. With `per_stage` (the per-stage check), the
        system checks and limits each row before the next uses it, and may raise `StageError`.
        Without it (the deferred check), the system only records what it finds, for the caller to
        inspect after the step. Collective if the system's calls are.
        """
        self.variables.set(start, dt, end)
        scratch = [system.take() for _ in range(self._registers[per_stage] - len(old))]
        result: R | None = None
        try:
            key = per_stage, id(system), *map(id, old), *map(id, scratch)
            if (step := self._bound.get(key)) is None:
                if len(self._bound) == _MOST_KEPT:
                    self._bound.clear()
                step = self._bound[key] = _Step(self, system, old, scratch, per_stage)
            for action in step.actions:
                action()
            result = cast(R, step.result)
            return result
        finally:
            for register in reversed(scratch):
                if register is not result:
                    system.give(register)


def _shifted(steps: float, count: int) -> tuple[float, ...]:
    """The first `count` Taylor coefficients of u(t + steps * dt): steps^k / k!."""
    return tuple(steps**power / math.factorial(power) for power in range(count))


def stage_series(method: Method) -> list[tuple[float, ...]]:
    """Per row of the Butcher form, the coefficients of dt^k u^(k) in it, for a linear problem.

    The derivatives are those at the start of the step. Entry 1 is the row's abscissa. Time belongs
    to the explicit part of an IMEX method.
    """
    tableau, count = method.butcher, min(max(method.order, 2), _HIGHEST_POWER) + 1
    implicit = not method.kind.has_explicit_part
    first, second = (tableau.D, tableau.Ddot) if implicit else (tableau.S, tableau.Sdot)
    old = np.array([_shifted(step, count) for step in range(1 - method.steps, 1)])
    terms = [np.zeros(len(first)), np.zeros(len(first))]
    for power in range(count):
        # Exact sums, not a matrix product: stage times must not depend on the BLAS in use.
        parts = np.hstack([tableau.T * old[:, power], first * terms[-1], second * terms[-2]])
        terms.append(np.array([math.fsum(row) for row in parts]))
    return [tuple(row) for row in np.transpose(terms[2:]).tolist()]


class _Variables:
    """The powers of dt, and the moment of each row and each old step."""

    def __init__(self, method: Method) -> None:
        rows, ages = stage_series(method), range(1 - method.steps, 1)
        self._offsets = [*ages, *(series[1] for series in rows[:-1])]
        self._values = np.zeros(3 + len(ages) + len(rows))
        one, dt, squared, *times = self._values[:, None]
        self.powers = one, dt, squared
        # An old step has a series about its own time, so boundary data are not extrapolated.
        own, start = _shifted(0, len(rows[0])), times[len(ages) - 1]
        self.old = [Moment(time, time, dt, own) for time in times[: len(ages)]]
        self.rows = [
            Moment(time, start, dt, series)
            for time, series in zip(times[len(ages) :], rows, strict=True)
        ]

    def set(self, start: float, dt: float, end: float) -> None:
        """Give the variables the values that they have in one step."""
        self._values[:] = [1.0, dt, dt * dt, *[start + c * dt for c in self._offsets], end]


class _Step(Generic[R]):
    """A step bound to registers: the `actions` to call, and the `result` that it ends in.

    Each value of the plan gets a register, and each operation its arguments. It keeps the system
    and the registers alive, so that no others take their `id`.
    """

    def __init__(
        self, of: Stepper, system: System[R], old: Sequence[R], free: Sequence[R], per_stage: bool
    ) -> None:
        self.system, self.variables, self.per_stage = system, of.variables, per_stage
        self.live = {Value(Kind.OLD, number): register for number, register in enumerate(old)}
        self.free = list(free)
        self.actions: list[Callable[[], None]] = []
        if of.plan is None:
            (self.result,) = free
            self.actions.append(self._coupled(of.method, old[0], self.result))
            return
        self.plan = of.plan
        # Sweeps that follow one another become one call.
        for sweeps, group in groupby(self._operations(), lambda bound: isinstance(bound, Sweep)):
            run: list[Any] = list(group)
            self.actions += [system.prepare(run)] if sweeps else run
        self.result = self.live[self.plan.rows[-1]]

    def _coupled(self, method: Method, old: R, new: R) -> Callable[[], None]:
        """The whole step of a method whose stages are solved for together."""
        system, (*moments, end) = self.system, self.variables.rows

        def solve() -> None:
            out = Stage(new, end.when)
            system.solve_coupled(method.coupled, old, [moment.when for moment in moments], out)
            system.check_and_limit(out, Check.SPEEDS, None)

        return solve

    def _operations(self) -> Iterator[Sweep[R] | Callable[[], None]]:
        lifetimes = self.plan.lifetimes(self.per_stage)
        for operation, (allocated, released) in zip(self.plan.operations, lifetimes, strict=True):
            self.live |= {value: self.free.pop() for value in allocated}
            if isinstance(operation, Pass):
                yield self._sweep(operation)
            elif isinstance(operation, Solve):
                yield self._solve(operation)
            elif self.per_stage:
                yield self._check_and_limit(operation)
            if self.per_stage and self._completes(operation):
                yield self._complete(operation.row)
            self.free += [self.live.pop(value) for value in released]

    def _completes(self, operation: Operation) -> bool:
        """Whether an operation is the last of a stage, other than the new step."""
        last = Solve if self.plan.solved[operation.row] else CheckAndLimit
        return isinstance(operation, last) and operation.row < len(self.plan.rows) - 1

    def _moment(self, value: Value) -> Moment:
        return (self.variables.old if value.kind is Kind.OLD else self.variables.rows)[value.number]

    def _stage(self, value: Value) -> Callable[[], Stage[R]]:
        register, moment = self.live[value], self._moment(value)
        return lambda: Stage(register, moment.when)

    def _weight(self, coefficient: float, power: int) -> Number:
        return (coefficient, self.variables.powers[power]) if power else coefficient

    def _check(self, row: int, solved: bool) -> Check:
        """The check for a row: wave speeds are measured only in the final value of the new step."""
        final = row == len(self.plan.rows) - 1 and (solved or not self.plan.solved[row])
        return Check.SPEEDS if final else Check.ADMISSIBLE

    def _sweep(self, operation: Pass) -> Sweep[R]:
        sums = [
            Sum(
                self.live[out],
                self._weight(coefficient, power),
                [(self._weight(c, p), self.live[value]) for c, p, value in parts],
                self._check(out.number, solved=False) if finishes else Check.NONE,
                (1.0, self._moment(out).time),
            )
            for out, parts, coefficient, power, finishes in operation.targets
        ]
        if operation.operator is None:
            return Sweep(sums, self.variables.rows[operation.row])
        row = self.plan.rows[operation.row]
        is_dot = operation.operator is Kind.RHS_DOT
        rhs = self.live[Value(Kind.RHS, operation.row)] if is_dot else None
        return Sweep(sums, self._moment(row), self.live[row], rhs)

    def _solve(self, operation: Solve) -> Callable[[], None]:
        system, per_stage, row = self.system, self.per_stage, operation.row
        known, stage = self.live[operation.known], self._stage(Value(Kind.ROW, row))
        d, ddot = float(self.plan.form.d[row]), float(self.plan.form.ddot[row])
        check = self._check(row, solved=True)

        def solve() -> None:
            out = stage()
            dt = out.when.dt
            system.solve(known, out, d * dt, ddot * (dt * dt), check)
            if per_stage:
                system.check_and_limit(out, check, None)

        return solve

    def _check_and_limit(self, operation: CheckAndLimit) -> Callable[[], None]:
        system, plan, row = self.system, self.plan, operation.row
        stage, check = self._stage(Value(Kind.ROW, row)), self._check(row, solved=False)
        base = [(part.coefficient, self._stage(part.value)) for part in operation.base]
        columns = [
            (
                self._stage(plan.rows[column]),
                self.live.get(Value(Kind.RHS, column)),
                float(plan.form.B[row, column]),
                float(plan.form.Bdot[row, column]),
            )
            for column in operation.columns
        ]

        def terms(dt: float) -> StageTerms[R]:
            return StageTerms(
                [(weight, at()) for weight, at in base],
                [Evaluation(at(), rhs, b * dt, bdot * (dt * dt)) for at, rhs, b, bdot in columns],
            )

        def check_and_limit() -> None:
            result = stage()
            system.check_and_limit(result, check, terms(result.when.dt))

        return check_and_limit

    def _complete(self, row: int) -> Callable[[], None]:
        system, stage = self.system, self._stage(self.plan.rows[row])
        return lambda: system.completed(row, stage())
