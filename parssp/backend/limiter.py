"""Launching the kernels of kernels/cpu/limiter.hpp."""

import ctypes
from collections.abc import Sequence

import numpy as np

from parssp.backend import abi
from parssp.backend.memory import Register
from parssp.backend.stage_terms import Evaluation, Terms, set_terms
from parssp.backend.sweeps import SweepKernels


class LimiterKernels:
    """The two passes of the positivity limiter. `theta` is each cell's share of high order."""

    def __init__(self, sweeps: SweepKernels, at_edge: Sequence[bool]) -> None:
        """`at_edge` says, per axis, whether the block's lowest faces belong to no other cell."""
        self._library, self._arguments = sweeps.library, sweeps.arguments
        self._suspect = sweeps.arguments.suspect
        copies = sweeps.arguments.block.velocity_count
        self.theta = Register(sweeps.arguments.layout, copies)
        self.theta.memory.fill(1)
        self._lowered = np.zeros_like(self._suspect)
        self._touched = np.zeros((copies, *self._suspect.shape), bool)
        self._repair = abi.Repair(
            theta=self.theta.address,
            touched=self._touched.ctypes.data,
            lowered=self._lowered.ctypes.data,
            at_edge=tuple(at_edge),
        )
        self._call = sweeps.arguments.pointer, ctypes.byref(self._repair), sweeps.workspace

    def begin(
        self, stage: Register, time: float, base: Terms, evaluations: Sequence[Evaluation]
    ) -> None:
        """Take up a stage that is `base` plus `evaluations`, with nothing limited yet.

        It must have been checked, since only the rows in which a check failed are searched.
        """
        self._reset()
        repair = self._repair
        repair.stage, repair.time = stage.address, time
        set_terms(repair, base, evaluations)

    def _reset(self) -> None:
        """Make theta 1 in all cells. Its ghosts stay as they are."""
        self.theta.values[:, self._lowered] = 1
        self._lowered.fill(False)
        self._touched[:] = self._suspect
        self._repair.unfixable = self._repair.faces = 0

    def propose(self, *, first_order: bool) -> tuple[int, int, int]:
        """Lower theta in bad cells. Counts those, the unfixable ones, and the limited faces."""
        repair = self._repair
        repair.bad, repair.first_order = 0, first_order
        self._library.propose(*self._call)
        return repair.bad, repair.unfixable, repair.faces

    def rebuild(self) -> None:
        """Recompute the cells beside limited faces. The ghosts of `theta` must be filled."""
        self._repair.faces = 0
        self._library.rebuild(*self._call)

    def end(self) -> None:
        """Forget where this stage failed its check."""
        self._suspect.fill(False)
