"""Two ways for tiles to reach their place in a file: MPI-IO, or one writing rank.

Every rank calls `write` equally often, with an empty tile when it has no more. A failure is kept
until `finish`, because a rank that left early would leave the others waiting.
"""

import errno
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, chdir, contextmanager
from pathlib import Path

import numpy as np
from mpi4py import MPI

from parssp.errors import InputError
from parssp.io import disk
from parssp.io.tiles import FLOAT, Array

_CAUSES = {
    MPI.ERR_NO_SPACE: errno.ENOSPC,
    MPI.ERR_QUOTA: errno.EDQUOT,
    MPI.ERR_READ_ONLY: errno.EROFS,
    MPI.ERR_ACCESS: errno.EACCES,
}


def byte_strides(shape: Sequence[int]) -> list[int]:
    return [FLOAT.itemsize * math.prod(shape[axis + 1 :]) for axis in range(len(shape))]


class Transport:
    """`descriptor` is the file, open on each rank that writes."""

    def __init__(self, comm: MPI.Comm, descriptor: int) -> None:
        self.comm = comm
        self.descriptor = descriptor
        self.failure: OSError | None = None

    def write(self, tile: Array, offset: int, shape: Sequence[int]) -> None:
        """Store a contiguous tile of an array of `shape`, from byte `offset` on. Collective."""
        raise NotImplementedError

    def finish(self) -> None:
        """Leave `failure` set if any of this rank's writes failed. Collective."""

    @contextmanager
    def _keeping_failure(self) -> Iterator[None]:
        try:
            with _as_system_error():
                yield
        except OSError as error:
            self.failure = self.failure or error


class OneWriter(Transport):
    """Rank 0 receives one tile at a time and writes it: safe on any file system."""

    def __init__(self, comm: MPI.Comm, descriptor: int) -> None:
        # A communicator of its own keeps these messages apart from the caller's.
        super().__init__(comm.Dup(), descriptor)

    def write(self, tile: Array, offset: int, shape: Sequence[int]) -> None:
        if self.comm.rank > 0:
            self.comm.ssend((tile.shape, offset), dest=0)
            self.comm.Send([tile, MPI.BYTE], dest=0)
            return
        self._store(tile, offset, shape)
        for source in range(1, self.comm.size):
            lengths, offset = self.comm.recv(source=source)
            tile = np.empty(lengths, FLOAT)
            self.comm.Recv([tile, MPI.BYTE], source=source)
            self._store(tile, offset, shape)
        disk.start_write_back(self.descriptor)

    def _store(self, tile: Array, offset: int, shape: Sequence[int]) -> None:
        if self.failure or tile.size == 0:
            return
        # The tile is contiguous in the file from the last axis that it does not span.
        split = max(
            (axis for axis in range(tile.ndim) if tile.shape[axis] < shape[axis]), default=0
        )
        offsets = np.array([offset], np.int64)
        for count, stride in zip(tile.shape[:split], byte_strides(shape), strict=False):
            offsets = np.add.outer(offsets, stride * np.arange(count)).ravel()
        data, run = tile.data.cast("B"), tile.nbytes // offsets.size
        with self._keeping_failure():
            for index, position in enumerate(offsets.tolist()):
                disk.write_at(self.descriptor, data[index * run : (index + 1) * run], position)

    def finish(self) -> None:
        self.comm.Free()


class Collective(Transport):
    """All ranks write through MPI-IO, which merges their rows into long requests."""

    def __init__(
        self, comm: MPI.Comm, descriptor: int, path: Path, hints: Mapping[str, object]
    ) -> None:
        super().__init__(comm, descriptor)
        self.closing = ExitStack()
        with self._keeping_failure():
            self.file = self.closing.enter_context(mpi_file(comm, path, MPI.MODE_RDWR, hints))
        self.opened = comm.allreduce(self.failure is None, op=MPI.LAND)

    def write(self, tile: Array, offset: int, shape: Sequence[int]) -> None:
        if not self.opened:
            return
        # A view per tile keeps every count far below 2^31, however large the block is.
        layout = MPI.BYTE.Create_contiguous(tile.shape[-1] * tile.itemsize if tile.size else 1)
        if tile.size:
            for count, stride in zip(tile.shape[-2::-1], byte_strides(shape)[-2::-1], strict=True):
                inner, layout = layout, layout.Create_hvector(count, 1, stride)
                inner.Free()
        with self._keeping_failure():
            self.file.Set_view(offset, MPI.BYTE, layout.Commit())
            status = MPI.Status()
            self.file.Write_all([tile, MPI.BYTE], status)
            if tile.size and status.Get_count(MPI.BYTE) != tile.nbytes:
                raise OSError(errno.EIO, "MPI-IO wrote only part of the data (is the disk full?)")
        layout.Free()
        disk.start_write_back(self.descriptor)

    def finish(self) -> None:
        if self.opened:
            with self._keeping_failure():
                self.file.Sync()
        with self._keeping_failure():
            self.closing.close()


@contextmanager
def mpi_file(
    comm: MPI.Comm, path: Path, mode: int, hints: Mapping[str, object]
) -> Iterator[MPI.File]:
    """An open MPI file. Collective."""
    assert isinstance(comm, MPI.Intracomm)
    with ExitStack() as stack, _as_system_error():
        info = MPI.Info.Create()
        stack.callback(info.Free)
        for key, value in hints.items():
            try:
                info.Set(key, str(value).lower() if isinstance(value, bool) else str(value))
            except MPI.Exception:
                raise InputError(f"io.hints: {key!r} or its value is empty or too long") from None
        if ":" in str(path) or len(os.fsencode(path)) > 200:
            # ROMIO takes what precedes a colon for a driver's name; Open MPI fails on long paths.
            stack.enter_context(chdir(path.parent))
            path = Path(path.name)
        file = MPI.File.Open(comm, path, mode, info)
        try:
            yield file
        finally:
            file.Close()


@contextmanager
def _as_system_error() -> Iterator[None]:
    try:
        yield
    except MPI.Exception as error:
        if code := _CAUSES.get(error.Get_error_class()):
            raise OSError(code, os.strerror(code)) from None
        cause = " ".join(error.Get_error_string().splitlines()[-1].split())
        advice = 'io.mode = "serial" does without it'
        raise OSError(errno.EIO, f"MPI-IO failed ({cause}); {advice}") from None
