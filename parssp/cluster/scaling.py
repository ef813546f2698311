"""Scaling studies: what runs on how many ranks, and running it here or as batch jobs."""

import json
import shlex
import subprocess
from collections.abc import Sequence
from pathlib import Path
from typing import Literal, Self

from mpi4py import MPI
from pydantic import BaseModel, PositiveInt

from parssp.case.files import load_case
from parssp.case.schema import Case, build_case
from parssp.cluster.jobs import SUBMIT, Job, checked_case, script
from parssp.cluster.launching import PARSSP, new_job_environment
from parssp.errors import InputError, RunError

PLAN = "study.json"
# Open MPI 4 and 5 would bind a rank, with all its threads, to one core.
_UNBOUND = {
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
}


class Point(BaseModel, frozen=True):
    """One rank count of a scaling study, with the case settings that its runs use."""

    ranks: PositiveInt
    settings: tuple[str, ...]
    """KEY=VALUE texts, each passed to `parssp run --set`."""

    @property
    def name(self) -> str:
        """The point's folder, which holds one run's output per repeat."""
        return f"ranks-{self.ranks}"


class Study(BaseModel, frozen=True):
    """A strong or weak scaling study: a case, run `repeats` times at each of the `points`."""

    kind: Literal["strong", "weak"]
    case: Path
    repeats: PositiveInt
    points: tuple[Point, ...]

    def runs(self, folder: Path, point: Point) -> list[Path]:
        return [folder / point.name / f"repeat-{repeat + 1}" for repeat in range(self.repeats)]

    def save(self, folder: Path) -> None:
        """Start the study in `folder`, which must be new or empty."""
        try:
            if folder.exists() and any(folder.iterdir()):
                raise InputError(f"{folder} is not empty; remove it, or choose another --output")
            folder.mkdir(parents=True, exist_ok=True)
            (folder / PLAN).write_text(json.dumps(self.model_dump(), indent=2, default=str))
        except OSError as error:
            raise InputError(f"cannot write to {folder}: {error.strerror}") from None

    @classmethod
    def load(cls, folder: Path) -> Self:
        try:
            return cls.model_validate(json.loads((folder / PLAN).read_bytes()))
        except OSError as error:
            raise InputError(f"{folder} holds no scaling study: {PLAN}: {error.strerror}") from None
        except ValueError:
            raise InputError(f"{folder / PLAN} is damaged") from None


def rank_counts(typed: str) -> list[int]:
    """The increasing rank counts in text such as "1,2,4"."""
    words = typed.replace(",", " ").split()
    if not words or not all(w.isdecimal() and len(w) < 10 and int(w) > 0 for w in words):
        raise InputError(f"--ranks: expected rank counts such as 1,2,4, got {typed!r}")
    return sorted({int(word) for word in words})


def plan_point(case: Case, ranks: int, steps: int, *, weak: bool) -> Point:
    """A run of `steps` steps without snapshots. If `weak`, each rank gets the case's cells.

    A weak study refines the grid and keeps the box, so that initial and boundary data stay valid.
    """
    settings = [f"time.steps={steps}", "output.snapshots=false", "checkpoint.enabled=false"]
    if weak:
        if case.grid.file:
            raise InputError("grid.file: a weak study refines the grid, and a node file is fixed")
        if "file" in case.initial:
            raise InputError(
                "initial.file: a weak study changes the grid, which a file cannot follow"
            )
        # The largest factor goes to the slowest axis, where ghost layers are contiguous.
        factors = MPI.Compute_dims(ranks, len(case.grid.cells))[::-1]
        cells = [count * factor for count, factor in zip(case.grid.cells, factors, strict=True)]
        settings.append(f"grid.cells={cells}")
        if case.time.dt is not None:
            settings.append(f"time.dt={case.time.dt / max(factors)!r}")
    return Point(ranks=ranks, settings=tuple(settings))


def plan_study(
    path: Path, settings: Sequence[str], ranks: list[int], *, weak: bool, steps: int, repeats: int
) -> Study:
    """Plan a scaling study, and check each of its points as `parssp check` does. Collective."""
    case = build_case(load_case(path, settings))
    points = []
    for count in ranks:
        all_settings = (*settings, *plan_point(case, count, steps, weak=weak).settings)
        checked_case(path, all_settings, count)
        points.append(Point(ranks=count, settings=all_settings))
    return Study(
        kind="weak" if weak else "strong",
        case=path.absolute(),
        repeats=repeats,
        points=tuple(points),
    )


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
