import math
import random
import unicodedata

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from parssp.errors import InputError
from parssp.expressions import Expr, evaluate, number, parse, symbol
from parssp.expressions.parser import MAX_LENGTH, MAX_NESTING

X = symbol("x")


def value(text, x=3.0):
    return float(evaluate([parse(text, {"x": X}, "key")], {X: x})[0])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + 2*x - 4/8", 6.5),
        ("-x^2", -9),
        ("2^x^2", 512),
        ("2**-x*4", 0.5),
        ("x - 1 - 1", 1),
        ("12/x/2", 2),
        ("-7 % x", 2),
        ("1 < x <= 3", 1),
        ("1 < x < 2", 0),
        ("5 > x > 2 != 1", 1),
        ("not x < 1 AND x == 3 or 0", 1),
        ("where(x > 1, 10, 20) + (x < 4)", 11),
        ("max(1, x, 2) + min(x,5,7)", 6),
        ("SIN(Pi/2) * X", 3),
        (" .5e1 +\n 2. \u00a0", 7),
        ("x\u00b2 \u2212 2\u00d7\u03c0", 9 - 2 * math.pi),
        ("arctan2(x, -1) + ln(x) + erf(x)", math.atan2(3, -1) + math.log(3) + math.erf(3)),
    ],
)
def test_grammar(text, expected):
    assert value(text) == pytest.approx(expected, rel=1e-15)


@pytest.mark.parametrize("name", ["lambda", "E", "gamma", "double", "densité", "ρ", "pi", "max"])  # noqa: RUF001
def test_any_ordinary_name_can_be_given(name):
    typed = unicodedata.normalize("NFD", name)
    assert parse(f"max({typed}, 1)", {name: X}, "key").args == (X, number(1))


def test_names_match_exactly_before_they_match_in_any_case():
    names = {"T": symbol("a"), "t": symbol("b"), "Bx": symbol("c"), "bX": symbol("d")}
    assert parse("T/t", names, "key").args == (symbol("a"), symbol("b"))
    with pytest.raises(InputError, match="could mean 'Bx' or 'bX'"):
        parse("bx", names, "key")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("9**9**9**9", "too large"),
        ("1e999", "too large"),
        ("sqrt(-1)", "not a real number"),
        ("x/0", "division by zero"),
        ("__import__('os').system('true')", "no quoted text"),
        ("np.sin(x)", "not Python"),
        ("eval(x)", "unknown function"),
        ("1 if x else 2", "where"),
        ("0,5", "with a point"),
        ("sin(0,5)", "with a point"),
        ("max(x, 0,5)", "with a point"),
        ("\u201cx\u201d", "curly quotes"),
        ("sinn(x)", "did you mean 'sin'"),
        ("xx", "did you mean 'x'"),
        ("2x", r"such as \* missing"),
        ("x(2)", "not a function"),
        ("(x", "closing bracket"),
        ("x +", "is missing"),
        ("x = 1", "=="),
        (" ", "empty"),
        ("x+" * MAX_LENGTH, "limit"),
        ("sin(" * MAX_NESTING + "x" + ")" * MAX_NESTING, "limit"),
        ("-" * 5000 + "x", "limit"),
        ("x^" * 5000 + "x", "limit"),
        (math.nan, "not finite"),
        (10**400, "not finite"),
        (True, "expected a number"),
        ([1], "expected a number"),
    ],
    ids=lambda entry: repr(entry)[:20],
)
def test_refusals_name_the_key_and_the_cause(text, cause):
    with pytest.raises(InputError, match=f"^key: .*{cause}") as caught:
        parse(text, {"x": X}, "key")
    assert len(str(caught.value)) < 400


def test_input_just_inside_the_limits_works():
    terms = MAX_LENGTH // 2
    assert value("+".join("x" * terms)) == 3 * terms
    assert value("abs(" * (MAX_NESTING - 1) + "x" + ")" * (MAX_NESTING - 1)) == 3


PIECES = [*"x()+-*/^%<>=!,.e019 ", "**", "and", "not ", "min(", "where(", "sqrt(", "d(", "1e308"]


@settings(derandomize=True, max_examples=600, deadline=None, database=None)
@given(st.text(max_size=20) | st.lists(st.sampled_from(PIECES), max_size=12).map("".join))
def test_any_text_is_parsed_or_refused(text):
    try:
        assert isinstance(parse(text, {"x": X, "d(1)": X}, "key"), Expr)
    except InputError as error:
        assert str(error).startswith("key: ")
        assert "\n" not in str(error)


def formula(rng, depth):
    """Text with few brackets, so that its value depends on precedence."""
    if depth == 0:
        return rng.choice(["x", "1.5", "0.3", "x**2", "2.0**-x"])
    a, b = formula(rng, depth - 1), formula(rng, rng.randrange(depth))
    forms = ["{} + {}", "{} - {}", "{}*{}", "{}/1.7*{}", "-{} - -{}", "({})*({})", "min({}, {})"]
    return rng.choice([*forms, "abs({})*({} < x <= 2)"]).format(a, b)


def test_random_formulas_agree_with_python():
    rng = random.Random(1)
    for _ in range(300):
        text, x = formula(rng, 4), rng.uniform(-2, 2)
        np.testing.assert_allclose(value(text, x), eval(text), rtol=1e-11, atol=1e-13)
