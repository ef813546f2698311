"""Expression nodes, and the ways to build, traverse and take them apart.

Operations stay in the order in which they were written, because floating-point addition is not
associative and a symmetric problem stays symmetric only if its sums do.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence, Set
from dataclasses import dataclass
from weakref import WeakValueDictionary

import numpy as np

from parssp.expressions.operations import ARITY, OPERATIONS, Opaque

_Operator = Callable[["Expr", "Expr | float"], "Expr"]


def _operator(op: str) -> tuple[_Operator, _Operator]:
    """The methods for a binary operation with an expression on its left, and on its right."""
    return (lambda left, right: apply(op, left, right)), (
        lambda right, left: apply(op, left, right)
    )


@dataclass(frozen=True, eq=False, repr=False)
class Expr:
    """An immutable node of an expression graph: a number, a symbol, or `op` applied to `args`.

    Nodes are interned, so expressions of equal structure are the same object. Make one with
    `number`, `symbol`, `apply` or Python's arithmetic operators, never with the constructor.
    """

    op: str
    args: tuple[Expr, ...]
    value: float
    """The value, always finite, if `op` is "number"."""
    name: str
    """The name, if `op` is "symbol"."""

    __add__, __radd__ = _operator("add")
    __sub__, __rsub__ = _operator("sub")
    __mul__, __rmul__ = _operator("mul")
    __truediv__, __rtruediv__ = _operator("div")
    __pow__, __rpow__ = _operator("pow")

    def __neg__(self) -> Expr:
        return apply("neg", self)

    def __abs__(self) -> Expr:
        return apply("abs", self)

    def __reduce__(self) -> tuple[Callable[..., Expr], tuple[object, ...]]:
        # A copy must be interned too, or it would differ from its original.
        return _node, (self.op, self.args, self.value, self.name)

    def __repr__(self) -> str:
        return self._text(depth=5)

    def _text(self, depth: int) -> str:
        if not self.args:
            return self.name or repr(self.value)
        if isinstance(self.op, Opaque):
            return "<data>"
        inner = ", ".join(arg._text(depth - 1) for arg in self.args) if depth else "..."
        return f"{self.op}({inner})"


_NODES: WeakValueDictionary[tuple[object, ...], Expr] = WeakValueDictionary()


def _node(op: str, args: tuple[Expr, ...] = (), value: float = 0.0, name: str = "") -> Expr:
    # A node keeps its arguments alive, so their ids stay unique for as long as its entry lasts.
    return _NODES.setdefault((op, value, name, *map(id, args)), Expr(op, args, value, name))


def number(value: float) -> Expr:
    """A finite constant."""
    if not math.isfinite(value):
        raise ValueError(f"a constant must be finite, not {value}")
    return _node("number", value=float(value) + 0.0)  # Adding zero turns -0.0 into 0.0.


def symbol(name: str) -> Expr:
    """A named unknown."""
    return _node("symbol", name=name)


ZERO = number(0)
ONE = number(1)


def apply(op: str, *args: Expr | float) -> Expr:
    """An operation on expressions. Constants are folded, unless the result is not finite."""
    nodes = tuple(arg if isinstance(arg, Expr) else number(arg) for arg in args)
    if isinstance(op, Opaque):
        return _node(op, nodes)
    if ARITY.get(op) != len(args):
        raise ValueError(f"no operation {op!r} takes {len(args)} arguments")
    if all(node.op == "number" for node in nodes):
        with np.errstate(all="ignore"):
            value = float(OPERATIONS[op](*(node.value for node in nodes)))
        return number(value) if math.isfinite(value) else _node(op, nodes)
    return _identity(op, nodes) or _node(op, nodes)


def _identity(op: str, args: tuple[Expr, ...]) -> Expr | None:
    """The result, where an argument that is 0 or 1 or a fixed condition makes it trivial."""
    first, last = args[0], args[-1]
    if op in ("add", "sub") and last is ZERO:
        return first
    if op in ("add", "sub") and first is ZERO:
        return last if op == "add" else -last
    if op in ("mul", "div", "pow") and last is ONE:
        return first
    if op == "mul" and first is ONE:
        return last
    if (op == "mul" and last is ZERO) or (op in ("mul", "div") and first is ZERO):
        return ZERO
    if op == "pow" and last is ZERO:
        return ONE
    if op == "neg" and first.op == "neg":
        return first.args[0]
    if op == "where" and (first.op == "number" or args[1] is last):
        return last if first is ZERO else args[1]
    return None


def walk(exprs: Sequence[Expr]) -> list[Expr]:
    """Each node once, after its arguments, in an order that depends on structure alone."""
    done: dict[Expr, None] = {}
    stack = list(reversed(exprs))
    while stack:
        waiting = [arg for arg in reversed(stack[-1].args) if arg not in done]
        if waiting:
            stack += waiting
        else:
            done[stack.pop()] = None
    return list(done)


def symbols(exprs: Sequence[Expr]) -> set[Expr]:
    """The symbols that the expressions depend on."""
    return {node for node in walk(exprs) if node.op == "symbol"}


def substitute(exprs: Sequence[Expr], replacements: Mapping[Expr, Expr]) -> tuple[Expr, ...]:
    """Replace nodes, all at once: a replacement is not searched again."""
    new: dict[Expr, Expr] = {}
    for node in walk(exprs):
        if node in replacements:
            new[node] = replacements[node]
        else:
            args = tuple(new[arg] for arg in node.args)
            new[node] = node if args == node.args else apply(node.op, *args)
    return tuple(new[expr] for expr in exprs)


def dependents(nodes: Sequence[Expr], leaves: Set[Expr]) -> set[Expr]:
    """Those of `nodes`, in the order of `walk`, that are one of `leaves` or depend on one."""
    found: set[Expr] = set()
    for node in nodes:
        if node in leaves or not found.isdisjoint(node.args):
            found.add(node)
    return found


def largest_parts(exprs: Sequence[Expr], without: Set[Expr]) -> list[Expr]:
    """The largest sub-expressions that depend on none of the symbols `without`."""
    nodes, parts = walk(exprs), dict.fromkeys(exprs)
    dependent = dependents(nodes, without)
    for node in nodes:
        if not dependent.isdisjoint(node.args):
            parts |= dict.fromkeys(node.args)
    return [part for part in parts if part not in dependent]
