"""The pointwise functions that kernels/pointwise/stages/viscous.hpp calls."""

from collections.abc import Sequence, Set
from itertools import chain

from parssp.expressions import ZERO, Expr, derivative, jacobian, substitute, symbols
from parssp.expressions.graph import largest_parts
from parssp.physics.model import POSITION, TIME, ViscousFlux, direction
from parssp.spatial.equation_struct import EquationStruct


def add_viscous(
    struct: EquationStruct,
    viscous: ViscousFlux,
    *,
    curved: bool,
    frozen_time: bool,
    strains: Sequence[Expr] = (),
) -> list[Expr]:
    """The flux becomes a function of `values`, which the cells compute, and of their gradients.

    `strains` are values as they stand, never merged into a larger one. Returns the values.
    """
    values = _values(viscous, strains, {*struct.state, *POSITION, TIME})
    places = {value: direction(k) for k, value in enumerate(values)}
    for name, (axis, operand) in viscous.gradients.items():
        places[name] = direction((1 + axis) * len(values) + values.index(operand))
    laws = [substitute(flux, places) for flux in viscous.flux]
    _add_by_parts(struct, laws, len(values), curved=curved)

    seeds = struct.seeds(frozen_time=frozen_time)
    struct.add("viscous_values", values)
    struct.add("viscous_values_dot", derivative(values, seeds), linear=True)
    struct.add_scalar("diffusivity", viscous.diffusivity or ZERO)
    temperature = struct.equation.quantities.get("T")
    struct.members |= {
        "VISCOUS": True,
        "VISCOUS_VALUES": len(values),
        "TEMPERATURE": values.index(temperature) if temperature in values else -1,
        "IS_COEFFICIENT": [any(places[v] in symbols(law) for law in laws) for v in values],
        "IS_VISCOUS": [any(e is not ZERO for e in row) for row in zip(*viscous.flux, strict=True)],
    }
    return values


def _add_by_parts(
    struct: EquationStruct, laws: Sequence[Sequence[Expr]], count: int, *, curved: bool
) -> None:
    """Add the fluxes `laws`, whose `direction` is `count` values and then their derivatives.

    `viscous_law` takes the values, and the parts: the sums of derivatives that it reads.
    `viscous_weights` gives the weight of each derivative in each part.
    """
    axes = range(len(laws))
    values, *slopes = (
        [direction(n * count + k) for k in range(count)] for n in range(1 + len(axes))
    )
    gradients = set(chain(*slopes))
    crossed, plain = [], []
    for axis, law in enumerate(laws):
        # A curved face has a share of every flux, and every derivative has a share along it.
        read = list(chain(*laws)) if curved else law
        along_face = gradients if curved else gradients - {*slopes[axis]}
        parts = _linear_parts(read, set(values), gradients)
        crossed.append([part for part in parts if symbols([part]) & along_face])
        plain.append([part for part in parts if part not in crossed[axis]])
    most = max(len(crossed[axis]) + len(plain[axis]) for axis in axes)
    pattern = []
    for axis, law in enumerate(laws):
        parts = crossed[axis] + plain[axis]
        places = {part: direction(count + n) for n, part in enumerate(parts)}
        add_with_dot(struct, "viscous_law", substitute(law, places), axis, count + most)
        parts += [ZERO] * (most - len(parts))
        weights = [jacobian([part], slope)[0] for part in parts for slope in slopes]
        struct.add("viscous_weights", list(chain(*weights)), axis=axis)
        pattern.append([[[g in symbols([part]) for g in row] for row in slopes] for part in parts])
    struct.members |= {
        "VISCOUS_PARTS": most,
        "CROSS_PARTS": max(map(len, crossed)),
        "IN_PART": pattern,
    }


def add_with_dot(
    struct: EquationStruct, name: str, law: Sequence[Expr], axis: int, count: int
) -> None:
    """Add a function of `count` arguments, and its derivative along the next `count`."""
    arguments = struct.arguments(2 * count)
    change = derivative(law, dict(zip(arguments[:count], arguments[count:], strict=True)))
    struct.add(name, law, axis=axis, linear=True)
    struct.add(f"{name}_dot", change, axis=axis, linear=True)


def _linear_parts(law: Sequence[Expr], without: Set[Expr], gradients: Set[Expr]) -> list[Expr]:
    """The largest linear combinations of `gradients` that hold none of the symbols `without`."""

    def is_linear(node: Expr) -> bool:
        varying = [arg for arg in node.args if symbols([arg]) & gradients]
        terms = node.op in ("add", "sub", "neg") and len(varying) == len(node.args)
        scaled = len(varying) == 1 and (
            node.op == "mul" or (node.op == "div" and varying[0] is node.args[0])
        )
        return node in gradients or ((terms or scaled) and all(map(is_linear, varying)))

    def within(node: Expr) -> list[Expr]:
        return [node] if is_linear(node) else [part for arg in node.args for part in within(arg)]

    parts = (part for part in largest_parts(law, without) if symbols([part]) & gradients)
    return list(dict.fromkeys(chain(*map(within, parts))))


def _values(viscous: ViscousFlux, strains: Sequence[Expr], varying: set[Expr]) -> list[Expr]:
    """What gradients are taken of, and the largest parts of the flux that vary but hold none."""
    operands = [gradient.operand for gradient in viscous.gradients.values()] + [*strains]
    parts = largest_parts(
        [e for flux in viscous.flux for e in flux], {*viscous.gradients, *strains}
    )
    return list(dict.fromkeys(operands + [p for p in parts if symbols([p]) & varying]))
