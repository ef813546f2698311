"""Cells that are nearly empty of mass, heat or water."""

import numpy as np
import pytest

from tests.support.figures import figure
from tests.support.solving import case, fields, solved, started

STIRRED = {
    "u": "M*(sin(2*pi*y + 1) + 0.6*cos(2*pi*(x + y)) + 0.4*sin(4*pi*x))",
    "v": "M*(cos(2*pi*x) - 0.5*sin(2*pi*(x - y) + 2) + 0.4*cos(4*pi*y))",
}
ISOTHERMAL = {"name": "euler", "pressure": "rho"}
TYPED = {
    "variables": ["rho", "m", "n"],
    "define": {"u": "m/rho", "v": "n/rho"},
    "flux": {"x": ["m", "m*u + rho", "n*u"], "y": ["n", "m*v", "n*v + rho"]},
    "wave_speed": {"x": "abs(u) + 1", "y": "abs(v) + 1"},
    "positive": ["rho"],
    "primitives": ["rho", "u", "v"],
    "conserved": ["rho", "rho*u", "rho*v"],
}


@pytest.mark.parametrize("mach", [7, 30])
@pytest.mark.parametrize("equation", [ISOTHERMAL, TYPED], ids=["built-in", "typed"])
def test_supersonic_isothermal_flow_does_not_run_away(equation, mach):
    """Its free energy must fall, and voids accelerate it by only a few sound speeds."""
    initial = {"rho": 1, **STIRRED}
    run = started(case(equation | {"parameters": {"M": mach}}, [48, 44], "periodic", initial))
    speeds, energies = [], []
    while run.time < 0.8 / mach:
        rho, squared = run.state[0], (run.state[1:] ** 2).sum(axis=0) / run.state[0] ** 2
        speeds.append(np.sqrt(squared.max()))
        energies.append((rho * (squared / 2 + np.log(rho))).sum())
        run.step(np.inf)
    assert figure(max(speeds) / speeds[0], ".2f", max) < 1.25
    assert np.diff(energies).max() < 1e-5 * energies[0] and not run.counters["retries"]


@pytest.mark.parametrize("field", [10, 40])
def test_turbulence_at_low_beta_keeps_its_pressure(field):
    at_rest = dict.fromkeys(["w", "By", "Bz", "psi"], 0)
    initial = at_rest | {"rho": 1, "p": 0.6, "Bx": field, **STIRRED}
    equation = {"name": "mhd", "parameters": {"M": 10}}
    tables = case(equation, [40, 36], "periodic", initial, end=0.05)
    before, run = started(tables).state.mean(axis=(1, 2)), solved(tables)
    drift = abs(run.state.mean(axis=(1, 2)) - before)
    assert run.counters["limited_faces"] and fields(run)["p"].min() > 0
    assert drift[:5].max() < 1e-13 * before[4]
    assert figure(drift[5:8].max() / field, ".0e", max) < 1e-3


@pytest.mark.parametrize(
    ("slope", "depth", "speed", "length"), [(0.15, 0.04, 2.5, 80), (0.05, 0.002, 0.5, 1000)]
)
def test_a_sheet_of_water_obeys_bernoulli(slope, depth, speed, length):
    """It is 3 and 250 times thinner than the bed's steps, and thins as it gains speed."""
    equation = {"name": "shallow-water", "parameters": {"s": slope}, "bed": "-s*x"}
    sides = [[{"kind": "inflow", "h": depth, "u": speed}, "outflow"]]
    run = solved(case(equation, [100], sides, {"h": 0, "u": 0}, box=(0, length), end=length / 2))
    exact = np.sqrt(speed**2 + 2 * 9.81 * slope * run.coordinates[0])
    assert figure(abs(run.state[1] / (depth * speed) - 1)[5:-2].max(), ".1%", max) < 0.01
    assert figure(abs(fields(run)["u"] / exact - 1)[50:-2].max(), ".1%", max) < 0.02
