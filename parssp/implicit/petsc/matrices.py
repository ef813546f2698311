"""The first-order stage matrix. Creating it and all calls are collective."""

import math
from typing import Any

import numpy as np
from mpi4py import MPI

from parssp.backend.memory import Array, Register
from parssp.errors import InputError
from parssp.implicit.petsc.jacobian import Coupling, FirstOrderJacobian
from parssp.implicit.petsc.library import Options
from parssp.spatial.operator import Operator
from parssp.stepping.system import Stage

_NEED_SCALAR_ENTRIES = ("gamg", "hypre", "ml", "hmg")


def _sizes(petsc: Any, operator: Operator, block: int, per_cell: int) -> tuple[int, int]:
    """The cells of this rank and of all. PETSc must be able to count `per_cell` things in each."""
    domain = operator.domain
    cells, total = math.prod(domain.layout.cells), domain.grid.size
    most = domain.comm.allreduce(cells, op=MPI.MAX) * per_cell
    if max(total * block, most) > np.iinfo(petsc.IntType).max:
        raise InputError(
            "grid.cells: too many unknowns for this PETSc; it needs --with-64-bit-indices"
        )
    return cells, total


class AssembledMatrix:
    """A sparse matrix of PETSc's, which all its preconditioners can read."""

    def __init__(
        self,
        petsc: Any,
        operator: Operator,
        jacobian: FirstOrderJacobian,
        vectors: int,
        options: Options,
    ) -> None:
        self._jacobian, width = jacobian, jacobian.width
        block = vectors * len(operator.equation.variables)
        cells, total = _sizes(petsc, operator, block, width * block**2)
        kind = options.get("pc_type") or options.defaults["pc_type"]
        with options.applied():
            self.matrix = matrix = petsc.Mat().create(operator.domain.comm)
            matrix.setSizes([(cells * block, total * block)] * 2, bsize=block)
            # Block storage inverts a cell's block with pivoting, which stiff sources need.
            matrix.setType("aij" if kind in _NEED_SCALAR_ENTRIES else "baij")
            matrix.setFromOptions()
            entries = 1 if "baij" in matrix.getType() else block
            own, others = min(width, cells), min(width - 1, total - cells)
            matrix.setPreallocationNNZ((own * entries, others * entries))
            matrix.setOption(petsc.Mat.Option.NO_OFF_PROC_ENTRIES, True)

    def fill(self, at: Stage[Register], coupling: Coupling, scale: Array) -> None:
        """Linearise at a state, for unknowns in units of `scale`, one per variable."""
        matrix, width = self.matrix, self._jacobian.width
        vectors, identity = len(coupling.mass), np.eye(len(scale))
        index_type = matrix.getOwnershipRanges().dtype
        matrix.zeroEntries()
        for box, central, upwind in self._jacobian.scaled_rows(at, scale, vectors):
            dissipation = upwind[..., None] * identity
            blocks = np.empty((len(central), width, *(vectors, len(scale)) * 2))
            for i, j in np.ndindex(vectors, vectors):
                block = -coupling.central[i, j] * central - coupling.upwind[i, j] * dissipation
                block[:, 0] += coupling.mass[i, j] * identity
                blocks[:, :, i, :, j] = block
            columns = self._jacobian.columns(box).astype(index_type)  # PETSc skips -1.
            starts = np.arange(0, columns.size + 1, width, dtype=index_type)
            matrix.setValuesBlockedIJV(
                starts, columns.ravel(), blocks.ravel(), addv=True, rowmap=columns[:, 0].copy()
            )
        matrix.assemble()
