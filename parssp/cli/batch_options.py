"""The options that `parssp job` and `parssp scaling` share."""

from typing import Annotated

import typer

Walltime = Annotated[str, typer.Option(metavar="HH:MM:SS", help="The time limit of each job.")]
RanksPerNode = Annotated[
    int | None, typer.Option(min=1, metavar="N", help="By default the scheduler decides.")
]
Queue = Annotated[str | None, typer.Option(metavar="NAME", help="The partition or queue.")]
Account = Annotated[str | None, typer.Option(metavar="NAME", help="The account to charge.")]
Launcher = Annotated[
    str | None,
    typer.Option(
        metavar="COMMAND",
        help="What starts the ranks, given -n N. By default this installation's mpiexec.",
    ),
]
