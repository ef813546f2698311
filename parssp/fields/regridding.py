"""A state on a finer or coarser grid of the same box, with the same integrals where it can be."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import maximum_filter

from parssp.expressions import ZERO, Expr, substitute
from parssp.fields.lattice import Take
from parssp.grid.geometry import Array, Index, Mask, Mesh, broadcasting
from parssp.grid.slabs import slabs
from parssp.physics.model import DRY, Equation, Vector

_PRESSURE_ERROR = 0.005
"""The relative change that keeping the energy may make in a pressure, away from shocks."""
_SHOCK = 2.0
"""A ratio of pressures about a cell from which heat and motion are meant to trade energy."""
_ROUNDING = 1e-9
Admissible = Callable[[Array, Sequence[Array]], Mask]
"""Says in which cells values, (components, *cells), at a position are allowed."""

MARGIN = 3
"""Old cells beyond those that overlap the new. A slope needs only the first of them."""
_SMOOTH = 0.5
"""The largest ratio of fourth to second differences: that of a wave nine cells long."""


class Remap:
    """Averages a limited linear reconstruction of `old` cells over some `new` ones, axis by axis.

    Slopes are monotonized central (van Leer 1977), so no component gains an extremum. `cells` are
    the new ones and `sources` the old ones that they need, along each axis, x first. A cell's
    value does not depend on which others are asked for.
    """

    def __init__(
        self, old: Mesh, new: Mesh, periodic: Sequence[bool], cells: Sequence[Index]
    ) -> None:
        self._counts, self._cells = list(zip(old.cells, new.cells, strict=True)), cells
        self._centres = [new.reference.points(axis, part) for axis, part in enumerate(cells)]
        self._spans: list[Index] = []
        self.sources: list[Index] = []
        for (m, n), wanted, repeats in zip(self._counts, cells, periodic, strict=True):
            span = np.arange(wanted[0] * m // n - MARGIN, -(-(wanted[-1] + 1) * m // n) + MARGIN)
            self._spans.append(span[MARGIN:-MARGIN])
            self.sources.append(span % m if repeats else span.clip(0, m - 1))
        self.position = broadcasting(self._centres)
        self.old_position = old.position(self.sources)

    def __call__(
        self,
        values: Array,
        admissible: Admissible | None = None,
        *,
        carried: Sequence[int] = (),
        unbounded: Sequence[int] = (),
    ) -> Array:
        """From `values`, (components, *sources) in array order, to the new cells.

        A cell whose slopes would make a face inadmissible gets none. Where the admissible values
        are a convex set, all the averages then lie in it. The `carried` components are the first
        one times fractions, which keep their range and their sum. The `unbounded` ones take a
        quartic where they are smooth, which does not clip their crests.
        """
        # Bounds that depend on position are judged nearby, in cells that this rank knows.
        places = [
            np.pad(line[(span * n // m - wanted[0]).clip(0, len(line) - 1)], MARGIN, "edge")
            for line, span, wanted, (m, n) in zip(
                self._centres, self._spans, self._cells, self._counts, strict=True
            )
        ]
        for axis, counts in enumerate(self._counts):
            places[axis], line = places[axis][MARGIN:-MARGIN], np.moveaxis(values, -1 - axis, 0)
            values = np.moveaxis(line[MARGIN:-MARGIN], 0, -1 - axis)
            if counts[0] != counts[1]:
                near = line[MARGIN - 1 : 1 - MARGIN]
                slopes = _limited(near[1:-1] - near[:-2], near[2:] - near[1:-1])
                if carried:
                    slopes[:, carried] = _carried(near[:, :1], slopes[:, :1], near[:, carried])
                slopes = np.moveaxis(slopes, 0, -1 - axis)
                if admissible:
                    at, rise = broadcasting(places), slopes / 2
                    slopes *= admissible(values - rise, at) & admissible(values + rise, at)
                terms = np.stack([slopes, *[np.zeros_like(slopes)] * (3 if unbounded else 0)])
                for index in unbounded:
                    quartic, smooth = _quartic(line[:, index])
                    np.copyto(np.moveaxis(terms[:, index], -1 - axis, 1), quartic, where=smooth)
                first = int(self._spans[axis][0])
                values = _averaged(values, terms, -1 - axis, first, self._cells[axis], counts)
            places[axis] = self._centres[axis]
        return values


class Regridding:
    """Moves a state from the `old` cells to the `new`, with its integrals and within its bounds.

    Two things come before the integrals, since they are small differences of the conserved
    variables, which averaging would spoil: the pressure of a cold or strongly magnetised gas, and
    the departure from an equilibrium that the scheme keeps.

    `stored` replaces each coefficient from data by the values that it had on the old cells.
    Without it the data are new, so the old state has no known pressure or equilibrium to keep.
    """

    def __init__(
        self,
        old: Mesh,
        new: Mesh,
        periodic: Sequence[bool],
        equation: Equation,
        time: float,
        stored: Mapping[Expr, Expr] | None,
    ) -> None:
        self._old, self._new, self._periodic = old, new, periodic
        self._equation, self._time, self._stored = equation, time, stored
        self._tracers = range(equation.components - equation.tracers, equation.components)

    def fill(self, out: Array, start: Sequence[int], take: Take) -> None:
        """Fill a block, (components, *cells), from the cell `start` on, in array order.

        `take` reads the old state. A cell's value does not depend on the block that holds it.
        """
        coarsening = max(self._old.size // self._new.size, 1)
        for box in slabs(out.shape[1:], len(out) * coarsening):
            cells = [np.arange(n + s.start, n + s.stop) for n, s in zip(start, box, strict=True)]
            remap = Remap(self._old, self._new, self._periodic, cells[::-1])
            distinct = [np.unique(source, return_inverse=True) for source in remap.sources[::-1]]
            every = np.arange(len(out))
            q = take([every, *(cells for cells, _ in distinct)])
            out[:, *box] = self._moved(q[np.ix_(every, *(order for _, order in distinct))], remap)

    def _moved(self, q: Array, remap: Remap) -> Array:
        equation = self._equation
        if self._stored is None:
            return self._conserved(q, remap)
        is_gas = equation.waves.pressure is not None
        plain = self._with_pressure(q, remap) if is_gas else self._conserved(q, remap)
        if equation.balance is None:
            return plain
        level = equation.balance.level
        holds: Mask | bool
        if equation.water_gravity:
            balanced, holds = self._with_surface(q, remap, level[0])
        elif equation.balance.offsets:
            balanced, holds = self._with_offsets(q, remap, plain, equation.balance.offsets), True
        else:
            target = remap(self._before(level, q, remap))
            balanced = plain + (target - self._at(level, plain, remap.position))
            # That finds the state only where a level is its variable plus a function of position.
            reached = self._at(level, balanced, remap.position)
            holds = np.asarray((abs(reached - target) <= _ROUNDING * abs(plain)).all(axis=0))
        return np.where(holds & self._admissible(balanced, remap.position), balanced, plain)

    def _conserved(self, q: Array, remap: Remap) -> Array:
        """A state with its integrals, within its bounds and the range of its tracers."""
        return remap(q, self._admissible, carried=self._tracers)

    def _with_pressure(self, q: Array, remap: Remap) -> Array:
        """A gas, whose energy follows from the remapped pressure where it cannot be kept."""
        equation, place = self._equation, self._equation.waves.pressure
        assert place is not None
        pressure = list(equation.primitives.values())[place]

        def repressurised(extended: Array, position: Sequence[Array]) -> Array:
            state = extended[:-2].copy()
            fields = list(equation.to_fields(state, position, self._time))
            fields[place] = extended[-2]
            # The energy has the pressure's place.
            state[place] = equation.to_state(fields, position, self._time)[place]
            return state

        def admissible(extended: Array, position: Sequence[Array]) -> Mask:
            state = np.where(extended[-1] > 0, extended[:-2], repressurised(extended, position))
            return self._admissible(state, position)

        (p,) = self._before([pressure], q, remap)
        shocked = _largest(p) > -_SHOCK * _largest(-p)
        # At low beta, the forces of a field with clipped crests would outweigh the pressure.
        field = [n for n, name in enumerate(equation.fields) if name in ("Bx", "By", "Bz")]
        extended = remap(
            np.stack([*q, p, shocked]), admissible, carried=self._tracers, unbounded=field
        )
        state, p, shocked = extended[:-2], extended[-2], extended[-1] > 0
        (implied,) = self._at([pressure], state, remap.position)
        kept = shocked | (abs(implied - p) <= _PRESSURE_ERROR * abs(p))
        kept &= self._admissible(state, remap.position)
        return np.where(kept, state, repressurised(extended, remap.position))

    def _with_offsets(self, q: Array, remap: Remap, plain: Array, offsets: Vector) -> Array:
        """The `plain` state, in which each primitive with an offset is remapped less that."""
        equation, position = self._equation, remap.position
        fields = list(equation.to_fields(plain, position, self._time))
        for index, field in enumerate(equation.primitives.values()):
            if (offset := offsets[index]) is not ZERO:
                departure = remap(self._before([field - offset], q, remap))
                (fields[index],) = departure + self._at([offset], plain, position)
        return equation.to_state(fields, position, self._time)

    def _with_surface(self, q: Array, remap: Remap, surface: Expr) -> tuple[Array, Mask]:
        """Shallow water under its remapped surface, and where that is flatter than its depth.

        That holds in a lake, and not in a sheet of water on a slope, which keeps its volume.
        """
        (height,), wet = self._before([surface], q, remap), q[0] > DRY
        # A bank takes the surface beside it, which may cover some of its new cells.
        beside = _largest(np.where(wet, height, -np.inf))
        bank = ~wet & np.isfinite(beside) & (beside <= height)
        height, known = np.where(bank, beside, height), wet | bank
        spread = sum(_largest(np.where(known, sign * height, -np.inf)) for sign in (1, -1))
        flat = spread <= (1 + _ROUNDING) * _largest(q[0]) + _largest(-q[0])
        state = self._conserved(np.where(bank, _around(q), q) * known, remap)
        share, height, sloping = remap(np.stack([known, known * height, known & ~flat]))
        (bed,) = self._at([surface], 0 * state, remap.position)
        with np.errstate(all="ignore"):
            depth = np.maximum(height / share - bed, 0)
            return state * (depth / state[0]), (state[0] > 0) & (sloping == 0)

    def _at(self, exprs: Sequence[Expr], q: Array, position: Sequence[Array]) -> Array:
        return np.concatenate(self._equation.at_state(exprs, q, position, self._time))

    def _before(self, exprs: Sequence[Expr], q: Array, remap: Remap) -> Array:
        """Expressions of the old state in the old cells."""
        return self._at(substitute(exprs, self._stored or {}), q, remap.old_position)

    def _admissible(self, q: Array, position: Sequence[Array]) -> Mask:
        bounds, good = self._equation.bounds, np.ones(q.shape[1:], bool)
        values = self._equation.at_state([b.value for b in bounds], q, position, self._time)
        for bound, value in zip(bounds, values, strict=True):
            good &= (value > 0 if bound.strict else value >= 0).all(axis=0)
        return good


def _largest(values: Array) -> Array:
    """The largest value of each cell and its neighbours, corners included."""
    return np.asarray(maximum_filter(values, 3, mode="nearest"))


def _around(q: Array) -> Array:
    """The sum of each component over each cell and its neighbours, corners included."""
    for axis in range(1, q.ndim):
        q = q + np.roll(q, 1, axis) + np.roll(q, -1, axis)
    return q


def _limited(below: Array, above: Array) -> Array:
    """The rise across a cell, from the differences to its two neighbours."""
    size = np.minimum(2 * np.minimum(abs(below), abs(above)), 0.5 * abs(below + above))
    return np.where(np.sign(below) == np.sign(above), np.sign(below) * size, 0.0)


def _carried(carrier: Array, rise: Array, masses: Array) -> Array:
    """The rises of `masses`, (cells, tracers, ...), in all cells but the outermost, given that of
    their `carrier`. One limiter serves all the fractions, so that their sum keeps its value."""
    held = carrier > 0
    fractions = np.divide(masses, carrier, out=np.zeros_like(masses), where=held)
    steps = np.diff(fractions, axis=0) * (held[1:] & held[:-1])
    central = (steps[:-1] + steps[1:]) / 2
    # Rounding in a uniform fraction must not flatten the others.
    varies = abs(central) > 1e-14 * abs(fractions[1:-1])
    shares = np.divide(
        _limited(steps[:-1], steps[1:]), central, np.ones_like(central), where=varies
    )
    least = carrier[1:-1] - abs(rise) / 2
    return np.asarray(fractions[1:-1] * rise + least * shares.min(1, keepdims=True) * central)


def _quartic(line: Array) -> tuple[Array, Mask]:
    """For all cells but three at each end of the first dimension: the coefficients of x to x^4 in
    the polynomial with the means of five cells, and whether seven cells are smooth."""
    second, fourth = np.diff(line, 2, axis=0), np.diff(line, 4, axis=0)
    first, third = (line[4:-2] - line[2:-4]) / 2, (second[3:-1] - second[1:-3]) / 2
    middle = fourth[1:-1]
    terms = first - 5 * third / 24, second[2:-2] / 2 - middle / 16, third / 6, middle / 24
    rough = sliding_window_view(abs(fourth), 3, axis=0).max(axis=-1)
    curved = sliding_window_view(abs(second), 5, axis=0).max(axis=-1)
    return np.stack(terms), rough <= _SMOOTH * curved


def _averaged(
    values: Array,
    terms: Array,
    dimension: int,
    first: int,
    cells: Index,
    counts: tuple[int, int],
) -> Array:
    """Means over the new `cells`, from old cells that begin with number `first`.

    `terms` has the coefficients of x, x^2, ... in each old cell, which reaches from -1/2 to 1/2.
    Lengths are whole numbers: an old cell is `new` long, and a new cell `old`.
    """
    (old, new), column = counts, (-1, *[1] * (-1 - dimension))
    lower, upper = cells * old, (cells + 1) * old
    total = base = low = high = np.empty(0)
    for number in range(-(-old // new) + 1):
        source = np.minimum(lower // new + number, (upper - 1) // new)
        begin, end = np.maximum(lower, source * new), np.minimum(upper, (source + 1) * new)
        share = np.where(source == lower // new + number, (end - begin) / old, 0.0)
        x = (begin + end - (2 * source + 1) * new) / (2 * new)
        xx, ww = x * x, ((end - begin) / (2 * new)) ** 2
        # The mean of each power over the overlap, less its mean over the old cell.
        powers = x, xx + ww / 3 - 1 / 12, x * (xx + ww), xx * (xx + 2 * ww) + ww * ww / 5 - 1 / 80
        mean = values.take(source - first, dimension)
        for power, term in zip(powers, terms, strict=False):
            mean += power.reshape(column) * term.take(source - first, dimension)
        if number == 0:
            base = low = high = mean
            total = np.zeros_like(mean)
        # Summing differences keeps a uniform state exactly.
        total += share.reshape(column) * (mean - base)
        low, high = np.minimum(low, mean), np.maximum(high, mean)
    return np.clip(base + total, low, high)
