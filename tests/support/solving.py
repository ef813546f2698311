"""Cases as dictionaries, run in this process without files. They share few kernels."""

import math

import numpy as np
from mpi4py import MPI

from parssp.case import build_case
from parssp.driver.integrator import Integrator
from parssp.driver.preparing.geometry import with_grid
from parssp.driver.preparing.problem import build_problem
from parssp.driver.preparing.setup import plan_run
from parssp.grid.decomposition import Decomposition
from parssp.methods import get_method, names
from parssp.spatial.domain import Domain
from parssp.spatial.operator import Operator
from parssp.stepping.system import Stage, StageTime

EXPLICIT = [name for name in names() if get_method(name).kind == "explicit"]


def case(equation, cells, boundary, initial, *, box=None, space=None, **time):
    """`boundary` is one kind, or a list with an entry per axis; `box` spans every axis."""
    axes = "xyz"[: len(cells)]
    low, high = box or (0, 1)
    sides = [boundary] * len(axes) if isinstance(boundary, str) else boundary
    return {
        "equation": {"name": equation} if isinstance(equation, str) else equation,
        "grid": {"cells": list(cells), "lower": [low] * len(axes), "upper": [high] * len(axes)},
        "boundary": dict(zip(axes, sides, strict=True)),
        "initial": initial,
        "space": space or {},
        "time": time if time.keys() & {"end", "steps"} else {"steps": 1, **time},
    }


def gas(dimensions, **fields):
    """Euler's initial data: at rest with unit density and pressure, but for `fields`."""
    return {"rho": 1, **dict.fromkeys("uvw"[:dimensions], 0), "p": 1, **fields}


def set_up(tables, comm=MPI.COMM_SELF):
    return plan_run(build_problem(*with_grid(build_case(tables), comm), {}, comm), comm)


def loaded(setup):
    integrator = Integrator(setup)
    integrator.load_initial()
    return integrator


def started(tables, comm=MPI.COMM_SELF):
    return loaded(set_up(tables, comm))


def advance(integrator, end=math.inf, steps=math.inf):
    while integrator.time < end and integrator.steps < steps:
        integrator.step(end)
    return integrator


def solved(tables, comm=MPI.COMM_SELF):
    time = tables["time"]
    return advance(started(tables, comm), time.get("end", math.inf), time.get("steps", math.inf))


def block_of(integrator):
    """The index of this rank's block in a whole array, (components, *cells)."""
    spans = zip(integrator.start, integrator.shape, strict=True)
    return slice(None), *(slice(start, start + count) for start, count in spans)


def gathered(integrator, comm):
    """The whole state, on every rank."""
    blocks = comm.allgather((block_of(integrator), integrator.state.copy()))
    whole = np.empty((len(integrator.state), *(part.stop for part in blocks[-1][0][1:])))
    for index, values in blocks:
        whole[index] = values
    return whole


def domain_of(setup):
    block = Decomposition(setup.grid, setup.processes, setup.boundaries.periodic, setup.comm)
    return Domain(block, setup.equation, setup.boundaries, setup.scheme)


def derivatives(tables, q, time=0.0, least_speeds=()):
    """F, Fdot and the downwind F of `q`, from registers whose every other entry is NaN."""
    setup = set_up(tables)
    domain = domain_of(setup)
    operator = Operator(setup.code, setup.scheme, domain)
    operator.kernels.block.least_speed = tuple(least_speeds)
    state, rhs, rhs_dot, downwind = registers = [domain.pool.take() for _ in range(4)]
    for register in registers:
        register.memory.fill(np.nan)
    state.values[...] = q
    stage = Stage(state, StageTime.exact(time))
    operator.evaluate(stage, rhs)
    operator.evaluate(stage, rhs_dot, rhs=rhs)
    operator.evaluate(stage, downwind, downwind=True)
    assert np.array_equal(state.values, q)
    return rhs.values, rhs_dot.values, downwind.values


def orders(errors):
    """Observed orders, from the errors of successive halvings."""
    return np.log2(np.divide(errors[:-1], errors[1:]))


def total_variation(q, periodic=True):
    """Of a scalar, summed over axes."""
    if periodic:
        return sum(np.abs(q - np.roll(q, 1, axis)).sum() for axis in range(q.ndim))
    return sum(np.abs(np.diff(q, axis=axis)).sum() for axis in range(q.ndim))


def fields(integrator):
    """The primitives on this rank's block, by name."""
    equation = integrator._setup.equation
    position = np.meshgrid(*integrator.coordinates[::-1], indexing="ij")[::-1]
    values = equation.to_fields(integrator.state, position, integrator.time)
    return dict(zip(equation.fields, values, strict=True))
