import errno
import fcntl
import os
import subprocess
import sys

import pytest
from mpi4py import MPI

from parssp.errors import InputError
from parssp.io import disk, lock
from parssp.io.lock import lock_directory
from tests.support import launch

HOLDER = """
import sys
from mpi4py import MPI
from parssp.io.lock import lock_directory
with lock_directory(sys.argv[1], MPI.COMM_SELF):
    print("held", flush=True)
    sys.stdin.read()
"""


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(lock, "PATIENCE_SECONDS", 0)


@pytest.mark.parametrize("has_locks", [True, False])
def test_a_live_run_blocks_and_a_killed_one_does_not(tmp_path, monkeypatch, has_locks):
    def no_locks(*_):
        raise OSError(errno.ENOLCK, "no locks available")

    if not has_locks:
        monkeypatch.setattr(fcntl, "fcntl", no_locks)
    holder = launch.start(sys.executable, "-c", HOLDER, tmp_path, stdin=subprocess.PIPE)
    try:
        assert holder.stdout.readline() == "held\n"
        partial = disk.temporary_name(tmp_path / "checkpoint_1.h5")
        partial.touch()
        with (
            pytest.raises(InputError, match=f"in use by another run .process {holder.pid}"),
            lock_directory(tmp_path, MPI.COMM_SELF),
        ):
            pass
        assert partial.exists()
    finally:
        holder.kill()
        launch.finish(holder)
    (tmp_path / ".notes.partial").touch()
    with lock_directory(tmp_path, MPI.COMM_SELF):
        assert not partial.exists()
    assert os.listdir(tmp_path) == [".notes.partial"]


@pytest.mark.mpi
def test_all_ranks_are_refused_together(shared_path):
    comm, folder = MPI.COMM_WORLD, shared_path / "new" / "folder"
    with lock_directory(folder, comm):
        with pytest.raises(InputError, match="in use"), lock_directory(folder, comm):
            pass
        (folder / "file").touch()
    with pytest.raises(InputError, match="it is a file"), lock_directory(folder / "file", comm):
        pass


@pytest.mark.slow
def test_an_owner_on_another_host_is_heeded_where_locks_are_local(tmp_path, monkeypatch):
    monkeypatch.setattr(fcntl, "fcntl", lambda *_: None)
    monkeypatch.setattr(lock, "BEAT_SECONDS", 0.2)
    elsewhere = (
        "import socket, parssp.io.lock\n"
        "socket.gethostname, parssp.io.lock.BEAT_SECONDS = lambda: 'far', 0.05\n"
    )
    holder = launch.start(sys.executable, "-c", elsewhere + HOLDER, tmp_path, stdin=subprocess.PIPE)
    try:
        assert holder.stdout.readline() == "held\n"
        (tmp_path / "STOP").touch()
        with pytest.raises(InputError, match="on far"), lock_directory(tmp_path, MPI.COMM_SELF):
            pass
        assert (tmp_path / "STOP").exists()
    finally:
        holder.kill()
        launch.finish(holder)
    with lock_directory(tmp_path, MPI.COMM_SELF):
        assert not (tmp_path / "STOP").exists()
