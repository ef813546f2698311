"""`parssp scaling`."""

from pathlib import Path
from typing import Annotated

import typer

from parssp.cli.batch_options import Account, Launcher, Queue, RanksPerNode, Walltime
from parssp.cli.options import Settings, Threads


def command(
    case: Annotated[
        Path, typer.Argument(metavar="CASE_OR_DIR", help="A case file, or a study to collect.")
    ],
    ranks: Annotated[str, typer.Option(metavar="N,N,...", help="The rank counts.")] = "1,2",
    threads: Threads = 1,
    weak: Annotated[
        bool, typer.Option("--weak", help="Give each rank as many cells as the case has.")
    ] = False,
    steps: Annotated[int, typer.Option(min=1, metavar="N", help="Time steps per run.")] = 50,
    repeats: Annotated[int, typer.Option(min=1, max=1000, metavar="N", help="Runs per point.")] = 3,
    output: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="By default CASE's name with -strong or -weak."),
    ] = None,
    settings: Settings = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="slurm|pbs", help="Write jobs instead of running here.")
    ] = None,
    walltime: Walltime = "00:15:00",
    ranks_per_node: RanksPerNode = None,
    queue: Queue = None,
    account: Account = None,
    launcher: Launcher = None,
) -> None:
    """Measure strong or weak scaling, and report it as a table, a CSV file and a plot.

    With --scheduler it writes one job per rank count; once they have run, give it their folder.

    \b
    Example:
      parssp scaling blast.toml --ranks 1,2,4,8
    """
    import shlex

    from mpi4py import MPI

    from parssp.cluster.jobs import Job, scheduler_named
    from parssp.cluster.launching import launcher_words
    from parssp.cluster.scaling import plan_study, run_here, write_jobs
    from parssp.cluster.study import rank_counts
    from parssp.errors import InputError
    from parssp.runtime.launcher import require_matching_launcher
    from parssp.runtime.parallel import on_root

    require_matching_launcher()
    if case.is_dir():
        on_root(MPI.COMM_WORLD, lambda: _report(case))
        return
    if scheduler is None and (ranks_per_node or queue or account):
        raise InputError("--ranks-per-node, --queue and --account need --scheduler")
    scheduler = None if scheduler is None else scheduler_named(scheduler)
    words = launcher_words(launcher)
    study = plan_study(
        case, settings or [], rank_counts(ranks), weak=weak, steps=steps, repeats=repeats
    )
    folder = output or Path(f"{case.stem}-{study.kind}")
    jobs = [
        Job(
            case=study.case,
            settings=point.settings,
            output=folder.absolute() / point.name,
            folder=Path.cwd(),
            ranks=point.ranks,
            launcher=words,
            walltime=walltime,
            ranks_per_node=ranks_per_node,
            queue=queue,
            account=account,
            threads=threads,
        )
        for point in study.points
    ]
    on_root(MPI.COMM_WORLD, lambda: study.save(folder))

    # Ranks that waited in MPI would spin on the cores that are being timed.
    rank = MPI.COMM_WORLD.rank
    MPI.Finalize()
    if rank > 0:
        return
    if scheduler is None:
        run_here(study, folder, words, threads)
        _report(folder)
    else:
        submit = write_jobs(study, folder, scheduler, jobs)
        print(f"Wrote {len(jobs)} job(s). Submit them with: sh {shlex.quote(str(submit))}")
        print(f"Collect their results with: parssp scaling {shlex.quote(str(folder))}")


def _report(folder: Path) -> None:
    from parssp.cluster.scaling_plot import draw
    from parssp.cluster.study import Study
    from parssp.cluster.timings import collect, print_table, write_csv
    from parssp.errors import InputError

    study = Study.load(folder)
    rows = collect(study, folder)
    print_table(study, rows)
    try:
        write_csv(rows, folder / "scaling.csv")
        draw(study, rows, folder / "scaling.png")
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from None
    print(f"Wrote {folder / 'scaling.csv'} and {folder / 'scaling.png'}")
