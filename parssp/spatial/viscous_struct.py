"""The pointwise functions that kernels/pointwise/stages/viscous.hpp calls."""

from collections.abc import Sequence, Set
from itertools import chain

from parssp.expressions import ZERO, Expr, derivative, jacobian, substitute, symbols
from parssp.expressions.parts import largest_parts
from parssp.physics.model import POSITION, TIME, ViscousFlux, direction
from parssp.spatial.equation_struct import EquationStruct


def add_viscous(
    struct: EquationStruct, viscous: ViscousFlux, *, frozen_time: bool, strains: Sequence[Expr] = ()
) -> list[Expr]:
    """The flux becomes a function of `values`, which the cells compute, and of their gradients.

    Its argument holds the values, then their derivatives along x, y and z, and for Fdot the time
    derivatives of all these. `strains` are values as they stand, never merged into a larger one.
    Returns the values.
    """
    axes = range(len(viscous.flux))
    values = _values(viscous, strains, {*struct.state, *POSITION, TIME})
    count = (1 + len(axes)) * len(values)
    places = {value: direction(k) for k, value in enumerate(values)}
    for name, (axis, operand) in viscous.gradients.items():
        places[name] = direction((1 + axis) * len(values) + values.index(operand))
    struct.reserve(2 * count)

    seeds = struct.seeds(frozen_time=frozen_time)
    struct.add("viscous_values", values)
    struct.add("viscous_values_dot", derivative(values, seeds), linear=True)
    struct.add_scalar("diffusivity", viscous.diffusivity or ZERO)
    laws = [substitute(flux, places) for flux in viscous.flux]
    _add_by_parts(struct, laws, len(values))
    for axis, law in enumerate(laws):
        add_with_dot(struct, "viscous_flux", law, axis, count)
    struct.members |= {
        "VISCOUS": True,
        "VISCOUS_VALUES": len(values),
        "IS_COEFFICIENT": [any(places[v] in symbols(law) for law in laws) for v in values],
        "IS_VISCOUS": [any(e is not ZERO for e in row) for row in zip(*viscous.flux, strict=True)],
    }
    return values


def _add_by_parts(struct: EquationStruct, laws: Sequence[Sequence[Expr]], count: int) -> None:
    """The same fluxes of `count` values, in a form that takes fewer operations.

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
        parts, along_face = _linear_parts(law, set(values), gradients), gradients - {*slopes[axis]}
        crossed.append([part for part in parts if symbols([part]) & along_face])
        plain.append([part for part in parts if part not in crossed[axis]])
    most = max(len(crossed[axis]) + len(plain[axis]) for axis in axes)
    struct.reserve(2 * (count + most))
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
    """A function of `count` arguments, and its derivative along the next `count`."""
    change = derivative(law, {direction(k): direction(count + k) for k in range(count)})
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
