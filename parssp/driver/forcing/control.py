"""Choosing where the next step may end, and how long it may be, from the data ahead."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from parssp.backend.formula import formula_library
from parssp.boundaries.sides import Boundaries
from parssp.case.time import Time
from parssp.driver.forcing.events import Calendar, Events, Window
from parssp.driver.forcing.sampling import Sampler
from parssp.driver.forcing.signals import Finder, signals_of
from parssp.driver.forcing.wakes import WAKE, flanks, paced
from parssp.grid.geometry import Grid
from parssp.methods import Method
from parssp.physics.model import Equation
from parssp.runtime.parallel import largest, on_root
from parssp.stepping.clock import Clock
from parssp.stepping.series import stage_series

_FEWEST_STEPS = 256
"""The usual step is at most the length of the run over this."""
_WINDOW, _FRINGE = 256, 32
"""How many steps one search serves, and how many more it covers on each side."""
_MOST_KEPT = 8
"""The most windows in the cache. A step near a power of two goes back and forth between two."""


class Leg(NamedTuple):
    """The time that the next step must not pass, and its largest size.

    A stage at a switch must see the data on its own step's side. So the times of all the stages
    are moved by a rounding error: later by `leaving`, or in a step that lands earlier by `landing`.
    """

    target: float
    limit: float
    leaving: float = 0.0
    landing: float = 0.0

    def shift(self, end: float) -> float:
        """What to add to the stage times of a step that ends at `end`."""
        return -self.landing if self.landing and end == self.target else self.leaving


class Outlook(NamedTuple):
    """What lies near the start of a step, given the next output time and the speeds' `limit`."""

    target: float
    limit: float
    usual: float
    """The step that noise gets."""
    window: Window
    near: Events | None
    leaving: float
    """If the data switch here, how much later they are surely on the far side; else 0."""


class Forcing:
    """The step control for a case's data in time; false if it has none. All calls are collective.

    Windows lie at fixed times for each size of step, and one rank searches them. So its answers
    depend on their arguments alone, and not on the rank count or on where a run was restarted.
    """

    def __init__(
        self,
        equation: Equation,
        boundaries: Boundaries,
        grid: Grid,
        method: Method,
        time: Time,
        comm: MPI.Comm,
    ) -> None:
        self._signals, self._comm = signals_of(equation, boundaries, grid), comm
        self._span = time.start, math.inf if time.end is None else time.end
        self._calendars: dict[tuple[float, float, int], tuple[Window, Calendar]] = {}
        if not self._signals:
            return
        self._sampler = Sampler(self._signals, formula_library(comm), self._span)
        # Now, while all of a grid's nodes can still be read.
        self._finders: list[list[Finder]] = []
        on_root(comm, lambda: self._finders.extend(part.finders() for part in self._signals))
        self._leaves_wakes = method.kind != "imex" and method.uses_second_derivative
        # In steps, how far stages reach from the start, and before the oldest step that they read.
        abscissas = [round(series[1], 6) for series in stage_series(method)]
        latest, earliest = max(abscissas), min(abscissas) + method.steps - 1
        self._ahead = latest + 1e-6 if latest > 1 else 1.0
        self._behind = 1e-6 - earliest if earliest < 0 else 0.0

    def __bool__(self) -> bool:
        return bool(self._signals)

    def outlook(self, time: float, target: float, limit: float) -> Outlook:
        """The events about `time`, for steps of up to `limit` towards the output time `target`."""
        # Neither size shrinks on the way to a target.
        start, end = self._span
        longest = min(limit, (end if end < math.inf else target) - start)
        usual = min(longest, (end - start) / _FEWEST_STEPS)
        window, calendar = self._calendar(time, longest, usual)
        margin, leaving = window.margin(time), 0.0
        # A step's length beyond the last stage, so that no sliver is left before a switch.
        last = time + margin + (1 + self._ahead) * min(limit, target - time)
        near = calendar.between(time - margin - (WAKE + self._behind) * limit, last, limit)
        if near and near.switch[abs(near.begin - time) <= margin].any():
            leaving = 2 * margin
        return Outlook(target, limit, usual, window, near, leaving)

    def leg(self, clock: Clock, outlook: Outlook, previous: float, leaving: float) -> Leg:
        """What the data allow of the next step. `previous` is the size of the last one."""
        (target, limit, usual, window, near, _), now = outlook, clock.time
        most, landing = math.inf, 0.0
        if near:
            margin = window.margin(now)
            leg = Leg(target, paced(limit, now, near, margin), leaving)
            target, limit, _, landing = self._landing(leg, now, near, window)
            peaks = (near.begin < near.end) & (near.end > now + margin)
            most = float(np.maximum(near.begin - now, near.step)[peaks].min(initial=math.inf))
        dt = min(limit, clock.until(target))
        times = now + leaving, target - landing if landing else self._span[1]
        step = -largest(self._comm, [-self._sampler.limit(times, dt, previous, usual, most)])[0]
        return Leg(target, step if step < dt else min(limit, most), leaving, landing)

    def _landing(self, leg: Leg, now: float, near: Events, window: Window) -> Leg:
        """The leg, cut short at the last instant up to which a step may go."""
        instants = near.begin == near.end
        times, step, switch = near.begin[instants], near.step[instants], near.switch[instants]
        target, limit, margin = leg.target, leg.limit, window.margin(now)
        ahead = times > now + max(margin, leg.leaving)
        if self._behind and (passed := times[~ahead & switch]).size:
            limit = min(limit, max((now - passed.max()) / self._behind - margin, 4 * margin))
        reach = np.maximum(times - now, step)[ahead].min(initial=math.inf)
        stop = float(times[ahead & (times - now <= reach)].max(initial=-math.inf))
        if stop > now:
            margin = window.margin(stop)
            target = stop if stop < target - margin else target
        at_switch = bool(switch[ahead & (abs(times - target) <= margin)].any())
        room = target - now - 4 * margin
        if self._ahead > 1 and at_switch and room > 4 * margin:
            # Stages lie beyond the end of the step, so steps can only close in on the switch.
            return leg._replace(limit=min(limit, room / self._ahead))
        if at_switch and leg.leaving:
            limit = min(limit, (target - now) / 2)  # One shift cannot serve both ends.
        return Leg(target, limit, leg.leaving, 2 * margin * at_switch)

    def _calendar(self, time: float, longest: float, usual: float) -> tuple[Window, Calendar]:
        longest, usual = 2.0 ** math.frexp(longest)[1], 2.0 ** math.frexp(usual)[1]
        key = longest, usual, math.floor(time / (_WINDOW * longest))
        if key not in self._calendars:
            if len(self._calendars) == _MOST_KEPT:
                del self._calendars[next(iter(self._calendars))]
            first = max((key[2] * _WINDOW - _FRINGE) * longest, self._span[0] - _FRINGE * usual)
            last = ((key[2] + 1) * _WINDOW + _FRINGE) * longest
            window = Window((first, min(last, self._span[1] + _FRINGE * usual)), longest, usual)
            self._calendars[key] = window, on_root(self._comm, partial(self._search, window))
        return self._calendars[key]

    def _search(self, window: Window) -> Calendar:
        found: list[Events] = []
        for signals, finders in zip(self._signals, self._finders, strict=True):
            events = [part for finder in finders for part in finder(window)]
            if not (self._leaves_wakes and signals.on_side):
                events = [part._replace(pace=math.inf) for part in events]
            elif not signals.calls_python:
                times = [
                    e.begin for e in events if e.switch and not np.any(e.step) and len(e.begin)
                ]
                events += flanks(signals.at, np.hstack(times), window) if times else ()
            found += events
        return Calendar(found)
