"""The report on an installation. This process loads none of the libraries that it reports on."""

import json
import os
import platform
import re
import shutil
import signal
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from enum import StrEnum
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from parssp import __version__
from parssp.cluster.launching import PYTHON, new_job_environment, own_mpiexec
from parssp.cluster.probes import MARK
from parssp.runtime.launcher import launch, mismatch

SECONDS = 60
"""How long a probe may take."""


class Verdict(StrEnum):
    OK = "ok"
    NOTE = "note"
    PROBLEM = "problem"


@dataclass(frozen=True)
class Finding:
    """One line of the report: what was examined, what was found, and whether it is a problem."""

    topic: str
    text: str
    verdict: Verdict = Verdict.OK


class ProbeFailed(Exception):
    """A probe process gave no answer. The message says why, in one line."""


def _ask(name: str, launcher: Sequence[str] = (), *, as_rank: bool = False) -> dict[str, Any]:
    """Run a probe: alone, under `launcher`, or in this process's place in the current job."""
    try:
        process = subprocess.Popen(
            [*launcher, *PYTHON, "-m", "parssp.cluster.probes", name],
            env=os.environ if as_rank else new_job_environment(),
            close_fds=not as_rank,  # Some launchers talk to their ranks over an inherited socket.
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
        )
        said = process.communicate(timeout=SECONDS)[0]
    except OSError as error:
        raise ProbeFailed(error.strerror) from None
    except subprocess.TimeoutExpired:
        process.terminate()  # Unlike SIGKILL, this lets a launcher end its ranks.
        raise ProbeFailed(f"no answer after {SECONDS} s") from None
    if found := re.search(f"{MARK}(.*)", said):
        answer: dict[str, Any] = json.loads(found[1])
        if "error" not in answer:
            return answer
        said = answer["error"]
    elif process.returncode < 0:
        said = f"crashed ({signal.strsignal(-process.returncode)}) {said}"
    words = " ".join(re.sub(r"[-=]{10,}", "", said).split())
    raise ProbeFailed(words[:400] or f"ended with status {process.returncode}")


def _launcher(path: str, library: str) -> Finding:
    try:
        size = _ask("mpi", [path, "-n", "2"])["size"]
    except ProbeFailed as failure:
        return Finding("launcher", f"{path} did not start 2 ranks: {failure}", Verdict.PROBLEM)
    if size != 2:
        text = f"{path} does not belong to {library}: each of its 2 processes is alone"
        return Finding("launcher", text, Verdict.PROBLEM)
    return Finding("launcher", f"{path} starts 2 ranks that reach each other")


def _launchers(library: str) -> Iterator[Finding]:
    """Findings on the installation's own mpiexec, then on the one on PATH if that differs."""
    own = own_mpiexec()
    if own is None:
        yield Finding("launcher", "no mpiexec beside Python or on PATH", Verdict.NOTE)
        return
    first = _launcher(own, library)
    yield first
    typed = shutil.which("mpiexec")
    if typed and not os.path.samefile(typed, own):
        other = _launcher(typed, library)
        if other.verdict is Verdict.PROBLEM and first.verdict is Verdict.OK:
            other = Finding(
                "launcher", f"use {own}, not the one on PATH. {other.text}", Verdict.NOTE
            )
        yield other


def _petsc(launcher: Sequence[str]) -> Finding:
    if not find_spec("petsc4py"):
        text = "not installed; only implicit solves that couple cells need it"
        return Finding("PETSc", text, Verdict.NOTE)
    petsc = _ask("petsc", launcher)
    name = f"{petsc['version']}, {petsc['scalar']}, {petsc['index']} indices"
    if petsc["other_mpi"]:
        return Finding(
            "PETSc", f"{name}: built with another MPI, {petsc['other_mpi'][0]}", Verdict.PROBLEM
        )
    if petsc["size"] != petsc["mpi_size"]:
        return Finding("PETSc", f"{name}: built without MPI", Verdict.PROBLEM)
    return Finding("PETSc", name)


def examine_petsc() -> Finding:
    """Check PETSc alone, on 2 ranks if there is a launcher."""
    own = own_mpiexec()
    return _guarded("PETSc", lambda: _petsc([own, "-n", "2"] if own else []))


def _hdf5() -> Finding:
    hdf5 = _ask("hdf5")
    name = f"{hdf5['loaded']} (h5py {hdf5['h5py']})"
    if hdf5["loaded"].split(".")[:2] != hdf5["built"].split(".")[:2]:
        return Finding("HDF5", f"{name}, but h5py was built for {hdf5['built']}", Verdict.PROBLEM)
    return Finding("HDF5", name)


def _cache() -> Finding:
    folder = Path(_ask("cache")["folder"])
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not (nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)):
        return Finding(
            "cache", f"{folder} cannot be written: every run compiles anew", Verdict.NOTE
        )
    return Finding("cache", f"{folder}, {len(list(folder.glob('*.so')))} kernel libraries")


def _compiler(in_job: bool) -> Finding | str:
    """Check the compiler. Cached kernels excuse its lack, unless CXX is set outside a job."""
    try:
        return "{path}, {version}".format(**_ask("compiler"))
    except ProbeFailed as failure:
        cached = any(Path(_ask("cache")["folder"]).glob("*.so"))
        if not cached or (os.environ.get("CXX") and not in_job):
            raise
        return Finding("compiler", f"only cached kernels will run: {failure}", Verdict.NOTE)


def _guarded(topic: str, check: Callable[[], Finding | str]) -> Finding:
    try:
        result = check()
    except (ProbeFailed, OSError) as failure:
        return Finding(topic, str(failure), Verdict.PROBLEM)
    return result if isinstance(result, Finding) else Finding(topic, result)


def examine_job() -> list[Finding]:
    """Findings on the job that this process belongs to, if any. Collective over it."""
    started = launch()
    if started is None or started.size == 1:
        return []
    try:
        job = _ask("job", as_rank=True)
    except ProbeFailed as failure:
        return [Finding("this job", str(failure), Verdict.PROBLEM)]
    if problem := mismatch(job["size"], job["library"]):
        return [Finding("this job", problem, Verdict.PROBLEM)]
    nodes = "1 node" if job["nodes"] == 1 else f"{job['nodes']} nodes"
    found = [Finding("this job", f"{job['size']} ranks on {nodes} reach each other")]
    if job["unshared"]:
        found.append(Finding("folder", job["unshared"], Verdict.NOTE))
    elif job["nodes"] > 1:
        found.append(Finding("folder", f"all nodes can write to {Path.cwd()}"))
    if (hosts := job["no_compiler"]) and job["nodes"] > 1:
        text = f"no compiler on {', '.join(hosts[:3])}{' and more' if len(hosts) > 3 else ''}"
        advice = "they need their kernels from the cache, or from a node with a like CPU"
        found.append(Finding("nodes", f"{text}: {advice}", Verdict.NOTE))
    return found


def examine(*, in_job: bool) -> Iterator[Finding]:
    """Check each part of the installation in turn."""
    yield Finding(
        "parssp", f"{__version__}, Python {platform.python_version()} at {sys.executable}"
    )
    try:
        mpi = _ask("mpi")
    except ProbeFailed as failure:
        advice = "Load the site's MPI module, or `pip install mpich`"
        yield Finding("MPI", f"{advice}: {failure}", Verdict.PROBLEM)
        yield Finding("PETSc", "not checked, since it needs MPI", Verdict.NOTE)
    else:
        yield Finding("MPI", ", ".join([mpi["library"], *mpi["files"], f"mpi4py {mpi['mpi4py']}"]))
        launchers = list(_launchers(mpi["library"]))
        yield from launchers
        pair = [str(own_mpiexec()), "-n", "2"] if launchers[0].verdict is Verdict.OK else []
        yield _guarded("PETSc", lambda: _petsc(pair))
    yield _guarded("HDF5", _hdf5)
    yield _guarded("compiler", lambda: _compiler(in_job))
    yield _guarded("vectors", lambda: "{width} doubles wide".format(**_ask("vectors")))
    yield _guarded("cache", _cache)
