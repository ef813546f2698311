"""The paper's total-variation experiment, run through the solver.

A square wave on 1600 periodic cells takes 50 steps of U_t = U_x with first-order upwind F. The
observed SSP coefficient is the CFL number at which its total variation first rises.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from parssp.errors import RunError
from parssp.methods import Method, SspCondition
from parssp.simulation import Simulation

CELLS, STEPS = 1600, 50
THRESHOLD = 1e-10
# The search covers the paper's smallest CFL number up to this, or twice the guarantee if larger.
LOWEST, HIGHEST = 0.05, 32.0


class Rise(NamedTuple):
    """The largest rise in total variation: in one step, and above its initial value."""

    per_step: float
    overall: float


def second_derivative(method: Method) -> str:
    """The form of Fdot that meets the method's condition; for an implicit one, the stabler."""
    return "centred" if method.condition == SspCondition.SECOND_DERIVATIVE else "upwind"


def predicted(method: Method) -> float:
    """The CFL number up to which theory forbids a rise with this operator."""
    if method.condition == SspCondition.SECOND_DERIVATIVE:
        return method.ssp_coefficient_under(SspCondition.SECOND_DERIVATIVE, math.sqrt(0.5))
    if method.condition == SspCondition.TAYLOR_SERIES:
        return method.ssp_coefficient_under(SspCondition.TAYLOR_SERIES, 1.0)
    # Advection does not meet the negative-derivative condition.
    return 0.0 if method.condition == SspCondition.NEGATIVE_DERIVATIVE else method.ssp_coefficient


def rises(method: Method, cfl: float, comm: MPI.Intracomm) -> Iterator[Rise]:
    """The rise at each step; for k steps, above the largest of the last k. Collective."""
    case = {
        "equation": {"name": "advection", "velocity": [-1.0]},
        "grid": {"cells": [CELLS]},
        "boundary": {"x": "periodic"},
        "initial": {"q": "where(x >= 0.25 and x <= 0.5, 1, 0)"},
        "space": {"scheme": "upwind", "second_derivative": second_derivative(method)},
        "time": {"method": method, "dt": cfl / CELLS, "steps": STEPS, "retries": 0},
        "solver": {"tolerance": 1e-13},
        "diagnostics": {"enabled": False},
    }
    simulation = Simulation(case, comm=comm, quiet=True)

    def variation() -> float:
        q = simulation.gather("q")
        return float(np.abs(q - np.roll(q, 1)).sum())

    history = [variation()]
    for _ in range(STEPS):
        simulation.step()
        now = variation()
        yield Rise(now - max(history[-method.steps :]), now - history[0])
        history.append(now)


def largest_rise(method: Method, cfl: float, comm: MPI.Intracomm) -> Rise:
    """The paper's two measures at one CFL number. Collective."""
    return Rise(*map(max, zip(*rises(method, cfl, comm), strict=True)))


def observed_limit(method: Method, comm: MPI.Intracomm) -> float:
    """The first CFL number with a rise, to 1e-6; 0 if that is LOWEST, inf if none. Collective."""
    failures: dict[float, RunError] = {}

    def diminishing(cfl: float) -> bool:
        try:
            return all(rise.per_step <= THRESHOLD for rise in rises(method, cfl, comm))
        except RunError as error:
            failures[cfl] = error
            return False

    low, high = 0.0, LOWEST
    top = max(HIGHEST, 2 * predicted(method)) if math.isfinite(predicted(method)) else HIGHEST
    while diminishing(high):
        if high == top:
            return math.inf
        low, high = high, min(1.5 * high, top)
    while low and high - low > 2e-7:
        middle = (low + high) / 2
        low, high = (middle, high) if diminishing(middle) else (low, middle)
    # A stage solve may fail far past the limit, but a failure must not pass for the limit itself.
    if high in failures:
        raise RunError(f"no rise was seen, but at cfl {high:g} the run failed: {failures[high]}")
    return round(low, 6)
