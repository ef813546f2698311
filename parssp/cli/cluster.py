"""`parssp job`, `scaling` and `doctor`: running on a cluster."""

import shlex
from itertools import chain
from pathlib import Path
from typing import Annotated

import typer

from parssp.cli.options import CaseFile, Settings, Threads, flag, option
from parssp.errors import InputError
from parssp.runtime.launcher import is_first_process, require_matching_launcher

Walltime = Annotated[str, option("HH:MM:SS", "The time limit of each job.")]
RanksPerNode = Annotated[int | None, option("N", "By default the scheduler decides.", min=1)]
Queue = Annotated[str | None, option("NAME", "The partition or queue.")]
Account = Annotated[str | None, option("NAME", "The account to charge.")]
Launcher = Annotated[
    str | None,
    option("COMMAND", "What starts the ranks, given -n N. By default this installation's mpiexec."),
]


def job(
    case: CaseFile,
    ranks: Annotated[int, option("N", "MPI ranks in all.", min=1)] = 1,
    threads: Threads = 1,
    scheduler: Annotated[str, option("slurm|pbs")] = "slurm",
    walltime: Walltime = "01:00:00",
    max_jobs: Annotated[int, option("N", "The most jobs in the chain.", min=1, max=10**6)] = 10,
    output: Annotated[
        Path | None, option("DIR", "For the results. By default CASE's name.")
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
    from parssp.cluster.jobs import Job, checked_case, scheduler_named, script
    from parssp.cluster.launching import launcher_words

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


def scaling(
    case: Annotated[
        Path, typer.Argument(metavar="CASE_OR_DIR", help="A case file, or a study to collect.")
    ],
    ranks: Annotated[str, option("N,N,...", "The rank counts.")] = "1,2",
    threads: Threads = 1,
    weak: Annotated[bool, flag("--weak", "Give each rank as many cells as the case has.")] = False,
    steps: Annotated[int, option("N", "Time steps per run.", min=1)] = 50,
    repeats: Annotated[int, option("N", "Runs per point.", min=1, max=1000)] = 3,
    output: Annotated[
        Path | None, option("DIR", "By default CASE's name with -strong or -weak.")
    ] = None,
    settings: Settings = None,
    scheduler: Annotated[
        str | None, option("slurm|pbs", "Write jobs instead of running here.")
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
    from mpi4py import MPI

    from parssp.cluster.jobs import Job, scheduler_named
    from parssp.cluster.launching import launcher_words
    from parssp.cluster.scaling import plan_study, rank_counts, run_here, write_jobs
    from parssp.cluster.timings import report
    from parssp.runtime.parallel import on_root

    require_matching_launcher()
    if case.is_dir():
        on_root(MPI.COMM_WORLD, lambda: report(case))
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
        report(folder)
    else:
        submit = write_jobs(study, folder, scheduler, jobs)
        print(f"Wrote {len(jobs)} job(s). Submit them with: sh {shlex.quote(str(submit))}")
        print(f"Collect their results with: parssp scaling {shlex.quote(str(folder))}")


def doctor() -> None:
    """Report on MPI, its launcher, PETSc, HDF5, the compiler and the kernel cache.

    Ends with status 2 if one is broken or they do not fit together. Run it under a launcher to
    check that launcher too, and whether all nodes share the working folder.

    \b
    Example:
      srun -n 2 parssp doctor
    """
    from parssp.cluster.doctor import examine, examine_job
    from parssp.cluster.probes import Verdict

    job = examine_job()
    if not is_first_process():
        return
    broken = []
    for finding in chain(examine(in_job=bool(job) and job[0].verdict is Verdict.OK), job):
        print(f"{finding.verdict:8} {finding.topic:9} {finding.text}", flush=True)
        if finding.verdict is Verdict.PROBLEM:
            broken.append(finding.topic)
    if broken:
        raise InputError(f"the installation has problems: {', '.join(dict.fromkeys(broken))}")
