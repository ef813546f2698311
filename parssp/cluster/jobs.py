"""Batch jobs: checking a case for one, and its script from the templates in jobscripts/."""

import math
import re
import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from mpi4py import MPI

from parssp.case.durations import option_seconds, to_seconds
from parssp.case.files import load_case
from parssp.case.schema import Case, build_case
from parssp.case.settings import blaming
from parssp.cluster.launching import PARSSP
from parssp.driver.preparing.check import plan, sample_start
from parssp.errors import InputError
from parssp.runtime.resources import shipped
from parssp.tables import match

SUBMIT = {"slurm": "sbatch", "pbs": "qsub"}
_SHORTEST = 4
_LONGEST = 366 * 86400
"""The range of a job's wall time, in seconds."""


@dataclass(frozen=True)
class Job:
    """One run of a case in a batch job. Paths are absolute; `folder` is where it starts."""

    case: Path
    settings: tuple[str, ...]
    output: Path
    folder: Path
    ranks: int
    launcher: tuple[str, ...]
    walltime: str = "01:00:00"
    ranks_per_node: int | None = None
    queue: str | None = None
    account: str | None = None
    threads: int = 1

    def __post_init__(self) -> None:
        # Schedulers read their directives with quoting rules of their own, so only names get in.
        for flag, name in (("--queue", self.queue), ("--account", self.account)):
            if name is not None and not re.fullmatch(r"\w[\w.,:@/+-]*", name, flags=re.ASCII):
                raise InputError(f"{flag}: {name!r} may hold only letters, digits and _.,:@/+-")
        if not _SHORTEST <= option_seconds(self.walltime, "--walltime") <= _LONGEST:
            raise InputError(f"--walltime: must lie between {_SHORTEST} s and a year")

    @property
    def name(self) -> str:
        """The case's name as schedulers accept it."""
        name = re.sub(r"[^A-Za-z0-9_-]+", "_", self.case.stem)[:64]
        return name if name[:1].isalpha() else f"run{name}"

    @property
    def seconds(self) -> int:
        return math.ceil(to_seconds(self.walltime))

    @property
    def margin(self) -> int:
        """Seconds of the job kept for starting the ranks and for resubmitting."""
        return min(max(self.seconds // 20, 30), 300, self.seconds // _SHORTEST)

    @property
    def ranks_on_a_node(self) -> int:
        return min(self.ranks_per_node or 1, self.ranks)

    @property
    def nodes(self) -> int:
        """The nodes to ask for; without `ranks_per_node`, one-rank chunks that PBS places."""
        return math.ceil(self.ranks / self.ranks_on_a_node)


def scheduler_named(typed: str) -> str:
    return match(typed, SUBMIT, "--scheduler")


def script(scheduler: str, purpose: str, job: Job, **values: object) -> str:
    """The bash script for "production" (`max_jobs`) or for "scaling" (`kind`, `repeats`)."""
    templates = Environment(
        loader=FileSystemLoader(shipped("jobscripts")),
        undefined=StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    templates.filters.update(
        quote=lambda text: shlex.quote(str(text)),
        words=shlex.join,
        clock=lambda seconds: f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}",
    )
    template = templates.get_template(f"{scheduler}-{purpose}.sh.j2")
    return template.render(job=job, parssp=PARSSP, **values)


def checked_case(path: Path, settings: Sequence[str], ranks: int) -> Case:
    """Load a case and check it for `ranks` now, and not after hours in a queue. Collective."""
    tables = load_case(path, settings)
    with blaming(path, tuple(settings)):
        case = build_case(tables)
        sample_start(plan(case, MPI.COMM_WORLD, ranks))
    return case
