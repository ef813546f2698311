"""`parssp optimize`."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from parssp.cli.options import JsonOption, KappaOption, KOption

_FLOOR = 0.1
"""The least d + |ddot| in a stage that --ap demands."""


def _stiff(text: str, *names: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel="Stiff kinds")


def optimize(
    stages: Annotated[int, typer.Option(help="Number of stages.", metavar="S")],
    order: Annotated[int, typer.Option(help="Order of accuracy.", metavar="P")],
    kind: Annotated[
        str, typer.Option(help="explicit, or a stiff kind: imex, glm or implicit.", metavar="NAME")
    ] = "explicit",
    K: KOption = None,
    kappa: KappaOption = None,
    steps: Annotated[int | None, _stiff("Steps of a glm, by default 2.", metavar="K")] = None,
    evaluations: Annotated[int | None, _stiff("Most evaluations of F.", metavar="N")] = None,
    ap: Annotated[bool, _stiff("Demand asymptotic preservation.", "--ap")] = False,
    ap_floor: Annotated[
        float | None, _stiff("As --ap, with d + |ddot| >= X in place of 0.1.", metavar="X")
    ] = None,
    max_weight: Annotated[
        float | None, _stiff("Largest d or |ddot|, by default 2.", metavar="X")
    ] = None,
    max_error: Annotated[
        float | None, _stiff("Largest residual of the next order's conditions.", metavar="X")
    ] = None,
    stable_with: Annotated[
        str | None, _stiff("Demand linear stability up to cfl C with a scheme.", metavar="SCHEME")
    ] = None,
    origin: Annotated[
        str | None, _stiff("Start from this method or method file.", "--from", metavar="METHOD")
    ] = None,
    starts: Annotated[
        int | None,
        typer.Option(
            help="Starts to make. Default: 24 up to 4 stages, 160 beyond, 120 for a stiff kind.",
            metavar="N",
        ),
    ] = None,
    seed: Annotated[int, typer.Option(help="Seed of the starts.", metavar="N")] = 0,
    time_limit: Annotated[
        str | None,
        typer.Option(help="Begin no start after this long, such as 90s or 2h.", metavar="TIME"),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option(
            help="The .json method file to write; by default NAME.json, or none with --json.",
            metavar="FILE",
        ),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Search for the method of largest SSP coefficient.

    An explicit method needs --K or --kappa. An implicit one is SSP at any step, so its error
    constant is minimised. Ranks share the starts, and the result is the same on any number of them.
    Use the file as a case's time.method. No existing file is replaced.

    Examples:

      mpiexec -n 2 parssp optimize --stages 4 --order 5 --kappa 1

      parssp optimize --kind imex --stages 6 --order 3 --evaluations 3 --ap
    """
    from mpi4py import MPI

    from parssp.errors import InputError
    from parssp.methods.describe import explanation, record
    from parssp.runtime.launcher import require_matching_launcher
    from parssp.runtime.parallel import on_root
    from parssp.studies.search import explicit_search, require_writable, save, stiff_search

    require_matching_launcher()
    comm = MPI.COMM_WORLD
    if output is not None:
        on_root(comm, lambda: require_writable(output))
    effort: dict[str, Any] = {"starts": starts, "seed": seed, "time_limit": time_limit}
    demands = {
        "steps": steps,
        "evaluations": evaluations,
        "floor": _FLOOR if ap and ap_floor is None else ap_floor,
        "max_weight": max_weight,
        "max_error": max_error,
        "stable_with": stable_with,
        "origin": origin,
    }
    given: dict[str, Any] = {key: value for key, value in demands.items() if value is not None}
    if kind == "explicit":
        if given:
            raise InputError("the options of the stiff kinds need --kind imex, glm or implicit")
        method = explicit_search(comm, stages, order, K=K, kappa=kappa, **effort)
    elif K is not None or kappa is not None:
        raise InputError("--K and --kappa belong to --kind explicit")
    else:
        method = stiff_search(comm, kind, stages, order, **given, **effort)
    # Printed first, so that a file that cannot be written does not cost the result.
    print(json.dumps(record(method)) if as_json else explanation(method), flush=True)
    if output is not None or not as_json:
        path = on_root(comm, lambda: save(method, output))
        if not as_json:
            print(f"\nSaved as {path}: use that as method in a case's [time] table.")
