"""What the fluid hands to each body in unit time, from the fluxes that the scheme applies."""

from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from parssp.backend.block import struct
from parssp.backend.memory import Array, StateArray
from parssp.boundaries.bodies.cover import at_cells, shifted
from parssp.expressions import ZERO, Expr
from parssp.grid.geometry import Index, length
from parssp.physics.model import DRY, Equation, state
from parssp.spatial.domain import Domain
from parssp.spatial.operator import Operator
from parssp.stepping.system import Stage, StageTime


def momenta(equation: Equation) -> tuple[int, ...]:
    """The variables whose load is a force: the first vector, along the grid's axes."""
    return next(iter(equation.vectors), ())


def has_mass(equation: Equation) -> bool:
    """Whether the first variable is a density or a depth, which carries the momenta."""
    return bool(equation.gas or equation.water_gravity or equation.waves.cleaned)


class _Wetted(NamedTuple):
    """Faces between fluid cells and bodies. The last axis of each array runs over them."""

    faces: Index
    """The axis, and then the lower cell in the block, x first."""
    fluid: Index
    """The fluid cell in the block, x first."""
    bodies: Index
    """The body's place in the case, from 0."""
    scales: Array
    """What turns the kernel's flux into all that the body receives through the face."""
    areas: Array
    """The area vector, which points into the body."""
    centres: Array


def _wetted(domain: Domain, axis: int, step: int) -> _Wetted | None:
    """The faces of this block's fluid cells that have a body one `step` along an axis, if any."""
    assert domain.solids is not None
    mesh, owner, ghost = domain.grid, domain.solids.owner, domain.layout.ghost
    wet = (owner == 0) & shifted(owner > 0, axis, step)
    fluid = np.argwhere(wet[(slice(ghost, -ghost),) * wet.ndim]).T[::-1]
    if not fluid.size:
        return None
    along, start = np.eye(wet.ndim, dtype=int)[:, [axis]], np.array(domain.block.start)[:, None]
    lower = fluid + min(step, 0) * along
    (ring,) = at_cells(lambda box: [mesh.measure(box) / mesh.cell_volumes(box)], start + fluid)
    vectors = at_cells(partial(mesh.face_vectors, axis=axis), start + lower)
    return _Wetted(
        np.vstack([np.full(len(ring), axis), lower]),
        fluid,
        owner[*(fluid + step * along + ghost)[::-1]] - 1,
        # The flux of a curvilinear grid holds the face's area already.
        step * ring * (1.0 if mesh.curvilinear else length(vectors)),
        step * ring * vectors,
        at_cells(partial(mesh.face_centres, axis=axis), start + lower),
    )


class Loads:
    """Sums over the faces between this block's fluid cells and the bodies."""

    def __init__(self, operator: Operator) -> None:
        self._operator, domain = operator, operator.domain
        ways = product(range(domain.grid.dimensions), (1, -1))
        parts = [part for axis, step in ways if (part := _wetted(domain, axis, step))]
        self._wetted = _Wetted(*map(np.hstack, zip(*parts, strict=True))) if parts else None

    def __call__(self, register: StateArray, time: float) -> Array:
        """The loads of the whole grid, as (body, variable). Collective."""
        domain = self._operator.domain
        domain.fill(Stage(register, StageTime.exact(time)))
        totals = np.zeros((len(domain.boundaries.bodies), len(register.values)))
        if self._wetted:
            np.add.at(totals, self._wetted.bodies, self._on_faces(self._wetted, register, time).T)
        domain.comm.Allreduce(MPI.IN_PLACE, totals)
        return totals

    def _on_faces(self, wetted: _Wetted, register: StateArray, time: float) -> Array:
        """The loads as (variable, face). The ghosts of the state must be filled."""
        operator, q = self._operator, register.values[:, *wetted.fluid[::-1]]
        axes, fluxes = np.array(wetted.faces[0], np.int64), np.empty(q.shape[::-1])
        lower = np.array(operator.domain.layout.strides[:-1], np.int64) @ wetted.faces[1:]
        at = struct("Input", state=register, time=time)
        operator.kernels.call("surface_fluxes", at, len(axes), axes, lower, fluxes)()
        loads = fluxes.T * wetted.scales
        if has_mass(equation := operator.equation):
            (pressure,) = equation.at_state(
                [_unseen_pressure(equation)], q, [*wetted.centres], time
            )
            for index, area in zip(momenta(equation), wetted.areas, strict=False):
                # The momentum of the mass that crosses the steps of a slanted surface is no force.
                loads[index] += pressure[0] * area - loads[0] * (q[index] / np.maximum(q[0], DRY))
        return loads


def _unseen_pressure(equation: Equation) -> Expr:
    """What a balanced scheme leaves out of its flux: a background's pressure, or the cell's own."""
    if equation.gas and equation.gas.background:
        return equation.gas.background[1]
    if equation.water_gravity and equation.balance:
        return 0.5 * equation.water_gravity * state(0) ** 2
    return ZERO
