"""A method's coefficients as a list of operations, planned from their zero pattern.

When a stage is evaluated, its F and Fdot go straight into the sums of all rows that use them, so
derivatives are never stored for later, and a register is released after its last use.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

from parssp.methods.coefficients import Form


class Kind(IntEnum):
    """What an array holds: an old step, a row, or F or Fdot at a row. Fdot is never stored."""

    OLD = 0
    RHS = 1
    ROW = 2
    RHS_DOT = 3


class Value(NamedTuple):
    """The name of a stored array. Old steps count from the oldest."""

    kind: Kind
    number: int


class Part(NamedTuple):
    """One term of a sum: coefficient * dt^power * value."""

    coefficient: float
    power: int
    value: Value


class Target(NamedTuple):
    """A sum that a `Pass` writes.

        out = sum of parts + coefficient * dt^power * (the pass's operator)

    `finishes` says that this completes the explicit part of the row `out`.
    """

    out: Value
    parts: tuple[Part, ...]
    coefficient: float = 0.0
    power: int = 0
    finishes: bool = False


@dataclass(frozen=True)
class Pass:
    """One pass over the grid: F or Fdot of a row, or a plain sum."""

    operator: Kind | None
    row: int
    targets: tuple[Target, ...]


@dataclass(frozen=True)
class CheckAndLimit:
    """The operation that checks, and if need be limits, the finished explicit part of a row.

    That part is `base` plus the F and Fdot terms of the rows in `columns`. Only a step with the
    per-stage check carries it out.
    """

    row: int
    base: tuple[Part, ...]
    columns: tuple[int, ...]


@dataclass(frozen=True)
class Solve:
    """The operation that solves y = known + dt d G(y) + dt^2 ddot Gdot(y) for an implicit row."""

    row: int
    known: Value


Operation = Pass | CheckAndLimit | Solve


class Plan:
    """The sequence of operations that makes one step of a method in Shu-Osher form.

    `operations` are in order of execution. `rows[i]` is the value that holds row i; a row that only
    copies another value shares its storage.
    """

    def __init__(self, form: Form) -> None:
        self.form = form
        self.solved: list[bool] = form.solved.tolist()
        self.rows: list[Value] = []
        self.operations: list[Operation] = []
        self._summed: dict[int, set[int]] = {}  # Per begun row, the entries of [R P] that it has.
        for row in range(len(form.d)):
            self._add_row(row)

    def _base(self, row: int) -> Iterator[tuple[int, Part]]:
        """The known entries of a row of [R P] that are not zero."""
        values = [Value(Kind.OLD, step) for step in range(self.form.R.shape[1])] + self.rows
        entries = zip([*self.form.R[row], *self.form.P[row]], values, strict=False)
        return ((n, Part(float(c), 0, value)) for n, (c, value) in enumerate(entries) if c)

    def _pending(self, row: int) -> tuple[Part, ...]:
        """What a row's sum has so far, and the known values that it still lacks."""
        so_far = (Part(1.0, 0, Value(Kind.ROW, row)),) if row in self._summed else ()
        summed = self._summed.setdefault(row, set())
        new = {n: part for n, part in self._base(row) if n not in summed}
        summed.update(new)
        return *so_far, *new.values()

    def _evaluate(self, column: int) -> bool:
        """Plan the passes at a row; returns whether they finish the next row."""
        first, second = self.form.B[:, column].tolist(), self.form.Bdot[:, column].tolist()
        rhs, targets = Value(Kind.RHS, column), []
        for row in range(column + 1, len(first)):
            if first[row] or second[row]:
                parts, coefficient, power = self._pending(row), first[row], 1
                if any(second):
                    parts += (Part(first[row], 1, rhs),) if first[row] else ()
                    coefficient, power = second[row], 2
                out = Value(Kind.ROW, row)
                targets.append(Target(out, parts, coefficient, power, row == column + 1))
        if any(second):
            self.operations.append(Pass(Kind.RHS, column, (Target(rhs, (), 1.0),)))
        if targets:
            operator = Kind.RHS_DOT if any(second) else Kind.RHS
            self.operations.append(Pass(operator, column, tuple(targets)))
        return bool(targets) and targets[0].finishes

    def _add_row(self, row: int) -> None:
        """Plan the operations that finish a row, once all earlier rows are planned."""
        form, last = self.form, row == len(self.form.d) - 1
        known = out = Value(Kind.ROW, row)
        finished = row > 0 and self._evaluate(row - 1)
        base = tuple(part for _, part in self._base(row))
        columns = tuple(j for j in range(row) if form.B[row, j] or form.Bdot[row, j])
        is_copy = not columns and [part.coefficient for part in base] == [1.0]
        if is_copy and (self.solved[row] or not last):
            known = base[0].value
        else:
            if not finished:
                target = Target(out, self._pending(row), finishes=True)
                self.operations.append(Pass(None, row, (target,)))
            self.operations.append(CheckAndLimit(row, base, columns))
        if self.solved[row]:
            self.operations.append(Solve(row, known))
        self.rows.append(out if self.solved[row] else known)

    def _touched(self, operation: Operation, per_stage: bool) -> set[Value]:
        """The values that an operation reads or writes."""
        values = {Value(Kind.ROW, operation.row)}
        if isinstance(operation, Pass):
            values = {self.rows[operation.row]} if operation.operator is not None else set()
            if operation.operator is Kind.RHS_DOT:
                values.add(Value(Kind.RHS, operation.row))
            for target in operation.targets:
                values |= {target.out, *(part.value for part in target.parts)}
        elif isinstance(operation, Solve):
            values.add(operation.known)
        elif isinstance(operation, CheckAndLimit) and per_stage:
            values |= {part.value for part in operation.base}
            values |= {self.rows[column] for column in operation.columns}
            values |= {
                Value(Kind.RHS, j) for j in operation.columns if self.form.Bdot[operation.row, j]
            }
        return values

    def lifetimes(self, per_stage: bool) -> list[tuple[list[Value], list[Value]]]:
        """Per operation, the values to allocate before it and those to release after it.

        The per-stage check keeps alive what a limiter needs to rebuild a row, so it takes more
        registers than the deferred check. The arithmetic is the same.
        """
        first: dict[Value, int] = {}
        final: dict[Value, int] = {}
        for index, operation in enumerate(self.operations):
            for value in sorted(self._touched(operation, per_stage)):
                if value.kind is not Kind.OLD:
                    first.setdefault(value, index)
                    final[value] = index
        del final[self.rows[-1]]
        return [
            ([v for v in first if first[v] == index], [v for v in final if final[v] == index])
            for index in range(len(self.operations))
        ]

    def registers(self, per_stage: bool) -> int:
        """The most registers in use at once, old steps included."""
        live = most = int(self.form.R.shape[1])
        for allocated, released in self.lifetimes(per_stage):
            most = max(most, live + len(allocated))
            live += len(allocated) - len(released)
        return most
