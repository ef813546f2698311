"""The report on an installation. This process loads none of the libraries that it reports on."""

import json
import os
import platform
import re
import shutil
import signal
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from parssp import __version__
from parssp.cluster.launching import PYTHON, new_job_environment, own_mpiexec
from parssp.cluster.probes import MARK, Verdict
from parssp.runtime.launcher import launch, mismatch

SECONDS = 60
"""How long a probe may take."""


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


def _examined(topic: str, launcher: Sequence[str] = ()) -> Finding:
    """The finding of the probe that is named after a topic."""
    try:
        answer = _ask(topic.lower(), launcher)
    except ProbeFailed as failure:
        return Finding(topic, str(failure), Verdict.PROBLEM)
    return Finding(topic, answer["text"], Verdict(answer.get("verdict", Verdict.OK)))


def examine_petsc(launcher: str | None) -> Finding:
    """Check PETSc, on 2 ranks if there is a launcher."""
    if not find_spec("petsc4py"):
        text = "not installed; only implicit solves that couple cells need it"
        return Finding("PETSc", text, Verdict.NOTE)
    return _examined("PETSc", [launcher, "-n", "2"] if launcher else [])


def _compiler(in_job: bool) -> Finding:
    """Check the compiler. Cached kernels excuse its lack, unless CXX is set outside a job."""
    found = _examined("compiler")
    if found.verdict is Verdict.PROBLEM and (in_job or not os.environ.get("CXX")):
        with suppress(ProbeFailed):
            if _ask("cache")["kernels"]:
                text = f"only cached kernels will run: {found.text}"
                return Finding("compiler", text, Verdict.NOTE)
    return found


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
        yield examine_petsc(own_mpiexec() if launchers[0].verdict is Verdict.OK else None)
    yield _examined("HDF5")
    yield _compiler(in_job)
    yield _examined("vectors")
    yield _examined("cache")
