"""Refusing ranks that were given different runs, as happens in a sweep without `comm=`."""

import hashlib
import json
import os
import zlib
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from mpi4py import MPI

from parssp.case import stored
from parssp.errors import InputError
from parssp.runtime.parallel import together
from parssp.tables import shown

_MAY_BE_COPIES = ("initial.file", "time.method")
"""Files that each rank may have under another name, as in its node's own scratch folder."""


def require_same_case(tables: Mapping[str, Any], comm: MPI.Comm) -> None:
    """Refuse ranks whose cases differ. Python functions count as equal. Collective."""
    if comm.size > 1:
        try:
            entries = stored.flat(stored.plain_json(tables))
        except (TypeError, ValueError, RecursionError):  # Validation will say what is wrong.
            entries = {}
        for key in _MAY_BE_COPIES:
            path = entries.get(key)
            if not comm.allreduce(comm.bcast(path) == path, op=MPI.LAND):
                entries[key] = _contents(path)
        require_same(entries, comm)


def _contents(path: Any) -> Any:
    """What tells a file from others, whatever its name. Anything but a file stays as it is."""
    if isinstance(path, str) and os.path.isfile(path):
        with suppress(OSError), open(path, "rb") as file:
            return f"a file with SHA-256 {hashlib.file_digest(file, 'sha256').hexdigest()[:16]}"
    return path


def require_same(entries: Mapping[str, Any], comm: MPI.Comm) -> None:
    """Name the first of these plain values that differs from rank 0's. Collective."""
    if comm.size == 1:
        return
    texts = {key: json.dumps(value, sort_keys=True) for key, value in entries.items()}
    mine = {key: (zlib.crc32(text.encode()), shown(entries[key])) for key, text in texts.items()}
    first, absent = comm.bcast(mine), (0, "not given")
    with together(comm):
        for key in first | mine:
            (theirs, there), (own, here) = first.get(key, absent), mine.get(key, absent)
            if own != theirs:
                raise InputError(
                    f"{key}: is {there} on rank 0 and {here} on rank {comm.rank}, but the ranks "
                    "share one run; to give each its own, pass comm=MPI.COMM_SELF"
                )
