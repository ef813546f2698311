"""An equation as the C++ struct of pointwise functions that the kernels are templates over."""

import json
from collections.abc import Sequence

from parssp.backend.printer import Printer
from parssp.expressions import ONE, ZERO, Expr, apply, derivative, jacobian, substitute, symbol
from parssp.physics.model import (
    DRY,
    FASTEST,
    NARROWEST,
    POSITION,
    RATE_LIMIT,
    STEP,
    TIME,
    Bound,
    Equation,
    Vector,
    added,
    direction,
    primitive,
    state,
    vanishes,
)
from parssp.physics.sources.pace import is_fast
from parssp.physics.waves import conserved_basis
from parssp.spatial.metric import METRIC

_SLOPES = tuple(symbol(f"slope{axis}") for axis in range(3))
IMAGES = tuple(symbol(f"image{axis}") for axis in range(3))
"""Per axis, a given field that is -1 in the ghosts behind a wall and 1 elsewhere."""
SOLID = symbol("solid")
"""A given field that is 1 in the ghosts behind a wall that the kernels must seal, and else 0."""
BODY = symbol("body")
"""A given field that is positive in solid cells, negative near them, and else 0."""
MARKS = tuple(symbol(f"mark{axis}") for axis in range(3))
"""Per axis, a given field that is 1 in the cells at whose upper face a coefficient jumps."""
_UNIFORM = {name: name.name for name in (FASTEST, NARROWEST, STEP, RATE_LIMIT)} | {TIME: "time"}
_POINT = "const Point<Equation>& c"

Constant = bool | int | float | Sequence["Constant"]


class EquationStruct:
    """Generates `struct Equation`: its shape and bounds, and the functions that are added.

    `printer` lists the constants and given fields that those functions expect.
    """

    def __init__(self, equation: Equation) -> None:
        self.equation = equation
        indices = range(len(equation.variables))
        self.state: Vector = tuple(map(state, indices))
        inputs = {state(m): f"c.q[{m}]" for m in indices}
        inputs |= {primitive(m): f"c.w[{m}]" for m in indices}
        inputs |= {slope: f"c.slope[{axis}]" for axis, slope in enumerate(_SLOPES)}
        inputs |= {entry: f"splat(c.{name})" for entry, name in _UNIFORM.items()}
        self._inputs = inputs
        self.reserve(len(indices))
        self.printer = Printer(
            inputs, {*POSITION, *IMAGES, *MARKS, *METRIC, SOLID, BODY}, set(_UNIFORM)
        )
        self.members: dict[str, Constant] = {
            "CARRIES_DENSITY": False,
            "CURVED": False,
            "DROPS_FAINT": False,
            "GUARDS_SPEED": False,
            "SEALED": False,
            "BODIES": False,
            "VISCOUS": False,
            "MAY_BE_FAST": False,
            "STRETCHED": [False] * 3,
        }
        """Constants of the struct, beyond those that every equation has."""
        self._functions: list[str] = []
        self.add("bounds", [bound.value for bound in equation.bounds])

    def reserve(self, count: int) -> None:
        """Let the functions read this many entries of their argument `d`."""
        self._inputs |= {direction(m): f"d[{m}]" for m in range(count)}

    def add(
        self, name: str, exprs: Sequence[Expr], *, axis: int | None = None, linear: bool = False
    ) -> None:
        """Add `void name([Axis<axis>,] point, [const V* d,] V* out)`; `d` is `direction`."""
        arguments = [*_axis(axis), _POINT, *["const V* d"] * linear, "V* out"]
        self._define(f"void {name}({', '.join(arguments)})", self.printer.assignments(exprs))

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

    def add_physics(
        self, *, characteristic: bool, frozen_time: bool, compact: bool = False
    ) -> None:
        """Add all that F and Fdot need. With `frozen_time`, Fdot is F'(u) F(u) alone."""
        equation, balance = self.equation, self.equation.balance
        seeds = self.seeds(frozen_time=frozen_time)
        source = total_source(equation)
        self.add_speeds()
        for axis, flux in enumerate(equation.flux):
            self.add("flux", flux, axis=axis)
            self.add("flux_dot", derivative(flux, seeds), axis=axis, linear=True)
            if characteristic:
                basis = conserved_basis(equation, axis)
                self.add("left", basis.left, axis=axis, linear=True)
                self.add("right", basis.right, axis=axis, linear=True)
            if balance:
                self.add("balance", balance.coefficient[axis], axis=axis)
        self.add("level", balance.level if balance else self.state)
        self.add_scalar("balanced_field", balance.field if balance else ZERO)
        self._add_source(compact=compact)
        self.add("source_dot", derivative(source, seeds), linear=True)
        self.add("diffusion", equation.diffusion)
        self.add("slacks", [bound.slack for bound in equation.bounds])
        self.add("forgiven", _forgiven(self.state, equation.bounds))

    def _add_source(self, *, compact: bool) -> None:
        """Add `source`, which gives one more value than there are variables: whether it is fast.

        At a point that is `without_local_source`, it leaves that part out.
        """
        equation = self.equation
        whole, rest = (
            _mirrored(source, equation) if compact else source
            for source in (total_source(equation), _transport_source(equation))
        )
        fast = is_fast(equation.local_source)
        self.members["MAY_BE_FAST"] = fast is not ZERO
        body = self.printer.assignments([*whole, fast])
        if not vanishes(equation.local_source):
            without = self.printer.assignments([*rest, ZERO])
            body = ["if (c.without_local_source) {", *without, "return;", "}", *body]
        self._define(f"void source({_POINT}, V* out)", body)

    def add_jacobians(self) -> None:
        """Add f'(q) for each axis."""
        seeds = self.seeds(frozen_time=True)
        for axis, flux in enumerate(self.equation.flux):
            self.add("jacobian", derivative(flux, seeds), axis=axis, linear=True)

    def source(self) -> str:
        """The struct, for use inside `namespace parssp` after including context.hpp."""
        equation = self.equation
        members: dict[str, Constant] = {
            **self.members,
            "D": equation.dimensions,
            "M": len(equation.variables),
            "GIVEN": len(self.printer.given),
            "CONSTANTS": len(self.printer.constants),
            "BOUNDS": len(equation.bounds),
            "STRICT": [*(bound.strict for bound in equation.bounds), False],
            "TRACERS": equation.tracers,
            "DRY": DRY,
            "HAS_FLUX": bool(equation.flux),
            "HAS_SOURCE": not vanishes(total_source(equation)),
            "HAS_DIFFUSION": equation.has_diffusion,
            "BALANCED": equation.balance is not None,
        }
        lines = [_declared(name, value) for name, value in members.items()]
        return "\n".join(["struct Equation {", *lines, *self._functions, "};"])


def _declared(name: str, value: Constant) -> str:
    first, extents = value, ""
    while isinstance(first, Sequence):
        extents += f"[{len(first)}]"
        first = first[0]
    kind = {bool: "bool", int: "int", float: "double"}[type(first)]
    text = json.dumps(value).replace("[", "{").replace("]", "}")
    return f"  static constexpr {kind} {name}{extents} = {text};"


def _axis(axis: int | None) -> list[str]:
    return [] if axis is None else [f"Axis<{axis}>"]


def _forgiven(q: Vector, bounds: Sequence[Bound]) -> Vector:
    """The state, put back just inside each bound that it misses by a small part of its slack.

    Once the slack is used up, rounding alone can take even a first-order update past the bound.
    """
    result = list(q)
    for bound in bounds:
        if bound.slack is not ZERO:
            (slopes,), rounding = jacobian([bound.value], q), bound.slack / 50
            missed = apply("and", apply("le", bound.value, 0), apply("lt", -rounding, bound.value))
            step = 2 * rounding / sum((slope * slope for slope in slopes), ZERO)
            moves = (apply("where", missed, step * slope, 0) for slope in slopes)
            result = [value + move for value, move in zip(result, moves, strict=True)]
    return tuple(result)


def _mirrored(source: Vector, equation: Equation) -> Vector:
    """The source, but behind a wall the mirror image of the source before it.

    The compact Fdot reads it there, and a force such as gravity would drive mass through the wall.
    """
    for image, signs in zip(IMAGES, equation.wall, strict=False):
        odd = [m for m, sign in enumerate(signs or ()) if sign < 0]
        inside = substitute(source, {state(m): image * state(m) for m in odd})
        source = tuple(image * entry if m in odd else entry for m, entry in enumerate(inside))
    return source


def total_source(equation: Equation) -> Vector:
    return added(_transport_source(equation), equation.local_source)


def _transport_source(equation: Equation) -> Vector:
    """With the balanced source."""
    source = equation.transport_source
    if equation.balance:
        for slope, coefficient in zip(_SLOPES, equation.balance.coefficient, strict=False):
            source = added(source, tuple(c * slope for c in coefficient))
    return source
