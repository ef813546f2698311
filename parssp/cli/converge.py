"""`parssp converge`."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from parssp.cli.options import CaseFile, Settings


def converge(
    case: CaseFile,
    levels: Annotated[
        int, typer.Option(min=2, max=20, metavar="N", help="Runs, each twice as fine as the last.")
    ] = 4,
    variable: Annotated[
        str | None, typer.Option(metavar="NAME", help="What to measure. Default: the first.")
    ] = None,
    in_time: Annotated[
        bool, typer.Option("--time", help="Keep the grid and refine only the time step.")
    ] = False,
    settings: Settings = None,
    output: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="For the CSV file and picture. Default: CASE-convergence."
        ),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON instead of a table.")] = False,
) -> None:
    """Refine a case, and print and plot its errors and observed orders.

    Errors are against the case's [exact] table, or without one against the next finer run.

    \b
    Example:
      parssp converge advection.toml --set grid.cells=20 --levels 5
    """
    from mpi4py import MPI

    from parssp.io import lock_directory
    from parssp.runtime.parallel import on_root
    from parssp.studies.converge import Study
    from parssp.studies.converge_report import HEADING, save, table_row

    study = Study(case, tuple(settings or ()), levels, variable, in_time)
    folder = output or Path(f"{case.stem}-convergence")
    found = []
    with lock_directory(folder, MPI.COMM_WORLD):
        if not as_json:
            print(f"Error in {study.variable} against {study.reference}\n{HEADING}", flush=True)
        for level in study.levels():
            found.append(level)
            if not as_json:
                print(table_row(level), flush=True)
        on_root(MPI.COMM_WORLD, lambda: save(study, found, folder))
    if as_json:
        result = {"variable": study.variable, "reference": study.reference}
        print(json.dumps({**result, "levels": [asdict(level) for level in found]}, indent=2))
    else:
        print(f"The table and its picture are in {folder}")
