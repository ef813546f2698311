"""The arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

from parssp.runtime.launcher import MOST_THREADS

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
KOption = Annotated[
    float | None,
    typer.Option("--K", help="Constant of the second-derivative condition.", metavar="X"),
]
KappaOption = Annotated[
    float | None,
    typer.Option("--kappa", help="Constant of the Taylor-series condition.", metavar="X"),
]
ROption = Annotated[
    float | None,
    typer.Option("--r", help="SSP coefficient of downwind-2s2p, by default 8.", metavar="X"),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON.")]
