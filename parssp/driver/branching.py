"""Taking up a checkpoint's state in a run with another grid or other parameters."""

from collections.abc import Mapping
from contextlib import closing
from functools import partial
from typing import Any

from parssp import io
from parssp.backend.memory import Array
from parssp.driver.data import CaseData
from parssp.driver.integrator import Integrator
from parssp.driver.setup import Setup
from parssp.errors import InputError
from parssp.fields.lattice import take_from
from parssp.io.hdf5 import opened, own_dataset
from parssp.runtime.parallel import together


def load_branch(
    integrator: Integrator,
    setup: Setup,
    data: CaseData,
    checkpoint: "io.Checkpoint",
    changes: Mapping[str, str],
) -> None:
    """Keep the clock, the counts and the conserved variables, but no earlier steps. Collective."""
    equation = setup.equation
    other_velocities = equation.velocity_count > 1 and "equation.velocity" in map(
        str.lower, changes
    )
    if other_velocities or checkpoint.shapes["state"][0] != equation.components:
        raise InputError(
            f"{', '.join(changes)}: a branch must have the unknowns that the checkpoint holds"
        )

    def regridded(name: str, view: Array) -> None:
        # SciPy is slow to import, and few runs need it.
        from parssp.fields.regridding import Regridding

        checkpoint.verify()
        grids = checkpoint.grid, setup.grid, setup.boundaries.periodic
        with closing(data):
            regridding = Regridding(*grids, equation, checkpoint.time, data.stored_coefficients())
            with together(setup.comm), opened(checkpoint.path) as file:
                regridding.fill(view, integrator.start, partial(take_from, own_dataset(file, name)))

    # The sizes and ranges of another problem say nothing of this one, so they are measured again.
    afresh = {"history": 0, "held_back": False, "sizes": None, "ranges": None}
    record = checkpoint.record["integrator"] | afresh
    same_grid = checkpoint.grid == setup.grid
    integrator.restore(
        record, partial(checkpoint.fill, start=integrator.start) if same_grid else regridded
    )


def origin(checkpoint: "io.Checkpoint", changes: Mapping[str, str]) -> dict[str, Any]:
    """Where a run in a new folder came from, and where that one did."""
    return {
        "checkpoint": str(checkpoint.path.absolute()),
        "time": checkpoint.time,
        "step": checkpoint.step,
        "changes": dict(changes),
        "branched_from": checkpoint.record.get("branched_from"),
    }
