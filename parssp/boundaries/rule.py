"""A condition at work on the ghosts of one block. Nothing here is collective."""

from collections.abc import Sequence

import numpy as np

from parssp.backend.formula import Formula, shape_of
from parssp.backend.library import Library
from parssp.backend.memory import StateArray
from parssp.backend.program import Action, Program, Setting
from parssp.boundaries.condition import Condition, Symptom
from parssp.boundaries.face import CENTRE, DEEPEST, LAYER, all_of, given
from parssp.boundaries.ghosts import OWNED, Ghosts
from parssp.boundaries.stage_data import StageData, data_formulas
from parssp.errors import InputError
from parssp.expressions import ONE, Expr, apply, derivative, evaluate, symbol, symbols
from parssp.grid.geometry import place
from parssp.physics.model import FASTEST, POSITION, TIME, Array
from parssp.stepping.system import Moment, StageTime

_ACTIVE = symbol("active")
"""Not 0 in the ghosts in which a condition holds."""


def _rate(name: Expr) -> Expr:
    return symbol(f"rate of {name.name}")


def rule_formulas(condition: Condition, where: Expr) -> dict[str, Formula]:
    """The formulas that a `GhostRule` runs, by name. They are the same for every block."""
    assert condition.ghost is not None
    face, formulas = condition.face, data_formulas(condition)
    cells = [face.copied, *map(face.inside, range(DEEPEST + 1))]
    changing = [name for cell in cells for name in cell.state]
    reads_cells = not symbols(condition.ghost).isdisjoint(changing)
    if formulas["data"].varies:
        changing += map(given, range(len(condition.data)))
    rates = {name: _rate(name) for name in changing}
    varying = {*changing, *rates.values(), TIME}
    if TIME in symbols([where]):
        varying.add(_ACTIVE)
    # Speeds are measured while ghosts are stale, and those in the corners would read them.
    counts = apply("and", _ACTIVE, OWNED) if reads_cells else _ACTIVE
    graphs = {
        "where": [where],
        "ghost": condition.ghost,
        "ghost's rate": derivative(condition.ghost, rates | {TIME: ONE}),
        "speeds": [apply("where", counts, speed, 0) for speed in condition.speeds],
        "counts": [counts],
    }
    return formulas | {name: Formula(exprs, varying) for name, exprs in graphs.items()}


class GhostRule:
    """Computes the ghosts of u, and of u_t as their derivative in time, where `where` is true.

    `formulas` are the `rule_formulas`, `fixed` is `ghosts.fixed()`, and `library` is
    the `program_library`.
    """

    def __init__(
        self,
        condition: Condition,
        formulas: dict[str, Formula],
        ghosts: Ghosts,
        fixed: dict[Expr, Array],
        library: Library,
    ) -> None:
        self.condition, self._formulas, self._ghosts = condition, formulas, ghosts
        self.side = condition.face.axis, condition.face.side
        self._library, (self._where,) = library, formulas["where"].exprs
        self._fixed = fixed
        self._data = StageData(formulas, fixed, len(ghosts.box), library)
        self._time = np.zeros(())
        self._active = np.zeros(shape_of([self._where], fixed | {TIME: self._time}))
        self._own = {TIME: self._time, _ACTIVE: self._active}
        for k, (values, rates) in enumerate(zip(self._data.values, self._data.rates, strict=True)):
            self._own |= {given(k): values, _rate(given(k)): rates}
        self._locate = formulas["where"].on(self._own, [self._active], fixed)
        if not formulas["where"].varies:
            Program(library, self._locate)()
            self._locate = []
        # What is steady is fixed, so that its parts are computed once.
        fixed |= self._own
        self._now = Moment.of(StageTime.exact(0.0))
        self._update = Program(library, self._updating(self._now, rates=False))
        # Formulas are tied to the memory of their registers, and registers recur.
        self._fills: dict[tuple[StateArray, StateArray | None], list[Action]] = {}
        self._measures: dict[StateArray, tuple[Program, Array]] = {}
        self._speeds: list[float] = []

    def actions(self, state: StateArray, rhs: StateArray | None, moment: Moment) -> list[Action]:
        """Actions that fill the ghosts of a state; or, once those are filled, of its u_t, `rhs`."""
        if (state, rhs) not in self._fills:
            self._fills[state, rhs] = self._bind_fill(state, rhs)
        return [*self._updating(moment, rates=rhs is not None), *self._fills[state, rhs]]

    def _updating(self, moment: Moment, *, rates: bool) -> list[Action]:
        """Actions that bring the time, the data and the condition's extent to a moment."""
        now = Setting(self._time, 1.0, moment.time)
        return [*self._data.actions(moment, rates=rates), now, *self._locate]

    def _set_time(self, time: float) -> None:
        self._now.time[0] = time
        self._update()

    def _inputs(self, state: StateArray) -> dict[Expr, Array]:
        return self._ghosts.inside(state.padded) | self._own

    def _bind_fill(self, state: StateArray, rhs: StateArray | None) -> list[Action]:
        inputs, formula = self._inputs(state), self._formulas["ghost's rate" if rhs else "ghost"]
        if rhs:
            inputs |= {_rate(name): v for name, v in self._ghosts.inside(rhs.padded).items()}
        outputs = self._ghosts.variables((rhs or state).padded)
        return [*formula.on(inputs, outputs, self._fixed, self._active)]

    def speeds(self, state: StateArray, time: float) -> list[float]:
        """Per axis, the largest of the condition's `speeds`. No ghosts need be filled."""
        if not self._speeds or self._formulas["speeds"].varies:
            if state not in self._measures:
                self._measures[state] = self._bind_speeds(state)
            measure, out = self._measures[state]
            self._now.time[0] = time
            measure()
            self._speeds = np.fmax.reduce(out, axis=1).tolist()
        return self._speeds

    def _bind_speeds(self, state: StateArray) -> tuple[Program, Array]:
        formula, inputs = self._formulas["speeds"], self._inputs(state)
        out = np.zeros((len(formula.exprs), 1, *shape_of(formula.exprs, self._fixed | inputs)))
        measure = formula.on(inputs, (array[0, ...] for array in out), self._fixed)
        actions = [*self._updating(self._now, rates=False), *measure]
        return Program(self._library, actions), out.reshape(len(out), -1)

    def states(self, state: StateArray, time: float) -> Array:
        """The states that the rule would put in the ghosts, with axes (variable, point)."""
        self._set_time(time)
        formulas, inputs = self._formulas, self._inputs(state)
        return self._at_points(formulas["ghost"].exprs, inputs, time, *formulas["counts"].exprs)

    def check(self, time: float) -> None:
        """Raise an `InputError` if the condition's data are inadmissible at this time."""
        face = self.condition.face
        position = face.point(CENTRE if self.condition.lies_outside else face.place)
        self.condition.check(list(self._at_points(position, {}, time, self._where)), time)
        for holds, message in self.condition.requirements:
            where = apply("and", self._where, OWNED)
            good, *points = self._at_points([holds, *position], {}, time, where)
            if not good.all():
                point = place(points, (int(good.argmin()),))
                raise InputError(f"{face.key}: at {point}, {message}")

    def symptoms(self, state: StateArray, time: float, *, settled: bool) -> list[Symptom]:
        """What the condition finds wrong with the flow next to it, or with its own data."""
        condition, found = self.condition, []
        if condition.watched:
            self._set_time(time)
            layers = ONE if condition.watches_all_layers else apply("le", LAYER, 1)
            inputs = self._inputs(state)
            # Where a formula would read a solid cell, its NaN is no symptom.
            fluid = [apply("eq", q - q, 0) for q in symbols(condition.watched) & inputs.keys()]
            where = all_of([self._where, OWNED, layers, *fluid])
            watched = self._at_points(condition.watched, inputs, time, where)
            found += condition.symptoms(watched, settled=settled)
        try:
            if not self._data.steady:
                self.check(time)
        except InputError:
            found.append(Symptom("its data have become inadmissible", np.ones(1, bool), share=0))
        return found

    def _at_points(
        self, exprs: Sequence[Expr], inputs: dict[Expr, Array], time: float, where: Expr
    ) -> Array:
        """Expressions in the ghosts in which `where` holds, with axes (expression, point)."""
        fastest = self.condition.face.equation.flow.fastest
        values = self._fixed | inputs | {TIME: np.asarray(time), FASTEST: np.asarray(fastest)}
        used = symbols([*exprs, where, *POSITION[: len(self._ghosts.box)]])
        holds, *results = evaluate([where, *exprs], {name: values[name] for name in used})
        return np.array([result[holds != 0] for result in results])
