"""Finding the jumps of an expression, and of its values on a grid.

The graph says which nodes can jump at all, and `intervals.Bounds` when and where they do. Whether a
grid resolves a change is a question about its samples alone, since data have no graph and a smooth
step that is narrower than a cell acts as a jump.
"""

import math
from collections.abc import Iterator, Mapping, Sequence, Set

import numpy as np
from numpy.typing import ArrayLike, NDArray

from parssp.expressions.calculus import STEPWISE
from parssp.expressions.evaluation import evaluate
from parssp.expressions.graph import (
    Expr,
    dependents,
    largest_parts,
    substitute,
    symbol,
    symbols,
    walk,
)
from parssp.expressions.intervals import SWITCHES, Bounds
from parssp.expressions.operations import Opaque

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]

_ABRUPT, _UNEVEN = 0.75, 0.1
"""A third difference, as a share of the three steps in it: above the first the middle step is a
jump, and below the second the values are smooth. A lone step gives 2."""
_ROUNDING = 1e-9
"""A step below this share of the values is noise."""
_STEEP = 0.2
"""A grid does not resolve a `contrast` above this, unless the values are smooth, as near a zero."""
_DRAWS, _LARGEST_DRAW = 8, 1e3
"""How many values stand for a function of time in the past, and as many in the future; and the
largest for one without bounds, at which a phase still has all the digits that it needs."""


def branching(exprs: Sequence[Expr], along: Set[Expr]) -> list[Expr]:
    """The nodes that may jump or have a kink as the symbols `along` vary, in `walk`'s order."""
    nodes = walk(exprs)
    moving = dependents(nodes, along)
    return [node for node in nodes if node in moving and node.op in SWITCHES]


def discontinuities(exprs: Sequence[Expr], along: Set[Expr]) -> list[Expr]:
    """The nodes that may jump as the symbols `along` vary. Data and Python functions always may."""
    nodes, stepwise = walk(exprs), {*STEPWISE, "mod", "atan2"}
    moving = dependents(nodes, along)
    return [n for n in nodes if n in moving and (n.op in stepwise or isinstance(n.op, Opaque))]


def level(node: Expr) -> Expr:
    """What passes through zero where a comparison, `sign`, `min` or `max` changes its branch.

    It is positive where `<` holds, and where `<=` does not.
    """
    first, last = node.args[0], node.args[-1]
    if node.op == "sign":
        return first
    return last - first if node.op == "lt" else first - last


def contrast(values: Array) -> Array:
    """The change in the logarithm from each entry to the next; NaN where the sign changes."""
    with np.errstate(all="ignore"):
        return np.where(values[1:] * values[:-1] > 0, abs(np.log(values[1:] / values[:-1])), np.nan)


def jumps(values: Array) -> Mask:
    """Whether the values jump between entries 1 and 2, 2 and 3, and so on to the last but one.

    A jump of any size stands out from the steps beside it.
    """
    steps, sizes = abs(np.diff(values, axis=0)), abs(values[1:-2]) + abs(values[2:-1])
    stands_out = 2 * steps[1:-1] > np.maximum(steps[:-2], steps[2:])
    return np.asarray(stands_out & (steps[1:-1] > _ROUNDING * sizes) & (_bend(values) > _ABRUPT))


def unresolved(values: Array) -> Mask:
    """The `jumps` of the values, and their changes by a large factor within a few entries."""
    with np.errstate(all="ignore"):
        return jumps(values) | ((contrast(values[1:-1]) > _STEEP) & (_bend(values) > _UNEVEN))


def _bend(values: Array) -> Array:
    with np.errstate(all="ignore"):
        steps = np.diff(values, axis=0)
        total = abs(steps[:-2]) + abs(steps[1:-1]) + abs(steps[2:])
        return np.asarray(abs(np.diff(steps, 2, axis=0)) / total)


def standing_jumps(expr: Expr, scope: Mapping[Expr, ArrayLike], time: Expr, axis: int) -> Mask:
    """Where an expression is `unresolved` along an array axis, at places that do not move in time.

    `scope` has the values of its symbols on a grid. The result is three entries shorter.
    """

    def found(exprs: Sequence[Expr], values: Mapping[Expr, ArrayLike]) -> Mask:
        marks = [unresolved(np.moveaxis(v, axis, 0)) for v in evaluate(exprs, values)]
        return np.asarray(np.moveaxis(np.any(marks, axis=0), 0, axis))

    standing = found(largest_parts([expr], {time}), scope)
    if time not in symbols([expr]) or not standing.any():
        return standing
    # A part may jump where the whole never does: x at a periodic end, in cos(x + t).
    places = {name for name, values in scope.items() if np.ndim(values)}
    factors = [part for part in largest_parts([expr], places) if time in symbols([part])]
    names = [symbol(f"factor {n}") for n in range(len(factors))]
    whole = substitute([expr], dict(zip(factors, names, strict=True)))
    draws = (dict(zip(names, draw, strict=True)) for draw in _draws(factors, scope, time))
    return np.asarray(standing & np.any([found(whole, {**scope, **d}) for d in draws], axis=0))


def _draws(factors: Sequence[Expr], scope: Mapping[Expr, ArrayLike], time: Expr) -> Iterator[Array]:
    """Seeded values from the range of each function of time; two thirds lie at its ends.

    Unlike the values at some times, they miss no pulse and no late switch.
    """
    random, ranges = np.random.default_rng(0), {name: (v, v) for name, v in scope.items()}
    for span in np.array([(0, math.inf), (-math.inf, 0)]):
        ends = np.array([Bounds(factor)({**ranges, time: span})[:2] for factor in factors]).T
        low, high = np.where(np.isfinite(ends), ends, [[-_LARGEST_DRAW], [_LARGEST_DRAW]])
        for shares in random.uniform(-1, 2, (_DRAWS, len(factors))).clip(0, 1):
            yield low + shares * (high - low)
