"""Files written by all ranks, held against plain h5py."""

import errno
import os
import resource
import tracemalloc
from contextlib import contextmanager

import h5py
import numpy as np
import pytest
from mpi4py import MPI

from parssp.errors import InputError, RunError
from parssp.io import aggregation, disk, transport
from parssp.io.checkpoint import open_checkpoint, write_checkpoint
from parssp.io.folder import checkpoints
from parssp.io.hdf5 import DamagedFile
from parssp.io.lock import lock_directory
from parssp.io.writer import Hyperslab, Options, write_file
from tests.support import files
from tests.support.nodes import on_nodes

pytestmark = pytest.mark.mpi(sizes=[4])
COMM = MPI.COMM_WORLD


@pytest.fixture(params=[("mpi-io", 1), ("mpi-io", 2), ("serial", 1)], ids=str)
def mode(request, monkeypatch):
    """With "mpi-io", every rank or every other one is an aggregator."""
    monkeypatch.setattr(aggregation, "RANKS_PER_AGGREGATOR", request.param[1])
    return request.param[0]


def set_window(monkeypatch, size):
    for module in ("writer", "checkpoint"):
        monkeypatch.setattr(f"parssp.io.{module}.window_bytes", lambda *_: size)


@pytest.mark.parametrize("cells", [(131,), (17, 13), (5, 7, 11)])
def test_a_snapshot_is_an_ordinary_file(shared_path, monkeypatch, cells, mode):
    set_window(monkeypatch, 400)
    grid = files.box(*cells)
    names = ["time", "lambda", "E", "e", "step", "énergie"]
    fields = {name: files.ramp(grid) + index for index, name in enumerate(names)}
    path = files.snapshot(shared_path, grid, 3, fields, COMM, options=Options(mode))
    assert os.listdir(shared_path) == ["snapshot_00003.h5"]
    with h5py.File(path) as file:
        assert [file.attrs[key] for key in ("time", "step", "format_version")] == [0.75, 30, 6]
        for name, values in fields.items():
            assert np.array_equal(file[name], values)
        for axis, name in enumerate("xyz"[: len(cells)]):
            assert file["E"].dims[len(cells) - 1 - axis][0] == file[name]
            assert np.array_equal(file[name], grid.centres(axis))
            edges = np.linspace(grid.lower[axis], grid.upper[axis], cells[axis] + 1)
            assert np.allclose(file["cell-edges"][f"{name}-edges"], edges, rtol=0, atol=1e-14)


@pytest.mark.parametrize(
    ("cells", "components", "tile"),
    [((131,), 2, 20), ((17, 13), 3, 100), ((5, 7, 11), 2, 70), ((9,), 1030, 2000)],
)
def test_a_checkpoint_does_not_depend_on_the_split(
    shared_path, tmp_path, monkeypatch, cells, components, tile, mode
):
    grid = files.box(*cells)
    state = files.noise(grid, components)
    alone = files.checkpoint(tmp_path, state=state)
    set_window(monkeypatch, 8 * tile)
    path = files.checkpoint(shared_path, state=state, comm=COMM, options=Options(mode))
    assert path.read_bytes() == alone.read_bytes()
    with h5py.File(path) as file:
        assert np.array_equal(file["state"], state)

    start, parts = files.split(grid, COMM, reverse=True)
    view = files.strided(np.zeros_like(state[:, *parts]))
    open_checkpoint(path, COMM).fill("state", view, start)
    assert np.array_equal(view, state[:, *parts])
    open_checkpoint(path, COMM).verify()


def test_every_rank_learns_of_damage_in_the_last_block(shared_path):
    path = files.checkpoint(shared_path, comm=COMM)
    if COMM.rank == 0:
        files.spoil_values(path)
    checkpoint = open_checkpoint(path, COMM)
    start, parts = files.split(checkpoint.grid, COMM)
    with pytest.raises(DamagedFile, match="checksum"):
        checkpoint.fill("state", np.zeros((2, 13, 17))[:, *parts], start)
    with pytest.raises(DamagedFile, match="checksum"):
        checkpoint.verify()


@pytest.mark.parametrize("name", ["run 12:30 é", "long" * 60])
def test_awkward_folder_names(shared_path, name):
    before = os.getcwd()
    with lock_directory(shared_path / name, COMM):
        path = files.checkpoint(shared_path / name, comm=COMM)
    assert open_checkpoint(path, COMM).step == 1
    assert os.getcwd() == before


def test_hints_reach_the_library(shared_path, monkeypatch):
    seen, real = [], transport.SharedFile.finish

    def finish(self):
        seen.append(self.file.Get_info().Get("cb_buffer_size"))
        real(self)

    monkeypatch.setattr(transport.SharedFile, "finish", finish)
    hints = {"cb_buffer_size": 65536, "romio_cb_write": "enable", "romio_no_indep_rw": True}
    hints["cb_nodes"] = COMM.size
    path = files.checkpoint(shared_path, comm=COMM, options=Options(hints=hints))
    open_checkpoint(path, COMM).verify()
    assert seen == ["65536"]
    with pytest.raises(InputError, match=r"io\.hints"):
        files.checkpoint(shared_path, comm=COMM, options=Options(hints={"k" * 999: 1}))


def test_requests_are_large_and_meet_on_the_stripes(shared_path, monkeypatch):
    stripe, requests = 3 * 2**19, {"write": [], "read": []}
    for name, seen in requests.items():
        real = getattr(transport.PlainFile, name)

        def note(self, data, offset, real=real, seen=seen):
            seen.append((offset, len(data)))
            real(self, data, offset)

        monkeypatch.setattr(transport.PlainFile, name, note)
    state = files.noise(files.box(83, 79, 71), 3)
    options = Options(hints={"striping_unit": stripe})
    with on_nodes(lambda rank: rank // 2) as comm:
        path = files.checkpoint(shared_path, state=state, comm=comm, options=options)
        checkpoint = open_checkpoint(path, comm)
        start, parts = files.split(checkpoint.grid, comm, reverse=True)
        checkpoint.fill("state", np.empty_like(state[:, *parts]), start)
    for name, unit in (("write", stripe), ("read", 2**20)):
        assert bool(requests[name]) == (COMM.rank % 2 == 0)
        offsets, sizes = np.array(sorted(COMM.allreduce(requests[name]))).T
        assert sizes.sum() == state.nbytes and sizes.min() >= 2**20
        assert len(offsets) > 2 and not (offsets[1:] % unit).any()


def test_single_precision_and_blocks_without_values(shared_path, monkeypatch, mode):
    set_window(monkeypatch, 64)
    values = np.random.default_rng(1).random((9, 7))
    mine = values if COMM.rank == COMM.size - 1 else values[:0]
    blocks = {"q": Hyperslab(values.shape, (0, 0), mine, np.dtype("<f4"))}
    write_file(shared_path / "q.h5", COMM, blocks, lambda *_: None, Options(mode))
    with h5py.File(shared_path / "q.h5") as file:
        assert file["q"].dtype == "<f4" and np.array_equal(file["q"], values.astype("<f4"))


def test_a_node_with_another_file_of_that_name_gets_the_first_nodes_values(tmp_path, monkeypatch):
    set_window(monkeypatch, 256)
    states = [files.noise(files.box(17, 13), seed=rank) for rank in range(COMM.size)]
    path = files.checkpoint(tmp_path, state=states[COMM.rank])
    if COMM.rank == 2:
        path.unlink()
    with on_nodes() as comm:
        checkpoint = open_checkpoint(path, comm)
        start, parts = files.split(checkpoint.grid, comm)
        view = np.empty_like(states[0][:, *parts])
        checkpoint.fill("state", view, start)
    assert np.array_equal(view, states[0][:, *parts])


def test_serial_mode_uses_no_mpi_io(shared_path, monkeypatch):
    monkeypatch.setattr(MPI, "File", None)
    path = files.checkpoint(shared_path, comm=COMM, options=Options("serial", {"cb_nodes": 1}))
    assert open_checkpoint(path, COMM).step == 1


@contextmanager
def size_limit(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize("reserves", [True, False])
def test_a_full_disk_is_one_error_and_loses_nothing(shared_path, monkeypatch, mode, reserves):
    """Without a reservation, as under some quotas, the disk fills in the middle of the data."""
    good = files.checkpoint(shared_path, comm=COMM)
    if not reserves:
        monkeypatch.setattr(disk, "reserve", lambda *_: None)
    state = files.noise(files.box(301, 299), 4)
    with size_limit(2**20), pytest.raises(RunError, match=r"cannot write .*_00000002\.h5") as error:
        files.checkpoint(shared_path, 2, state, COMM, keep=1, options=Options(mode))
    assert len(set(COMM.allgather(str(error.value)))) == 1
    assert "\n" not in str(error.value)
    assert list(shared_path.iterdir()) == [good]
    open_checkpoint(good, COMM).verify()


def test_a_failed_sync_publishes_nothing(shared_path, monkeypatch):
    def fail(_):
        raise OSError(errno.EDQUOT, "over quota")

    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(RunError, match="over quota"):
        files.checkpoint(shared_path, comm=COMM)
    COMM.Barrier()
    assert not os.listdir(shared_path)


def test_the_order_is_sync_rename_folder_sync_removal(tmp_path, monkeypatch):
    old = files.checkpoint(tmp_path, 1)
    seen = []
    monkeypatch.setattr(os, "fsync", lambda _: seen.append(checkpoints(tmp_path)))
    new = files.checkpoint(tmp_path, 2, keep=1)
    assert [*seen, checkpoints(tmp_path)] == [[old], [new, old], [new]]


def test_no_block_is_copied_whole(shared_path, mode):
    grid = files.box(1024, 1024 * COMM.size)
    view, start = np.broadcast_to(1.0, (3, 1024, 1024)), (1024 * COMM.rank, 0)
    settings = {"time": 0, "step": 0, "case": "", "record": {}, "options": Options(mode)}
    tracemalloc.start()
    write_checkpoint(shared_path, COMM, grid, start, {"state": view}, **settings)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < view.nbytes / 3
