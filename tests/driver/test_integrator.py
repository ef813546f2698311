"""Step size, rollback, failure and memory."""

import math
import tracemalloc

import numpy as np
import pytest
from mpi4py import MPI

from parssp.case import build_case
from parssp.driver import integrator
from parssp.driver.control import Controller, Rejected
from parssp.driver.integrator import Integrator
from parssp.driver.preparing.check import plan, sample_start
from parssp.driver.preparing.memory import memory_needed
from parssp.errors import RunError
from tests.support.solving import advance, block_of, case, gas, set_up, solved, started

WAVE = {"q": "sin(2*pi*x)"}
# Forward Euler keeps q positive if and only if dt * rate < 1.
DECAY = {
    "variables": ["q"],
    "parameters": {"rate": 10},
    "source": ["-rate*q"],
    "positive": ["q"],
}


def decay(**time):
    return case(DECAY, [9], "periodic", {"q": 1}, method="forward-euler", **time)


def test_a_fixed_step_lands_on_the_end():
    run = solved(case("advection", [20], "periodic", WAVE, dt=1 / 65, end=1))
    assert (run.steps, run.time) == (65, 1)


def test_close_output_times_are_hit_and_the_solution_is_the_one_at_that_time():
    run = started(case("advection", [100], "periodic", WAVE, method="sd-2s4p", cfl=0.6))
    for target in 0.25, 0.2501, 0.4:
        assert advance(run, target).time == target
        exact = np.sin(2 * np.pi * (run.coordinates[0] - target))
        assert abs(run.state[0] - exact).max() < 1e-6


def test_cfl_sums_speed_over_spacing_along_the_axes():
    tables = case("euler", [10, 20, 5], "periodic", gas(3, u=1, v=-2, rho=1.4), cfl=0.5, steps=1)
    expected = 0.5 / (2 * 10 + 3 * 20 + 1 * 5)
    assert solved(tables).dt == pytest.approx(expected / 10, rel=1e-14)
    assert advance(started(tables), steps=14).dt == pytest.approx(expected, rel=1e-14)
    assert sample_start(set_up(tables)).first_step == pytest.approx(expected, rel=1e-14)
    tables["time"]["max_dt"] = expected / 3
    assert sample_start(set_up(tables)).first_step == expected / 3


def test_still_data_take_one_step_to_the_end_and_need_an_end():
    still = {"name": "advection", "velocity": [0]}
    assert solved(case(still, [20], "periodic", WAVE, end=3)).steps == 1
    with pytest.raises(RunError, match="wave speeds are zero"):
        solved(case(still, [20], "periodic", WAVE, steps=1))


def test_a_step_is_retaken_when_the_speeds_leap_within_it():
    push = {"name": "burgers", "source": {"q": 1e6}}
    run = solved(case(push, [50], "periodic", {"q": 1}, cfl=0.5, steps=1))
    assert run.counters["retries"] > 0
    assert run.dt < 1e-3


class SmallChanges(Controller):
    """Takes a step again at half its size if it changes any value by more than 0.01."""

    def __init__(self, setup, solution):
        super().__init__(setup, solution)
        self.counters["too_large"] = 0

    def review(self, solution, step):
        if abs(step.result.values - solution.state).max() > 0.01:
            raise Rejected("too large")

    def retry(self, solution, step, cause):
        if mine := cause.args == ("too large",):
            step.limit = step.dt / 2
            self.counters["too_large"] += 1
        return mine


def test_a_new_policy_is_one_class_and_one_line(monkeypatch):
    monkeypatch.setattr(integrator, "CONTROLLERS", (SmallChanges, *integrator.CONTROLLERS))
    tables = case("advection", [20], "periodic", WAVE, dt=0.01, steps=3)
    run, resumed = solved(tables), started(tables)
    # The wave changes at a rate of 2 pi, so three halvings are needed.
    assert (run.dt, run.counters["too_large"], run.counters["retries"]) == (0.01 / 8, 9, 0)
    resumed.restore(run.record(), lambda _, view: np.copyto(view, run.state))
    assert resumed.counters == run.counters


def test_a_failed_step_is_rolled_back_whole_and_halved(without_split_steps):
    run = solved(decay(dt=0.5, steps=1))
    assert (run.time, run.counters["retries"]) == (0.0625, 3)
    assert (run.state == 1 - 0.625).all()


def test_a_retried_step_has_the_bits_of_a_shorter_one():
    tube, options = gas(1, p="1 + 9*(x > 0.7)"), {"space": {"limiter": False}, "steps": 1}
    retried = solved(case("euler", [41], "wall", tube, dt=0.1, **options))
    direct = solved(case("euler", [41], "wall", tube, dt=retried.dt, **options))
    assert retried.counters["retries"] > 0 == direct.counters["retries"]
    assert np.array_equal(retried.state, direct.state)


def test_retries_are_bounded_and_leave_the_state_as_it_was(without_split_steps):
    run = started(decay(dt=0.5, retries=2))
    with pytest.raises(RunError, match=r"step 1, from t = 0: q = -4 .* 2 retries .* 0\.125"):
        run.step(math.inf)
    assert (run.time, run.steps, run.counters["retries"]) == (0, 0, 2)
    assert (run.state == 1).all()
    run.step(0.05)
    assert (run.state == 0.5).all()


@pytest.mark.mpi
def test_a_nan_on_one_rank_stops_all_in_that_step_and_names_the_first_cell():
    poison = "sqrt(1 - 2*(t > 0.025 and x > 0.8 and y > 0.6))"
    equation = {"variables": ["a", "b"], "source": [1, poison]}
    time = {"method": "forward-euler", "dt": 0.01}
    run = started(case(equation, [13, 11], "periodic", {"a": 0, "b": 0}, **time), MPI.COMM_WORLD)
    with pytest.raises(RunError) as failure:
        advance(run, 1)
    assert str(failure.value).startswith(
        "step 4, from t = 0.03: b = nan is not finite in cell (10, 7), "
        "at x = 0.807692, y = 0.681818"
    )
    assert run.steps == 3
    np.testing.assert_allclose(run.state, 0.03)


@pytest.mark.mpi
def test_a_negative_pressure_gets_the_same_message_on_any_ranks():
    blast, messages = gas(2, p="where(x + y > 1.5, 1e3, 1e-6)"), []
    for comm in MPI.COMM_WORLD, MPI.COMM_SELF:
        options = {"space": {"limiter": False}, "retries": 0, "steps": 50}
        with pytest.raises(RunError, match=r"step \d+, from t = .*: p = -.* in cell \(") as failure:
            solved(case("euler", [17, 14], "wall", blast, **options), comm)
        messages.append(str(failure.value))
    assert messages[0] == messages[1]


@pytest.mark.mpi
def test_a_state_spoilt_between_steps_is_found():
    run = solved(case("euler", [17, 14], "wall", gas(2), steps=2), MPI.COMM_WORLD)
    spoilt = np.zeros((4, 14, 17))
    spoilt[0, 13, 16] = -3
    run.state[...] += spoilt[block_of(run)]
    with pytest.raises(
        RunError, match=r"after step 2, .* rho = -2 is not positive in cell \(16, 13"
    ):
        run.changed()


@pytest.mark.mpi
def test_the_largest_vote_reaches_every_rank():
    comm = MPI.COMM_WORLD
    run = started(case("advection", [20], "periodic", WAVE), comm)
    assert run.step(1, vote=comm.rank) == comm.size - 1


@pytest.mark.mpi
def test_fields_have_one_more_layer_of_the_next_cells():
    initial = gas(2, rho="1 + x", u="y", v=2, p="1 + x*y")
    run = started(case("euler", [17, 14], ["periodic", "wall"], initial), MPI.COMM_WORLD)
    j, i = (np.arange(a, a + n + 1) for a, n in zip(run.start, run.shape, strict=True))
    x, y = np.meshgrid((i % 17 + 0.5) / 17, (np.minimum(j, 13) + 0.5) / 14)
    with run.fields() as fields:
        for name, expected in {"rho": 1 + x, "u": y, "v": 2, "p": 1 + x * y}.items():
            error = abs(fields[name] - expected).ravel()
            assert error[:-1].max() < 1e-14  # The corner is no cell's neighbour.


@pytest.mark.parametrize("method", ["sd-2s4p", "ssprk-3s3p", "sd-3s5p"])
@pytest.mark.parametrize("limited", [False, True])
def test_the_memory_estimate_is_what_a_run_allocates(method, limited):
    initial = gas(3, u="20*sin(2*pi*x)", p=1e-6) if limited else gas(3)
    setup = set_up(case("euler", [56, 50, 52], "periodic", initial, method=method))
    tracemalloc.start()
    try:
        run = Integrator(setup)
        run.load_initial()
        with advance(run, steps=3).fields():
            peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert (run.counters["limited_faces"] > 0) == limited
    # Beside the arrays there are the kernels' workspace and NumPy's temporaries for one slab.
    assert 0 <= peak - memory_needed(setup)[limited] < 4e6


def test_the_memory_estimate_of_a_plan_counts_the_means():
    tables = case("advection", [1000], "periodic", WAVE)

    def memory(**changes):
        return np.array(memory_needed(plan(build_case(tables | changes), MPI.COMM_SELF)))

    assert (memory(output={"average": {"variables": ["q"]}}) - memory() == 2 * 8 * 1000).all()
