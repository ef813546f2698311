"""A given wave speed, held against the flux's Jacobian in the states of a run."""

import re

import numpy as np
import pytest
from mpi4py import MPI

from parssp.driver.preparing.check import sample_start
from parssp.errors import InputError, RunError
from tests.support.solving import case, set_up, solved, started


def burgers(speed, initial, cells=(100,), source=0, **time):
    equation = {"variables": ["q"], "flux": ["q^2/2"], "wave_speed": speed, "source": [source]}
    return case(equation, cells, "periodic", {"q": initial}, **time)


def water(speed, depth, cells):
    equation = {
        "variables": ["h", "m", "n"],
        "define": {"u": "m/h", "v": "n/h"},
        "flux": {"x": ["m", "m*u + h^2/2", "n*u"], "y": ["n", "m*v", "n*v + h^2/2"]},
        "wave_speed": {"x": "abs(u) + sqrt(h)", "y": speed},
    }
    return case(equation, cells, "periodic", {"h": depth, "m": 0, "n": 0})


def test_a_speed_that_is_too_small_is_refused_by_the_check_and_by_the_run():
    tables = burgers("abs(q)/2", "where(0.5 < x < 0.51, 3, 1)")
    message = r"equation.wave_speed.x: is 1.5 at x = 0.505, t = 0, where q = 3, .* speed 3 there"
    with pytest.raises(InputError, match=message):
        sample_start(set_up(tables))
    with pytest.raises(InputError, match=message):
        started(tables)


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("depth", "place"),
    [("1 + 3*(hypot < 0.004)", "x = 0.305, y = 0.715"), ("4", "x = 0.005, y = 0.005")],
)
def test_all_ranks_name_the_same_cell(depth, place):
    tables = water(1.5, depth.replace("hypot", "sqrt((x - 0.305)^2 + (y - 0.715)^2)"), [100, 100])
    message = f"wave_speed.y: is 1.5 at {place}, t = 0, where h = 4, m = 0, n = 0, .* speed 2 there"
    for comm in (MPI.COMM_SELF, MPI.COMM_WORLD):
        with pytest.raises(InputError, match=message):
            started(tables, comm)


@pytest.mark.mpi
@pytest.mark.parametrize("time", [{"end": 0.6}, {"steps": 63}])
def test_states_that_arise_later_are_checked(time):
    with pytest.raises(RunError, match=r"wave_speed\.x: is 1 at") as caught:
        solved(burgers(1, 0.5, source=1, **time), MPI.COMM_WORLD)
    t, q, speed = map(float, re.findall(r"(?:t =|q =|of speed) ([\d.]+)", str(caught.value)))
    assert q == speed == pytest.approx(0.5 + t)


def test_a_stored_state_with_faster_waves_opens_and_steps_on():
    run = started(burgers(1, 0.5, end=1))
    run.restore(run.record() | {"steps": 20}, lambda _, view: view.fill(2))
    run.step(1)
    assert run.steps == 21


@pytest.mark.parametrize("speed", [1, "abs(q)", 0.999])
def test_a_bound_on_the_states_that_occur_is_enough(speed):
    assert solved(burgers(speed, "x < 0.5", end=0.3)).time == 0.3


def test_a_defective_jacobian_is_no_reason_to_refuse():
    """Its only eigenvalue is 1, which rounding in a matrix this far from normal moves by 10%."""
    count = 6
    basis = np.linalg.qr(np.random.default_rng(0).normal(size=(count, count)))[0]
    matrix = basis @ (np.eye(count) + 100 * np.eye(count, k=1)) @ basis.T
    assert abs(np.linalg.eigvals(matrix)).max() > 1.05
    names = list("abcdef")
    flux = [
        " + ".join(f"({a!r})*{q}" for a, q in zip(row, names, strict=True))
        for row in matrix.tolist()
    ]
    equation = {"variables": names, "flux": flux, "wave_speed": 1}
    tables = case(equation, [10], "periodic", dict.fromkeys(names, 1))
    assert sample_start(set_up(tables)).first_step > 0
