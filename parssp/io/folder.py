"""The names of the files in an output folder."""

import os
import re
from pathlib import Path

from parssp.errors import InputError

XDMF = "solution.xdmf"
VTKHDF = "solution.vtkhdf.series"
SERIES = (XDMF, VTKHDF)
"""The files that list a folder's snapshots for viewers."""
LINKS = "vtkhdf-links"
"""The folder through which viewers see the snapshots of formats 1 to 5."""


def snapshot_path(directory: Path, number: int) -> Path:
    return Path(directory, f"snapshot_{number:05d}.h5")


def checkpoint_path(directory: Path, step: int) -> Path:
    return Path(directory, f"checkpoint_{step:08d}.h5")


def number_of(path: Path) -> int:
    """The number of a snapshot, or the step of a checkpoint, as its name gives it."""
    return int(path.stem.rpartition("_")[2])


def snapshots(directory: Path) -> list[Path]:
    """The folder's snapshots, oldest first."""
    return _numbered(directory, "snapshot")


def checkpoints(directory: Path) -> list[Path]:
    """The folder's checkpoints, sound or not, newest first."""
    return _numbered(directory, "checkpoint")[::-1]


def _numbered(directory: Path, kind: str) -> list[Path]:
    try:
        names = os.listdir(directory)
    except (FileNotFoundError, NotADirectoryError):
        return []
    except OSError as error:
        raise InputError(f"cannot read the folder {directory}: {error.strerror}") from None
    pattern = re.compile(kind + r"_[0-9]+\.h5")
    paths = (Path(directory, name) for name in sorted(filter(pattern.fullmatch, names)))
    return sorted(paths, key=number_of)
