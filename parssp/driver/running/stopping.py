"""When a run pauses for output, writes a checkpoint, stops or ends.

Each rank votes for what is to follow a step, and the largest vote rides on the step's reduction.
"""

import math
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from enum import IntEnum
from pathlib import Path

from parssp.case import Case
from parssp.io import disk
from parssp.io.lock import STOP_FILE
from parssp.output.cadence import SAME_TIME, Cadence, average_start, snapshot_cadence
from parssp.runtime import signals

_POLL_SECONDS = 0.25
"""How often rank 0 looks for the stop file."""
_ASSUMED_BYTES_PER_SECOND = 20e6
"""The speed at which a rank is taken to write a checkpoint, until one has been timed."""
_RESERVED_STEPS, _RESERVED_CHECKPOINTS = 2.5, 2
"""How many times the slowest step and the slowest checkpoint are kept free before a deadline."""
_LEAST_EXIT, _EXIT_SHARE, _LONGEST_EXIT = 0.5, 0.02, 30.0
"""The seconds kept for leaving: the first, plus a share of the time allowed, up to the last."""
_LARGEST_GUESS = 0.1
"""The largest share of the time allowed that is kept for a checkpoint that has not been timed."""


class Vote(IntEnum):
    """What a rank asks for after a step. All above `CHECKPOINT` stop the run."""

    CARRY_ON, CHECKPOINT, WALL_TIME, SIGUSR1, SIGTERM, SIGINT, STOP_FILE, CALLED = range(8)

    @property
    def reason(self) -> str:
        """The words for a stop in the summary."""
        words = {Vote.WALL_TIME: "wall time", Vote.STOP_FILE: "stop file", Vote.CALLED: "stop()"}
        return words.get(self, self.name)


def next_landing(case: Case, now: float) -> float:
    """The first time after `now` that output needs, or else the end time, or else infinity."""
    end = math.inf if case.time.end is None else case.time.end
    cadences = [snapshot_cadence(case), *(Cadence(part.every) for part in case.output.slices)]
    if case.output.average:
        cadences.append(Cadence(None, (average_start(case),)))
    first = min(cadence.after(now) for cadence in cadences)
    return end if first >= end * (1 - SAME_TIME) else first


def has_ended(case: Case, time: float, steps: int) -> bool:
    limits = case.time
    return (limits.end is not None and time >= limits.end) or (
        limits.steps is not None and steps >= limits.steps
    )


def schedule_warnings(case: Case) -> list[str]:
    end, average = case.time.end, case.output.average
    if end is None:
        return []
    keys = {"times": case.output.times, "average.start": [average_start(case)] if average else []}
    late = {key: [t for t in times if t > end * (1 + SAME_TIME)] for key, times in keys.items()}
    return [
        f"output.{key}: {min(times):g} is after time.end = {end:g} and will not be reached"
        for key, times in late.items()
        if times
    ]


def deadline(walltime: float | None, started: float, *, scheduler: bool) -> float:
    """The end of `walltime` seconds from `started`, or of the Slurm job, on `time.monotonic`."""
    ends = [math.inf if walltime is None else started + walltime]
    slurm = os.environ.get("SLURM_JOB_END_TIME", "")
    if scheduler and slurm.isdecimal() and int(slurm) > 0:
        ends.append(time.monotonic() + int(slurm) - time.time())
    return min(ends)


class StopRequest:
    """Whether this rank wants a stop or a checkpoint. Rank 0 watches the clock and the folder."""

    def __init__(
        self, first: bool, folder: Path | None, end: float, interval: float | None
    ) -> None:
        """`end` is from `deadline`, and `interval` the seconds between checkpoints."""
        now = time.monotonic()
        self._first = first
        self._stop_file = folder / STOP_FILE if first and folder else None
        self._end = end
        self._allowed = max(end - now, 0.0) if end < math.inf else 0.0
        self._interval = interval or math.inf
        self._next_checkpoint = now + self._interval
        self._next_poll = now
        self._slowest_step = 0.0
        self._slowest: dict[str, float] = {}
        self._recalled: dict[str, float] = {}
        self._guessed_checkpoint = self._checkpoint_per_snapshot = 0.0

    def vote(self, now: float) -> Vote:
        """This rank's vote on the step that starts `now`."""
        if signals.received:
            return Vote[next(iter(signals.received))]
        if not self._first:
            return Vote.CARRY_ON
        if self._stop_file and now >= self._next_poll:
            self._next_poll = now + _POLL_SECONDS
            if os.path.exists(self._stop_file):
                return Vote.STOP_FILE
        if self._end < math.inf and now + self.reserve() >= self._end:
            return Vote.WALL_TIME
        return Vote.CHECKPOINT if now >= self._next_checkpoint else Vote.CARRY_ON

    @property
    def slowest_writes(self) -> dict[str, float]:
        """Seconds by kind of file: this job's longest, or else that of the job before."""
        return self._recalled | self._slowest

    def reserve(self) -> float:
        """Seconds for this step and the next, their output, a slow checkpoint, and leaving."""
        writes = self.slowest_writes
        like_a_snapshot = self._checkpoint_per_snapshot * writes.get("snapshots", 0.0)
        measured = max(writes.pop("checkpoints", 0.0), like_a_snapshot)
        checkpoints = _RESERVED_CHECKPOINTS * (measured or self._guessed_checkpoint)
        leaving = min(_LEAST_EXIT + _EXIT_SHARE * self._allowed, _LONGEST_EXIT)
        return _RESERVED_STEPS * self._slowest_step + checkpoints + sum(writes.values()) + leaving

    def stepped(self, seconds: float) -> None:
        """Note the time of a step, with its hooks and without its files."""
        if seconds > self._slowest_step:
            self._slowest_step = seconds

    def expect_checkpoint(self, block_bytes: int, snapshot_bytes: int) -> None:
        """Judge a checkpoint by the snapshots too, and by its size while nothing is measured."""
        guess = block_bytes / _ASSUMED_BYTES_PER_SECOND
        self._guessed_checkpoint = min(guess, _LARGEST_GUESS * self._allowed)
        self._checkpoint_per_snapshot = block_bytes / snapshot_bytes

    def recall(self, writes: object) -> None:
        """Take over the `slowest_writes` of the job before, as its summary gives them."""
        if isinstance(writes, dict):
            self._recalled = {
                kind: seconds
                for kind, seconds in writes.items()
                if isinstance(seconds, float) and 0 <= seconds < math.inf
            }

    def wrote(self, seconds: Mapping[str, float]) -> None:
        """Note the time that files took, by kind."""
        for kind, taken in seconds.items():
            self._slowest[kind] = max(self._slowest.get(kind, 0.0), taken)
        if "checkpoints" in seconds:
            self._next_checkpoint = time.monotonic() + self._interval

    def obeyed(self) -> None:
        """Forget the requests, so that they do not stop the next run too."""
        signals.received.clear()
        if self._stop_file:
            disk.discard(self._stop_file)


@contextmanager
def deferred_interrupt(request_stop: Callable[[], None]) -> Iterator[None]:
    """On Ctrl-C call `request_stop`, and raise `KeyboardInterrupt` once the block has ended.

    A second Ctrl-C raises at once. A handler that the script has set is left alone.
    """
    usual = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if not usual or threading.current_thread() is not threading.main_thread():
        yield
        return
    arrivals: list[float] = []

    def note(*_: object) -> None:
        arrivals.append(time.monotonic())
        if arrivals[-1] - arrivals[0] > signals.ECHO_SECONDS:
            raise KeyboardInterrupt
        request_stop()

    signal.signal(signal.SIGINT, note)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    if arrivals:
        raise KeyboardInterrupt
