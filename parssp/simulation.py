"""`Simulation`: a run, from Python."""

import os
import time
import weakref
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, Self, TypeVar

import numpy as np
from mpi4py import MPI

from parssp.case.durations import option_seconds
from parssp.case.files import load_case
from parssp.case.settings import apply_settings
from parssp.case.stored import to_json
from parssp.driver.running import stopping
from parssp.driver.running.loop import Loop
from parssp.driver.running.stopping import Vote
from parssp.driver.starting.agreement import require_same, require_same_case
from parssp.driver.starting.destination import Destination, checkpoints_at, is_checkpoint_of
from parssp.driver.starting.start import Request, start_afresh, start_from
from parssp.errors import InputError
from parssp.grid.geometry import Array, Mesh
from parssp.grid.slabs import slabs
from parssp.io.sharing import require_shared_folder
from parssp.runtime.aborting import end_all_ranks_on_failure, exits_reaching_all_ranks
from parssp.runtime.launcher import MOST_THREADS, require_matching_launcher, share_cores
from parssp.runtime.nodes import thread_warnings
from parssp.runtime.parallel import on_root, together
from parssp.runtime.signals import noting_signals
from parssp.runtime.watchdog import watching
from parssp.tables import match

PathLike = str | os.PathLike[str]
StepHook = TypeVar("StepHook", bound=Callable[["Simulation"], object])
StageHook = TypeVar("StageHook", bound=Callable[[int, float, Array], object])

MOST_GATHERED_CELLS = 2**26


class Simulation:
    """A case on the ranks of `comm`. Every method is collective; properties are not.

    `case` is a case file or a dictionary with the same tables. Files go to the folder `output`, or
    nowhere. The other options are those of `parssp run`. Arrays have axes (z, y, x).
    """

    def __init__(
        self,
        case: Mapping[str, Any] | PathLike,
        output: PathLike | None = None,
        *,
        settings: Iterable[str] = (),
        resume: bool = False,
        overwrite: bool = False,
        walltime: float | str | None = None,
        comm: MPI.Intracomm | None = None,
        quiet: bool = False,
        threads: int = 1,
    ) -> None:
        self._enter(comm, walltime, quiet, threads)
        settings = tuple(settings)
        is_file = isinstance(case, str | os.PathLike)
        shared = {"settings": settings, "resume": bool(resume), "overwrite": bool(overwrite)}
        shared |= {"output is None": output is None, "case is a file": is_file}
        require_same(shared, self.comm)
        if resume and overwrite:
            raise InputError("give either --resume or --overwrite, not both")
        if resume and output is None:
            raise InputError("resume=True needs the output folder to resume from")
        if isinstance(case, str | os.PathLike):
            request = Request(self._load(case, settings), case, settings, quiet=quiet)
        elif isinstance(case, Mapping):
            require_same_case(case, self.comm)
            request = Request(apply_settings(case, settings), quiet=quiet)
        else:
            raise InputError(f"a case is a file or a dictionary, not {type(case).__name__}")
        advice = "continue with --resume, replace them with --overwrite, or choose another --output"
        destination = None
        if output is not None:
            destination = Destination(
                Path(output), self.comm, overwrite=overwrite, advice=None if resume else advice
            )
        self._build(
            request, destination, destination.checkpoints if destination and resume else list
        )
        start = self._start
        keeps_none = resume and not start.checkpoint and not start.case.checkpoint.enabled
        if destination and keeps_none and (summary := destination.finished_before(start.case)):
            self._loop.reporter.nothing_to_do(summary)
            self._loop.close()
            self._has_state = False

    def _load(self, path: PathLike, settings: tuple[str, ...]) -> dict[str, Any]:
        """The tables of a case file. The first rank reads it, unless the ranks name others."""
        comm = self.comm
        if comm.allreduce(comm.bcast(os.fspath(path)) == os.fspath(path), op=MPI.LAND):
            return load_case(path, settings, comm=comm)
        with together(comm):
            tables = load_case(path, settings, comm=MPI.COMM_SELF)
        require_same_case(tables, comm)
        return tables

    @classmethod
    def restart(
        cls,
        path: PathLike,
        output: PathLike | None = None,
        *,
        settings: Iterable[str] = (),
        overwrite: bool = False,
        walltime: float | str | None = None,
        comm: MPI.Intracomm | None = None,
        quiet: bool = False,
        threads: int = 1,
    ) -> Self:
        """Continue from a checkpoint, or a folder's newest sound one, with the case stored in it.

        Files go to the checkpoint's folder unless `output` names another. In another, `settings`
        may change the grid's cells and the equation's parameters too.
        """
        self = cls.__new__(cls)
        self._enter(comm, walltime, quiet, threads)
        settings = tuple(settings)
        shared = {"path": os.fspath(path), "settings": settings, "overwrite": bool(overwrite)}
        require_same(shared | {"output is None": output is None}, self.comm)
        candidates = partial(on_root, self.comm, lambda: checkpoints_at(Path(path)))
        newest = candidates()[0]
        folder = newest.parent if output is None else Path(output)
        own = on_root(self.comm, lambda: is_checkpoint_of(folder, newest))
        if overwrite and (own or output is None):
            raise InputError("--overwrite needs an --output other than the checkpoint's own folder")
        branching = not own and output is not None
        advice = None if own else "replace them with --overwrite, or choose another --output"
        destination = Destination(folder, self.comm, overwrite=overwrite, advice=advice)
        self._build(Request(None, None, settings, branching, quiet), destination, candidates)
        return self

    def _enter(
        self, comm: MPI.Intracomm | None, walltime: float | str | None, quiet: bool, threads: int
    ) -> None:
        self._began, self._quiet = time.monotonic(), quiet
        self.comm = MPI.COMM_WORLD if comm is None else comm
        end_all_ranks_on_failure()
        share_cores()
        if self.comm == MPI.COMM_NULL:
            raise InputError("comm: is COMM_NULL; a rank outside the group must make no Simulation")
        if not isinstance(self.comm, MPI.Comm):
            raise InputError(f"comm: expected an mpi4py communicator, not {type(comm).__name__}")
        if comm is None:
            require_matching_launcher()
        self._walltime = None if walltime is None else option_seconds(walltime, "walltime")
        with together(self.comm):
            if not isinstance(threads, int | np.integer) or not 1 <= threads <= MOST_THREADS:
                raise InputError(f"threads: expected 1 to {MOST_THREADS}, not {threads!r}")
        self._threads = int(threads)

    def _build(
        self, request: Request, destination: Destination | None, find: Callable[[], list[Path]]
    ) -> None:
        with exits_reaching_all_ranks(), ExitStack() as on_failure:
            if destination:
                on_failure.callback(destination.release)
                destination.inspect()
            if checkpoints := find():
                start = start_from(checkpoints, request, self.comm)
            else:
                start = start_afresh(request, self.comm)
            if destination:
                destination.hold()
                destination.require_inputs_spared(start, request.source)
                if start.case.io.mode != "serial":
                    require_shared_folder(destination.folder, self.comm)
                destination.take()
            on_failure.pop_all()
        self._setup, self._integrator = start.setup, start.integrator
        start.integrator.domain.threads = self._threads
        start.warnings += thread_warnings(self._threads, self.comm)
        self._start, self._has_state, self._halted = start, True, False
        self._folder = destination.folder if destination else None
        self._deadline = stopping.deadline(self._walltime, self._began, scheduler=bool(destination))
        self._loop: Loop = Loop(
            start, destination, began=self._began, deadline=self._deadline, quiet=self._quiet
        )

    def run(self) -> dict[str, Any]:
        """Step to the end, or until told to stop, and give the contents of `summary.json`."""
        self._halted = False
        signals = noting_signals() if self._folder else self._deferred_interrupt()
        with exits_reaching_all_ranks(), signals, watching(self.comm, self._deadline):
            self._loop.advance(once=False)
        return self._loop.reporter.summary

    def step(self) -> bool:
        """Take one step, with its hooks and output. False once the run has finished or stopped."""
        if self._halted:
            return False
        with exits_reaching_all_ranks(), self._deferred_interrupt():
            return self._loop.advance(once=True)

    def _deferred_interrupt(self) -> AbstractContextManager[None]:
        if self._loop.requested == Vote.SIGINT:  # It came during the last step, and was raised.
            self._loop.requested = Vote.CARRY_ON
        return stopping.deferred_interrupt(partial(setattr, self._loop, "requested", Vote.SIGINT))

    def stop(self) -> None:
        """Stop in good order, with a checkpoint and a summary. `run` goes on from there.

        From a hook or another thread, one rank's call is enough, and the step is finished first.
        """
        if self._loop.busy:
            self._loop.requested = Vote.CALLED
        elif self._loop.is_open or self._loop.status != "stopped":
            self._halted = True
            self._loop.stop()

    def close(self) -> None:
        """Give up the output folder before the end. It writes nothing."""
        self._loop.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        """Stop a run that is under way. After an exception, which one rank may have, only close."""
        with closing(self):
            if kind is None and self._loop.is_open:
                self.stop()

    def __repr__(self) -> str:
        cells = " x ".join(map(str, self.grid.cells))
        status = self._loop.status or "ready"
        status = "paused" if status == "running" and not self._loop.busy else status
        folder = f", in {self._folder}" if self._folder else ""
        return (
            f"<Simulation of {self._setup.equation.name} on {cells} cells: {status} at "
            f"t = {self.time:.6g}, step {self.steps}{folder}>"
        )

    def on_step(self, hook: StepHook) -> StepHook:
        """Call `hook(simulation)` on every rank after each step, before that step's output."""
        # Weak references, so that dropping the simulation frees its arrays at once.
        call, simulation = _caller(self._loop), weakref.ref(self)
        self._loop.hooks.append(lambda: call(hook, simulation()))
        return hook

    def on_stage(self, hook: StageHook) -> StageHook:
        """Call `hook(stage, time, state)` on every rank after each stage but the new step."""
        call = _caller(self._loop)
        self._integrator.stage_hooks.append(
            lambda stage, time, state: call(hook, stage, time, _read_only(state))
        )
        return hook

    def _require_state(self) -> None:
        if not self._has_state:
            raise InputError(
                f"the run in {self._folder} has finished and kept no checkpoint, so its state is "
                "not here; read its snapshots, or run it again with overwrite=True"
            )

    @property
    def time(self) -> float:
        return (
            self._integrator.time if self._has_state else float(self._loop.reporter.summary["time"])
        )

    @property
    def steps(self) -> int:
        """Steps since the start of the first run."""
        return (
            self._integrator.steps if self._has_state else int(self._loop.reporter.summary["steps"])
        )

    @property
    def dt(self) -> float:
        """The size of the last step."""
        return self._integrator.dt if self._has_state else float(self._loop.reporter.summary["dt"])

    @property
    def coordinates(self) -> tuple[Array, ...]:
        """The centres of this rank's cells along each axis, x first.

        On a curvilinear grid, x, y and z each have the shape of a field.
        """
        return tuple(self._integrator.coordinates)

    @property
    def grid(self) -> Mesh:
        """The whole grid: `cells`, `lower`, `upper` and `spacing`, x first."""
        return self._setup.grid

    @property
    def case(self) -> str:
        """The case as JSON, as the files store it."""
        return to_json(self._start.case)

    @property
    def variables(self) -> tuple[str, ...]:
        """The names that `field` and `gather` take."""
        return tuple(self._start.quantities.names)

    @property
    def vectors(self) -> dict[str, list[str]]:
        """The variables that are the components of each vector."""
        return self._start.quantities.formulas.vectors(self.variables)

    @property
    def block(self) -> tuple[slice, ...]:
        """Where this rank's cells lie in an array of the whole grid."""
        extents = zip(self._integrator.start, self._integrator.shape, strict=True)
        return tuple(slice(first, first + count) for first, count in extents)

    @property
    def state(self) -> Array:
        """This rank's conserved variables, (components, *block): read-only, and until a step."""
        self._require_state()
        return _read_only(self._integrator.state)

    @contextmanager
    def edit(self) -> Iterator[Array]:
        """Give `state` as a writable view, and check it when the block ends."""
        self._require_state()
        with self._integrator.editing() as state:
            yield state
        if not self._loop.busy:
            self._start.quantities.averages.update()

    def field(self, name: str) -> Array:
        """A copy of this rank's block of a snapshot variable, derived ones and means included."""
        self._require_state()
        quantities, values = self._start.quantities, np.empty(self._integrator.shape)
        name = match(name, quantities.names, "field")
        with quantities.readers([name]) as readers:
            for box in slabs(values.shape):
                values[box] = readers[name](box)
        return values

    def gather(self, name: str) -> Array:
        """A snapshot variable on the whole grid, on every rank. For small grids."""
        grid = self.grid
        if grid.size > MOST_GATHERED_CELLS:
            raise InputError(
                f"gather: {grid.size} cells are too many; use field(), or read a snapshot"
            )
        whole = np.empty(grid.shape)
        for block, values in self.comm.allgather((self.block, self.field(name))):
            whole[block] = values
        return whole


def _caller(loop: Loop) -> Callable[..., None]:
    """Calls a hook, and tells the loop if it raises, which it may do on one rank alone."""
    proxy = weakref.proxy(loop)

    def call(hook: Callable[..., object], *arguments: object) -> None:
        proxy.error_is_shared = False
        hook(*arguments)
        proxy.error_is_shared = True

    return call


def _read_only(array: Array) -> Array:
    view = array.view()
    view.flags.writeable = False
    return view
