"""Noticing a run that goes on only by retries or ever shorter steps, and saying where and why."""

import heapq
from collections import deque
from collections.abc import Sequence
from functools import partial, reduce

import numpy as np
from mpi4py import MPI

from parssp.backend.memory import Array, Register
from parssp.expressions import ZERO, Expr, apply, derivative, evaluate, jacobian, substitute
from parssp.grid.slabs import slabs
from parssp.physics.model import primitive, state
from parssp.spatial.operator import Operator
from parssp.stepping.system import Stage, StageError, StageTime, Sum

_MANY_RETRIES, _WITHIN_STEPS = 30, 300
_SHRUNK = 100
"""By how much the CFL limit must fall below the usual step."""
_USUAL = 10
"""A step is usual once this many have been as long. The first ones from rest may be very long."""

REMEDY = "check the data, the sides and that term there, or refine the grid"


class Trouble:
    """Follows the steps of this job, and gives each warning once. All calls are collective."""

    def __init__(self, operator: Operator) -> None:
        self._operator = operator
        self._retried: deque[int] = deque(maxlen=_MANY_RETRIES)
        self._longest: list[float] = []
        self.warnings: dict[str, str] = {}

    def retried(self, step: int, error: StageError | None, now: Stage[Register]) -> None:
        """Count a retry, for this error or else because the waves sped up within the step."""
        self._retried.append(step)
        many = len(self._retried) == _MANY_RETRIES and step - self._retried[0] < _WITHIN_STEPS
        if many and "retries" not in self.warnings:
            cause = f"{error}, through {error.term}" if error else self.fastest_cell(now)
            self.warnings["retries"] = (
                f"{_MANY_RETRIES} attempts failed in steps {self._retried[0] + 1} to {step + 1}, "
                f"so the run is slow and may be wrong: {cause}; lower time.cfl, or {REMEDY}"
            )

    def stepped(self, dt: float, allowed: float, values: Register, time: float) -> None:
        """Count a step of `dt`, after which the CFL number allows one of `allowed`."""
        if len(self._longest) < _USUAL:
            heapq.heappush(self._longest, dt)
            return
        heapq.heappushpop(self._longest, dt)
        if _SHRUNK * allowed < self._longest[0] and "shrunk" not in self.warnings:
            cause = self.fastest_cell(Stage(values, StageTime.exact(time)))
            self.warnings["shrunk"] = (
                f"the step has shrunk from {self._longest[0]:.3g} to {allowed:.3g} by "
                f"t = {time:.6g}: {cause}; {REMEDY}"
            )

    def fastest_cell(self, now: Stage[Register]) -> str:
        """The cell that limits the step most, its state, and the term that speeds it up most."""
        operator, time = self._operator, now.when.time
        equation, domain, values = operator.equation, operator.domain, now.values.values
        name, measure = self._measure(values, time)
        rhs, evaluations = domain.pool.take(), operator.evaluations
        operator.rhs(now, [Sum(rhs)])
        operator.evaluations, operator.report.failed = evaluations, 0.0
        found: tuple[float, tuple[int, ...], str] = (np.inf, (), "")
        for box in slabs(values.shape[1:], len(values)):
            position = domain.position(box)
            (sizes,) = equation.at_state([measure], values[:, *box], position, time)
            sizes = np.nan_to_num(sizes).max(axis=0)
            at = tuple(map(int, np.unravel_index(sizes.argmax(), sizes.shape)))
            if -sizes[at] < found[0]:
                cell, where = domain.locate(box, at)
                point = [np.broadcast_to(line, sizes.shape)[at] for line in position]
                q, change = (np.moveaxis(a[:, *box], 0, -1)[at] for a in (values, rhs.values))
                cause = self._cause(measure, q, change, point, time)
                found = -sizes[at], cell, f"{name} is {sizes[at]:.3g} {where}, {cause}"
        domain.pool.give(rhs)
        return str(domain.comm.allreduce(found, op=MPI.MIN)[2])

    def _measure(self, values: Array, time: float) -> tuple[str, Expr]:
        """The wave speed, or the diffusivity if that limits the step more."""
        equation, domain = self._operator.equation, self._operator.domain
        speed = reduce(partial(apply, "max"), equation.wave_speed, ZERO)
        diffusivity = equation.viscous and equation.viscous.diffusivity
        if not diffusivity:
            return "the wave speed", speed
        most = np.zeros(2)
        for box in slabs(values.shape[1:], len(values)):
            found = equation.at_state(
                [speed, diffusivity], values[:, *box], domain.position(box), time
            )
            np.fmax(most, [np.fmax.reduce(part, axis=None) for part in found], out=most)
        domain.comm.Allreduce(MPI.IN_PLACE, most, op=MPI.MAX)
        viscous = 2 * most[1] > most[0] * equation.flow.narrowest
        return ("the diffusivity", diffusivity) if viscous else ("the wave speed", speed)

    def _cause(
        self, measure: Expr, q: Array, change: Array, point: Sequence[Array], time: float
    ) -> str:
        """The variables of one cell, those that weigh most in `measure` first, and the term."""
        equation, count = self._operator.equation, len(self._operator.equation.variables)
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
