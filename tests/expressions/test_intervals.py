"""Interval arithmetic, against dense samples."""

import numpy as np
import pytest

from parssp.expressions import apply, evaluate, parse, symbol, walk
from parssp.expressions.intervals import Bounds
from parssp.expressions.operations import ARITY

A, B, C = SYMBOLS = tuple(map(symbol, "abc"))
EXPRS = [apply(op, *SYMBOLS[:count]) for op, count in ARITY.items()]
EXPRS += [A * A, *(A**n for n in (2, 3, -1, -2, 0.5, -1.5)), 2**A, apply("mod", A, 0.3), 3 / A]


def boxes_and_samples(width):
    """Boxes, a third of them with whole numbers for ends, and points that include the corners."""
    random = np.random.default_rng(0)
    low = random.uniform(-4, 4, (3, 600))
    high = low + width * random.random(low.shape)
    if width > 1:
        low[:, ::3], high[:, ::3] = low[:, ::3].round(), high[:, ::3].round()
    shares = random.uniform(-0.3, 1.3, (400, *low.shape)).clip(0, 1)
    points = np.clip(low + shares * (high - low), low, high).swapaxes(0, 1)
    ranges = dict(zip(SYMBOLS, zip(low, high, strict=True), strict=True))
    return ranges, dict(zip(SYMBOLS, points, strict=True))


@pytest.mark.parametrize("expr", EXPRS, ids=repr)
def test_bounds_hold_all_samples(expr):
    ranges, points = boxes_and_samples(3)
    (low, high, _), (values,) = Bounds(expr)(ranges), evaluate([expr], points)
    rounding = 1e-14 * (1 + abs(values))
    with np.errstate(invalid="ignore"):
        inside = (low <= values + rounding) & (values - rounding <= high)
    assert inside[np.isfinite(values)].all()


@pytest.mark.parametrize("expr", EXPRS, ids=repr)
def test_bounds_on_one_operation_are_tight(expr):
    ranges, points = boxes_and_samples(1e-3)
    (low, high, _), (values,) = Bounds(expr)(ranges), evaluate([expr], points)
    defined = np.isfinite(values).all(axis=0)
    width, spread = high[defined] - low[defined], np.ptp(values[:, defined], axis=0)
    assert (width <= 1.01 * spread).mean() > 0.99


@pytest.mark.parametrize(
    ("text", "switches"),
    [
        ("a < 0.5", True),
        ("a < 2", False),
        ("abs(a - 1)", True),
        ("max(a, 0.5)", True),
        ("mod(a, 0.7)", True),
        ("mod(a, 1.5)", False),
        ("(a > 2)*sign(a - 0.5)", False),
        ("where(a < 2, a, floor(9*a))", False),
        ("min(a, 2 + abs(a - 0.5))", False),
    ],
)
def test_only_switches_that_show_in_the_result_count(text, switches):
    expr = parse(text, {"a": A}, "test")
    found = Bounds(expr, set(walk([expr])))({A: (np.zeros(1), np.ones(1))})
    assert found.switches == switches
