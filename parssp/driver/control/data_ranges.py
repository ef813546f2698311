"""What a case's initial and boundary data show of the quantities that keep a range.

Extremes are signed bounds, numbered as in `physics.ranges`: first those of the quantities, and then
those of their sums. All calls are collective.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from parssp.backend.memory import Array, Register
from parssp.boundaries.face import CENTRE
from parssp.boundaries.sides import Patch
from parssp.driver.control.cells import fetch
from parssp.errors import ParsspError
from parssp.expressions import ZERO, Expr, apply, evaluate, substitute, symbol, symbols, walk
from parssp.expressions.operations import Opaque
from parssp.fields.extremes import MARGIN, Samples, largest_samples, largest_values, with_margin
from parssp.fields.lattice import Lattice
from parssp.grid.geometry import Grid, Mask
from parssp.grid.slabs import tiles
from parssp.physics.model import POSITION, TIME
from parssp.physics.ranges import NO_BOUND, SIGNS, RangedQuantities
from parssp.runtime.parallel import largest, on_root
from parssp.spatial.domain import Domain

_START, _END = symbol("first time"), symbol("last time")
_CANDIDATES, _STEP_CANDIDATES = 8, 2
"""How many peaks are searched in data; and in those of a single step, which is done often."""
_MOST_SAMPLES, _LONGEST_WAIT = 1 << 20, 256
"""The most samples in one look at a side's data, and the most steps that it covers."""
_AT_LEVEL = 1e-14
"""A sample that is no further past 0 or 1 than this lies on it but for rounding."""
_LINK_SAMPLE = 4096
"""About how many cells are searched for a relation between tracers."""
_UNIFORM = 1e-12
"""A tracer that varies by less than this share of its size is uniform."""
_UNEXPLAINED = 1e-3
"""A tracer is free if the others fail to explain this share of its variation."""


def groups_of(quantities: RangedQuantities) -> list[tuple[int, ...]]:
    """The quantities that add up to each pair of bounds."""
    return [*((k,) for k in range(len(quantities.variables))), *quantities.sums]


def state_extremes(
    quantities: RangedQuantities, domain: Domain, state: Register
) -> tuple[list[float], list[float]]:
    """The extremes of a state's cells; and the extremes with an allowance for smooth peaks.

    The state's ghosts must be copies.
    """
    groups, ghost = groups_of(quantities), domain.layout.ghost
    margin = min(ghost, MARGIN)
    found = np.full((2 * len(groups), 2), -NO_BOUND)
    for tile in tiles([range(count) for count in domain.layout.cells]):
        box = [slice(p.start + ghost - margin, p.stop + ghost + margin) for p in tile[::-1]]
        values = quantities.values(state.padded[:, *box])
        totals = (values[list(group)].sum(axis=0) for group in groups)
        padded = (np.pad(total, MARGIN - margin, constant_values=np.nan) for total in totals)
        np.fmax(found, [largest_samples(sign * p) for p in padded for sign in SIGNS], out=found)
    both = largest(domain.comm, found.ravel().tolist())
    return both[::2], [*map(_not_across, range(len(found)), both[::2], both[1::2])]


def _not_across(bound: int, sampled: float, estimate: float) -> float:
    """An `estimate` of a bound, held at 0 or 1 unless the `sampled` extreme is past that level."""
    levels = (level * SIGNS[bound % 2] for level in (0, 1))
    return min([estimate, *(max(a, sampled) for a in levels if sampled <= a + _AT_LEVEL)])


def initial_extremes(
    quantities: RangedQuantities,
    domain: Domain,
    state: Register,
    exprs: Mapping[int, Expr],
    time: float,
    cells: Sequence[float],
) -> dict[int, float]:
    """The extremes, by number, that follow from `exprs`: the initial primitives that are
    expressions. `cells` are the extremes of the cells of the initial `state`."""
    grid, start = domain.grid, domain.block.start
    given = {k: exprs[m] for k, m in enumerate(quantities.variables) if m in exprs}
    signed = {
        2 * n + side: sign
        * _on_grid(sum((quantities.from_primitives(k, given[k]) for k in group), ZERO), grid)
        for n, group in enumerate(groups_of(quantities))
        for side, sign in enumerate(SIGNS)
        if given.keys() >= set(group)
    }

    def boxes() -> Iterator[Samples]:
        for tile in tiles(list(map(range, start, domain.block.stop))):
            wide, first, own = _widened(tile, list(map(range, grid.cells)))
            local = [slice(p.start - n, p.stop - n) for p, n in zip(tile, start, strict=True)]
            live: Mask = ~np.isnan(quantities.values(state.values[:, *local[::-1]])[0])
            scope = quantities.equation.scope(grid.position(wide), time)
            yield Samples({name: np.asarray(v) for name, v in scope.items()}, first, own, live)

    known = [cells[b] for b in signed]
    searched = largest_values(list(signed.values()), boxes(), known, domain.comm, _CANDIDATES)
    return dict(zip(signed, searched, strict=True))


class SideExtremes:
    """The extremes of what one part of a side brings in, from its face to its last ghosts.

    `look_every` is how many steps may pass between two looks; None if its data are steady.
    """

    def __init__(self, quantities: RangedQuantities, domain: Domain, patch: Patch) -> None:
        face, grid, block = patch.condition.face, domain.grid, domain.block
        self._comm, self._signed = domain.comm, dict[int, Expr]()
        within_the_times = {TIME: apply("min", apply("max", TIME, _START), _END)}
        for n, group in enumerate(groups_of(quantities)):
            if (value := _brought_in(quantities, patch, group)) is not None:
                elsewhere = apply(
                    "where", patch.where, 0, apply("log", -1)
                )  # NaN, which never wins.
                (value,) = substitute([_on_grid(value + elsewhere, grid)], within_the_times)
                self._signed |= {2 * n + side: sign * value for side, sign in enumerate(SIGNS)}
        nodes = walk(list(self._signed.values()))
        self._calls_python = any(
            isinstance(node.op, Opaque)
            and not isinstance(node.op.function, Lattice)
            and TIME in symbols([node])
            for node in nodes
        )
        layers = range(domain.layout.ghost)
        points = 2 * len(layers) * grid.size // grid.cells[face.axis]
        wait = 1 if self._calls_python else min(max(_MOST_SAMPLES // points, 1), _LONGEST_WAIT)
        self.look_every = wait if TIME in nodes else None
        self._box: Samples | None = None
        if self._signed and block.neighbour(face.axis, face.side) is None:
            own, whole = list(map(range, block.start, block.stop)), list(map(range, grid.cells))
            first = grid.cells[face.axis] if face.side else -len(layers)
            own[face.axis] = whole[face.axis] = range(first, first + len(layers))
            wide, corner, inner = _widened(own, whole)
            scope = face.equation.scope(grid.on_side(wide, face.axis, face.side), 0.0)
            centres = zip(face.point(CENTRE), grid.position(wide), strict=True)
            scope |= {name: values for name, values in centres if name not in POSITION}
            arrays = {name: np.asarray([v] if np.ndim(v) else v) for name, v in scope.items()}
            self._box = Samples(arrays, (0, *corner), (slice(0), *inner))

    def widened(self, known: Sequence[float], start: float, end: float, steps: int) -> list[float]:
        """`known`, widened by the data between two times that are `steps` steps apart."""
        found, exprs = list(known), list(self._signed.values())
        if not exprs:
            return found
        times = np.linspace(start, end, 2 * steps + 3 if end > start else 1)
        boxes = [self._at(self._box, times)] if self._box else []
        if self._calls_python:
            mine = [_sampled(expr, boxes[0]) if boxes else [-NO_BOUND] * 2 for expr in exprs]
            both = largest(self._comm, np.fmax(mine, -NO_BOUND).ravel().tolist())
            values = [*map(_not_across, self._signed, both[::2], both[1::2])]
        else:
            count = _STEP_CANDIDATES if steps == 1 else _CANDIDATES
            held = [known[b] for b in self._signed]
            values = largest_values(exprs, boxes, held, self._comm, count)
        for bound, value in zip(self._signed, values, strict=True):
            found[bound] = max(found[bound], value)
        return found

    def _at(self, box: Samples, times: Array) -> Samples:
        """The box, with time as its first axis."""
        timed = {TIME: times.reshape(-1, *[1] * (len(box.own) - 1))}
        timed |= {_START: np.asarray(times[0]), _END: np.asarray(times[-1])}
        return box._replace(scope={**box.scope, **timed}, own=(slice(0, len(times)), *box.own[1:]))


def _brought_in(quantities: RangedQuantities, patch: Patch, group: Sequence[int]) -> Expr | None:
    """The sum of some quantities in a side's data; None unless it gives them all."""
    values = [patch.condition.entering.get(quantities.variables[k]) for k in group]
    known = [
        quantities.from_primitives(k, v)
        for k, v in zip(group, values, strict=True)
        if v is not None
    ]
    return sum(known, ZERO) if len(known) == len(group) else None


def _sampled(expr: Expr, box: Samples) -> list[float]:
    """The `largest_samples` of a Python function, which takes one time in each call."""
    scope = {name: box.scope[name] for name in symbols([expr])}
    scope = {name: values[0] if values.ndim else values for name, values in scope.items()}
    try:
        rows = [evaluate([expr], scope | {TIME: time})[0] for time in box.scope[TIME].ravel()]
    except ParsspError:  # It works on the points of the ghosts alone.
        return [NO_BOUND] * 2
    return largest_samples(with_margin(np.array(rows), box.own))


def _on_grid(expr: Expr, grid: Grid) -> Expr:
    """The expression at the nearest point of a box, so that a search cannot stray outside."""
    if grid.curvilinear:
        return expr
    spans = zip(POSITION, grid.lower, grid.upper, strict=False)
    return substitute([expr], {x: apply("min", apply("max", x, a), b) for x, a, b in spans})[0]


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


def linked_tracers(quantities: RangedQuantities, domain: Domain, state: Register) -> list[bool]:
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
