"""The folder that a run writes to, and whether it may."""

import json
import os
import weakref
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from parssp.case import Case, stored
from parssp.driver.starting.start import Start
from parssp.errors import InputError
from parssp.io import migrate
from parssp.io.folder import checkpoints
from parssp.io.lock import lock_directory
from parssp.io.reader import read
from parssp.output.folder import read_summary, require_no_inputs, require_no_results
from parssp.runtime.parallel import on_root

_USERS: "weakref.WeakValueDictionary[str, Destination]" = weakref.WeakValueDictionary()
"""By folder, the last run of this process to take it."""


class Destination:
    """An output folder. Calls are collective, except `release`.

    A run takes its folder over from an idle one of the same process, such as that of a notebook's
    cell which is run again.
    """

    def __init__(
        self, folder: Path, comm: MPI.Comm, *, overwrite: bool, advice: str | None
    ) -> None:
        """With `advice` on what to do instead, a folder that holds results is refused."""
        self.folder = on_root(comm, folder.absolute)
        self.overwrite = overwrite
        self._comm, self._advice = comm, None if overwrite else advice
        self._lock: ExitStack | None = None
        self._key = on_root(comm, lambda: os.path.realpath(folder))
        self.busy = False
        """True while its run steps, when no other may take the folder."""
        self._taken_over = False

    def inspect(self) -> None:
        """Hold the folder if it exists, but make none for a case that may yet prove bad."""
        if on_root(self._comm, lambda: os.path.lexists(self.folder)):
            self.hold()

    def hold(self) -> None:
        """Make and lock the folder, or refuse one that is in use or holds results."""
        if self._lock is not None:
            return
        if (other := _USERS.get(self._key)) and not other.busy:
            other.release()
        with ExitStack() as lock:
            lock.enter_context(lock_directory(self.folder, self._comm))
            if advice := self._advice:
                on_root(self._comm, lambda: require_no_results(self.folder, advice))
            self._lock, self._advice = lock.pop_all(), None

    def take(self) -> None:
        """Hold the folder for a run that has proved good, and end any earlier one's claim."""
        self.hold()
        if other := _USERS.get(self._key):
            other._taken_over = True
        _USERS[self._key] = self

    def require_own(self) -> None:
        """Hold the folder again, unless another run of this process has taken it since."""
        lost, released = self._comm.allreduce(np.array([self._taken_over, self._lock is None], int))
        if lost:
            raise InputError(
                f"a later Simulation has taken over the folder {self.folder}, "
                "so this one cannot step"
            )
        if released:
            self.release()
            self.hold()

    def release(self) -> None:
        if self._lock is not None:
            self._lock.close()
            self._lock = None

    def checkpoints(self) -> list[Path]:
        return on_root(self._comm, lambda: checkpoints(self.folder))

    def finished_before(self, case: Case) -> dict[str, Any] | None:
        """The folder's summary, if it is that of this very case, run to its end."""
        summary = on_root(self._comm, lambda: read_summary(self.folder))
        if summary.get("status") != "finished":
            return None
        version = summary.pop("format_version", migrate.UNNUMBERED_SUMMARY)
        text = json.dumps(summary.pop("case", None))
        # The case file may be just as it was, or have been brought up to date.
        for spelling in (text, migrate.stored_case(text, version)):
            with suppress(InputError):
                if stored.is_same_case(stored.from_json(spelling), case):
                    return summary
        return None

    def require_inputs_spared(self, start: Start, case_file: object) -> None:
        """Refuse a run that would replace a file which it reads."""
        if self.continues(start):
            return
        inputs = stored.input_files(start.case)
        if start.checkpoint:  # It holds the state, so the initial data are not read.
            inputs = {key: path for key, path in inputs.items() if not key.startswith("initial.")}
            inputs["restart"] = start.checkpoint.path
        if isinstance(case_file, str | os.PathLike):
            inputs["case file"] = Path(case_file)
        on_root(self._comm, lambda: require_no_inputs(self.folder, inputs))

    def continues(self, start: Start) -> bool:
        """Whether the run starts from one of this folder's own checkpoints."""
        checkpoint = start.checkpoint
        return checkpoint is not None and on_root(
            self._comm, lambda: is_checkpoint_of(self.folder, checkpoint.path)
        )


def is_checkpoint_of(folder: Path, path: Path) -> bool:
    own = any(path.name == checkpoint.name for checkpoint in checkpoints(folder))
    return own and os.path.samefile(folder, path.parent)


def checkpoints_at(path: Path) -> list[Path]:
    """The file `path`, or the checkpoints of that folder, newest first."""
    if not os.path.exists(path):
        raise InputError(f"{path}: no such folder or checkpoint")
    if path.suffix.lower() == ".toml":
        raise InputError(f"{path} is a case file; to continue its run, use `parssp run --resume`")
    if path.is_file() and _is_snapshot(path):
        raise InputError(
            f"{path} is a snapshot, not a checkpoint; to continue its run, give its folder; to "
            "start a new run from it, set initial.file to it and time.start to its time"
        )
    found = checkpoints(path) if path.is_dir() else [path]
    if not found:
        raise InputError(f"the folder {path} holds no checkpoint")
    return found


def _is_snapshot(path: Path) -> bool:
    with suppress(InputError):
        return bool(read(path))
    return False
