"""`parssp methods`, `tvd` and `optimize`: analysing time-stepping methods, and finding new ones."""

import json
import math
from pathlib import Path
from typing import Annotated

import typer

from parssp.cli.options import JsonOption, KappaOption, KOption, ROption, flag, option
from parssp.runtime.launcher import require_matching_launcher

_FLOOR = 0.1
"""The least d + |ddot| in a stage that --ap demands."""


def methods(
    name: Annotated[
        str | None, typer.Argument(help="A method's name, or a .json or .toml method file.")
    ] = None,
    K: KOption = None,
    kappa: KappaOption = None,
    r: ROption = None,
    as_json: JsonOption = False,
) -> None:
    """List the time-stepping methods, or analyse one.

    Order and SSP coefficient C are computed from the coefficients, by default for K = 1/sqrt(2)
    and kappa = 1. A method is SSP for dt <= C dt_FE if the operator meets its condition.

    Example: parssp methods sd-2s3p --K 1
    """
    from parssp.methods import get_method, names
    from parssp.methods.describe import explanation, overview, record
    from parssp.methods.method import DEFAULT_K

    if name is not None:
        method = get_method(name, K=K, kappa=kappa, r=r)
        print(json.dumps(record(method)) if as_json else explanation(method))
        return
    # With both constants given, each method stays under its own condition.
    own = {"K": DEFAULT_K if K is None else K, "kappa": 1.0 if kappa is None else kappa}
    methods = [
        get_method(each, **own, r=r if each.startswith("downwind") else None) for each in names()
    ]
    if as_json:
        print(json.dumps([record(method) for method in methods]))
    else:
        print(overview(methods))
        print("\nglm-<k>k2s2p exists for k = 3 to 100. `parssp methods NAME` explains one method.")


def tvd(
    name: Annotated[str, typer.Argument(help="A method's name, or a .json or .toml method file.")],
    K: KOption = None,
    kappa: KappaOption = None,
    r: ROption = None,
    as_json: JsonOption = False,
) -> None:
    """Find the CFL number at which a method first raises the total variation.

    A square wave is advected for 50 steps on 1600 cells with the upwind scheme, whose Fdot is the
    centred one (K = 1/sqrt(2)) or upwind applied twice (kappa = 1), as the method needs.

    Example: parssp tvd sd-2s4p
    """
    from mpi4py import MPI

    from parssp.methods import get_method
    from parssp.methods.describe import finite
    from parssp.runtime.parallel import on_root
    from parssp.studies import tvd

    require_matching_launcher()
    comm = MPI.COMM_WORLD
    method = on_root(comm, lambda: get_method(name, K=K, kappa=kappa, r=r))
    predicted, observed = tvd.predicted(method), tvd.observed_limit(method, comm)
    form = tvd.second_derivative(method) if method.uses_second_derivative else None
    if as_json:
        limits = {"predicted": finite(predicted), "observed": finite(observed)}
        print(json.dumps({"name": method.name, **limits, "second_derivative": form}))
        return
    notes = {
        0.0: f" (it rises already at cfl {tvd.LOWEST:g})",
        math.inf: f" (no rise up to cfl {tvd.HIGHEST:g} at least)",
    }
    print(f"{method.name} on upwind advection" + (f", {form} Fdot" if form else ""))
    print(f"  guaranteed up to cfl  {predicted:.6f}")
    print(f"  observed up to cfl    {observed:.6f}{notes.get(observed, '')}")


def optimize(
    stages: Annotated[int, option("S", "Number of stages.")],
    order: Annotated[int, option("P", "Order of accuracy.")],
    kind: Annotated[
        str, option("NAME", "explicit, or a stiff kind: imex, glm or implicit.")
    ] = "explicit",
    K: KOption = None,
    kappa: KappaOption = None,
    steps: Annotated[int | None, option("K", "Steps of a glm, by default 2.")] = None,
    evaluations: Annotated[int | None, option("N", "Most evaluations of F.")] = None,
    ap: Annotated[bool, flag("--ap", "Demand asymptotic preservation.")] = False,
    ap_floor: Annotated[
        float | None, option("X", "As --ap, with d + |ddot| >= X in place of 0.1.")
    ] = None,
    max_weight: Annotated[float | None, option("X", "Largest d or |ddot|, by default 2.")] = None,
    max_error: Annotated[
        float | None, option("X", "Largest residual of the next order's conditions.")
    ] = None,
    stable_with: Annotated[
        str | None, option("SCHEME", "Demand linear stability up to cfl C with a scheme.")
    ] = None,
    origin: Annotated[
        str | None, option("METHOD", "Start from this method or method file.", "--from")
    ] = None,
    starts: Annotated[
        int | None,
        option(
            "N", "Starts to make. Default: 24 up to 4 stages, 160 beyond, 120 for a stiff kind."
        ),
    ] = None,
    seed: Annotated[int, option("N", "Seed of the starts.")] = 0,
    time_limit: Annotated[
        str | None, option("TIME", "Begin no start after this long, such as 90s or 2h.")
    ] = None,
    output: Annotated[
        Path | None,
        option(
            "FILE", "The .json method file to write; by default NAME.json, or none with --json."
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

    from parssp.methods.describe import explanation, record
    from parssp.runtime.parallel import on_root
    from parssp.studies.search import require_writable, save, search

    require_matching_launcher()
    comm = MPI.COMM_WORLD
    if output is not None:
        on_root(comm, lambda: require_writable(output))
    demands = {
        "K": K,
        "kappa": kappa,
        "steps": steps,
        "evaluations": evaluations,
        "floor": _FLOOR if ap and ap_floor is None else ap_floor,
        "max_weight": max_weight,
        "max_error": max_error,
        "stable_with": stable_with,
        "origin": origin,
    }
    given = {key: value for key, value in demands.items() if value is not None}
    method = search(
        comm, kind, stages, order, given, starts=starts, seed=seed, time_limit=time_limit
    )
    # Printed first, so that a file that cannot be written does not cost the result.
    print(json.dumps(record(method)) if as_json else explanation(method), flush=True)
    if output is not None or not as_json:
        path = on_root(comm, lambda: save(method, output))
        if not as_json:
            print(f"\nSaved as {path}: use that as method in a case's [time] table.")
