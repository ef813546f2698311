"""Ranks, restarts and the care with which a step is taken leave no trace in the result."""

import json

import numpy as np
import pytest
from mpi4py import MPI

from parssp.driver.integrator import Integrator
from parssp.grid import decomposition
from tests.support.cuts import on_slabs_and_corners
from tests.support.solving import (
    advance,
    block_of,
    case,
    gas,
    gathered,
    loaded,
    set_up,
    solved,
    started,
)

STEPS = 24
BLAST = "where(abs(x - 0.5) + abs(y - 0.5) < 0.2, 1e3, 1e-6)"
RIPPLE = "1 + 0.3*tanh(sin(7*x))*exp(-y)^1.3"
JET = {
    "kind": "inflow",
    "where": "y < 0.4 + t",
    **gas(2, rho=lambda x, y, t: 2 + np.sin(9 * t + y), u="4 + exp(y - t)"),
}
NON_CONVEX = {"variables": ["q"], "flux": {"x": ["(1 + x)*q*q/(q*q + (1 - q)^2/3)"]}}
RAIN = {"kind": "inflow", **gas(3, v="-0.2 - t*x*z")}


def euler(cells, boundary, space=None, time=(), **fields):
    time = {"steps": STEPS, **dict(time)}
    return case("euler", cells, boundary, gas(len(cells), **fields), space=space, **time)


# Name -> the case, and the counter that shows that it takes the path that it is here for.
CASES = {
    "smooth": (euler((17, 14), ["periodic", ["wall", "outflow"]], rho=RIPPLE, u="y"), "stages"),
    "limiter": (euler((17, 14), ["wall", "periodic"], rho=RIPPLE, p=BLAST), "limited_faces"),
    "limiter-3d": (
        euler((13, 7, 6), "wall", time={"method": "ssprk-3s3p"}, w="9*z", p=BLAST),
        "limited_faces",
    ),
    "inflow": (euler((17, 14), [[JET, "outflow"], "wall"], u=30, p=1e-4), "limited_faces"),
    "global": (
        euler((17, 14), "outflow", {"flux": "split", "splitting": "global"}, rho=RIPPLE, v="x"),
        "stages",
    ),
    "corners": (
        euler(
            (7, 6, 5), ["periodic", ["wall", RAIN], "wall"], {"scheme": "lax-wendroff"}, p=RIPPLE
        ),
        "stages",
    ),
    "retries": (euler((41,), "wall", time={"dt": 0.05}, p="1 + 9*(x > 0.7)"), "retries"),
    "non-convex": (case(NON_CONVEX, [41], "outflow", {"q": "x < 0.2"}, steps=STEPS), "stages"),
}


def assert_same(run, reference):
    unwatched = {"sizes": None}  # An edit ends the watch for growth.
    assert run.record() | unwatched == reference.record() | unwatched
    assert run.state.tobytes() == reference.state[block_of(run)].tobytes()


def resumed(setup, record, whole):
    run = Integrator(setup)
    run.restore(
        json.loads(json.dumps(record)), lambda _, view: np.copyto(view, whole[block_of(run)])
    )
    return advance(run, steps=STEPS)


@on_slabs_and_corners
@pytest.mark.parametrize("name", CASES)
def test_on_any_ranks_and_across_a_change_of_ranks(name, cuts, monkeypatch):
    monkeypatch.setattr(decomposition, "_CUT_COST", cuts)
    tables, counter = CASES[name]
    world, alone = set_up(tables, MPI.COMM_WORLD), set_up(tables, MPI.COMM_SELF)
    shared = advance(loaded(world), steps=11)
    reference = advance(loaded(alone), steps=11)
    assert_same(shared, reference)
    onto_many = resumed(world, reference.record(), reference.state)
    onto_one = resumed(alone, shared.record(), gathered(shared, world.comm))
    advance(reference, steps=STEPS)
    assert reference.counters[counter] > 0
    for run in advance(shared, steps=STEPS), onto_many, onto_one:
        assert_same(run, reference)


@pytest.mark.parametrize("name", CASES)
def test_hasty_and_careful_steps(name, monkeypatch):
    careful = started(CASES[name][0])
    careful.stage_hooks.append(lambda *_: None)
    monkeypatch.setattr("parssp.driver.control.retries._PER_STAGE_STEPS", 0)
    assert_same(solved(CASES[name][0]), advance(careful, steps=STEPS))


@pytest.mark.parametrize("name", CASES)
def test_looking_at_the_fields_changes_nothing(name):
    run = started(CASES[name][0])
    while run.steps < STEPS:
        with run.fields() as fields:
            for view in fields.values():
                view.fill(np.nan)
        with run.editing():
            pass
        run.step(np.inf)
    assert_same(run, solved(CASES[name][0]))
