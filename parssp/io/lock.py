"""A lock that keeps two runs from writing to the same output folder.

The system's lock ends with the process, however that dies. Some file systems have no locks, or keep
them apart on each node, so the lock file also names its owner and holds a count that the owner
raises every second. An owner on this host is looked up; one on another is alive if its count moves.
"""

import fcntl
import os
import socket
import struct
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from mpi4py import MPI

from parssp.errors import InputError
from parssp.io import disk
from parssp.runtime.parallel import together

LOCK_NAME = ".parssp.lock"
STOP_FILE = "STOP"

# A killed run keeps its lock until its last write has returned.
PATIENCE_SECONDS = 2.0
BEAT_SECONDS = 1.0
_MISSED_BEATS = 5


@contextmanager
def lock_directory(directory: Path, comm: MPI.Comm) -> Iterator[None]:
    """Create the folder if need be, hold it, and clear what killed runs left half written.

    Entering is collective, and an `InputError` if the folder is in use or cannot be written to.
    """
    directory = Path(directory)
    with ExitStack() as held:
        with together(comm):
            if comm.rank == 0:
                try:
                    directory.mkdir(parents=True, exist_ok=True)
                    _wait_for(directory.absolute() / LOCK_NAME, held)
                    disk.clear_leftovers(directory)
                    # A lock file from before proves nothing about the folder as it is now.
                    probe = disk.temporary_name(directory / "probe")
                    probe.touch()
                    probe.unlink()
                except OSError as error:
                    cause = "it is a file" if os.path.isfile(directory) else error.strerror
                    raise InputError(f"cannot write to the folder {directory}: {cause}") from None
        yield


def _wait_for(path: Path, held: ExitStack) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while True:
        with ExitStack() as attempt:
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)
            attempt.callback(os.close, descriptor)
            record = os.pread(descriptor, 512, 0)
            owner = record.partition(b"\n")[0].decode(errors="replace").split()
            free = _take(descriptor) and not _is_alive(owner, path, record)
            if free and _still_named(descriptor, path):
                attempt.callback(disk.discard, path)
                attempt.enter_context(_signing(descriptor))
                if owner:  # It died, and a request that it never obeyed is not meant for this run.
                    disk.discard(path.with_name(STOP_FILE))
                held.push(attempt.pop_all())
                return
        if time.monotonic() > deadline:
            who = f" (process {owner[1]} on {owner[0]})" if len(owner) > 1 else ""
            raise InputError(
                f"the folder {path.parent} is in use by another run{who}: "
                "wait for it to end, or choose another with --output"
            )
        time.sleep(0.05)


def _take(descriptor: int) -> bool:
    """Take the system's lock; False if another run has it. On GPFS, `flock` is local to a node."""
    try:
        if hasattr(fcntl, "F_OFD_SETLK"):
            whole_file = struct.pack("hhqqi0q", fcntl.F_WRLCK, os.SEEK_SET, 0, 0, 0)
            fcntl.fcntl(descriptor, fcntl.F_OFD_SETLK, whole_file)
        else:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return not isinstance(error, BlockingIOError | PermissionError)
    return True


def _is_alive(owner: list[str], path: Path, record: bytes) -> bool:
    """Whether the `owner` that the lock file's `record` names is still running."""
    if len(owner) < 2 or not owner[1].isdecimal():
        return False
    if owner[0] == socket.gethostname():
        return len(owner) == 3 and owner == _identity(owner[1])
    # The hosts' clocks may differ, so only a change counts.
    for _ in range(4 * _MISSED_BEATS):
        time.sleep(BEAT_SECONDS / 4)
        try:
            if path.read_bytes()[:512] != record:  # Opening it anew makes NFS ask the server.
                return True
        except FileNotFoundError:
            break
    return False


@contextmanager
def _signing(descriptor: int) -> Iterator[None]:
    """Name this process in the lock file, and keep raising the count after the name."""
    name, done = " ".join(_identity(str(os.getpid()))), threading.Event()

    def sign(count: int) -> None:
        with suppress(OSError):  # On a full disk, the run's own files will say so.
            os.ftruncate(descriptor, os.pwrite(descriptor, f"{name}\n{count}\n".encode(), 0))
            if count:
                os.fdatasync(descriptor)

    def beat() -> None:
        count = 0
        while not done.wait(BEAT_SECONDS):
            sign(count := count + 1)

    sign(0)
    heart = threading.Thread(target=beat, daemon=True)
    heart.start()
    try:
        yield
    finally:
        done.set()
        if heart is not threading.current_thread():  # The garbage collector may run in it.
            heart.join()
        with suppress(OSError):  # In case the file cannot be removed.
            os.ftruncate(descriptor, 0)


def _still_named(descriptor: int, path: Path) -> bool:
    """Whether `path` is still the open file, which its last owner may have removed meanwhile."""
    try:
        return os.path.samestat(os.fstat(descriptor), path.stat())
    except FileNotFoundError:
        return False


def _identity(process: str) -> list[str]:
    """Host and process number, then, if it is alive, its start time: numbers are reused."""
    identity = [socket.gethostname(), process]
    with suppress(OSError):
        status = Path("/proc", process, "stat").read_bytes().rpartition(b")")[2].decode().split()
        if status[0] != "Z":
            identity.append(status[19])
    return identity
