"""Keeping a step from leaping over data that depend on time.

Wave speeds at the two ends of a step say nothing of a tide that turns or a flood that passes in
between. So `search` finds the switches and peaks of the `signals` ahead, as `events`. Steps land on
the switches and shorten at the peaks, and `sampling` then fits them to the data's smooth course.
"""

import math
from functools import partial
from time import perf_counter
from typing import TYPE_CHECKING

import numpy as np
from mpi4py import MPI

from parssp.driver.control import Controller
from parssp.driver.control.cfl import longest_step
from parssp.driver.control.forcing.events import (
    ENTRY_STEPS,
    Calendar,
    Events,
    Window,
    flanks,
    paced,
)
from parssp.driver.control.forcing.sampling import Sampler
from parssp.driver.control.forcing.signals import Finder, signals_of
from parssp.driver.preparing.problem import Problem
from parssp.driver.solution import Solution, Step
from parssp.methods import MethodKind
from parssp.runtime.parallel import largest, on_root
from parssp.stepping.series import stage_series

if TYPE_CHECKING:
    from parssp.driver.preparing.setup import Setup

_FEWEST_STEPS = 256
"""The usual step is at most the length of the run over this."""
_WINDOW, _FRINGE = 256, 32
"""How many steps one search serves, and how many more it covers on each side."""
_MOST_KEPT = 8
"""The most windows in the cache. A step near a power of two goes back and forth between two."""


class Forcing:
    """A case's data in time, and their events; false if it has none. All calls are collective.

    Windows lie at fixed times for each size of step, and one rank searches them. So its answers
    depend on their arguments alone, and not on the rank count or on where a run was restarted.
    """

    def __init__(self, problem: Problem, comm: MPI.Comm) -> None:
        method, time = problem.method, problem.case.time
        self._signals, self._comm = signals_of(problem), comm
        self.span = time.start, math.inf if time.end is None else time.end
        self._calendars: dict[tuple[float, float, int], tuple[Window, Calendar]] = {}
        if not self._signals:
            return
        self.sampler = Sampler(self._signals, self.span)
        # Now, while all of a grid's nodes can still be read.
        self._finders: list[list[Finder]] = []
        on_root(comm, lambda: self._finders.extend(part.finders() for part in self._signals))
        self._paces_sides = method.kind is not MethodKind.IMEX and method.uses_second_derivative

    def __bool__(self) -> bool:
        return bool(self._signals)

    def calendar(self, time: float, longest: float, usual: float) -> tuple[Window, Calendar]:
        """The window that holds `time`, for steps of these sizes, and its events."""
        longest, usual = 2.0 ** math.frexp(longest)[1], 2.0 ** math.frexp(usual)[1]
        key = longest, usual, math.floor(time / (_WINDOW * longest))
        if key not in self._calendars:
            if len(self._calendars) == _MOST_KEPT:
                del self._calendars[next(iter(self._calendars))]
            first = max((key[2] * _WINDOW - _FRINGE) * longest, self.span[0] - _FRINGE * usual)
            last = ((key[2] + 1) * _WINDOW + _FRINGE) * longest
            window = Window((first, min(last, self.span[1] + _FRINGE * usual)), longest, usual)
            self._calendars[key] = window, on_root(self._comm, partial(self._search, window))
        return self._calendars[key]

    def _search(self, window: Window) -> Calendar:
        found: list[Events] = []
        for signals, finders in zip(self._signals, self._finders, strict=True):
            events = [part for finder in finders for part in finder(window)]
            if not (self._paces_sides and signals.face):
                events = [part._replace(pace=math.inf) for part in events]
            elif not signals.calls_python:
                times = [e.begin for e in events if e.switch and not np.any(e.step)]
                events += flanks(signals.at, np.hstack([(), *times]), window)
            found += events
        return Calendar(found)


class ForcingControl(Controller):
    """Ends a step at the next switch of the data, and shortens it until it resolves them."""

    def __init__(self, setup: "Setup", solution: Solution) -> None:
        super().__init__(setup, solution)
        assert setup.forcing is not None
        self._forcing, method = setup.forcing, setup.method
        # In steps, how far stages reach from the start, and before the oldest step that they read.
        abscissas = [round(series[1], 6) for series in stage_series(method)]
        latest, earliest = max(abscissas), min(abscissas) + method.steps - 1
        self._ahead = latest + 1e-6 if latest > 1 else 1.0
        self._behind = 1e-6 - earliest if earliest < 0 else 0.0

    @staticmethod
    def applies(setup: "Setup") -> bool:
        return bool(setup.forcing)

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
        last = step.target - step.landing if step.landing else self._forcing.span[1]
        fitted = self._forcing.sampler.limit(
            (now + step.leaving, last), dt, solution.dt, usual, most
        )
        fitted = -largest(domain.comm, [-fitted])[0]
        step.limit = fitted if fitted < dt else min(step.limit, most)
        domain.seconds["reductions"] += perf_counter() - began

    def accept(self, solution: Solution, step: Step) -> None:
        if step.end != solution.time:  # A restart measures the speeds at the clock's own time.
            solution.measure(solution.time)

    def _look_ahead(self, now: float, step: Step) -> tuple[float, Window, Events | None]:
        """The step that noise gets, the window about `now`, and the events that limit `step`."""
        # Neither size shrinks on the way to a target.
        (start, end), limit = self._forcing.span, step.limit
        longest = min(limit, (end if end < math.inf else step.target) - start)
        usual = min(longest, (end - start) / _FEWEST_STEPS)
        window, calendar = self._forcing.calendar(now, longest, usual)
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
