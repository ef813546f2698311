"""From a case, and perhaps a checkpoint, to an integrator that is ready to step."""

import gc
import os
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Self

from mpi4py import MPI

from parssp.backend.memory import Array
from parssp.case import Case, build_case, stored
from parssp.case.settings import apply_settings, blaming
from parssp.console.messages import warn
from parssp.driver.integrator import Integrator
from parssp.driver.preparing.check import checked_setup
from parssp.driver.preparing.data import CaseData, Earlier, require_one_file
from parssp.driver.preparing.geometry import kept_grid, with_grid
from parssp.driver.preparing.header import Header
from parssp.driver.preparing.memory import memory_needed
from parssp.driver.running.stopping import has_ended, schedule_warnings
from parssp.driver.starting import chosen_defaults
from parssp.driver.starting.changes import accept_changes, differences
from parssp.errors import InputError
from parssp.fields.lattice import take_from
from parssp.io import migrate
from parssp.io.checkpoint import Checkpoint, open_checkpoint
from parssp.io.hdf5 import DamagedFile, opened, own_dataset
from parssp.methods import load_method
from parssp.output.quantities import Quantities
from parssp.runtime.memory import require_memory
from parssp.runtime.parallel import on_root, together


@dataclass(frozen=True)
class Request:
    """A case as the user gave it. Without `tables`, it is the one in the checkpoint."""

    tables: dict[str, Any] | None
    source: object = None
    """The file to name in messages."""
    settings: tuple[str, ...] = ()
    """What `--set` changed in `tables`, or is to change in the checkpoint's case."""
    branching: bool = False
    """Whether the run goes on in another folder, where its grid and parameters may change."""
    quiet: bool = False
    """Whether to compile kernels without saying so."""


class Start:
    """The parts of a run, and where it begins. Creating it allocates the grid, and is collective.

    `case` is as the files store it: a method from a file is spelled out, and no default is filled
    in. Without a `checkpoint`, the run begins at the initial data.
    """

    def __init__(
        self, case: Case, data: CaseData, checkpoint: Checkpoint | None, *, quiet: bool
    ) -> None:
        self.case, self.data, self.checkpoint = case, data, checkpoint
        with closing(data):
            self.setup, formulas = checked_setup(data, afresh=not checkpoint, quiet=quiet)
            about_memory = require_memory(*memory_needed(self.setup), data.comm)
            data.hold(self.setup)
            self.integrator = integrator = Integrator(self.setup)
        solids = integrator.domain.solids
        self.warnings = [*data.warnings, *(solids.warnings if solids else ()), *about_memory]
        self.quantities = Quantities(data.case, formulas, self.setup.equation, integrator)
        self.defaults = chosen_defaults.chosen_by(self.setup)
        """The defaults that were chosen, which a later parssp must keep for this run."""
        self.same_case = True
        """Whether the case is that of the checkpoint, if there is one."""
        self.is_new = True
        """Whether no earlier run has had this state: it is the initial one, or that of a branch."""
        self.branched_from: dict[str, Any] | None = None

    def finish(self) -> Self:
        """Do what is left once the integrator has its state. Collective."""
        self.setup.grid.release()
        self.quantities.averages.update()
        self.header = Header(self.setup, self.integrator.cfl_per_dt, self.integrator.flux_jumps)
        self.warnings[:0] = [*self.header.warnings, *schedule_warnings(self.setup.case)]
        return self


def start_afresh(request: Request, comm: MPI.Intracomm) -> Start:
    """Begin at the case's initial data. Collective."""
    assert request.tables is not None
    with blaming(request.source, request.settings):
        case = _with_method_read(build_case(request.tables), None, comm)
        case, grid = with_grid(case, comm)
        for key, entry in stored.data_entries(case, "initial").items():
            require_one_file(key, entry, comm)
        start = Start(case, CaseData(case, grid, comm), None, quiet=request.quiet)
        start.integrator.load_initial()
    return start.finish()


def start_from(candidates: Sequence[Path], request: Request, comm: MPI.Intracomm) -> Start:
    """Continue from the first sound one of the checkpoints. Collective."""
    causes = []
    for path in candidates:
        try:
            start = _restore(open_checkpoint(path, comm), request, comm)
        except DamagedFile as error:
            causes.append(str(error))
        else:
            for cause in causes:
                warn(comm, f"{cause}; continuing from {path.name} instead")
            return start
        gc.collect()  # The arrays of the failed attempt must go before the next ones come.
    if len(causes) == 1 and request.tables is None:
        raise InputError(causes[0])
    raise InputError(
        f"no checkpoint in {candidates[0].parent} is sound ({'; '.join(causes[:3])}); nothing was "
        "changed, and `parssp run --overwrite` would start again from the beginning"
    )


def _restore(checkpoint: Checkpoint, request: Request, comm: MPI.Intracomm) -> Start:
    record = checkpoint.record
    if not {"integrator", "settled", "snapshots", "snapshot_step", "row_step"} <= record.keys():
        raise DamagedFile.because(checkpoint.path, "it holds no record of a run")
    chosen, migrated = record["settled"], checkpoint.version < migrate.TODAYS_SCHEME
    with blaming(checkpoint.path):
        old = stored.from_json(checkpoint.case)
    with blaming(request.source or (None if request.tables else checkpoint.path), request.settings):
        tables = request.tables or apply_settings(stored.as_tables(old), request.settings)
        case = _with_method_read(build_case(tables), old, comm)
        if request.tables is None:
            stored.require_no_functions(case)
        else:
            case = chosen_defaults.with_equation_defaults(case, chosen)
        retyped = request.tables is not None
        nodes, about_nodes = kept_grid(case, old, checkpoint, retyped=retyped)
        case, grid = with_grid(case, comm, nodes)
        old = chosen_defaults.spelled_like(old, case, chosen)
        about_changes, branched = accept_changes(old, case, comm, branching=request.branching)
        _require_not_past(case, checkpoint)
        changed = differences(old, case)
        keep = chosen_defaults.still_holds(changed, branched)
        earlier = Earlier(checkpoint, old, retyped, request.branching)
        to_run = chosen_defaults.written_out(case, chosen) if keep else case
        start = Start(case, CaseData(to_run, grid, comm, earlier), checkpoint, quiet=request.quiet)
    integrator, averages = start.integrator, start.quantities.averages
    if branched:
        _load_branch(start, checkpoint, branched)
        start.warnings += averages.too_late()
    else:
        # Other step settings get a chance of their own.
        stepping = record["integrator"] | ({} if keep else {"held_back": False})
        integrator.restore(stepping, partial(checkpoint.fill, start=integrator.start))
        start.warnings += averages.restore(checkpoint)
    if keep and not migrated:
        start.defaults = chosen
    else:
        start.defaults |= chosen_defaults.equation_defaults(case, chosen)
    if migrated and not has_ended(case, checkpoint.time, checkpoint.step):
        start.warnings.append(migrate.notice(checkpoint.version))
    start.warnings += about_nodes + about_changes
    start.same_case, start.is_new = stored.is_same_case(old, case) and not migrated, bool(branched)
    start.branched_from = record.get("branched_from")
    if request.branching:
        start.branched_from = {
            "checkpoint": str(checkpoint.path.absolute()),
            "time": checkpoint.time,
            "step": checkpoint.step,
            "changes": changed,
            "branched_from": start.branched_from,
        }
    return start.finish()


def _load_branch(start: Start, checkpoint: Checkpoint, changes: Mapping[str, str]) -> None:
    """Take up a checkpoint on another grid, or with other parameters. Collective.

    The run keeps the clock, the counts and the conserved variables, but no earlier steps.
    """
    setup, data, integrator = start.setup, start.data, start.integrator
    equation, keys = setup.equation, {key.lower() for key in changes}
    other_velocities = equation.velocity_count > 1 and "equation.velocity" in keys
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


def _with_method_read(case: Case, old: Case | None, comm: MPI.Intracomm) -> Case:
    """Put a method's coefficients in place of its file, which a continued run can do without."""
    path = case.time.method
    if not isinstance(path, Path):
        return case

    def read() -> Any:
        if old and isinstance(old.time.method, dict) and not os.path.exists(path):
            return old.time.method
        try:
            return load_method(path).to_dict()
        except InputError as error:
            raise InputError(f"time.method: {error}") from None

    time = case.time.model_copy(update={"method": on_root(comm, read)})
    return case.model_copy(update={"time": time})


def _require_not_past(case: Case, checkpoint: Checkpoint) -> None:
    limits = (("end", case.time.end, checkpoint.time), ("steps", case.time.steps, checkpoint.step))
    for key, limit, reached in limits:
        if limit is not None and reached > limit:
            raise InputError(
                f"time.{key}: {checkpoint.path} is already at {reached}, past {limit}; "
                "both time and steps count from the start of the first run"
            )
