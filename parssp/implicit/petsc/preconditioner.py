"""How PETSc approximates the inverse of the stage matrix by default."""

from importlib import import_module

from parssp.methods import Method
from parssp.physics.model import Equation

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


def default_preconditioner(equation: Equation, method: Method) -> dict[str, str]:
    """The PETSc options that select the default preconditioner for this equation and method."""
    if method.kind == "downwind" and equation.flux:
        return _OVERLAPPING
    if not equation.has_diffusion:
        return _INCOMPLETE
    # In PETSc 3.25.6, pbjacobi keeps the inverse of the first matrix that it was given.
    if import_module("petsc4py.PETSc").Sys.getVersion() >= (3, 26):
        return _MULTIGRID
    # SOR inverts groups of like rows. Groups of five would part a cell's y from its G(y).
    whole_cells = {"mat_inode_limit": "4"} if len(equation.variables) <= 2 else {}
    return _MULTIGRID | {"mg_levels_pc_type": "sor"} | whole_cells
