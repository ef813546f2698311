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
from parssp.expressions import ZERO, Expr, apply, parse
from parssp.physics.catalogue.builtin import VELOCITIES
from parssp.physics.kinetic.collisions import Collisions
from parssp.physics.kinetic.distribution import DistributionData
from parssp.physics.kinetic.velocities import NAMES, VELOCITY, VelocityGrid
from parssp.physics.model import POSITION, Array, Bound, Equation, state
from parssp.tables import BadKey, Count, Number, Several, Table, find, validate

MOST_VELOCITIES = 128**3

# Past these, in thermal speeds sqrt(T), a sampled Maxwellian's temperature is over 1% out.
_LEAST_REACH = 3.0
_WIDEST_SPACING = 1.6
_NOTICEABLE_MASS = 1e-3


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
        return "rho", *VELOCITIES[: self.velocities.dimensions], "T"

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
        diffusion=(ZERO,),
        bounds=(Bound("f", f, strict=False),),
        wall=(),
        primitives={},
        conserved=(),
        velocities=grid,
        eps=eps,
        kernels=grid.kernels(comm),
    )
