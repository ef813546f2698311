"""Pulses far shorter than a step deliver their integrals. A full step here is about 0.01."""

import math

import numpy as np
import pytest
from mpi4py import MPI

import parssp
from tests.support.solving import advance, case, gathered, solved, started

ROOT_PI = math.sqrt(math.pi)
BOX = "where(0.3 < t < 0.3005, 1, 0)"


def fed(source, cells=(100,), **time):
    """The mean of q is the source's integral over time and space."""
    equation = {"name": "advection", "source": {"q": source}}
    return case(equation, cells, "periodic", {"q": 0}, **{"end": 1, **time})


def channel(data, equation="advection", **time):
    """Under advection, the mean of q is the inflow's integral over time."""
    sides = [[{"kind": "inflow", "q": data}, "outflow"]]
    return case(equation, [100], sides, {"q": 0}, **{"end": 0.8, **time})


def simulated(tables, comm=MPI.COMM_SELF):
    simulation = parssp.Simulation(tables, comm=comm, quiet=True)
    simulation.run()
    return simulation


@pytest.mark.parametrize(
    ("source", "integral"),
    [
        ("where(0.3 < t < 0.305, 1, 0)", 0.005),
        ("0.3 <= t <= 0.3005", 0.0005),
        ("t < 1e-4", 1e-4),
        ("abs(t - 0.5) < 1e-5", 2e-5),
        ("mod(t, 0.01) < 0.0005", 0.05),
        ("sin(200*pi*t + 1) > 0.99", math.acos(0.99) / math.pi),
        ("max(0, 1 - abs(t - 0.5)/1e-3)", 1e-3),
        ("1 + max(0, 0.01 - abs(t - 0.5))", 1.0001),
        ("floor(t + 0.6) - floor(t + 0.5999)", 1e-4),
        ("sign(t - 0.25) - sign(t - 0.2501)", 2e-4),
        ("(0.3 < t < 0.3005) + (min(t, abs(t)) - t)", 5e-4),
        ("(0.5 < x < 0.51)*(0.3 < t < 0.3005)", 5e-6),
        ("abs(x - 0.505) + abs(t - 0.3) < 0.001", 2e-5),
        ("abs(x - 100*(t - 0.3)) < 0.03", 6e-4),
    ],
)
def test_a_pulse_between_switches_is_delivered_to_rounding(source, integral):
    assert solved(fed(source)).state.mean() == pytest.approx(integral, rel=1e-10)


@pytest.mark.parametrize(
    ("source", "integral"),
    [
        ("exp(-((t - 0.3137)/1e-4)^2)", 1e-4 * ROOT_PI),
        ("exp(-((t - 0.5)/1e-8)^2)", 1e-8 * ROOT_PI),
        ("1/(1 + ((t - 0.4)/1e-5)^2)", 1e-5 * (math.atan(4e4) + math.atan(6e4))),
        ("tanh((t - 0.4)/1e-5) - tanh((t - 0.4003)/1e-5)", 6e-4),
        ("sqrt(max(0, 1 - ((t - 0.4)/1e-3)^2))", 5e-4 * math.pi),
        ("sin(10*pi*t)^10000", math.comb(10000, 5000) / 2**10000),
        ("exp(-((t - 0.3137)^2/1e-8 + (x - 0.505)^2/4e-6))", 1e-6 * ROOT_PI),
        ("exp(-((x - 100*(t - 0.3))/0.03)^2)", 3e-4 * ROOT_PI),
    ],
)
def test_a_smooth_peak_is_resolved(source, integral):
    run = solved(fed(source))
    assert run.state.mean() == pytest.approx(integral, rel=1e-3)
    assert run.steps < 500


def test_a_flash_in_one_cell_of_many_is_found():
    flash = "exp(-((t - 0.0137)^2/1e-10 + ((x - 0.305)^2 + (y - 0.715)^2)/4e-6))"
    total = solved(fed(flash, (100, 100), end=0.05)).state.sum()
    assert total == pytest.approx(1e-5 * ROOT_PI, rel=1e-3)


@pytest.mark.parametrize(
    "method", ["ssprk-3s3p", "nonssp-2s3p", "imex-7s3p-opt", "imex-5s2p-opt", "glm-3k5s3p"]
)
def test_stages_see_their_own_side_of_a_switch(method):
    """Three of these have stages outside the step, and the last reads older steps."""
    assert solved(fed(BOX, method=method)).state.mean() == pytest.approx(5e-4, rel=1e-8)


def test_a_pulse_in_a_stiff_source():
    equation = {"variables": ["q"], "flux": ["q"], "stiff_source": [f"-2000*q*{BOX}"]}
    run = solved(case(equation, [100], "periodic", {"q": 1}, end=1))
    assert run.state.mean() == pytest.approx(math.exp(-1), rel=0.01)


def test_a_gust_in_a_coefficient_moves_a_wave_by_its_integral():
    equation = {"name": "advection", "velocity": f"1 + 500*{BOX}"}
    run = solved(case(equation, [100], "periodic", {"q": "sin(2*pi*x)"}, end=1))
    assert abs(run.state[0] + np.cos(2 * np.pi * run.coordinates[0])).max() < 1e-3


TIMES = np.linspace(0, 1, 100_001)


@pytest.mark.parametrize(
    ("data", "integral"),
    [
        ("where(0.3 < t < 0.305, 1, 0)", 0.005),
        (BOX, 5e-4),
        ("exp(-((t - 0.3137)/1e-3)^2)", 1e-3 * ROOT_PI),
        ("where(t > 0.3, exp(-(t - 0.3)/0.002), 0)", 0.002),
        ("where(0.3 < t < 0.302, (t - 0.3)/0.002, 0)", 0.001),
        ({"t": [0, 0.3, 0.3002, 0.3005, 1], "values": [0, 0, 1, 0, 0]}, 2.5e-4),
        ({"t": [0, 0.3, 0.3, 0.302, 0.302, 1], "values": [0, 0, 1, 1, 0, 0]}, 0.002),
        ({"t": TIMES, "values": np.exp(-(((TIMES - 0.3137) / 5e-4) ** 2))}, 5e-4 * ROOT_PI),
    ],
    ids=["half a step", "a twentieth", "peak", "decay", "saw", "five rows", "jumps", "many rows"],
)
def test_a_pulse_enters_through_a_side(data, integral):
    assert simulated(channel(data)).state.mean() == pytest.approx(integral, rel=0.01)


@pytest.mark.parametrize(
    "data", ["t >= 0.5", lambda x, t: 1.0 * (t >= 0.5)], ids=["text", "python"]
)
def test_an_inflow_may_jump_at_an_output_time(data):
    run = advance(started(channel(data, "burgers", end=1)), 0.5)
    assert run.state.max() < 0.01
    # A shock of height 1 moves at 1/2.
    assert advance(run, 1).state.mean() == pytest.approx(0.25, rel=0.02)


@pytest.mark.parametrize(
    "data",
    ["sin(20*t)", "exp(-((t - 0.4)/0.1)^2)", {"t": TIMES, "values": np.sin(20 * TIMES)}],
    ids=["wave", "peak", "table"],
)
def test_slow_data_take_no_more_steps_than_steady_ones(data):
    assert simulated(channel(data)).steps == simulated(channel(1)).steps


def test_noise_hides_no_pulse():
    run = solved(fed(f"{BOX} + 1e-20*sin(1e9*t)"))
    assert run.state.mean() == pytest.approx(5e-4, rel=1e-6)


def test_a_flash_on_a_curvilinear_grid():
    tables = fed(
        "exp(-((t - 0.0137)/1e-7)^2 - ((x - 0.5)^2 + (y - 0.5)^2)/0.01)", (40, 40), end=0.02
    )
    tables["grid"] = {"cells": [40, 40], "map": {"x": "xi + 0.02*sin(2*pi*eta)", "y": "eta"}}
    tables["boundary"] = {
        "x": [{"kind": "inflow", "q": "1e-30*(y < t)"}, "outflow"],
        "y": "outflow",
    }
    assert simulated(tables).state.mean() == pytest.approx(1e-9 * math.pi * ROOT_PI, rel=1e-3)


def test_a_fixed_step_stays_as_given():
    assert solved(fed(BOX, dt=0.01)).steps == 100


def busy(**time):
    tables = channel("1*(mod(t, 0.1) < 0.003)", end=0.35, **time)
    source = "exp(-((t - 0.15)/1e-4)^2) + (abs(x - 50*(t - 0.25)) < 0.1)"
    return tables | {"equation": {"name": "burgers", "source": {"q": source}}}


@pytest.mark.mpi
def test_steps_are_the_same_on_any_ranks():
    alone, shared = solved(busy()), solved(busy(), MPI.COMM_WORLD)
    assert shared.steps == alone.steps
    assert np.array_equal(gathered(shared, MPI.COMM_WORLD), alone.state)


@pytest.mark.parametrize("method", ["sd-2s3p", "glm-3k5s3p"])
def test_a_restart_at_any_step_continues_with_the_same_bits(method):
    tables = busy(method=method)
    whole, run = solved(tables), started(tables)
    while run.time < 0.35:
        before, time = run, run.time
        run.step(0.35)
        if run.steps % 16 == 0 or round(time, 2) != round(run.time, 2):
            run, arrays = started(tables), before.arrays()
            run.restore(before.record(), lambda name, view, a=arrays: np.copyto(view, a[name]))
    assert run.steps == whole.steps
    assert np.array_equal(run.state, whole.state)
