"""The rounds of the positivity limiter; kernels/cpu/limiter.hpp has the method."""

import numpy as np
from mpi4py import MPI

from parssp.backend.block import assign, assign_terms, struct
from parssp.backend.memory import StateArray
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
        self._domain, kernels = operator.domain, operator.kernels
        domain, equation, copies = self._domain, operator.equation, operator.equation.velocity_count
        self._theta = StateArray(domain.layout, copies)
        """Each cell's share of high order."""
        self._theta.memory.fill(1)
        self._suspect, self._lowered = kernels.suspect, np.zeros_like(kernels.suspect)
        self._touched = np.zeros((copies, *kernels.suspect.shape), bool)
        edges = zip(domain.block.start, domain.boundaries.periodic, strict=True)
        at_edge = tuple(start == 0 and not periodic for start, periodic in edges)
        self._repair = repair = struct("Repair", at_edge=at_edge)
        assign(repair, theta=self._theta, touched=self._touched, lowered=self._lowered)
        self._propose = kernels.call("propose", repair, kernels.workspace())
        self._rebuild = kernels.call("rebuild", repair, kernels.workspace())
        # Velocities that a wall reflects into each other must agree on the face between them.
        count, ends = len(equation.variables), domain.boundaries.ends
        unsigned = {
            (axis, side): (mirror[0][::count] // count, np.ones(copies))
            for axis in range(equation.dimensions)
            if (mirror := equation.mirror(axis))
            for side in (0, 1)
        }
        self._halo = Halo(domain.block, domain.layout, copies, ends, width=1, mirrors=unsigned)

    def limit(self, stage: Stage[StateArray], terms: StageTerms[StateArray]) -> int:
        """Make a stage admissible if that can be done. Gives the number of limited faces.

        It must have been checked, since only the rows in which a check failed are searched.
        """
        evaluated = [at.values for at, *_ in terms.evaluations]  # These have their ghosts.
        for _, base in terms.base:
            if base.values not in evaluated:
                self._domain.fill(base)
        self._reset()
        repair = self._repair
        assign(repair, stage=stage.values, time=stage.when.time, unfixable=0, faces=0)
        assign_terms(
            repair,
            [(weight, base.values) for weight, base in terms.base],
            [(at.values, rhs, at.when.time, a, b) for at, rhs, a, b in terms.evaluations],
        )
        for round_ in range(_MOST_ROUNDS):
            repair.bad, repair.first_order = 0, round_ >= _GENTLE_ROUNDS
            self._propose()  # It lowers theta in the bad cells.
            totals = np.array([repair.bad, repair.unfixable, repair.faces])
            self._domain.comm.Allreduce(MPI.IN_PLACE, totals)
            bad, unfixable, faces = totals
            if not bad or unfixable:
                break
            self._halo.fill(self._theta)
            repair.faces = 0
            self._rebuild()  # It recomputes the cells beside limited faces.
        self._suspect.fill(False)
        return int(faces)

    def _reset(self) -> None:
        """Make theta 1 in all cells. Its ghosts stay as they are."""
        self._theta.values[:, self._lowered] = 1
        self._lowered.fill(False)
        self._touched[:] = self._suspect
