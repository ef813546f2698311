"""The suite's own MPI launcher reports what happened on every rank, and never hangs."""

import re

from tests.support import launch

SAMPLE = """
import pytest
from mpi4py import MPI

pytestmark = pytest.mark.mpi
comm = MPI.COMM_WORLD

def test_fails_before_a_collective():
    assert comm.rank != 2, "the third rank objects"
    comm.Barrier()

def test_deadlocks():
    if comm.rank == 3:
        comm.recv(source=0)

@pytest.mark.mpi(min_size=2)
def test_passes(shared_path):
    (shared_path / str(comm.rank)).touch()
    comm.Barrier()
    assert len(list(shared_path.iterdir())) == comm.size > 1

def test_deselected():
    raise AssertionError
"""


def test_each_test_gets_its_own_outcome_on_each_rank_count(tmp_path):
    (tmp_path / "test_sample.py").write_text(SAMPLE)
    (tmp_path / "conftest.py").write_text((launch.ROOT / "tests/conftest.py").read_text())
    result = launch.python(
        *("-m", "pytest", "-v", "--timeout=3", "-k", "not deselected"),
        cwd=tmp_path,
        env={"PYTHONPATH": launch.ROOT},
        timeout=300,
    )
    outcomes = re.findall(r"::test_([a-z]+)\w*\[ranks=(\d)\] (\w+)", result.stdout)
    failed = {name + ranks for name, ranks, outcome in outcomes if outcome == "FAILED"}
    passed = {name + ranks for name, ranks, outcome in outcomes if outcome == "PASSED"}
    assert failed == {"fails3", "fails4", "deadlocks4"}, result.stdout
    assert len(passed) == 8 and {"passes2", "passes3", "passes4"} <= passed
    assert "the third rank objects" in result.stdout
    assert result.returncode == 1
