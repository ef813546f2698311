"""Scripts in which one rank fails while the others wait for it. A hang fails by timeout."""

import os
import sys

import pytest
from mpi4py import MPI

from tests.support.cases import WAVE, assert_refused, options, write_case
from tests.support.launch import SETTINGS, mpiexec, parssp, python, run

SCRIPT = """
import sys
import parssp
from mpi4py import MPI
from parssp.runtime import aborting

aborting.PATIENCE_SECONDS = {patience}
comm = MPI.COMM_WORLD

def fail(*arguments):
    if comm.rank == comm.size - 1:
        {failure}
    return 1.0

case = parssp.load_case("case.toml")
{before}
simulation = parssp.Simulation(case, "output")
{after}
simulation.run()
"""


def run_script(tmp_path, failure="pass", before="", after="", patience=0.3):
    write_case(tmp_path, WAVE)
    script = SCRIPT.format(failure=failure, before=before, after=after, patience=patience)
    return python("-c", script, ranks=2, cwd=tmp_path, timeout=90)


@pytest.mark.parametrize(
    "place",
    [
        {"before": "fail()"},
        {"before": "case['initial']['q'] = fail"},
        {"before": "case['boundary']['x'] = ['outflow', {'kind': 'inflow', 'q': fail}]"},
        {"after": "simulation.on_step(fail)"},
        {"after": "simulation.on_stage(fail)"},
    ],
    ids=["script", "initial data", "boundary", "step hook", "stage hook"],
)
def test_an_exception(tmp_path, place):
    result = run_script(tmp_path, "raise KeyError('planted')", **place)
    assert result.returncode in (1, 2)
    assert "planted" in result.stderr


@pytest.mark.parametrize(
    ("failure", "place", "status"),
    [
        ("sys.exit(3)", "fail()", 3),
        ("raise SystemExit", "simulation.on_step(fail)", 1),
        ("raise parssp.InputError('planted')", "simulation.on_stage(fail)", 2),
    ],
)
def test_an_exit_or_an_error_of_ours(tmp_path, failure, place, status):
    assert run_script(tmp_path, failure, after=place).returncode == status


@pytest.mark.parametrize(("failure", "status"), [("raise KeyError", 1), ("sys.exit(3)", 3)])
def test_a_failure_before_mpi_has_started(failure, status):
    script = (
        "import sys, parssp\n"
        "parssp.runtime.aborting.PATIENCE_SECONDS = 0.3\n"
        f"if parssp.runtime.launcher.launch().rank == 1: {failure}\n"
        "from mpi4py import MPI; MPI.COMM_WORLD.barrier()"
    )
    assert python("-c", script, ranks=2, timeout=60).returncode == status


def test_a_caught_exit_ends_nothing(tmp_path):
    result = run_script(
        tmp_path, "sys.exit(3)", after="try: fail()\nexcept SystemExit as e: e.code"
    )
    assert result.returncode == 0, result.stderr


def test_a_bad_case_in_a_script_is_one_message(tmp_path):
    result = run_script(tmp_path, before="case['initial']['qq'] = 1", patience=30)
    assert_refused(result, "initial", "'qq'")


def test_nan_on_the_last_rank_stops_the_command_in_that_step(tmp_path):
    side = '["outflow", {kind = "inflow", q = "where(t < 0.055, 2, log(-t))"}]'
    settings = options(f"boundary.x={side}", "time.dt=0.01", "checkpoint.steps=4", "time.retries=0")
    result = parssp("run", write_case(tmp_path, WAVE), *settings, ranks=3, cwd=tmp_path)
    assert_refused(result, "step 6", "cell", " q", status=1)
    assert [path.name for path in tmp_path.glob("case/check*")] == ["checkpoint_00000004.h5"]


@pytest.mark.parametrize("imports", ["numpy, parssp", "parssp, numpy"])
def test_blas_threads_do_not_multiply_with_ranks(monkeypatch, imports):
    for name in [name for name in (*os.environ, *SETTINGS) if name.endswith("_NUM_THREADS")]:
        monkeypatch.delenv(name, raising=False)
        monkeypatch.delitem(SETTINGS, name, raising=False)
    code = (
        f"import {imports}, threadpoolctl; from mpi4py import MPI; "
        "assert {pool['num_threads'] for pool in threadpoolctl.threadpool_info()} == {1}"
    )
    result = python("-c", code, ranks=2)
    assert result.returncode == 0, result.stderr


def test_an_exit_under_a_launcher_that_the_environment_does_not_show():
    script = (
        "import os, sys\n"
        "os.environ.get = lambda name, default=None: default\n"
        "import parssp\n"
        "parssp.runtime.aborting.PATIENCE_SECONDS = 0.3\n"
        "from mpi4py import MPI\n"
        "if MPI.COMM_WORLD.rank == 1: sys.exit(3)\n"
        "MPI.COMM_WORLD.barrier()"
    )
    assert python("-c", script, ranks=3, timeout=60).returncode == 3


@pytest.mark.skipif(MPI.get_vendor()[0] != "MPICH", reason="it is an option of MPICH's launcher")
@pytest.mark.parametrize("before", ["pass", "from mpi4py import MPI"])
def test_an_exit_under_pmi_port(before):
    script = (
        "import os, sys, parssp\n"
        "parssp.runtime.aborting.PATIENCE_SECONDS = 0.3\n"
        f"{before}\n"
        "if os.environ['PMI_ID'] == '1': sys.exit(3)\n"
        "from mpi4py import MPI; MPI.COMM_WORLD.barrier()"
    )
    result = run(mpiexec(), "-pmi-port", "-n", 3, sys.executable, "-c", script, timeout=60)
    assert "rank 1 exited alone, with 3" in result.stderr
    assert result.returncode == 3


def test_a_serial_exit_is_pythons_own():
    with pytest.raises(SystemExit) as caught:
        sys.exit(3)
    assert (caught.type, caught.value.code) == (SystemExit, 3)
