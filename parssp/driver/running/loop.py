"""The time loop: steps, and the hooks, files and stops between them. Every call is collective."""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from mpi4py import MPI

from parssp.driver.running.reporting import Reporter
from parssp.driver.running.stopping import StopRequest, Vote, has_ended, next_landing
from parssp.driver.starting.destination import Destination
from parssp.driver.starting.start import Start
from parssp.errors import ParsspError, RunError
from parssp.output.cadence import snapshot_cadence
from parssp.output.observer import Event

_UNEVENTFUL = Event()


class Loop:
    """Takes a run from its start to its end or a stop, and tells its `reporter` what happens.

    Nothing here feeds back into the solution, except the output times that steps land on.
    """

    def __init__(
        self,
        start: Start,
        destination: Destination | None,
        *,
        began: float,
        deadline: float,
        quiet: bool,
    ) -> None:
        self._case, self._integrator, self._comm = start.case, start.integrator, start.setup.comm
        self._destination, self._averages = destination, start.quantities.averages
        folder, checkpoint = destination.folder if destination else None, start.case.checkpoint
        interval = checkpoint.interval if checkpoint.enabled and folder else None
        self._stop_request = StopRequest(self._comm.rank == 0, folder, deadline, interval)
        self.reporter = Reporter(start, destination, self._stop_request, began=began, quiet=quiet)
        self._target = next_landing(self._case, self._integrator.time)
        self._last_time, self._table = start.data.last_time
        self._vote: int | None = None
        self._due_hooks: list[Callable[[], None]] = []
        """Those of the last step, until it has been followed up. They outlast an exception."""
        self._in_step = self._half_stored = self._hooked = False
        self.is_open = self.busy = False
        """Whether the run has stepped since it last stopped, and whether `advance` is under way."""
        self.requested = Vote.CARRY_ON
        """A stop that this rank is to vote for; any thread may set it."""
        self.hooks: list[Callable[[], None]] = []
        self.error_is_shared = True
        """False once a hook has raised, since it may have done so on this rank alone."""

    @property
    def ended(self) -> bool:
        return has_ended(self._case, self._integrator.time, self._integrator.steps)

    @property
    def status(self) -> str | None:
        """That of the last summary; None before the first."""
        return self.reporter.summary.get("status")

    def advance(self, *, once: bool) -> bool:
        """Take one step, or all of them. False if the run has finished or stopped."""

        def work() -> bool:
            if self.reporter.progress and not once:  # A notebook may show it in another cell.
                self.reporter.show_progress()
            going = self._open() and self._step()
            while going and not once:
                going = self._step()
            return going

        return self._guarded(work)

    def stop(self) -> None:
        """Stop here, between two steps, as a signal would."""
        self._guarded(lambda: self._open() and self._conclude(Vote.CALLED))

    def _open(self) -> bool:
        """Open the run, and finish the last step's hooks and output. False if that ends it."""
        if self.is_open:
            return True
        self.is_open = self.error_is_shared = True
        if not self.reporter.open(ended=self.ended):
            return False
        if self._vote is not None and not self._follow_step(self._vote):
            return False
        if self.ended:
            return self._conclude(Vote.CARRY_ON)
        self.reporter.show_progress()
        return True

    def _step(self) -> bool:
        """Take a step, with all that follows it. False if the run ends or stops there."""
        integrator, reporter, began = self._integrator, self.reporter, time.monotonic()
        if integrator.time >= self._last_time:
            raise RunError(f"{self._table}: its data end at t = {self._last_time:.9g}")
        steps, state, self._in_step = integrator.steps, integrator.state, True
        try:
            vote = max(self._stop_request.vote(began), self.requested)
            agreed = integrator.step(min(self._target, self._last_time), vote)
            self._due_hooks, self._vote = list(self.hooks), int(agreed)
        except BaseException:
            replaced = not np.may_share_memory(state, integrator.state)
            self._half_stored = replaced or integrator.steps != steps
            raise
        self._in_step, written = False, reporter.writing_seconds
        reporter.loop_seconds += time.monotonic() - began
        if not self._follow_step(self._vote):
            return False
        now = time.monotonic()
        self._stop_request.stepped(now - began - (reporter.writing_seconds - written))
        if reporter.progress and now >= reporter.progress.due:
            reporter.progress.show(now)
        return True

    def _follow_step(self, vote: int) -> bool:
        """The hooks and output of the step just taken. False if the run ends or stops with it."""
        integrator, reporter, now = self._integrator, self.reporter, self._integrator.time
        if self._hooked:
            with reporter.phase("hooks"):
                while self._due_hooks:
                    self._due_hooks.pop(0)()
                self._vote = vote = self._comm.allreduce(int(max(vote, self.requested)), MPI.MAX)
        if self._case.output.average:
            with reporter.phase("averages"):
                self._averages.update()
        landed, event = now >= self._target, _UNEVENTFUL
        if landed or vote:
            output_time = landed and snapshot_cadence(self._case).holds(now)
            event = Event(output_time=output_time, landed=landed, save=vote == Vote.CHECKPOINT)
        reporter.warn_once(integrator.concerns() if event.output_time else integrator.alerts)
        if going := vote <= Vote.CHECKPOINT and not self.ended:
            reporter.notify(event)
        else:
            self._conclude(Vote(vote), event)
        if landed:
            self._target = next_landing(self._case, now)
        self._vote = None
        return going

    def _conclude(self, vote: Vote, event: Event = _UNEVENTFUL) -> bool:
        """Write the last files of a run that has ended, or that `vote` stops. Gives False."""
        self.reporter.end_progress()
        self.reporter.warn_once(self._integrator.concerns())
        if self.ended:
            event = Event(output_time=True, landed=True, last=True)
        self.reporter.notify(replace(event, save=True))
        if vote > Vote.CHECKPOINT:
            self._stop_request.obeyed()
            self.requested = Vote.CARRY_ON
        if self.ended:
            self.reporter.conclude("finished")
        else:
            self.reporter.conclude("stopped", reason=vote.reason)
        return False

    def _guarded(self, work: Callable[[], bool]) -> bool:
        """Do `work` if the run can go on, and close the run if that fails or gives False."""
        if self.status == "finished":
            return False
        if self._half_stored:
            raise RunError("the run was interrupted as a step was being stored, and cannot go on")
        if self.busy:
            raise RunError("a hook cannot step its own simulation")
        if self._destination:
            self._destination.require_own()
        # A hook may call `stop`, and a script may have added one on some ranks only.
        self._hooked, going = self._comm.allreduce(bool(self.hooks), op=MPI.LOR), False
        self._set_busy(True)
        try:
            going = work()
        except ParsspError as error:
            if self.error_is_shared:
                self.reporter.fail(error, in_step=self._in_step)
            raise
        finally:
            self._set_busy(False)
            if not going:
                self.close()
        if self.status == "finished":
            self.hooks.clear()  # They may refer to the simulation, and would keep it alive.
            self._integrator.stage_hooks.clear()
        return going

    def _set_busy(self, busy: bool) -> None:
        self.busy = busy
        if self._destination:
            self._destination.busy = busy

    def close(self) -> None:
        """Let go of the terminal and the folder. Not collective."""
        self.reporter.end_progress()
        if self.is_open:
            self.reporter.mention_backup()
        self.is_open = False
        if self._destination:
            self._destination.release()
