"""The pointwise functions that kernels/pointwise/stages/symmetry.hpp calls."""

from dataclasses import replace

from parssp.expressions import ONE, ZERO, derivative, substitute
from parssp.physics.model import direction
from parssp.spatial.equation_struct import EquationStruct
from parssp.spatial.metric import AREA, CLOSED, CURVATURE, MEAN_AREA, UPPER_AREA
from parssp.spatial.viscous_struct import add_viscous, add_with_dot


def add_symmetry(struct: EquationStruct, *, curved: bool, frozen_time: bool) -> None:
    """The areas along x, the hoop stress, and the viscous flux with its hoop strain."""
    equation = struct.equation
    momentum = (equation.wall[0] or ()).index(-1) if equation.components > 1 else -1
    struct.members |= {"SYMMETRIC": True, "RADIAL_MOMENTUM": momentum, "HOOP_STRAIN": -1}
    struct.add_scalar("area", AREA)
    struct.add_scalar("upper_area", UPPER_AREA)
    struct.add_scalar("per_mean_area", ONE / MEAN_AREA)
    struct.add_scalar("closed", CLOSED)
    if equation.flux:
        hoop = ZERO  # The part of the flux of radial momentum that acts in every direction.
        if momentum >= 0:
            (at_rest,) = substitute([equation.flux[0][momentum]], {struct.state[momentum]: ZERO})
            hoop = equation.gas.pressure if equation.gas else at_rest
        struct.add_scalar("hoop", hoop)
        seeds = struct.seeds(frozen_time=frozen_time)
        struct.add("hoop_dot", derivative([hoop], seeds), linear=True)
    if equation.viscous:
        _add_viscous(struct, curved=curved, frozen_time=frozen_time)


def _add_viscous(struct: EquationStruct, *, curved: bool, frozen_time: bool) -> None:
    equation = struct.equation
    viscous = equation.viscous
    assert viscous
    if viscous.viscosity is None:
        add_viscous(struct, viscous, curved=curved, frozen_time=frozen_time)
        return
    assert equation.gas
    gas, primitives = equation.gas, list(equation.primitives.values())
    strain = CURVATURE * primitives[gas.momenta[0]]
    # The hoop strain is a part of div(u), and so of every normal stress and its work.
    stress, fluxes = viscous.viscosity * (-2 / 3 * strain), list(map(list, viscous.flux))
    for flux, momentum in zip(fluxes, gas.momenta, strict=True):
        flux[momentum] += stress
        if gas.energy is not None:
            flux[gas.energy] += primitives[momentum] * stress
    whole = replace(viscous, flux=tuple(map(tuple, fluxes)))
    values = add_viscous(struct, whole, curved=curved, frozen_time=frozen_time, strains=[strain])
    places = {value: direction(k) for k, value in enumerate(values)}
    (viscosity,) = substitute([viscous.viscosity], places)
    force = viscosity * (2 * direction(len(values)))
    add_with_dot(struct, "hoop_force", [force], 0, len(values) + 1)
    struct.members["HOOP_STRAIN"] = values.index(strain)
