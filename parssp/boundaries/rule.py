"""A condition at work on the ghosts of one block. Nothing here is collective."""

from collections.abc import Sequence

import numpy as np

from parssp.backend.formula import Formula, shape_of
from parssp.backend.library import Library
from parssp.backend.memory import Register
from parssp.backend.program import Action, Setting
from parssp.boundaries.condition import Condition, Symptom
from parssp.boundaries.face import CENTRE, LAYER, all_of, given
from parssp.boundaries.ghosts import OWNED, Ghosts
from parssp.boundaries.stage_data import StageData
from parssp.errors import InputError
from parssp.expressions import ONE, Expr, apply, derivative, evaluate, symbol, symbols
from parssp.grid.geometry import place
from parssp.physics.model import POSITION, TIME, Array
from parssp.stepping.system import Moment, StageTime


class GhostRule:
    """Computes the ghosts of u and of u_t where `where` is true.

    A formula is tied to the memory of its registers, so there is one for each that it has met.
    """

    def __init__(
        self, condition: Condition, ghosts: Ghosts, where: Expr, programs: Library
    ) -> None:
        assert condition.ghost is not None
        self.condition, self.axis = condition, condition.face.axis
        self._ghosts, self._where, self._ghost = ghosts, where, condition.ghost
        self._data = StageData(condition, ghosts, programs)
        self._time = np.zeros(())
        self._given = {given(k): values for k, values in enumerate(self._data.values)}
        own = ghosts.fixed().keys() | self._given.keys() | {TIME}
        self._reads_inside = not symbols(condition.ghost) <= own
        self._steady_speeds = self._data.steady and not (
            self._reads_inside or TIME in symbols([where, *condition.speeds])
        )
        self._fills: dict[tuple[Register | None, Register | None], Formula] = {}
        self._measures: dict[Register | None, tuple[Formula, Array]] = {}
        self._speeds: list[float] | None = None

    def _inputs(self, state: Register | None) -> dict[Expr, Array]:
        inside = self._ghosts.inside(state.padded) if state else {}
        return inside | self._given | {TIME: self._time}

    def _formula(self, inputs: dict[Expr, Array], out: Register, exprs: Sequence[Expr]) -> Formula:
        outputs = list(zip(self._ghosts.variables(out.padded), exprs, strict=True))
        return self._ghosts.formula(inputs, outputs, self._where)

    def fill(self, state: Register, rhs: Register | None, when: StageTime) -> None:
        """Fill the ghosts of a state; or, once they are filled, those of its u_t, `rhs`."""
        self._data.set_stage(when, rates=rhs is not None)
        self._time[()] = when.time
        self._fill(state, rhs)()

    def actions(self, state: Register, rhs: Register | None, moment: Moment) -> list[Action]:
        """`fill`, prepared for a moment of any step."""
        data = self._data.actions(moment, rates=rhs is not None)
        return [*data, Setting(self._time, 1.0, moment.time), *self._fill(state, rhs).actions]

    def _fill(self, state: Register, rhs: Register | None) -> Formula:
        key = state if self._reads_inside or not rhs else None, rhs
        if key not in self._fills:
            inputs = self._inputs(key[0])
            self._fills[key] = (
                self._rates(inputs, rhs) if rhs else self._formula(inputs, state, self._ghost)
            )
        return self._fills[key]

    def _rates(self, inputs: dict[Expr, Array], rhs: Register) -> Formula:
        """The ghosts of u_t are the derivative in time of those of u."""
        rates = self._ghosts.inside(rhs.padded)
        if not self._data.steady:
            rates |= dict(zip(self._given, self._data.rates, strict=True))
        seeds = {name: symbol(f"rate of {name.name}") for name in rates}
        inputs = inputs | {seeds[name]: rates[name] for name in rates}
        return self._formula(inputs, rhs, derivative(self._ghost, seeds | {TIME: ONE}))

    def fill_dependence(self, labels: Register) -> None:
        """Give the ghosts the last cell's labels, times the condition's `dependence`."""
        last = self.condition.face.inside(1).state
        signs = self.condition.dependence or [1.0] * len(last)
        self._time[()] = 0.0
        exprs = [sign * label for sign, label in zip(signs, last, strict=True)]
        self._formula(self._inputs(labels), labels, exprs)()

    @property
    def _counts(self) -> Expr:
        """True in the ghosts that can be computed while the block's other ghosts are stale."""
        return apply("and", self._where, OWNED) if self._reads_inside else self._where

    def speeds(self, state: Register, time: float) -> list[float]:
        """Per axis, the largest of the condition's `speeds`. No ghosts need be filled."""
        if self._speeds is not None and self._steady_speeds:
            return self._speeds
        key = state if self._reads_inside else None
        if key not in self._measures:
            inputs = self._inputs(key)
            exprs = [apply("where", self._counts, speed, 0) for speed in self.condition.speeds]
            out = np.zeros((len(exprs), 1, *shape_of(exprs, self._ghosts.fixed() | inputs)))
            outputs = [(array[0, ...], expr) for array, expr in zip(out, exprs, strict=True)]
            self._measures[key] = self._ghosts.formula(inputs, outputs), out.reshape(len(out), -1)
        measure, out = self._measures[key]
        self._data.set_time(time)
        self._time[()] = time
        measure()
        self._speeds = speeds = np.fmax.reduce(out, axis=1).tolist()
        return list(speeds)

    def states(self, state: Register, time: float) -> Array:
        """The states that it would put in the ghosts, as (variable, point)."""
        self._data.set_time(time)
        return self._at_points(self._ghost, self._inputs(state), time, self._counts)

    def check(self, time: float) -> None:
        """Raise an `InputError` if the condition's data are inadmissible at this time."""
        face = self.condition.face
        position = face.point(CENTRE if self.condition.lies_outside else face.place)
        self.condition.check(list(self._at_points(position, {}, time, self._where)), time)
        for holds, message in self.condition.requirements:
            where = apply("and", self._where, OWNED)
            good, *points = self._at_points([holds, *position], {}, time, where)
            for (point,) in np.argwhere(good == 0)[:1]:
                raise InputError(f"{face.key}: at {place(points, (point,))}, {message}")

    def symptoms(self, state: Register, time: float, *, settled: bool) -> list[Symptom]:
        """What the condition finds wrong with the flow next to it, or with its own data."""
        condition, found = self.condition, []
        if condition.watched:
            self._data.set_time(time)
            where = all_of([self._where, OWNED, apply("le", LAYER, condition.watched_layers)])
            watched = self._at_points(condition.watched, self._inputs(state), time, where)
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
        values = self._ghosts.fixed() | inputs | {TIME: np.asarray(time)}
        used = symbols([*exprs, where, *POSITION[: len(self._ghosts.box)]])
        holds, *results = evaluate([where, *exprs], {name: values[name] for name in used})
        return np.array([result[holds != 0] for result in results])
