"""From a case, and perhaps a checkpoint, to an integrator that is ready to step."""

import gc
import os
import weakref
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from mpi4py import MPI

from parssp import io
from parssp.backend.library import load_all, need_compiling, postponed
from parssp.case import Case, build_case
from parssp.case.settings import apply_settings, blaming
from parssp.console.messages import say, warn
from parssp.driver import settling, stored
from parssp.driver.branching import load_branch, origin
from parssp.driver.changes import accept_changes, differences
from parssp.driver.data import CaseData, Earlier, require_one_file
from parssp.driver.footprint import require_room
from parssp.driver.geometry import kept_grid, with_grid
from parssp.driver.integrator import Integrator
from parssp.driver.schedule import has_ended, schedule_warnings
from parssp.driver.setup import Setup
from parssp.errors import InputError
from parssp.fields.exact import exact_solution
from parssp.io import migrate
from parssp.methods import load_method
from parssp.output.formulas import Formulas
from parssp.output.quantities import Quantities
from parssp.runtime.memory import require_memory
from parssp.runtime.parallel import on_root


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


@dataclass
class Start:
    """Where a run begins."""

    case: Case
    """As the files store it: a method from a file is spelled out, and no default is filled in."""
    setup: Setup
    integrator: Integrator
    data: CaseData
    quantities: Quantities
    settled: settling.Settled
    """The defaults that were chosen, which a later parssp must keep for this run."""
    warnings: list[str]
    checkpoint: "io.Checkpoint | None" = None
    same_case: bool = True
    is_new: bool = True
    """Whether no earlier run has had this state: it is the initial one, or that of a branch."""
    branched_from: dict[str, Any] | None = None


def plan(case: Case, comm: MPI.Intracomm, ranks: int | None = None, *, aside: bool = True) -> Setup:
    """Check all that needs no grid, for these ranks or for a number of `ranks`. Collective.

    Word of compiling is `aside`, for commands whose output is a script or a table.
    """
    planning = ranks is not None
    admit = partial(require_room, case, comm, planning=planning)
    data = CaseData(*with_grid(case, comm, None, admit, planning=planning), comm)
    setup, _ = _checked(data, comm, ranks, aside=aside)
    weakref.finalize(setup, data.close)
    return setup


def _checked(
    data: CaseData,
    comm: MPI.Intracomm,
    ranks: int | None = None,
    *,
    afresh: bool = True,
    quiet: bool = False,
    aside: bool = False,
) -> tuple[Setup, Formulas]:
    """The set-up with its kernels, which are compiled only once the input has passed."""
    with postponed() as libraries:
        setup = Setup(data.case, comm, ranks, data.grid, data.meshes)
    exact_solution(data.case.exact, setup.equation)
    formulas = Formulas(data.case, setup.equation, setup.fields)
    setup.other_arrays = data.coefficient_count + 2 * len(formulas.means)
    if on_root(comm, partial(need_compiling, libraries)):
        # Otherwise a run finds all this as soon, and at no extra cost, when it loads its state.
        if afresh:
            on_root(comm, setup.check_start)
        if ranks is None:
            require_memory(*on_root(comm, setup.memory), comm)
        if comm.rank == 0 and not quiet:
            say("Please wait: compiling this case's kernels, which later runs reuse.", aside=aside)
    load_all(libraries)
    return setup, formulas


def _allocate(
    data: CaseData, request: Request, comm: MPI.Intracomm, *, afresh: bool
) -> tuple[Setup, Integrator, Quantities, list[str]]:
    """The parts of a run, without a state, and a warning if memory may run short."""
    with closing(data):
        setup, formulas = _checked(data, comm, afresh=afresh, quiet=request.quiet)
        warnings = require_memory(*setup.memory(), comm)
        data.hold(setup)
        integrator = Integrator(setup)
    if solids := integrator.domain.solids:
        warnings = solids.warnings + warnings
    quantities = Quantities(setup.case, formulas, setup.equation, integrator)
    return setup, integrator, quantities, data.warnings + warnings


def warnings_for(setup: Setup) -> list[str]:
    """Call it once the set-up has seen a state: a fixed step's CFL number depends on that."""
    return [*setup.warnings, *schedule_warnings(setup.case)]


def start_afresh(request: Request, comm: MPI.Intracomm) -> Start:
    """Begin at the case's initial data. Collective."""
    assert request.tables is not None
    with blaming(request.source, request.settings):
        case = _with_method_read(build_case(request.tables), None, comm)
        case, grid = with_grid(case, comm, None, partial(require_room, case, comm))
        for key, entry in stored.data_entries(case, "initial").items():
            require_one_file(key, entry, comm)
        data = CaseData(case, grid, comm)
        setup, integrator, quantities, warnings = _allocate(data, request, comm, afresh=True)
        integrator.load_initial()
    data.release_nodes()
    quantities.averages.update()
    warnings = warnings_for(setup) + warnings
    return Start(case, setup, integrator, data, quantities, settling.settled_by(setup), warnings)


def start_from(candidates: Sequence[Path], request: Request, comm: MPI.Intracomm) -> Start:
    """Continue from the first sound one of the checkpoints. Collective."""
    causes = []
    for path in candidates:
        try:
            start = _restore(io.open_checkpoint(path, comm), request, comm)
        except io.DamagedFile as error:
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


def _restore(checkpoint: "io.Checkpoint", request: Request, comm: MPI.Intracomm) -> Start:
    record = checkpoint.record
    if not {"integrator", "settled", "snapshots", "snapshot_step", "row_step"} <= record.keys():
        raise io.DamagedFile.because(checkpoint.path, "it holds no record of a run")
    settled, migrated = record["settled"], checkpoint.version < migrate.TODAYS_SCHEME
    with blaming(checkpoint.path):
        old = stored.from_json(checkpoint.case)
    with blaming(request.source or (None if request.tables else checkpoint.path), request.settings):
        tables = request.tables or apply_settings(stored.as_tables(old), request.settings)
        case = _with_method_read(build_case(tables), old, comm)
        if request.tables is None:
            stored.require_no_functions(case)
        else:
            case = settling.with_equation_defaults(case, settled)
        admit, retyped = partial(require_room, case, comm), request.tables is not None
        nodes, about_nodes = kept_grid(case, old, checkpoint, admit, retyped=retyped)
        case, grid = with_grid(case, comm, nodes, admit)
        old = settling.spelled_like(old, case, settled)
        about_changes, branched = accept_changes(old, case, comm, branching=request.branching)
        _require_not_past(case, checkpoint)
        changed = differences(old, case)
        keep = settling.still_holds(changed, branched)
        earlier = Earlier(checkpoint, old, retyped, request.branching)
        data = CaseData(settling.pinned(case, settled) if keep else case, grid, comm, earlier)
        setup, integrator, quantities, warnings = _allocate(data, request, comm, afresh=False)
    if branched:
        load_branch(integrator, setup, data, checkpoint, branched)
        warnings += quantities.averages.too_late()
    else:
        # Other step settings get a chance of their own.
        stepping = record["integrator"] | ({} if keep else {"held_back": False})
        integrator.restore(stepping, partial(checkpoint.fill, start=integrator.start))
        warnings += quantities.averages.restore(checkpoint)
    data.release_nodes()
    quantities.averages.update()
    source = origin(checkpoint, changed) if request.branching else record.get("branched_from")
    if migrated or not keep:
        settled = settling.settled_by(setup) | settling.equation_defaults(case, settled)
    if migrated and not has_ended(case, checkpoint.time, checkpoint.step):
        warnings.append(migrate.notice(checkpoint.version))
    return Start(
        case,
        setup,
        integrator,
        data,
        quantities,
        settled=settled,
        warnings=warnings_for(setup) + warnings + about_nodes + about_changes,
        checkpoint=checkpoint,
        same_case=stored.is_same_case(old, case) and not migrated,
        is_new=bool(branched),
        branched_from=source,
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


def _require_not_past(case: Case, checkpoint: "io.Checkpoint") -> None:
    limits = (("end", case.time.end, checkpoint.time), ("steps", case.time.steps, checkpoint.step))
    for key, limit, reached in limits:
        if limit is not None and reached > limit:
            raise InputError(
                f"time.{key}: {checkpoint.path} is already at {reached}, past {limit}; "
                "both time and steps count from the start of the first run"
            )
