"""The pointwise functions that kernels/pointwise/stages/symmetry.hpp calls."""

from dataclasses import replace
from itertools import accumulate

from parssp.expressions import ZERO, Expr, Gradients, apply, derivative, substitute
from parssp.physics.model import POSITION, Equation, Symmetry, ViscousFlux, Weight, direction
from parssp.physics.symmetry import geometric_source, laplacians
from parssp.spatial.equation_struct import EquationStruct
from parssp.spatial.metric import CLOSED, CURVATURE, FACE_RADII, MEAN_AREAS, MEAN_MOMENTS, RADIUS
from parssp.spatial.scheme import Scheme
from parssp.spatial.viscous_struct import add_viscous, add_with_dot


def add_symmetry(struct: EquationStruct, scheme: Scheme, *, frozen_time: bool) -> None:
    """The variables' weights, the hoop flux, and the viscous flux with its hoop strain."""
    equation, symmetry = struct.equation, struct.equation.symmetry
    assert symmetry
    axes = range(equation.dimensions if scheme.curved else 1)
    powers, kinds = symmetry.exponents, symmetry.weights
    cells = [RADIUS**power for power in powers]
    struct.add("cell_weights", cells)
    if not scheme.curved:
        struct.add_scalar("closed", CLOSED)

    # On a curvilinear grid, P must act as a gradient along y too for a fluid at rest to stay so.
    hoops = [list(symmetry.hoop)] + [[ZERO] * len(kinds) for _ in axes[1:]]
    for vector in equation.vectors if scheme.curved else ():
        hoops[1][vector[1]] = symmetry.hoop[vector[0]]
    for axis, hoop in enumerate(hoops):
        means = {Weight.AREA: MEAN_AREAS[axis], Weight.MOMENT: MEAN_MOMENTS[axis]}
        convex = means | {Weight.HOOP: MEAN_AREAS[axis]}
        # At high order a radial component has a flux through the axis, so it needs no mean weight.
        choices = {"per_mean_weights": convex, "per_weights": means if scheme.is_weno else convex}
        for name, own in choices.items():
            inverses = [1 / own.get(kind, cell) for kind, cell in zip(kinds, cells, strict=True)]
            struct.add(name, inverses, axis=axis)
        struct.add("face_weights", [FACE_RADII[axis] ** power for power in powers], axis=axis)
        struct.add("hoop", hoop, axis=axis)
        rates = derivative(hoop, struct.seeds(frozen_time=frozen_time))
        struct.add("hoop_dot", rates, axis=axis, linear=True)
    pressed = [any(entry is not ZERO for entry in row) for row in zip(*hoops, strict=True)]
    places = accumulate(map(int, pressed), initial=0)
    struct.members |= {
        "SYMMETRIC": True,
        "HOOP_STRAIN": -1,
        "LIFTED": -1,
        "HOOPS": sum(pressed),
        "HOOP": [place if has else -1 for has, place in zip(pressed, places, strict=False)],
        "IS_WEIGHED": [power > 0 for power in powers],
        "TWIST": [power / symmetry.power - 1 for power in powers],
        "LIKE_SCALAR": powers.index(symmetry.power),
        "IS_CONSERVED": [kind is not Weight.HOOP for kind in kinds],
        "WEIGHS_VISCOUS": [kind in (Weight.AREA, Weight.MOMENT) for kind in kinds],
    }
    if (gas := equation.gas) and gas.energy and symmetry.hoop[gas.energy] is not ZERO:
        struct.members["LIFTED"] = gas.energy
        struct.add_scalar("lift", POSITION[0] * gas.gravity[0])
    if equation.viscous:
        _add_viscous(struct, symmetry, curved=scheme.curved, frozen_time=frozen_time)


def pointwise_source(equation: Equation) -> tuple[Expr, ...]:
    """The geometric source for the compact Fdot. Behind a wall it has the radius of the image."""
    return geometric_source(equation, abs(POSITION[0]) * apply("sign", CURVATURE))


def _add_viscous(
    struct: EquationStruct, symmetry: Symmetry, *, curved: bool, frozen_time: bool
) -> None:
    viscous, strains = _with_hoop_strains(struct.equation, symmetry)
    values = add_viscous(struct, viscous, curved=curved, frozen_time=frozen_time, strains=strains)
    if viscous.viscosity:
        places = {value: direction(k) for k, value in enumerate(values)}
        (viscosity,) = substitute([viscous.viscosity], places)
        force = viscosity * (2 * direction(len(values)))
        add_with_dot(struct, "hoop_force", [force], 0, len(values) + 1)
        struct.members["HOOP_STRAIN"] = values.index(strains[0])


def _with_hoop_strains(equation: Equation, symmetry: Symmetry) -> tuple[ViscousFlux, list[Expr]]:
    """The viscous flux with its geometric terms, and the values in it that hold the radius."""
    viscous, gas = equation.viscous, equation.gas
    assert viscous
    fluxes, strains = list(map(list, viscous.flux)), []
    primitives, swirls = list(equation.primitives.values()), []
    if viscous.viscosity and gas:
        # The hoop strain is a part of div(u), and so of every normal stress and its work.
        strains.append(symmetry.power * CURVATURE * primitives[gas.momenta[0]])
        stress = viscous.viscosity * (-2 / 3 * strains[0])
        for flux, momentum in zip(fluxes, gas.momenta, strict=False):
            flux[momentum] += stress
            if gas.energy is not None:
                flux[gas.energy] += primitives[momentum] * stress
        swirls = [primitives[m] for m in gas.momenta if symmetry.weights[m] is Weight.MOMENT]
    else:
        for m, (k, u) in (laplacians(equation, symmetry.power) or {}).items():
            if symmetry.weights[m] is Weight.MOMENT:
                swirls.append(u)
            else:
                strains.append(symmetry.power * CURVATURE * u)
                fluxes[0][m] += k * strains[-1]

    # Rigid rotation has no shear, so r d(w/r)/dr takes the place of dw/dr.
    gradients, radius = Gradients(equation.dimensions), 1 / CURVATURE
    gradients.taken |= viscous.gradients
    _, dx = gradients.functions["dx"]
    shears = {dx(w): radius * dx(CURVATURE * w) for w in swirls}
    whole = tuple(substitute(flux, shears) for flux in fluxes)
    taken = {name: gradient for name, gradient in gradients.taken.items() if name not in shears}
    return replace(viscous, flux=whole, gradients=taken), [*strains, radius] if swirls else strains
