"""Short series on every kind of grid, whose values say where and when they belong."""

import shutil

import numpy as np
from mpi4py import MPI

import parssp
from parssp.case.grid import GridTable
from parssp.io.folder import snapshot_path
from parssp.io.snapshot import write_snapshot
from parssp.io.viewers import write_series
from tests.support import launch

TIMES = [0.0, 0.25, 0.75]
SHEARED = {"x": "xi + 0.5*eta", "y": "2*eta - xi"}
UNIFORM = {
    "line": {"cells": [7], "lower": [-1], "upper": [2]},
    "plane": {"cells": [7, 5], "lower": [-1, 2], "upper": [2, 3]},
    "box": {"cells": [7, 5, 3], "lower": [-1, 2, 1], "upper": [2, 3, 5]},
    "slice": {"cells": [7, 1, 3]},
    "cylinder": {"cells": [7, 5], "symmetry": "cylindrical"},
    "sphere": {"cells": [7], "symmetry": "spherical"},
}
GRIDS = UNIFORM | {
    "stretched line": {"cells": [16], "map": {"x": "exp(xi)"}},
    "stretched plane": {"cells": [7, 16], "map": {"y": "exp(eta)"}},
    "stretched box": {"cells": [3, 5, 16], "map": {"z": "exp(zeta)"}},
    "curvilinear plane": {"cells": [7, 5], "map": SHEARED},
    "curvilinear box": {"cells": [7, 5, 6], "map": SHEARED | {"z": "zeta + 0.2*xi"}},
}


def middles(grid):
    """x, y and z halfway between the cells' faces, 0 on the axes that the grid lacks."""
    lines = grid.position([range(count) for count in grid.cells])
    for axis in grid.stretched if not grid.curvilinear else ():
        faces = np.exp(np.linspace(0, 1, grid.cells[axis] + 1))
        lines[axis] = ((faces[1:] + faces[:-1]) / 2).reshape(lines[axis].shape)
    return np.broadcast_arrays(*lines, *[0.0] * (3 - grid.dimensions))


def write(folder, kind):
    """A vector that is the position, q = x + 10 y + 100 z + t in single precision, and a mean that
    the first snapshot lacks."""
    grid = GridTable(**GRIDS[kind]).build()
    position = middles(grid)
    components = dict(zip("uvw", position[: grid.dimensions], strict=False))
    folder.mkdir(exist_ok=True)
    for number, time in enumerate(TIMES):
        q = np.tensordot([1, 10, 100], position, 1) + time
        fields = {"q": q, "tiny": 1e-60 * q, **components} | ({"mean_q": -q} if number else {})
        path = snapshot_path(folder, number)
        about = {
            "time": time,
            "step": number,
            "case": "{}",
            "awaited": [] if number else ["mean_q"],
        }
        about |= {"vectors": {"velocity": list(components)}, "single": True}
        write_snapshot(path, MPI.COMM_SELF, grid, (0,) * grid.dimensions, fields, **about)
        write_series(folder, path)
    return folder


def check(frames, kind):
    """That a viewer's frames show what `write` wrote."""
    assert list(frames) == TIMES
    for time, (centres, fields) in frames.items():
        q = centres @ [1, 10, 100] + time
        assert len(q) == np.prod(GRIDS[kind]["cells"])
        assert np.allclose(fields["q"], q, rtol=1e-6, atol=1e-5)
        assert np.allclose(fields["tiny"] * 1e60, q, rtol=1e-6, atol=1e-5)
        assert np.allclose(fields["velocity"], centres, rtol=1e-6, atol=1e-6)
        if time:
            assert np.allclose(fields["mean_q"], -q, rtol=1e-6, atol=1e-5)


def continued(parent):
    """A folder of format 5, with one more snapshot of today's."""
    folder = shutil.copytree(launch.ROOT / "tests/data/format-5/flood", parent / "continued")
    last, path = parssp.read(folder)[-1], snapshot_path(folder, 2)
    about = {"time": 2 * last.time, "step": 40, "case": "{}", "vectors": last.vectors}
    write_snapshot(path, MPI.COMM_SELF, last.grid, (0,), dict(last), **about)
    write_series(folder, path)
    return folder


def check_against_snapshots(frames, folder):
    run = parssp.read(folder)
    assert list(frames) == list(run.times)
    for snapshot, (centres, fields) in zip(run, frames.values(), strict=True):
        assert np.allclose(centres[:, 0], snapshot.coordinates[0])
        assert np.array_equal(fields["h"], snapshot["h"])
        assert np.array_equal(fields["velocity"][:, 0], snapshot["u"])
