"""Files of the first release, opened and continued, against the exact solutions of their cases."""

import json
import shutil

import numpy as np
from mpi4py import MPI

import parssp
from parssp import io
from tests.support import launch

DATA = launch.ROOT / "tests" / "data" / "format-1"


def density_error(snapshot):
    x, y = np.meshgrid(*snapshot.coordinates)
    return abs(snapshot["rho"] - 2 - np.sin(np.pi * (x + 2 * y - 1.5 * snapshot.time))).max()


def continued(name, folder, setting, ranks):
    shutil.copytree(DATA / name, folder)
    result = launch.parssp("restart", folder, "--set", setting, ranks=ranks)
    assert result.returncode == 0, result.stderr
    return parssp.read(folder)[-1]


def test_the_snapshot_opens():
    (snapshot,) = parssp.read(DATA / "euler")
    assert (snapshot.time, snapshot.variables) == (0.1, ("rho", "u", "v", "p"))
    assert json.loads(snapshot.case)["equation"]["gamma"] == 1.5
    assert density_error(snapshot) < 2e-3


def test_the_checkpoint_continues(tmp_path):
    last = continued("euler", tmp_path / "run", "time.end=0.2", ranks=3)
    assert last.time == 0.2
    assert density_error(last) < 2e-3
    assert np.allclose(last["p"], 1, atol=2e-3)


def test_the_multistep_checkpoint_continues_from_its_history(tmp_path):
    old = io.open_checkpoint(io.checkpoints(DATA / "multistep")[0], MPI.COMM_SELF)
    assert list(old.shapes) == ["state", "history_1", "history_2"]
    last = continued("multistep", tmp_path / "run", "time.steps=48", ranks=2)
    assert last.time == 48 / 512
    assert abs(last["a"] - np.sin(2 * np.pi * (last.coordinates[0] - last.time / 2))).max() < 2e-3
    # A step evaluates F once, but one without a history does so twice.
    stages = json.loads((tmp_path / "run" / "summary.json").read_text())["stages"]
    assert stages - old.record["integrator"]["counters"]["stages"] == 32
