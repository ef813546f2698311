"""The ranges of a run's scalar or tracers: measured from its data, and kept after each step."""

import math
import zlib
from collections.abc import Mapping, Sequence
from operator import add, gt, sub
from typing import Any, NamedTuple

from parssp.backend.block import BlockArguments
from parssp.backend.memory import Array, Register
from parssp.driver.data_extremes import SideExtremes, groups_of, initial_extremes, state_extremes
from parssp.driver.linked_tracers import linked_tracers
from parssp.driver.range_plan import RangePlan
from parssp.expressions import Expr, symbols
from parssp.grid.slabs import slabs
from parssp.physics.model import state, vanishes
from parssp.physics.ranges import NO_BOUND, SIGNS
from parssp.runtime.parallel import largest
from parssp.spatial.domain import Domain
from parssp.spatial.interfaces import coefficients, marks
from parssp.spatial.range_limiter import RangeLimiter

_ROUNDING = 4e-15
"""How far rounding may take a quantity past a bound, as a share of that bound."""
_CLOSED, _STILL_CLOSED = 1e-14, 1e-13
"""Fractions that miss a sum of 1 by more than the first are put right, if no cell lacks more than
the second times the largest mass. That is rounding, which a nearly empty cell would magnify."""
_WIDEST_SCALE = 1e3
"""The largest range against which a fraction's ripples count as noise. Evaporation can leave a film
with any fraction."""
_RETOUCHES = 3
_PREVIEWED_STEPS = 128
_SUSPECT = 0.2
"""A stable step takes a scalar out of its range by less than this share of its size."""


class _Preview(NamedTuple):
    """A look at the sides' data over some steps to come, and whether they add nothing to the range.

    It only saves the looks at each of those steps: no bound is taken from it.
    """

    start: float
    end: float
    steps: int
    quiet: bool

    def covers(self, start: float, end: float) -> bool:
        """Whether a step needs no look. A short one may resolve a pulse that the samples missed."""
        usual = (end - start) * self.steps > 0.6 * (self.end - self.start)
        return self.quiet and end <= self.end and usual


class _Range(NamedTuple):
    """The signed bounds of `physics.ranges`, which hold the sides' data up to a time and a step."""

    bounds: list[float]
    time: float
    step: int
    preview: _Preview | None = None


class Ranges:
    """Follows the ranges from step to step, and limits each step to them.

    It tells the flux's arguments, `of_flux`, their widths and which tracers are linked. All calls
    but `record` and `fingerprint` are collective.
    """

    def __init__(self, plan: RangePlan, domain: Domain, of_flux: BlockArguments) -> None:
        self._plan, self._domain, self._of_flux = plan, domain, of_flux
        self._quantities = quantities = plan.quantities
        self._count = count = 2 * len(quantities.variables)
        self._limiter = RangeLimiter(plan.code, quantities, domain)
        self._kernels = self._limiter.kernels
        self._pushed = not vanishes(quantities.pushes)
        plan.has_jumps |= self._finds_jumps()
        self._sides = [SideExtremes(quantities, domain, p) for p in domain.boundaries.patches()]
        self._timed = [side for side in self._sides if side.patience]
        self._patience = min((side.patience or 0 for side in self._timed), default=math.inf)
        self._kept = [plan.kept[b // 2] for b in range(count)]
        equation = quantities.equation
        measured = [*equation.wave_speed]
        if equation.viscous and equation.viscous.diffusivity:
            measured.append(equation.viscous.diffusivity)
        self.sets_speeds = not symbols(measured).isdisjoint(map(state, quantities.variables))
        """Whether limiting can change what bounds the step."""
        self._range = self._next = _Range([], 0.0, 0)
        self._alarms: list[float] = []
        self._suspect = self._mixed = False
        self.mixed_steps = 0
        """How many steps the limiter has changed."""

    def _finds_jumps(self) -> bool:
        equation, domain = self._quantities.equation, self._domain
        if self._quantities.carried or domain.grid.curvilinear:
            return False
        axes = [axis for axis in range(len(equation.flux)) if coefficients(equation, axis)]
        ghost, found = domain.layout.ghost, False
        for axis in axes:
            for box in slabs(domain.layout.cells[::-1]):
                padded = [slice(part.start + ghost, part.stop + ghost) for part in box]
                found |= bool(marks(equation, domain.filler, ghost, axis, padded).any())
        return bool(largest(domain.comm, [found])[0])

    def record(self) -> dict[str, Any]:
        preview, linked = self._range.preview, self._kernels.linked.tolist()
        return self._range._asdict() | {"preview": preview and list(preview), "linked": linked}

    @property
    def species(self) -> list[int]:
        """The variables of the tracers that neither their data nor their sources make negative."""
        lower = dict(zip(self._quantities.variables, self._range.bounds[::2], strict=False))
        return [m for m in self._quantities.species if lower[m] <= 0]

    def fingerprint(self, values: Array) -> int:
        """A checksum of this block's ranged variables and their carrier."""
        checksum = 0
        for m in sorted({0, *self._quantities.variables}):
            for box in slabs(values.shape[1:]):
                checksum = zlib.crc32(values[m, *box].tobytes(), checksum)
        return checksum

    def restore(self, record: Mapping[str, Any]) -> None:
        """Take up a `record`. The sides may have been changed since."""
        bounds, sums = record["bounds"], 2 * len(self._quantities.sums)
        if len(bounds) != self._count + sums:  # A sponge has come or gone.
            bounds = [*bounds[: self._count], *[NO_BOUND] * sums]
        self._kernels.linked[:] = record["linked"]
        self._begin(bounds, record["time"], record["step"])
        if record["preview"]:
            preview = _Preview(*record["preview"])
            again = self._previewed(self._range.bounds, *preview[:3]) if preview.quiet else preview
            self._range = self._next = self._range._replace(preview=again)

    def start(self, values: Register, exprs: Mapping[int, Expr], time: float) -> None:
        """Measure the initial data; `exprs` has those primitives that are expressions."""
        self._limiter.fill(values)
        self._kernels.linked[:] = linked_tracers(self._quantities, self._domain, values)
        self._begin(initial_extremes(self._quantities, self._domain, values, exprs, time), time, 0)

    def measure(self, values: Register, time: float, step: int) -> None:
        """Measure a state that is known only in its cells.

        A bound that still holds does not widen, or many small edits would let it creep.
        """
        self._limiter.fill(values)
        self._kernels.linked[:] = linked_tracers(self._quantities, self._domain, values)
        cells, bounds = state_extremes(self._quantities, self._domain, values)
        for b, old in enumerate(self._range.bounds):
            if cells[b] <= old + _ROUNDING * abs(old):
                bounds[b] = min(bounds[b], old)
        self._begin(bounds, time, step)

    def _begin(self, bounds: Sequence[float], time: float, step: int) -> None:
        found, quantities = list(bounds), self._quantities
        for n, group in enumerate(groups_of(quantities)):
            members = {quantities.variables[k] for k in group}
            for condition, _ in self._domain.boundaries.patches():
                told = {m for m, value in condition.entering.items() if value is not None}
                if group[1:] and not members.isdisjoint(condition.entering) and not members <= told:
                    found[2 * n + 1] = NO_BOUND
        if self._domain.solids and any(signs == (-1,) for signs in quantities.equation.wall):
            found = [max(bound, 0.0) for bound in found]  # A body's image of it changes sign.
        # Timed data enter with the steps, so that a restart sees just what the run would have.
        steady = [side for side in self._sides if not (side.patience and step)]
        self._next = _Range(self._with_sides(steady, found, time, time, 0), time, step)
        self._mixed = False
        self.accept()

    def _with_sides(
        self, sides: list[SideExtremes], bounds: list[float], start: float, end: float, steps: int
    ) -> list[float]:
        for side in sides:
            found = side.widened(bounds, start, end, steps)
            for b in range(self._count):
                if found[b] == NO_BOUND:
                    found[b], self._kept[b] = bounds[b], False
            bounds = found
        return bounds

    def _with_timed_sides(self, start: float, end: float, step: int) -> _Range:
        """The range with the sides' data up to the end of this step."""
        known, looked, look, preview = self._range
        if preview and preview.covers(start, end):
            return _Range(known, end, step, preview)
        bounds = known
        if step - look > 1:
            bounds = self._with_sides(self._timed, bounds, looked, start, step - look - 1)
        bounds = self._with_sides(self._timed, bounds, start, end, 1)
        steps = int(min(_PREVIEWED_STEPS, self._patience))
        if steps > 1 and _adds_nothing(bounds, known) and not (preview and end <= preview.end):
            preview = self._previewed(bounds, end, end + steps * (end - start), steps)
        return _Range(bounds, end, step, preview)

    def _previewed(self, bounds: list[float], start: float, end: float, steps: int) -> _Preview:
        found = self._with_sides(self._timed, bounds, start, end, steps)
        return _Preview(start, end, steps, self._patience > 1 and _adds_nothing(found, bounds))

    def accept(self) -> None:
        """Adopt the ranges of the last step that was limited."""
        self.mixed_steps, self._mixed = self.mixed_steps + self._mixed, False
        if self._next is self._range:
            return
        self._range = self._next
        bounds = self._range.bounds[: self._count]
        widest = _WIDEST_SCALE if self._quantities.carried else math.inf
        self._of_flux.spans[:] = [min(w, widest) for w in _widths(bounds)][
            : len(self._of_flux.spans)
        ]
        self._of_flux.linked[:] = self._kernels.linked
        self._alarms = self._with_rounding(bounds)

    def limit(
        self,
        before: Register,
        after: Register,
        times: tuple[float, float],
        step: int,
        *,
        failed: float,
        keep: bool,
        stiff: bool,
    ) -> bool:
        """Bring the result of step number `step` into its ranges; gives whether that changed it.

        Nothing is done if it has `failed` on any rank. Without `keep`, the ranges give way.
        `stiff` says that the step may not resolve the sources.
        """
        self._kernels.take_step(before, after, times)
        seen, size, failed = self._survey(failed)
        self._next = bounds, _, look, _ = self._range
        self._mixed, count = False, self._count
        outside, due = any(map(gt, seen, self._alarms)), step - look >= self._patience
        if failed or not (outside or due or self._pushed):
            return False
        if self._timed and (outside or due):
            self._next = self._with_timed_sides(*times, step)
            bounds = self._next.bounds
        # On a dry start, the ranges begin with the first water.
        bounds = [seen[b] if b < count and a == -NO_BOUND else a for b, a in enumerate(bounds)]
        if self._pushed and bounds[0] > -NO_BOUND:
            bounds = self._moved(bounds, seen, stiff=stiff)
        limits = [
            self._limit(b, bound) if keep and self._kept[b] else NO_BOUND
            for b, bound in enumerate(bounds[:count])
        ]
        bounds[:count] = map(max, bounds, map(min, seen, limits))
        self._next = self._next._replace(bounds=bounds)
        self._mixed = any(map(gt, seen, self._with_rounding(limits)))
        if self._mixed:
            self._mix(after, bounds[:count], limits, seen, size)
        return self._mixed

    def _survey(self, failed: float) -> tuple[list[float], float, float]:
        """Over all ranks, the step's signed extremes, the size of its masses, and `failed`.

        Fractions whose sum is 1 but for rounding are first given that sum again.
        """
        kernels, comm, stop = self._kernels, self._domain.comm, self._count + 3
        kernels.extremes()
        found = largest(comm, [*kernels.found[:stop].tolist(), failed])
        *seen, size, shortfall, missing, failed = found
        if shortfall > _CLOSED and missing < _STILL_CLOSED * size and self._closes and not failed:
            kernels.close_sum()
            kernels.extremes()
            *seen, size = largest(comm, kernels.found[: stop - 2].tolist())
        return seen, size, failed

    @property
    def _closes(self) -> bool:
        return all(self._kept) and bool(self._kernels.linked.sum() > 1)

    def _mix(
        self,
        values: Register,
        bounds: list[float],
        limits: list[float],
        seen: list[float],
        size: float,
    ) -> None:
        """Bring a state with the extremes `seen` within `limits`; `bounds` set the scales."""
        kernels, widths = self._kernels, _widths(bounds)
        sizes = [max(map(abs, bounds[b : b + 2])) for b in range(0, self._count, 2)]
        kernels.limits[:], kernels.spans[:] = limits, widths
        kernels.rounding[:] = [_ROUNDING / 4 * value for value in sizes]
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
        slack = _ROUNDING * self._quantities.carried
        return [bound + slack * abs(bound) for bound in bounds]

    def _limit(self, b: int, bound: float) -> float:
        if not self._plan.has_jumps:
            return bound
        levels = (SIGNS[b % 2] * level for level in self._quantities.still_levels)
        return min((level for level in levels if level >= bound), default=NO_BOUND)

    def _moved(self, bounds: list[float], seen: list[float], *, stiff: bool) -> list[float]:
        """The bounds as the sources have moved them in the step that the kernels have taken up."""
        kernels, count, quantities = self._kernels, self._count, self._quantities
        kernels.limits[:] = moved = bounds[:count]
        # A source that acts only in places would otherwise widen a range without end.
        farthest = [
            max(bound, seen[b] + max(seen[b] + seen[b ^ 1], 0)) for b, bound in enumerate(moved)
        ]
        for _ in range(1 if stiff else max(map(len, quantities.feeders))):
            kernels.held[:] = held = moved
            kernels.pushes()
            found = kernels.found[: count + len(quantities.sums)].tolist()
            found = largest(self._domain.comm, found)
            moved = [*map(min, map(add, bounds[:count], found), farthest)]
            if moved == held:
                break
        # Tracers that feed one another may have peaked within such a step, unseen at its ends,
        # and a sink may have taken any share of their carrier.
        drained = quantities.carried and not vanishes(quantities.equation.local_source[:1])
        for k, m in enumerate(quantities.variables):
            if stiff and (quantities.feeders[k][1:] or drained):
                lowest = min(seen[2 * k], 0.0) if m in self.species else seen[2 * k]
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

    def concerns(self) -> list[str]:
        """A warning if the limiter may be hiding an instability."""
        if not self._suspect:
            return []
        return [
            f"a step took {self._quantities.names[0]} out of its range by over {_SUSPECT:.0%}, and "
            "the limiter brought it back; the result may be wrong, so try a smaller step, and "
            "check that the equation is well posed"
        ]


def _adds_nothing(found: Sequence[float], known: Sequence[float]) -> bool:
    """Whether bounds are no wider than those `known`, to the precision of a search."""
    return all(new <= old + 1e-11 * abs(old) for new, old in zip(found, known, strict=True))


def _widths(bounds: Sequence[float]) -> list[float]:
    return [max(lower + upper, 0.0) for lower, upper in zip(bounds[::2], bounds[1::2], strict=True)]
