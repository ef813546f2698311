"""The extremes of a case's initial and boundary data, for the quantities that keep a range.

All results are lists of signed bounds, numbered as in `physics.ranges`: first those of the
quantities, and then those of their sums. All calls are collective.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from parssp.backend.memory import Array, Register
from parssp.boundaries.face import CENTRE
from parssp.boundaries.sides import Patch
from parssp.errors import ParsspError
from parssp.expressions import ZERO, Expr, apply, evaluate, substitute, symbol, symbols, walk
from parssp.expressions.operations import Opaque
from parssp.fields.extremes import MARGIN, Samples, allowance, largest_values, with_margin
from parssp.fields.lattice import Lattice
from parssp.grid.geometry import Grid, Mask
from parssp.grid.slabs import tiles
from parssp.physics.model import POSITION, TIME
from parssp.physics.ranges import NO_BOUND, SIGNS, RangedQuantities
from parssp.runtime.parallel import largest
from parssp.spatial.domain import Domain

_START, _END = symbol("first time"), symbol("last time")
_CANDIDATES, _STEP_CANDIDATES = 8, 2
"""How many peaks are searched in data; and in those of a single step, which is done often."""
_MOST_SAMPLES = 1 << 20
_LONGEST_WAIT = 256


def groups_of(quantities: RangedQuantities) -> list[tuple[int, ...]]:
    """The quantities that add up to each pair of bounds."""
    return [*((k,) for k in range(len(quantities.variables))), *quantities.sums]


def state_extremes(
    quantities: RangedQuantities, domain: Domain, state: Register
) -> tuple[list[float], list[float]]:
    """Those of the cells; and with an allowance for smooth peaks, which never crosses 0 or 1.

    The state's ghosts must be copies.
    """
    groups, ghost = groups_of(quantities), domain.layout.ghost
    margin = MARGIN * (ghost >= MARGIN)
    found = np.full((2, len(groups), 2), -NO_BOUND)
    for tile in tiles([range(count) for count in domain.layout.cells]):
        box = [slice(p.start + ghost - margin, p.stop + ghost + margin) for p in tile[::-1]]
        values = quantities.values(state.padded[:, *box])
        for n, group in enumerate(groups):
            total = values[list(group)].sum(axis=0)
            own = total[(slice(margin, -margin or None),) * total.ndim]
            for side, sign in enumerate(SIGNS):
                rise = allowance(sign * total) if margin else 0
                for row, entries in zip(found, (sign * own, sign * own + rise), strict=True):
                    row[n, side] = np.fmax.reduce(entries, axis=None, initial=row[n, side])
    both = largest(domain.comm, found.ravel().tolist())
    cells, smooth = both[: len(both) // 2], both[len(both) // 2 :]
    return cells, [_not_across(b, *pair) for b, pair in enumerate(zip(cells, smooth, strict=True))]


def _not_across(bound: int, sampled: float, estimate: float) -> float:
    natural = (level * SIGNS[bound % 2] for level in (0, 1))
    return min([estimate, *(max(level, sampled) for level in natural if sampled <= level + 1e-14)])


def initial_extremes(
    quantities: RangedQuantities,
    domain: Domain,
    state: Register,
    exprs: Mapping[int, Expr],
    time: float,
) -> list[float]:
    """Those of the initial `state`, where `exprs` has the primitives that are expressions."""
    cells, found = state_extremes(quantities, domain, state)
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
    for bound, value in zip(signed, searched, strict=True):
        found[bound] = value
    return found


class SideExtremes:
    """The extremes of what one part of a side brings in, from its face to its last ghosts.

    `patience` is how many steps may pass between two looks; None if its data are steady.
    """

    def __init__(self, quantities: RangedQuantities, domain: Domain, patch: Patch) -> None:
        face, grid, block = patch.condition.face, domain.grid, domain.block
        self._comm, self._signed = domain.comm, dict[int, Expr]()
        for n, group in enumerate(groups_of(quantities)):
            if (value := brought_in(quantities, patch, group)) is not None:
                value = _on_grid(value, grid) + apply(
                    "where", _on_grid(patch.where, grid), 0, apply("log", -1)
                )
                (value,) = substitute(
                    [value], {TIME: apply("min", apply("max", TIME, _START), _END)}
                )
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
        self.patience = wait if TIME in nodes else None
        self._box: Samples | None = None
        if self._signed and block.neighbour(face.axis, face.side) is None:
            own, whole = list(map(range, block.start, block.stop)), list(map(range, grid.cells))
            first = grid.cells[face.axis] if face.side else -len(layers)
            own[face.axis] = whole[face.axis] = range(first, first + len(layers))
            wide, corner, inner = _widened(own, whole)
            scope = face.equation.scope(grid.on_side(wide, face.axis, face.side), 0.0)
            centres = zip(face.point(CENTRE), grid.position(wide), strict=True)
            scope |= {name: values for name, values in centres if name not in POSITION}
            arrays = {
                name: np.asarray(v)[None] if np.ndim(v) else np.asarray(v)
                for name, v in scope.items()
            }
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
            both = largest(self._comm, [value for pair in mine for value in pair])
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


def brought_in(quantities: RangedQuantities, patch: Patch, group: Sequence[int]) -> Expr | None:
    """The sum of some quantities in a side's data; None unless it gives them all."""
    values = [patch.condition.entering.get(quantities.variables[k]) for k in group]
    known = [
        quantities.from_primitives(k, v)
        for k, v in zip(group, values, strict=True)
        if v is not None
    ]
    return sum(known, ZERO) if len(known) == len(group) else None


def _sampled(expr: Expr, box: Samples) -> list[float]:
    """The largest sample of a Python function, which takes one time in each call; and with an
    allowance."""
    scope = {name: box.scope[name] for name in symbols([expr])}
    scope = {name: values[0] if values.ndim else values for name, values in scope.items()}
    try:
        rows = [evaluate([expr], scope | {TIME: time})[0] for time in box.scope[TIME].ravel()]
    except ParsspError:  # It works on the points of the ghosts alone.
        return [NO_BOUND] * 2
    padded = with_margin(np.array(rows), box.own)
    own = padded[(slice(MARGIN, -MARGIN),) * padded.ndim]
    return [
        float(np.fmax.reduce(entries, axis=None, initial=-NO_BOUND))
        for entries in (own, own + allowance(padded))
    ]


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
