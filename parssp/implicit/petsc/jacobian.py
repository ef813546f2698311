"""The Jacobian of the first-order operator, from which preconditioners are made.

    V u_t = V s - sum over axes of [H(upper face) - H(lower face)]
    H = |S| [n.(f(below) + f(above)) - a (above - below)] / 2 - k B (above - below)

The volume V, the face's area vector S = |S| n and its conductance k are the mesh's. a is the wave
speed along n, and B the viscous flux along n for a gradient along n; cross derivatives are left
out. A row's stencil is the cell, then its lower and upper neighbour along each axis.
"""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import chain, product

import numpy as np
from numpy.typing import NDArray

from parssp.backend.memory import Array, StateArray
from parssp.boundaries.wall import odd_part
from parssp.expressions import ONE, ZERO, Expr, evaluate, jacobian, substitute, symbols
from parssp.grid.geometry import Box
from parssp.grid.slabs import slabs
from parssp.physics.model import POSITION, TIME, Equation, Vector, added, direction, state, vanishes
from parssp.physics.rotation import flux_along, speed_along
from parssp.physics.symmetry import geometric_source
from parssp.physics.viscous import diffusion_matrix
from parssp.spatial.domain import Domain
from parssp.spatial.metric import METRIC, metric_fields
from parssp.spatial.operator import Operator
from parssp.stepping.system import Stage

NUDGE = 2.0**-26
"""The step of a finite difference, relative to the variable's size: the root of the roundoff."""


def stencil_width(equation: Equation) -> int:
    """The number of cells that a row of the Jacobian depends on."""
    return 1 + 2 * equation.dimensions * equation.couples_cells


def set_solid(domain: Domain, array: Array, values: Array | float) -> None:
    """Put `values` in the solid cells of an array that ends in the block's axes."""
    if domain.solids:
        np.copyto(array, values, where=domain.solids.mask)


def cell_numbers(domain: Domain) -> NDArray[np.int64]:
    """Over the padded block, the cells' numbers, which run rank by rank. Collective.

    Beyond a side that is not periodic, a ghost has the number of the last cell.
    """
    numbers = StateArray(domain.layout, 1)
    first = domain.comm.exscan(numbers.values.size) or 0
    numbers.values[:] = first + np.arange(numbers.values.size).reshape(numbers.values.shape)
    domain.plain_halo(1, domain.layout.ghost).fill(numbers)
    return np.array(numbers.padded[0], np.int64)


def padded_box(domain: Domain, box: Box, axis: int = 0, start: int = 0, stop: int = 0) -> Box:
    """A box of the block as one of the padded array, with its two ends along an axis moved."""
    ghost = domain.layout.ghost
    moved = [slice(part.start + ghost, part.stop + ghost) for part in box]
    moved[-1 - axis] = slice(moved[-1 - axis].start + start, moved[-1 - axis].stop + stop)
    return tuple(moved)


def _along(axis: int, part: slice) -> tuple[object, ...]:
    """The index of a part of a grid axis, in an array that ends in the grid's axes."""
    return ..., part, *[slice(None)] * axis


def _slopes(equation: Equation, components: Sequence[bool]) -> tuple[list[Expr], list[Expr]]:
    """Flattened matrices for faces whose normal, `direction`, has only these `components`.

    The first is the flux's Jacobian, followed by the wave speed. The second is B, at gradients of
    one where it depends on them. Either is empty if there is no such flux.
    """
    normal = [direction(axis) if used else ZERO for axis, used in enumerate(components)]
    states, inviscid = tuple(map(state, range(len(equation.variables)))), []
    if equation.flux:
        inviscid = list(chain(*jacobian(flux_along(equation, normal), states)))
        inviscid.append(speed_along(equation, normal))
    if not (viscous := equation.viscous):
        return inviscid, []
    entries = list(chain(*diffusion_matrix(viscous, normal, states)))
    return inviscid, list(substitute(entries, dict.fromkeys(viscous.gradients, ONE)))


def _source(equation: Equation) -> Vector:
    """All the sources, and the geometric terms that the areas of the faces do not give."""
    if not (equation.symmetry and equation.flux):
        return equation.total_source
    of_areas = tuple(equation.symmetry.power * flux / POSITION[0] for flux in equation.flux[0])
    return added(equation.total_source, added(geometric_source(equation, POSITION[0]), of_areas))


class FirstOrderJacobian:
    """The first-order Jacobian on one block, for M variables. Construction is collective."""

    def __init__(self, operator: Operator) -> None:
        self.operator, self.domain = operator, operator.domain
        self._equation = equation = operator.equation
        self.variables = len(equation.variables)
        self._states = states = [state(m) for m in range(self.variables)]
        self._source = list(chain(*jacobian(_source(equation), states)))
        self._slopes = cache(lambda components: _slopes(equation, components))
        used = symbols([*self._source, *chain(*self._slopes((True,) * equation.dimensions))])
        self.is_constant = used.isdisjoint([*states, TIME])
        of_sources = list(chain(*jacobian(equation.total_source, states)))
        self.has_varying_source = not symbols(of_sources).isdisjoint(states)
        self._axes = range(equation.dimensions if equation.couples_cells else 0)
        self.width = stencil_width(equation)
        self._numbers = cell_numbers(self.domain)

    def slabs(self, vectors: int = 1) -> Iterator[Box]:
        """Boxes that cover the block, small enough for the rows of so many coupled vectors."""
        entries = self.width * (self.variables * vectors) ** 2
        return slabs(self.domain.layout.cells[::-1], entries // 16 + 1)

    def columns(self, box: Box) -> NDArray[np.int64]:
        """The `cell_numbers` of the stencils in a box, with axes (cell, stencil)."""
        moves = [(0, 0, 0), *((axis, step, step) for axis in self._axes for step in (-1, 1))]
        numbers = [self._numbers[padded_box(self.domain, box, *move)] for move in moves]
        return np.stack(numbers, axis=-1).reshape(-1, self.width)

    def rows(self, at: Stage[StateArray], box: Box, *, downwind: bool = False) -> Array:
        """The Jacobian of F, or of Ftilde, in a box of the block: (stencil, M, M, *cells).

        The ghosts of `at` must be filled, and count as unknowns. Solid cells have empty rows.
        """
        domain, here = self.domain, padded_box(self.domain, box)
        rows = np.zeros((self.width, self.variables, self.variables, *self._numbers[here].shape))
        if not vanishes(self._source):
            rows[0] = self._evaluate(self._source, at, here).reshape(rows[0].shape)
        cells = domain.filler.indices(here)
        per_volume = 1 / (domain.grid.cell_volumes(cells) * domain.grid.weights(cells))
        for axis in self._axes:
            below, above = self._face_slopes(at, box, axis, downwind)
            lower, upper = _along(axis, slice(-1)), _along(axis, slice(1, None))
            rows[0] += per_volume * (above[lower] - below[upper])
            np.multiply(per_volume, below[lower], out=rows[1 + 2 * axis])
            np.multiply(-per_volume, above[upper], out=rows[2 + 2 * axis])
        if domain.solids:
            rows[..., domain.solids.mask[box]] = 0
        return rows

    def _evaluate(
        self, exprs: Sequence[Expr], at: Stage[StateArray], box: Box, normal: Sequence[Array] = ()
    ) -> Array:
        """Expressions in a box of the padded array, with axes (expression, *cells)."""
        scope = self._equation.scope(self.domain.filler.position(box), at.when.time)
        scope |= {state(m): values for m, values in enumerate(at.values.padded[:, *box])}
        if not symbols(exprs).isdisjoint(METRIC):  # A sponge along a curved side reads it.
            scope |= metric_fields(self.domain, box)
        return np.array(evaluate(exprs, scope | {direction(a): n for a, n in enumerate(normal)}))

    def _face_slopes(self, at: Stage[StateArray], box: Box, axis: int, downwind: bool) -> Array:
        """dH/d(below) and dH/d(above) at the faces of a box across an axis: (2, M, M, *faces)."""
        domain, mesh, count = self.domain, self.domain.grid, self.variables
        sides = padded_box(domain, box, axis, -1, 0), padded_box(domain, box, axis, 0, 1)
        faces = domain.filler.indices(sides[0])
        vector = mesh.face_vectors(faces, axis)
        area = np.linalg.norm(vector, axis=0)
        normal = vector / area
        inviscid, viscous = self._slopes(tuple(bool(component.any()) for component in normal))
        shape = (2, count, count, *self._numbers[sides[0]].shape)
        owners = np.array([domain.solids.owner[side] for side in sides]) if domain.solids else None

        def on_both_sides(exprs: Sequence[Expr]) -> Array:
            values = np.array([self._evaluate(exprs, at, side, list(normal)) for side in sides])
            return values if owners is None else np.where(owners[:, None], values[::-1], values)

        parts: dict[bool, Array] = {}
        if inviscid:
            values = on_both_sides(inviscid)
            least = self.operator.kernels.block.least_speed[axis]
            speed = np.maximum(values[:, -1].max(axis=0), least)
            speed *= self.operator.scheme.splitting_factor * (-1 if downwind else 1)
            values[0, : -1 : count + 1] += speed
            values[1, : -1 : count + 1] -= speed
            parts[False] = values[:, :-1].reshape(shape) * (area * mesh.weights(faces, axis) / 2)
        if viscous:
            mean = on_both_sides(viscous).sum(axis=0) * (mesh.conductances(faces, axis) / 2)
            parts[True] = np.array([mean, -mean]).reshape(shape)
        if owners is not None:
            for is_viscous, part in parts.items():
                self._close_walls(part, owners, normal, axis, is_viscous)
        first, *others = parts.values()
        return sum(others, first)

    def _close_walls(
        self, slopes: Array, owners: NDArray[np.int16], normal: Array, axis: int, viscous: bool
    ) -> None:
        """Make the faces between fluid and solid cells walls, in one part of `_face_slopes`.

        Against its mirror image, the fluid passes twice its own share of the flux of each variable
        that the wall reflects, and none of the others.
        """
        equation, solids = self._equation, self.domain.solids
        assert solids
        identity, symbolic = np.eye(self.variables), [direction(a) for a in range(len(normal))]
        odd = list(chain(*jacobian(odd_part(equation, axis, self._states, symbolic), self._states)))
        for side, (number, body) in product((0, 1), enumerate(solids.bodies, 1)):
            wall = (owners[side] == 0) & (owners[1 - side] == number)
            normals = np.broadcast_to(normal, (len(normal), *wall.shape))[:, wall]
            reflected = np.array(evaluate(odd, dict(zip(symbolic, normals, strict=True))))
            reflected = reflected.reshape(*identity.shape, normals.shape[1])
            if viscous and body.no_slip and (gas := equation.gas):
                held = list(gas.momenta)
                if body.isothermal and gas.energy is not None:
                    held.append(gas.energy)
                reflected[held] = identity[held, :, None]
            own = slopes[side]
            own[..., wall] = 2 * np.einsum("lmf,mnf->lnf", reflected, own[..., wall])
        np.copyto(slopes, 0, where=owners[:, None, None] > 0)

    def ghost_slopes(self, at: Stage[StateArray], scale: Array) -> list[Array]:
        """How the first ghosts follow the cells that they have the numbers of. Collective.

        For each neighbour of the stencil, it gives a layer with axes (M, M, *cells). These are
        differences of the filling itself, so they hold for any kind of side. `scale` has the size
        of each variable. The ghosts of `at` are left filled.
        """
        domain, q = self.domain, at.values
        block = tuple(slice(0, count) for count in q.values.shape[1:])
        layers = [
            q.padded[:, *padded_box(domain, block, axis, *ends)]
            for axis, count in zip(self._axes, domain.layout.cells, strict=False)
            for ends in ((-1, -count), (count, 1))
        ]
        if not layers:
            return []
        domain.fill(at)
        slopes = [np.stack([layer] * self.variables, axis=1) for layer in layers]
        for m, step in enumerate(NUDGE * scale):
            kept = q.values[m].copy()
            q.values[m] += step
            domain.fill(at)
            q.values[m] = kept
            for slope, layer in zip(slopes, layers, strict=True):
                slope[:, m] = np.nan_to_num((layer - slope[:, m]) / step, posinf=0, neginf=0)
        domain.fill(at)
        return slopes

    def follow_ghosts(self, rows: Array, box: Box, ghost_slopes: Sequence[Array]) -> None:
        """Turn the `rows` of a box into those for the unknowns of `columns`."""
        for place, slopes in enumerate(ghost_slopes):
            axis, side = divmod(place, 2)
            part, across = box[-1 - axis], list(box)
            if (part.start == 0, part.stop == self.domain.layout.cells[axis])[side]:
                across[-1 - axis] = slice(None)
                edge = rows[1 + place][_along(axis, slice(-1, None) if side else slice(1))]
                edge[:] = np.einsum("kl...,lm...->km...", edge, slopes[:, :, *across])
