"""`parssp run` and `parssp restart`. `main` shields both from a scheduler's signals."""

import time
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from parssp.cli.options import CaseFile, Settings, Threads, flag, option
from parssp.errors import RunError
from parssp.runtime.launcher import STARTED

STOPPED = 75

Walltime = Annotated[
    str | None, option("HH:MM:SS", "Stop with a checkpoint before this much time is up.")
]


def run(
    case: CaseFile,
    output: Annotated[
        Path | None, option("DIR", "Where results go. Default: a folder named after the case.")
    ] = None,
    settings: Settings = None,
    resume: Annotated[
        bool,
        flag("--resume", "Continue from DIR's newest sound checkpoint, or start if it has none."),
    ] = False,
    overwrite: Annotated[bool, flag("--overwrite", "Replace the results that DIR holds.")] = False,
    walltime: Walltime = None,
    threads: Threads = 1,
) -> None:
    """Run a case.

    \b
    Example:
      mpiexec -n 4 parssp run sod.toml --set grid.cells=800 --output sod-fine
    """
    from parssp.simulation import Simulation

    simulation = Simulation(
        case,
        output or case.stem,
        settings=settings or (),
        resume=resume,
        overwrite=overwrite,
        walltime=_seconds_left(walltime),
        threads=threads,
    )
    _exit_for(simulation.run())


def restart(
    path: Annotated[
        Path,
        typer.Argument(metavar="DIR_OR_CHECKPOINT", help="An output folder, or one checkpoint."),
    ],
    settings: Settings = None,
    output: Annotated[
        Path | None, option("DIR", "Where results go. Default: the checkpoint's folder.")
    ] = None,
    overwrite: Annotated[
        bool, flag("--overwrite", "Replace the results that another DIR holds.")
    ] = False,
    walltime: Walltime = None,
    threads: Threads = 1,
) -> None:
    """Continue a run from a checkpoint, on any number of ranks.

    The case is the one stored in the checkpoint. With --output, --set may also change
    grid.cells and the equation's parameters, which branches the run.

    \b
    Examples:
      mpiexec -n 3 parssp restart sod --set time.end=0.4
      parssp restart sod --output sod-fine --set grid.cells=1600 --set time.end=0.4
    """
    from parssp.simulation import Simulation

    simulation = Simulation.restart(
        path,
        output,
        settings=settings or (),
        overwrite=overwrite,
        walltime=_seconds_left(walltime),
        threads=threads,
    )
    _exit_for(simulation.run())


def _seconds_left(walltime: str | None) -> float | None:
    """The seconds of `--walltime` that remain after start-up, which a busy disk can make long."""
    from parssp.case.durations import option_seconds

    if walltime is None:
        return None
    return max(option_seconds(walltime, "--walltime") - (time.monotonic() - STARTED), 1e-3)


def _exit_for(summary: Mapping[str, Any]) -> None:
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
