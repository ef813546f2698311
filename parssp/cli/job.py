"""`parssp job`."""

from pathlib import Path
from typing import Annotated

import typer

from parssp.cli.batch_options import Account, Launcher, Queue, RanksPerNode, Walltime
from parssp.cli.options import CaseFile, Settings, Threads


def command(
    case: CaseFile,
    ranks: Annotated[int, typer.Option(min=1, metavar="N", help="MPI ranks in all.")] = 1,
    threads: Threads = 1,
    scheduler: Annotated[str, typer.Option(metavar="slurm|pbs")] = "slurm",
    walltime: Walltime = "01:00:00",
    max_jobs: Annotated[
        int, typer.Option(min=1, max=10**6, metavar="N", help="The most jobs in the chain.")
    ] = 10,
    output: Annotated[
        Path | None, typer.Option(metavar="DIR", help="For the results. By default CASE's name.")
    ] = None,
    settings: Settings = None,
    ranks_per_node: RanksPerNode = None,
    queue: Queue = None,
    account: Account = None,
    launcher: Launcher = None,
) -> None:
    """Print a batch script that runs a case, and resubmits itself until the run is finished.

    The case is checked first for that many ranks, as by `parssp check`.

    \b
    Example:
      parssp job blast.toml --ranks 256 --walltime 12:00:00 > blast.sh
      sbatch blast.sh
    """
    from parssp.cluster.checking import checked_case
    from parssp.cluster.jobs import Job, scheduler_named, script
    from parssp.cluster.launching import launcher_words
    from parssp.errors import InputError

    scheduler = scheduler_named(scheduler)
    job = Job(
        case=case.absolute(),
        settings=tuple(settings or ()),
        output=(output or Path(case.stem)).absolute(),
        folder=Path.cwd(),
        ranks=ranks,
        launcher=launcher_words(launcher),
        walltime=walltime,
        ranks_per_node=ranks_per_node,
        queue=queue,
        account=account,
        threads=threads,
    )
    checked = checked_case(case, job.settings, ranks)
    if max_jobs > 1 and not checked.checkpoint.enabled:
        raise InputError(
            "checkpoint.enabled: without checkpoints no job can continue the one before it; "
            "enable them, or give --max-jobs 1"
        )
    print(script(scheduler, "production", job, max_jobs=max_jobs), end="")
