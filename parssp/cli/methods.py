"""`parssp methods` and `parssp tvd`: what theory and experiment say of a method."""

import json
import math
from typing import Annotated

import typer

from parssp.cli.options import JsonOption, KappaOption, KOption, ROption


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
    from parssp.runtime.launcher import require_matching_launcher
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
