"""Holding a wave speed that the user gave against the eigenvalues of the flux's Jacobian.

A speed that is too small takes dissipation away and lengthens the step. The solution then
oscillates, often with no other symptom. Only states that the run has are looked at, since a bound
need not hold for any others.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from mpi4py import MPI

from parssp.case import Case
from parssp.errors import InputError, RunError
from parssp.expressions import jacobian
from parssp.grid.geometry import AXES, place
from parssp.grid.slabs import slabs
from parssp.physics.model import Array, Equation, state
from parssp.spatial.domain import Domain

Position = Callable[[Sequence[slice]], Sequence[Array]]
"""Gives the coordinates, x first, that broadcast over a box of a block."""

_SAMPLE, _FIRST_STEP = 1024, 16
_ROUNDED, _OVERSHOT = 0.01, 0.05
"""The share by which waves may exceed the given speed: in the initial data, for a speed typed to a
few digits; and later, when the scheme overshoots the exact states that the speed bounds."""
_ROUNDING = 1e-13
"""A relative error in the Jacobian's entries, well above that of computing them."""


class SpeedCheck:
    """Checks the speeds that a case gives, if any.

    It looks at evenly spread cells, and at those in which each variable is least and largest.
    """

    def __init__(self, case: Case, equation: Equation) -> None:
        self._equation, self._last_step = equation, case.time.steps
        self._keys = equation.given_speeds
        states = [state(index) for index in range(len(equation.variables))]
        self._entries = {
            axis: [entry for row in jacobian(equation.flux[axis], states) for entry in row]
            for axis in self._keys
        }

    def is_due(self, step: int, *, landed: bool) -> bool:
        """Whether to check a step's result: at an output time, at the end, and ever more rarely."""
        return bool(self._keys) and (
            landed or step == self._last_step or (step >= _FIRST_STEP and step.bit_count() == 1)
        )

    def check_sample(self, q: Array, position: Sequence[Array], time: float) -> None:
        """Raise an `InputError` for a sample of the initial data, (components, *cells)."""
        shape, points = q.shape[1:], np.broadcast_arrays(*position, q[0])[:-1]
        block = q, lambda box: [axis[*box] for axis in points], (0,) * len(shape), shape
        if self._keys and (fault := self._fault(*block, time, _ROUNDED, MPI.COMM_SELF)):
            raise InputError(fault)

    def check(self, q: Array, domain: Domain, time: float, *, initial: bool = False) -> None:
        """Raise an error on all ranks for a state, of which `q` is this rank's. Collective."""
        block = q, domain.position, domain.block.start[::-1], domain.grid.shape
        excess = _ROUNDED if initial else _OVERSHOT
        if self._keys and (fault := self._fault(*block, time, excess, domain.comm)):
            raise (InputError if initial else RunError)(fault)

    def _fault(
        self,
        q: Array,
        position: Position,
        start: Sequence[int],
        whole: Sequence[int],
        time: float,
        excess: float,
        comm: MPI.Comm,
    ) -> str:
        """The message for the cell with the largest shortfall, or none."""
        cells = _chosen_cells(q, start, whole, comm)
        numbers = np.ravel_multi_index(tuple(cells + np.array(start)[:, None]), whole)
        states, points = q[:, *cells], _points(position, cells, q.shape[1:], self._equation)
        equation, count = self._equation, len(q)
        for axis, key in self._keys.items():
            exprs = [equation.wave_speed[axis], *self._entries[axis]]
            given, *entries = (v[0] for v in equation.at_state(exprs, states, points, time))
            radius, doubt = _spectral_radius(np.array(entries).T.reshape(-1, count, count))
            # Against the fastest waves, so that the noise in a nearly empty cell does not count.
            fastest = comm.allreduce(float(np.fmax.reduce(given, initial=0.0)), op=MPI.MAX)
            shortfall = np.nan_to_num(radius - doubt - given - excess * fastest)
            worst: tuple[float, int, str] = 0.0, -1, ""
            if (shortfall > 0).any():
                n = int(np.argmax(shortfall))
                values = zip(equation.variables, states[:, n], strict=True)
                text = (
                    f"{key}: is {given[n]:.6g} at {place(points, (n,))}, t = {time:.6g}, where "
                    f"{', '.join(f'{name} = {value:.6g}' for name, value in values)}, but the "
                    f"Jacobian of flux.{AXES[axis]} has a wave of speed {radius[n]:.6g} there; "
                    "give a bound on the speed of all waves, or omit it to have it derived"
                )
                worst = -float(shortfall[n]), int(numbers[n]), text
            if fault := comm.allreduce(worst, op=MPI.MIN)[2]:
                return str(fault)
        return ""


def _chosen_cells(q: Array, start: Sequence[int], whole: Sequence[int], comm: MPI.Comm) -> Any:
    """This block's share of a choice that is the same on any rank count, as (axis, cell)."""
    shape, corner = q.shape[1:], np.array(start)[:, None]
    extremes = np.full((2, len(q)), -np.inf)
    numbers = np.zeros(extremes.shape, np.int64)
    for box in slabs(shape, len(q)):
        slab, offset = q[:, *box], np.add(start, [part.start for part in box])
        # These pass over the NaN of a solid cell.
        for side, (sign, extreme) in enumerate(((1, np.fmax), (-1, np.fmin))):
            found = extreme.reduce(slab, axis=tuple(range(1, slab.ndim)))
            for m in np.flatnonzero(sign * found > extremes[side]):
                cell = np.unravel_index(np.argmax(slab[m] == found[m]), slab.shape[1:])
                extremes[side, m] = sign * found[m]
                numbers[side, m] = np.ravel_multi_index(tuple(offset + cell), whole)
    overall = extremes.copy()
    comm.Allreduce(MPI.IN_PLACE, overall, op=MPI.MAX)
    size = math.prod(whole)
    numbers[(extremes < overall) | np.isinf(extremes)] = size - 1
    comm.Allreduce(MPI.IN_PLACE, numbers, op=MPI.MIN)
    # Multiples of the golden ratio fall into step with no row and no periodic pattern.
    spread = (size * (np.arange(_SAMPLE) * (math.sqrt(5) - 1) / 2 % 1)).astype(np.int64)
    chosen = np.arange(size) if size <= _SAMPLE else np.union1d(numbers, spread)
    cells = np.array(np.unravel_index(chosen, whole)) - corner
    return cells[:, ((cells >= 0) & (cells < np.array(shape)[:, None])).all(axis=0)]


def _points(
    position: Position, cells: Any, shape: Sequence[int], equation: Equation
) -> list[Array]:
    """The coordinates of a list of the block's cells, x first."""
    points = np.empty((equation.dimensions, cells.shape[1]))
    for box in slabs(shape):
        low, high = np.array([(part.start, part.stop) for part in box]).T[..., None]
        inside = ((cells >= low) & (cells < high)).all(axis=0)
        if inside.any():
            for row, axis in zip(points, position(box), strict=True):
                row[inside] = np.broadcast_to(axis, (high - low)[:, 0])[*(cells[:, inside] - low)]
    return list(points)


def _spectral_radius(matrices: Array) -> tuple[Array, Array]:
    """Of each matrix, with its uncertainty; NaN for a matrix that is not finite.

    Rounding moves a defective eigenvalue by a root of the error in the entries. The uncertainty is
    what a larger error does to it.
    """
    finite = np.isfinite(matrices).all(axis=(1, 2))
    errors = _ROUNDING * np.random.default_rng(0).uniform(-1, 1, matrices.shape[1:])
    radii = np.full((3, len(matrices)), np.nan)
    for radius, sign in zip(radii, (0, 1, -1), strict=True):
        radius[finite] = abs(np.linalg.eigvals((1 + sign * errors) * matrices[finite])).max(axis=1)
    return radii[0], 4 * np.ptp(radii, axis=0)
