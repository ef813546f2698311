"""Which waves cross a side, and in which direction."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from parssp.boundaries.face import BoundaryFace, all_of
from parssp.expressions import ONE, ZERO, Expr, apply, jacobian
from parssp.physics.model import Array, state
from parssp.physics.waves import eigenvalues, signal

_SLOW = 0.05
"""A wave slower than this share of the fastest may count as entering or as leaving."""


def outward_jacobian(face: BoundaryFace) -> list[list[Expr]]:
    """The Jacobian of the outward flux. Its eigenvalues are the speeds at which waves leave."""
    flux = face.equation.flux[face.axis]
    rows = jacobian(flux, [state(m) for m in range(len(flux))])
    return [[face.outward * entry for entry in row] for row in rows]


def all_leave(face: BoundaryFace) -> Expr:
    """True where every wave leaves through the side: where the outflow is supersonic."""
    if not face.equation.flux:
        return ZERO
    if face.equation.has_eigenvectors:
        # MHD's cleaning waves always run both ways, but carry nothing that a side imposes.
        cleaning = face.equation.waves.cleaning_speed
        ignored = () if cleaning is ZERO else (cleaning, -cleaning)
        speeds = eigenvalues(face.equation, face.axis)
        positive = [face.outward * speed for speed in speeds if speed not in ignored]
    else:
        positive = _invariants(outward_jacobian(face))
    return all_of([apply("lt", 0, value) for value in positive])


def inward_mach(face: BoundaryFace) -> Expr:
    """The Mach or Froude number of the flow in through the side. It needs eigenvectors."""
    velocity, sound = signal(face.equation, face.axis)
    return -face.outward * velocity / sound


def _invariants(matrix: Sequence[Sequence[Expr]]) -> list[Expr]:
    """The sums of products of 1, 2, ... eigenvalues, by the Faddeev-LeVerrier recurrence.

    Real eigenvalues are all positive exactly if these are.
    """
    indices = range(len(matrix))
    factor = [[ONE if i == j else ZERO for j in indices] for i in indices]
    invariants = []
    for order in range(1, len(matrix) + 1):
        product = [
            [sum((row[k] * factor[k][j] for k in indices), ZERO) for j in indices] for row in matrix
        ]
        invariants.append(sum((product[i][i] for i in indices), ZERO) / order)
        factor = [
            [invariants[-1] * float(i == j) - product[i][j] for j in indices] for i in indices
        ]
    return invariants


def entering(entries: Array) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Per point, the least and the greatest number of waves that enter.

    `entries` are those of `outward_jacobian`, row by row, with axes (entry, point).
    """
    size = round(len(entries) ** 0.5)
    matrices = np.where(np.isfinite(entries), entries, 0).T.reshape(-1, size, size)
    speeds = np.linalg.eigvals(matrices).real
    slow = _SLOW * np.abs(speeds).max(axis=1, keepdims=True)
    return (speeds < -slow).sum(axis=1), (speeds <= slow).sum(axis=1)


def waves(count: int) -> str:
    """The words that say in a message that so many waves enter."""
    return "1 wave enters" if count == 1 else f"{count} waves enter"
