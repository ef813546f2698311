"""A state on a finer or coarser grid of the same box."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.ndimage import maximum_filter

from parssp.expressions import ZERO, Expr, substitute
from parssp.fields.lattice import Take
from parssp.fields.remap import Remap
from parssp.grid.geometry import Array, Grid, Mask
from parssp.grid.slabs import slabs
from parssp.physics.model import DRY, Equation, Vector

_PRESSURE_ERROR = 0.005
"""The relative change that keeping the energy may make in a pressure, away from shocks."""
_SHOCK = 2.0
"""A ratio of pressures about a cell from which heat and motion are meant to trade energy."""
_ROUNDING = 1e-9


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
        old: Grid,
        new: Grid,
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
