"""Boundary data as the stages of a step must see them.

A stage differs from the solution at its time by O(dt^2). Data that did not differ in the same way
would leave a boundary layer and second order (Carpenter et al. 1995). So they are sampled across
the step, and the polynomial through the samples is expanded in the stage's own series. Where the
samples are not smooth, or the expansion breaks a bound, the data are those at the stage's time.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import cache, partial, reduce
from itertools import pairwise

import numpy as np

from parssp.backend.formula import shape_of
from parssp.backend.library import Library
from parssp.backend.program import Action, Memo, Program, Setting, is_compiled
from parssp.boundaries.condition import Condition
from parssp.boundaries.face import all_of, given, within
from parssp.boundaries.ghosts import Ghosts
from parssp.expressions import ONE, ZERO, Expr, apply, substitute, symbol, symbols
from parssp.physics.model import TIME, Array
from parssp.stepping.system import Moment, StageTime

_HIGHEST_DEGREE = 6
_SMOOTH, _USABLE, _START, _DT = map(symbol, ("smooth", "usable", "start", "dt"))


class StageData:
    """A condition's data on a box of ghosts, stored only along the axes on which they vary.

    `values` and `rates` (their derivatives in time) have an array for each entry. `programs` is
    the `program_library`.
    """

    def __init__(self, condition: Condition, ghosts: Ghosts, programs: Library) -> None:
        self.condition, self.ghosts, self.programs = condition, ghosts, programs
        self.steady = TIME not in symbols(condition.data)
        self.time = np.zeros(())
        known = ghosts.fixed() | {TIME: self.time}
        known |= {given(index): self.time for index in range(len(condition.data))}
        shape = shape_of([*condition.data, within(condition.data_bounds)], known)
        shape = np.broadcast_shapes(shape, (1,) * (len(ghosts.box) + 1))
        self.values, self.rates = np.zeros((2, len(condition.data), *shape))
        outputs = list(zip(self.values, condition.data, strict=True))
        self._evaluate = ghosts.formula({TIME: self.time}, outputs).actions if outputs else []
        self._held = Memo(programs, 4)
        self._expansions: dict[int, _Expansion] = {}
        self._series: dict[tuple[float, ...], int] = {}
        self._when = np.zeros(3)
        self._prepared: dict[tuple[tuple[float, ...], bool], Program] = {}

    def set_time(self, time: float) -> None:
        """Make `values` the data at a time."""
        self.set_stage(StageTime.exact(time), rates=False)

    def set_stage(self, when: StageTime, *, rates: bool) -> None:
        """Make `values`, and `rates` if they are asked for, those of a stage."""
        if self.steady and self._prepared:
            return
        if rates and not when.dt:
            self.rates.fill(0)
        key = (when.series, rates) if when.dt else ((1.0,), False)
        program = self._prepared.get(key)
        if program is None:
            time, start, dt = self._when[:, None]
            program = Program(self.programs, self._actions(Moment(time, start, dt, key[0]), key[1]))
        self._when[:] = when[:3]
        program()
        self._prepared[key] = program

    def actions(self, moment: Moment, *, rates: bool) -> list[Action]:
        """`set_stage`, prepared for a moment of any step."""
        if self.steady:
            self.set_time(0.0)
            return []
        return self._actions(moment, rates)

    def _actions(self, moment: Moment, rates: bool) -> list[Action]:
        time, start, dt, series = moment
        key: Sequence[Array | float] = time, 0.0, 0.0, 0.0
        values: list[Action] = [Setting(self.time, 1.0, time), *self._evaluate]
        if self.steady:
            return values
        if any(series[1:]):
            key = time, start, dt, self._series.setdefault(series, len(self._series) + 1)
            values = self._expansion(series).values(moment)
        first = self._expansion(series).rates(moment) if rates else []
        return [*first, *self._held.unless_held(key, values)]

    def _expansion(self, series: Sequence[float]) -> "_Expansion":
        degree = min(len(series), _HIGHEST_DEGREE)
        if degree not in self._expansions:
            self._expansions[degree] = _Expansion(self, degree)
        return self._expansions[degree]


class _Expansion:
    """The polynomial through `degree + 1` samples of the data. Its formulas write to the data."""

    def __init__(self, data: StageData, degree: int) -> None:
        self._degree, self._sampled = degree, Memo(data.programs, 2)
        self._time, self._start, self._dt = np.zeros(()), np.zeros(()), np.zeros(())
        self._weights = np.zeros(degree + 1)
        exprs, ghosts = data.condition.data, data.ghosts
        samples: Array = np.zeros((degree + 1, *data.values.shape))
        # One flag for all the velocities of a kinetic model, so these formulas accumulate.
        self._smooth, self._usable = np.ones((2, 1, *data.values.shape[2:]))
        nodes = range(degree + 1)
        weights = [symbol(f"weight{n}") for n in nodes]
        series = [[symbol(f"sample{n}_{k}") for n in nodes] for k in range(len(exprs))]
        inputs = {TIME: self._time, _DT: self._dt, _SMOOTH: self._smooth, _USABLE: self._usable}
        inputs |= {_START: self._start}
        inputs |= {weights[n]: self._weights[n, ...] for n in nodes}
        inputs |= {row[n]: samples[n, k] for k, row in enumerate(series) for n in nodes}
        inputs |= {given(k): values for k, values in enumerate(data.values)}

        def formula(arrays: Sequence[Array] | Array, results: Sequence[Expr]) -> list[Action]:
            return [*ghosts.formula(inputs, list(zip(arrays, results, strict=True))).actions]

        rises = [
            sum((w * (s - row[0]) for w, s in zip(weights[1:], row[1:], strict=True)), ZERO)
            for row in series
        ]
        values = [rise + row[0] for rise, row in zip(rises, series, strict=True)]
        bounded = within(data.condition.data_bounds)
        (bounded,) = substitute([bounded], {given(k): value for k, value in enumerate(values)})
        self._sampling: list[Action] = []
        for node, sample in enumerate(samples):
            self._sampling += formula([self._time], [_START + _DT * node / degree])
            self._sampling += formula(sample, exprs)
        self._sampling += formula([self._smooth], [ONE])
        self._sampling += formula([self._smooth], [all_of([_SMOOTH, *map(_is_smooth, series)])])
        usable = all_of([_USABLE, _SMOOTH, bounded])
        self._expand = formula([self._usable], [ONE])
        self._expand += formula([*data.values, self._usable], [*values, usable])
        self._fall_back = formula(
            data.values, [apply("where", _USABLE, given(k), now) for k, now in enumerate(exprs)]
        )
        if not all(map(is_compiled, self._fall_back)):  # Python is worth calling only if needed.
            fall_back = Program(data.programs, self._fall_back)
            self._fall_back = [partial(_unless_all, self._usable, fall_back)]
        self._rates = formula(data.rates, [apply("where", _SMOOTH, r / _DT, 0) for r in rises])

    def values(self, moment: Moment) -> list[Action]:
        now = Setting(self._time, 1.0, moment.time)
        return [*self._weighted(moment, derivative=False), now, *self._expand, *self._fall_back]

    def rates(self, moment: Moment) -> list[Action]:
        return [*self._weighted(moment, derivative=True), *self._rates]

    def _weighted(self, moment: Moment, *, derivative: bool) -> list[Action]:
        """Actions that sample the moment's step, and set the weights of the samples."""
        step = Setting(self._start, 1.0, moment.start), Setting(self._dt, 1.0, moment.dt)
        sample = self._sampled.unless_held([moment.start, moment.dt], [*step, *self._sampling])
        weights = _weights(moment.series, self._degree, derivative)
        return [*sample, *map(Setting, self._weights[:, None], weights)]


def _unless_all(flags: Array, program: Program) -> None:
    if not flags.all():
        program()


def _is_smooth(samples: Sequence[Expr]) -> Expr:
    """True where the highest difference of the samples is small against their range."""
    high, low = (reduce(partial(apply, op), samples) for op in ("max", "min"))
    allowed = 0.1 * (high - low) + 1e-13 * apply("abs", samples[0])
    while len(samples) > 1:
        samples = [after - before for before, after in pairwise(samples)]
    return apply("le", apply("abs", samples[0]), allowed)


@cache
def _weights(series: tuple[float, ...], degree: int, derivative: bool) -> list[float]:
    """The weights of g at 0, 1/degree, ..., 1 in sum_k series[k] g^(k)(0), or in that of g'."""
    weights = []
    for node in range(degree + 1):
        basis = [Fraction(1)]  # Lagrange's polynomial for this node, lowest power first
        for other in set(range(degree + 1)) - {node}:
            pairs = zip([*basis, Fraction(0)], [Fraction(0), *basis], strict=True)
            basis = [(degree * shifted - other * same) / (node - other) for same, shifted in pairs]
        derivatives = [math.factorial(k) * entry for k, entry in enumerate(basis)][derivative:]
        weights.append(
            float(sum(Fraction(s) * d for s, d in zip(series, derivatives, strict=False)))
        )
    return weights
