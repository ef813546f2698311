"""Carrying out a scaling study: here, or as batch jobs."""

import shlex
import subprocess
from collections.abc import Sequence
from pathlib import Path

from parssp.case.files import load_case
from parssp.case.schema import build_case
from parssp.cluster.checking import checked_case
from parssp.cluster.jobs import SUBMIT, Job, script
from parssp.cluster.launching import PARSSP, new_job_environment
from parssp.cluster.study import Kind, Point, Study, plan_point
from parssp.errors import InputError, RunError

# Open MPI 4 and 5 would bind a rank, with all its threads, to one core.
_UNBOUND = {
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
}


def plan_study(
    path: Path, settings: Sequence[str], ranks: list[int], *, weak: bool, steps: int, repeats: int
) -> Study:
    """A study of which every point has passed what `parssp check` checks. Collective."""
    case = build_case(load_case(path, settings))
    points = []
    for count in ranks:
        all_settings = (*settings, *plan_point(case, count, steps, weak=weak).settings)
        checked_case(path, all_settings, count)
        points.append(Point(ranks=count, settings=all_settings))
    kind: Kind = "weak" if weak else "strong"
    return Study(kind=kind, case=path.absolute(), repeats=repeats, points=tuple(points))


def run_here(study: Study, folder: Path, launcher: Sequence[str], threads: int) -> None:
    """Run all points in turn, once per repeat, so that a busy spell does not fall on one point."""
    for repeat in range(study.repeats):
        for point in study.points:
            print(f"Repeat {repeat + 1} of {study.repeats} on {point.ranks} rank(s)", flush=True)
            command = [*launcher, "-n", str(point.ranks), *PARSSP, "run", str(study.case)]
            command += [f"--output={study.runs(folder, point)[repeat]}", f"--threads={threads}"]
            command += [f"--set={setting}" for setting in point.settings]
            _run(command, _UNBOUND if threads > 1 else {})


def _run(command: list[str], defaults: dict[str, str]) -> None:
    try:
        result = subprocess.run(
            command,
            env=defaults | new_job_environment(),
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
        )
    except OSError as error:
        raise InputError(f"--launcher: cannot start {command[0]}: {error.strerror}") from None
    if result.returncode:
        failure = InputError if result.returncode == InputError.status else RunError
        said = (result.stderr or result.stdout).strip()
        raise failure(f"`{shlex.join(command)}` ended with status {result.returncode}:\n{said}")


def write_jobs(study: Study, folder: Path, scheduler: str, jobs: Sequence[Job]) -> Path:
    """Write one script per point, and give the path of a script that submits them all."""
    lines = ["#!/bin/sh", "set -e", 'cd "$(dirname "$0")"']
    for point, job in zip(study.points, jobs, strict=True):
        text = script(scheduler, "scaling", job, kind=study.kind, repeats=study.repeats)
        (folder / f"{point.name}.sh").write_text(text, errors="surrogateescape")
        lines.append(f"{SUBMIT[scheduler]} {point.name}.sh")
    submit = folder / "submit.sh"
    submit.write_text("\n".join([*lines, ""]))
    submit.chmod(0o755)
    return submit
