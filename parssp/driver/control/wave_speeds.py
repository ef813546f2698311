"""Holding a wave speed that the user gave against the eigenvalues of the flux's Jacobian.

A speed that is too small takes dissipation away and lengthens the step. The solution then
oscillates, often with no other symptom. Only states that the run has are looked at, since a bound
need not hold for any others.
"""

import math
from collections.abc import Sequence

import numpy as np

from parssp.driver.control import Controller, Record
from parssp.driver.control.cells import Numbers, fetch, maxima
from parssp.driver.preparing.setup import Setup
from parssp.driver.solution import Solution, Step
from parssp.errors import InputError, RunError
from parssp.expressions import jacobian
from parssp.grid.geometry import AXES, place
from parssp.physics.model import Array, Equation, state
from parssp.runtime.parallel import on_root

_SAMPLE = 1024
"""How many evenly spread cells are checked, beside those in which a variable is extreme."""
_FIRST_STEP = 16
"""From this step on, each whose number is a power of two is checked, as output times are."""
_ROUNDED, _OVERSHOT = 0.01, 0.05
"""The share by which waves may exceed the given speed: in the initial data, for a speed typed to a
few digits; and later, when the scheme overshoots the exact states that the speed bounds."""
_ROUNDING = 1e-13
"""A relative error in the Jacobian's entries, well above that of computing them."""


class WaveSpeedWatch(Controller):
    """Ends a run whose state has a wave that is faster than the case says."""

    @staticmethod
    def applies(setup: Setup) -> bool:
        return bool(setup.equation.given_speeds)

    def start(self, solution: Solution, record: Record | None) -> None:
        if not record and (fault := self._fault(solution, solution.state, solution.time, _ROUNDED)):
            raise InputError(fault)

    def review(self, solution: Solution, step: Step) -> None:
        number = solution.steps + 1
        due = step.clock.time == step.output_time or number == self.setup.case.time.steps
        due = due or (number >= _FIRST_STEP and number.bit_count() == 1)
        if due and (fault := self._fault(solution, step.result.values, step.end, _OVERSHOT)):
            raise RunError(fault)

    def _fault(self, solution: Solution, q: Array, time: float, excess: float) -> str:
        domain, equation = solution.domain, self.setup.equation
        _, extreme = maxima(domain, 2 * len(q), lambda box: np.vstack([q[:, *box], -q[:, *box]]))
        cells = fetch(domain, q, _chosen_cells(domain.grid.size, extreme))
        return on_root(domain.comm, lambda: _shortfall(equation, *cells, time, excess))


def check_speeds(equation: Equation, q: Array, position: Sequence[Array], time: float) -> None:
    """Raise an `InputError` for a sample of the initial data, (components, *cells)."""
    if not equation.given_speeds:
        return
    points, q = np.broadcast_arrays(*position, q[0])[:-1], q.reshape(len(q), -1)
    cells = _chosen_cells(q.shape[1], np.hstack([q.argmax(axis=1), q.argmin(axis=1)]))
    if fault := _shortfall(equation, q[:, cells], [x.flat[cells] for x in points], time, _ROUNDED):
        raise InputError(fault)


def _chosen_cells(size: int, extreme: Numbers) -> Numbers:
    """The numbers of the `extreme` cells, and of a sample of all `size` cells."""
    # Multiples of the golden ratio fall into step with no row and no periodic pattern.
    spread = (size * (np.arange(_SAMPLE) * (math.sqrt(5) - 1) / 2 % 1)).astype(np.intp)
    return np.arange(size) if size <= _SAMPLE else np.union1d(extreme, spread)


def _shortfall(
    equation: Equation, q: Array, points: Sequence[Array], time: float, excess: float
) -> str:
    """The message for that of the states, (component, cell), whose given speed falls shortest.

    It is empty if no wave exceeds that speed by the share `excess`.
    """
    unknowns = list(map(state, range(len(q))))
    for axis, key in equation.given_speeds.items():
        slopes = [entry for row in jacobian(equation.flux[axis], unknowns) for entry in row]
        found = equation.at_state([equation.wave_speed[axis], *slopes], q, points, time)
        given, *entries = (values[0] for values in found)
        radius, doubt = _spectral_radius(np.array(entries).T.reshape(-1, len(q), len(q)))
        # Against the fastest waves, so that the noise in a nearly empty cell does not count.
        allowed = excess * np.fmax.reduce(given, initial=0.0)
        shortfall = np.nan_to_num(radius - doubt - given - allowed)
        if shortfall[n := int(np.argmax(shortfall))] > 0:
            values = zip(equation.variables, q[:, n], strict=True)
            return (
                f"{key}: is {given[n]:.6g} at {place(points, (n,))}, t = {time:.6g}, where "
                f"{', '.join(f'{name} = {value:.6g}' for name, value in values)}, but the "
                f"Jacobian of flux.{AXES[axis]} has a wave of speed {radius[n]:.6g} there; "
                "give a bound on the speed of all waves, or omit it to have it derived"
            )
    return ""


def _spectral_radius(matrices: Array) -> tuple[Array, Array]:
    """The spectral radius of each matrix, and its uncertainty; NaN if the matrix is not finite.

    Rounding moves a defective eigenvalue by a root of the error in the entries. The uncertainty is
    what a larger error does to it.
    """
    finite = np.isfinite(matrices).all(axis=(1, 2))
    errors = _ROUNDING * np.random.default_rng(0).uniform(-1, 1, matrices.shape[1:])
    radii = np.full((3, len(matrices)), np.nan)
    for radius, sign in zip(radii, (0, 1, -1), strict=True):
        radius[finite] = abs(np.linalg.eigvals((1 + sign * errors) * matrices[finite])).max(axis=1)
    return radii[0], 4 * np.ptp(radii, axis=0)
