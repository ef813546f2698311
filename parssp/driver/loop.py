"""The time loop: steps, and the hooks, files and stops between them. Every call is collective."""

import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from parssp.case.stored import to_json
from parssp.console import texts
from parssp.console.messages import say, warn
from parssp.console.progress import Progress, start_progress
from parssp.driver.account import Account
from parssp.driver.schedule import has_ended, next_landing
from parssp.driver.starting.destination import Destination
from parssp.driver.starting.start import Start
from parssp.driver.stopping import CHECKPOINT, REASONS, StopRequest
from parssp.errors import ParsspError, RunError
from parssp.output.cadence import snapshot_cadence
from parssp.output.folder import read_summary
from parssp.output.observer import Event, Run
from parssp.output.results import Results

INTERRUPTED = next(vote for vote, reason in REASONS.items() if reason == "SIGINT")
CALLED = max(REASONS) + 1
_REASONS = REASONS | {CALLED: "stop()"}
_UNEVENTFUL = Event()


@dataclass
class _Aftermath:
    """What remains to be done after a step. It outlasts an exception, to be finished later."""

    vote: int
    hooks: list[Callable[[], None]]


class Loop:
    """Takes a run from its start to its end or a stop, and tells the observers what happens.

    Nothing here feeds back into the solution, except the output times that steps land on.
    """

    def __init__(
        self,
        start: Start,
        destination: Destination | None,
        comm: MPI.Comm,
        *,
        began: float,
        deadline: float,
        quiet: bool,
    ) -> None:
        self._start, self._case, self._integrator = start, start.case, start.integrator
        self._destination, self._comm = destination, comm
        self._folder = destination.folder if destination else None
        self._results = Results(self._run(self._folder)) if self._folder else None
        self._quiet = quiet
        self._speaks = comm.rank == 0 and not quiet
        self._account = Account(start, comm, began)
        self._checkpoints = self._case.checkpoint.enabled and destination is not None
        interval = self._case.checkpoint.interval if self._checkpoints else None
        self._stop_request = StopRequest(comm.rank == 0, self._folder, deadline, interval)
        self._target = next_landing(self._case, self._integrator.time)
        self._progress: Progress | None = None
        self._is_open = self._prepared = self._in_step = False
        self._aftermath: _Aftermath | None = None
        self._torn = self._hooked = False
        self._writing_seconds = 0.0
        self._last_time, self._table = start.data.last_time
        self.busy = False
        """Whether `advance` is under way."""
        self.wish = 0
        """`CALLED` or `INTERRUPTED` if this rank is to stop the run; any thread may set it."""
        self.hooks: list[Callable[[], None]] = []
        self.error_is_shared = True
        """False once a hook has raised, since it may have done so on this rank alone."""
        self.summary: dict[str, Any] = {}
        """As of the last time that the run started, stopped, finished or failed."""

    def _run(self, folder: Path) -> Run:
        start, case = self._start, self._case
        origin = {"branched_from": start.branched_from} if start.branched_from else {}
        return Run(
            folder,
            self._comm,
            start.setup.grid,
            start.integrator,
            case,
            to_json(case),
            start.quantities,
            {"settled": start.settled, **start.data.record(), **origin},
            start.data.arrays,
            start.checkpoint,
            start.is_new,
        )

    @property
    def ended(self) -> bool:
        return has_ended(self._case, self._integrator.time, self._integrator.steps)

    @property
    def is_open(self) -> bool:
        """Whether it has stepped since it last stopped. Not collective."""
        return self._is_open

    def advance(self, *, once: bool) -> bool:
        """Take one step, or all of them. False if the run has finished or stopped."""

        def work() -> bool:
            if self._progress and not once:  # A notebook may show the old bar in another cell.
                self._end_progress()
                self._progress = start_progress(self._case, self._integrator)
            going = self._catch_up()
            while going:
                going = self._step()
                if once:
                    break
            return going

        return self._guarded(work)

    def stop(self) -> None:
        """Stop here, between two steps, as a signal would."""
        self._guarded(lambda: self._catch_up() and self._conclude(_REASONS[CALLED]))

    def _guarded(self, work: Callable[[], bool]) -> bool:
        if self.summary.get("status") == "finished":
            return False
        if self._torn:
            raise RunError("the run was interrupted as a step was being stored, and cannot go on")
        if self.busy:
            raise RunError("a hook cannot step its own simulation")
        if self._destination:
            self._destination.require_own()
        # A hook may call `stop`, and a script may have added one on some ranks only.
        self._hooked = self._comm.allreduce(bool(self.hooks), op=MPI.LOR)
        self._set_busy(True)
        try:
            going = work()
        except BaseException as error:
            with ExitStack() as cleanup:
                cleanup.callback(self.close)
                if isinstance(error, ParsspError) and self.error_is_shared and self._prepared:
                    self._report_failure(error)
            raise
        finally:
            self._set_busy(False)
        if not going:
            self.close()
        if self.summary.get("status") == "finished":
            self.hooks.clear()  # They may refer to the simulation, and would keep it alive.
            self._integrator.stage_hooks.clear()
        return going

    def _set_busy(self, busy: bool) -> None:
        self.busy = busy
        if self._destination:
            self._destination.busy = busy

    def _catch_up(self) -> bool:
        """Open the run, and finish the last step's hooks and output. False if that ends it."""
        if self._is_open:
            return True
        if not self._open() or (self._aftermath and not self._follow_step()):
            return False
        if self.ended:
            return self._conclude(None)
        if self._speaks:
            self._progress = start_progress(self._case, self._integrator)
        return True

    def leave_finished(self, summary: dict[str, Any]) -> None:
        """Take the folder's finished run for this one, and give the folder up."""
        self.summary = summary
        self._say_nothing_to_do()
        self.close()

    def _say_nothing_to_do(self) -> None:
        if self._speaks:
            advice = " To go on, give a later time.end or more time.steps." * self._checkpoints
            say(f"Nothing to do: the run in {self._folder} has reached its end.{advice}")

    def close(self) -> None:
        """Let go of the terminal and the folder. Not collective."""
        self._end_progress()
        if self._is_open and self._results and (backup := self._results.backup):
            say(f"Earlier results that the run has not replaced are in {backup}", aside=True)
        self._is_open = False
        if self._destination:
            self._destination.release()

    def _open(self) -> bool:
        self._is_open = self.error_is_shared = True
        if not self._prepared:
            return self._prepare()
        self._summarise("running")
        return True

    def _prepare(self) -> bool:
        """Print the header and write what belongs to the first state. False if all is done."""
        start, results, integrator = self._start, self._results, self._integrator
        if self._speaks:
            rows = start.header.rows
            if self._account.threads > 1:
                rows["threads"] = f"{self._account.threads} per rank"
            if start.checkpoint:
                place = f"t = {integrator.time:.10g}, step {integrator.steps}"
                rows["resuming"] = f"{start.checkpoint.path} at {place}"
            say(texts.header(rows, start.header.guarantee))
        for warning in start.warnings:
            warn(self._comm, warning, quiet=self._quiet)
        self._voice(self._integrator.concerns())
        if results is None or self._destination is None:
            self._prepared = True
            return True
        continues = self._destination.continues(start)
        if continues and self.ended and results.is_complete():
            name = start.checkpoint.path.name if start.checkpoint else None
            self.summary = self._account.summary("finished", checkpoint=name)
            self._say_nothing_to_do()
            return False
        if continues:
            if self._comm.rank == 0:
                earlier = read_summary(self._destination.folder)
                self._stop_request.recall(earlier.get("slowest_writes"))
            warnings = results.rewind(same_case=start.same_case)
        else:
            warnings = results.clear(overwrite=self._destination.overwrite)
        for warning in warnings:
            warn(self._comm, warning)
        if self._speaks and results.backup and not self._destination.overwrite:
            say(f"Earlier results wait in {results.backup} until the run has replaced them.")
        self._prepared = True
        self._summarise("running")
        if not continues:
            self._notify(Event(first=True))
        if self._checkpoints:
            size = sum(array.nbytes for array in integrator.arrays().values())
            fields = 8 * len(start.setup.equation.fields) * integrator.state[0].size
            self._stop_request.expect_checkpoint(size, fields)
        return True

    def _step(self) -> bool:
        integrator, now = self._integrator, time.monotonic()
        if integrator.time >= self._last_time:
            raise RunError(f"{self._table}: its data end at t = {self._last_time:.9g}")
        steps, state = integrator.steps, integrator.state
        self._in_step = True
        try:
            wish = max(self._stop_request.vote(now), self.wish)
            vote = int(integrator.step(min(self._target, self._last_time), wish))
            self._aftermath = _Aftermath(vote, list(self.hooks))
        except BaseException:
            self._torn = integrator.steps != steps or not np.may_share_memory(
                state, integrator.state
            )
            raise
        self._in_step = False
        self._account.loop_seconds += time.monotonic() - now
        written = self._writing_seconds
        if not self._follow_step():
            return False
        after = time.monotonic()
        self._stop_request.stepped(after - now - (self._writing_seconds - written))
        if self._progress and after >= self._progress.due:
            self._progress.show(after)
        return True

    def _follow_step(self) -> bool:
        """The hooks and output of the step just taken. False if the run ends or stops with it."""
        aftermath, now = self._aftermath, self._integrator.time
        assert aftermath is not None
        if self._hooked:
            with self._account.phase("hooks"):
                while aftermath.hooks:
                    aftermath.hooks.pop(0)()
                aftermath.vote = self._comm.allreduce(max(aftermath.vote, self.wish), op=MPI.MAX)
        if self._case.output.average:
            with self._account.phase("averages"):
                self._start.quantities.averages.update()
        landed, vote = now >= self._target, aftermath.vote
        output_time = landed and snapshot_cadence(self._case).holds(now)
        self._voice(self._integrator.concerns() if output_time else self._integrator.troubles)
        event = _UNEVENTFUL
        if landed or vote:
            event = Event(output_time=output_time, landed=landed, save=vote == CHECKPOINT)
        going = vote <= CHECKPOINT and not self.ended
        if going:
            self._notify(event)
        else:
            self._conclude(_REASONS.get(vote), event)
        if landed:
            self._target = next_landing(self._case, now)
        self._aftermath = None
        return going

    def _voice(self, warnings: list[str]) -> None:
        """Give each warning about the run once; the summary keeps them."""
        for warning in warnings:
            if warning not in self._start.warnings:
                self._start.warnings.append(warning)
                warn(self._comm, warning, quiet=self._quiet)

    def _notify(self, event: Event) -> None:
        seconds = self._results.notify(event) if self._results else None
        if not seconds:
            return
        first_checkpoint = "checkpoints" in seconds and "checkpoints" not in self._account.seconds
        self._account.add(seconds)
        self._stop_request.wrote(seconds)
        if first_checkpoint:  # Its time must reach the next job, even if this one is killed.
            self._summarise("running")
        self._writing_seconds += sum(seconds.values())

    def _conclude(self, reason: str | None, event: Event | None = None) -> bool:
        self._end_progress()
        self._voice(self._integrator.concerns())
        if self.ended:
            event = Event(output_time=True, landed=True, last=True)
        self._notify(replace(event or Event(), save=True))
        if reason:
            self._stop_request.obeyed()
            self.wish = 0
        details = {} if self.ended else {"reason": reason}
        self._summarise("finished" if self.ended else "stopped", **details)
        if self._speaks:
            say(texts.closing(self.summary, self._folder))
        return False

    def _report_failure(self, error: ParsspError) -> None:
        """Leave an account of the failure, as far as the disk allows."""
        self._end_progress()
        if self._results and self._checkpoints and self._in_step and self._account.job_steps:
            with suppress(RunError):
                path = self._results.checkpoints.write_last_good_state()
                if self._speaks:
                    say(f"The last good state is in {path}")
        with suppress(RunError):
            self._summarise("failed", error=str(error))

    def _summarise(self, status: str, **details: object) -> None:
        path = self._results.checkpoints.newest if self._results and self._checkpoints else None
        if self._start.branched_from:
            details["branched_from"] = self._start.branched_from
        details["slowest_writes"] = self._stop_request.slowest_writes
        self.summary = self._account.summary(status, **details, checkpoint=path and path.name)
        if self._results:
            self._results.report(self.summary)

    def _end_progress(self) -> None:
        if self._progress:
            self._progress.close()
            self._progress = None
