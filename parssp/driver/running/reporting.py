"""What a run tells of itself: its header, warnings, progress, files and summary."""

import platform
import sys
import time
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from mpi4py import MPI

from parssp import __version__
from parssp.case.stored import to_json
from parssp.console import texts
from parssp.console.messages import say, warn
from parssp.console.progress import Progress, start_progress
from parssp.driver.running.stopping import StopRequest
from parssp.driver.starting.destination import Destination
from parssp.driver.starting.start import Start
from parssp.errors import ParsspError, RunError
from parssp.output.folder import read_summary
from parssp.output.observer import Event, Run
from parssp.output.results import Results
from parssp.runtime.launcher import mpi_library
from parssp.runtime.nodes import count_cores, nodes_of


def _versions() -> dict[str, str]:
    loaded = [name for name in ("mpi4py", "petsc4py") if name in sys.modules]
    return {
        "parssp": __version__,
        "python": platform.python_version(),
        "numpy": np.__version__,
        "mpi": mpi_library(),
        "hdf5": h5py.version.hdf5_version,
        **{name: sys.modules[name].__version__ for name in loaded},
    }


def _over_ranks(seconds: Mapping[str, float], comm: MPI.Comm) -> dict[str, dict[str, float]]:
    """The least, mean and largest time of any rank, for each of rank 0's phases. Collective."""
    names = comm.bcast(list(seconds))
    mine, found = np.array([seconds.get(name, 0.0) for name in names]), np.empty((3, len(names)))
    for row, operation in zip(found, (MPI.MIN, MPI.SUM, MPI.MAX), strict=True):
        comm.Allreduce(mine, row, operation)
    return {
        name: {"least": least, "mean": total / comm.size, "largest": largest}
        for name, (least, total, largest) in zip(names, found.T.tolist(), strict=True)
    }


class Reporter:
    """Speaks and writes for a run, and keeps the account of where this job's time went.

    It tells `stop_request` how long files take. Methods are collective unless they say otherwise.
    """

    def __init__(
        self,
        start: Start,
        destination: Destination | None,
        stop_request: StopRequest,
        *,
        began: float,
        quiet: bool,
    ) -> None:
        self._start, self._integrator, self._comm = start, start.integrator, start.setup.comm
        self._destination, self._stop_request = destination, stop_request
        self._folder = destination.folder if destination else None
        self._results = Results(_run(start, self._folder)) if self._folder else None
        self._checkpoints = start.case.checkpoint.enabled and destination is not None
        self._quiet, self._speaks = quiet, self._comm.rank == 0 and not quiet
        self._first_step = start.integrator.steps
        self._first_stage = start.integrator.counters["stages"]
        self._cores, self._began = count_cores(self._comm), began
        self._threads: int = self._comm.allreduce(start.integrator.domain.threads, op=MPI.MAX)
        self._prepared = False
        self.progress: Progress | None = None
        self.loop_seconds = self.writing_seconds = 0.0
        self.seconds: dict[str, float] = defaultdict(float, setup=time.monotonic() - began)
        self.summary: dict[str, Any] = {}
        """As of the last time that the run started, stopped, finished or failed."""

    def open(self, *, ended: bool) -> bool:
        """Mark the run as running, the first time with its header. False if nothing is left to do.

        `ended` says that the state is already at the case's end.
        """
        if self._prepared:
            self._summarise("running")
            return True
        start, integrator = self._start, self._integrator
        if self._speaks:
            rows = start.header.rows
            if self._threads > 1:
                rows["threads"] = f"{self._threads} per rank"
            if start.checkpoint:
                place = f"t = {integrator.time:.10g}, step {integrator.steps}"
                rows["resuming"] = f"{start.checkpoint.path} at {place}"
            say(texts.header(rows, start.header.guarantee))
        for warning in start.warnings:
            warn(self._comm, warning, quiet=self._quiet)
        self.warn_once(integrator.concerns())
        if self._results and self._destination:
            return self._open_folder(self._results, self._destination, ended=ended)
        self._prepared = True
        return True

    def _open_folder(self, results: Results, destination: Destination, *, ended: bool) -> bool:
        """Clear or rewind the folder, and write what belongs to the first state."""
        start, integrator = self._start, self._integrator
        continues = destination.continues(start)
        if continues and ended and results.is_complete():
            name = start.checkpoint.path.name if start.checkpoint else None
            self.nothing_to_do(self._account("finished", checkpoint=name))
            return False
        if continues:
            if self._comm.rank == 0:
                self._stop_request.recall(read_summary(destination.folder).get("slowest_writes"))
            warnings = results.rewind(same_case=start.same_case)
        else:
            warnings = results.clear(overwrite=destination.overwrite)
        for warning in warnings:
            warn(self._comm, warning)
        if self._speaks and results.backup and not destination.overwrite:
            say(f"Earlier results wait in {results.backup} until the run has replaced them.")
        self._prepared = True
        self._summarise("running")
        if not continues:
            self.notify(Event(first=True))
        if self._checkpoints:
            size = sum(array.nbytes for array in integrator.arrays().values())
            fields = 8 * len(start.setup.equation.fields) * integrator.state[0].size
            self._stop_request.expect_checkpoint(size, fields)
        return True

    def nothing_to_do(self, summary: dict[str, Any]) -> None:
        """Take the `summary` of the folder's finished run for this one's. Not collective."""
        self.summary = summary
        advice = " To go on, give a later time.end or more time.steps." if self._checkpoints else ""
        if self._speaks:
            say(f"Nothing to do: the run in {self._folder} has reached its end.{advice}")

    def warn_once(self, warnings: list[str]) -> None:
        """Give those of the warnings that are new; the summary keeps them."""
        for warning in warnings:
            if warning not in self._start.warnings:
                self._start.warnings.append(warning)
                warn(self._comm, warning, quiet=self._quiet)

    def notify(self, event: Event) -> None:
        """Write the files that are due."""
        seconds = self._results.notify(event) if self._results else None
        if not seconds:
            return
        first_checkpoint = "checkpoints" in seconds and "checkpoints" not in self.seconds
        for name, taken in seconds.items():
            self.seconds[name] += taken
            self.writing_seconds += taken
        self._stop_request.wrote(seconds)
        if first_checkpoint:  # Its time must reach the next job, even if this one is killed.
            self._summarise("running")

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        """Count the time of a block under `name`. Not collective."""
        before = time.monotonic()
        try:
            yield
        finally:
            self.seconds[name] += time.monotonic() - before

    def show_progress(self) -> None:
        """Begin a new display of the progress. Not collective."""
        self.end_progress()
        if self._speaks:
            self.progress = start_progress(self._start.case, self._integrator)

    def end_progress(self) -> None:
        if self.progress:
            self.progress.close()
            self.progress = None

    def conclude(self, status: str, **details: object) -> None:
        """Write the summary of a run that has stopped or finished, and say so."""
        self._summarise(status, **details)
        if self._speaks:
            say(texts.closing(self.summary, self._folder))

    def fail(self, error: ParsspError, *, in_step: bool) -> None:
        """Leave an account of a failure, as far as the disk allows."""
        if not self._prepared:
            return
        self.end_progress()
        stepped = self._integrator.steps > self._first_step
        if self._results and self._checkpoints and in_step and stepped:
            with suppress(RunError):
                path = self._results.checkpoints.write_last_good_state()
                if self._speaks:
                    say(f"The last good state is in {path}")
        with suppress(RunError):
            self._summarise("failed", error=str(error))

    def mention_backup(self) -> None:
        """Say where earlier results are that the run has not replaced. Not collective."""
        if self._results and (backup := self._results.backup):
            say(f"Earlier results that the run has not replaced are in {backup}", aside=True)

    def _summarise(self, status: str, **details: object) -> None:
        path = self._results.checkpoints.newest if self._results and self._checkpoints else None
        if self._start.branched_from:
            details["branched_from"] = self._start.branched_from
        details["slowest_writes"] = self._stop_request.slowest_writes
        self.summary = self._account(status, **details, checkpoint=path and path.name)
        if self._results:
            self._results.report(self.summary)

    def _account(self, status: str, **details: object) -> dict[str, Any]:
        """The summary. Its `job_` counts leave out earlier jobs, and its `seconds` are rank 0's."""
        setup, integrator = self._start.setup, self._start.integrator
        checkpoint, counters = self._start.checkpoint, integrator.counters
        seconds = {**integrator.seconds, **self.seconds}
        summary = {
            "status": status,
            **details,
            "time": integrator.time,
            "dt": integrator.dt,
            "steps": integrator.steps,
            "stages": counters["stages"],
            "cells": setup.grid.size,
            "ranks": self._comm.size,
            "threads": self._threads,
            "nodes": nodes_of(self._comm).count,
            "cores": self._cores,
            "processes": list(setup.processes),
            "method": setup.method.name,
            "counters": counters,
            "resumed_from": checkpoint.path.name if checkpoint else None,
            "job_steps": integrator.steps - self._first_step,
            "job_stages": counters["stages"] - self._first_stage,
            "loop_seconds": self.loop_seconds,
            "wall_seconds": time.monotonic() - self._began,
            "seconds": seconds,
            "seconds_over_ranks": _over_ranks(seconds, self._comm),
            "guarantee": self._start.header.guarantee,
            "bounds": self._start.header.bounds,
            "warnings": list(self._start.warnings),
            "versions": _versions(),
        }
        return dict(self._comm.bcast(summary))


def _run(start: Start, folder: Path) -> Run:
    origin = {"branched_from": start.branched_from} if start.branched_from else {}
    return Run(
        folder,
        start.setup.comm,
        start.setup.grid,
        start.integrator,
        start.case,
        to_json(start.case),
        start.quantities,
        {"settled": start.defaults, **start.data.record(), **origin},
        start.data.arrays,
        start.checkpoint,
        start.is_new,
    )
