"""The first-order stage matrix, and how PETSc approximates its inverse by default."""

import math
from typing import Any

import numpy as np
from mpi4py import MPI

from parssp.backend.memory import Array, StateArray
from parssp.errors import InputError
from parssp.implicit.petsc.equations import Coupling
from parssp.implicit.petsc.jacobian import FirstOrderJacobian
from parssp.implicit.petsc.library import Options
from parssp.methods import Method, MethodKind
from parssp.physics.model import Equation
from parssp.stepping.system import Stage

# At a fixed CFL number, transport carries an error a fixed number of cells, so incomplete factors
# on each rank are enough. Diffusion reaches ever more cells, and needs multigrid.
_INCOMPLETE = {"pc_type": "bjacobi"}
# Downwind stages send errors both ways. Their Ftilde takes diffusion backward, so smoothers fail.
_OVERLAPPING = {"pc_type": "asm", "sub_pc_factor_levels": "1"}
_MULTIGRID = {
    "pc_type": "gamg",
    "pc_gamg_reuse_interpolation": "true",
    "pc_gamg_threshold": "0.01",
    "pc_gamg_aggressive_coarsening": "0",
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_richardson_scale": "0.7",
    "mg_levels_ksp_max_it": "3",
    "mg_levels_pc_type": "pbjacobi",
}
_NEED_SCALAR_ENTRIES = ("gamg", "hypre", "ml", "hmg")


def default_preconditioner(petsc: Any, equation: Equation, method: Method) -> dict[str, str]:
    """The PETSc options that select the default preconditioner for this equation and method."""
    if method.kind is MethodKind.DOWNWIND and equation.flux:
        return _OVERLAPPING
    if not equation.viscous:
        return _INCOMPLETE
    options = dict(_MULTIGRID)
    # A system's fluxes are far from symmetric, and a smoothed interpolation would diverge.
    if equation.flux and len(equation.variables) > 1:
        options["pc_gamg_agg_nsmooths"] = "0"
    # In PETSc 3.25.6, pbjacobi keeps the inverse of the first matrix that it was given.
    if petsc.Sys.getVersion() < (3, 26):
        options["mg_levels_pc_type"] = "sor"
        # SOR inverts groups of like rows. Groups of five would part a cell's y from its G(y).
        if len(equation.variables) <= 2:
            options["mat_inode_limit"] = "4"
    return options


class StageMatrix:
    """The sparse `matrix` of a stage with so many unknown `vectors`. All calls are collective."""

    def __init__(
        self, petsc: Any, jacobian: FirstOrderJacobian, vectors: int, options: Options
    ) -> None:
        self._jacobian, width, domain = jacobian, jacobian.width, jacobian.domain
        block = vectors * jacobian.variables
        cells, total = math.prod(domain.layout.cells), domain.grid.size
        most_entries = domain.comm.allreduce(cells, op=MPI.MAX) * width * block**2
        if max(total * block, most_entries) > np.iinfo(petsc.IntType).max:
            raise InputError(
                "grid.cells: too many unknowns for this PETSc; it needs --with-64-bit-indices"
            )
        kind = options.get("pc_type") or options.defaults["pc_type"]
        with options.applied():
            self.matrix = matrix = petsc.Mat().create(domain.comm)
            matrix.setSizes([(cells * block, total * block)] * 2, bsize=block)
            # Block storage inverts a cell's block with pivoting, which stiff sources need.
            matrix.setType("aij" if kind in _NEED_SCALAR_ENTRIES else "baij")
            matrix.setFromOptions()
            entries = 1 if "baij" in matrix.getType() else block
            own, others = min(width, cells), min(width - 1, total - cells)
            matrix.setPreallocationNNZ((own * entries, others * entries))
            matrix.setOption(petsc.Mat.Option.NO_OFF_PROC_ENTRIES, True)

    def fill(self, at: Stage[StateArray], coupling: Coupling, scale: Array) -> None:
        """Linearise at a state, for unknowns in units of `scale`, one per variable.

        Solid cells get the rows of the identity.
        """
        matrix, jacobian, vectors = self.matrix, self._jacobian, len(coupling.mass)
        ghost_slopes, solids = jacobian.ghost_slopes(at, scale), jacobian.domain.solids
        index_type, block = matrix.getOwnershipRanges().dtype, (vectors, len(scale)) * 2
        matrix.zeroEntries()
        for box in jacobian.slabs(vectors):
            columns = jacobian.columns(box).astype(index_type)
            blocks = np.zeros((*columns.shape, *block))
            blocks[:, 0] = np.kron(coupling.mass, np.eye(len(scale))).reshape(block)
            for weights, downwind in ((coupling.upwind, False), (coupling.downwind, True)):
                if np.any(weights):
                    rows = jacobian.rows(at, box, downwind=downwind)
                    jacobian.follow_ghosts(rows, box, ghost_slopes)
                    rows = np.moveaxis(rows.reshape(*rows.shape[:3], -1), -1, 0)
                    for i, j in np.argwhere(weights):
                        blocks[:, :, i, :, j] -= rows * (weights[i, j] * scale / scale[:, None])
            if solids:
                blocks[solids.mask[box].ravel(), 0] = np.eye(vectors * len(scale)).reshape(block)
            starts = np.arange(0, columns.size + 1, jacobian.width, dtype=index_type)
            matrix.setValuesBlockedIJV(
                starts, columns.ravel(), blocks.ravel(), addv=True, rowmap=columns[:, 0].copy()
            )
        matrix.assemble()
