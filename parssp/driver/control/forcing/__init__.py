"""Keeping a step from leaping over data that depend on time.

Wave speeds at the two ends of a step say nothing of a tide that turns or a flood that passes in
between. So `search` finds the switches and peaks of the `signals` ahead, as `events`. Steps land on
the switches and shorten at the peaks, and are then halved until they fit the data's smooth course.
"""

import math
from functools import lru_cache, partial
from time import perf_counter
from typing import TYPE_CHECKING

import numpy as np

from parssp.driver.control import Controller
from parssp.driver.control.cfl import longest_step
from parssp.driver.control.forcing.events import ENTRY_STEPS, Calendar, Events, Window, paced
from parssp.driver.solution import Solution, Step
from parssp.runtime.parallel import largest, on_root
from parssp.stepping.stepper import stage_series

if TYPE_CHECKING:
    from parssp.driver.preparing.setup import Setup

_FEWEST_STEPS = 256
"""The usual step is at most the length of the run over this."""
_WINDOW, _FRINGE = 256, 32
"""How many steps one search serves, and how many more it covers on each side."""
_MOST_KEPT = 8
"""The most windows in the cache. A step near a power of two goes back and forth between two."""
_SAMPLES, _MANY_SAMPLES, _LEAP = 8, 512, 4
"""The intervals between samples in a step; and in one that is `_LEAP` times the last or the usual
step, and so may hold a pulse that is far shorter than itself."""
_FINEST = 16
"""Data that do not fit the usual step over this, nor the times just after it, are noise."""


class ForcingControl(Controller):
    """Ends a step at the next switch of the data, and shortens it until it resolves them.

    Windows lie at fixed times for each size of step, and one rank searches them. So the steps do
    not depend on the rank count, or on where a run was restarted.
    """

    def __init__(self, setup: "Setup", solution: Solution) -> None:
        super().__init__(setup, solution)
        method, time = setup.method, setup.case.time
        self._span = time.start, math.inf if time.end is None else time.end
        self._calendar = lru_cache(_MOST_KEPT)(partial(_calendar, setup, self._span))
        # In steps, how far stages reach from the start, and before the oldest step that they read.
        abscissas = [round(series[1], 6) for series in stage_series(method)]
        latest, earliest = max(abscissas), min(abscissas) + method.steps - 1
        self._ahead = latest + 1e-6 if latest > 1 else 1.0
        self._behind = 1e-6 - earliest if earliest < 0 else 0.0

    @staticmethod
    def applies(setup: "Setup") -> bool:
        return bool(setup.signals)

    def plan(self, solution: Solution, step: Step) -> None:
        began, now, domain = perf_counter(), solution.time, solution.domain
        usual, window, near = self._look_ahead(now, step)
        if near and near.switch[abs(near.begin - now) <= window.margin(now)].any():
            # The old steps and speeds belong to the data before the switch.
            step.leaving = 2 * window.margin(now)
            solution.history.forget(solution.system)
            solution.measure(now + step.leaving)
            step.limit = longest_step(self.setup, solution, step.target)
            usual, window, near = self._look_ahead(now, step)
        most = math.inf
        if near:
            margin = window.margin(now)
            step.limit = paced(step.limit, now, near, margin)
            self._land(step, now, near, window)
            peaks = (near.begin < near.end) & (near.end > now + margin)
            most = float(np.maximum(near.begin - now, near.step)[peaks].min(initial=math.inf))
        dt = min(step.limit, solution.clock.until(step.target))
        fitted = self._fitted(step, now + step.leaving, dt, solution.dt, usual, most)
        fitted = -largest(domain.comm, [-fitted])[0]
        step.limit = fitted if fitted < dt else min(step.limit, most)
        domain.seconds["reductions"] += perf_counter() - began

    def _fitted(
        self, step: Step, time: float, dt: float, previous: float, usual: float, most: float
    ) -> float:
        """The longest of `dt` and its halves that is at most `most` and resolves the signals.

        `previous` is the last step, and `usual` the step that noise gets.
        """
        last = step.target - step.landing if step.landing else self._span[1]

        def fits(start: float, size: float, samples: int = _SAMPLES) -> bool:
            return all(s.fit((start, size, last), samples, self._span) for s in self.setup.signals)

        size, shortest = dt, min(usual / _FINEST, most / 4)
        samples = _MANY_SAMPLES if dt > _LEAP * min(previous, usual) else _SAMPLES
        while size > most or (size > shortest and not fits(time, size, samples)):
            size /= 2
        if size < dt and size <= shortest and not any(fits(time + n * size, size) for n in (2, 4)):
            return min(dt, usual, most)  # Noise, which no step would resolve.
        return size

    def accept(self, solution: Solution, step: Step) -> None:
        if step.end != solution.time:  # A restart measures the speeds at the clock's own time.
            solution.measure(solution.time)

    def _look_ahead(self, now: float, step: Step) -> tuple[float, Window, Events | None]:
        """The step that noise gets, the window about `now`, and the events that limit `step`."""
        # Neither size shrinks on the way to a target.
        (start, end), limit = self._span, step.limit
        longest = min(limit, (end if end < math.inf else step.target) - start)
        usual = min(longest, (end - start) / _FEWEST_STEPS)
        sizes = 2.0 ** math.frexp(longest)[1], 2.0 ** math.frexp(usual)[1]
        window, calendar = self._calendar(math.floor(now / (_WINDOW * sizes[0])), *sizes)
        margin = window.margin(now)
        first = now - margin - (ENTRY_STEPS + self._behind) * limit
        # A step's length beyond the last stage, so that no sliver is left before a switch.
        last = now + margin + (1 + self._ahead) * min(limit, step.target - now)
        return usual, window, calendar.between(first, last, limit)

    def _land(self, step: Step, now: float, near: Events, window: Window) -> None:
        """Bring the step's target forward to the last instant up to which it may go."""
        instants = near.begin == near.end
        times, sizes, switch = near.begin[instants], near.step[instants], near.switch[instants]
        target, margin = step.target, window.margin(now)
        ahead = times > now + max(margin, step.leaving)
        if self._behind and (passed := times[~ahead & switch]).size:
            since = (now - passed.max()) / self._behind
            step.limit = min(step.limit, max(since - margin, 4 * margin))
        reach = np.maximum(times - now, sizes)[ahead].min(initial=math.inf)
        stop = float(times[ahead & (times - now <= reach)].max(initial=-math.inf))
        if stop > now:
            margin = window.margin(stop)
            target = stop if stop < target - margin else target
        room = target - now - 4 * margin
        if not switch[ahead & (abs(times - target) <= margin)].any():
            step.target = target
        elif self._ahead > 1 and room > 4 * margin:
            # Stages lie beyond the end of the step, so steps can only close in on the switch.
            step.limit = min(step.limit, room / self._ahead)
        else:
            step.target, step.landing = target, 2 * margin
            if step.leaving:  # One shift cannot serve both ends.
                step.limit = min(step.limit, (target - now) / 2)


def _calendar(
    setup: "Setup", run: tuple[float, float], number: int, longest: float, usual: float
) -> tuple[Window, Calendar]:
    """The window of this number for steps of these sizes, and its events. Collective."""
    first = max((number * _WINDOW - _FRINGE) * longest, run[0] - _FRINGE * usual)
    last = min(((number + 1) * _WINDOW + _FRINGE) * longest, run[1] + _FRINGE * usual)
    window = Window((first, last), longest, usual)
    found = (events for signals in setup.signals for events in signals.events(window))
    return window, on_root(setup.comm, lambda: Calendar(found))
