"""The BGK equation, f_t + v . grad f = (M[f] - f) / eps, as one advection law per velocity."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, Self

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray
from pydantic import Field, model_validator

from parssp.backend.kinetic import VelocityKernels
from parssp.errors import InputError
from parssp.expressions import ZERO, Expr, apply, call_data, evaluate, parse, symbol, symbols
from parssp.grid.geometry import place
from parssp.grid.rectilinear import RectilinearMesh
from parssp.physics.model import POSITION, TIME, Array, Bound, Equation, state
from parssp.tables import BadKey, Count, Number, Several, Table, find, validate

NAMES = ("vx", "vy", "vz")
VELOCITY = tuple(map(symbol, NAMES))
MOST_VELOCITIES = 128**3
_LEAST_EPS = 1e-300  # Keeps 1/eps finite; a far larger eps is already the fluid limit.

# Past these, in thermal speeds sqrt(T), a sampled Maxwellian's temperature is over 1% out.
_LEAST_REACH = 3.0
_WIDEST_SPACING = 1.6
_NOTICEABLE_MASS = 1e-3


class VelocityGrid(RectilinearMesh):
    """A grid in velocity space. Tuples run vx first, and vx varies fastest."""

    @property
    def widest_cell(self) -> float:
        """The largest spacing of any axis."""
        return max(self.spacing)

    def velocities(self) -> list[Array]:
        """Per axis, that component of every velocity."""
        axes = [self.centres(axis) for axis in range(self.dimensions)]
        return [part.ravel() for part in np.meshgrid(*axes[::-1], indexing="ij")][::-1]

    def kernels(self, comm: MPI.Comm) -> VelocityKernels:
        """The compiled sums over this grid. Collective."""
        nodes = [self.centres(axis) for axis in range(self.dimensions)]
        return VelocityKernels(nodes, self.widest_cell, math.prod(self.spacing), comm)


class Collisions:
    """The implicit stages of BGK, as an `OwnStiffTerm`.

    A stage is a convex combination of f and its Maxwellian, so f stays non-negative.
    """

    failure = (
        "no discrete Maxwellian has the moments of a cell; equation.velocity is too coarse or "
        "too narrow for the gas"
    )

    def __init__(self, velocities: VelocityGrid, eps: Expr, kernels: VelocityKernels) -> None:
        self._moments, self._eps, self._kernels = velocities.dimensions + 2, eps, kernels
        counts = " x ".join(map(str, velocities.cells))
        self.description = f"collisions of {counts} velocities in closed form"

    def memory(self, cells: int) -> int:
        """The bytes for the collision frequency, the moments and their temporaries."""
        return 8 * (1 + 3 * self._moments) * cells + self._kernels.scratch.nbytes

    def frequency(self, position: Sequence[Array]) -> Array:
        """The collision frequency 1/eps at these points."""
        (eps,) = evaluate([self._eps], dict(zip(POSITION, position, strict=False)))
        if not (eps > 0).all():
            cell = tuple(np.argwhere(~(eps > 0))[0])
            raise InputError(
                f"equation.eps: is {eps[cell]:.6g} at {place(position, cell)}, but must be positive"
            )
        return 1 / np.maximum(eps, _LEAST_EPS)

    def relax(
        self, known: Array, out: Array, frequency: Array, weight: float, weight_dot: float
    ) -> bool:
        """Solve a stage in closed form, from `known` into `out`; false if a cell fails."""
        return self._kernels.collide(known, out, frequency, weight, weight_dot)


class DistributionData:
    """The entry `f` at `key`. A callable takes position, velocity, and then t if `timed`."""

    def __init__(
        self, entry: object, equation: Equation, velocities: VelocityGrid, key: str, *, timed: bool
    ) -> None:
        self._equation, self._key, self._timed = equation, key, timed
        self._velocities = velocities
        self._velocity = VELOCITY[: velocities.dimensions]
        names = equation.data_names() | {v.name: v for v in self._velocity}
        functions = {"maxwellian": (len(equation.fields), self._maxwellian)}
        self._entry = entry if callable(entry) else parse(entry, names, key, functions)
        self.steady = isinstance(self._entry, Expr) and TIME not in symbols([self._entry])

    def _maxwellian(self, rho: Expr, *others: Expr) -> Expr:
        *mean, temperature = others
        squares = sum(((v - u) ** 2 for v, u in zip(self._velocity, mean, strict=True)), ZERO)
        height = rho / (2 * math.pi * temperature) ** (len(mean) / 2)
        return height * apply("exp", squares / (-2 * temperature))

    def state(self, position: Sequence[Array], time: float) -> Array:
        """The state, (velocities, *cells), at coordinates that broadcast to the cells' shape."""
        column = (-1, *[1] * position[0].ndim)
        velocity = [part.reshape(column) for part in self._velocities.velocities()]
        if not isinstance(self._entry, Expr):
            times = [time] if self._timed else []
            return call_data(self._entry, [*position, *velocity], times, self._key)
        scope = self._equation.scope(position, time) | dict(zip(VELOCITY, velocity, strict=False))
        return evaluate([self._entry], scope)[0]

    def checked(self, position: Sequence[Array], time: float) -> Array:
        """As `state`, but an inadmissible one is an `InputError`."""
        f = self.state(position, time)
        bad = np.moveaxis(~(np.isfinite(f) & (f >= 0)), 0, -1)
        if bad.any():
            *cell, index = np.argwhere(bad)[0]
            axes = zip(self._velocity, self._velocities.velocities(), strict=True)
            velocity = ", ".join(f"{v.name} = {values[index]:.6g}" for v, values in axes)
            raise InputError(
                f"{self._key}: is {f[index, *cell]:.6g} at {place(position, tuple(cell))}, "
                f"{velocity}, but must be finite and not negative"
            )
        return f


class VelocityTable(Table):
    """The box of velocities. One number for a corner stands for all axes."""

    cells: Several[Annotated[Count, Field(ge=3)]]
    upper: Several[Number]
    lower: Several[Number] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        axes = len(self.cells)
        if not 1 <= axes <= len(NAMES):
            raise BadKey("cells", f"expected 1 to 3 entries, one per axis, got {axes}")
        if math.prod(self.cells) > MOST_VELOCITIES:
            raise BadKey("cells", f"at most {MOST_VELOCITIES} velocities in all are supported")
        for key, corner in (("lower", self.lower), ("upper", self.upper)):
            if corner is not None and len(corner) not in (1, axes):
                raise BadKey(key, "expected one number, or one per entry of `cells`")
        grid = self.grid()
        for name, low, high in zip(NAMES, grid.lower, grid.upper, strict=False):
            if not high > low:
                raise BadKey("upper", f"{high:g} is not above lower = {low:g} along {name}")
        return self

    def grid(self) -> VelocityGrid:
        corners = self.lower or tuple(-value for value in self.upper), self.upper
        lower, upper = (corner * (len(self.cells) // len(corner)) for corner in corners)
        return VelocityGrid(self.cells, lower, upper)


class BgkTable(Table):
    """The keys of the [equation] table."""

    name: str
    eps: Any
    velocity: VelocityTable


@dataclass(frozen=True, kw_only=True)
class Bgk(Equation):
    """The model of Bhatnagar, Gross and Krook (1954). Its components are f at `velocities`."""

    velocities: VelocityGrid
    eps: Expr
    """The time between collisions, in terms of position."""
    kernels: VelocityKernels = field(compare=False)

    @property
    def velocity_count(self) -> int:
        return self.velocities.size

    @property
    def is_stiff(self) -> bool:
        return True

    @property
    def own_stiff_term(self) -> Collisions:
        return Collisions(self.velocities, self.eps, self.kernels)

    def own_data(
        self, table: Mapping[str, Any], key: str, *, timed: bool
    ) -> DistributionData | None:
        """The distribution `f`, where it is given in place of its moments."""
        typed = find("f", map(str, table))
        if typed is None:
            return None
        for other in table:
            if other != typed:
                raise InputError(f"{key}.{other}: give either f or {', '.join(self.fields)}")
        return DistributionData(table[typed], self, self.velocities, f"{key}.f", timed=timed)

    def parameter_values(self) -> dict[Expr, Array]:
        values = super().parameter_values()
        return values | dict(zip(VELOCITY, self.velocities.velocities(), strict=False))

    def mirror(self, axis: int) -> tuple[NDArray[np.int64], Array] | None:
        """Specular reflection."""
        grid = self.velocities
        if grid.lower[axis] != -grid.upper[axis]:
            return None
        order = np.arange(grid.size, dtype=np.int64).reshape(grid.cells[::-1])
        return np.flip(order, -1 - axis).flatten(), np.ones(grid.size)

    def why_no_wall(self, axis: int) -> str:
        return (
            f"a wall reverses {NAMES[axis]}, so equation.velocity needs lower = -upper along "
            "that axis"
        )

    @property
    def fields(self) -> tuple[str, ...]:
        return "rho", *"uvw"[: self.velocities.dimensions], "T"

    def to_state(self, fields: Sequence[Array], position: Sequence[Array], time: float) -> Array:
        """The discrete Maxwellian."""
        return self.kernels.maxwellian(fields)

    def to_fields(self, q: Array, position: Sequence[Array], time: float) -> Sequence[Array]:
        return list(self.kernels.moments(q))

    def why_no_state(self, fields: Sequence[float]) -> str:
        grid, (rho, *mean, temperature) = self.velocities, fields
        if rho < 0:
            return f"rho = {rho:.6g} is negative"
        if temperature <= 0:
            return f"T = {temperature:.6g} is not positive"
        # The most that a distribution with this mean can vary is with all of it at the two ends.
        room = [(u - grid.centres(a)[0]) * (grid.centres(a)[-1] - u) for a, u in enumerate(mean)]
        narrow = min(room) <= 0 or temperature >= 0.99 * np.mean(room)
        values = zip(self.fields[1:], fields[1:], strict=True)
        gas = ", ".join(f"{name} = {value:.6g}" for name, value in values)
        return f"equation.velocity is too {'narrow' if narrow else 'coarse'} for a gas with {gas}"

    def densities(self, q: Array) -> dict[str, Array]:
        rho, *mean, temperature = self.kernels.moments(q)
        momenta = {f"momentum_{axis}": rho * u for axis, u in zip("xyz", mean, strict=False)}
        energy = 0.5 * rho * (sum(u * u for u in mean) + len(mean) * temperature)
        return {"mass": rho, **momenta, "energy": energy}

    def concerns(self, q: Array, comm: MPI.Comm) -> list[str]:
        grid, (rho, *mean, temperature) = self.velocities, self.kernels.moments(q)
        thermal = np.sqrt(temperature)
        axes = zip(mean, grid.lower, grid.upper, strict=True)
        reach = np.min([np.minimum(u - low, high - u) for u, low, high in axes], axis=0)
        tests = {
            f"too narrow: the gas comes within {_LEAST_REACH:g} sqrt(T) of its edge; widen it": (
                reach < _LEAST_REACH * thermal
            ),
            f"too coarse: its spacing is over {_WIDEST_SPACING:g} sqrt(T); give it more cells": (
                grid.widest_cell > _WIDEST_SPACING * thermal
            ),
        }
        masses = np.array([rho.sum(), *(rho[cells].sum() for cells in tests.values())])
        comm.Allreduce(MPI.IN_PLACE, masses)
        return [
            f"the results are inaccurate, since equation.velocity is {text}"
            for text, mass in zip(tests, masses[1:], strict=True)
            if mass > _NOTICEABLE_MASS * masses[0]
        ]


def build_bgk(table: Mapping[str, Any], dimensions: int, comm: MPI.Comm) -> Bgk:
    """The equation that an [equation] table with name = "bgk" describes. Collective."""
    given = validate(BgkTable, table, "equation")
    grid, f = given.velocity.grid(), state(0)
    if grid.dimensions < dimensions:
        raise InputError(
            f"equation.velocity.cells: a {dimensions}D grid needs at least {dimensions} entries, "
            f"one per velocity axis, not {grid.dimensions}"
        )
    eps = parse(given.eps, {p.name: p for p in POSITION[:dimensions]}, "equation.eps")
    constant = eps.op == "number"
    if constant and eps.value <= 0:
        raise InputError(f"equation.eps: must be positive, got {eps.value:g}")
    return Bgk(
        name="bgk",
        dimensions=dimensions,
        variables=("f",),
        parameters={"eps": eps.value} if constant else {},
        flux=tuple((v * f,) for v in VELOCITY[:dimensions]),
        wave_speed=tuple(apply("abs", v) for v in VELOCITY[:dimensions]),
        cell_source=(ZERO,),
        transport_source=(ZERO,),
        stiff_source=(ZERO,),
        bounds=(Bound("f", f, strict=False),),
        wall=(),
        primitives={},
        conserved=(),
        velocities=grid,
        eps=eps,
        kernels=grid.kernels(comm),
    )
