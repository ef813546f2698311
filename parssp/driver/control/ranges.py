"""The ranges of a run's scalar or tracers: measured from its data, and kept after each step."""

import math
import zlib
from collections.abc import Sequence
from operator import add, gt, sub
from time import perf_counter
from typing import TYPE_CHECKING, Any

from mpi4py import MPI

from parssp.backend.memory import StateArray
from parssp.driver.control import Controller, Record
from parssp.driver.control.data_ranges import (
    Ranges,
    Sides,
    initial_extremes,
    linked_tracers,
    state_extremes,
)
from parssp.driver.preparing.problem import Problem
from parssp.driver.solution import Solution, Step
from parssp.expressions import symbols
from parssp.expressions.jumps import discontinuities
from parssp.expressions.operations import Opaque
from parssp.grid.slabs import slabs
from parssp.physics.model import POSITION, TIME, state, vanishes
from parssp.physics.ranges import NO_BOUND, SIGNS, RangedQuantities, ranged_variables
from parssp.runtime.parallel import largest
from parssp.spatial.interfaces import marks
from parssp.spatial.range_limiter import RangeLimiter, range_code
from parssp.stepping.system import Check

if TYPE_CHECKING:
    from parssp.driver.preparing.setup import Setup

_ROUNDING = 4e-15
"""How far rounding may take a quantity past a bound, as a share of that bound."""
_CLOSED, _STILL_CLOSED = 1e-14, 1e-13
"""Fractions that miss a sum of 1 by more than the first are put right, if no cell lacks more than
the second times the largest mass. That is rounding, which a nearly empty cell would magnify."""
_WIDEST_SCALE = 1e3
"""The largest range against which a fraction's ripples count as noise. Evaporation can leave a film
with any fraction."""
_RETOUCHES = 3
"""How often fractions are limited again, after mixing has rounded their sum away."""
_SUSPECT = 0.2
"""A stable step takes a scalar out of its range by less than this share of its size."""


class RangePlan:
    """The quantities whose ranges a run follows, and their limiter. Creating it is collective.

    `kept` says for each quantity whether the limiter holds it in its range. `hides_jumps` says that
    a scalar's flux may jump in space where neither its derivative nor its first values show it: at
    a wall, in data, or at a place that moves. Only `still_levels` bound a scalar whose flux jumps.
    """

    def __init__(self, problem: Problem, comm: MPI.Comm) -> None:
        equation, boundaries = problem.equation, problem.boundaries
        self.quantities = quantities = RangedQuantities(equation, problem.grid.radial_power)
        self.code = range_code(quantities, comm)
        sides = [patch.condition.entering for patch in boundaries.patches()]
        untold = {m for imposed in sides for m, value in imposed.items() if value is None}
        self.kept = [problem.case.space.limiter and m not in untold for m in quantities.variables]
        self.hides_jumps = not quantities.carried and bool(equation.flux)
        self.hides_jumps &= problem.scheme.impermeable or any(
            isinstance(node.op, Opaque) or symbols([node]) & {TIME, state(0)}
            for flux, x in zip(equation.flux, POSITION, strict=False)
            for node in discontinuities(flux, {x})
        )

    @staticmethod
    def is_needed(problem: Problem) -> bool:
        """Tracers always need their ranges, as scales. The schemes below WENO are left as the
        textbooks have them, so that they show what a method does by itself."""
        limited = problem.case.space.limiter and problem.scheme.is_weno
        return problem.equation.tracers > 0 or bool(limited and ranged_variables(problem.equation))

    def clauses(self, flux_jumps: bool) -> list[str]:
        """What is kept, in words; `flux_jumps` says that the grid has shown a jump in the flux."""
        quantities, sources = self.quantities, self.quantities.equation.total_source
        if flux_jumps or self.hides_jumps:
            levels = " or ".join(f"{level:g}" for level in quantities.still_levels)
            unless = "" if vanishes(sources) else " but by its source"
            clause = f"{quantities.names[0]} does not cross {levels}{unless}"
            return [clause] if levels and self.kept[0] else []
        by_cause: dict[str, list[str]] = {}
        for k, m in enumerate(quantities.variables):
            fed = not vanishes([sources[m], sources[0]])
            cause = "sources" if fed else "a converging or diverging flux"
            widened = "" if vanishes([quantities.pushes[k]]) else f", widened only by {cause}"
            if self.kept[k]:
                by_cause.setdefault(widened, []).append(quantities.names[k])
        return [
            f"{', '.join(names)} within the range of the data{widened}"
            for widened, names in by_cause.items()
        ]


class RangeControl(Controller):
    """Follows the ranges from step to step, and limits each step's result to them.

    It also tells the numerical flux the ranges' widths, and which tracers are linked.
    """

    def __init__(self, setup: "Setup", solution: Solution) -> None:
        super().__init__(setup, solution)
        plan, domain = setup.ranges, solution.domain
        assert plan is not None
        self._domain, self._of_flux = domain, solution.operator.kernels
        self._quantities = quantities = plan.quantities
        self._count = count = 2 * len(quantities.variables)
        self._limiter = RangeLimiter(plan.code, quantities, domain)
        self._pushed = not vanishes(quantities.pushes)
        self._flux_jumps = solution.flux_jumps = plan.hides_jumps or self._finds_jumps()
        solution.species = self._species
        self._kept = [plan.kept[b // 2] for b in range(count)]
        self._sides = Sides(quantities, domain, self._kept)
        equation = quantities.equation
        measured = [*equation.wave_speed]
        if equation.viscous and equation.viscous.diffusivity:
            measured.append(equation.viscous.diffusivity)
        self._sets_speeds = not symbols(measured).isdisjoint(map(state, quantities.variables))
        """Whether limiting can change what bounds the step."""
        self._range = self._next = Ranges([], 0.0, 0)
        self._alarms: list[float] = []
        self._suspect = self._mixed = False
        self._unedited: int | None = None
        self.counters["mixed_steps"] = 0

    @staticmethod
    def applies(setup: "Setup") -> bool:
        return setup.ranges is not None

    def _finds_jumps(self) -> bool:
        equation, domain = self._quantities.equation, self._domain
        if self._quantities.carried:
            return False
        ghost, found = domain.layout.ghost, False
        for axis in range(len(equation.flux)):
            for box in slabs(domain.layout.cells[::-1]):
                padded = [slice(part.start + ghost, part.stop + ghost) for part in box]
                found |= bool(marks(equation, domain, axis, padded).any())
        return bool(largest(domain.comm, [found])[0])

    def record(self) -> dict[str, Any]:
        preview, linked = self._range.preview, self._limiter.linked.tolist()
        kept = self._range._asdict() | {"preview": preview and list(preview), "linked": linked}
        return {"ranges": kept}

    def _species(self) -> list[int]:
        """The variables of the tracers that neither their data nor their sources make negative."""
        lower = dict(zip(self._quantities.variables, self._range.bounds[::2], strict=False))
        return [m for m in self._quantities.species if lower[m] <= 0]

    def start(self, solution: Solution, record: Record | None) -> None:
        if record and record["ranges"]:
            self._restore(record["ranges"])
        else:
            self._measure(solution, initial=record is None)

    def _restore(self, record: Record) -> None:
        """Take up the ranges of a checkpoint. The sides may have been changed since."""
        bounds, sums = record["bounds"], 2 * len(self._quantities.sums)
        if len(bounds) != self._count + sums:  # A sponge has come or gone.
            bounds = [*bounds[: self._count], *[NO_BOUND] * sums]
        self._limiter.linked[:] = record["linked"]
        self._adopt(self._sides.begin(bounds, record["time"], record["step"], record["preview"]))

    def _measure(self, solution: Solution, *, initial: bool = False) -> None:
        """Find the ranges of the initial data, or of a state that is known only in its cells."""
        data = self._quantities, self._domain, solution.current
        self._limiter.fill(solution.current)
        self._limiter.linked[:] = linked_tracers(*data)
        cells, bounds = state_extremes(*data)
        if initial:
            exprs = self.setup.initial_data().expressions()
            for b, value in initial_extremes(*data, exprs, solution.time, cells).items():
                bounds[b] = value
        # A bound that still holds does not widen, or many small edits would let it creep.
        for b, old in enumerate(self._range.bounds):
            if cells[b] <= old + _ROUNDING * abs(old):
                bounds[b] = min(bounds[b], old)
        self._adopt(self._sides.begin(bounds, solution.time, solution.steps))

    def before_edit(self, solution: Solution) -> None:
        self._unedited = self._checksum(solution)

    def after_edit(self, solution: Solution) -> None:
        """If the ranged variables and their carrier are as they were, so are the ranges."""
        before, self._unedited = self._unedited, None
        if largest(self._domain.comm, [float(self._checksum(solution) != before)])[0]:
            self._measure(solution)

    def _checksum(self, solution: Solution) -> int:
        checksum = 0
        for m in sorted({0, *self._quantities.variables}):
            for box in slabs(solution.shape):
                checksum = zlib.crc32(solution.state[m, *box].tobytes(), checksum)
        return checksum

    def accept(self, solution: Solution, step: Step) -> None:
        self.counters["mixed_steps"] += self._mixed
        if self._next is not self._range:
            self._adopt(self._next)

    def _adopt(self, ranges: Ranges) -> None:
        self._range, bounds, spans = ranges, ranges.bounds[: self._count], self._of_flux.spans
        widest = _WIDEST_SCALE if self._quantities.carried else math.inf
        spans[:] = [min(width, widest) for width in _widths(bounds)][: len(spans)]
        self._of_flux.linked[:] = self._limiter.linked
        self._alarms = self._with_rounding(bounds)

    def correct(self, solution: Solution, step: Step) -> None:
        began, self._next = perf_counter(), self._range
        self._mixed = self._limit_step(solution, step)
        if self._mixed and self._sets_speeds:
            solution.operator.inspect(step.result, Check.SPEEDS, step.end)
        self._domain.seconds["limiter"] += perf_counter() - began

    def _limit_step(self, solution: Solution, step: Step) -> bool:
        """Find the next ranges, and bring the result into them; gives whether that changed it."""
        self._limiter.take_step(solution.current, step.result, step.start, step.end)
        seen, size, failed = self._survey(solution.operator.report.failed)
        (bounds, _, look, _), count, number = self._range, self._count, solution.steps + 1
        outside, due = any(map(gt, seen, self._alarms)), number - look >= self._sides.look_every
        if failed or not (outside or due or self._pushed):
            return False
        if outside or due:
            self._next = self._sides.extend(self._range, step.start, step.end, number)
            bounds = self._next.bounds
        # On a dry start, the ranges begin with the first water.
        bounds = [seen[b] if b < count and a == -NO_BOUND else a for b, a in enumerate(bounds)]
        if self._pushed and bounds[0] > -NO_BOUND:
            bounds = self._moved(bounds, seen, stiff=step.split or bool(solution.solver))
        keep = self.setup.keeps_ranges_at(step.cfl)
        limits = [
            self._limit(b, bound) if keep and self._kept[b] else NO_BOUND
            for b, bound in enumerate(bounds[:count])
        ]
        bounds[:count] = map(max, bounds, map(min, seen, limits))
        self._next = self._next._replace(bounds=bounds)
        if mixed := any(map(gt, seen, self._with_rounding(limits))):
            self._mix(step.result, limits, seen, size)
        return mixed

    def _survey(self, failed: float) -> tuple[list[float], float, float]:
        """Over all ranks, the step's signed extremes, the size of its masses, and `failed`.

        Fractions whose sum is 1 but for rounding are first given that sum again.
        """
        run, count = self._limiter.run, self._count
        *seen, size, shortfall, missing, failed = run("extremes", count + 3, failed)
        if shortfall > _CLOSED and missing < _STILL_CLOSED * size and self._closes and not failed:
            run("close_sum")
            *seen, size = run("extremes", count + 1)
        return seen, size, failed

    @property
    def _closes(self) -> bool:
        return all(self._kept) and bool(self._limiter.linked.sum() > 1)

    def _mix(self, values: StateArray, limits: list[float], seen: list[float], size: float) -> None:
        """Bring a state with the extremes `seen` within `limits`, at the next ranges' scales."""
        bounds = self._next.bounds[: self._count]
        limiter, widths = self._limiter, _widths(bounds)
        sizes = [max(map(abs, bounds[b : b + 2])) for b in range(0, self._count, 2)]
        limiter.limits[:], limiter.spans[:] = limits, widths
        limiter.rounding[:] = [_ROUNDING / 4 * value for value in sizes]
        if not self._quantities.carried:
            excess = max(map(sub, seen, limits))
            self._suspect |= excess > _SUSPECT * max(widths[0], sizes[0]) > 0
        self._limiter.limit(values, size)
        # A nearly empty cell's fractions can be so large that mixing them rounds their sum away.
        for _ in range(_RETOUCHES):
            if max(map(sub, seen, limits)) < 1 or not self._closes:
                break
            seen, size, _failed = self._survey(0.0)
            self._limiter.limit(values, size)

    def _with_rounding(self, bounds: Sequence[float]) -> list[float]:
        """A fraction is a quotient, which cannot be put exactly on a bound."""
        slack = _ROUNDING if self._quantities.carried else 0.0
        return [bound + slack * abs(bound) for bound in bounds]

    def _limit(self, b: int, bound: float) -> float:
        if not self._flux_jumps:
            return bound
        levels = (SIGNS[b % 2] * level for level in self._quantities.still_levels)
        return min((level for level in levels if level >= bound), default=NO_BOUND)

    def _moved(self, bounds: list[float], seen: list[float], *, stiff: bool) -> list[float]:
        """The bounds as the sources have moved them in the step that the kernels have taken up.

        `stiff` says that the step may not resolve the sources.
        """
        limiter, count, quantities = self._limiter, self._count, self._quantities
        limiter.limits[:] = moved = bounds[:count]
        # A source that acts only in places would otherwise widen a range without end.
        farthest = [
            max(bound, seen[b] + max(seen[b] + seen[b ^ 1], 0)) for b, bound in enumerate(moved)
        ]
        for _ in range(1 if stiff else max(map(len, quantities.feeders))):
            limiter.held[:] = held = moved
            found = limiter.run("pushes", count + len(quantities.sums))
            moved = [*map(min, map(add, bounds[:count], found), farthest)]
            if moved == held:
                break
        # Tracers that feed one another may have peaked within such a step, unseen at its ends,
        # and a sink may have taken any share of their carrier.
        drained = quantities.carried and not vanishes(quantities.equation.local_source[:1])
        for k, m in enumerate(quantities.variables):
            if stiff and (quantities.feeders[k][1:] or drained):
                lowest = min(seen[2 * k], 0.0) if m in self._species() else seen[2 * k]
                moved[2 * k] = max(bounds[2 * k], lowest)
                moved[2 * k + 1] = max(bounds[2 * k + 1], seen[2 * k + 1])
        sums = bounds[count:]
        for n, group in enumerate(quantities.sums):
            if found[count + n] > 0 or any(moved[2 * k] > _ROUNDING for k in group):
                sums[2 * n + 1] = NO_BOUND
        for k, group in enumerate(quantities.feeders):
            if group[1:]:
                ceiling = sums[2 * quantities.sums.index(group) + 1]
                moved[2 * k + 1] = min(moved[2 * k + 1], max(ceiling, bounds[2 * k + 1]))
        return moved + sums

    def concerns(self, solution: Solution) -> list[str]:
        """A warning if the limiter may be hiding an instability."""
        if not self._suspect:
            return []
        return [
            f"a step took {self._quantities.names[0]} out of its range by over {_SUSPECT:.0%}, and "
            "the limiter brought it back; the result may be wrong, so try a smaller step, and "
            "check that the equation is well posed"
        ]


def _widths(bounds: Sequence[float]) -> list[float]:
    return [max(lower + upper, 0.0) for lower, upper in zip(bounds[::2], bounds[1::2], strict=True)]
