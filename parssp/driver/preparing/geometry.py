"""The grid of a case: from its table, its node file or a checkpoint."""

import os
from dataclasses import replace
from functools import partial
from pathlib import Path

from mpi4py import MPI

from parssp.case import Case, build_case, stored
from parssp.driver.preparing.memory import require_room
from parssp.errors import InputError
from parssp.grid.geometry import AXES, Mesh
from parssp.io.checkpoint import Checkpoint
from parssp.io.hdf5 import NODES
from parssp.io.nodes import read_grid
from parssp.runtime.parallel import on_root


def with_grid(
    case: Case, comm: MPI.Comm, grid: Mesh | None = None, *, planning: bool = False
) -> tuple[Case, Mesh]:
    """The case, with `grid.cells` filled in from its node file, and its grid. Collective.

    A grid that cannot fit in memory is refused before any cell is read or computed. When `planning`
    for another machine, only a sample of a large curvilinear grid is surveyed.
    """
    table, admit = case.grid, partial(require_room, case, comm, planning=planning)
    if grid is None and table.file is not None:
        grid = read_grid(Path(table.file), comm, admit, keep_3d=_is_3d(case), planning=planning)
    elif grid is None:
        admit(table.cells)
        grid = table.build()
    if table.cells != grid.cells:
        if table.cells:
            raise InputError(
                f"grid.cells: is {list(table.cells)}, but the nodes of grid.file make "
                f"{list(grid.cells)} cells, and regridding them is not supported; leave it out"
            )
        tables = stored.as_tables(case)
        tables["grid"] |= {"cells": grid.cells, "lower": None, "upper": None}
        case = build_case(tables)
    return case, replace(grid, symmetry=table.symmetry).bounded(comm, planning=planning)


def _is_3d(case: Case) -> bool:
    """Whether a case has a third axis of its own, whatever its node file holds."""
    return len(case.grid.cells) == len(AXES) or "z" in case.boundary.given()


def kept_grid(
    case: Case, old: Case, checkpoint: Checkpoint, *, retyped: bool
) -> tuple[Mesh | None, list[str]]:
    """The nodes in the checkpoint, if the case has a node file, and any warning. Collective.

    The file is read only if the case was `retyped` or names another, and only to compare it.
    """
    path, comm = case.grid.file, checkpoint.comm
    if path is None or old.grid.file is None:
        return None, []
    admit = partial(require_room, case, comm)
    admit(old.grid.cells)
    replace(checkpoint, shapes={NODES: checkpoint.shapes[NODES]}).verify()
    grid, moved = checkpoint.grid, path != old.grid.file
    if not (on_root(comm, partial(os.path.exists, path)) if retyped else moved):
        return grid, []
    try:
        read = read_grid(Path(path), comm, admit, keep_3d=_is_3d(old))
        if replace(read, symmetry=grid.symmetry) == grid:
            return grid, []
    except InputError:
        if moved:
            raise
    if moved:
        raise InputError(
            f"grid.file: the nodes in {path} are not those in the checkpoint; a run cannot "
            "continue with another grid"
        )
    return grid, [f"grid.file: {path} has changed; the run keeps the nodes in its checkpoint"]
