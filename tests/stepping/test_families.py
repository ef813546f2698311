"""Multistep and implicit tableaux run with their order and their SSP coefficient."""

import numpy as np
import pytest
from mpi4py import MPI

from parssp import Method, Simulation
from parssp.studies import tvd
from tests.support.families import IMPLICIT, MULTISTEP
from tests.support.figures import figure
from tests.support.stiff import integrate, ode, orders, periodic, relaxation_ode, simulate

ALL = MULTISTEP | IMPLICIT
WAVE = periodic({"name": "advection"}, "sin(2*pi*x)", [61], "weno5")


@pytest.mark.parametrize("name", [*ALL, "hermite-2s4p"])
def test_order_on_a_nonlinear_ode_that_depends_on_time(name):
    method, order, _ = ALL.get(name, (name, 4, 0))
    case = ode({"variables": ["u"], "source": ["cos(3*t) - u^2"]}, {"u": 1})

    def error(steps):
        def at(end):
            time = {"method": method, "dt": 1 / steps, "end": end}
            state = simulate(case, time=time, solver={"tolerance": 1e-14})[0].state
            return abs(state.item() - integrate(lambda t, u: np.cos(3 * t) - u * u, [1], end)[0])

        return max(at(0.5), at(1))

    steps = 6 if order == 6 else 80 if name in MULTISTEP else 20
    observed = orders([error(steps), error(2 * steps)])[0]
    assert figure(abs(observed - order), ".2f", max) <= 0.25


@pytest.mark.parametrize("name", [name for name in ALL if 0 < ALL[name][2] < np.inf])
def test_total_variation_holds_up_to_the_coefficient_and_not_far_past_it(name):
    method, coefficient = Method(**ALL[name][0]), ALL[name][2]
    assert tvd.largest_rise(method, coefficient, MPI.COMM_SELF).per_step < 1e-10
    assert tvd.largest_rise(method, 2.2 * coefficient, MPI.COMM_SELF).per_step > 1e-4


def test_a_multistep_method_keeps_its_order_with_an_inflow_that_depends_on_time():
    def error(cells):
        inflow = [{"kind": "inflow", "q": "sin(2*pi*(x - t))"}] * 2
        time = {"method": MULTISTEP["5 steps"][0], "end": 0.5}
        simulation, _ = simulate(WAVE, grid={"cells": [cells]}, boundary={"x": inflow}, time=time)
        return abs(simulation.state + np.sin(2 * np.pi * simulation.coordinates[0])).max()

    assert orders([error(80), error(160)])[0] == pytest.approx(3, abs=0.2)


@pytest.mark.mpi(min_size=3)
def test_a_multistep_method_restarts_with_the_same_bits_on_one_rank(shared_path):
    time = {"method": MULTISTEP["two derivatives, SSP"][0], "steps": 9}
    tables = {"time": time, "checkpoint": {"steps": 1, "keep": 99}}
    expected = simulate(WAVE, shared_path, **tables)[0].gather("q")
    checkpoint = sorted(shared_path.glob("checkpoint_*.h5"))[1 + MPI.COMM_WORLD.rank]
    output = shared_path / f"from_{checkpoint.stem}"
    resumed = Simulation.restart(checkpoint, output, comm=MPI.COMM_SELF, quiet=True)
    resumed.run()
    assert all(MPI.COMM_WORLD.allgather(np.array_equal(resumed.state[0], expected)))


@pytest.mark.mpi
def test_hermites_rule_carries_a_wave_far_past_the_cfl_limit():
    """A mode keeps its size, and turns by the phase of the (2, 2) Pade approximant."""
    simulation, _ = simulate(WAVE, time={"method": "hermite-2s4p", "dt": 1 / 8, "end": 1})
    assert simulation.steps == 8
    angle, x = 2 * np.pi / 8, (np.arange(61) + 0.5) / 61
    phase = 16 * np.arctan(angle / 2 / (1 - angle**2 / 12))
    assert simulation.gather("q") == pytest.approx(np.sin(2 * np.pi * x - phase), abs=3e-5)
    assert abs(phase - 2 * np.pi) > 3e-3


@pytest.mark.parametrize(
    ("method", "rings"),
    [("implicit-midpoint", True), ("sspirk-2s3p", True), ("implicit-1s2p", False)],
)
def test_a_method_that_leaves_a_stiff_source_unrelaxed_says_so(method, rings):
    time = {"method": method, "dt": 0.5}
    simulation, summary = simulate(relaxation_ode(1e-4), time=time)
    a, b = simulation.state[:, 0]
    assert (abs(b - np.sin(a)) > 0.1) == rings
    assert any("does not damp a stiff source" in line for line in summary["warnings"]) == rings


def test_an_explicit_method_gives_way_to_a_stiff_source_only_where_it_is_unstable():
    for eps, split in ((0.1, 0), (1e-6, 100)):
        _, summary = simulate(
            relaxation_ode(eps), time={"method": "sd-2s3p", "dt": 0.01, "steps": 100}
        )
        assert summary["counters"]["split_steps"] == split
