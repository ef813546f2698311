"""Fitting a step to the smooth course of the data, by samples across it."""

from collections.abc import Sequence

import numpy as np

from parssp.backend.formula import Formula
from parssp.driver.control.forcing.events import MISFIT
from parssp.driver.control.forcing.signals import Signals
from parssp.errors import ParsspError
from parssp.expressions import Expr, apply, symbol, walk
from parssp.expressions.operations import Opaque
from parssp.physics.model import FASTEST, TIME, Array

_MOST_MISFITS = 0.1
"""The share of the points that may fail, as those do that a front passes."""
_SAMPLES, _MANY_SAMPLES, _LEAP = 8, 512, 4
"""The intervals between samples in a step; and in one that is `_LEAP` times the last or the usual
step, and so may hold a pulse that is far shorter than itself."""
_FINEST = 16
"""Data that do not fit the usual step over this, nor the times just after it, are noise."""
_SURROUNDINGS = np.linspace(-64, 64, 33)
"""The times, in steps from now, at which the size of a pulse is sought."""

_STEP = [*map(symbol, ("start", "dt", "end", "share"))]
_FIT = [*map(symbol, ("value", "first", "middle", "last", "misfit", "size"))]


class Sampler:
    """Halves a step until a parabola fits each signal across it. Not collective.

    `span` has the times at which the run starts and ends. The set-up compiles its `formulas`.
    """

    def __init__(self, signals: Sequence[Signals], span: tuple[float, float]) -> None:
        self._signals, self._span = signals, span
        self._formulas = [_formulas(part) for part in signals]
        self.formulas = [formula for group in self._formulas for formula in group]
        self._parabolas: dict[tuple[int, int], _Parabolas] = {}

    def limit(
        self, times: tuple[float, float], dt: float, previous: float, usual: float, most: float
    ) -> float:
        """The longest of `dt` and its halves that is at most `most` and resolves the signals.

        The step may see the data only between `times`. `previous` is the last step, and `usual`
        the step that noise gets.
        """
        (time, last), step = times, dt
        shortest = min(usual / _FINEST, most / 4)
        samples = _MANY_SAMPLES if dt > _LEAP * min(previous, usual) else _SAMPLES
        while step > most or (step > shortest and not self._fits(time, step, samples, last)):
            step /= 2
        fits_later = (self._fits(time + n * step, step, _SAMPLES, last) for n in (2, 4))
        if step < dt and step <= shortest and not any(fits_later):
            return min(dt, usual, most)  # Noise, which no step would resolve.
        return step

    def _fits(self, time: float, dt: float, samples: int, last: float) -> bool:
        for number, signals in enumerate(self._signals):
            try:
                if (number, samples) not in self._parabolas:
                    formulas = self._formulas[number]
                    self._parabolas[number, samples] = _Parabolas(signals, formulas, samples, time)
                misfit, size = self._parabolas[number, samples].fit(time, dt, last)
                if not _small(misfit, size):
                    # The tail of a pulse is measured against the pulse.
                    wide = signals.at(np.clip(time + dt * _SURROUNDINGS, *self._span))
                    if not _small(misfit, np.fmax(size, np.fmax.reduce(abs(wide), axis=1))):
                        return False
            except ParsspError:
                continue  # A user's function that works on its own block's points alone.
        return True


def _formulas(signals: Signals) -> list[Formula]:
    """The times of the samples, the samples' misfits, and the signals if C++ can compute them."""
    start, dt, end, share = _STEP
    value, first, middle, last, misfit, size = _FIT
    bulge = 2 * share * (1 - share) * (2 * middle - first - last)
    parabola, magnitude = first + share * (last - first) + bulge, apply("abs", value)
    maxima = (
        apply("max", misfit, apply("abs", value - parabola)),
        apply("where", apply("lt", size, magnitude), magnitude, size),
    )
    graphs: list[Sequence[Expr]] = [[apply("min", start + dt * share, end)], maxima]
    if not any(isinstance(node.op, Opaque) or node is FASTEST for node in walk(signals.exprs)):
        graphs.append(signals.exprs)
    return [Formula(exprs, {*_STEP, *_FIT, TIME}) for exprs in graphs]


class _Parabolas:
    """Samples signals across a step, and fits parabolas through its ends and its middle."""

    def __init__(
        self, signals: Signals, formulas: Sequence[Formula], samples: int, time: float
    ) -> None:
        set_times, compare, *sample = formulas
        self._step, shares = np.zeros(3), np.linspace(0, 1, samples + 1)[:, None]
        times = np.full_like(shares, time)
        values = np.array(signals.at(times[:, 0]))
        self._found = np.zeros((2, len(values), 1, values.shape[2]))
        nodes = (values[:, n : n + 1] for n in (0, (samples + 1) // 2, samples))
        inputs = dict(zip(_STEP, (*self._step[:, None], shares), strict=True))
        inputs |= zip(_FIT, (values, *nodes, *self._found), strict=True)
        self._actions = set_times.on(inputs, [times])
        if sample:
            self._actions += sample[0].on({TIME: times}, values, dict(signals.scope))
        else:
            self._actions.append(lambda: np.copyto(values, signals.at(times[:, 0])))
        self._actions += compare.on(inputs, self._found)

    def fit(self, time: float, dt: float, end: float) -> tuple[Array, Array]:
        """By signal and point, the largest distance from the parabola, and the largest size."""
        self._step[:] = time, dt, end
        self._found.fill(0)
        for action in self._actions:
            action()
        return self._found[0, :, 0], self._found[1, :, 0]


def _small(misfit: Array, size: Array) -> bool:
    misfits = (misfit > MISFIT * size.max(axis=1, keepdims=True)).sum(axis=1)
    return bool(max(misfits.tolist()) / misfit.shape[1] <= _MOST_MISFITS)
