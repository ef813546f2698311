"""Finding the jumps of expressions and of samples."""

import numpy as np
import pytest

from parssp.expressions import parse, symbol
from parssp.expressions.jumps import branching, discontinuities, standing_jumps, unresolved

X, T = symbol("x"), symbol("t")


def parsed(text):
    return parse(text, {"x": X, "t": T}, "test")


def test_which_faces_are_marked():
    x = (np.arange(40) - 19.7) / 20
    for smooth in (x, x * x, np.sin(np.pi * x), np.sin(np.pi * x) ** 2, abs(x) + 1, np.exp(6 * x)):
        assert not unresolved(smooth).any()
    assert np.flatnonzero(unresolved(1 + 1e-4 * (x > 0))).tolist() == [18]
    assert np.flatnonzero(unresolved(1 + 0.1 * (abs(x) < 0.03))).tolist() == [18, 19]
    assert unresolved(500 + 499 * np.tanh(40 * x))[17:20].all()


@pytest.mark.parametrize(
    ("text", "branches", "jumps"),
    [
        ("sin(x)*(t > 1)", False, False),
        ("abs(x) + max(x, t)", True, False),
        ("where(x < t, 1, 2)", True, True),
        ("x % 2", True, True),
        ("atan2(x, t)", True, True),
    ],
)
def test_the_graph_tells_jumps_from_kinks(text, branches, jumps):
    assert bool(branching([parsed(text)], {X})) == branches
    assert bool(discontinuities([parsed(text)], {X})) == jumps


@pytest.mark.parametrize(
    ("text", "places"),
    [
        ("3 + x", [0]),
        ("3 + cos(2*pi*(x - t))", []),
        ("3 + sin(pi*(x + t*t))^2*exp(-t*t)", []),
        ("3 + cos(2*pi*x)*where(t > 5, 1, 2)", []),
        ("3 + x*sin(t)", [0]),
        ("where(x < 0.5, 1, 2 + sin(t))", [0, 0.5]),
        ("where(t > 200, 1 + (x > 0.5), 1)", [0, 0.5]),
        ("where(t < 1, 1, where(t < 2, 1 + x, 1))", [0]),
        ("1 + (x > 0.5)*exp(-(t - 50)^2)", [0, 0.5]),
    ],
)
def test_a_standing_jump_is_found_whenever_it_shows(text, places):
    """The axis is periodic, and the last three jump only for a while."""
    centres = (np.arange(-2, 41) + 0.5) / 40 % 1
    found = standing_jumps(parsed(text), {X: centres, T: 0.0}, T, 0)
    assert (np.flatnonzero(found) / 40).tolist() == places
