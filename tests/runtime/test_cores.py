"""Threads, and the cores that a launcher leaves them."""

import os

import pytest
from mpi4py import MPI

from parssp.runtime.nodes import thread_warnings
from tests.support import launch
from tests.support.cases import WAVE, summary_of, write_case


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="ranks cannot be bound")
@pytest.mark.parametrize("threads", [1, 2])
def test_a_rank_on_one_core_says_if_its_threads_share_it(tmp_path, threads):
    bound = "import os; os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])"
    words = ["run", write_case(tmp_path, WAVE), "--set", "time.steps=1", "--threads", threads]
    result = launch.python(
        "-c", f"{bound}; from parssp.cli.main import main; main()", *words, cwd=tmp_path
    )
    assert result.returncode == 0, result.stderr
    assert ("the 2 threads of rank 0 share 1 core," in result.stderr) == (threads == 2)
    assert ("threads    2 per rank" in result.stdout) == (threads == 2)
    assert summary_of(tmp_path / "case")["threads"] == threads


@pytest.mark.mpi(sizes=[3])
@pytest.mark.parametrize(
    ("cores", "told"),
    [
        ([{0, 1}, {2, 3}, {4, 5}], None),
        ([set(range(6))] * 3, None),
        ([{0, 1}, {2, 3}, {4}], "the 2 threads of rank 2 share 1 core,"),
        ([set(range(4))] * 3, "the 6 threads of 3 ranks share 4 cores,"),
    ],
)
def test_all_ranks_get_the_same_warning(monkeypatch, cores, told):
    comm = MPI.COMM_WORLD
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: cores[comm.rank], raising=False)
    assert [text.startswith(told) for text in thread_warnings(2, comm)] == [True] * bool(told)
    assert thread_warnings(1, comm) == []
