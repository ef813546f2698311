"""Disks that refuse, folders in use, and the time series, with real runs."""

import os
import sys
import time

import h5py
import numpy as np
import pytest

import parssp
from parssp.io.folder import checkpoints, snapshot_path
from tests.support import launch
from tests.support.viewer import view

CASE = """
equation = { name = "euler" }
grid = { cells = [23, 17], lower = [-1, 2], upper = [1, 3] }
boundary = { x = "periodic", y = "wall" }
initial = { rho = "2 + sin(pi * x) * y / 4", u = 1, v = 0, p = 1 }
time = { steps = 4 }
checkpoint = { steps = 2, keep = 1 }
"""

# The limit comes after MPI has started, since its shared memory is made of files too.
SMALL_DISK = """
import resource
from mpi4py import MPI
from parssp.cli.main import main
resource.setrlimit(resource.RLIMIT_FSIZE, (2**21, 2**21))
main()
"""

# Root ignores permissions, unless it starts a program without CAP_DAC_OVERRIDE.
BOUND_BY_PERMISSIONS = """
import ctypes, os, sys
PR_CAPBSET_DROP, CAP_DAC_OVERRIDE = 24, 1
if os.geteuid() == 0:
    assert ctypes.CDLL(None).prctl(PR_CAPBSET_DROP, CAP_DAC_OVERRIDE, 0, 0, 0) == 0
os.execv(sys.argv[1], sys.argv[1:])
"""
ORDINARY_USER = (sys.executable, "-c", BOUND_BY_PERMISSIONS, launch.PARSSP)


@pytest.fixture(autouse=True)
def out(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "out.toml").write_text(CASE)
    return tmp_path / "out"


def succeed(*words, **options):
    result = launch.parssp(*words, **options)
    assert result.returncode == 0, result.stderr


def assert_one_error(result, status, cause):
    assert result.returncode == status, result.stderr
    assert result.stderr.count("error:") == 1 and "Traceback" not in result.stderr, result.stderr
    assert cause in result.stderr


def contents(folder, pattern="[!.]*"):
    return {path.name: path.read_bytes() for path in folder.glob(pattern)}


@pytest.mark.parametrize(("ranks", "mode"), [(1, "mpi-io"), (3, "mpi-io"), (2, "serial")])
def test_a_full_disk_loses_nothing(out, ranks, mode):
    succeed("run", "out.toml", "--set", "grid.cells=[301, 233]", "--set", f"io.mode={mode}")
    before, restart = contents(out, "*.h5"), ("restart", "out", "--set", "time.steps=8")
    result = launch.python("-c", SMALL_DISK, *restart, ranks=ranks)
    assert_one_error(result, 1, "checkpoint_00000006.h5: File too large")
    assert contents(out, "*.h5") == before
    assert not list(out.glob(".*"))


def test_a_folder_that_is_in_use_and_then_read_only(out):
    endless = ("run", "out.toml", "--resume", "--set", "time.steps=1e9")
    process = launch.start(*ORDINARY_USER, *endless, ranks=2)
    try:
        while not checkpoints(out):
            assert process.poll() is None, process.communicate()
            time.sleep(0.05)
        assert_one_error(launch.parssp(*endless), 2, "in use by another run")
        with h5py.File(snapshot_path(out, 0)):
            newest = checkpoints(out)[0]
            while checkpoints(out)[:1] <= [newest]:
                assert process.poll() is None, process.communicate()
                time.sleep(0.05)

        out.chmod(0o555)
        assert_one_error(launch.finish(process), 1, "cannot write")
        before = contents(out)
        for ranks in 1, 3:
            result = launch.run(*ORDINARY_USER, *endless, ranks=ranks)
            assert_one_error(result, 2, "Permission denied")
        assert contents(out) == before

        steps = int(checkpoints(out)[0].stem.split("_")[1]) + 1
        restart = ("restart", "out", "--output", "elsewhere", "--set", f"time.steps={steps}")
        result = launch.run(*ORDINARY_USER, *restart)
        assert result.returncode == 0, result.stderr
        assert parssp.read("elsewhere")[-1].step == steps
    finally:
        launch.kill(process)
        os.chmod(out, 0o755)


def test_vtk_sees_every_time_after_a_restart_and_a_move(out):
    settings = ("--set=time.steps=999", "--set=time.end=0.02", "--set=output.every=0.01")
    succeed("run", "out.toml", *settings, ranks=2)
    moved = out.rename("moved")
    succeed("restart", moved, "--set=time.end=0.04", ranks=3)
    frames, run = view(moved), parssp.read(moved)
    assert np.allclose(list(frames), [0, 0.01, 0.02, 0.03, 0.04], rtol=0, atol=1e-15)
    (x, y, _), rho = frames[0][0].T, frames[0][1]["rho"]
    assert np.allclose(rho, 2 + np.sin(np.pi * x) * y / 4, rtol=0, atol=1e-13)
    for (_, fields), snapshot in zip(frames.values(), run, strict=True):
        assert np.array_equal(fields["p"], snapshot["p"].ravel())
    succeed("plot", moved, "--diagnostics")
