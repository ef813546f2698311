"""Arguments and behaviour that the commands for running a case share."""

import time
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from parssp.errors import InputError, RunError
from parssp.runtime.launcher import MOST_THREADS, STARTED

STOPPED = 75

CaseFile = Annotated[Path, typer.Argument(metavar="CASE", help="A TOML case file.")]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="Change a key of the case, as in time.end=0.5. Repeatable.",
    ),
]
Threads = Annotated[
    int, typer.Option(min=1, max=MOST_THREADS, metavar="N", help="Threads per rank.")
]
Walltime = Annotated[
    str | None,
    typer.Option(metavar="HH:MM:SS", help="Stop with a checkpoint before this much time is up."),
]


def seconds_left(walltime: str | None) -> float | None:
    """The seconds of `--walltime` that remain after start-up, which a busy disk can make long."""
    from parssp.case.durations import to_seconds

    if walltime is None:
        return None
    try:
        return max(to_seconds(walltime) - (time.monotonic() - STARTED), 1e-3)
    except ValueError as error:
        raise InputError(f"--walltime: {error}") from None


def exit_for(summary: Mapping[str, Any]) -> None:
    """Exit with status 75 if the run stopped early with a checkpoint; without one, fail.

    Job scripts resubmit on status 75, so it is given only if there is something to resume from.
    """
    if summary["status"] == "stopped":
        if not summary["checkpoint"]:
            raise RunError(
                f"stopped ({summary['reason']}) at step {summary['steps']} with nothing to resume "
                "from, because checkpoint.enabled is false"
            )
        raise typer.Exit(STOPPED)
