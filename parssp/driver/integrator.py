"""Advancing a solution step by step, under the controllers that its case needs."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import perf_counter
from typing import Any

from parssp.backend.memory import Array
from parssp.driver.control import Controller, Record, Rejected
from parssp.driver.control.cfl import CflControl
from parssp.driver.control.fast_sources import FastSourceControl
from parssp.driver.control.forcing import ForcingControl
from parssp.driver.control.growth import GrowthWatch
from parssp.driver.control.ranges import RangeControl
from parssp.driver.control.retries import FailedCheck, RetryControl
from parssp.driver.control.slowdown import REMEDY, SlowdownWatch, fastest_cell
from parssp.driver.control.wave_speeds import WaveSpeedWatch
from parssp.driver.preparing.setup import Setup
from parssp.driver.solution import Solution, Step
from parssp.runtime.parallel import together
from parssp.stepping.clock import Clock
from parssp.stepping.system import StageError

CONTROLLERS: tuple[type[Controller], ...] = (
    CflControl,
    WaveSpeedWatch,
    GrowthWatch,
    RangeControl,
    ForcingControl,
    FastSourceControl,
    RetryControl,
    SlowdownWatch,
)
"""In the order in which they are called. None after `RetryControl` is asked to `retry`."""
_UNUSED_RECORD = {"sizes": None, "split": [0, 0], "ranges": None}
"""What checkpoints hold for the controllers that a case does without."""
_PHASES = ("ghosts", "transfer", "waiting", "reductions", "limiter", "solves")


class Integrator(Solution):
    """A solution that takes steps, and that a checkpoint can store and restore."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._controllers = [kind(setup, self) for kind in CONTROLLERS if kind.applies(setup)]
        self._plans, self._corrections = self._calls("plan"), self._calls("correct")
        self._reviews, self._acceptances = self._calls("review"), self._calls("accept")
        self._seconds = 0.0

    def _calls(self, name: str) -> list[Callable[[Solution, Step], None]]:
        """The controllers' methods of this name, but for those that do nothing."""
        methods = (getattr(controller, name) for controller in self._controllers)
        return [method for method in methods if method.__func__ is not getattr(Controller, name)]

    def step(self, target: float, vote: float = 0.0) -> float:
        """Take one step, not past the time `target`; gives the largest `vote` of any rank.

        If no controller can save a step that fails, the `RunError` leaves the state as it was.
        """
        began, step = perf_counter(), Step(Solution.advance, target, target, vote)
        try:
            for plan in self._plans:
                plan(self, step)
            while True:
                try:
                    self._attempt(step)
                    break
                except (StageError, Rejected) as cause:
                    if not any(c.retry(self, step, cause) for c in self._controllers):
                        raise
            self.history.accept(self.system, step.result, step.dt)
            self.clock, self.steps, self.dt = step.clock, self.steps + 1, step.dt
            self._adopt(step.speeds, step.cfl_per_dt)
            for accept in self._acceptances:
                accept(self, step)
        finally:
            self._seconds += perf_counter() - began
        return step.vote

    def _attempt(self, step: Step) -> None:
        """Compute the result of a step as it is planned, or raise what is wrong with it."""
        setup, clock, operator, target = self._setup, self.clock, self.operator, step.target
        step.dt = dt = self.history.choose(clock, target, step.limit, adaptive=bool(setup.cfl))
        if clock.time + dt == clock.time and not clock.reaches(target, dt):
            raise self.failure(f"the step has shrunk to {dt:.3g}: {fastest_cell(self)}; {REMEDY}")
        step.cfl, step.clock = dt * self.cfl_per_dt, clock.after(dt, target)
        shift = -step.landing if step.landing and step.clock.time == target else step.leaving
        step.start, step.end = clock.time + shift, step.clock.time + shift
        step.evaluations, operator.report.failed = operator.evaluations, 0.0
        step.result = step.advance(self, step)
        try:
            for correct in self._corrections:
                correct(self, step)
            began = perf_counter()
            failed, step.speeds, step.vote = self._reduction(step.result, step.end, step.vote)
            self.domain.seconds["reductions"] += perf_counter() - began
            if failed:
                raise FailedCheck
            step.cfl_per_dt = setup.cfl_of_unit_step(step.speeds)
            for review in self._reviews:
                review(self, step)
        except Rejected:
            self.system.give(step.result)
            raise

    def load_initial(self) -> None:
        """Take up the case's initial data, at its start time."""
        self.clock = Clock(self._setup.case.time.start)
        with together(self.domain.comm):
            self._setup.initial_data().fill(self.state, self.start)
        self._take_up(None)

    def record(self) -> dict[str, Any]:
        """With `arrays`, all that a bit-identical continuation needs. Not collective."""
        record = {"time": self.time, "carry": self.clock.carry, "steps": self.steps, "dt": self.dt}
        record |= {"history": len(self.history.states) - 1}
        entries = {key: value for c in self._controllers for key, value in c.record().items()}
        return {**record, "counters": self.counters, **_UNUSED_RECORD, **entries}

    def restore(self, record: Record, fill: Callable[[str, Array], None]) -> None:
        """Take up a `record`; `fill(name, view)` reads one of its `arrays`."""
        history, totals = self.history, record["counters"]
        history.forget(self.system)
        for _ in range(min(record["history"], self._setup.method.steps - 1)):
            history.states.append(self.domain.pool.take())
        for name, view in self.arrays().items():
            fill(name, view)
        self.clock, self.steps = Clock(record["time"], record["carry"]), record["steps"]
        self.dt = history.spacing = record["dt"]
        self.operator.evaluations = totals["stages"]
        self.system.limited_faces = totals["limited_faces"]
        for counters in self._counters():
            counters.update({name: totals.get(name, 0) for name in counters})
        self._take_up(record)

    def _take_up(self, record: Record | None) -> None:
        if self.domain.solids:
            self.domain.solids.require_blank(self.state[0])
        with together(self.domain.comm):
            for rule in self.domain.filler.rules:
                rule.check(self.time)
        self._inspect()
        for controller in self._controllers:
            controller.start(self, record)

    def _inspect(self) -> None:
        if self.domain.solids:
            self.domain.solids.blank(self.state)
        self.measure(self.time)

    @contextmanager
    def editing(self) -> Iterator[Array]:
        """Give `state` to be written to, and take it up afterwards."""
        for controller in self._controllers:
            controller.before_edit(self)
        yield self.state
        self.changed()

    def changed(self) -> None:
        """Check and measure the state, after something other than a step wrote to it."""
        self._inspect()
        for controller in self._controllers:
            controller.after_edit(self)

    def _counters(self) -> list[dict[str, int]]:
        return [part.counters for part in (*self._controllers, self.solver) if part]

    @property
    def counters(self) -> dict[str, int]:
        """Totals since t = 0."""
        totals = {"stages": self.operator.evaluations, "limited_faces": self.system.limited_faces}
        return totals | {name: n for counters in self._counters() for name, n in counters.items()}

    @property
    def seconds(self) -> dict[str, float]:
        """This process's time in steps, by phase."""
        phases = {name: self.domain.seconds[name] for name in _PHASES}
        return {"sweeps": max(self._seconds - sum(phases.values()), 0.0), **phases}

    def concerns(self) -> list[str]:
        """Warnings about the run so far."""
        found = list(self._setup.equation.concerns(self.state, self.domain.comm))
        found += self.domain.filler.concerns(self.current, self.time, self.steps)
        return found + [text for c in self._controllers for text in c.concerns(self)] + self.alerts
