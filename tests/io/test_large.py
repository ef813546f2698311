"""Blocks over 2 GiB and offsets over 4 GiB, for real: `pytest -m large`, with 5 GB of free disk."""

import h5py
import numpy as np
import pytest
from mpi4py import MPI

from parssp.io.checkpoint import open_checkpoint, write_checkpoint
from parssp.io.folder import checkpoints
from parssp.io.hdf5 import DamagedFile
from parssp.io.writer import Options
from tests.support import files, launch

pytestmark = pytest.mark.large

GRID = files.box(1031, 1021, 521)  # 4.39e9 bytes


def diagonals():
    """i + 2 j + 5 k, as a view that takes no memory."""
    line = np.arange(1031 + 2 * 1021 + 5 * 521, dtype=float)
    return np.lib.stride_tricks.as_strided(line, (1, *GRID.shape), (0, 40, 16, 8))


@pytest.mark.parametrize("mode", ["mpi-io", "serial"])
def test_two_ranks_write_what_one_reads_back(tmp_path, mode):
    result = launch.python(
        __file__, tmp_path, mode, ranks=2, timeout=500, env={"PYTHONPATH": launch.ROOT}
    )
    assert result.returncode == 0, result.stderr
    (path,) = checkpoints(tmp_path)
    try:
        assert path.stat().st_size > 2**32
        with h5py.File(path) as file:
            assert file["state"][0, -1, -1, -1] == 1030 + 2 * 1020 + 5 * 520
        checkpoint, state = open_checkpoint(path, MPI.COMM_SELF), np.empty((1, *GRID.shape))
        checkpoint.fill("state", state, (0, 0, 0))
        assert all(map(np.array_equal, state[0], diagonals()[0]))
        files.spoil_values(path)
        with pytest.raises(DamagedFile):
            checkpoint.verify()
    finally:
        path.unlink()


if __name__ == "__main__":
    import sys

    start, parts = files.split(GRID, MPI.COMM_WORLD, reverse=True)
    block = diagonals()[:, *parts]
    assert block.nbytes > 2**31
    settings = {"time": 0, "step": 0, "case": "", "record": {}, "options": Options(sys.argv[2])}
    write_checkpoint(sys.argv[1], MPI.COMM_WORLD, GRID, start, {"state": block}, **settings)
