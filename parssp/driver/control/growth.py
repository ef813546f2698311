"""Noticing a solution that grows without bound, although nothing feeds it."""

from typing import Any

import numpy as np
from mpi4py import MPI

from parssp.driver.control import Controller, Record
from parssp.driver.control.cells import maxima
from parssp.driver.preparing.setup import Setup
from parssp.driver.solution import Solution
from parssp.grid.slabs import slabs
from parssp.physics.model import Array, vanishes
from parssp.physics.waves import state_sizes

_CLOSED, _FED = 10, 1000
"""The growth that counts as a blow-up, without and with boundaries that can feed the flow."""
_MOMENTS = 65
"""At how many times so far the boundaries' data are measured."""


class GrowthWatch(Controller):
    """Compares each variable's mean magnitude with the largest size that it had at the start.

    A conservation law can pile a variable up in a few cells, but that does not raise its mean.
    """

    def __init__(self, setup: Setup, solution: Solution) -> None:
        super().__init__(setup, solution)
        self._sizes: list[float] = []
        """Empty if there is nothing to watch: a source or an edit may explain any growth."""

    def start(self, solution: Solution, record: Record | None) -> None:
        equation, domain, q = self.setup.equation, solution.domain, solution.state
        if record and record["sizes"] is not None:
            self._sizes = record["sizes"]
        elif equation.velocity_count == 1 and vanishes(equation.total_source):
            exprs = state_sizes(equation)

            def sizes(box: tuple[slice, ...]) -> Array:
                found = equation.at_state(exprs, q[:, *box], domain.position(box), solution.time)
                return np.concatenate(found)

            self._sizes = np.nan_to_num(maxima(domain, len(q), sizes)[0].clip(min=0)).tolist()

    def after_edit(self, solution: Solution) -> None:
        self._sizes = []

    def record(self) -> dict[str, Any]:
        return {"sizes": self._sizes}

    def concerns(self, solution: Solution) -> list[str]:
        if not self._sizes:
            return []
        domain, q, sizes = solution.domain, solution.state, np.array(self._sizes)
        means = np.zeros(len(q))
        for box in slabs(q.shape[1:], len(q)):
            means += np.nansum(abs(q[:, *box]).reshape(len(q), -1), axis=1) / domain.grid.size
        domain.comm.Allreduce(MPI.IN_PLACE, means)
        factor = _CLOSED if domain.boundaries.copy_only else _FED
        if factor == _FED and (means > factor * sizes).any():
            sizes = np.fmax(sizes, self._fed(solution))
        grown = np.flatnonzero((means > factor * sizes) & (sizes > 0))
        if not grown.size:
            return []
        return [
            f"{self.setup.equation.variables[grown[0]]} has grown to over {factor} times the size "
            "of its data, though the equation has no source; the run is probably unstable, so try "
            "a smaller step, and check that the equation is well posed"
        ]

    def _fed(self, solution: Solution) -> Array:
        """The sizes of the boundaries' data so far, with the coefficients of one cell."""
        equation, domain = self.setup.equation, solution.domain
        sizes = np.zeros(len(solution.state))
        position = [line.ravel() for line in domain.position([slice(0, 1)] * equation.dimensions)]
        for rule in (rule for rule in domain.filler.rules if rule.condition.data):
            for moment in np.linspace(self.setup.case.time.start, solution.time, _MOMENTS):
                q = rule.states(solution.current, moment)
                found = equation.at_state(state_sizes(equation), q, position, moment)
                np.fmax(sizes, [np.fmax.reduce(s, axis=None, initial=0) for s in found], out=sizes)
        domain.comm.Allreduce(MPI.IN_PLACE, sizes, op=MPI.MAX)
        return sizes
