"""MHD's eigenvectors, HLLD and divergence cleaning."""

import numpy as np
import pytest
from mpi4py import MPI

from parssp.expressions import evaluate, jacobian
from parssp.physics import build_equation, waves
from parssp.physics.model import direction, state
from tests.support.figures import figure
from tests.support.solving import case, derivatives, fields, orders, solved, started

AT_REST = dict.fromkeys(("u", "v", "w", "Bx", "By", "Bz", "psi"), 0) | {"rho": 1, "p": 1}


@pytest.mark.parametrize("axis", range(3))
@pytest.mark.parametrize("without", [(), (5,), (6, 7), (5, 6), (5, 6, 7)], ids=str)
def test_the_seven_waves_are_eigenvectors_even_where_speeds_coincide(axis, without):
    equation = build_equation({"name": "mhd", "cleaning_speed": 3}, 3, MPI.COMM_SELF)
    w = np.random.default_rng(axis).uniform(-2, 2, (9, 20))
    w[[0, 4]] = abs(w[[0, 4]]) + 0.1
    w[[*without, 8]] = 0
    states, directions = ([kind(m) for m in range(9)] for kind in (state, direction))
    values = equation.scope((), 0.0) | dict(zip(states, equation.to_state(w, (), 0.0), strict=True))

    def matrix(rows, unknowns):
        return np.moveaxis([evaluate(row, values) for row in jacobian(rows, unknowns)], -1, 0)

    basis = waves.matching_basis(equation, axis)
    left, right = matrix(basis.left, directions), matrix(basis.right, directions)
    speeds = np.transpose(evaluate(waves.eigenvalues(equation, axis), values))
    assert abs(left @ right - np.eye(9)).max() < 1e-7
    residual = matrix(equation.flux[axis], states) @ right - right * speeds[:, None]
    assert abs(residual[..., 1:8]).max() < 1e-6


def test_the_plateaus_of_dai_and_woodward():
    """All seven waves (Ryu and Jones 1995, problem 2a), and little variation beyond theirs."""
    unit = (4 * np.pi) ** -0.5
    sides = {"rho": (1.08, 1), "u": (1.2, 0), "v": (0.01, 0), "w": (0.5, 0), "p": (0.95, 1)}
    sides["By"] = 3.6 * unit, 4 * unit
    initial = {name: f"where(x < 0, {a}, {b})" for name, (a, b) in sides.items()}
    initial |= {"Bx": 2 * unit, "Bz": 2 * unit, "psi": 0}
    run = solved(case("mhd", [256], "outflow", initial, box=(-0.5, 0.5), end=0.2))
    rho, plateaus = run.state[0], {-0.1: 1.4903, 0.085: 1.6343, 0.15: 1.4735, 0.35: 1.3090}
    found = np.interp(list(plateaus), run.coordinates[0], rho)
    assert figure(abs(found / list(plateaus.values()) - 1).max(), ".2%") <= 3e-3
    assert figure(abs(np.diff(rho)).sum() / (2 * 1.6343 - 1.08 - 1) - 1, ".1%") < 0.035


def test_a_rotational_discontinuity_at_rest_stays_sharp():
    initial = AT_REST | {"u": 1, "Bx": 1, "By": "x < 0.5", "Bz": "x > 0.5"}
    tables = case("mhd", [40], "outflow", initial | {"v": "x < 0.5", "w": "x > 0.5"}, end=0.5)
    assert abs(solved(tables).state - started(tables).state).max() < 1e-8


def test_noise_in_psi_takes_the_linear_stencil():
    equation = {"name": "mhd", "cleaning_speed": 3}
    tables = case(equation, [40], "periodic", AT_REST | {"Bx": 1})
    q = started(tables).state.copy()
    q[8] = psi = np.random.default_rng(0).uniform(-0.01, 0.01, 40)
    weights = {1: 45 / 60, 2: -9 / 60, 3: 1 / 60}
    slope = 40 * sum(w * (np.roll(psi, -s) - np.roll(psi, s)) for s, w in weights.items())
    departure = abs(derivatives(tables, q)[0][5] + slope).max()
    assert departure < 1e-14


@pytest.mark.slow
def test_an_oblique_alfven_wave_keeps_its_order():
    errors = []
    for cells in (12, 24):
        across, along_z = (f"0.1*{f}(2*pi*(x + y))" for f in ("sin", "cos"))
        initial = AT_REST | {"p": 0.1, "w": along_z, "Bz": along_z}
        initial |= {"u": f"-{across}/sqrt(2)", "Bx": f"(1 - {across})/sqrt(2)"}
        initial |= {"v": f"{across}/sqrt(2)", "By": f"(1 + {across})/sqrt(2)"}
        tables = case("mhd", [cells] * 2, "periodic", initial, end=0.5**0.5, cfl=0.4)
        errors.append(abs(solved(tables).state - started(tables).state).mean())
    assert figure(orders(errors)[0], ".1f") > 4.3


@pytest.mark.slow
@pytest.mark.parametrize("speed", [1, 100])
def test_cleaning_follows_the_flow_in_any_units(speed):
    """A field loop moving along z too gains Bz only through div B (Gardiner and Stone 2005)."""
    r = "sqrt(x*x + y*y)"
    field = f"{1e-3 * speed}/{r}*({r} < 0.3)"
    initial = AT_REST | {"u": 2 * speed, "v": speed, "w": speed, "p": speed**2}
    initial |= {"Bx": f"-y*{field}", "By": f"x*{field}"}
    tables = case("mhd", [32, 32], "periodic", initial, box=(-0.5, 0.5), end=2 / speed)
    assert figure(abs(fields(solved(tables))["Bz"]).max() / (1e-3 * speed), ".1%", max) < 0.02


@pytest.mark.slow
def test_a_blast_at_low_beta_needs_no_retry():
    initial = AT_REST | {"p": "where(x*x + y*y < 0.01, 1000, 0.1)", "Bx": 20, "By": 20}
    equation = {"name": "mhd", "gamma": 1.4}
    run = solved(case(equation, [48, 48], "outflow", initial, box=(-0.5, 0.5), end=0.008))
    rho = run.state[0]
    assert run.counters["retries"] == 0 and rho.max() > 2
    assert abs(rho - rho[::-1, ::-1]).max() < 1e-6
