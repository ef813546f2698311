"""Small snapshots and checkpoints for the tests of files and pictures."""

import numpy as np
from mpi4py import MPI

from parssp.grid.rectilinear import RectilinearMesh
from parssp.io.checkpoint import write_checkpoint
from parssp.io.folder import snapshot_path
from parssp.io.snapshot import write_snapshot


def box(*cells):
    """A grid whose spacing and origin differ on every axis."""
    return RectilinearMesh(cells, (-1.0, 2.0, 0.5)[: len(cells)], (1.5, 3.0, 8.0)[: len(cells)])


def ramp(grid):
    """x + 10 y + 100 z at the cell centres."""
    axes = np.ix_(*(grid.centres(axis) for axis in reversed(range(grid.dimensions))))
    return sum(10.0**axis * values for axis, values in enumerate(reversed(axes)))


def split(grid, comm, reverse=False):
    """This rank's start and slices in an uneven split; `reverse` splits other axes."""
    counts = MPI.Compute_dims(comm.size, grid.dimensions)[:: 1 if reverse else -1]
    place = np.unravel_index(comm.rank, counts)
    parts = tuple(
        slice(length * int(index) // count, length * (int(index) + 1) // count)
        for length, index, count in zip(grid.shape, place, counts, strict=True)
    )
    return tuple(part.start for part in parts), parts


def strided(values):
    """A copy that lies inside a frame of NaN, as a block does inside its ghosts."""
    return np.pad(values, 2, constant_values=np.nan)[(slice(2, -2),) * values.ndim]


def noise(grid, components=2, seed=0):
    return np.random.default_rng(seed).normal(size=(components, *grid.shape))


def checkpoint(folder, step=1, state=None, comm=MPI.COMM_SELF, **settings):
    """Write a checkpoint of the global `state`, or of noise on 17 x 13 cells."""
    state = noise(box(17, 13), seed=step) if state is None else state
    grid = box(*state.shape[:0:-1])
    start, parts = split(grid, comm)
    arrays = {"state": strided(state[:, *parts])}
    settings = {"time": step / 8, "case": "cas é", "record": {"dt": 0.1}, **settings}
    return write_checkpoint(folder, comm, grid, start, arrays, step=step, **settings)


def snapshot(folder, grid, number=0, fields=None, comm=MPI.COMM_SELF, **settings):
    """Write a snapshot at time `number` / 4 of the global `fields`, or of q = ramp + number."""
    start, parts = split(grid, comm)
    fields = fields or {"q": ramp(grid) + number}
    blocks = {name: strided(values[parts]) for name, values in fields.items()}
    path = snapshot_path(folder, number)
    settings = {"time": number / 4, "step": 10 * number, "case": "{}", **settings}
    write_snapshot(path, comm, grid, start, blocks, **settings)
    return path


def flip(path, offset, bit=1):
    """Change one bit of a file."""
    with path.open("r+b") as file:
        file.seek(offset)
        byte = file.read(1)[0]
        file.seek(offset)
        file.write(bytes([byte ^ bit]))


def spoil_values(path):
    """Change one bit of a checkpoint's state, which leaves a file that HDF5 opens."""
    import h5py

    with h5py.File(path) as file:
        offset = file["state"].id.get_offset() + file["state"].nbytes - 8
    flip(path, offset)


def bytes_read():
    """What this process has asked of the system so far."""
    import psutil

    return psutil.Process().io_counters().read_chars
