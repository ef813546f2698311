import numpy as np
import pytest

from parssp.expressions import ONE, ZERO, apply, derivative, evaluate, number, parse, symbol
from parssp.expressions.operations import ARITY

X, Y = symbol("x"), symbol("y")


@pytest.mark.parametrize("op", ARITY)
def test_every_operation_against_finite_differences(op):
    expr = apply(op, *[X * Y, Y - 0.1 * X, X][: ARITY[op]])
    x, y = np.random.default_rng(0).uniform(0.2, 0.95, (2, 50))
    (exact,) = evaluate(derivative([expr], {X: number(2), Y: -ONE}), {X: x, Y: y})
    ahead, behind = (evaluate([expr], {X: x + 2 * h, Y: y - h})[0] for h in (1e-6, -1e-6))
    np.testing.assert_allclose(exact, (ahead - behind) / 2e-6, rtol=1e-7, atol=1e-8)


@pytest.mark.parametrize(
    ("text", "slope"),
    [
        ("x^2", 0),
        ("x^y", 0),
        ("x^(y - 1)", 1),
        ("x^(2 + x)", 0),
        ("abs(x)^1.5", 0),
        ("x*sqrt(x*x)", 0),
        ("x*abs(x)^0.5", 0),
        ("sqrt(max(x - 1, 0))", 0),
        ("where(x > 0, x*log(x), 3*x)", 3),
        ("min(x, y)", 1),
    ],
)
def test_slopes_at_zero_are_finite(text, slope):
    expr = parse(text, {"x": X, "y": Y}, "key")
    assert evaluate(derivative([expr], {X: ONE}), {X: 0, Y: 2})[0] == slope


def test_what_does_not_depend_on_a_seed_has_exactly_no_derivative():
    assert derivative([apply("sqrt", Y) / Y], {X: ONE}) == (ZERO,)
