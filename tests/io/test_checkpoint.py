import os

import h5py
import numpy as np
import pytest
from mpi4py import MPI

from parssp.errors import InputError
from parssp.io import checkpoint as format_module
from parssp.io.checkpoint import open_checkpoint
from parssp.io.folder import checkpoints
from parssp.io.hdf5 import DamagedFile
from tests.support import files

COMM = MPI.COMM_SELF


def contents(path):
    checkpoint = open_checkpoint(path, COMM)
    state = np.empty(checkpoint.shapes["state"])
    checkpoint.fill("state", state, (0,) * checkpoint.grid.dimensions)
    return checkpoint.case, checkpoint.record, checkpoint.time, checkpoint.step, state.tobytes()


def test_everything_comes_back_bit_for_bit(tmp_path):
    state = np.array([[0.0, -0.0, np.nan, np.inf, 5e-324, 0.1]])
    case, record = "é\n" * 100_000, {"dt": 0.1 + 0.2, "next": float("inf"), "n": [2**70, None]}
    path = files.checkpoint(tmp_path, 2**40, state, case=case, record=record, time=1 / 3)
    assert contents(path) == (case, record, 1 / 3, 2**40, state.tobytes())


def test_a_changed_bit_anywhere_is_found_or_harmless(tmp_path):
    path = files.checkpoint(tmp_path, state=files.noise(files.box(5, 3)))
    truth, found = contents(path), 0
    random = np.random.default_rng(4)
    for offset in range(0, path.stat().st_size, 3):
        bit = 1 << int(random.integers(8))
        files.flip(path, offset, bit)
        try:
            assert contents(path) == truth
        except DamagedFile:
            found += 1
        files.flip(path, offset, bit)
    assert found > 200


@pytest.mark.parametrize("fraction", [0, 0.01, 0.5, 0.9999])
def test_a_cut_file_is_damaged(tmp_path, fraction):
    path = files.checkpoint(tmp_path)
    os.truncate(path, int(fraction * path.stat().st_size))
    with pytest.raises(DamagedFile, match=path.name):
        contents(path)


@pytest.mark.parametrize(
    ("key", "value"),
    [
        *[("time", 9.0), ("step", 7), ("case", "other"), ("record", "{}"), ("upper", [1.0, 1.0])],
        *[("time", "soon"), ("format_version", 0), ("format_version", "one"), ("digest", 3)],
        *[("step", None), ("format", None), ("digest", None)],
    ],
)
def test_edited_metadata_is_damage(tmp_path, key, value):
    path = files.checkpoint(tmp_path)
    with h5py.File(path, "r+") as file:
        del file.attrs[key]
        if value is not None:
            file.attrs[key] = value
    with pytest.raises(DamagedFile):
        open_checkpoint(path, COMM)


def test_what_is_not_damage_is_not_called_so(tmp_path):
    path = files.checkpoint(tmp_path)
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] += 1
    os.mkfifo(tmp_path / "pipe")
    for name, cause in (path.name, "upgrade"), ("none", "No such file"), ("pipe", "not a file"):
        with pytest.raises(InputError, match=cause) as error:
            open_checkpoint(tmp_path / name, COMM)
        assert not isinstance(error.value, DamagedFile)


def test_a_snapshot_is_named_as_such(tmp_path):
    with pytest.raises(InputError, match="is a parssp snapshot, not a parssp checkpoint"):
        open_checkpoint(files.snapshot(tmp_path, files.box(4)), COMM)


@pytest.mark.parametrize("kind", ["external link", "soft link", "raw file", "virtual", "filter"])
def test_values_kept_elsewhere_are_refused_even_if_they_are_right(tmp_path, kind):
    path, other = files.checkpoint(tmp_path), tmp_path / "other.h5"
    other.write_bytes(path.read_bytes())
    with h5py.File(path, "r+") as file:
        state, checksum = file["state"][...], file["state"].attrs["checksum"]
        del file["state"]
        if kind == "external link":
            file["state"] = h5py.ExternalLink(str(other), "state")
        elif kind == "soft link":
            file["state"] = h5py.SoftLink("/elsewhere")
        elif kind == "virtual":
            layout = h5py.VirtualLayout(state.shape, float)
            layout[...] = h5py.VirtualSource(str(other), "state", state.shape)
            file.create_virtual_dataset("state", layout).attrs["checksum"] = checksum
        else:
            raw = {"external": [(str(tmp_path / "raw"), 0, state.nbytes)]}
            storage = raw if kind == "raw file" else {"compression": "gzip"}
            file.create_dataset("state", data=state, **storage).attrs["checksum"] = checksum
    with pytest.raises(DamagedFile, match=r"link|other files|contiguous"):
        open_checkpoint(path, COMM)


def test_another_shape_or_array_is_refused(tmp_path):
    checkpoint = open_checkpoint(files.checkpoint(tmp_path), COMM)
    with pytest.raises(InputError, match="2 components on 17 x 13 cells"):
        checkpoint.fill("state", np.empty((3, 13, 17)), (0, 0))
    with pytest.raises(InputError, match="history_1"):
        checkpoint.fill("history_1", np.empty((2, 13, 17)), (0, 0))


def steps(folder):
    return [int(path.stem.split("_")[1]) for path in checkpoints(folder)]


def test_rotation_keeps_the_newest_and_does_not_read_its_own_files(tmp_path, monkeypatch):
    monkeypatch.setattr(format_module.Checkpoint, "verify", None)
    (tmp_path / "checkpoint_best.h5").touch()
    for step in 8, 9, 10, 10**8, 10**8:
        files.checkpoint(tmp_path, step, keep=3)
    assert steps(tmp_path) == [10**8, 10, 9]
    assert (tmp_path / "checkpoint_best.h5").exists()


@pytest.mark.parametrize("damage", [files.spoil_values, lambda path: os.truncate(path, 100)])
def test_a_damaged_file_displaces_no_sound_one(tmp_path, damage):
    files.checkpoint(tmp_path, 10)
    damaged = files.checkpoint(tmp_path, 20)
    damage(damaged)
    os.utime(damaged, (0, 0))  # The clock may not have ticked since the write.
    files.checkpoint(tmp_path, 30)
    assert steps(tmp_path) == [30, 20, 10]
    files.checkpoint(tmp_path, 40)
    assert steps(tmp_path) == [40, 30]


def test_a_later_file_does_not_displace_the_new_one(tmp_path):
    (tmp_path / "checkpoint_99.h5").write_text("rubbish")
    for step in 1, 2:
        files.checkpoint(tmp_path, step, keep=1)
    assert steps(tmp_path) == [99, 2]
