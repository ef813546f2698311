"""Which files in an output folder are a run's, and what becomes of them. For one rank to call."""

import filecmp
import json
import os
import shutil
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from parssp.errors import InputError
from parssp.io import disk
from parssp.io.folder import SERIES, checkpoints, snapshots

DIAGNOSTICS = "diagnostics.csv"
SUMMARY = "summary.json"
BEFORE_FAILURE = "before-failure"
"""The folder for the last good state of a failed run, apart from the checkpoints that rotate."""
SUPERSEDED = "superseded"
SLICES = "slices"


def results_in(folder: Path) -> list[Path]:
    """The run's files, checkpoints first: a move that is cut short must not leave one behind
    without the snapshots that came before it."""
    named = [folder / name for name in (SUMMARY, DIAGNOSTICS, *SERIES)]
    named += [inner / name for inner in slice_folders(folder) for name in SERIES]
    return [
        *reversed(checkpoints(folder)),
        *checkpoints(folder / BEFORE_FAILURE),
        *all_snapshots(folder),
        *filter(os.path.lexists, named),
    ]


def all_snapshots(folder: Path) -> list[Path]:
    """The snapshots of the whole grid and of each slice."""
    return [path for inner in (folder, *slice_folders(folder)) for path in snapshots(inner)]


def slice_folders(folder: Path) -> list[Path]:
    return sorted(path for path in (folder / SLICES).glob("*") if path.is_dir())


def require_no_results(folder: Path, advice: str) -> None:
    if found := results_in(folder):
        raise InputError(f"the folder {folder} already holds results ({found[0].name}); {advice}")


def require_no_inputs(folder: Path, inputs: Mapping[str, Path]) -> None:
    """Refuse to replace results that the run reads. `inputs` are by the key that names each.

    To move such a file would not do: the case would then name the new file that takes its place.
    """
    results = {_identity(path): path for path in results_in(folder)} if inputs else {}
    for key, path in inputs.items():
        if (identity := _identity(path)) and identity in results:
            raise InputError(
                f"{key}: the run reads {results[identity]}, one of the results that it would "
                "replace; choose another --output, or read a copy from outside that folder"
            )


def _identity(path: Path) -> tuple[int, ...] | None:
    """Numbers that all paths to a file share, but not a hard link elsewhere, which outlives it."""
    with suppress(OSError):
        real = Path(os.path.realpath(path))
        return real.stat().st_dev, real.stat().st_ino, real.parent.stat().st_ino
    return None


def set_aside(folder: Path, paths: list[Path]) -> Path:
    """Move files to a new folder inside `folder`, and give its path."""
    number = 1
    while os.path.lexists(target := folder / f"{SUPERSEDED}-{number}"):
        number += 1
    with disk.writing(target):
        target.mkdir()
        for path in paths:
            moved = target / path.relative_to(folder)
            moved.parent.mkdir(parents=True, exist_ok=True)
            shutil.move(path, moved)
    with suppress(OSError):
        (folder / BEFORE_FAILURE).rmdir()
    return target


class Backup:
    """Results that were set aside in `place`, and are deleted as the run replaces them.

    With `file_by_file`, each snapshot goes when the run has written the same bytes: its data
    or functions may have changed. All else goes after all those, once the run has reached `step`.
    """

    def __init__(self, place: Path, step: int, *, file_by_file: bool) -> None:
        self.place, self._step = place, step
        self._awaited = all_snapshots(place) if file_by_file else []
        self._differs = False

    def prune(self, step: float, *, written: bool) -> bool:
        """Delete what is replaced at `step`, where files may have been `written`. True if all."""
        if written:
            replaced = {path for path in self._awaited if os.path.exists(self._successor(path))}
            self._awaited = [path for path in self._awaited if path not in replaced]
            for path in replaced:
                with suppress(OSError):
                    if filecmp.cmp(path, self._successor(path), shallow=False):
                        path.unlink()
                self._differs |= os.path.exists(path)
        if self._awaited or self._differs or step < self._step:
            return False
        with suppress(InputError):
            for path in results_in(self.place):
                disk.discard(path)
        inner = (*slice_folders(self.place), self.place / SLICES, self.place / BEFORE_FAILURE)
        for empty in (*inner, self.place):
            with suppress(OSError):
                empty.rmdir()
        return True

    def _successor(self, path: Path) -> Path:
        return self.place.parent / path.relative_to(self.place)


def read_summary(folder: Path) -> dict[str, Any]:
    """The folder's summary, or nothing if it has none that can be read."""
    with suppress(OSError, ValueError):
        summary = json.loads((folder / SUMMARY).read_bytes())
        if isinstance(summary, dict):
            return summary
    return {}
