"""Derivatives: by symbols, in forward mode, and in space, as `dx(...)` in an expression asks."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

from parssp.expressions.graph import ONE, ZERO, Expr, apply, number, symbol, walk
from parssp.expressions.operations import Opaque
from parssp.expressions.parser import Functions

_RELATIVE_STEP = 2.0**-26
STEPWISE = {"lt", "le", "eq", "ne", "and", "or", "not", "sign", "floor", "ceil"}

# The slope of y = f(a), from a and y.
_SLOPES: dict[str, Callable[[Expr, Expr], Expr]] = {
    "abs": lambda a, y: apply("sign", a),
    "sqrt": lambda a, y: apply("where", apply("eq", a, 0), 0, 0.5 / y),
    "exp": lambda a, y: y,
    "log": lambda a, y: 1 / a,
    "log10": lambda a, y: (1 / math.log(10)) / a,
    "sin": lambda a, y: apply("cos", a),
    "cos": lambda a, y: -apply("sin", a),
    "tan": lambda a, y: 1 + y * y,
    "asin": lambda a, y: 1 / apply("sqrt", 1 - a * a),
    "acos": lambda a, y: -1 / apply("sqrt", 1 - a * a),
    "atan": lambda a, y: 1 / (1 + a * a),
    "sinh": lambda a, y: apply("cosh", a),
    "cosh": lambda a, y: apply("sinh", a),
    "tanh": lambda a, y: 1 - y * y,
    "erf": lambda a, y: number(2 / math.sqrt(math.pi)) * apply("exp", -(a * a)),
}


def derivative(exprs: Sequence[Expr], seeds: Mapping[Expr, Expr]) -> tuple[Expr, ...]:
    """For each expression, the sum over `seeds` of d(expression)/d(symbol) times the seed.

    Where a function is not differentiable, these conventions apply:

        comparisons, logic, sign, floor, ceil    0
        where(c, a, b)                           where(c, da, db)
        min(a, b) and max(a, b) at a = b         da
        abs at 0                                 0
        sqrt, and powers between 0 and 1, at 0   0

    The last gives a drag such as `u*sqrt(u*u + v*v)` its true derivative at rest.
    """
    change: dict[Expr, Expr] = {}
    for node in walk(exprs):
        changes = [change[arg] for arg in node.args]
        if not node.args:
            change[node] = seeds.get(node, ZERO)
        elif node.op in STEPWISE or all(entry is ZERO for entry in changes):
            change[node] = ZERO
        elif node.op == "where":
            change[node] = apply("where", node.args[0], *changes[1:])
        elif node.op == "neg":
            change[node] = -changes[0]
        elif isinstance(node.op, Opaque):
            slopes = (apply(_opaque_slope(node.op, n), *node.args) for n in range(len(changes)))
            change[node] = sum((a * b for a, b in zip(slopes, changes, strict=True)), ZERO)
        elif node.op in _SLOPES:
            change[node] = _SLOPES[node.op](node.args[0], node) * changes[0]
        else:
            change[node] = _binary(node, *changes)
    return tuple(change[expr] for expr in exprs)


def jacobian(exprs: Sequence[Expr], unknowns: Sequence[Expr]) -> tuple[tuple[Expr, ...], ...]:
    """A row for each expression, with a column for each unknown."""
    columns = [derivative(exprs, {unknown: ONE}) for unknown in unknowns]
    return tuple(zip(*columns, strict=True))


def _opaque_slope(op: Opaque, index: int) -> Opaque:
    """The slope of an opaque operation along one argument, by a central difference.

    Data go on flat beyond their ends, so where one side is flat the difference is one-sided.
    """

    def slope(*args: Any) -> Any:
        step = _RELATIVE_STEP * (1 + abs(args[index]))
        above, here, below = (
            op.function(*args[:index], args[index] + shift, *args[index + 1 :])
            for shift in (step, 0, -step)
        )
        return (above - below) / (step * (1 + ((above != here) & (below != here))))

    return Opaque(f"slope of {op}", slope)


def _binary(node: Expr, da: Expr, db: Expr) -> Expr:
    a, b = node.args
    match node.op:
        case "add" | "sub":
            return apply(node.op, da, db)
        case "mul":
            return da * b + a * db
        case "div":
            return (da - node * db) / b
        case "pow":
            by_exponent = apply("where", apply("eq", a, 0), 0, node * apply("log", a))
            return _power_slope(a, b) * da + by_exponent * db
        case "min":
            return apply("where", apply("le", a, b), da, db)
        case "max":
            return apply("where", apply("le", b, a), da, db)
        case "mod":
            return da - apply("floor", a / b) * db
        case "atan2":
            return (b * da - a * db) / (a * a + b * b)
    raise NotImplementedError(node.op)


def _power_slope(base: Expr, exponent: Expr) -> Expr:
    slope = exponent * base ** (exponent - ONE)
    if exponent.op == "number" and not 0 < exponent.value < 1:
        return slope
    return apply("where", apply("eq", base, 0), apply("eq", exponent, 1), slope)


class Gradient(NamedTuple):
    """The derivative of `operand` along an axis (0 is x)."""

    axis: int
    operand: Expr


class Gradients:
    """Collects the derivatives in space that expressions ask for.

    Pass `functions` to `parse`. Each distinct derivative becomes a symbol, which `taken` explains,
    inner ones first. Whoever evaluates the expressions supplies the symbols' values.
    """

    def __init__(self, dimensions: int) -> None:
        self.taken: dict[Expr, Gradient] = {}
        self.functions: Functions = {
            f"d{name}": (1, partial(self._take, axis))
            for axis, name in enumerate("xyz"[:dimensions])
        }

    def _take(self, axis: int, operand: Expr) -> Expr:
        if operand.op == "number":
            return ZERO
        known = {gradient: name for name, gradient in self.taken.items()}
        name = known.get(Gradient(axis, operand)) or symbol(f"gradient{len(known)}")
        self.taken[name] = Gradient(axis, operand)
        return name
