"""An aggregator's access to a file: through MPI-IO, or by plain system calls.

A failure is kept for later, because a rank that left early would leave the others waiting.
"""

import errno
import os
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, chdir, contextmanager, suppress
from pathlib import Path

from mpi4py import MPI

from parssp.backend import libc
from parssp.errors import InputError
from parssp.io import disk

_CAUSES = {
    MPI.ERR_NO_SPACE: errno.ENOSPC,
    MPI.ERR_QUOTA: errno.EDQUOT,
    MPI.ERR_READ_ONLY: errno.EROFS,
    MPI.ERR_ACCESS: errno.EACCES,
}


class PlainFile:
    """Reads and writes an open file by system calls."""

    def __init__(self, descriptor: int) -> None:
        self.descriptor = descriptor
        self.failures: list[OSError] = []

    def write(self, data: memoryview, offset: int) -> None:
        if not self.failures:
            with _keeping(self.failures):
                self._write(data, offset)
            libc.start_write_back(self.descriptor)

    def _write(self, data: memoryview, offset: int) -> None:
        disk.write_at(self.descriptor, data, offset)

    def read(self, data: memoryview, offset: int) -> None:
        if not self.failures:
            with _keeping(self.failures):
                disk.read_at(self.descriptor, data, offset)

    def finish(self) -> None:
        """Flush and close what this object opened. The caller owns the descriptor."""


class SharedFile(PlainFile):
    """Writes a file through MPI-IO. Creating it and `finish` are collective over `comm`."""

    def __init__(
        self, comm: MPI.Comm, descriptor: int, path: Path, hints: Mapping[str, object]
    ) -> None:
        super().__init__(descriptor)
        self.closing = ExitStack()
        with _keeping(self.failures):
            self.file = self.closing.enter_context(mpi_file(comm, path, MPI.MODE_RDWR, hints))
        self.opened = comm.allreduce(not self.failures, op=MPI.LAND)

    def _write(self, data: memoryview, offset: int) -> None:
        status = MPI.Status()
        self.file.Write_at(offset, [data, MPI.BYTE], status)
        # Open MPI reports a full disk only by a short count.
        if status.Get_count(MPI.BYTE) != len(data):
            raise OSError(errno.EIO, "only part of it was written (is the disk full?)")

    def finish(self) -> None:
        if self.opened:
            with _keeping(self.failures):
                self.file.Sync()
        with _keeping(self.failures):
            self.closing.close()


@contextmanager
def mpi_file(
    comm: MPI.Comm, path: Path, mode: int, hints: Mapping[str, object]
) -> Iterator[MPI.File]:
    """An open MPI file, whose errors are `OSError`. Collective."""
    assert isinstance(comm, MPI.Intracomm)
    with ExitStack() as stack:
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
        try:
            file = MPI.File.Open(comm, path, mode, info)
            try:
                yield file
            finally:
                file.Close()
        except MPI.Exception as error:
            raise _system_error(error) from None


def stripe_bytes(path: Path, *, shared: bool) -> int:
    """The size of a file's stripes, which matters if it is `shared` by aggregators. Not collective.

    MPI-IO knows it on Lustre, where the file's block size is a constant. GPFS gives it as that.
    """
    if shared:
        with suppress(OSError), mpi_file(MPI.COMM_SELF, path, MPI.MODE_RDONLY, {}) as file:
            info = file.Get_info()
            unit = info.Get("striping_unit") or ""
            info.Free()
            if unit.isdecimal() and int(unit) > 0:
                return int(unit)
    return path.stat().st_blksize


@contextmanager
def _keeping(failures: list[OSError]) -> Iterator[None]:
    try:
        yield
    except (OSError, MPI.Exception) as error:
        if not failures:
            failures.append(error if isinstance(error, OSError) else _system_error(error))


def _system_error(error: MPI.Exception) -> OSError:
    if code := _CAUSES.get(error.Get_error_class()):
        return OSError(code, os.strerror(code))
    cause = " ".join(error.Get_error_string().splitlines()[-1].split())
    return OSError(errno.EIO, f'MPI-IO failed ({cause}); io.mode = "serial" does without it')
