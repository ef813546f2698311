"""States given by a table of numbers, expressions and callables: initial and inflow data."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from parssp.errors import InputError
from parssp.expressions import Expr, evaluate, parse, symbols
from parssp.expressions.callables import call_data
from parssp.fields.admissibility import first_fault
from parssp.grid.geometry import place
from parssp.physics.model import TIME, Array, Equation, StateSource, vanishes
from parssp.tables import match


def state_data(
    table: Mapping[str, Any], equation: Equation, key: str, *, timed: bool
) -> StateSource:
    """The data in the table at `key`, of whichever kind it gives."""
    own = equation.own_data(table, key, timed=timed)
    return own or StateData(table, equation, key, timed=timed)


class StateData:
    """A state given by one entry for each of the equation's `fields`, in the table at `key`.

    Callables take the coordinates, x first, and then t if `timed`.
    """

    def __init__(
        self, table: Mapping[str, Any], equation: Equation, key: str, *, timed: bool
    ) -> None:
        self._equation, self._key, self._timed = equation, key, timed
        given: dict[str, Any] = {}
        for typed, value in table.items():
            name = match(typed, equation.fields, key)
            if name in given:
                raise InputError(f"{key}.{name}: given twice")
            given[name] = value
        if missing := [name for name in equation.fields if name not in given]:
            needed = ", ".join(equation.fields)
            raise InputError(f"{key}.{missing[0]}: missing; this equation needs {needed}")
        names = equation.data_names()
        self._entries: dict[str, Expr | Callable[..., Any]] = {
            name: given[name]
            if callable(given[name])
            else parse(given[name], names, f"{key}.{name}")
            for name in equation.fields
        }
        self.steady = all(
            isinstance(entry, Expr) and TIME not in symbols([entry])
            for entry in self._entries.values()
        )

    def state(self, position: Sequence[Array], time: float) -> Array:
        """The state, (components, *cells), at coordinates that broadcast to the cells' shape."""
        fields = [self._field(name, position, time) for name in self._entries]
        return self._equation.to_state(fields, position, time)

    def checked(self, position: Sequence[Array], time: float) -> Array:
        """As `state`, but an inadmissible one is an `InputError`."""
        fields = [self._field(name, position, time) for name in self._entries]
        return checked_state(self._equation, fields, position, time, self._key)

    def _field(self, name: str, position: Sequence[Array], time: float) -> Array:
        entry = self._entries[name]
        if isinstance(entry, Expr):
            return evaluate([entry], self._equation.scope(position, time))[0]
        return call_data(entry, position, [time] * self._timed, f"{self._key}.{name}")


def checked_state(
    equation: Equation, fields: Sequence[Array], position: Sequence[Array], time: float, key: str
) -> Array:
    """The state with these fields. If it is inadmissible, the error names the one to blame."""
    strict = {bound.name: bound.strict for bound in equation.bounds}
    q = equation.to_state(fields, position, time)
    fault = first_fault(equation, q, position, time)
    if fault is None:
        _require_fractions(equation, fields, position, key)
        return q
    where = place(position, fault.cell)
    for name, field in zip(equation.fields, fields, strict=True):
        value = field[fault.cell]
        if not np.isfinite(value):
            raise InputError(f"{key}.{name}: is {value} at {where}")
        if name in strict and (value <= 0 if strict[name] else value < 0):
            need = "be positive" if strict[name] else "not be negative"
            raise InputError(f"{key}.{name}: is {value:.6g} at {where}, but must {need}")
    reason = equation.why_no_state([float(field[fault.cell]) for field in fields])
    raise InputError(f"{key}: {reason or fault.text} at {where}")


def _require_fractions(
    equation: Equation, fields: Sequence[Array], position: Sequence[Array], key: str
) -> None:
    """Refuse a tracer outside [0, 1], unless a source could have taken it there."""
    for m in range(len(fields) - equation.tracers, len(fields)):
        if vanishes([equation.total_source[n] for n in (0, m)]):
            wrong = (abs(fields[m] - 0.5) > 0.5 + 1e-12) & (fields[0] > 0)
            if wrong.any():
                cell, name = tuple(np.argwhere(wrong)[0]), equation.fields[m]
                raise InputError(
                    f"{key}.{name}: is {fields[m][cell]:.6g} at {place(position, cell)}, but "
                    f"neither {name} nor 1 - {name} may be negative"
                )
