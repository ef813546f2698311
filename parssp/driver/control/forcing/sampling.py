"""Fitting a step to the smooth course of the data, by samples across it."""

from collections.abc import Callable, Sequence

import numpy as np

from parssp.backend.formula import Formula
from parssp.backend.library import Library
from parssp.driver.control.forcing.events import MISFIT
from parssp.driver.control.forcing.signals import Signals
from parssp.errors import ParsspError
from parssp.expressions import apply, symbol, walk
from parssp.expressions.operations import Opaque
from parssp.physics.model import FASTEST, TIME, Array

_MOST_MISFITS = 0.1
"""The share of the points that may fail, as those do that a front passes."""


class Sampler:
    """Halves a step until a parabola fits each signal across it. Not collective.

    `library` is the `formula_library`, and `span` the times at which the run starts and ends.
    """

    def __init__(
        self, signals: Sequence[Signals], library: Library, span: tuple[float, float]
    ) -> None:
        self._signals, self._library, self._span = signals, library, span
        self._parabolas: dict[tuple[int, int], _Parabolas] = {}

    def limit(
        self, times: tuple[float, float], dt: float, previous: float, usual: float, most: float
    ) -> float:
        """The longest of `dt` and its halves that is at most `most` and resolves the signals.

        The step may see the data only between `times`. `previous` is the last step, and `usual`
        the step that noise gets.
        """
        (time, last), step = times, dt
        shortest = min(usual / 16, most / 4)
        samples = 512 if dt > 4 * min(previous, usual) else 8
        while step > most or (step > shortest and not self._fits(time, step, samples, last)):
            step /= 2
        later = (time + n * step for n in (2, 4))
        if step < dt and step <= shortest and not any(self._fits(t, step, 8, last) for t in later):
            return min(dt, usual, most)  # Noise, which no step would resolve.
        return step

    def _fits(self, time: float, dt: float, samples: int, last: float) -> bool:
        for number, signals in enumerate(self._signals):
            if (number, samples) not in self._parabolas:
                self._parabolas[number, samples] = _Parabolas(self._library, signals, samples)
            try:
                misfit, size = self._parabolas[number, samples].fit(time, dt, last)
                if not _small(misfit, size):
                    # The tail of a pulse is measured against the pulse.
                    wide = signals.at(np.clip(time + dt * np.linspace(-64, 64, 33), *self._span))
                    if not _small(misfit, np.fmax(size, np.fmax.reduce(abs(wide), axis=1))):
                        return False
            except ParsspError:
                continue  # A user's function that works on its own block's points alone.
        return True


class _Parabolas:
    """Samples signals across a step, and fits parabolas through its ends and its middle."""

    def __init__(self, library: Library, signals: Signals, samples: int) -> None:
        self._library, self._signals = library, signals
        self._shares = np.linspace(0, 1, samples + 1)[:, None]
        self._step = np.zeros(3)
        self._times = np.zeros_like(self._shares)
        share, (time, dt, end) = symbol("share"), map(symbol, ("start", "dt", "end"))
        inputs = dict(zip((time, dt, end), self._step[:, None], strict=True))
        times = [(self._times, apply("min", time + dt * share, end))]
        self._set_times = Formula(library, {share: self._shares}, inputs, times)
        self._compare: Formula | None = None

    def fit(self, time: float, dt: float, end: float) -> tuple[Array, Array]:
        """By signal and point, the largest distance from the parabola, and the largest size."""
        self._step[:] = time, dt, end
        self._set_times()
        if self._compare is None:
            self._values = np.array(self._signals.at(self._times[:, 0]))
            self._sample, self._compare = self._sampler(), self._comparison()
        self._sample()
        self._found.fill(0)
        self._compare()
        return self._found[0, :, 0], self._found[1, :, 0]

    def _sampler(self) -> Callable[[], None]:
        (exprs, scope, at, *_), values, times = self._signals, self._values, self._times
        if any(isinstance(node.op, Opaque) or node is FASTEST for node in walk(exprs)):
            return lambda: np.copyto(values, at(times[:, 0]))
        return Formula(self._library, scope, {TIME: times}, list(zip(values, exprs, strict=True)))

    def _comparison(self) -> Formula:
        values = self._values
        self._found = np.zeros((2, len(values), 1, values.shape[2]))
        names = [*map(symbol, ("share", "value", "first", "middle", "last", "misfit", "size"))]
        s, value, first, middle, last, misfit, size = names
        nodes = (values[:, n : n + 1] for n in (0, len(self._shares) // 2, len(self._shares) - 1))
        inputs = dict(zip(names, (self._shares, values, *nodes, *self._found), strict=True))
        parabola = first + s * (last - first) + 2 * s * (1 - s) * (2 * middle - first - last)
        magnitude = apply("abs", value)
        maxima = (
            apply("max", misfit, apply("abs", value - parabola)),
            apply("where", apply("lt", size, magnitude), magnitude, size),
        )
        return Formula(self._library, {}, inputs, list(zip(self._found, maxima, strict=True)))


def _small(misfit: Array, size: Array) -> bool:
    misfits = (misfit > MISFIT * size.max(axis=1, keepdims=True)).sum(axis=1)
    return bool(max(misfits.tolist()) / misfit.shape[1] <= _MOST_MISFITS)
