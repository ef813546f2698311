"""The bytes of a Plot3D file, unpacked first if it is gzipped."""

import gzip
import os
import tempfile
import weakref
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import BinaryIO, NamedTuple

from mpi4py import MPI

from parssp.errors import InputError
from parssp.io.datafiles.contents import reading
from parssp.runtime.nodes import split_by_node
from parssp.runtime.parallel import together

GZIP_MAGIC = b"\x1f\x8b"
_CHUNK = 2**20


class Stream(NamedTuple):
    """Bytes that any rank can read at any offset. `path` names them in messages."""

    path: Path
    open: Callable[[], BinaryIO]
    """A new handle, at no particular offset."""


def unpacked(path: Path, allowances: Iterable[int], comm: MPI.Comm) -> Stream:
    """The contents of a gzipped file, in one temporary file on each node. Collective.

    `allowances` are rising lengths in bytes. The next is asked for, on all ranks, only when the
    contents have outgrown the last, and contents that outgrow them all are refused.
    """
    with ExitStack() as stack:
        node = split_by_node(comm)
        stack.callback(node.Free)
        leads, what = node.rank == 0, f"{path} (it is unpacked in TMPDIR)"
        with together(comm), reading(what):
            if leads:
                packed = stack.enter_context(gzip.open(path))
                copy = stack.enter_context(tempfile.NamedTemporaryFile(prefix="parssp-nodes-"))
        for allowed in allowances:
            with together(comm), reading(what):
                while leads and copy.tell() <= allowed and (chunk := packed.read(_CHUNK)):
                    copy.write(chunk)
                    copy.flush()
            if comm.bcast(leads and copy.tell() <= allowed):
                break
        else:
            raise InputError(
                f"{path} is not a gzipped Plot3D grid of one block: it holds more than the sizes "
                "that it begins with allow"
            )
        name = node.bcast(copy.name if leads else None)
        with together(comm), reading(what):
            descriptor = os.open(name, os.O_RDONLY)
    # The file has now lost its name, so even a killed run leaves nothing behind.
    stream = Stream(path, lambda: open(os.dup(descriptor), "rb"))  # noqa: SIM115
    weakref.finalize(stream.open, os.close, descriptor)
    return stream
