"""A run's output folder as a whole: its observers, checkpoints, summary and earlier files."""

import json
import math
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from parssp.io import disk
from parssp.io.checkpoint import Checkpoint, write_checkpoint
from parssp.io.folder import checkpoints, number_of
from parssp.io.hdf5 import FORMAT_VERSION
from parssp.output import folder as files
from parssp.output.diagnostics import Diagnostics
from parssp.output.diagnostics_file import last_step
from parssp.output.observer import Event, Observer, Run
from parssp.output.snapshots import Slices, Snapshots
from parssp.runtime.parallel import on_root


class Summary(Observer):
    """Writes the account of the run, with its case, whenever its status changes."""

    phase = "summary"

    def report(self, summary: Mapping[str, Any]) -> None:
        run = self.run
        stored = {"format_version": FORMAT_VERSION, "case": json.loads(run.stored_case)}
        text = json.dumps({**summary, **stored}, indent=2) + "\n"
        run.on_first_rank(lambda: disk.write_atomically(run.folder / files.SUMMARY, text.encode()))


class Checkpoints(Observer):
    """Saves the run on request and every `checkpoint.steps` steps.

    A restart takes the files of the `others` as complete up to the checkpoint's step, so the
    checkpoint is written after them.
    """

    phase = "checkpoints"

    def __init__(self, run: Run, others: Sequence[Observer]) -> None:
        super().__init__(run)
        self._others = others
        self.newest: Path | None = None
        """The newest checkpoint of this run in the folder."""

    def is_due(self, event: Event) -> bool:
        settings = self.run.case.checkpoint
        regular = (
            settings.steps and not event.first and not self.run.solution.steps % settings.steps
        )
        return settings.enabled and bool(event.save or regular)

    def write(self) -> None:
        self.newest = self._write(self.run.folder, self.run.case.checkpoint.keep)

    def write_last_good_state(self) -> Path:
        """Save the state before a failed step, in a folder where it displaces no checkpoint."""
        folder = self.run.folder / files.BEFORE_FAILURE
        self.run.make_folder(folder)
        return self._write(folder, keep=1)

    def _records(self) -> dict[str, Any]:
        record = {"integrator": self.run.solution.record(), **self.run.constant_record}
        record |= self.run.quantities.averages.record()
        for observer in self._others:
            record |= observer.record()
        return record

    def _write(self, folder: Path, keep: int) -> Path:
        run, solution = self.run, self.run.solution
        return write_checkpoint(
            folder,
            run.comm,
            run.grid,
            solution.start,
            run.arrays(),
            time=solution.time,
            step=solution.steps,
            case=run.stored_case,
            record=self._records(),
            keep=keep,
            options=run.options,
        )


OBSERVERS: tuple[type[Observer], ...] = (Diagnostics, Snapshots, Slices, Summary)
"""In the order in which they write. Checkpoints come last."""
_MOVED = "files that this run replaces were moved to {}"


class Results:
    """Passes the loop's events on to the observers of a run. Methods are collective."""

    def __init__(self, run: Run) -> None:
        self._run = run
        others = [observer(run) for observer in OBSERVERS]
        self.checkpoints = Checkpoints(run, others)
        self._observers = [*others, self.checkpoints]
        self._backup: files.Backup | None = None

    @property
    def backup(self) -> Path | None:
        """On rank 0, the folder of the earlier results that the run has yet to replace."""
        return self._backup.place if self._backup else None

    def notify(self, event: Event) -> dict[str, float]:
        """Let each observer write what is due. Gives the seconds that those took, by phase."""
        seconds = {}
        for observer in self._observers:
            if observer.is_due(event):
                began = time.monotonic()
                observer.write()
                seconds[observer.phase] = time.monotonic() - began
        if self._backup:
            step = math.inf if event.last else self._run.solution.steps
            if self._backup.prune(step, written=bool(seconds.keys() - {Diagnostics.phase})):
                self._backup = None
        return seconds

    def report(self, summary: Mapping[str, Any]) -> None:
        """Tell the observers that the run's status has changed."""
        for observer in self._observers:
            observer.report(summary)

    def is_complete(self) -> bool:
        """Whether the folder's summary says that a run finished at this very step."""
        run = self._run
        summary = on_root(run.comm, lambda: files.read_summary(run.folder))
        return (summary.get("status"), summary.get("steps")) == ("finished", run.solution.steps)

    def clear(self, *, overwrite: bool) -> list[str]:
        """Make room for a run that is not this folder's. Gives warnings."""
        for observer in self._observers:
            observer.start_afresh()
        return on_root(self._run.comm, lambda: self._clear(overwrite))

    def _clear(self, overwrite: bool) -> list[str]:
        folder, case = self._run.folder, json.loads(self._run.stored_case)
        old, summary = files.results_in(folder), files.read_summary(folder)
        if not old:
            return []
        place = files.set_aside(folder, old)
        if overwrite:
            # A case can still fail in its first output or its first step.
            self._backup = files.Backup(place, self._run.solution.steps + 1, file_by_file=False)
            return []
        killed = summary.get("status") == "running" and summary.get("case") == case
        reached = last_step(place / files.DIAGNOSTICS) if killed else None
        if reached is None or checkpoints(place / files.BEFORE_FAILURE):
            return [_MOVED.format(place)]
        self._backup = files.Backup(place, reached, file_by_file=True)
        return []

    def rewind(self, *, same_case: bool) -> list[str]:
        """Take the folder back to the run's checkpoint. Gives warnings."""
        origin = self._run.origin
        assert origin is not None
        self.checkpoints.newest = origin.path
        return on_root(self._run.comm, lambda: self._rewind(origin, same_case))

    def _rewind(self, origin: Checkpoint, same_case: bool) -> list[str]:
        folder, step, place = self._run.folder, self._run.solution.steps, None
        later = [path for path in checkpoints(folder) if number_of(path) > step]
        ahead = [path for observer in self._observers for path in observer.files_ahead()]
        reached = last_step(folder / files.DIAGNOSTICS)
        if later or ahead or reached is None or reached > origin.record["row_step"]:
            # Checkpoints go first: none may stay behind without the snapshots before it.
            place = files.set_aside(folder, later + ahead)
            if summary := files.read_summary(folder):
                text = json.dumps(summary, indent=2) + "\n"
                disk.write_atomically(place / files.SUMMARY, text.encode())
        for observer in self._observers:
            observer.rewind(place)
        if place is None:
            return []
        if reached is None:
            edited = (
                f"{files.DIAGNOSTICS} was edited or damaged, and is kept as it was in "
                f"{place / files.DIAGNOSTICS}; the run goes on with the rows that could be read"
            )
            return [edited, _MOVED.format(place)] if later or ahead else [edited]
        if later or not same_case:
            return [_MOVED.format(place)]
        self._backup = files.Backup(place, reached, file_by_file=True)
        return []
