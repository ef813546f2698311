"""States from the tables of a case, and saying where and how one is inadmissible."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from parssp.errors import InputError
from parssp.expressions import Expr, call_data, evaluate, parse, symbols
from parssp.grid.geometry import AXES, Mask, place
from parssp.physics.model import TIME, Array, Equation, StateSource, datum, parameter, vanishes
from parssp.tables import match

_AGREEMENT = 1e-6  # Allows for data in single precision.

Leeway = Callable[[str, Array, Sequence[Array]], Array]
"""From a quantity's name, its given values and their position, to how far off they may be."""


def state_data(
    table: Mapping[str, Any],
    equation: Equation,
    key: str,
    *,
    timed: bool,
    leeway: Leeway | None = None,
) -> StateSource:
    """The data in the table at `key`, of whichever kind it gives."""
    own = equation.own_data(table, key, timed=timed)
    return own or StateData(table, equation, key, timed=timed, leeway=leeway)


def fallbacks_for(given: Collection[str], equation: Equation) -> dict[str, Expr]:
    """The fields that are not among the `given` names but follow from them, in their `datum`."""
    known = {*map(datum, given), *map(parameter, range(len(equation.parameters)))}
    pairs = equation.fallbacks.items()
    return {name: rule for name, rule in pairs if name not in given and symbols([rule]) <= known}


def stand_ins(equation: Equation) -> list[str]:
    """The positive quantities, such as a temperature, that data may give in place of a field."""
    used = symbols(list(equation.fallbacks.values()))
    return [name for name in equation.reported if datum(name) in used]


class StateData:
    """A state given by the entries of the table at `key`: the equation's `fields`, or enough for
    its `fallbacks`. A quantity that follows from the fields may be given too, if it agrees.

    Callables take the coordinates, x first, and then t if `timed`.
    """

    def __init__(
        self,
        table: Mapping[str, Any],
        equation: Equation,
        key: str,
        *,
        timed: bool,
        leeway: Leeway | None = None,
    ) -> None:
        self._equation, self._key, self._timed, self._leeway = equation, key, timed, leeway
        given, known = {}, (*equation.fields, *equation.reported)
        for typed, value in table.items():
            name = match(typed, known, key)
            if name in given:
                raise InputError(f"{key}.{name}: given twice")
            given[name] = value
        self._fallbacks = fallbacks_for(given, equation)
        if missing := [name for name in equation.fields if name not in given | self._fallbacks]:
            raise InputError(
                f"{key}.{missing[0]}: missing; this equation needs {_needed(equation)}"
            )
        names = equation.data_names()
        self._entries: dict[str, Expr | Callable[..., Any]] = {
            name: given[name]
            if callable(given[name])
            else parse(given[name], names, f"{key}.{name}")
            for name in known
            if name in given
        }
        self.steady = all(
            isinstance(entry, Expr) and TIME not in symbols([entry])
            for entry in self._entries.values()
        )

    def state(self, position: Sequence[Array], time: float) -> Array:
        """The state, (components, *cells), at coordinates that broadcast to the cells' shape."""
        fields = self._fields(self._values(position, time), position, time)
        return self._equation.to_state(fields, position, time)

    def checked(self, position: Sequence[Array], time: float) -> Array:
        """The state, (components, *cells), at a position; an `InputError` if inadmissible."""
        equation, values = self._equation, self._values(position, time)
        used = symbols(list(self._fallbacks.values()))
        for name in values:
            if datum(name) in used:  # Else the field that follows from it would get the blame.
                self._require_positive(name, values[name], position)
        q = checked_state(equation, self._fields(values, position, time), position, time, self._key)
        for name in equation.reported:
            if name in values and datum(name) not in used:
                self._require_implied(name, values[name], q, position, time)
        return q

    def _values(self, position: Sequence[Array], time: float) -> dict[str, Array]:
        scope, values = self._equation.scope(position, time), {}
        for name, entry in self._entries.items():
            values[name] = (
                evaluate([entry], scope)[0]
                if isinstance(entry, Expr)
                else call_data(entry, position, [time] * self._timed, f"{self._key}.{name}")
            )
        return values

    def _fields(
        self, values: Mapping[str, Array], position: Sequence[Array], time: float
    ) -> list[Array]:
        scope = self._equation.scope(position, time) | {datum(n): v for n, v in values.items()}
        return [
            values[name] if name in values else evaluate([self._fallbacks[name]], scope)[0]
            for name in self._equation.fields
        ]

    def _require_positive(self, name: str, values: Array, position: Sequence[Array]) -> None:
        if (wrong := ~((values > 0) & np.isfinite(values))).any():
            cell = tuple(np.argwhere(wrong)[0])
            raise InputError(
                f"{self._key}.{name}: is {values[cell]:.6g} at {place(position, cell)}, but must "
                "be positive"
            )

    def _require_implied(
        self, name: str, given: Array, q: Array, position: Sequence[Array], time: float
    ) -> None:
        equation = self._equation
        implied = equation.at_state([equation.quantities[name]], q, position, time)[0][0]
        wrong = ~np.isclose(given, implied, _AGREEMENT, 0)
        if wrong.any() and self._leeway:
            wrong &= ~(abs(given - implied) <= self._leeway(name, given, position))
        if wrong.any():
            cell, replaced = tuple(np.argwhere(wrong)[0]), " or ".join(equation.fallbacks)
            raise InputError(
                f"{self._key}.{name}: is {given[cell]:.7g} at {place(position, cell)}, but "
                f"{', '.join(equation.fields)} make it {implied[cell]:.7g}; leave it out"
                + (f", or else {replaced}" if name in stand_ins(equation) else "")
            )


def _needed(equation: Equation) -> str:
    optional = fallbacks_for((), equation)
    text = ", ".join(name for name in equation.fields if name not in optional)
    replaced = " or ".join(name for name in equation.fallbacks if name not in optional)
    return text + "".join(f"; {name} may stand for {replaced}" for name in stand_ins(equation))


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


class Fault(NamedTuple):
    """An inadmissible cell, and what is wrong in it."""

    cell: tuple[int, ...]
    """In array order."""
    text: str


def first_fault(
    equation: Equation,
    q: Array,
    position: Sequence[Array],
    time: float,
    solid: Mask | bool = False,
) -> Fault | None:
    """The first fluid cell of `q`, (components, *cells), that is not finite or breaks a bound.

    The kernels only find out that there is one.
    """
    faults = []
    for name, values, good, need in _conditions(equation, q, position, time):
        good = good | solid
        if not good.all():
            cell = tuple(np.argwhere(~good.all(axis=0))[0].tolist())
            value = values[:, *cell][~good[:, *cell]][0]
            faults.append(Fault(cell, f"{name} = {value:.6g} is {need}"))
    return min(faults, key=lambda fault: fault.cell, default=None)


def _conditions(
    equation: Equation, q: Array, position: Sequence[Array], time: float
) -> Iterator[tuple[str, Array, Mask, str]]:
    for index, name in enumerate(equation.variables):
        values = q[index :: len(equation.variables)]
        yield name, values, np.isfinite(values), "not finite"
    exprs = [*(bound.value for bound in equation.bounds), *equation.wave_speed]
    results = equation.at_state(exprs, q, position, time)
    for bound, values in zip(equation.bounds, results, strict=False):
        good, need = (values > 0, "not positive") if bound.strict else (values >= 0, "negative")
        yield bound.name, values, good, need
    for axis, values in zip(AXES, results[len(equation.bounds) :], strict=False):
        yield f"the wave speed along {axis}", values, np.isfinite(values), "not finite"


def exact_solution(table: dict[str, Any] | None, equation: Equation) -> dict[str, Expr]:
    """For each variable in the [exact] table, an expression in position, time and parameters."""
    names = equation.data_names()
    return {
        match(typed, equation.fields, f"exact.{typed}"): parse(given, names, f"exact.{typed}")
        for typed, given in (table or {}).items()
    }
