"""Noticing a solution that grows without bound, although nothing feeds it."""

import numpy as np
from mpi4py import MPI

from parssp.backend.memory import Register
from parssp.grid.slabs import slabs
from parssp.physics.model import Array, Equation, vanishes
from parssp.physics.waves import state_sizes
from parssp.spatial.domain import Domain

_CLOSED, _FED = 10, 1000
"""The growth that counts as a blow-up, without and with boundaries that can feed the flow."""


class Growth:
    """Compares each variable's mean magnitude with the largest size that it had at the start.

    A conservation law can pile a variable up in a few cells, but that does not raise its mean.
    All calls are collective.
    """

    def __init__(self, equation: Equation, domain: Domain) -> None:
        self._equation, self._domain = equation, domain
        self.sizes: list[float] | None = None
        """None until they are measured, and empty if there is nothing to watch."""

    def start(self, state: Register, time: float) -> None:
        equation, domain, values = self._equation, self._domain, state.values
        self.sizes = []
        if equation.velocity_count > 1 or not vanishes(equation.total_source):
            return
        sizes, exprs = np.zeros(len(values)), state_sizes(equation)
        for box in slabs(values.shape[1:], len(values)):
            found = equation.at_state(exprs, values[:, *box], domain.position(box), time)
            np.fmax(sizes, [np.fmax.reduce(size, axis=None) for size in found], out=sizes)
        domain.comm.Allreduce(MPI.IN_PLACE, sizes, op=MPI.MAX)
        self.sizes = np.nan_to_num(sizes).tolist()

    def concerns(self, state: Register, start: float, time: float) -> list[str]:
        if not self.sizes:
            return []
        domain, values, sizes = self._domain, state.values, np.array(self.sizes)
        means = np.zeros(len(values))
        for box in slabs(values.shape[1:], len(values)):
            found = abs(values[:, *box]).reshape(len(values), -1)
            means += (np.nansum if domain.solids else np.sum)(found, axis=1) / domain.grid.size
        domain.comm.Allreduce(MPI.IN_PLACE, means)
        factor = _CLOSED if domain.boundaries.copy_only else _FED
        if factor == _FED and (means > factor * sizes).any():
            sizes = np.fmax(sizes, self._fed(state, start, time))
        grown = np.flatnonzero((means > factor * sizes) & (sizes > 0))
        if not grown.size:
            return []
        return [
            f"{self._equation.variables[grown[0]]} has grown to over {factor} times the size of "
            "its data, though the equation has no source; the run is probably unstable, so try a "
            "smaller step, and check that the equation is well posed"
        ]

    def _fed(self, state: Register, start: float, time: float) -> Array:
        """The sizes of the boundaries' data so far, with the coefficients of one cell."""
        equation, domain = self._equation, self._domain
        sizes = np.zeros(len(state.values))
        position = [line.ravel() for line in domain.position([slice(0, 1)] * equation.dimensions)]
        for rule in (rule for rule in domain.filler.rules if rule.condition.data):
            for moment in np.linspace(start, time, 65):
                q = rule.states(state, moment)
                found = equation.at_state(state_sizes(equation), q, position, moment)
                np.fmax(sizes, [np.fmax.reduce(s, axis=None, initial=0) for s in found], out=sizes)
        domain.comm.Allreduce(MPI.IN_PLACE, sizes, op=MPI.MAX)
        return sizes
