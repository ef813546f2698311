"""The flux of tracers by itself: these runs have no limiter to hide its faults."""

import numpy as np
import pytest

from tests.support.figures import figure
from tests.support.solving import case, fields, gas, orders, solved

THREE = {"name": "euler", "tracers": ["a", "b", "d"]}
UNLIMITED = {"limiter": False}
BLAST = gas(1, rho="where(x < 0.3, 0.001, 1)", p="where(x < 0.3, 1, 0.01)")


def test_a_tracer_is_stable_at_a_strong_contact():
    initial = BLAST | {"a": "x < 0.3", "b": "x >= 0.3", "d": 0.3}
    found = fields(solved(case(THREE, [100], "wall", initial, space=UNLIMITED, end=2)))
    assert abs(found["a"] - 0.5).max() < 0.51 and abs(found["d"] - 0.3).max() < 1e-12


def test_tracers_leave_the_flow_alone():
    initial = BLAST | {"a": "sin(50*x) > 0", "b": "x", "d": 0}
    carrying = solved(case(THREE, [100], "wall", initial, end=0.2)).state
    assert np.array_equal(carrying[:3], solved(case("euler", [100], "wall", BLAST, end=0.2)).state)


@pytest.mark.parametrize("space", [{}, UNLIMITED, {"flux": "split"}], ids=str)
def test_three_fractions_sum_to_one(space):
    a, b = "0.6*x^3", "0.4*(sin(25*x) > 0)"
    initial = gas(1, p="where(x < 0.2, 20, where(x < 0.8, 1, 5))", a=a, b=b, d=f"1 - {a} - {b}")
    found = fields(solved(case(THREE, [150], "wall", initial, space=space, end=0.3)))
    assert figure(abs(found["a"] + found["b"] + found["d"] - 1).max(), ".0e", max) < 1e-12


def test_a_faint_tracer_moves_like_a_plain_one():
    slab = "(abs(x - 0.5) < 0.2)"
    initial = gas(1, u=1, a=f"1e-9*{slab}", b="0.5 + 0.1*sin(2*pi*x)", d=f"0.3 + 1e-5*{slab}")
    found = fields(solved(case(THREE, [200], "periodic", initial, space=UNLIMITED, end=1)))
    for shape in 1e9 * found["a"], 1e5 * (found["d"] - 0.3):
        assert abs(shape - 0.5).max() < 0.501 and np.minimum(shape, 1 - shape).sum() < 4


def test_tracers_keep_the_order_where_the_density_varies():
    errors = []
    for cells in 40, 80:
        waves = {name: f"0.5 + 0.3*sin(2*pi*x + {n})" for n, name in enumerate("abd")}
        initial = gas(1, rho="2 + cos(2*pi*x)", u=1, **waves)
        run = solved(case(THREE, [cells], "periodic", initial, end=1, dt=0.1 / cells))
        exact = 0.5 + 0.3 * np.sin(2 * np.pi * run.coordinates[0])
        errors.append(abs(fields(run)["a"] - exact).max())
    assert orders(errors)[0] > 4.5
