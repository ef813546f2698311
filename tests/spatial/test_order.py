"""Errors against exact solutions."""

import numpy as np
import pytest

from tests.support.figures import figure
from tests.support.solving import case, derivatives, gas, orders, solved

# Seal, Guclu and Christlieb 2014, table 7: relative L2 errors on 25, 50, ..., 400 cells.
TABLE_7 = {
    "sd-2s4p": [1.52e-4, 8.77e-6, 5.39e-7, 3.35e-8, 2.09e-9],
    "ssprk-3s3p": [3.09e-3, 3.79e-4, 4.74e-5, 5.92e-6, 7.39e-7],
}


@pytest.mark.parametrize("method", TABLE_7)
def test_table_7_of_seal_and_others(method):
    space = {"flux": "split", "splitting_factor": 1.1, "second_derivative": "centred"}
    for cells, published in zip((25, 50, 100, 200, 400), TABLE_7[method], strict=True):
        options = {"box": (-1, 1), "space": space, "method": method, "end": 2, "cfl": 0.9}
        run = solved(case("advection", [cells], "periodic", {"q": "sin(pi*x)"}, **options))
        exact = np.sin(np.pi * run.coordinates[0])
        error = np.linalg.norm(run.state[0] - exact) / np.linalg.norm(exact)
        assert figure(error, ".2e") == pytest.approx(published, rel=0.02)


@pytest.mark.parametrize(
    ("space", "cells", "order"),
    [
        ({"scheme": "upwind"}, 100, 1),
        ({"scheme": "lax-wendroff"}, 50, 2),
        ({"scheme": "weno3", "second_derivative": "upwind"}, 100, 3),
        ({}, 30, 5),
        ({"flux": "split", "splitting": "global"}, 30, 5),
        ({"scheme": "weno7"}, 20, 7),
    ],
)
def test_order_in_space_on_an_entropy_wave(space, cells, order):
    initial, errors = gas(1, rho="1 + 0.2*sin(2*pi*x)", u=1), []
    for count in cells, 2 * cells:
        time = {"method": "ssprk-10s4p", "dt": 1e-3, "end": 0.1}
        run = solved(case("euler", [count], "periodic", initial, space=space, **time))
        exact = 1 + 0.2 * np.sin(2 * np.pi * (run.coordinates[0] - 0.1))
        errors.append(abs(run.state[0] - exact).mean())
    assert figure(orders(errors), ".1f") > order - 0.15


@pytest.mark.parametrize(("scheme", "order"), [("lax-wendroff", 2), ("weno5", 4)])
def test_fdot_is_the_second_derivative_of_an_oblique_wave(scheme, order):
    """Without its cross terms, Fdot would be wrong by more than half."""
    velocity, errors = np.array([1, 0.7, 0.4]), []
    for cells in 24, 48:
        phase = 2 * np.pi * (np.indices([cells] * 3) + 0.5).sum(axis=0) / cells
        shape = np.array([1, *velocity, velocity @ velocity / 2]).reshape(-1, 1, 1, 1)
        q = shape * (1 + 0.1 * np.sin(phase))
        q[-1] += 2.5
        tables = case("euler", [cells] * 3, "periodic", gas(3), space={"scheme": scheme})
        exact = -shape * 0.1 * (2 * np.pi * velocity.sum()) ** 2 * np.sin(phase)
        errors.append(abs(derivatives(tables, q)[1] - exact).mean() / abs(exact).mean())
    assert figure(orders(errors), ".1f") > order - 0.15
    assert errors[-1] < 0.01


def vortex(x, y):
    """Density, velocity and pressure of the isentropic vortex at the origin, carried by (1, 1)."""
    bump = np.exp((1 - x * x - y * y) / 2)
    rho, swirl = (1 - 0.4 * 25 * bump**2 / (8 * 1.4 * np.pi**2)) ** 2.5, 5 * bump / (2 * np.pi)
    return {"rho": rho, "u": 1 - swirl * y, "v": 1 + swirl * x, "p": rho**1.4}


@pytest.mark.parametrize(("method", "order"), [("sd-2s4p", 4), ("ssprk-5s4p", 4)])
def test_isentropic_vortex(method, order):
    initial = {name: lambda x, y, name=name: vortex(x, y)[name] for name in gas(2)}
    errors = []
    for cells in 100, 200, 400:
        options = {"box": (-8, 8), "method": method, "end": 0.25}
        run = solved(case("euler", [cells, cells + 2], "periodic", initial, **options))
        x, y = np.meshgrid(*run.coordinates)
        errors.append(abs(run.state[0] - vortex(x - 0.25, y - 0.25)["rho"]).mean())
    assert figure(min(orders(errors)), ".1f") > order
    assert figure(errors[-1], ".1e") < 1e-8


@pytest.mark.parametrize(
    ("time", "space"), [({}, {}), ({"method": "sd-2s4p"}, {"second_derivative": "upwind"})]
)
def test_a_flat_minimum_stays_smooth_at_the_default_step(time, space):
    """There WENO leans on single stencils, with which some methods are unstable."""
    run = solved(
        case("advection", [160], "periodic", {"q": "sin(pi*x)^4"}, space=space, end=1, **time)
    )
    assert abs(run.state[0] - np.sin(np.pi * run.coordinates[0]) ** 4).max() < 2e-5
