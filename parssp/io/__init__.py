"""Snapshots, checkpoints and the folder that holds them.

Arrays, and the `start` of a block, are in array order: (z, y, x). Names are imported on first use,
so that reading results does not start MPI.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from parssp.io.checkpoint import Checkpoint as Checkpoint
    from parssp.io.checkpoint import open_checkpoint as open_checkpoint
    from parssp.io.checkpoint import write_checkpoint as write_checkpoint
    from parssp.io.folder import checkpoints as checkpoints
    from parssp.io.folder import snapshot_path as snapshot_path
    from parssp.io.folder import snapshots as snapshots
    from parssp.io.hdf5 import DamagedFile as DamagedFile
    from parssp.io.lock import lock_directory as lock_directory
    from parssp.io.reader import read as read
    from parssp.io.snapshot import write_snapshot as write_snapshot
    from parssp.io.viewers import write_series as write_series
    from parssp.io.writer import Options as Options

_MODULES = {
    "Checkpoint": "checkpoint",
    "DamagedFile": "hdf5",
    "Options": "writer",
    "checkpoints": "folder",
    "lock_directory": "lock",
    "open_checkpoint": "checkpoint",
    "read": "reader",
    "snapshot_path": "folder",
    "snapshots": "folder",
    "write_checkpoint": "checkpoint",
    "write_series": "viewers",
    "write_snapshot": "snapshot",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
