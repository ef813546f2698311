"""One step of any method.

A step's operations are bound to its registers once. What changes from step to step, the powers of
dt and the stage times, are variables that the bound operations read.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import groupby
from typing import Any, Generic, NamedTuple

import numpy as np

from parssp.methods import Method
from parssp.stepping.plan import CheckAndLimit, Kind, Operation, Pass, Plan, Solve, Value
from parssp.stepping.series import length, shifted, stage_series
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


class Stepper:
    """Takes single steps of one method on any `System`. It holds no solution between steps."""

    def __init__(self, method: Method) -> None:
        self.method = method
        self._variables = _Variables(method)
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
        self._variables.set(start, dt, end)
        scratch = [system.take() for _ in range(self._registers[per_stage] - len(old))]
        result: R | None = None
        try:
            key = per_stage, id(system), *map(id, old), *map(id, scratch)
            step: _Step[R] = self._bound.get(key) or self._bind(key, system, old, scratch)
            for action in step.actions:
                action()
            result = step.result
            return result
        finally:
            for register in reversed(scratch):
                if register is not result:
                    system.give(register)

    def _bind(
        self, key: tuple[int, ...], system: System[R], old: Sequence[R], scratch: Sequence[R]
    ) -> "_Step[R]":
        if len(self._bound) == _MOST_KEPT:
            self._bound.clear()
        binder = _Binder(system, self._variables, old, scratch)
        step = binder.planned(self.plan, bool(key[0])) if self.plan else binder.coupled(self.method)
        self._bound[key] = step
        return step


class _Variables:
    """The powers of dt, and the moment of each row and each old step."""

    def __init__(self, method: Method) -> None:
        rows, ages = stage_series(method), range(1 - method.steps, 1)
        self._offsets = [*ages, *(series[1] for series in rows[:-1])]
        self._values = np.zeros(3 + len(ages) + len(rows))
        one, dt, squared, *times = self._values[:, None]
        self.powers = one, dt, squared
        # An old step has a series about its own time, so boundary data are not extrapolated.
        own, start = shifted(0, length(method)), times[len(ages) - 1]
        self.old = [Moment(time, time, dt, own) for time in times[: len(ages)]]
        self.rows = [
            Moment(time, start, dt, series)
            for time, series in zip(times[len(ages) :], rows, strict=True)
        ]

    def set(self, start: float, dt: float, end: float) -> None:
        """Give the variables the values that they have in one step."""
        self._values[:] = [1.0, dt, dt * dt, *[start + c * dt for c in self._offsets], end]


class _Step(NamedTuple, Generic[R]):
    """What to call for a step, and the register that it ends in."""

    actions: list[Callable[[], None]]
    result: R
    owner: object
    """Keeps alive the system and the registers, so that no others take their `id`."""


class _Binder(Generic[R]):
    """Gives each value of a plan a register, and each operation its arguments."""

    def __init__(
        self, system: System[R], variables: _Variables, old: Sequence[R], scratch: Sequence[R]
    ) -> None:
        self.system, self.variables = system, variables
        self.live = {Value(Kind.OLD, number): register for number, register in enumerate(old)}
        self.free = list(scratch)
        self.owner = system, *old, *scratch

    def coupled(self, method: Method) -> _Step[R]:
        """The step of a method whose stages are solved for together."""
        system, (*moments, end) = self.system, self.variables.rows
        (old,), (new,) = self.live.values(), self.free

        def solve() -> None:
            out, times = Stage(new, end.when), [moment.when for moment in moments]
            system.solve_coupled(method.coupled, out.when.dt, old, times, out)
            system.check_and_limit(out, Check.SPEEDS, None)

        return _Step([solve], new, self.owner)

    def planned(self, plan: Plan, per_stage: bool) -> _Step[R]:
        """The step of a plan. Sweeps that follow one another become one call."""
        self.plan, self.per_stage = plan, per_stage
        actions: list[Any] = []
        for sweeps, group in groupby(self._operations(), lambda bound: isinstance(bound, Sweep)):
            run: list[Any] = list(group)
            actions += [self.system.prepare(run)] if sweeps else run
        return _Step(actions, self.live[plan.rows[-1]], self.owner)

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
        rhs = (
            self.live[Value(Kind.RHS, operation.row)]
            if operation.operator is Kind.RHS_DOT
            else None
        )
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
