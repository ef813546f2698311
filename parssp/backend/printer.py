"""Expression graphs as straight-line vector C++."""

import math
from collections.abc import Mapping, Sequence, Set

from parssp.expressions import ONE, Expr, apply, number, walk
from parssp.expressions.graph import dependents

_FORMS = {
    "add": "{} + {}",
    "sub": "{} - {}",
    "mul": "{} * {}",
    "div": "{} / {}",
    "neg": "-{}",
    "abs": "abs({})",
    "sign": "sign({})",
    "sqrt": "sqrt({})",
    "cube_root": "cube_root({})",
    "min": "min({}, {})",
    "max": "max({}, {})",
    "lt": "truth({} < {})",
    "le": "truth({} <= {})",
    "eq": "truth({} == {})",
    "ne": "truth({} != {})",
    "and": "truth(({} != 0) & ({} != 0))",
    "or": "truth(({} != 0) | ({} != 0))",
    "not": "truth({} == 0)",
    "where": "{} != 0 ? {} : {}",
}
_NUMPY_FORMS = _FORMS | {  # These let a NaN through.
    "sign": "{0} != {0} ? {0} : sign({0})",
    "min": "({0} < {1}) | ({0} != {0}) ? {0} : {1}",
    "max": "({0} > {1}) | ({0} != {0}) ? {0} : {1}",
}
_LARGEST_UNROLLED_POWER = 16
"""Up to this, a power is printed as products. Beyond it their rounding errors would add up."""
_THIRD = number(1 / 3)


class Printer:
    """Prints the C++ functions of one library, which see a `Point` named `c`.

    Work that does not change during a run is moved out of them: a sub-expression of parameters
    alone becomes one of `constants`, and one of position too becomes one of the `auxiliary` fields.
    `inputs` maps all other symbols to their C++ text; those in `uniform` are equal in all lanes.
    With `as_numpy`, quotients and powers stay as they are written, and NaN spreads as in NumPy.
    """

    def __init__(
        self,
        inputs: Mapping[Expr, str],
        position: Set[Expr],
        uniform: Set[Expr],
        *,
        as_numpy: bool = False,
    ) -> None:
        self._inputs, self._position, self._uniform = inputs, position, uniform
        self._as_numpy = as_numpy
        self.constants: list[Expr] = []
        self.auxiliary: list[Expr] = []

    def assignments(self, exprs: Sequence[Expr], out: str = "out") -> list[str]:
        """Statements that set `out[0]`, `out[1]`, ... and share common sub-expressions."""
        exprs = exprs if self._as_numpy else self._lowered(exprs)
        forms = _NUMPY_FORMS if self._as_numpy else _FORMS
        nodes = walk(exprs)
        changing = dependents(nodes, self._inputs.keys())
        placed = dependents(nodes, self._position)
        per_lane = placed | dependents(nodes, self._inputs.keys() - self._uniform)
        names: dict[Expr, str] = dict(self._inputs)
        lines: list[str] = []

        def name(node: Expr) -> str:
            if node in changing:
                return names[node]
            if node.op == "number":
                return f"splat({node.value!r})"
            table = self.auxiliary if node in placed else self.constants
            if node not in table:
                table.append(node)
            index = table.index(node)
            return f"c.auxiliary[{index}]" if node in placed else f"splat(c.parameters[{index}])"

        for node in nodes:
            if node.args and node in changing:
                op = "cube_root" if node.op == "pow" and node.args[1] is _THIRD else node.op
                args = [name(arg) for arg in node.args]
                text = forms[op].format(*args) if op in forms else _call(op, args, node in per_lane)
                names[node] = f"v{len(lines)}"
                lines.append(f"const V {names[node]} = {text};")
        return lines + [f"{out}[{index}] = {name(expr)};" for index, expr in enumerate(exprs)]

    def _lowered(self, exprs: Sequence[Expr]) -> list[Expr]:
        """Quotients as products with a reciprocal that can be shared, and powers as products."""
        nodes = walk(exprs)
        changing = dependents(nodes, self._inputs.keys())
        new: dict[Expr, Expr] = {}
        for node in nodes:
            args = [new[arg] for arg in node.args]
            if node not in changing or not args:
                new[node] = node
            elif node.op == "div":
                new[node] = args[0] * (ONE / args[1])
            elif node.op == "pow" and _is_small_multiple_of_half(args[1]):
                new[node] = _power(args[0], args[1].value)
            elif node.op == "pow" and _is_small_multiple_of_third(args[1]):
                new[node] = _power(args[0] ** _THIRD, round(3 * args[1].value))
            else:
                new[node] = apply(node.op, *args)
        return [new[expr] for expr in exprs]


def _is_small_multiple_of_half(node: Expr) -> bool:
    small = abs(node.value) <= _LARGEST_UNROLLED_POWER
    return node.op == "number" and small and (2 * node.value).is_integer()


def _is_small_multiple_of_third(node: Expr) -> bool:
    """Whether an exponent is in thirds, up to the rounding that differentiation leaves in it."""
    thirds = 3 * node.value
    small = node.op == "number" and abs(thirds) <= _LARGEST_UNROLLED_POWER
    return small and math.isclose(thirds, round(thirds), rel_tol=1e-15)


def _power(base: Expr, exponent: float) -> Expr:
    if exponent < 0:
        return ONE / _power(base, -exponent)
    if exponent % 1:
        return _power(base, exponent // 1) * apply("sqrt", base)
    if exponent < 2:
        return base if exponent else ONE
    half = _power(base, exponent // 2)
    return half * half * _power(base, exponent % 2)


def _call(op: str, args: Sequence[str], per_lane: bool) -> str:
    """A call of a scalar function: lane by lane, or once if all lanes are equal."""
    function = "modulo" if op == "mod" else op
    if not per_lane:
        return f"splat({function}({', '.join(f'{arg}[0]' for arg in args)}))"
    lambda_ = f"[](auto... a) {{ return {function}(a...); }}"
    return f"each({lambda_}, {', '.join(args)})"
