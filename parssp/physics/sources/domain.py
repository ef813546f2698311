"""How a source behaves where a variable reaches zero: in a dry cell, or without a species."""

import sys
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from parssp.expressions import ZERO, Expr, apply, evaluate, substitute, symbol, symbols, walk
from parssp.expressions.operations import Opaque
from parssp.physics.model import DRY, Array, Equation, Vector, state

_SAMPLES = 512
"""At how many states a source is evaluated to learn its sign."""
_INDEPENDENT = 1e-9
"""The share of a row of samples that must lie outside the span of the others."""


def emptiable(equation: Equation) -> list[int]:
    """The indices of the variables that are declared `nonnegative`."""
    bounded = {bound.value for bound in equation.bounds if not bound.strict}
    return [m for m in range(len(equation.variables)) if state(m) in bounded]


def with_meaningful_sources(equation: Equation) -> Equation:
    """The equation, with each source set to zero in an empty cell in which it has no meaning."""
    return replace(
        equation,
        cell_source=_meaningful(equation.cell_source, equation),
        stiff_source=_meaningful(equation.stiff_source, equation),
    )


def _meaningful(source: Vector, equation: Equation) -> Vector:
    terms = list(source)
    for m in emptiable(equation):
        filled = apply("lt", DRY, state(m))
        for n, term in enumerate(source):
            # No force acts on dry land.
            if equation.water_gravity and n in equation.whole_vectors[0]:
                terms[n] = apply("where", filled, term, 0)
            elif _is_singular(term, state(m)):
                terms[n] = apply("where", apply("or", filled, is_finite(terms[n])), terms[n], 0)
    return tuple(terms)


def is_finite(value: Expr) -> Expr:
    # A difference of equals is no switch that a ramp could stand for, as a comparison would be.
    return apply("eq", value - value, 0)


def _is_singular(term: Expr, variable: Expr) -> bool:
    """Whether the term divides by something that vanishes with the variable, or takes its log."""
    nodes = walk([term])
    powers = (node.args for node in nodes if node.op == "pow")
    poles = [node.args[-1] for node in nodes if node.op in ("div", "log", "log10")]
    poles += [base for base, n in powers if not (n.op == "number" and n.value > 0)]
    return any(vanishes_with(pole, variable) for pole in poles)


def vanishes_with(expr: Expr, variable: Expr) -> bool:
    """Whether the form of an expression shows that it is zero wherever the variable is."""
    (rest,) = substitute([expr], {variable: ZERO})
    while roots := [n for n in walk([rest]) if n.op == "pow" and n.args[0] is ZERO]:
        (rest,) = substitute([rest], dict.fromkeys(roots, ZERO))
    return rest is ZERO


def sinks(source: Vector, equation: Equation) -> list[int]:
    """The variables that the source could draw below zero, and that it may simply stop drawing on.

    It may not where another variable gains what this one loses: that would create matter.
    """
    if equation.water_gravity:
        return [] if vanishes_with(source[0], state(0)) else [0]
    candidates = [m for m in emptiable(equation) if _draws_on_nothing(source, m, equation)]
    if not candidates:
        return []
    values = _sampled(source, {})
    values = values[:, np.isfinite(values).all(axis=0)]
    values /= np.maximum(abs(values).max(axis=0, initial=0), sys.float_info.min)
    return [m for m in candidates if not _is_traded(values, m)]


def _is_traded(values: Array, m: int) -> bool:
    """Whether a row of samples is a sum of the others, in which some has a negative weight."""
    others = np.delete(values, m, axis=0).T
    weights = np.linalg.lstsq(others, values[m], rcond=None)[0]
    rest = np.linalg.norm(others @ weights - values[m])
    return bool(rest < _INDEPENDENT * np.linalg.norm(values[m]) and (weights < -_INDEPENDENT).any())


def with_sinks_stopped(source: Vector, variables: Sequence[int]) -> Vector:
    """The source, which takes no more from these variables once they are zero."""
    terms = list(source)
    for m in variables:
        stopped = apply("where", apply("lt", 0, state(m)), terms[m], 0)
        terms[m] = apply("max", terms[m], stopped)
    return tuple(terms)


def species(source: Vector, equation: Equation) -> list[int]:
    """The tracers on which the source does not draw once they are zero, as in mass action."""
    count = len(equation.variables)
    tracers = range(count - equation.tracers, count)
    return [m for m in tracers if not _draws_on_nothing(source, m, equation)]


def _draws_on_nothing(source: Vector, m: int, equation: Equation) -> bool:
    """Whether the source of a variable can be negative where that variable is zero."""
    fixed = {name: float(values[0]) for name, values in equation.parameter_values().items()}
    return bool((_sampled(substitute([source[m]], {state(m): ZERO}), fixed) < 0).any())


def _sampled(exprs: Sequence[Expr], fixed: dict[Expr, float]) -> Array:
    """Values with axes (expression, sample), at seeded positive values of the other variables.

    Units and places are unknown, so exponentials, comparisons and data are drawn too.
    """
    drawn: dict[Expr, Expr] = {}
    for n, node in enumerate(walk(exprs)):
        draw = symbol(f"draw{n}")
        if node.op == "exp" or isinstance(node.op, Opaque):
            drawn[node] = draw
        elif node.op in ("lt", "le"):
            drawn[node] = apply("lt", 1, draw)
    exprs = substitute(exprs, drawn)
    random, names = np.random.default_rng(0), sorted(symbols(exprs), key=lambda name: name.name)
    draws = {name: 2 ** random.uniform(-4, 4, _SAMPLES) for name in [symbol("shape"), *names]}
    return np.array(evaluate(exprs, {**draws, **fixed}))
