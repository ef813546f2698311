"""Interval arithmetic: bounds on an expression over boxes of its symbols.

Unlike samples, the bounds miss no peak, however narrow. They are wider than the true range where a
symbol occurs twice, and close in on it as the box shrinks. They are not rounded outward, and points
at which the expression is undefined are left out.
"""

import math
from collections.abc import Callable, Mapping, Sequence, Set
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from parssp.expressions.calculus import STEPWISE
from parssp.expressions.graph import Expr, walk
from parssp.expressions.operations import OPERATIONS

Interval = tuple[Any, Any]
"""The least and the largest value, as numbers or as arrays with an entry for each box."""


class Enclosure(NamedTuple):
    """Bounds on an expression in each box, and whether it may jump or have a kink there."""

    low: Any
    high: Any
    switches: Any = False


class Bounds:
    """Encloses an expression that has no `Opaque` operation.

    Only the nodes in `watched` count as switches, and only where the result can feel them.
    """

    def __init__(self, expr: Expr, watched: Set[Expr] = frozenset()) -> None:
        self._nodes, self._watched = walk([expr]), watched
        self._last_user = {arg: node for node in self._nodes for arg in node.args}

    def __call__(self, ranges: Mapping[Expr, Interval]) -> Enclosure:
        """Its enclosure, whose parts broadcast to the shape of `ranges`."""
        live: dict[Expr, Enclosure] = {}
        with np.errstate(all="ignore"):
            for node in self._nodes:
                if node.args:
                    live[node] = self._enclose(node, [live[arg] for arg in node.args])
                elif node.name:
                    live[node] = Enclosure(*ranges[node])
                else:
                    live[node] = Enclosure(*[np.float64(node.value)] * 2)
                for arg in node.args:
                    if self._last_user[arg] is node:
                        live.pop(arg, None)
        return live[self._nodes[-1]]

    def _enclose(self, node: Expr, args: Sequence[Enclosure]) -> Enclosure:
        if all(arg.low is arg.high for arg in args):
            value = OPERATIONS[node.op](*(arg.low for arg in args))
            return Enclosure(value, value)
        square = node.op == "mul" and node.args[0] is node.args[1]
        low, high = _even(np.square, args[0]) if square else _RULES[node.op](*args)
        if not self._watched:
            return Enclosure(low, high)
        switches = _inherited(node.op, args)
        if node in self._watched and node.op in SWITCHES:
            varies = reduce(np.logical_or, (arg.low < arg.high for arg in args))
            switches = switches | (varies & SWITCHES[node.op](*args))
        # Any other result can be constant by rounding alone, in a short box about a kink.
        return Enclosure(low, high, switches & (low < high) if node.op in STEPWISE else switches)


def _inherited(op: str, args: Sequence[Enclosure]) -> Any:
    """Whether an argument switches that is not hidden by another."""
    a, b = args[0], args[-1]
    if op == "where":
        surely, maybe = _truth(a)
        return a.switches | (maybe & args[1].switches) | (~surely & b.switches)
    if op in ("min", "max"):
        a_less, b_less = a.low <= b.high, b.low <= a.high
        a_shows, b_shows = (a_less, b_less) if op == "min" else (b_less, a_less)
        return (a.switches & a_shows) | (b.switches & b_shows)
    if op == "mul":
        return (a.switches & _truth(b)[1]) | (b.switches & _truth(a)[1])
    return a.switches | b.switches


def _has_zero(a: Enclosure) -> Any:
    return (a.low <= 0) & (a.high >= 0)


def _overlap(a: Enclosure, b: Enclosure) -> Any:
    return (a.low <= b.high) & (b.low <= a.high)


def _truth(a: Enclosure) -> Interval:
    """Whether a value is true throughout the box, and whether it is anywhere."""
    return ~_has_zero(a), (a.low != 0) | (a.high != 0)


def _numbers(surely: Any, maybe: Any) -> Interval:
    return 1.0 * surely, 1.0 * maybe


def _equal(a: Enclosure, b: Enclosure) -> Interval:
    return _numbers((a.low == b.high) & (a.high == b.low), _overlap(a, b))


def _opposite(truth: Interval) -> Interval:
    return 1 - truth[1], 1 - truth[0]


def _logical(combine: Callable[..., Any], a: Enclosure, b: Enclosure) -> Interval:
    return _numbers(*map(combine, _truth(a), _truth(b)))


def _rising(op: str, a: Enclosure, least: float = -math.inf, most: float = math.inf) -> Interval:
    """For a function that rises over its domain, from `least` to `most`."""
    low = a.low if math.isinf(least) else np.maximum(a.low, least)
    high = a.high if math.isinf(most) else np.minimum(a.high, most)
    return OPERATIONS[op](low), OPERATIONS[op](high)


def _even(function: Callable[[Any], Any], a: Enclosure) -> Interval:
    """For a function that rises with the magnitude of its argument."""
    least = np.maximum(np.maximum(a.low, -a.high), 0.0)
    return function(least), function(np.maximum(-a.low, a.high))


def _corners(function: Callable[..., Any], a: Enclosure, b: Enclosure) -> Interval:
    """For a function that is monotone in each argument."""
    if a.low is a.high or b.low is b.high:
        p, q = function(a.low, b.low), function(a.high, b.high)
        return np.fmin(p, q), np.fmax(p, q)
    p, q, r, s = (function(x, y) for x in a[:2] for y in b[:2])
    return np.fmin(np.fmin(p, q), np.fmin(r, s)), np.fmax(np.fmax(p, q), np.fmax(r, s))


def _product(a: Enclosure, b: Enclosure) -> Interval:
    low, high = _corners(np.multiply, a, b)
    undefined = np.isnan(low)
    if not undefined.any():
        return low, high
    # Zero times a factor without bounds is zero.
    return np.where(undefined, 0.0, low), np.where(undefined, 0.0, high)


def _unbounded(where: Any, bounds: Interval) -> Interval:
    return np.where(where, -np.inf, bounds[0]), np.where(where, np.inf, bounds[1])


def _quotient(a: Enclosure, b: Enclosure) -> Interval:
    bounds, pole = _corners(np.divide, a, b), _has_zero(b)
    return _unbounded(pole & _truth(a)[1], bounds) if pole.any() else bounds


def _power(a: Enclosure, b: Enclosure) -> Interval:
    if np.ndim(b.low) or b.low != b.high or b.low % 1:
        positive = _corners(np.power, Enclosure(np.maximum(a.low, 0.0), a.high), b)
        # A negative base has a power wherever the exponent is whole.
        return _unbounded((a.low < 0) & (np.floor(b.high) >= b.low), positive)
    n = abs(b.low)
    low, high = (a.low**n, a.high**n) if n % 2 else _even(lambda size: size**n, a)
    one = np.float64(1)
    return _quotient(Enclosure(one, one), Enclosure(low, high)) if b.low < 0 else (low, high)


def _passes(a: Enclosure, phase: float, period: float) -> Any:
    """Whether the interval holds `phase`, give or take whole periods."""
    return np.floor((a.high - phase) / period) >= (a.low - phase) / period


def _wave(function: Callable[[Any], Any], crest: float, a: Enclosure) -> Interval:
    p, q = function(a.low), function(a.high)
    low = np.where(_passes(a, crest + math.pi, math.tau), -1.0, np.minimum(p, q))
    return low, np.where(_passes(a, crest, math.tau), 1.0, np.maximum(p, q))


def _wraps(a: Enclosure, b: Enclosure) -> Any:
    """Whether the whole number of times that b goes into a changes."""
    low, high = _corners(np.floor_divide, a, b)
    return (low != high) | _has_zero(b)


def _modulo(a: Enclosure, b: Enclosure) -> Interval:
    wraps, (low, high) = _wraps(a, b), _corners(np.mod, a, b)
    least, most = np.minimum(b.low, 0.0), np.maximum(b.high, 0.0)
    return np.where(wraps, least, low), np.where(wraps, most, high)


def _on_the_cut(y: Enclosure, x: Enclosure) -> Any:
    return _has_zero(y) & (x.low <= 0) & (np.signbit(y.low) | (x.high >= 0))


def _angle(y: Enclosure, x: Enclosure) -> Interval:
    cut, (low, high) = _on_the_cut(y, x), _corners(np.arctan2, y, x)
    return np.where(cut, -math.pi, low), np.where(cut, math.pi, high)


def _choice(condition: Enclosure, a: Enclosure, b: Enclosure) -> Interval:
    surely, maybe = _truth(condition)
    return (
        np.where(surely, a.low, np.where(maybe, np.fmin(a.low, b.low), b.low)),
        np.where(surely, a.high, np.where(maybe, np.fmax(a.high, b.high), b.high)),
    )


_RULES: dict[str, Callable[..., Interval]] = {
    **{
        op: partial(_rising, op)
        for op in ("sign", "exp", "atan", "sinh", "tanh", "erf", "floor", "ceil")
    },
    **{op: partial(_rising, op, least=0.0) for op in ("sqrt", "log", "log10")},
    "asin": partial(_rising, "asin", least=-1.0, most=1.0),
    "acos": lambda a: _rising("acos", a, -1.0, 1.0)[::-1],
    "neg": lambda a: (-a.high, -a.low),
    "abs": partial(_even, np.positive),
    "cosh": partial(_even, np.cosh),
    "sin": partial(_wave, np.sin, math.pi / 2),
    "cos": partial(_wave, np.cos, 0.0),
    "tan": lambda a: _unbounded(_passes(a, math.pi / 2, math.pi), _rising("tan", a)),
    "add": lambda a, b: (a.low + b.low, a.high + b.high),
    "sub": lambda a, b: (a.low - b.high, a.high - b.low),
    "mul": _product,
    "div": _quotient,
    "pow": _power,
    "mod": _modulo,
    "min": lambda a, b: (np.minimum(a.low, b.low), np.minimum(a.high, b.high)),
    "max": lambda a, b: (np.maximum(a.low, b.low), np.maximum(a.high, b.high)),
    "atan2": _angle,
    "lt": lambda a, b: _numbers(a.high < b.low, a.low < b.high),
    "le": lambda a, b: _numbers(a.high <= b.low, a.low <= b.high),
    "eq": _equal,
    "ne": lambda a, b: _opposite(_equal(a, b)),
    "not": lambda a: _opposite(_numbers(*_truth(a))),
    "and": partial(_logical, np.logical_and),
    "or": partial(_logical, np.logical_or),
    "where": _choice,
}

SWITCHES: dict[str, Callable[..., Any]] = {
    **dict.fromkeys(STEPWISE, lambda *_: True),
    "abs": _has_zero,
    "min": _overlap,
    "max": _overlap,
    "mod": _wraps,
    "atan2": _on_the_cut,
    "where": lambda condition, *_: np.not_equal(*_truth(condition)),
}
"""The operations that have branches, and whether one that is not constant may change its branch."""
