"""The largest wave speeds in a state, over all ranks."""

from collections.abc import Sequence
from functools import partial
from operator import mul, sub
from typing import NamedTuple

import numpy as np

from parssp.backend.memory import StateArray
from parssp.expressions import symbols
from parssp.grid.geometry import Mesh
from parssp.grid.slabs import slabs
from parssp.physics.model import POSITION, Array, Equation
from parssp.physics.waves import may_hide_speeds
from parssp.runtime.parallel import largest
from parssp.spatial.operator import Operator
from parssp.spatial.scheme import Scheme


class Speeds(NamedTuple):
    """What bounds a step: the largest wave speed along each axis, and the largest diffusivity."""

    waves: list[float]
    diffusivity: float = 0.0
    inverse_step: float | None = None
    """With a CFL number per cell: the largest sum over axes of speed / h in any one cell."""


def cfl_per_dt(
    speeds: Speeds, equation: Equation, scheme: Scheme, grid: Mesh, axes: Sequence[int]
) -> float:
    """The CFL number of a unit step, on these axes.

    Diffusion counts as the speed with the same limit on the step.
    """
    waves, total = speeds.waves, speeds.inverse_step
    if total is None:
        if len(axes) < len(waves):
            waves = [speed * (axis in axes) for axis, speed in enumerate(waves)]
        total = grid.inverse_step(waves)
    if equation.viscous:
        total += (8 / 3 if scheme.is_weno else 2) * speeds.diffusivity * grid.diffusion_rate(axes)
    return total


def per_speed(grid: Mesh, axes: Sequence[int]) -> list[float]:
    """What a unit speed along each axis adds to the CFL number of a unit step, on these axes."""
    units = np.eye(grid.dimensions).tolist()
    return [grid.inverse_step(unit) * (axis in axes) for axis, unit in enumerate(units)]


def splits_globally(equation: Equation, scheme: Scheme) -> bool:
    """Whether every face takes the largest speed on the grid."""
    return may_hide_speeds(equation) or scheme.global_splitting or equation.has_wave_at_fastest


def with_cleaning(waves: list[float], equation: Equation) -> list[float]:
    """The speeds along each axis, once a wave that follows the fastest is among them."""
    return [max(waves)] * len(waves) if equation.has_wave_at_fastest else waves


def largest_speeds(equation: Equation, q: Array, position: Sequence[Array], time: float) -> Array:
    """Per axis, over the states `q`, (components, *cells)."""
    speeds = equation.at_state(equation.wave_speed, q, position, time)
    return np.array([speed.max(initial=0.0) for speed in speeds])


def largest_inverse_step(
    equation: Equation, q: Array, position: Sequence[Array], time: float, weights: Sequence[float]
) -> float:
    """`Speeds.inverse_step` over the states `q`, with the `weights` of `per_speed`."""
    speeds = equation.at_state(equation.wave_speed, q, position, time)
    return float(np.max(sum(map(mul, weights, speeds))))


def speeds_between(
    equation: Equation, low: float, high: float, position: Sequence[Array], time: float
) -> Array:
    """Per axis, over a scalar law's states from `low` to `high` at all of `position`."""
    if symbols(equation.wave_speed).isdisjoint(POSITION):
        return largest_speeds(equation, np.linspace(low, high, 1025)[None], (), time)
    shape = (1, *np.broadcast_shapes(*(axis.shape for axis in position)))
    states = (np.full(shape, value) for value in np.linspace(low, high, 65))
    return np.asarray(np.max([largest_speeds(equation, q, position, time) for q in states], axis=0))


class StepReduction:
    """The one reduction of a step: whether it failed, its speeds, and a vote of the caller's."""

    def __init__(self, operator: Operator, per_speed: Sequence[float] = ()) -> None:
        """With `per_speed`, it also finds `Speeds.inverse_step`."""
        self._equation, self._domain = operator.equation, operator.domain
        self._per_speed = per_speed
        operator.kernels.block.per_speed = tuple(per_speed)
        self._hidden = may_hide_speeds(operator.equation)
        self.splits_globally = splits_globally(operator.equation, operator.scheme)
        self._report, self._axes = operator.reported, len(self._equation.flux)
        self._largest = partial(largest, self._domain.comm)
        self._alone = self._domain.comm.size == 1

    def __call__(self, values: StateArray, time: float, vote: float) -> tuple[bool, Speeds, float]:
        """Combine the reports on `values`, inflow data included. Collective."""
        found, filler, axes = self._report.tolist(), self._domain.filler, self._axes
        sides = filler.speeds(values, time) if filler.rules and axes else []
        if not self._alone:
            # Only some ranks touch a side.
            vote, *found = self._largest([vote, *found, *(sides or [0.0] * axes)])
            sides = found[6:]
        failed, inside, (diffusivity, inverse_step) = found[0], found[1 : 1 + axes], found[4:6]
        waves = list(map(max, inside, sides)) if sides else inside
        if weights := self._per_speed:
            # The sides give their speeds axis by axis, so they count as one more cell. Some give
            # only the normal speed, so their excess over the interior also adds to its sum.
            inverse_step += sum(map(mul, weights, map(sub, waves, inside)))
            inverse_step = max(inverse_step, sum(map(mul, weights, sides)))
            return bool(failed), Speeds(waves, diffusivity, inverse_step), vote
        if self._hidden and not failed:
            waves = self._with_hidden(waves, values, time)
        return bool(failed), Speeds(with_cleaning(waves, self._equation), diffusivity), vote

    def _with_hidden(self, waves: list[float], values: StateArray, time: float) -> list[float]:
        """The speeds of a scalar law, over all states between the least and the largest."""
        equation, domain = self._equation, self._domain
        present = [values.values, *(rule.states(values, time) for rule in domain.filler.rules)]
        below = max(-q.min(initial=np.inf) for q in present)
        below, above = self._largest([below, max(q.max(initial=-np.inf) for q in present)])
        for box in slabs(values.values.shape[1:]):
            between = speeds_between(equation, -below, above, domain.position(box), time)
            if domain.grid.curvilinear:  # A face may have any normal.
                between = np.hypot.reduce(between)
            waves = np.fmax(waves, between).tolist()
            if symbols(equation.wave_speed).isdisjoint(POSITION):
                break
        return self._largest(waves)
