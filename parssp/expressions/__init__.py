"""Arithmetic as immutable graphs: parsed from text, differentiated, evaluated with NumPy."""

from parssp.expressions.calculus import Gradients, derivative, jacobian
from parssp.expressions.evaluation import call_data, evaluate
from parssp.expressions.graph import (
    ONE,
    ZERO,
    Expr,
    apply,
    number,
    substitute,
    symbol,
    symbols,
    walk,
)
from parssp.expressions.parser import WITHHELD, parse

__all__ = [
    "ONE",
    "WITHHELD",
    "ZERO",
    "Expr",
    "Gradients",
    "apply",
    "call_data",
    "derivative",
    "evaluate",
    "jacobian",
    "number",
    "parse",
    "substitute",
    "symbol",
    "symbols",
    "walk",
]
