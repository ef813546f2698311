"""A conservation law as expression graphs: what the rest of parssp knows about the physics.

    q_t + sum_axes flux(q)_axis = source + stiff_source + sum_axes viscous_flux(q, gradients)_axis

Expressions use only the symbols made here and `x`, `y`, `z`, `t`, so no name chosen by a user
reaches generated code.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, StrEnum, auto
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike, NDArray

from parssp.expressions import WITHHELD, ZERO, Expr, evaluate, symbol, symbols
from parssp.expressions.calculus import Gradient

Array = NDArray[np.float64]

Vector = tuple[Expr, ...]
"""One expression per conserved variable."""

POSITION = (symbol("x"), symbol("y"), symbol("z"))
TIME = symbol("t")
FASTEST = symbol("fastest")
"""The largest wave speed on the grid at the start of the step."""
NARROWEST = symbol("narrowest")
"""The least width of any cell."""
STEP = symbol("step")
"""The length of the step that is being taken."""
RATE_LIMIT = symbol("rate_limit")
"""The largest rate of a source that this step resolves."""

DRY = 1e-100
"""Shallow water of at most this depth has no velocity."""


def coordinates(dimensions: int) -> dict[str, Expr]:
    """The names of position and time on a grid."""
    return {entry.name: entry for entry in (*POSITION[:dimensions], TIME)}


def state(index: int) -> Expr:
    """A conserved variable."""
    return symbol(f"q{index}")


def primitive(index: int) -> Expr:
    """A variable of the initial data and the snapshots."""
    return symbol(f"w{index}")


def datum(name: str) -> Expr:
    """The entry of initial or boundary data that has this name."""
    return symbol(f"<given {name}>")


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
    slack: Expr = ZERO
    """The part of `value` that is room for rounding, where the limit is not zero."""


@dataclass(frozen=True)
class Eigensystem:
    """Left and right eigenvector matrices along one axis, each applied to `direction`."""

    left: Vector
    right: Vector


@dataclass(frozen=True)
class ViscousFlux:
    """A flux for each axis, in the state and in the symbols that `gradients` explains."""

    flux: tuple[Vector, ...]
    gradients: Mapping[Expr, Gradient]
    diffusivity: Expr | None
    """The largest kinematic diffusivity, which limits the step; None if it is not known."""
    viscosity: Expr | None = None
    """The dynamic viscosity, if the flux is the stress of a Newtonian gas."""
    is_stiff: bool = False
    """Whether it holds a table's `diffusion`, which the default method treats implicitly."""

    @property
    def has_cross_terms(self) -> bool:
        """Whether the flux along some axis holds a derivative along another."""
        read = [(axis, symbols(flux)) for axis, flux in enumerate(self.flux)]
        return any(
            g.axis != a and n in names for n, g in self.gradients.items() for a, names in read
        )


class RiemannSolver(StrEnum):
    """A Riemann solver that is written for one equation."""

    HLLC = "hllc"
    HLLD = "hlld"


@dataclass(frozen=True)
class Waves:
    """What a Riemann solver may know of an equation's waves, beyond its conserved eigenvectors."""

    eigensystem: tuple[Eigensystem, ...] = ()
    """Per axis, for changes of the primitives."""
    eigenvalues: tuple[Vector, ...] = ()
    """Per axis, in the order of the eigenvectors; empty if they are to be derived."""
    solvers: tuple[RiemannSolver, ...] = ()
    """The Riemann solvers that are written for this equation, the best first."""
    signal: tuple[tuple[Expr, Expr], ...] = ()
    """Per axis, the flow's velocity and the speed of its fastest waves relative to it."""
    sizes: Vector = ()
    """For each primitive, the size against which a change counts as small."""
    weak_changes: Vector = ()
    """The same for a change that alters the waves themselves, if that is not `sizes`."""
    unsensed: tuple[int, ...] = ()
    """The primitives that never make a face rough, because they hold nothing but grid noise."""
    pressure: int | None = None
    """The place of a gas's pressure among the primitives."""
    sound_pair: bool = False
    """Whether the first and last waves are sound: their sum is pressure, and the rest velocity."""
    carried: tuple[tuple[int, ...], ...] = ()
    """Per axis, the primitives that may jump at a contact or a slip line, and so show no shock."""
    exact: bool = True
    """False if the eigenvectors leave out a coupling between the waves."""
    cleaned: tuple[tuple[int, int], ...] = ()
    """Per axis, the places of MHD's normal field and of psi."""
    cleaning_speed: Expr = ZERO
    """The speed at which MHD carries div B away."""


@dataclass
class Flow:
    """The values of `FASTEST` and `NARROWEST`, which a run keeps up to date."""

    fastest: float = 1.0
    narrowest: float = 1.0
    followers: list[Any] = field(default_factory=list)
    """The kernels' blocks, which have these attributes too."""

    def set_fastest(self, speed: float) -> None:
        for holder in (self, *self.followers):
            holder.fastest = speed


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
    offsets: Vector | None = None
    """Functions of position. At rest, the primitives less these are uniform."""


@dataclass(frozen=True)
class Gas:
    """Where a gas keeps its variables, and what gravity does to it.

    Its primitives have the density, the velocities and the pressure in the same places.
    """

    density: int
    momenta: tuple[int, ...]
    energy: int | None
    """None for a barotropic gas, whose pressure depends on its density alone."""
    pressure: Expr
    gravity: tuple[Expr, ...]
    """The acceleration along each axis; zeros if there is none."""
    background: tuple[Expr, Expr] | None = None
    """The density and pressure of a hydrostatic state that the scheme keeps."""


class Weight(Enum):
    """The power of the radius that weighs a variable's fluxes, where faces have the area r^m."""

    AREA = auto()
    """r^m, for a scalar or an axial component. Its integral is conserved."""
    HOOP = auto()
    """r^m on the flux less the hoop flux, which acts as a plain gradient: a radial component."""
    MOMENT = auto()
    """r^(m + 1), for an azimuthal component whose flux is symmetric. Its moment is conserved."""
    LENGTH = auto()
    """r^(m - 1), for one with an antisymmetric flux. The azimuthal magnetic flux is conserved."""


@dataclass(frozen=True)
class Symmetry:
    """How each variable behaves where x is a radius. `physics.symmetry` derives it."""

    power: int
    """m: 1 in a cylinder and 2 in a sphere."""
    weights: tuple[Weight, ...]
    hoop: Vector
    """For a radial component, the flux of its vector's azimuthal component along the azimuth.
    With swirl it holds a gas's radial gravity too."""
    parity: tuple[int, ...]
    """The signs behind the axis."""

    @property
    def exponents(self) -> tuple[int, ...]:
        """The powers of the radius that the `weights` stand for."""
        more = {Weight.MOMENT: 1, Weight.LENGTH: -1}
        return tuple(self.power + more.get(weight, 0) for weight in self.weights)


class StateSource(Protocol):
    """Initial or boundary data. States have axes (components, *cells)."""

    steady: bool
    """Whether they are the same at all times."""

    def state(self, position: Sequence[Array], time: float) -> Array:
        """The state at coordinates that broadcast to the cells' shape."""

    def checked(self, position: Sequence[Array], time: float) -> Array:
        """As `state`, but an inadmissible one is an `InputError`."""


class OwnStiffTerm(Protocol):
    """A relaxation term G that is no expression, and that solves its own implicit stages."""

    description: str
    failure: str
    """What to tell the user if `relax` fails."""

    def memory(self, cells: int) -> int:
        """Bytes that it needs on a block with this many cells."""

    def frequency(self, position: Sequence[Array]) -> Array:
        """The relaxation rate at these points; a bad one is an `InputError`."""

    def relax(
        self, known: Array, out: Array, frequency: Array, weight: float, weight_dot: float
    ) -> bool:
        """Solve out = known + weight G(out) + weight_dot Gdot(out). False if any cell fails."""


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
    cell_source: Vector
    """The part of `source` that may have any rate, and so may be integrated cell by cell."""
    transport_source: Vector
    """The part of `source` that the step of the waves always resolves: gravity, sponges and the
    damping of div B."""
    stiff_source: Vector
    bounds: tuple[Bound, ...]
    wall: tuple[tuple[int, ...] | None, ...]
    """Per axis, the sign of each variable in its mirror image; None if walls are not defined."""
    primitives: Mapping[str, Expr]
    """The variables of initial data and snapshots, in terms of `state`."""
    conserved: Vector
    """The state in terms of `primitive`."""
    eigensystem: tuple[Eigensystem, ...] = ()
    balance: Balance | None = None
    named_fields: Mapping[str, Expr] = field(default_factory=dict)
    """Coefficients that depend on position, and that data may use by name."""
    quantities: Mapping[str, Expr] = field(default_factory=dict)
    """Each variable and definition, in terms of `state`."""
    reported: tuple[str, ...] = ()
    """The `quantities` that snapshots hold beside the primitives."""
    fallbacks: Mapping[str, Expr] = field(default_factory=dict)
    """The primitives that data may leave out, in terms of the `datum` of others that they give."""
    positive_fields: Mapping[str, Expr] = field(default_factory=dict)
    """Coefficients that must be positive everywhere, by their keys in [equation]."""
    given_speeds: Mapping[int, str] = field(default_factory=dict)
    """By axis, the keys of the wave speeds that a user has typed, and that a run must check."""
    gas: Gas | None = None
    water_gravity: Expr | None = None
    """For shallow water that may be dry, the acceleration of gravity."""
    tracers: int = 0
    """How many of the last variables are the first one times a fraction that the flow carries."""
    viscous: ViscousFlux | None = None
    vectors: tuple[tuple[int, ...], ...] = ()
    """For each vector among the variables, the indices of its components along the grid's axes."""
    transverse: tuple[tuple[int, ...], ...] = ()
    """For each vector, the indices of its other components, along which nothing varies."""
    isotropic: bool = False
    """Whether it is known to look the same in any rotated frame: see `rotation`."""
    symmetry: Symmetry | None = None
    waves: Waves = Waves()
    flow: Flow = field(default_factory=Flow, compare=False)

    @property
    def velocity_count(self) -> int:
        """The molecular velocities of a kinetic model, each with a copy of the law; else 1."""
        return 1

    @property
    def components(self) -> int:
        """Unknowns per cell: the variables of the first copy, then of the second, and so on."""
        return self.velocity_count * len(self.variables)

    @property
    def whole_vectors(self) -> tuple[tuple[int, ...], ...]:
        """For each vector, the indices of all its components, the transverse ones last."""
        return tuple(a + b for a, b in zip(self.vectors, self.transverse, strict=True))

    @property
    def vector_length(self) -> int:
        """The components of its first vector, the transverse ones included; 0 if it has none."""
        return len(self.whole_vectors[0]) if self.vectors else 0

    @cached_property
    def source(self) -> Vector:
        """All the sources that an IMEX method treats explicitly."""
        return added(self.transport_source, self.cell_source)

    @cached_property
    def local_source(self) -> Vector:
        """All the sources that may have any rate."""
        return added(self.cell_source, self.stiff_source)

    @cached_property
    def total_source(self) -> Vector:
        """All the sources."""
        return added(self.source, self.stiff_source)

    @cached_property
    def density(self) -> Expr | None:
        """The first variable that must be positive, or the depth of water; else None."""
        bounded = {bound.value for bound in self.bounds if bound.strict or self.water_gravity}
        return next((q for q in map(state, range(len(self.variables))) if q in bounded), None)

    @property
    def has_eigenvectors(self) -> bool:
        return bool(self.eigensystem or self.waves.eigensystem)

    @cached_property
    def has_wave_at_fastest(self) -> bool:
        """Whether one of its waves is set to move, along every axis, as fast as any other does."""
        return FASTEST in symbols([self.waves.cleaning_speed])

    @property
    def couples_cells(self) -> bool:
        return bool(self.flux or self.viscous)

    def explicit_part(self) -> "Equation":
        """The terms F that an IMEX method treats explicitly: the flux and the source."""
        return replace(self, stiff_source=(ZERO,) * len(self.variables), viscous=None)

    def stiff_part(self) -> "Equation":
        """The terms G that an IMEX method solves for: the stiff source and the viscous flux."""
        nothing = (ZERO,) * len(self.variables)
        return replace(
            self,
            flux=(),
            wave_speed=(),
            eigensystem=(),
            waves=Waves(),
            balance=None,
            cell_source=nothing,
            transport_source=nothing,
        )

    @property
    def is_stiff(self) -> bool:
        return bool(self.viscous) or not vanishes(self.stiff_source)

    @property
    def own_stiff_term(self) -> OwnStiffTerm | None:
        """The stiff term, if it is not among the expressions."""
        return None

    def own_data(self, table: Mapping[str, Any], key: str, *, timed: bool) -> StateSource | None:
        """The data of the table at `key`, if it gives something other than the `fields`."""
        return None

    def data_names(self) -> dict[str, Expr]:
        """The names that data may use: position, time and the parameters. Others are withheld."""
        names = dict.fromkeys((*self.fields, *self.quantities), WITHHELD)
        names |= {name: parameter(index) for index, name in enumerate(self.parameters)}
        return names | {**self.named_fields} | coordinates(self.dimensions)

    def parameter_values(self) -> dict[Expr, Array]:
        """Each parameter's value in each copy."""
        values = enumerate(self.parameters.values())
        return {parameter(index): np.full(self.velocity_count, value) for index, value in values}

    def mirror(self, axis: int) -> tuple[NDArray[np.int64], Array] | None:
        """For each component behind a wall, the one that it shows and its sign."""
        signs = self.wall[axis]
        return None if signs is None else (np.arange(len(signs)), np.array(signs, dtype=float))

    def why_no_wall(self, axis: int) -> str:
        """What to tell a user who asks for a wall where `mirror` has none."""
        return (
            f"the equation {self.name} does not say what happens at a wall; use another kind, "
            f"or list the variables that change sign in equation.wall.{POSITION[axis].name}"
        )

    def scope(self, position: Sequence[ArrayLike], time: float) -> dict[Expr, ArrayLike]:
        """The values of the parameters (of the first copy), position and time, for `evaluate`."""
        values = {key: value[0] for key, value in self.parameter_values().items()}
        values |= {FASTEST: self.flow.fastest, NARROWEST: self.flow.narrowest}
        return {**values, **dict(zip(POSITION, position, strict=False)), TIME: time}

    def at_state(
        self, exprs: Sequence[Expr], q: Array, position: Sequence[ArrayLike], time: float
    ) -> tuple[Array, ...]:
        """Expressions in the state `q`, (components, *cells), each with shape (copies, *cells)."""
        by_copy = q.reshape(self.velocity_count, len(self.variables), *q.shape[1:])
        values = self.scope(position, time)
        for key, value in self.parameter_values().items():
            values[key] = value.reshape(-1, *[1] * (q.ndim - 1))
        values |= {state(index): by_copy[:, index] for index in range(len(self.variables))}
        return evaluate(exprs, values)

    @property
    def fields(self) -> tuple[str, ...]:
        """The variables of initial data and snapshots."""
        return tuple(self.primitives)

    def to_state(self, fields: Sequence[Array], position: Sequence[Array], time: float) -> Array:
        """The state, (components, *cells), that has these `fields`."""
        values = {primitive(index): field for index, field in enumerate(fields)}
        return np.array(evaluate(self.conserved, self.scope(position, time) | values))

    def to_fields(self, q: Array, position: Sequence[Array], time: float) -> Sequence[Array]:
        """The `fields` of a state."""
        return [f[0] for f in self.at_state(tuple(self.primitives.values()), q, position, time)]

    def why_no_state(self, fields: Sequence[float]) -> str:
        """Why `to_state` failed for one cell's fields, if there is more to say than its result."""
        return ""

    def concerns(self, q: Array, comm: MPI.Comm) -> list[str]:
        """Warnings about a state that is admissible, but poorly represented. Collective."""
        return []

    def densities(self, q: Array) -> dict[str, Array]:
        """The conserved densities in a state, by name."""
        return dict(zip(self.variables, q, strict=True))


def added(first: Vector, second: Vector) -> Vector:
    return tuple(a + b for a, b in zip(first, second, strict=True))


def vanishes(vector: Sequence[Expr]) -> bool:
    return all(entry is ZERO for entry in vector)
