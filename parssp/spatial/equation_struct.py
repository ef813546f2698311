"""An equation as the C++ struct of pointwise functions that the kernels are templates over."""

import json
from collections.abc import Sequence
from enum import Enum

from parssp.backend.printer import Printer
from parssp.expressions import ONE, ZERO, Expr, symbol
from parssp.physics.model import (
    DRY,
    FASTEST,
    NARROWEST,
    POSITION,
    RATE_LIMIT,
    STEP,
    TIME,
    Equation,
    Vector,
    direction,
    primitive,
    state,
)
from parssp.spatial.metric import METRIC

SLOPES = tuple(symbol(f"slope{axis}") for axis in range(3))
"""The gradient of the balanced field."""
IMAGES = tuple(symbol(f"image{axis}") for axis in range(3))
"""Per axis, an auxiliary field that is -1 in the ghosts behind a wall and 1 elsewhere."""
WALL_KIND = symbol("wall_kind")
"""An auxiliary field: the `WallKind` of the wall that a ghost lies behind."""
BODY = symbol("body")
"""An auxiliary field that is positive in solid cells, negative near them, and else 0."""
CENTRES = tuple(symbol(f"centre{axis}") for axis in range(3))
"""Given fields: where a cell lies, also if it has the coefficients of another."""
MARKS = tuple(symbol(f"mark{axis}") for axis in range(3))
"""Per axis, an auxiliary field that is 1 in the cells at whose upper face a coefficient jumps."""
_UNIFORM = {name: name.name for name in (FASTEST, NARROWEST, STEP, RATE_LIMIT)} | {TIME: "time"}
_POINT = "const Point<Equation>& c"

Constant = Enum | bool | int | float | Sequence["Constant"]


class EquationStruct:
    """Generates `struct Equation`: its shape and bounds, and the functions that are added.

    `printer` lists the constants and auxiliary fields that those functions expect.
    """

    def __init__(self, equation: Equation) -> None:
        self.equation = equation
        indices = range(len(equation.variables))
        self.state: Vector = tuple(map(state, indices))
        inputs = {state(m): f"c.q[{m}]" for m in indices}
        inputs |= {primitive(m): f"c.w[{m}]" for m in indices}
        inputs |= {slope: f"c.slope[{axis}]" for axis, slope in enumerate(SLOPES)}
        inputs |= {entry: f"splat(c.{name})" for entry, name in _UNIFORM.items()}
        self._inputs = inputs
        self.reserve(len(indices))
        self.printer = Printer(
            inputs, {*POSITION, *CENTRES, *IMAGES, *MARKS, *METRIC, WALL_KIND, BODY}, set(_UNIFORM)
        )
        self.members: dict[str, Constant] = {}
        """The constants of `EquationInterface` that it overrides, and any of its own."""
        self._functions: list[str] = []
        self.add("bounds", [bound.value for bound in equation.bounds])

    def reserve(self, count: int) -> None:
        """Let the functions read this many entries of their argument `d`."""
        self._inputs |= {direction(m): f"d[{m}]" for m in range(count)}

    def arguments(self, count: int) -> Vector:
        """The first entries of `d`, which are reserved."""
        self.reserve(count)
        return tuple(map(direction, range(count)))

    def add(
        self,
        name: str,
        exprs: Sequence[Expr],
        *,
        axis: int | None = None,
        linear: bool = False,
        without_local_source: Sequence[Expr] | None = None,
    ) -> None:
        """Add `void name([Axis<axis>,] point, [const V* d,] V* out)`; `d` is `direction`.

        At a point that is `without_local_source`, it gives those expressions instead.
        """
        arguments = [*_axis(axis), _POINT, *["const V* d"] * linear, "V* out"]
        body = self.printer.assignments(exprs)
        if without_local_source is not None:
            other = self.printer.assignments(without_local_source)
            body = ["if (c.without_local_source) {", *other, "return;", "}", *body]
        self._define(f"void {name}({', '.join(arguments)})", body)

    def add_scalar(self, name: str, expr: Expr, *, axis: int | None = None) -> None:
        """Add `V name([Axis<axis>,] point)`."""
        body = ["V out[1];", *self.printer.assignments([expr]), "return out[0];"]
        self._define(f"V {name}({', '.join([*_axis(axis), _POINT])})", body)

    def add_loop(self, name: str, indices: Sequence[int]) -> None:
        """Add `void name(body)`, which calls `body(Axis<index>{})` for each index."""
        self._functions.append("  template <class Body>")
        self._define(f"void {name}(Body body)", [f"body(Axis<{index}>{{}});" for index in indices])

    def _define(self, signature: str, body: Sequence[str]) -> None:
        self._functions += [f"  static INLINE {signature} {{", *(f"    {b}" for b in body), "  }"]

    def seeds(self, *, frozen_time: bool) -> dict[Expr, Expr]:
        """For `derivative`: the state changes along `direction`, and t too unless it is frozen."""
        along = {q: direction(m) for m, q in enumerate(self.state)}
        return along | {TIME: ZERO if frozen_time else ONE}

    def add_speeds(self) -> None:
        for axis, speed in enumerate(self.equation.wave_speed):
            self.add_scalar("speed", speed, axis=axis)

    def source(self) -> str:
        """The struct, for use inside `namespace parssp` after kernels/pointwise/equation.hpp."""
        equation = self.equation
        members: dict[str, Constant] = {
            **self.members,
            "D": equation.dimensions,
            "M": len(equation.variables),
            "AUXILIARY": len(self.printer.auxiliary),
            "CONSTANTS": len(self.printer.constants),
            "BOUNDS": len(equation.bounds),
            "STRICT": [*(bound.strict for bound in equation.bounds), False],
            "TRACERS": equation.tracers,
            "DRY": DRY,
            "HAS_FLUX": bool(equation.flux),
        }
        lines = [_declared(name, value) for name, value in members.items()]
        return "\n".join(["struct Equation : EquationInterface {", *lines, *self._functions, "};"])


def _declared(name: str, value: Constant) -> str:
    if isinstance(value, Enum):
        return f"  static constexpr auto {name} = {type(value).__name__}::{value.name};"
    first: Constant = value
    extents = ""
    while isinstance(first, Sequence):
        extents += f"[{len(first)}]"
        first = first[0]
    kind = {bool: "bool", int: "int", float: "double"}[type(first)]
    text = json.dumps(value).replace("[", "{").replace("]", "}")
    return f"  static constexpr {kind} {name}{extents} = {text};"


def _axis(axis: int | None) -> list[str]:
    return [] if axis is None else [f"Axis<{axis}>"]
