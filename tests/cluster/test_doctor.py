import re

import pytest

from parssp.cluster import doctor
from tests.support import launch

TOPICS = {"parssp", "MPI", "launcher", "PETSc", "HDF5", "compiler", "vectors", "cache"}


def findings(result, verdict):
    assert "Traceback" not in result.stdout + result.stderr
    return dict(re.findall(rf"^{verdict} +(this job|\w+) +(.*)$", result.stdout, flags=re.M))


def test_a_sound_installation_under_its_own_launcher():
    result = launch.parssp("doctor", ranks=2)
    assert result.returncode == 0, result.stdout
    assert set(findings(result, "ok")) == TOPICS | {"this job"}
    assert result.stdout.count("HDF5") == 1 and "2 ranks on 1 node " in result.stdout


def test_each_broken_part_is_named_and_the_rest_still_reported(tmp_path):
    (tmp_path / "petsc4py.py").write_text("import os; os.abort()")
    (tmp_path / "mpiexec").write_text('#!/bin/sh\nshift 2; "$@"; "$@"\n')
    (tmp_path / "mpiexec").chmod(0o755)
    env = {
        "PYTHONPATH": tmp_path,
        "PATH": f"{tmp_path}:{launch.environment()['PATH']}",
        "CXX": tmp_path / "no-such-compiler",
        # What plain srun leaves in each of two processes that it failed to connect.
        "SLURM_PROCID": 0,
        "SLURM_STEP_NUM_TASKS": 2,
    }
    result = launch.parssp("doctor", env=env, cwd=tmp_path)
    assert result.returncode == 2
    problems = findings(result, "problem")
    assert {"PETSc", "compiler", "this job"} <= set(problems)
    assert "no-such-compiler" in problems["compiler"]
    assert "does not belong" in findings(result, "note")["launcher"]
    assert {"MPI", "HDF5"} <= set(findings(result, "ok"))


def test_without_an_mpi_library(tmp_path):
    result = launch.parssp("doctor", env={"MPI4PY_LIBMPI": tmp_path / "libmpi.so"})
    assert result.returncode == 2
    assert "pip install mpich" in findings(result, "problem")["MPI"]
    assert "HDF5" in findings(result, "ok")


@pytest.mark.parametrize(("cached", "verdict"), [(True, "note"), (False, "problem")])
def test_a_warm_cache_excuses_a_missing_compiler(monkeypatch, cached, verdict):
    def ask(name, launcher=()):
        if name == "compiler":
            raise doctor.ProbeFailed("no C++ compiler")
        return {"kernels": int(cached)}

    monkeypatch.setattr(doctor, "_ask", ask)
    monkeypatch.delenv("CXX", raising=False)
    assert doctor._compiler(False).verdict == verdict
