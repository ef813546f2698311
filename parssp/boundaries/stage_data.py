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

import numpy as np

from parssp.backend.formula import Formula, shape_of
from parssp.backend.library import Library
from parssp.backend.program import Action, Memo, Program, Setting, is_compiled
from parssp.boundaries.condition import Condition
from parssp.boundaries.face import given, within
from parssp.expressions import ZERO, Expr, apply, symbol, symbols
from parssp.physics.model import TIME, Array
from parssp.stepping.system import Moment

_HIGHEST_DEGREE = 6
"""Of the polynomial through the samples. Higher ones would magnify rounding for no gain."""
_SMOOTH = 0.1
"""Samples are smooth if their highest difference is at most this share of their range."""
_ROUNDING = 1e-13
"""The share of the data's size up to which that difference is rounding, and so smooth too."""

_NODES = range(_HIGHEST_DEGREE + 1)
_SAMPLES = [symbol(f"sample{n}") for n in _NODES]
_WEIGHTS = [symbol(f"weight{n}") for n in _NODES]
_START, _DT, _NODE, _DEGREE = map(symbol, ("start", "dt", "node", "degree"))
_ROUGH, _UNUSABLE = symbol("rough"), symbol("unusable")


def data_formulas(condition: Condition) -> dict[str, Formula]:
    """The formulas that `StageData` runs, by name.

    They serve every degree: a lower one repeats its first sample, which adds nothing to a rise.
    """
    formulas = {"data": Formula(condition.data, {TIME})}
    if not formulas["data"].varies:
        return formulas
    first, *later = _SAMPLES
    rise = sum((w * (sample - first) for w, sample in zip(_WEIGHTS[1:], later, strict=True)), ZERO)
    high, low = (reduce(partial(apply, op), _SAMPLES) for op in ("max", "min"))
    allowed = _SMOOTH * (high - low) + _ROUNDING * apply("abs", first)
    smooth = apply("le", apply("abs", rise), allowed)  # With the weights of a difference.
    graphs = {
        "reset": [ZERO],
        "time": [_START + _DT * _NODE / _DEGREE],
        "roughness": [apply("or", _ROUGH, apply("not", smooth))],
        "expansion": [rise + first, _ROUGH],
        "rate": [apply("where", apply("or", _ROUGH, apply("eq", _DT, 0)), 0, rise / _DT)],
        "bounds": [apply("or", _UNUSABLE, apply("not", within(condition.data_bounds)))],
    }
    varying = {*_SAMPLES, *_WEIGHTS, _START, _DT, _NODE, _DEGREE, _ROUGH, _UNUSABLE}
    varying |= set(map(given, range(len(condition.data))))
    return formulas | {name: Formula(exprs, varying) for name, exprs in graphs.items()}


class StageData:
    """A condition's data on a box of ghosts, stored only along the axes on which they vary.

    `values` and `rates`, their derivatives in time, have the axes (datum, velocity, z, y, x).
    `formulas` are the `data_formulas`, `fixed` the arrays of the symbols that never change,
    `axes` the grid's dimensions, and `library` is the `program_library`.
    """

    def __init__(
        self, formulas: dict[str, Formula], fixed: dict[Expr, Array], axes: int, library: Library
    ) -> None:
        self._formulas, self._fixed, self._library = formulas, fixed, library
        data = formulas["data"]
        self.steady = not data.varies
        bounds = [] if self.steady else formulas["bounds"].exprs
        shape = shape_of([*symbols([*data.exprs, *bounds]) & fixed.keys()], fixed)
        shape = np.broadcast_shapes(shape, (1,) * (axes + 1))
        self.values, self.rates = np.zeros((2, len(data.exprs), *shape))
        self._time = np.zeros(())
        self._evaluate = data.on({TIME: self._time}, self.values, fixed) if data.exprs else []
        if self.steady:
            Program(library, self._evaluate)()
            return
        self._weights = np.zeros((len(_NODES), 1))
        self._start, self._dt = np.zeros((2, 1))
        # A point has one flag for all its data and velocities, so the flags accumulate.
        self._rough, self._unusable = np.zeros((2, *shape[1:]))
        self._samples = np.zeros((len(_NODES), *self.values.shape))
        self._held, self._sampled = Memo(library, 4), Memo(library, 3)
        self._series: dict[tuple[float, ...], int] = {}
        self._expansions: dict[int, tuple[list[Action], list[Action], list[Action]]] = {}

    def actions(self, moment: Moment, *, rates: bool) -> list[Action]:
        """Actions that make `values`, and `rates` if asked, those of a moment of any step."""
        if self.steady:
            return []
        time, start, dt, series = moment
        degree = min(len(series), _HIGHEST_DEGREE)
        if degree not in self._expansions:
            self._expansions[degree] = self._bind_expansion(degree)
        sample, expand, differentiate = self._expansions[degree]
        now = Setting(self._time, 1.0, time)

        def weighted(*, derivative: bool) -> list[Action]:
            step = Setting(self._start, 1.0, start), Setting(self._dt, 1.0, dt)
            weights = map(Setting, self._weights, _weights(series, degree, derivative))
            return [*self._sampled.unless_held([start, dt, degree], [*step, *sample]), *weights]

        key: list[Array | float]
        if any(series[1:]):
            key = [time, start, dt, self._series.setdefault(series, len(self._series) + 1)]
            values = [*weighted(derivative=False), now, *expand]
        else:
            key, values = [time, 0.0, 0.0, 0.0], [now, *self._evaluate]
        first = [*weighted(derivative=True), *differentiate] if rates else []
        return [*first, *self._held.unless_held(key, values)]

    def _bind_expansion(self, degree: int) -> tuple[list[Action], list[Action], list[Action]]:
        """The actions that sample a step, that expand the samples, and that give their rates."""
        formulas, data, timed = self._formulas, self._formulas["data"], {TIME: self._time}

        def rows(array: Array) -> Array:
            return array.reshape(-1, *self._rough.shape)

        inputs = {_START: self._start, _DT: self._dt, _DEGREE: np.array(float(degree))}
        inputs |= {_SAMPLES[n]: rows(self._samples[n if n <= degree else 0]) for n in _NODES}
        inputs |= {_ROUGH: self._rough, _UNUSABLE: self._unusable}
        inputs |= {given(k): values for k, values in enumerate(self.values)}
        sampling: list[Action] = [*formulas["reset"].on({}, [self._rough])]
        for node in range(degree + 1):
            sampling += formulas["time"].on(inputs | {_NODE: np.array(float(node))}, [self._time])
            sampling += data.on(timed, self._samples[node], self._fixed)
        difference = np.array([(-1.0) ** n * math.comb(degree, n) for n in _NODES])[:, None]
        differences = inputs | dict(zip(_WEIGHTS, difference, strict=True))
        sampling += formulas["roughness"].on(differences, [self._rough])

        inputs |= dict(zip(_WEIGHTS, self._weights, strict=True))
        expand = formulas["expansion"].on(inputs, [rows(self.values), self._unusable])
        expand += formulas["bounds"].on(inputs, [self._unusable], self._fixed)
        fall_back = data.on(timed, self.values, self._fixed, where=self._unusable)
        if not all(map(is_compiled, fall_back)):  # Python is worth calling only if needed.
            fall_back = [partial(_if_any, self._unusable, Program(self._library, fall_back))]
        return sampling, [*expand, *fall_back], [*formulas["rate"].on(inputs, [rows(self.rates)])]


def _if_any(flags: Array, program: Program) -> None:
    if flags.any():
        program()


@cache
def _weights(series: Sequence[float], degree: int, derivative: bool) -> list[float]:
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
