"""Making files appear whole or not at all, and saying why when they cannot."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from parssp.backend import libc
from parssp.errors import RunError

_UNSUPPORTED = (errno.EINVAL, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP)


@contextmanager
def writing(path: Path, where: str = "") -> Iterator[None]:
    """Turn the system's errors into a `RunError` about `path`."""
    try:
        yield
    except OSError as error:
        raise RunError(
            f"cannot write {path}{where}: {error.strerror or error}; earlier files are intact"
        ) from None


def temporary_name(path: Path) -> Path:
    """A hidden name beside `path`, which the dying ranks of an earlier run cannot be using."""
    return path.with_name(f".{path.name}.{os.urandom(4).hex()}.partial")


def discard(path: Path) -> None:
    """Remove a file if that is possible."""
    with suppress(OSError):
        path.unlink()


def clear_leftovers(directory: Path) -> None:
    """Remove what killed runs were writing, with the side files that MPI-IO makes for it."""
    for path in directory.glob(".*.????????.partial*"):
        discard(path)


def reserve(descriptor: int, size: int) -> None:
    """Claim the file's space, so that a full disk shows before any rank writes.

    Where a file system cannot do that, `os.posix_fallocate` would write to every block.
    """
    code = libc.fallocate(descriptor, size)
    if code == 0:
        return
    if code not in (*_UNSUPPORTED, errno.EINTR):
        raise OSError(code, os.strerror(code))
    space = os.fstatvfs(descriptor)
    if space.f_blocks and space.f_bfree * space.f_frsize < size:
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
    os.ftruncate(descriptor, size)


def write_at(descriptor: int, data: memoryview, offset: int) -> None:
    """Write all of the bytes; the system may take them in parts."""
    while data:
        written = os.pwrite(descriptor, data, offset)
        data, offset = data[written:], offset + written


def read_at(descriptor: int, data: memoryview, offset: int) -> None:
    """Fill `data`; the system may give the bytes in parts."""
    while data:
        if not (count := os.preadv(descriptor, [data], offset)):
            raise OSError(errno.EIO, "it ends too soon")
        data, offset = data[count:], offset + count


def publish(temporary: Path, path: Path) -> None:
    """Give a synced file its name, in a way that outlasts a power cut."""
    os.replace(temporary, path)
    # Some file systems cannot sync a folder, and a folder may be writable but not readable.
    try:
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
    except OSError as error:
        if error.errno not in (*_UNSUPPORTED, errno.EACCES):
            raise


def write_atomically(path: Path, data: bytes) -> None:
    """Write or replace a small file, which appears whole or not at all."""
    temporary = temporary_name(path)
    try:
        with writing(path):
            with temporary.open("xb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            publish(temporary, path)
    finally:
        discard(temporary)
