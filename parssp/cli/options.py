"""The arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

from parssp.runtime.launcher import MOST_THREADS


def option(metavar: str, text: str | None = None, *names: str, **more: Any) -> Any:
    """An option that takes a value, which its help `text` calls `metavar`."""
    return typer.Option(*names, metavar=metavar, help=text, **more)


def flag(name: str, text: str) -> Any:
    """An option that takes no value, and has no --no- form."""
    return typer.Option(name, help=text)


CaseFile = Annotated[Path, typer.Argument(metavar="CASE", help="A TOML case file.")]
Settings = Annotated[
    list[str] | None,
    option("KEY=VALUE", "Change a key of the case, as in time.end=0.5. Repeatable.", "--set"),
]
Threads = Annotated[int, option("N", "Threads per rank.", min=1, max=MOST_THREADS)]
KOption = Annotated[
    float | None, option("X", "Constant of the second-derivative condition.", "--K")
]
KappaOption = Annotated[
    float | None, option("X", "Constant of the Taylor-series condition.", "--kappa")
]
ROption = Annotated[
    float | None, option("X", "SSP coefficient of downwind-2s2p, by default 8.", "--r")
]
JsonOption = Annotated[bool, flag("--json", "Print JSON.")]
