"""The rounds of the positivity limiter; kernels/cpu/limiter.hpp has the method."""

import numpy as np
from mpi4py import MPI

from parssp.backend.limiter import LimiterKernels
from parssp.backend.memory import Register
from parssp.grid.halo import Halo
from parssp.spatial.operator import Operator
from parssp.stepping.system import Stage, StageTerms

# Repairing a cell can spoil its neighbour. After a few rounds of least changes, a cell that is
# still bad falls back to first order, which no later change to a neighbour can spoil.
_GENTLE_ROUNDS = 3
_MOST_ROUNDS = 40


class Limiter:
    """Repairs the stages of an operator where they break a bound. All calls are collective."""

    def __init__(self, operator: Operator) -> None:
        self._domain = domain = operator.domain
        equation, copies = operator.equation, operator.equation.velocity_count
        edges = zip(domain.block.start, domain.boundaries.periodic, strict=True)
        at_edge = [start == 0 and not periodic for start, periodic in edges]
        self._kernels = LimiterKernels(operator.kernels, at_edge)
        # Velocities that a wall reflects into each other must agree on the face between them.
        count, ends = len(equation.variables), domain.boundaries.ends
        unsigned = {
            (axis, side): (mirror[0][::count] // count, np.ones(copies))
            for axis in range(equation.dimensions)
            if (mirror := equation.mirror(axis))
            for side in (0, 1)
        }
        self._halo = Halo(domain.block, domain.layout, copies, ends, width=1, mirrors=unsigned)

    def limit(self, stage: Stage[Register], terms: StageTerms[Register]) -> int:
        """Make a stage admissible if that can be done. Gives the number of limited faces."""
        evaluated = [at.values for at, *_ in terms.evaluations]  # These have their ghosts.
        for _, base in terms.base:
            if base.values not in evaluated:
                self._domain.fill(base)
        self._kernels.begin(
            stage.values,
            stage.when.time,
            [(weight, base.values) for weight, base in terms.base],
            [(at.values, rhs, at.when.time, a, b) for at, rhs, a, b in terms.evaluations],
        )
        for round_ in range(_MOST_ROUNDS):
            totals = np.array(self._kernels.propose(first_order=round_ >= _GENTLE_ROUNDS))
            self._domain.comm.Allreduce(MPI.IN_PLACE, totals)
            bad, unfixable, faces = totals
            if not bad or unfixable:
                break
            self._halo.fill(self._kernels.theta)
            self._kernels.rebuild()
        self._kernels.end()
        return int(faces)
