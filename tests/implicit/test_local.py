"""The closed form and Newton's method in each cell."""

import numpy as np
import pytest
from mpi4py import MPI
from scipy.optimize import brentq

from parssp import InputError, RunError, Simulation
from tests.support.figures import figure
from tests.support.solving import case, solved
from tests.support.stiff import broadwell, ode, periodic, simulate

SQUARE = {"variables": ["u"], "stiff_source": ["-10*u^2"], "positive": ["u"]}


@pytest.mark.parametrize("method", ["implicit-1s2p", "implicit-2s3p", "implicit-5s4p"])
@pytest.mark.parametrize("steps", [8, 32, 64])
def test_positivity_where_the_trapezoidal_rule_fails(method, steps):
    dt = 2 / steps
    assert 10 - 5 * dt * 10**2 < 0, "the trapezoidal rule would have a positive root"
    case = ode(SQUARE, {"u": 10}) | {"time": {"method": method, "dt": dt, "end": 2}}
    simulation, stages = Simulation(case, quiet=True), []
    simulation.on_stage(lambda stage, time, state: stages.append(state.min()))
    simulation.on_step(lambda _: stages.append(simulation.state.min()))
    summary = simulation.run()
    assert (summary["steps"], summary["counters"]["retries"]) == (steps, 0)
    assert min(stages) > 0
    assert simulation.state[0, 0] == pytest.approx(10 / 201, rel=0.25)


@pytest.mark.parametrize("kind", ["newton", "snes"])
@pytest.mark.parametrize("dt", [1e-3, 1, 1e6])
def test_a_stage_is_the_positive_root(dt, kind):
    time = {"method": "implicit-1s2p", "dt": dt, "steps": 1, "retries": 0}
    simulation, _ = simulate(ode(SQUARE, {"u": 10}), time=time, solver={"kind": kind})
    root = brentq(lambda y: y - 10 + 10 * dt * y**2 + 100 * dt**2 * y**3, 0, 10, xtol=1e-30)
    assert simulation.state[0, 0] == pytest.approx(root, rel=1e-12, abs=1e-9 * (kind == "snes"))


def test_newton_converges_where_plain_steps_cycle_or_rounding_dominates():
    equation = {"variables": ["a", "b"], "stiff_source": ["-100*atan(a)", "100*(1 - exp(b))"]}
    case = ode(equation, {"a": 10, "b": "-5*x"}, cells=9)
    time = {"method": "backward-euler", "dt": 1, "retries": 0}
    first = simulate(case, time=time | {"steps": 1})[0].state
    assert first[0] == pytest.approx(brentq(lambda y: y - 10 + 100 * np.arctan(y), 0, 10))
    assert abs(simulate(case, time=time | {"steps": 30})[0].state).max() < 1e-15


@pytest.mark.parametrize("method", ["backward-euler", "implicit-1s2p"])
def test_robertsons_reactions_start_from_zero_concentrations(method):
    equation = {
        "variables": ["a", "b", "c"],
        "stiff_source": ["-0.04*a + 1e4*b*c", "0.04*a - 1e4*b*c - 3e7*b^2", "3e7*b^2"],
        "nonnegative": ["a", "b", "c"],
    }
    time = {"method": method, "dt": 0.1, "end": 40, "retries": 20}
    state = simulate(ode(equation, {"a": 1, "b": 0, "c": 0}), time=time)[0].state[:, 0]
    error = state / [0.7158270687, 9.185534765e-6, 0.2841637457] - 1
    assert figure(abs(error).max(), ".1e") <= 3e-3
    assert state.sum() == pytest.approx(1, abs=1e-13)


@pytest.mark.parametrize("eps", [1, 1e-3, 1e-10, 1e-12])
def test_the_three_solvers_agree_and_conserve(eps):
    start = Simulation(broadwell(eps), quiet=True).state
    closed, newton, snes = (
        simulate(broadwell(eps), solver={"kind": kind}) for kind in ("auto", "newton", "snes")
    )
    assert [summary["counters"]["retries"] for _, summary in (closed, newton, snes)] == [0, 0, 0]
    assert abs(newton[0].state - closed[0].state).max() < 1e-13
    assert abs(snes[0].state - closed[0].state).max() < 1e-9
    moments = np.array([[1, 2, 1], [1, 0, -1]])
    for simulation, _ in (closed, newton):
        assert abs((moments @ (simulation.state - start)).mean(axis=1)).max() < 1e-14


def test_newton_keeps_what_is_conserved_where_the_square_of_the_stiffness_would_swamp_it():
    closed, newton = (simulate(broadwell(1e-15), solver={"kind": k})[0] for k in ("auto", "newton"))
    assert abs(newton.state - closed.state).max() < 1e-13


@pytest.mark.parametrize("eps", [1e-10, 1e-30, 1e-250])
def test_the_closed_form_stays_positive_near_vacuum(eps):
    draws = 10 ** np.random.default_rng(1).uniform(-30, 0, (3, 37))
    simulation = Simulation(broadwell(eps), settings=["time.retries=0"], quiet=True)
    with simulation.edit() as state:
        state[:] = draws
    stages = []
    simulation.on_stage(lambda stage, time, state: stages.append(state.copy()))
    simulation.step()
    plus, zero, minus = draws
    equilibrium = [(plus + zero) ** 2, (plus + zero) * (minus + zero), (minus + zero) ** 2]
    density = plus + 2 * zero + minus
    relaxed = density * 0.025 / eps > 1e9
    assert np.min(stages) > 0
    assert (abs(stages[0] * density - equilibrium) < 1e-14 * density**2)[:, relaxed].all()


@pytest.mark.mpi
@pytest.mark.parametrize("kind", ["auto", "newton"])
def test_bits_do_not_depend_on_the_ranks(kind):
    shared, alone = (
        simulate(broadwell(1e-3), comm=comm, solver={"kind": kind})[0]
        for comm in (MPI.COMM_WORLD, MPI.COMM_SELF)
    )
    assert np.array_equal(shared.state, alone.state[:, *shared.block])


def test_newton_gives_a_cell_the_same_bits_beside_any_neighbours():
    time = {"method": "implicit-2s3p", "dt": 0.25, "steps": 2}
    values = 10 ** np.linspace(-4, 4, 11)
    together = simulate(ode(SQUARE, {"u": lambda x: values}, cells=11), time=time)[0].state[0]
    alone = [simulate(ode(SQUARE, {"u": float(u)}), time=time)[0].state[0, 0] for u in values]
    assert together.tolist() == alone


@pytest.mark.mpi
def test_a_cell_that_fails_stops_all_ranks_with_the_state_kept(without_split_steps):
    case = ode(SQUARE, {"u": "where(x > 0.9, 1e4, 1e-30)"}, cells=13)
    case |= {"time": {"method": "implicit-1s2p", "dt": 1, "steps": 1}}
    simulation = Simulation(case, settings=["solver.max_iterations=2"], quiet=True)
    before = simulation.state.copy()
    with pytest.raises(RunError, match=r"Newton.*max_iterations = 2.*6 retries"):
        simulation.run()
    assert np.array_equal(simulation.state, before)


def test_newton_per_cell_is_refused_for_coupled_cells():
    case = periodic({"name": "advection", "velocity": 1}, "x", [16])
    with pytest.raises(InputError, match=r"solver\.kind.*treats the flux implicitly"):
        simulate(case, time={"method": "implicit-1s2p", "end": 1}, solver={"kind": "newton"})


@pytest.mark.parametrize("drag", ["-0.1*momentum_x", "-0.1*momentum_x^3"], ids=["closed", "newton"])
def test_a_solved_stage_gives_the_next_step_its_cfl_number_in_2d(drag):
    """Sound of speed 1 crosses 20 cells along each axis, and the flow adds 0.1 along x."""
    equation = {"name": "euler", "pressure": "rho", "stiff_source": {"momentum_x": drag}}
    run = solved(case(equation, [20, 20], "periodic", {"rho": 1, "u": 0.1, "v": 0}, steps=3))
    assert run.cfl_per_dt == pytest.approx(42, rel=0.01)
