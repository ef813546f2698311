"""The choices that define a spatial operator."""

from dataclasses import dataclass

from parssp.case.numerics import Space
from parssp.errors import InputError
from parssp.expressions import symbols
from parssp.grid.halo import Reach
from parssp.methods import MethodKind
from parssp.physics.model import Equation, state
from parssp.spatial.fluxes import FLUXES

GHOSTS = {"upwind": 1, "lax-wendroff": 1, "weno3": 2, "weno5": 3, "weno7": 4}


@dataclass(frozen=True)
class Scheme:
    """A [space] table with its defaults filled in for an equation."""

    name: str
    weights: str
    characteristic: bool
    second_derivative: str
    global_splitting: bool
    splitting_factor: float
    limiter: bool
    flux: str = "split"
    hybrid: bool = False
    """Whether faces in smooth data take the linear stencil."""
    low_mach: bool = False
    viscous: bool = False
    cross_terms: bool = False
    """Whether the viscous flux of a box has derivatives along its faces."""
    limits_fdot: bool = False
    """Whether the centred Fdot is limited at fronts."""
    guards_speed: bool = False
    """Whether the limiter also keeps nearly empty cells from running away."""
    shares_weights: bool = False
    """Whether the split flux gives the components of a gas the weights of its density."""
    impermeable: bool = False
    """Whether the kernels stop the flux through walls whose ghosts are no mirror image."""
    stretched: tuple[int, ...] = ()
    """The axes along which cells differ in width."""
    radial: bool = False
    """Whether x is a radius."""
    curved: bool = False
    """Whether the grid is curvilinear."""
    local_speeds: bool = False
    """Whether a curvilinear grid's step sets each cell's speeds against its own widths. It cannot
    where all faces take the largest speed on the grid."""
    oblique_ends: bool = False
    """Whether periodic ends differ by a rotation that does not take axes to axes."""
    bodies: bool = False
    no_slip_bodies: bool = False

    @classmethod
    def choose(
        cls,
        space: Space,
        equation: Equation,
        second_derivative: str,
        kind: MethodKind = MethodKind.EXPLICIT,
    ) -> "Scheme":
        """The scheme on a uniform box. `second_derivative` is the form of Fdot for a table that
        names none, and `kind` is the kind of the method in time."""
        weno, system = space.scheme.startswith("weno"), len(equation.variables) > 1
        if (
            space.variables == "characteristic"
            and weno
            and system
            and not equation.has_eigenvectors
        ):
            raise InputError(
                f"space.variables: the equation {equation.name} has no eigenvectors; "
                'use "component", or give equation.eigenvectors'
            )
        if space.scheme == "lax-wendroff":
            second_derivative = "centred"
            if space.second_derivative == "upwind":
                raise InputError('space.second_derivative: lax-wendroff is always "centred"')
        flux = _flux(space, equation, kind)
        if space.low_mach and flux != "hllc":
            raise InputError(f'space.low_mach: needs the flux "hllc", and the flux is "{flux}"')
        # With one splitting speed for all waves, a linear scheme is the same in any basis.
        characteristic = weno and system and equation.has_eigenvectors
        exact = equation.waves.exact or flux != "split"
        variables = space.variables or ("characteristic" if exact else "component")
        # Newton's method needs an F without jumps, and the low-Mach flux has its own dissipation.
        explicit = kind.has_explicit_part
        can_switch = space.scheme == "weno5" and explicit and not space.low_mach
        return cls(
            space.scheme,
            space.weights,
            characteristic=characteristic and variables == "characteristic",
            second_derivative=space.second_derivative or second_derivative,
            global_splitting=space.splitting == "global",
            splitting_factor=space.splitting_factor,
            limiter=space.limiter and bool(equation.bounds and (equation.flux or equation.viscous)),
            flux=flux,
            hybrid=can_switch and (flux != "split" if space.hybrid is None else space.hybrid),
            low_mach=space.low_mach,
            viscous=equation.viscous is not None,
            cross_terms=bool(equation.viscous and equation.viscous.has_cross_terms),
            limits_fdot=explicit,
            guards_speed=explicit and weno and space.limiter and _may_run_away(equation),
            shares_weights=(
                explicit and weno and system and bool(equation.density) and not characteristic
            ),
        )

    @property
    def reads_corners(self) -> bool:
        """Whether ghosts beyond two sides at once are read."""
        wide = self.is_compact or self.cross_terms or self.bodies or (self.viscous and self.curved)
        return wide or self.flux not in ("split", "hll")

    @property
    def state_halo(self) -> Reach:
        """The ghosts of a state that F and Fdot read."""
        return Reach(self.ghost, self.reads_corners)

    @property
    def rhs_halo(self) -> Reach:
        """The ghosts of F that Fdot reads. The centred Fdot has a narrower stencil than F."""
        plain = not (self.cross_terms or self.radial or self.curved or self.bodies)
        if plain and self.is_weno and self.second_derivative == "centred":
            return Reach(max(self.ghost - 1, 2), corners=False)
        return self.state_halo

    @property
    def ghost(self) -> int:
        return GHOSTS[self.name]

    @property
    def is_weno(self) -> bool:
        return self.ghost > 1

    @property
    def is_compact(self) -> bool:
        """Whether Fdot is the three-point one, which reads corner ghosts and none of F's."""
        return not self.is_weno and self.second_derivative == "centred"

    @property
    def dissipation(self) -> float:
        """The splitting speed over the wave speed."""
        return 0.0 if self.name == "lax-wendroff" else self.splitting_factor

    def epsilon(self, cells: int) -> float:
        """WENO's epsilon on an axis, relative to the squared size of the data."""
        if self.name == "weno3":
            # Any smaller, and the weights at smooth extrema cost this scheme an order.
            return max(1 / cells**2, 1e-12) if cells > 10 else 1e-2
        return 4e-22 if self.weights == "z" else 4e-6

    def describe(self, second_derivative: bool) -> str:
        """The scheme in words, with the form of Fdot if the method takes a `second_derivative`."""
        basis = "characteristic" if self.characteristic else "component-wise"
        splitting = f"{'global' if self.global_splitting else 'local'} splitting"
        if self.dissipation != 1:
            splitting += f" x {self.dissipation:g}"
        solver = f"{self.flux} flux" + (" for low Mach numbers" if self.low_mach else "")
        parts = {
            f"{basis} {self.name}-{self.weights}" if self.is_weno else self.name: True,
            solver: self.flux != "split",
            splitting: self.flux == "split" and self.dissipation,
            "linear where smooth": self.hybrid,
            f"{self.second_derivative} Fdot": second_derivative,
            "positivity limiter": self.limiter,
        }
        return ", ".join(part for part, holds in parts.items() if holds)


def _may_run_away(equation: Equation) -> bool:
    """Whether the wave speeds depend on a positive variable of a system, such as a density, and no
    bound on a pressure or the like holds them back."""
    variables = set(map(state, range(len(equation.variables))))
    bounded = {bound.value for bound in equation.bounds}
    plain = bounded <= variables and len(variables) > 1 and not equation.water_gravity
    return plain and not bounded.isdisjoint(symbols(equation.wave_speed))


def _flux(space: Space, equation: Equation, kind: MethodKind) -> str:
    """The flux that the table asks for, or else the best that the equation and the method allow."""
    obstacle = _needs_splitting(space, equation, kind)
    if space.flux and not FLUXES[space.flux].suits(equation):
        raise InputError(f'space.flux: "{space.flux}" needs {FLUXES[space.flux].needs}')
    if obstacle and space.flux not in (None, "split"):
        raise InputError(f'space.flux: {obstacle} works only with "split", not "{space.flux}"')
    plain = (len(equation.variables) == 1 or kind is MethodKind.IMPLICIT) and not space.low_mach
    best = next(name for name, flux in FLUXES.items() if flux.suits(equation))
    flux = space.flux or ("split" if obstacle or plain else best)
    of_splitting = {
        "splitting": space.splitting != "local",
        "splitting_factor": space.splitting_factor != 1,
        "variables": space.variables == "component" and equation.has_eigenvectors,
    }
    for key, is_set in of_splitting.items():
        if is_set and flux != "split":
            raise InputError(
                f"space.{key}: this value belongs to the split flux, and the flux is "
                f'"{flux}"; give space.flux = "split", or leave the key out'
            )
    return flux


def _needs_splitting(space: Space, equation: Equation, kind: MethodKind) -> str:
    """What rules out a Riemann solver; empty if nothing does."""
    reasons = {
        f"space.scheme = {space.scheme}": not space.scheme.startswith("weno"),
        "a downwind method": kind is MethodKind.DOWNWIND,
        "an equation without a flux": not equation.flux,
        "a balance without offsets": equation.balance and equation.balance.offsets is None,
    }
    return next((reason for reason, holds in reasons.items() if holds), "")
