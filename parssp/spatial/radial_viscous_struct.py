"""The pointwise functions that kernels/pointwise/stages/radial_viscous.hpp calls."""

from dataclasses import replace

from parssp.expressions import substitute
from parssp.physics.diffusion import flux_with_diffusion
from parssp.physics.model import direction
from parssp.spatial.equation_struct import EquationStruct
from parssp.spatial.metric import CURVATURE
from parssp.spatial.viscous_struct import add_viscous, add_with_dot


def add_radial_viscous(struct: EquationStruct, *, frozen_time: bool) -> None:
    """All second derivatives of a scalar law or of Navier-Stokes, as one viscous flux."""
    equation = struct.equation
    viscous = flux_with_diffusion(equation)
    if viscous.viscosity is None:
        add_viscous(struct, viscous, frozen_time=frozen_time)
        struct.members["HOOP_STRAIN"] = -1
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
    values = add_viscous(struct, whole, frozen_time=frozen_time, strains=[strain])
    places = {value: direction(k) for k, value in enumerate(values)}
    (viscosity,) = substitute([viscous.viscosity], places)
    force = viscosity * (2 * direction(len(values)))
    add_with_dot(struct, "hoop_force", [force], 0, len(values) + 1)
    struct.members["HOOP_STRAIN"] = values.index(strain)
