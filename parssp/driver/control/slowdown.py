"""Noticing a run that goes on only by ever shorter steps, and saying where and why."""

import heapq
from collections.abc import Sequence
from functools import partial, reduce

import numpy as np

from parssp.backend.memory import Array
from parssp.driver.control import Controller
from parssp.driver.control.cells import fetch, maxima
from parssp.driver.preparing.setup import Setup
from parssp.driver.solution import Solution, Step
from parssp.expressions import ZERO, Expr, apply, derivative, evaluate, jacobian, substitute
from parssp.grid.geometry import place
from parssp.physics.model import Equation, primitive, state
from parssp.stepping.system import Stage, StageTime

_SHRUNK = 100
"""By how much the CFL limit must fall below the usual step."""
_USUAL = 10
"""A step is usual once this many have been as long. The first ones from rest may be very long."""
_SET_BY_WAVES = 1 / 4
"""A step below this share of the CFL number was cut by something else, and does not count."""

REMEDY = "check the data, the sides and that term there, or refine the grid"


class SlowdownWatch(Controller):
    """Warns, once in a job, when the CFL limit has fallen far below the usual step."""

    def __init__(self, setup: Setup, solution: Solution) -> None:
        super().__init__(setup, solution)
        self._cfl, self._warned = setup.cfl or 0.0, False
        self._longest = [0.0] * _USUAL

    @staticmethod
    def applies(setup: Setup) -> bool:
        return bool(setup.cfl)

    def accept(self, solution: Solution, step: Step) -> None:
        if self._warned or not step.cfl_per_dt or step.cfl <= _SET_BY_WAVES * self._cfl:
            return
        heapq.heappushpop(self._longest, step.dt)
        usual, allowed = self._longest[0], self._cfl / step.cfl_per_dt
        if _SHRUNK * allowed < usual:
            self._warned = True
            solution.alerts.append(
                f"the step has shrunk from {usual:.3g} to {allowed:.3g} by "
                f"t = {solution.time:.6g}: {fastest_cell(solution)}; {REMEDY}"
            )


def fastest_cell(solution: Solution) -> str:
    """The cell that limits the step most, its state, and the term that speeds it up. Collective."""
    operator, domain, q, time = solution.operator, solution.domain, solution.state, solution.time
    equation = operator.equation
    speed = reduce(partial(apply, "max"), equation.wave_speed, ZERO)
    measures = [speed, (equation.viscous and equation.viscous.diffusivity) or ZERO]

    def sizes(box: tuple[slice, ...]) -> Array:
        return np.asarray(
            np.max(equation.at_state(measures, q[:, *box], domain.position(box), time), axis=1)
        )

    most, numbers = maxima(domain, len(measures), sizes)
    n = int(2 * most[1] > most[0] * equation.flow.narrowest)
    rhs, evaluations = domain.pool.take(), operator.evaluations
    operator.evaluate(Stage(solution.current, StageTime.exact(time)), rhs)
    operator.evaluations, operator.report.failed = evaluations, 0.0
    (own, point), (change, _) = (fetch(domain, v, numbers[n : n + 1]) for v in (q, rhs.values))
    domain.pool.give(rhs)
    cause = _cause(equation, measures[n], own[:, 0], change[:, 0], [x[0] for x in point], time)
    cell = ", ".join(map(str, np.unravel_index(numbers[n], domain.grid.shape)[::-1]))
    name = "the diffusivity" if n else "the wave speed"
    return f"{name} is {most[n]:.3g} in cell ({cell}), at {place(point, (0,))}, {cause}"


def _cause(
    equation: Equation, measure: Expr, q: Array, change: Array, point: Sequence[Array], time: float
) -> str:
    """The variables of a cell that weigh most in `measure`, and the term that raises it most.

    `q` is the cell's state, and `change` its rate of change.
    """
    count = len(equation.variables)
    unknowns, q, change = list(map(state, range(count))), q[:count], change[:count]
    scope = equation.scope(point, time) | dict(zip(unknowns, q, strict=True))
    fields = evaluate(list(equation.primitives.values()), scope)
    scope |= {primitive(m): value for m, value in enumerate(fields)}
    own = substitute([measure], dict(zip(unknowns, equation.conserved, strict=True)))
    weights = [derivative(own, {w: w})[0] for w in map(primitive, range(count))]
    order = np.argsort(-abs(np.nan_to_num(evaluate(weights, scope))), kind="stable")[:3]
    (slopes,) = jacobian([measure], unknowns)
    sources = equation.total_source
    rates = np.array([evaluate(sources, scope), change]) @ np.array(evaluate(slopes, scope))
    by_source, in_all = rates.tolist()
    term = "the source" if by_source > max(in_all - by_source, 0) else "the flux"
    names = list(equation.primitives)
    listed = ", ".join(f"{names[m]} = {float(fields[m]):.3g}" for m in order)
    return f"where {listed}, through {term}"
