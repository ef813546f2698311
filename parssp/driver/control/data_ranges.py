"""What a case's initial and boundary data show of the quantities that keep a range.

Extremes are signed bounds, numbered as in `physics.ranges`: first those of the quantities, and then
those of their sums. All calls are collective.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike

from parssp.backend.memory import Array, StateArray
from parssp.boundaries.face import CENTRE
from parssp.boundaries.sides import Patch
from parssp.driver.control.cells import fetch
from parssp.driver.control.forcing.signals import calls_python
from parssp.errors import ParsspError
from parssp.expressions import ZERO, Expr, apply, evaluate, symbols
from parssp.fields.extremes import MARGIN, Samples, largest_samples, largest_values, with_margin
from parssp.grid.geometry import Mesh
from parssp.grid.slabs import tiles
from parssp.physics.model import POSITION, TIME
from parssp.physics.ranges import NO_BOUND, SIGNS, RangedQuantities
from parssp.runtime.parallel import largest, on_root
from parssp.spatial.domain import Domain

_NOWHERE = apply("log", -1)
"""NaN, which no search counts."""
_CANDIDATES, _STEP_CANDIDATES = 8, 2
"""How many peaks are searched in data; and in those of a single step, which is done often."""
_MOST_SAMPLES, _LONGEST_WAIT = 1 << 20, 256
"""The most samples in one look at a side's data, and the most steps that it covers."""
_PREVIEWED_STEPS, _AS_PREVIEWED = 128, 0.6
"""The most steps in a `_Preview`, and the least share of their length for which it holds."""
_SEARCH_ERROR = 1e-11
"""The share by which two searches of the same data may differ."""
_AT_LEVEL = 1e-14
"""A sample that is no further past 0 or 1 than this lies on it but for rounding."""
_LINK_SAMPLE = 4096
"""About how many cells are searched for a relation between tracers."""
_UNIFORM = 1e-12
"""A tracer that varies by less than this share of its size is uniform."""
_UNEXPLAINED = 1e-3
"""A tracer is free if the others fail to explain this share of its variation."""


def _groups(quantities: RangedQuantities) -> list[tuple[int, ...]]:
    """The quantities that add up to each pair of bounds."""
    return [*((k,) for k in range(len(quantities.variables))), *quantities.sums]


def state_extremes(
    quantities: RangedQuantities, domain: Domain, state: StateArray
) -> tuple[list[float], list[float]]:
    """The extremes of a state's cells; and the extremes with an allowance for smooth peaks.

    The state's ghosts must be copies.
    """
    groups, ghost = _groups(quantities), domain.layout.ghost
    margin = min(ghost, MARGIN)
    found = np.full((2 * len(groups), 2), -NO_BOUND)
    for tile in tiles([range(count) for count in domain.layout.cells]):
        box = [slice(p.start + ghost - margin, p.stop + ghost + margin) for p in tile[::-1]]
        values = quantities.values(state.padded[:, *box])
        totals = (values[list(group)].sum(axis=0) for group in groups)
        padded = (np.pad(total, MARGIN - margin, constant_values=np.nan) for total in totals)
        np.fmax(found, [largest_samples(sign * p) for p in padded for sign in SIGNS], out=found)
    return _over_ranks(domain.comm, range(len(found)), found)


def _over_ranks(
    comm: MPI.Comm, numbers: Iterable[int], found: ArrayLike
) -> tuple[list[float], list[float]]:
    """The extremes of the numbered bounds, from each rank's `largest_samples`: as sampled, and as
    estimated. An estimate is held at 0 or 1 unless a sample is past that level."""
    both, held = largest(comm, np.fmax(found, -NO_BOUND).ravel().tolist()), []
    for b, sampled, estimate in zip(numbers, both[::2], both[1::2], strict=True):
        levels = (max(a, sampled) for a in (0.0, SIGNS[b % 2]) if sampled <= a + _AT_LEVEL)
        held.append(min([estimate, *levels]))
    return both[::2], held


def _signed(quantities: RangedQuantities, data: Mapping[int, Expr | None]) -> dict[int, Expr]:
    """By number, the expression whose largest value is each bound that some `data` determine.

    `data` has primitives, by the index of their variable.
    """
    given = ((k, data.get(m)) for k, m in enumerate(quantities.variables))
    known = {k: quantities.from_primitives(k, value) for k, value in given if value is not None}
    return {
        2 * n + side: sign * sum((known[k] for k in group), ZERO)
        for n, group in enumerate(_groups(quantities))
        for side, sign in enumerate(SIGNS)
        if known.keys() >= set(group)
    }


def initial_extremes(
    quantities: RangedQuantities,
    domain: Domain,
    state: StateArray,
    exprs: Mapping[int, Expr],
    time: float,
    cells: Sequence[float],
) -> dict[int, float]:
    """The extremes, by number, that follow from `exprs`: the initial primitives that are
    expressions. `cells` are the extremes of the cells of the initial `state`."""
    grid, start = domain.grid, domain.block.start
    signed = _signed(quantities, exprs)

    def boxes() -> Iterator[Samples]:
        for tile in tiles(list(map(range, start, domain.block.stop))):
            wide, first, own = _widened(tile, list(map(range, grid.cells)))
            local = [slice(p.start - n, p.stop - n) for p, n in zip(tile, start, strict=True)]
            live = ~np.isnan(quantities.values(state.values[:, *local[::-1]])[0])
            scope = quantities.equation.scope(grid.position(wide), time)
            yield Samples(scope, _extent(grid), first, own, live)

    known = [cells[b] for b in signed]
    searched = largest_values(list(signed.values()), boxes(), known, domain.comm, _CANDIDATES)
    return dict(zip(signed, searched, strict=True))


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
        usual = (end - start) * self.steps > _AS_PREVIEWED * (self.end - self.start)
        return self.quiet and end <= self.end and usual


class Ranges(NamedTuple):
    """The signed bounds of `physics.ranges`, which hold the sides' data up to a time and a step."""

    bounds: list[float]
    time: float
    step: int
    preview: _Preview | None = None


class Sides:
    """Widens ranges by what the sides of the grid and the bodies in it bring in.

    `kept` says for each bound whether it is to be kept, and is cleared where data cannot be read.
    `look_every` is how many steps may pass between two calls of `extend`.
    """

    def __init__(self, quantities: RangedQuantities, domain: Domain, kept: list[bool]) -> None:
        self._quantities, self._domain, self._kept = quantities, domain, kept
        self._all = [_PatchData(quantities, domain, p) for p in domain.boundaries.patches()]
        self._timed = [patch for patch in self._all if patch.look_every < math.inf]
        self.look_every = min((patch.look_every for patch in self._all), default=math.inf)

    def begin(self, bounds: Sequence[float], time: float, step: int, preview: Any = None) -> Ranges:
        """The ranges of a state with these `bounds`. A checkpoint's `preview` is checked anew."""
        found, quantities = list(bounds), self._quantities
        for n, group in enumerate(_groups(quantities)):
            members = {quantities.variables[k] for k in group}
            for condition, _ in self._domain.boundaries.patches():
                told = {m for m, value in condition.entering.items() if value is not None}
                if group[1:] and not members.isdisjoint(condition.entering) and not members <= told:
                    found[2 * n + 1] = NO_BOUND
        if self._domain.solids and any(signs == (-1,) for signs in quantities.equation.wall):
            found = [max(bound, 0.0) for bound in found]  # A body's image of it changes sign.
        # Timed data enter with the steps, so that a restart sees just what the run would have.
        patches = [patch for patch in self._all if not (step and patch in self._timed)]
        found = self._widened(patches, found, time, time, 0)
        preview = _Preview(*preview) if preview else None
        if preview and preview.quiet:
            preview = self._previewed(found, *preview[:3])
        return Ranges(found, time, step, preview)

    def extend(self, ranges: Ranges, start: float, end: float, step: int) -> Ranges:
        """The ranges with the data up to the end of the step from `start` to `end`."""
        known, looked, look, preview = ranges
        if not self._timed:
            return ranges
        if preview and preview.covers(start, end):
            return Ranges(known, end, step, preview)
        bounds = known
        if step - look > 1:
            bounds = self._widened(self._timed, bounds, looked, start, step - look - 1)
        bounds = self._widened(self._timed, bounds, start, end, 1)
        steps = int(min(_PREVIEWED_STEPS, self.look_every))
        if steps > 1 and _adds_nothing(bounds, known) and not (preview and end <= preview.end):
            preview = self._previewed(bounds, end, end + steps * (end - start), steps)
        return Ranges(bounds, end, step, preview)

    def _previewed(self, bounds: list[float], start: float, end: float, steps: int) -> _Preview:
        found = self._widened(self._timed, bounds, start, end, steps)
        return _Preview(start, end, steps, self.look_every > 1 and _adds_nothing(found, bounds))

    def _widened(
        self, patches: list["_PatchData"], known: list[float], start: float, end: float, steps: int
    ) -> list[float]:
        """The `known` bounds with the data between two times that are `steps` steps apart."""
        bounds, times = list(known), np.linspace(start, end, 2 * steps + 3 if end > start else 1)
        for patch in patches:
            found = patch.extremes(bounds, times, _STEP_CANDIDATES if steps == 1 else _CANDIDATES)
            for b, value in found.items():
                if value == NO_BOUND and b < len(self._kept):
                    self._kept[b] = False
                else:
                    bounds[b] = max(bounds[b], value)
        return bounds


def _adds_nothing(found: Sequence[float], known: Sequence[float]) -> bool:
    """Whether bounds are no wider than those `known`, to the precision of a search."""
    return all(new <= old + _SEARCH_ERROR * abs(old) for new, old in zip(found, known, strict=True))


class _PatchData:
    """The extremes of what one part of a side brings in, from its face to its last ghosts.

    `look_every` is how many steps may pass between two looks, or infinity if its data are steady.
    """

    def __init__(self, quantities: RangedQuantities, domain: Domain, patch: Patch) -> None:
        face, grid, block = patch.condition.face, domain.grid, domain.block
        signed = _signed(quantities, patch.condition.entering).items()
        self._signed = {b: apply("where", patch.where, value, _NOWHERE) for b, value in signed}
        self._comm, exprs = domain.comm, list(self._signed.values())
        self._calls_python = calls_python(exprs)
        layers = range(domain.layout.ghost)
        points = 2 * len(layers) * grid.size // grid.cells[face.axis]
        wait = 1 if self._calls_python else min(max(_MOST_SAMPLES // points, 1), _LONGEST_WAIT)
        self.look_every = wait if TIME in symbols(exprs) else math.inf
        self._box: Samples | None = None
        if self._signed and block.neighbour(face.axis, face.side) is None:
            own, whole = list(map(range, block.start, block.stop)), list(map(range, grid.cells))
            first = grid.cells[face.axis] if face.side else -len(layers)
            own[face.axis] = whole[face.axis] = range(first, first + len(layers))
            wide, corner, inner = _widened(own, whole)
            scope = face.equation.scope(grid.on_side(wide, face.axis, face.side), 0.0)
            centres = zip(face.point(CENTRE), grid.position(wide), strict=True)
            scope |= {name: values for name, values in centres if name not in POSITION}
            self._box = Samples(scope, _extent(grid), corner, inner)

    def extremes(self, known: Sequence[float], times: Array, candidates: int) -> dict[int, float]:
        """By number, the bounds that it gives over these times. Those `known` need no search."""
        exprs = list(self._signed.values())
        boxes = [self._box.along(TIME, times)] if self._box else []
        if self._calls_python:
            mine = [_sampled(expr, boxes[0]) if boxes else [-NO_BOUND] * 2 for expr in exprs]
            _, values = _over_ranks(self._comm, self._signed, mine)
        else:
            held = [known[b] for b in self._signed]
            values = largest_values(exprs, boxes, held, self._comm, candidates) if exprs else []
        return dict(zip(self._signed, values, strict=True))


def _sampled(expr: Expr, box: Samples) -> list[float]:
    """The `largest_samples` of a Python function, which takes one time in each call."""
    scope = {name: box.scope[name] for name in symbols([expr])}
    try:
        rows = [evaluate([expr], scope | {TIME: time})[0] for time in np.ravel(box.scope[TIME])]
    except ParsspError:  # It works on the points of the ghosts alone.
        return [NO_BOUND] * 2
    return largest_samples(with_margin(np.array(rows), box.own))


def _extent(grid: Mesh) -> dict[Expr, tuple[float, float]]:
    """The span of each coordinate, beyond which data need have no meaning."""
    return {x: (min(ends), max(ends)) for x, ends in zip(POSITION, grid.bounds, strict=False)}


def _widened(
    cells: Sequence[range], whole: Sequence[range]
) -> tuple[list[range], tuple[int, ...], tuple[slice, ...]]:
    """A box, x first, with a margin within `whole`; and its `Samples.first` and `Samples.own`."""
    wide = [
        range(max(part.start - MARGIN, ends.start), min(part.stop + MARGIN, ends.stop))
        for part, ends in zip(cells, whole, strict=True)
    ]
    own = [slice(p.start - w.start, p.stop - w.start) for p, w in zip(cells, wide, strict=True)]
    return wide, tuple(part.start for part in wide[::-1]), tuple(own[::-1])


def linked_tracers(quantities: RangedQuantities, domain: Domain, state: StateArray) -> list[bool]:
    """For each tracer, whether a linear relation may tie it to others, such as a sum of 1.

    A relation that fails in a sample of the state cannot hold throughout a run.
    """
    if len(quantities.variables) < 2:
        return [True] * len(quantities.variables)
    shape, side = domain.grid.shape, round(_LINK_SAMPLE ** (1 / domain.grid.dimensions))
    lines = np.ix_(*(np.arange(0, count, -(-count // side)) for count in shape))
    cells, _ = fetch(domain, state.values, np.ravel_multi_index(lines, shape).ravel())
    sample = quantities.values(cells)
    return on_root(domain.comm, lambda: _linked(sample[:, ~np.isnan(sample[0])]))


def _linked(sample: Array) -> list[bool]:
    """Which fractions, (tracer, cell), the others explain. A uniform one may be in any relation."""
    linked = [True] * len(sample)
    if not sample.size:
        return linked
    widths = np.ptp(sample, axis=1)
    varying = np.flatnonzero(widths > _UNIFORM * abs(sample).max(axis=1))
    columns = (sample[varying] - sample[varying].mean(axis=1, keepdims=True)).T / widths[varying]
    for n, k in enumerate(varying):
        others, own = np.delete(columns, n, axis=1), columns[:, n]
        rest = own - others @ np.linalg.lstsq(others, own, rcond=None)[0]
        linked[k] = bool(abs(rest).max() < _UNEXPLAINED)
    return linked
