"""Walls that re-emit the molecules of a kinetic equation at their own temperature."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from parssp.boundaries.condition import Condition, as_graph, by_name
from parssp.boundaries.face import DEEPEST, LAYER, BoundaryFace, given
from parssp.boundaries.inflow import Inflow
from parssp.errors import InputError
from parssp.expressions import ZERO, apply
from parssp.expressions.operations import Opaque
from parssp.physics.kinetic import NAMES, VELOCITY
from parssp.physics.model import Array

_ROUGH = 0.5
"""Past this sum of its differences, relative to f, a polynomial could make a ghost negative."""


class Diffuse(Inflow):
    """Maxwell's wall with full accommodation, at the temperature `T`. It may slide along itself.

    The molecules that leave the wall have its Maxwellian, with the density at which they carry as
    much mass as those that arrive. That balance holds for the scheme's own fluxes, so the kernels
    need not seal the wall.
    """

    lies_outside = False
    without_keys = ""

    def __init__(self, values: Mapping[str, Any], face: BoundaryFace) -> None:
        equation, key = face.equation, face.key
        if equation.velocity_count == 1:
            raise InputError(f'{key}: a diffuse wall needs the equation bgk; use "no-slip"')
        _, *velocities, temperature = equation.fields
        wall = by_name(values, [*velocities, temperature], key)
        normal = velocities[face.axis]
        if temperature not in wall:
            raise InputError(f"{key}.{temperature}: missing; a diffuse wall needs its temperature")
        if as_graph(wall.get(normal, 0), face, normal) is not ZERO:
            raise InputError(f"{key}.{normal}: must be 0, since a wall can only slide along itself")
        speeds = equation.parameter_values()[VELOCITY[face.axis]]
        if not speeds.min() < 0 < speeds.max():
            raise InputError(f"{key}: a wall needs velocities {NAMES[face.axis]} of both signs")
        gas = {"rho": 1, **dict.fromkeys(velocities, 0), **wall}
        super().__init__(gas, face)
        self.data = self._as_graphs(gas)
        inside = (face.inside(depth).state[0] for depth in range(1, DEEPEST + 1))
        rule = Opaque(key, partial(_ghosts, face.outward * speeds))
        self.ghost = (apply(rule, given(0), LAYER, *inside),)


def require_upwinding(conditions: Iterable[Condition], *, upwind: bool) -> None:
    """Refuse a diffuse wall unless each velocity's flux is plainly `upwind`: it would leak."""
    for condition in conditions:
        if isinstance(condition, Diffuse) and not upwind:
            raise InputError(
                f"{condition.face.key}: a diffuse wall needs an upwind or WENO scheme, with local "
                "splitting and splitting_factor = 1"
            )


def _ghosts(outward: Array, maxwellian: Array, layers: Array, *inside: Array) -> Array:
    """f in the ghosts; arrays have the axes (velocity, z, y, x), and `outward` only the first.

    With R layers, the ghosts of each velocity continue a polynomial of degree R - 1: through the
    last R cells if it arrives, or through R - 1 cells and the wall's value if it leaves. All of
    WENO's stencils then agree, so the flux is known here, whatever the weights. Where the
    polynomial is rough, the ghosts are constant instead, and WENO picks their flat stencil.
    """
    count, outward = layers.size, outward.reshape(-1, *[1] * (inside[0].ndim - 1))
    # Differences away from the wall, with alternating signs. The face has sum_k d_k / (k + 1).
    cells, differences = list(inside[:count]), []
    while cells:
        differences.append(cells[0])
        cells = [cells[k] - cells[k + 1] for k in range(len(cells) - 1)]

    def extended(differences: Sequence[Array], constant: Array) -> tuple[Array, Array]:
        """The value on the wall, and the ghosts."""
        smooth = sum(abs(d) for d in differences[1:]) <= _ROUGH * differences[0]
        weights, face, ghosts = np.ones_like(layers), np.zeros(()), np.zeros(())
        for k, d in enumerate(differences):
            face, ghosts = face + d / (k + 1), ghosts + weights * d
            weights = weights * (layers + k) / (k + 1)
        return np.where(smooth, face, constant), np.where(smooth, ghosts, constant)

    face, arriving = extended(differences, inside[0])
    # Sums over the velocities are taken in order, so that they do not depend on the block's shape.
    received = np.cumsum(np.maximum(outward, 0) * face, axis=0)[-1]
    emitted = maxwellian * (received / np.cumsum(np.maximum(-outward, 0) * maxwellian, axis=0)[-1])
    lower = differences[:-1]
    top = count * (emitted - sum(d / (k + 1) for k, d in enumerate(lower)))
    return np.where(outward >= 0, arriving, extended([*lower, top], emitted)[1])
