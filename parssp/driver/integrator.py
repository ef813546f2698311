"""Advancing a case's state step by step: attempts, rollback and what a restart needs."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, suppress
from time import perf_counter
from typing import Any

from parssp.backend.memory import Array, Register
from parssp.driver.fast_sources import FastSources
from parssp.driver.forcing import Leg
from parssp.driver.growth import Growth
from parssp.driver.preparing.setup import Setup
from parssp.driver.ranges import Ranges
from parssp.driver.step_size import StepSize, TooLong
from parssp.driver.system import GridSystem
from parssp.driver.trouble import REMEDY, Trouble
from parssp.errors import RunError
from parssp.grid.decomposition import Decomposition
from parssp.output.variables import Fields
from parssp.runtime.parallel import largest, together
from parssp.spatial.domain import Domain
from parssp.spatial.loads import Loads
from parssp.spatial.operator import Operator
from parssp.spatial.speeds import Speeds, StepReduction
from parssp.stepping.clock import Clock
from parssp.stepping.history import History
from parssp.stepping.system import SOURCE, Check, Stage, StageError, StageTime

_PHASES = ("ghosts", "transfer", "waiting", "reductions", "limiter", "solves")
_OF_SOURCE = (
    ", through the source, which must stay finite and vanish at each bound that it draws on, as "
    "-k*A and where(A > 0, -k, 0) do"
)
_PER_STAGE_STEPS = 100


class Integrator:
    """The state on this rank's block, and its clock. All calls are collective.

    A step is first taken with a deferred check: the kernels check each stage, but the ranks compare
    results only at its end. If a stage failed, the step is taken again with a per-stage check, at
    which the limiter can act, and so are the next ones. Both ways do the same arithmetic, so the
    choice never shows in the result.
    """

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        block = Decomposition(setup.grid, setup.processes, setup.boundaries.periodic, setup.comm)
        self.domain = domain = Domain(block, setup.equation, setup.boundaries, setup.scheme)
        self._operator = operator = Operator(setup.code, setup.scheme, domain)
        self._solver = setup.solver.bind(operator) if setup.solver else None
        self._system = GridSystem(operator, self._solver)
        self._reduction = StepReduction(operator, setup.per_speed)
        self._fields = Fields(domain, setup.equation)
        self._history = History(setup.method, domain.pool.take())
        self._clock = Clock()
        self._size = StepSize(setup)
        self._growth = Growth(setup.equation, domain)
        arguments = operator.kernels.arguments
        self._ranges = Ranges(setup.ranges, domain, arguments) if setup.ranges else None
        self._fast = FastSources(setup.fast_sources, self._system) if setup.fast_sources else None
        self._trouble = Trouble(operator)
        self._loads = Loads(operator) if domain.solids else None
        self._tried = 0.0
        self._retries = self._per_stage_until = 0
        self._seconds = 0.0
        self.steps, self.dt = 0, 0.0
        self.stage_hooks = self._system.stage_hooks
        self.start, self.shape = block.start[::-1], block.cells[::-1]
        self.coordinates = setup.grid.coordinates(list(map(range, block.start, block.stop)))

    @property
    def time(self) -> float:
        return self._clock.time

    @property
    def cfl_per_dt(self) -> float:
        """The CFL number of a unit step from the present state. Not collective."""
        return self._size.cfl_per_dt

    @property
    def state(self) -> Array:
        """A writable view, (components, *shape), until the next step. Not collective."""
        return self._history.states[-1].values

    @property
    def counters(self) -> dict[str, int]:
        """Totals since t = 0. Not collective."""
        return {
            "stages": self._operator.evaluations,
            "retries": self._retries,
            "limited_faces": self._system.limited_faces,
            **({"mixed_steps": self._ranges.mixed_steps} if self._ranges else {}),
            **({"split_steps": self._fast.steps} if self._fast else {}),
            **(self._solver.counters if self._solver else {}),
        }

    @property
    def seconds(self) -> dict[str, float]:
        """This process's time in steps, by phase. Not collective."""
        phases = {name: self.domain.seconds[name] for name in _PHASES}
        return {"sweeps": max(self._seconds - sum(phases.values()), 0.0), **phases}

    def load_initial(self) -> None:
        """Take up the case's initial data, at its start time."""
        setup = self._setup

        def fill(_: str, view: Array) -> None:
            with together(setup.comm):
                setup.initial_data().fill(view, self.start)

        self._take_up(self.record() | {"time": setup.case.time.start, "sizes": None}, fill)
        setup.speed_check.check(self.state, self.domain, self.time, initial=True)
        if self._ranges:
            exprs = setup.initial_data().expressions()
            self._ranges.start(self._history.states[-1], exprs, self.time)

    def record(self) -> dict[str, Any]:
        """With `arrays`, all that a bit-identical continuation needs. Not collective."""
        return {
            "time": self.time,
            "carry": self._clock.carry,
            "steps": self.steps,
            "dt": self.dt,
            "history": len(self._history.states) - 1,
            "counters": self.counters,
            "held_back": self._size.held_back,
            "sizes": self._growth.sizes,
            "split": [self._fast.until, self._fast.spell] if self._fast else [0, 0],
            "ranges": self._ranges.record() if self._ranges else None,
        }

    def arrays(self) -> dict[str, Array]:
        """The state, and the steps before it that a multistep method reads. Not collective."""
        newest_first = enumerate(self._history.states[::-1])
        return {_array_name(age): register.values for age, register in newest_first}

    def restore(self, record: Mapping[str, Any], fill: Callable[[str, Array], None]) -> None:
        """Take up a `record`; `fill(name, view)` reads one of its `arrays`."""
        self._take_up(record, fill)
        if self._ranges:
            self._ranges.mixed_steps = record["counters"].get("mixed_steps", 0)
        if self._ranges and record["ranges"]:
            self._ranges.restore(record["ranges"])
        elif self._ranges:
            self._ranges.measure(self._history.states[-1], self.time, self.steps)

    def _take_up(self, record: Mapping[str, Any], fill: Callable[[str, Array], None]) -> None:
        history, counters = self._history, record["counters"]
        history.forget(self._system)
        for _ in range(min(record["history"], self._setup.method.steps - 1)):
            history.states.append(self.domain.pool.take())
        for name, view in self.arrays().items():
            fill(name, view)
        if self.domain.solids:
            self.domain.solids.require_blank(self.state[0])
        self._clock = Clock(record["time"], record["carry"])
        self.steps, self.dt = record["steps"], record["dt"]
        history.spacing = self.dt
        self._size.held_back = record["held_back"]
        self._operator.evaluations, self._retries = counters["stages"], counters["retries"]
        self._system.limited_faces = counters["limited_faces"]
        if self._solver:
            self._solver.counters.update({k: counters.get(k, 0) for k in self._solver.counters})
        if self._fast:
            self._fast.until, self._fast.spell = record["split"]
            self._fast.steps = counters.get("split_steps", 0)
        self._begin()
        if record["sizes"] is not None:
            self._growth.sizes = record["sizes"]
        else:
            self._growth.start(history.states[-1], self.time)

    def _begin(self) -> None:
        with together(self._setup.comm):
            for rule in self.domain.filler.rules:
                rule.check(self.time)
        self._inspect()

    @contextmanager
    def editing(self) -> Iterator[Array]:
        """Give `state` to be written to, and take it up afterwards.

        If the variables that keep a range are as they were, so are the ranges.
        """
        before = self._ranges and self._ranges.fingerprint(self.state)
        yield self.state
        same = before == (self._ranges and self._ranges.fingerprint(self.state))
        if self._ranges and largest(self.domain.comm, [float(not same)])[0]:
            self.changed()
        else:
            self._inspect()

    def changed(self) -> None:
        """Check the state, and measure its speeds and ranges, after something else wrote to it."""
        self._inspect()
        if self._ranges:
            self._ranges.measure(self._history.states[-1], self.time, self.steps)

    def _inspect(self) -> None:
        current, self._growth.sizes = self._history.states[-1], []
        if self.domain.solids:
            self.domain.solids.blank(current.values)
        self._measure(self.time)

    def _measure(self, time: float) -> None:
        """Check the state and adopt its speeds, with the data as they are at `time`."""
        current, self._operator.report.failed = self._history.states[-1], 0.0
        self._operator.inspect(current, Check.SPEEDS, time)
        failed, speeds, _ = self._reduction(current, time, 0.0)
        if failed:
            fault = self._system.fault(Stage(current, StageTime.exact(time)))
            raise RunError(f"after step {self.steps}, at t = {self.time:.9g}: {fault}")
        self._adopt(speeds, self._setup.cfl_of_unit_step(speeds))

    def _adopt(self, speeds: Speeds, cfl_per_dt: float) -> None:
        self._size.cfl_per_dt = cfl_per_dt
        if self._fast:
            self._fast.set_fastest(max(speeds.waves, default=0.0))
        if self._setup.scheme.guards_speed:
            self._operator.set_speed_limits(speeds.waves)
        if self._reduction.splits_globally:
            self._operator.set_least_speeds(speeds.waves)
            self._setup.equation.flow.set_fastest(max(speeds.waves, default=0.0))

    def _leg(self, target: float) -> Leg:
        """Where the next step may end and how long it may be, given the data in time too."""
        forcing, limit = self._setup.forcing, self._size.longest(self.steps, target)
        if not forcing:
            return Leg(target, limit)
        began = perf_counter()
        outlook = forcing.outlook(self.time, target, limit)
        if leaving := outlook.leaving:
            # The old steps and speeds belong to the data before the switch.
            self._history.forget(self._system)
            self._measure(self.time + leaving)
            outlook = forcing.outlook(self.time, target, self._size.longest(self.steps, target))
        leg = forcing.leg(self._clock, outlook, self.dt, leaving)
        self.domain.seconds["reductions"] += perf_counter() - began
        return leg

    def step(self, target: float, vote: float = 0.0) -> float:
        """Take one step, not past the time `target`; gives the largest `vote` of any rank.

        A step that fails is rolled back and tried at half the size. If the retries run out, the
        `RunError` leaves the state as it was.
        """
        began, time = perf_counter(), self._setup.case.time
        leg, first_failure, cut = self._leg(target), "", 0
        limit = leg.limit
        try:
            for retry in range(time.retries + 1):
                self._retries += retry > 0
                try:
                    return self._try(limit, leg, target, vote, last=retry == time.retries)
                except TooLong as error:
                    limit = max(error.limit, 1e-3 * self._tried)
                    self._trouble.retried(self.steps, None, self._current)
                except StageError as error:
                    advice = _OF_SOURCE if error.term == SOURCE else ""
                    first_failure = first_failure or f"{error}{advice}"
                    cut = cut or self._size.cut(self._tried)
                    limit = self._tried / cut
                    self._trouble.retried(self.steps, error, self._current)
                if retry < time.retries:
                    self._size.note_failure(self._tried)
        finally:
            self._seconds += perf_counter() - began
        retried = f"; {time.retries} retries down to dt = {self._tried:.3g} failed too"
        raise RunError(f"{self._now()}: {first_failure}{retried * (time.retries > 0)}")

    def _try(self, limit: float, leg: Leg, output_time: float, vote: float, *, last: bool) -> float:
        """Attempt a step of at most `limit`: with the case's method, or else as a split step."""
        fast = self._fast
        if fast is None:
            return self._attempt(self._choose(limit, leg.target), leg, output_time, vote, last=last)
        if not fast.is_split(self.steps):
            dt, evaluations = self._choose(limit, leg.target), self._operator.evaluations
            fast.watch(dt)
            with suppress(StageError):
                if not fast.escapes(self._history.states[-1], self.time, dt):
                    return self._attempt(dt, leg, output_time, vote, last=last)
            self._operator.evaluations = evaluations
            fast.give_way(self.steps)
        longest = fast.longest_step(self._history.states[-1], self.time, self._size.cfl_per_dt)
        dt = self._choose(min(limit, longest), leg.target)
        return self._attempt(dt, leg, output_time, vote, last=last, split=fast)

    def _choose(self, limit: float, target: float) -> float:
        """The length of the next attempt."""
        setup = self._setup
        limit = self._size.held(limit)
        dt = self._history.choose(self._clock, target, limit, adaptive=setup.cfl is not None)
        if self.time + dt == self.time and not self._clock.reaches(target, dt):
            cause = self._trouble.fastest_cell(self._current)
            raise RunError(f"{self._now()}: the step has shrunk to {dt:.3g}: {cause}; {REMEDY}")
        self._tried = dt
        return dt

    def concerns(self) -> list[str]:
        """Warnings about the run so far."""
        concerns = list(self._setup.equation.concerns(self.state, self._setup.comm))
        concerns += self.domain.filler.concerns(self._history.states[-1], self.time, self.steps)
        start = self._setup.case.time.start
        concerns += self._growth.concerns(self._history.states[-1], start, self.time)
        concerns += self._ranges.concerns() if self._ranges else []
        return concerns + self.troubles + self._size.concerns()

    @property
    def troubles(self) -> list[str]:
        """Those of the `concerns` that cannot wait for an output time. Not collective."""
        return list(self._trouble.warnings.values())

    @property
    def _current(self) -> Stage[Register]:
        return Stage(self._history.states[-1], StageTime.exact(self.time))

    def _now(self) -> str:
        return f"step {self.steps + 1}, from t = {self.time:.9g}"

    def _attempt(
        self,
        dt: float,
        leg: Leg,
        output_time: float,
        vote: float,
        *,
        last: bool,
        split: FastSources | None = None,
    ) -> float:
        system, clock = self._system, self._clock.after(dt, leg.target)
        shift = leg.shift(clock.time)
        start, end = self.time + shift, clock.time + shift
        per_stage = self.steps < self._per_stage_until or bool(self.stage_hooks)
        per_stage = per_stage or bool(self._solver and self._solver.communicates)
        evaluations, limited = self._operator.evaluations, system.limited_faces
        while True:
            self._operator.report.failed = 0.0
            if split:
                species = self._ranges.species if self._ranges else []
                state = split.advance(self._history.states[-1], start, dt, end, species)
            else:
                state = self._history.advance(system, start, dt, end, per_stage)
            if self._ranges:
                stiff = bool(split or self._solver)
                self._keep_ranges(self._ranges, state, dt, (start, end), stiff=stiff)
            began = perf_counter()
            failed, speeds, largest_vote = self._reduction(state, end, vote)
            self.domain.seconds["reductions"] += perf_counter() - began
            if not failed:
                break
            system.give(state)
            assert not (per_stage or split), "a per-stage check leaves no bad stage"
            self._operator.evaluations = evaluations
            per_stage, self._per_stage_until = True, self.steps + _PER_STAGE_STEPS
        cfl, per_dt = self._setup.cfl, self._setup.cfl_of_unit_step(speeds)
        if not last and (overrun := self._size.overrun(dt, per_dt, split=bool(split))):
            system.give(state)
            raise overrun
        if self._setup.speed_check.is_due(self.steps + 1, landed=clock.time == output_time):
            self._setup.speed_check.check(state.values, self.domain, end)
        if system.limited_faces > limited:
            self._per_stage_until = self.steps + _PER_STAGE_STEPS
        self._history.accept(system, state, dt)
        if split:
            split.steps += 1
        if self._ranges:
            self._ranges.accept()
        self._clock, self.steps, self.dt = clock, self.steps + 1, dt
        began_at = dt * self._size.cfl_per_dt
        self._adopt(speeds, per_dt)
        if shift:  # A restart from here measures the speeds at the clock's own time.
            self._measure(self.time)
        if cfl and per_dt and began_at > cfl / 4:  # Other steps say nothing of the waves.
            self._trouble.stepped(dt, cfl / per_dt, state, self.time)
        return largest_vote

    def _keep_ranges(
        self, ranges: Ranges, state: Register, dt: float, times: tuple[float, float], *, stiff: bool
    ) -> None:
        began, operator, end = perf_counter(), self._operator, times[1]
        keep = self._setup.keeps_ranges_at(dt * self._size.cfl_per_dt)
        step = self._history.states[-1], state, times, self.steps + 1
        changed = ranges.limit(*step, failed=operator.report.failed, keep=keep, stiff=stiff)
        if changed and ranges.sets_speeds:
            operator.inspect(state, Check.SPEEDS, end)
        self.domain.seconds["limiter"] += perf_counter() - began

    def fields(self) -> AbstractContextManager[dict[str, Array]]:
        """The snapshot variables, in scratch memory, with one more layer at each upper end."""
        return self._fields.of(self.state, self.time)

    def loads(self) -> Array:
        """What each body takes from the fluid in unit time, as (body, variable)."""
        assert self._loads is not None
        return self._loads(self._history.states[-1], self.time)

    def integrands(self) -> dict[str, Array]:
        """The conserved densities on the block. Not collective."""
        return self._setup.equation.densities(self.state)


def _array_name(age: int) -> str:
    return f"history_{age}" if age else "state"
