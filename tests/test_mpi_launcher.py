"""The suite's own MPI launcher reports what happened on every rank, and never hangs."""

import re

from tests.support import launch

SAMPLE = """
import pytest
from mpi4py import MPI

pytestmark = pytest.mark.mpi
comm = MPI.COMM_WORLD

@pytest.mark.timeout(120)
def test_fails_before_a_collective():
    assert comm.rank != 2, "the third rank objects"
    comm.Barrier()

@pytest.mark.mpi(min_size=4)
def test_deadlocks():
    if comm.rank == 3:
        comm.recv(source=0)

@pytest.mark.mpi(sizes=[2, 3, 4])
@pytest.mark.timeout(120)
def test_passes(shared_path):
    (shared_path / str(comm.rank)).touch()
    comm.Barrier()
    assert len(list(shared_path.iterdir())) == comm.size > 1

def test_deselected():
    raise AssertionError
"""

RECORDING = """
import os, pytest

@pytest.mark.parametrize("n", range(8))
def test_serial(n):
    with open("processes", "a") as file:
        print(os.getpid(), file=file)

@pytest.mark.mpi(sizes=[1])
@pytest.mark.parametrize("n", range(8))
def test_parallel(n):
    with open("calls", "a") as file:
        print(n, file=file)
"""


def run_pytest(folder, sample, *options):
    (folder / "test_sample.py").write_text(sample)
    (folder / "conftest.py").write_text((launch.ROOT / "tests/conftest.py").read_text())
    env = {"PYTHONPATH": launch.ROOT}
    return launch.python("-m", "pytest", *options, cwd=folder, env=env, timeout=300)


def test_two_processes_split_no_file_and_repeat_no_job(tmp_path):
    result = run_pytest(tmp_path, RECORDING, "-n2", "--dist=loadgroup", "--timeout=120")
    assert "16 passed" in result.stdout, result.stdout
    assert len(set((tmp_path / "processes").read_text().split())) == 1
    assert (tmp_path / "calls").read_text().split() == list("01234567")


def test_each_test_gets_its_own_outcome_on_each_rank_count(tmp_path):
    result = run_pytest(tmp_path, SAMPLE, "-v", "--timeout=3", "-k", "not deselected")
    outcomes = re.findall(r"::test_([a-z]+)\w*\[ranks=(\d)\] (\w+)", result.stdout)
    failed = {name + ranks for name, ranks, outcome in outcomes if outcome == "FAILED"}
    passed = {name + ranks for name, ranks, outcome in outcomes if outcome == "PASSED"}
    assert failed == {"fails3", "deadlocks4"}, result.stdout
    assert passed == {"passes2", "passes3", "passes4"}
    assert "the third rank objects" in result.stdout
    assert result.returncode == 1
