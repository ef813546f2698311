"""A conservation law as expression graphs: what the rest of parssp knows about the physics.

    q_t + sum_axes flux(q)_axis = source + stiff_source + diffusion * laplacian(q)

Expressions use only the symbols made here and `x`, `y`, `z`, `t`, so no name chosen by a user
reaches generated code.
"""

from collections.abc import Mapping
from dataclasses import dataclass

from parssp.expressions import Expr, symbol

Vector = tuple[Expr, ...]
"""One expression per conserved variable."""

POSITION = (symbol("x"), symbol("y"), symbol("z"))
TIME = symbol("t")


def state(index: int) -> Expr:
    """A conserved variable."""
    return symbol(f"q{index}")


def primitive(index: int) -> Expr:
    """A variable of the initial data and the snapshots."""
    return symbol(f"w{index}")


def parameter(index: int) -> Expr:
    """A number that is given at run time."""
    return symbol(f"p{index}")


def direction(index: int) -> Expr:
    """A component of the vector that a matrix is applied to."""
    return symbol(f"d{index}")


@dataclass(frozen=True)
class Bound:
    """A quantity that stays positive (`strict`) or non-negative.

    It must be concave in the state wherever the bounds listed before it hold.
    """

    name: str
    value: Expr
    strict: bool


@dataclass(frozen=True)
class Eigensystem:
    """Left and right eigenvector matrices along one axis, each applied to `direction`."""

    left: Vector
    right: Vector


@dataclass(frozen=True)
class Balance:
    """A source `sum_axes coefficient[axis] * d(field)/d(axis)` that the flux balances at rest.

    `field` depends on position alone. `level` replaces the state in the numerical dissipation.
    A state stays at rest to round-off if `level`, `coefficient` and `flux - coefficient * field`
    are uniform in it.
    """

    field: Expr
    level: Vector
    coefficient: tuple[Vector, ...]


@dataclass(frozen=True)
class Equation:
    """A system of balance laws. Tuples over axes run x first and have `dimensions` entries."""

    name: str
    dimensions: int
    variables: tuple[str, ...]
    parameters: Mapping[str, float]
    """Values of `parameter(0)`, `parameter(1)`, ... in order."""
    flux: tuple[Vector, ...]
    """Empty for an ODE in every cell."""
    wave_speed: tuple[Expr, ...]
    """A bound on the magnitude of the flux Jacobian's eigenvalues; empty without a flux."""
    source: Vector
    stiff_source: Vector
    diffusion: Vector
    """Coefficients that depend on parameters alone. Diffusion belongs to the stiff part."""
    bounds: tuple[Bound, ...]
    wall: tuple[tuple[int, ...] | None, ...]
    """Per axis, the sign of each variable in its mirror image; None if walls are not defined."""
    primitives: Mapping[str, Expr]
    """The variables of initial data and snapshots, in terms of `state`."""
    conserved: Vector
    """The state in terms of `primitive`."""
    eigensystem: tuple[Eigensystem, ...] = ()
    balance: Balance | None = None
