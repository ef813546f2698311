"""`parssp check`, `new`, `schema` and `converge`: help with writing and verifying a case."""

import json
import shlex
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from parssp.cli.options import CaseFile, Settings, flag, option
from parssp.errors import InputError
from parssp.runtime.launcher import is_first_process
from parssp.runtime.resources import shipped


def check(
    case: CaseFile,
    ranks: Annotated[
        int | None, option("N", "Plan for N ranks on another machine.", min=1, max=2**31 - 1)
    ] = None,
    settings: Settings = None,
) -> None:
    """Validate a case, build its kernels and show the plan, without running it.

    It prints the process grid, the memory per rank, the first time step and what is guaranteed,
    and allocates no grid. Without --ranks, a case that does not fit in memory here is refused.

    \b
    Example:
      parssp check sedov.toml --set "grid.cells=[1024,1024,1024]" --ranks 4096
    """
    from parssp.driver.preparing.check import check_case

    check_case(case, tuple(settings or ()), ranks)


def new(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="A shipped case. Without it, list them.")
    ] = None,
    destination: Annotated[
        Path | None, typer.Argument(metavar="[FILE]", help="The copy. Default: NAME.toml, here.")
    ] = None,
) -> None:
    """List the shipped cases, or copy one to edit.

    \b
    Example:
      parssp new sod my-tube.toml
    """
    if not is_first_process():
        return
    cases = {path.stem: path for path in sorted(shipped("apps").glob("*.toml"))}
    if name is None:
        width = max(map(len, cases), default=0)
        for stem, path in cases.items():
            first_line = path.read_text(encoding="utf-8").partition("\n")[0]
            print(f"{stem:<{width}}  {first_line.lstrip('# ')}")
        print("\nCopy one with: parssp new NAME")
        return

    from parssp.tables import match

    source = cases[match(name.removesuffix(".toml"), cases, "parssp new")]
    target = destination or Path(source.name)
    if target.is_dir():
        target /= source.name
    elif not target.suffix:
        target = target.with_suffix(".toml")  # The run's folder takes the name without it.
    try:
        with target.open("xb") as file:
            file.write(source.read_bytes())
    except FileExistsError:
        raise InputError(f"{target} exists already; give another name for the copy") from None
    except OSError as error:
        raise InputError(f"cannot write {target}: {error.strerror}") from None
    print(f"Wrote {target}. Run it with: parssp run {shlex.quote(str(target))}")


def schema() -> None:
    """Print a JSON Schema of case files, for an editor to complete and check keys.

    \b
    Example:
      parssp schema > parssp.schema.json
    """
    from parssp.case.json_schema import case_schema

    print(json.dumps(case_schema(), indent=2))


def converge(
    case: CaseFile,
    levels: Annotated[int, option("N", "Runs, each twice as fine as the last.", min=2, max=20)] = 4,
    variable: Annotated[str | None, option("NAME", "What to measure. Default: the first.")] = None,
    in_time: Annotated[
        bool, flag("--time", "Keep the grid and refine only the time step.")
    ] = False,
    settings: Settings = None,
    output: Annotated[
        Path | None, option("DIR", "For the CSV file and picture. Default: CASE-convergence.")
    ] = None,
    as_json: Annotated[bool, flag("--json", "Print JSON instead of a table.")] = False,
) -> None:
    """Refine a case, and print and plot its errors and observed orders.

    Errors are against the case's [exact] table, or without one against the next finer run.

    \b
    Example:
      parssp converge advection.toml --set grid.cells=20 --levels 5
    """
    from mpi4py import MPI

    from parssp.io.lock import lock_directory
    from parssp.runtime.parallel import on_root
    from parssp.studies.converge import HEADING, Study, save, table_row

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
