"""Diffusion that is stiff along one axis, whose stages are solved line by line."""

import numpy as np
import pytest
from mpi4py import MPI

from parssp.implicit.petsc.guesses import Anderson, Extrapolation
from parssp.implicit.petsc.lines import LineChord
from tests.support.stiff import periodic, simulate

STREAM = {"rho": 1, "u": 2.4, "v": 0, "p": 1}
PLATE = {
    "equation": {"name": "navier-stokes", "viscosity": "2.4e-4*T"},
    "grid": {"cells": [8, 30], "lower": [-0.1, 0], "map": {"y": "0.6*sinh(8*eta)/sinh(8)"}},
    "boundary": {
        "x": [{"kind": "inflow", **STREAM}, "outflow"],
        "y": [{"kind": "no-slip", "T": 1, "where": "x > 0"}, "outflow"],
    },
    "initial": STREAM,
    "time": {"method": "imex-6s3p", "end": 0.01, "retries": 0},
}
HEAT = {"variables": ["q"], "diffusion": [1]}


@pytest.mark.parametrize(
    "method", [pytest.param("imex-6s3p", marks=pytest.mark.mpi), "imex-7s3p-opt", "glm-3k5s3p"]
)
def test_a_plate_has_the_skin_friction_of_the_explicit_run(method):
    explicit, reference = simulate(PLATE, comm=MPI.COMM_SELF, time={"method": "sd-2s3p"})
    imex, summary = simulate(PLATE, time={"method": method})
    counters = summary["counters"]
    assert imex.gather("u")[0, 2:] == pytest.approx(explicit.gather("u")[0, 2:], rel=2e-3)
    assert summary["steps"] < reference["steps"] / 5 and counters["snes_solves"] == 0
    # Ten iterations that gain a digit each would reach the tolerance from no guess at all.
    assert counters["line_iterations"] < 10 * counters["line_solves"]
    assert counters["line_jacobians"] < summary["steps"] / 3


@pytest.mark.mpi
@pytest.mark.parametrize("cells", [[23], [2, 23], [23, 2], [1, 2, 23]], ids=str)
def test_a_periodic_step_is_that_of_a_dense_solve(cells):
    axis, dt = cells.index(23), 0.05
    J = dt * 23**2 * (np.roll(np.eye(23), 1, 0) - 2 * np.eye(23) + np.roll(np.eye(23), -1, 0))
    start = np.random.default_rng(0).random(23)
    case = periodic(HEAT, lambda *x: start[(x[axis] * 23).astype(int)] + 0 * sum(x), cells)
    time = {"method": "implicit-1s2p", "dt": dt, "steps": 1}
    upper = [1 if count == 23 else 10 for count in cells]
    simulation, summary = simulate(case, time=time, grid={"upper": upper})
    exact = np.linalg.solve(np.eye(23) - J + J @ J / 2, start)
    found = np.moveaxis(simulation.gather("q"), -1 - axis, -1)
    assert summary["counters"]["line_solves"] == 1 and abs(found - exact).max() < 1e-10


def test_every_stage_meets_the_tolerance(monkeypatch):
    """Each is compared with the same stage, solved again to a far smaller tolerance."""
    solve, errors = LineChord.solve, []

    def twice(self, out, *weights):
        if not hasattr(self, "strict"):
            table = self._table.model_copy(update={"tolerance": 1e-13})
            self.strict = LineChord(self._jacobian._petsc, self._work, table, self._scale_of, {})
            self.exact = self._domain.pool.take()
        assert solve(self.strict, out._replace(values=self.exact), *weights)
        assert solve(self, out, *weights)
        errors.append(max(abs(out.values.values - self.exact.values).max(axis=(1, 2)) / self.scale))
        return True

    monkeypatch.setattr(LineChord, "solve", twice)
    simulate(PLATE, time={"end": 0.04})
    assert max(errors) < 1e-10


def test_a_diffusivity_that_swings_in_time_gets_new_factors():
    """Factors from when it was a hundred times as large would hide the error."""
    law = {"variables": ["q"], "viscous_flux": ["0.02*(1.01 + sin(20*t))*dx(q)"]}
    time = {"method": "backward-euler", "dt": 0.01, "steps": 40}
    simulation, summary = simulate(periodic(law, "sin(2*pi*x)", [200]), time=time)
    rates = 0.02 * (1.01 + np.sin(0.2 * np.arange(1, 41))) * 4 * 200**2 * np.sin(np.pi / 200) ** 2
    exact = np.sin(2 * np.pi * simulation.coordinates[0]) / np.prod(1 + 0.01 * rates)
    assert summary["counters"]["line_solves"] == 40
    assert abs(simulation.state[0] - exact).max() < 40 * 1e-10


def test_a_decaying_wave_keeps_its_relative_accuracy():
    dt, steps = 0.01, 60
    z = -4 * dt * 20**2 * np.sin(np.pi / 20) ** 2
    time = {"method": "implicit-1s2p", "dt": dt, "steps": steps}
    simulation, _ = simulate(periodic(HEAT, "sin(2*pi*x)", [20]), time=time)
    q, amplitude = simulation.gather("q"), (1 - z + z * z / 2) ** -steps
    wave = np.sin(2 * np.pi * (np.arange(20) + 0.5) / 20)
    assert amplitude < 1e-9 and q @ wave / 10 == pytest.approx(amplitude, rel=1e-7)


def test_a_component_of_the_size_of_rounding_errors_does_not_stall_the_iteration():
    stream = STREAM | {"w": "1e-15*sin(2*pi*z + x)"}
    case = PLATE | {
        "initial": stream,
        "boundary": {"x": "periodic", "y": "no-slip", "z": "periodic"},
    }
    grid = {"cells": [4, 30, 4], "lower": [0, 0, 0]}
    _, summary = simulate(case, grid=grid, time={"steps": 2})
    assert summary["counters"]["snes_solves"] == 0


@pytest.mark.mpi
def test_a_closed_channel_keeps_its_mass_and_energy():
    case = PLATE | {
        "grid": {"cells": [8, 30], "upper": [1, 0.003]},
        "boundary": {"x": "periodic", "y": "no-slip"},
        "initial": STREAM | {"u": "1 + 0.1*sin(2*pi*x)"},
    }
    totals = []
    for steps in (1, 40):
        simulation, summary = simulate(case, time={"steps": steps, "end": 1})
        rho, u, v, p = map(simulation.gather, ("rho", "u", "v", "p"))
        totals.append([q.sum() for q in (rho, p / 0.4 + rho * (u * u + v * v) / 2)])
    assert summary["counters"]["snes_solves"] == 0
    assert totals[1] == pytest.approx(totals[0], rel=1e-10)


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("cells", "solver"),
    [([12, 12], {}), ([12], {"kind": "snes"}), ([12], {"options": {"ksp_rtol": 1e-6}})],
    ids=["two stiff axes", "kind", "options"],
)
def test_snes_takes_the_other_stages(cells, solver):
    time = {"method": "implicit-1s2p", "dt": 0.05, "steps": 1}
    _, summary = simulate(periodic(HEAT, "sin(2*pi*x)", cells), time=time, solver=solver)
    assert summary["counters"]["snes_solves"] == 1


def test_extrapolation_finds_the_degree_of_a_series():
    series, guess = Extrapolation(1), np.zeros(1)
    for step in range(12):
        series.add(np.array([step**3 - 2.0 * step]), missed=True)
    series.predict(guess)
    assert guess == pytest.approx(12**3 - 24)


def test_acceleration_solves_a_small_system_on_which_the_plain_iteration_diverges():
    matrix, x, anderson = np.diag([1.0, 3, 7]), np.zeros(3), Anderson(MPI.COMM_SELF, 3)
    for iteration in range(5):
        anderson.advance(x, matrix @ x - 1, iteration)
    assert matrix @ x == pytest.approx(1, abs=1e-8)
