"""`stiff_source` on each built-in equation and each kind of grid, against exact decays."""

import numpy as np
import pytest

from tests.support.solving import case, fields, gas, solved

MAGNETIC = {"w": 0, "Bx": 0, "By": 0, "Bz": 1, "psi": 0}
# Name -> its other keys, a uniform state, the variable that relaxes, and the field that shows it.
EQUATIONS = {
    "advection": ({}, {"q": 1}, "q", "q"),
    "burgers": ({}, {"q": 1}, "q", "q"),
    "buckley-leverett": ({}, {"q": 1}, "q", "q"),
    "acoustics": ({}, {"p": 1, "u": 0}, "p", "p"),
    "shallow-water": ({}, {"h": 1, "u": 0}, "h", "h"),
    "euler": ({}, gas(1), "rho", "rho"),
    "navier-stokes": ({"viscosity": 0.01}, gas(1), "rho", "rho"),
    "mhd": ({}, gas(2) | MAGNETIC, "Bz", "Bz"),
    "relaxation": ({"eps": 1e-3}, {"a": 1, "b": 0.5}, "a", "a"),
}
GRIDS = {
    "stretched": {"map": {"x": "xi + 0.1*sin(pi*xi)"}},
    "cylindrical": {"symmetry": "cylindrical", "lower": [1, 0], "upper": [2, 1]},
    "curvilinear": {"map": {"x": "xi + 0.05*sin(2*pi*eta)", "y": "eta + 0.05*sin(2*pi*xi)"}},
}
METHODS = [{}, {"method": "glm-ap-2k6s3p"}]


@pytest.mark.parametrize("name", EQUATIONS)
def test_each_equation(name):
    keys, initial, variable, field = EQUATIONS[name]
    if name == "navier-stokes":
        pytest.importorskip("petsc4py")
    for time in METHODS:
        for rate, expected in ((2, 0.5 + 0.5 * np.exp(-1)), (1e8, 0.5)):
            terms = {"parameters": {"k": rate}, "stiff_source": {variable: f"k*(0.5 - {variable})"}}
            run = solved(
                case({"name": name, **keys, **terms}, (32,), "periodic", initial, end=0.5, **time)
            )
            assert run._setup.method.kind == "imex"
            assert fields(run)[field] == pytest.approx(expected, rel=1e-3)


def test_beside_a_body():
    equation = {"name": "euler", "stiff_source": {"energy": "1e8*(1 - p*p)"}}
    tables = case(equation, (16, 16), "wall", gas(2, p=2), steps=3)
    run = solved(tables | {"body": [{"level": "(x - 0.5)^2 + (y - 0.5)^2 - 0.05"}]})
    assert 0.4 * run.state[3][np.isfinite(run.state[3])] == pytest.approx(1)


@pytest.mark.parametrize("name", GRIDS)
def test_each_grid(name):
    """At rest, p' = 0.4 k (1 - p^2) has the solution coth(0.4 k t + c)."""
    for time in METHODS:
        for rate in (5, 1e8):
            terms = {"parameters": {"k": rate}, "stiff_source": {"energy": "k*(1 - p*p)"}}
            tables = case(
                {"name": "euler", **terms}, (12, 10), "wall", gas(2, p=2), end=0.25, **time
            )
            tables["time"]["max_dt"] = 0.03
            tables["grid"] |= GRIDS[name]
            run = solved(tables)
            exact = 1 / np.tanh(0.1 * rate + np.arctanh(0.5))
            assert 0.4 * run.state[3] == pytest.approx(exact, rel=2e-3)
