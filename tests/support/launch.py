"""Starting parssp or Python from a test, alone or under a real mpiexec, with a time limit."""

import contextlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

ROOT = Path(__file__).resolve().parents[2]
BIN = Path(sys.executable).parent
PARSSP = BIN / "parssp"

# Tests start more ranks than there are cores, and CI runs them as root.
SETTINGS = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MPIR_CVAR_ENABLE_HEAVY_YIELD": "1",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_ess_singleton_isolated": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}


def environment(extra=None):
    """The environment for a child process, with `extra` added.

    Always pass one. MPI_Init leaves variables in the C environment, unseen by `os.environ`, that
    would make a child take itself for a rank of this process's job.
    """
    return {**os.environ, **SETTINGS, **{key: str(value) for key, value in (extra or {}).items()}}


def mpiexec():
    """The launcher that belongs to this Python environment."""
    found = shutil.which("mpiexec", path=BIN) or shutil.which("mpiexec")
    assert found, "no mpiexec beside this Python or on PATH: run `make install`"
    return found


def start(*command, ranks=1, cwd=None, env=None, **options):
    """Start `command`, under mpiexec if `ranks` > 1; a Popen with text pipes, for `finish`."""
    launcher = [mpiexec(), "-n", ranks] if ranks > 1 else []
    streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(
        [str(word) for word in (*launcher, *command)],
        cwd=cwd,
        env=environment(env),
        text=True,
        errors="replace",
        **streams | options,
    )


def kill(process):
    """SIGKILL a Popen and its descendants, which launchers put in process groups of their own."""
    with contextlib.suppress(psutil.NoSuchProcess):
        parent = psutil.Process(process.pid)
        for member in [*parent.children(recursive=True), parent]:
            with contextlib.suppress(psutil.NoSuchProcess):
                member.kill()


def finish(process, timeout=120):
    """Wait for a started process and give its CompletedProcess; a hang fails the test."""
    try:
        stdout, stderr = process.communicate(timeout=timeout)
    except subprocess.TimeoutExpired:
        kill(process)
        stdout, stderr = process.communicate()
        pytest.fail(f"{process.args} still ran after {timeout} s\n{stdout}\n{stderr}")
    except BaseException:
        kill(process)
        raise
    return subprocess.CompletedProcess(process.args, process.returncode, stdout, stderr)


def run(*command, ranks=1, cwd=None, env=None, timeout=120):
    """Run any command to its end. `env` adds to the environment."""
    return finish(start(*command, ranks=ranks, cwd=cwd, env=env), timeout)


def parssp(*args, **options):
    """Run the `parssp` command, with the options of `run`."""
    return run(PARSSP, *args, **options)


def python(script, *args, **options):
    """Run a Python file (or "-c", code), with the options of `run`."""
    return run(sys.executable, script, *args, **options)
