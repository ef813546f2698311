"""What the fluid hands to each body in unit time, from the fluxes that the scheme applies."""

import numpy as np
from mpi4py import MPI

from parssp.backend.memory import Array, Register
from parssp.backend.surface import surface_fluxes
from parssp.boundaries.bodies.cover import shifted
from parssp.expressions import evaluate
from parssp.grid.stencils import Index
from parssp.physics.model import DRY, Equation
from parssp.spatial.operator import Operator
from parssp.stepping.system import Stage, StageTime


def momenta(equation: Equation) -> tuple[int, ...]:
    """The variables whose load is a force: a gas's momenta, or else the one vector."""
    return equation.gas.momenta if equation.gas else next(iter(equation.vectors), ())


def has_mass(equation: Equation) -> bool:
    """Whether the first variable is a density or a depth, which carries the momenta."""
    return bool(equation.gas or equation.water_gravity)


class Loads:
    """Sums over the faces between this block's fluid cells and the bodies."""

    def __init__(self, operator: Operator) -> None:
        self._operator = operator
        domain, ghost = operator.domain, operator.domain.layout.ghost
        assert domain.solids is not None
        grid, owner, start = domain.grid, domain.solids.owner, domain.block.start
        self._count = len(domain.solids.bodies)
        block = tuple(slice(ghost, -ghost) for _ in start)
        volumes = grid.volumes() * grid.weighted(np.ones(domain.solids.mask.shape), start[::-1])
        faces, fluid, areas, numbers, unseen = [], [], [], [], []
        for axis in range(grid.dimensions):
            widths = grid.widths(axis, start[axis], domain.block.stop[axis])
            for step in (1, -1):
                wetted = np.nonzero(((owner == 0) & shifted(owner > 0, axis, step))[block])
                cells, along = np.array(wetted[::-1]), np.eye(len(start), dtype=int)[:, [axis]]
                faces.append(
                    np.vstack([np.full(cells.shape[1], axis), cells + min(step, 0) * along])
                )
                fluid.append(cells[::-1])
                areas.append(step * volumes[wetted] / widths[cells[axis]])
                numbers.append(owner[*(cells + step * along + ghost)[::-1]] - 1)
                unseen.append(self._background(cells, axis, step))
        self._faces, self._areas = np.hstack(faces), np.concatenate(areas)
        self._fluid = np.hstack(fluid)
        self._numbers, self._unseen = np.concatenate(numbers), np.concatenate(unseen)

    def _background(self, cells: Index, axis: int, step: int) -> Array:
        """As (face, variable): the hydrostatic pressure, which the scheme's flux leaves out."""
        equation, domain = self._operator.equation, self._operator.domain
        fluxes, block = np.zeros((cells.shape[1], equation.components)), domain.block
        if equation.gas and equation.gas.background:
            position = [
                domain.grid.points(n, block.start[n] + index, step / 2 * (n == axis))
                for n, index in enumerate(cells)
            ]
            (pressure,) = evaluate([equation.gas.background[1]], equation.scope(position, 0.0))
            fluxes[:, equation.gas.momenta[axis]] = pressure
        return fluxes

    def __call__(self, state: Register, time: float) -> Array:
        """As (body, variable), over the whole grid. Collective."""
        operator = self._operator
        operator.domain.fill(Stage(state, StageTime.exact(time)))
        operator.kernels.arguments.block.dissipation = operator.scheme.dissipation
        fluxes = surface_fluxes(operator.kernels, state, time, self._faces) + self._unseen
        equation, q = operator.equation, state.values[:, *self._fluid]
        for axis, index in enumerate(momenta(equation) if has_mass(equation) else ()):
            # The momentum of the mass that crosses the steps of a slanted surface is no force.
            fluxes[:, index] -= fluxes[:, 0] * (q[index] / np.maximum(q[0], DRY))
            if equation.water_gravity and equation.balance:
                # Over a bed, the scheme measures a flux from the cell's own pressure.
                (g,) = evaluate([equation.water_gravity], equation.parameter_values())
                fluxes[:, index] += np.where(self._faces[0] == axis, 0.5 * g * q[0] ** 2, 0.0)
        totals = np.zeros((self._count, fluxes.shape[1]))
        np.add.at(totals, self._numbers, fluxes * self._areas[:, None])
        operator.domain.comm.Allreduce(MPI.IN_PLACE, totals)
        return totals
