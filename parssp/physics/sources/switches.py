"""The places at which a source changes abruptly with the state, and ramps that stand for its jumps.

A state can slide along a jump, as a block does that friction holds, or a cell that a sink keeps
empty. An ODE solver would cross such a jump back and forth without end. Across a narrow ramp the
same motion is a stiff equilibrium.
"""

from collections.abc import Sequence
from typing import NamedTuple

from parssp.expressions import ONE, ZERO, Expr, apply, jumps, number, symbols, walk
from parssp.expressions.graph import dependents
from parssp.physics.model import Vector, state
from parssp.physics.sources.domain import is_finite, vanishes_with

_LOGIC = ("lt", "le", "and", "or", "not")


class Switch(NamedTuple):
    """A node of a source that changes abruptly as `level` goes from 0 to `width`."""

    node: Expr
    level: Expr
    width: Expr | None
    """`ZERO` for a pole, which cannot be passed. None for a jump, whose ramp may have any width."""
    size: Expr = ZERO
    """The magnitude of the terms of `level`, which sets its rounding error."""


def switches(source: Vector) -> list[Switch]:
    """The jumps, steep steps, roots and poles of a source that move with the state."""
    variables, nodes = list(map(state, range(len(source)))), walk(source)
    moving = dependents(nodes, {*variables})
    changed = {q for q, term in zip(variables, source, strict=True) if term is not ZERO}
    driven = dependents(nodes, changed)
    found = []
    for node in nodes:
        if not node.args or node not in moving:
            continue
        first, last = node.args[0], node.args[-1]
        if node.op in ("lt", "le"):
            found.append(Switch(node, jumps.level(node), None, abs(first) + abs(last)))
        elif node.op == "sign":
            terms = first.args if first.op in ("add", "sub") else ()
            found.append(Switch(node, first, None, sum(map(abs, terms), ZERO)))
        elif node.op in ("tanh", "erf", "atan"):
            found.append(Switch(node, first + 1, number(2)))
        elif _is_root(node, variables):
            found.append(Switch(node, first, None))
        elif node.op == "div" and last in driven and not _empties(last, variables):
            found.append(Switch(node, last, ZERO))
    return found


def _is_root(node: Expr, variables: Sequence[Expr]) -> bool:
    """Whether it is a power, maybe fractional, of something that a variable can take to zero."""
    exponent = node.args[-1]
    whole = exponent.op == "number" and (exponent.value < 0 or exponent.value.is_integer())
    is_power = node.op == "sqrt" or (node.op == "pow" and not whole)
    return is_power and _empties(node.args[0], variables)


def _empties(expr: Expr, variables: Sequence[Expr]) -> bool:
    used = symbols([expr])
    return any(vanishes_with(expr, q) for q in variables if q in used)


def ramped(source: Vector, found: Sequence[Switch], widths: Sequence[Expr]) -> Vector:
    """The source with a ramp of the given width for each jump among its `switches`.

    A ramp lies on the side on which a strict comparison holds, so `where(h > 0, -1, 0)` is still
    zero at h = 0. A root is linear across its ramp, and below it.
    """
    ramps = {s.node: (s.level, w) for s, w in zip(found, widths, strict=True) if s.width is None}
    new: dict[Expr, Expr] = {}
    blurred: set[Expr] = set()
    for node in walk(source):
        args = [new[arg] for arg in node.args]
        if node in ramps:
            new[node] = _ramp(node, args, *ramps[node])
        elif node.op in _LOGIC[2:] and not blurred.isdisjoint(node.args):
            ends = node.args[0], node.args[-1]
            a, b = (new[arg] if arg in blurred else apply("ne", new[arg], 0) for arg in ends)
            new[node] = {"and": a * b, "or": a + b - a * b, "not": 1 - a}[node.op]
        elif node.op == "where" and node.args[0] in blurred:
            share, yes, no = args
            # The branch that is not taken may be undefined.
            start = apply("where", is_finite(no), no, yes)
            between = start + share * (apply("where", is_finite(yes), yes, no) - start)
            new[node] = apply("where", apply("lt", share, 1), between, yes)
        else:
            new[node] = apply(node.op, *args) if args else node
        if node.op in _LOGIC and (node in ramps or not blurred.isdisjoint(node.args)):
            blurred.add(node)
    return tuple(new[term] for term in source)


def _ramp(node: Expr, args: Sequence[Expr], level: Expr, width: Expr) -> Expr:
    share = level / width
    if node.op == "sign":
        return apply("min", apply("max", 2 * share, -1), ONE)
    if node.op in ("lt", "le"):
        share = apply("min", apply("max", share, 0), ONE)
        return share if node.op == "lt" else 1 - share
    power = apply(node.op, apply("max", level, width), *args[1:])
    return power * apply("min", share, ONE)
