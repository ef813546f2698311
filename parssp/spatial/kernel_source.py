"""The C++ types `Rhs` and `RhsDot`: a numerical flux, wrapped in what the equation needs."""

from parssp.expressions import ZERO
from parssp.physics.model import Equation, vanishes
from parssp.physics.waves import state_sizes
from parssp.spatial.body_struct import add_bodies
from parssp.spatial.curvilinear_struct import add_curvature, add_curved_viscous
from parssp.spatial.degree import flux_degree
from parssp.spatial.equation_struct import MARKS, SOLID, EquationStruct
from parssp.spatial.fluxes import FLUXES
from parssp.spatial.interfaces import coefficients
from parssp.spatial.metric_struct import add_areas, add_hoop, add_stretching
from parssp.spatial.radial_viscous_struct import add_radial_viscous
from parssp.spatial.riemann_struct import add_riemann
from parssp.spatial.scheme import Scheme
from parssp.spatial.viscous_struct import add_viscous


class KernelSource:
    """The struct, the headers and the types of one operator. What a case lacks is left out."""

    def __init__(self, equation: Equation, scheme: Scheme, *, frozen_time: bool) -> None:
        self._equation, self._scheme = equation, scheme
        self.struct, self.headers = EquationStruct(equation), list[str]()
        split = scheme.flux == "split" or scheme.second_derivative == "upwind"
        self._characteristic = scheme.characteristic and bool(equation.flux) and split
        self.struct.add_physics(
            characteristic=self._characteristic, frozen_time=frozen_time, compact=scheme.is_compact
        )
        self._describe_fronts()
        self._curved = scheme.curved and bool(equation.flux)
        self._seen = "Turned<Equation>" if self._curved else "Equation"
        """The equation as the numerical flux sees it."""
        self._rhs, self._rhs_dot = self._first_derivative(), self._second_derivative()
        if equation.flux:
            self._treat_jumps()
        if scheme.curved:
            add_curvature(self.struct, local_speeds=scheme.local_speeds)
        if self._curved:
            self._curve()
        if equation.tracers and scheme.is_weno:
            self._carry_tracers()
        if scheme.sealed:
            self._seal_walls()
        if not vanishes(equation.diffusion) and not scheme.radial:
            self._wrap("pointwise/stages/diffusion.hpp", "Diffusion")
        if equation.viscous and not scheme.radial:
            add_viscous(self.struct, equation.viscous, frozen_time=frozen_time)
            self._wrap("pointwise/stages/viscous_operator.hpp", "Viscous")
            if scheme.curved:
                add_curved_viscous(self.struct, equation.viscous, scheme.ghost)
                self.headers.append("pointwise/stages/curved_viscous.hpp")
        if scheme.stretched:
            gaps = equation.has_diffusion or scheme.is_compact
            add_stretching(self.struct, scheme.stretched, gaps=gaps)
        if scheme.radial and equation.couples_cells:
            self._revolve(frozen_time=frozen_time)

        if scheme.bodies:
            self._mirror_at_bodies()

    def definitions(self) -> str:
        limiter = bool(self._equation.bounds and (self._equation.flux or self._scheme.viscous))
        of_state, of_rhs = self._scheme.state_halo, self._scheme.rhs_halo
        return (
            f"using Rhs = {self._rhs};\nusing RhsDot = {self._rhs_dot};\n"
            f"constexpr bool CORNERS = {int(of_state.corners)}, "
            f"RHS_CORNERS = {int(of_rhs.corners)};\nconstexpr int RHS_GHOST = {of_rhs.width};\n"
            f"#define PARSSP_LIMITER {int(limiter)}"
        )

    def _describe_fronts(self) -> None:
        """Add what kernels/pointwise/smoothness.hpp looks at, and what is done at fronts."""
        equation, scheme, state = self._equation, self._scheme, self.struct.state
        unsensed = equation.waves.unsensed if scheme.flux != "split" else ()
        self.struct.members |= {
            "SENSED": [m not in unsensed for m in range(len(state))],
            "DENSITY": state.index(equation.density) if equation.density else -1,
            "MAY_DRY": bool(equation.water_gravity),
            "SHARES_WEIGHTS": scheme.shares_weights,
            "MAGNETIC": bool(equation.waves.cleaned),
            "LIMITS_FDOT": scheme.limits_fdot,
            "GUARDS_SPEED": scheme.guards_speed,
        }

    def _wrap(self, header: str, template: str, *, dot: bool = True) -> None:
        self.headers.append(header)
        self._rhs = f"{template}<{self._rhs}>"
        if dot:
            self._rhs_dot = f"{template}<{self._rhs_dot}>"

    def _stencils(self) -> str:
        scheme = self._scheme
        self.headers.append(f"pointwise/flux/{'weno' if scheme.is_weno else 'upwind'}.hpp")
        return f"Weno<{scheme.ghost}, {int(scheme.weights == 'z')}>" if scheme.is_weno else "Upwind"

    def _split(self, *, dot: bool) -> str:
        basis = "Characteristic" if self._characteristic else "Componentwise"
        reconstruction = f"{basis}<{self._stencils()}>"
        self.headers += ["pointwise/flux/basis.hpp", FLUXES["split"].header]
        hybrid = self._scheme.hybrid and bool(self._equation.flux) and not dot
        if hybrid:
            self.struct.add("sizes", state_sizes(self._equation))
        flux = f"Split<{self._seen}, {reconstruction}, {int(dot)}, {int(hybrid)}>"
        return f"FluxForm<{self._seen}, {flux}, {int(dot)}>"

    def _first_derivative(self) -> str:
        scheme, flux = self._scheme, FLUXES[self._scheme.flux]
        if not (flux.solver and self._equation.flux):
            return self._split(dot=False)
        add_riemann(self.struct, scheme)
        self.headers += [
            "pointwise/flux/tiers.hpp" if scheme.hybrid else "pointwise/flux/godunov.hpp",
            flux.header,
        ]
        name = f"Godunov<{self._seen}, {self._stencils()}, {flux.solver}, {int(scheme.low_mach)}>"
        if scheme.hybrid:  # Whoever asks for HLL wants its dissipation at contacts too.
            name = f"Tiers<{name}, {int(scheme.flux != 'hll')}>"
        return f"FluxForm<{self._seen}, {name}, false>"

    def _second_derivative(self) -> str:
        scheme = self._scheme
        if not self._equation.flux or scheme.second_derivative == "upwind":
            return self._split(dot=True)
        self.headers.append(f"pointwise/flux/{'compact' if scheme.is_compact else 'centred'}.hpp")
        return (
            "Compact<Equation>" if scheme.is_compact else f"Centred<{self._seen}, {scheme.ghost}>"
        )

    def _treat_jumps(self) -> None:
        equation, struct, axes = self._equation, self.struct, range(len(self._equation.flux))
        if equation.water_gravity:
            struct.add_scalar("gravity", equation.water_gravity)
            struct.add("primitives", list(equation.primitives.values()))
            self._wrap("pointwise/stages/shores.hpp", "Shores")
        if equation.waves.cleaned:
            self._wrap("pointwise/stages/monopoles.hpp", "Monopoles", dot=False)
        scalar = equation.components == 1 and self._scheme.is_weno
        nonconvex = scalar and equation.dimensions > 1 and flux_degree(equation) > 2
        varying = [not self._curved and bool(coefficients(equation, axis)) for axis in axes]
        if nonconvex or any(varying):
            struct.add_jacobians()
        if nonconvex:
            self._wrap("pointwise/stages/nonconvex.hpp", "Nonconvex", dot=False)
        if any(varying):
            for axis in axes:
                struct.add_scalar("mark", MARKS[axis] if varying[axis] else ZERO, axis=axis)
            self._wrap("pointwise/stages/materials.hpp", "Interfaces")

    def _curve(self) -> None:
        """Apply the operators in each face's frame. The commonest two have faster forms."""
        scheme, shores = self._scheme, bool(self._equation.water_gravity)
        riemann, centred = scheme.flux != "split", scheme.second_derivative == "centred"
        self.headers.append("pointwise/stages/rotation.hpp")
        self._rhs = f"Curved<{self._rhs}, {'RIEMANN' if riemann else 'SPLIT'}>"
        self._rhs_dot = f"Curved<{self._rhs_dot}, {'CENTRED' if centred else 'SPLIT'}>"
        if riemann and scheme.hybrid and not shores:
            self._rhs = f"CurvedHybrid<{self._rhs}>"
        if centred and not shores:
            self._rhs_dot = f"CurvedCentred<Equation, {scheme.ghost}>"

    def _carry_tracers(self) -> None:
        self.headers.append("pointwise/stages/tracers.hpp")
        self._rhs = f"Tracers<{self._rhs}>"
        if self._scheme.second_derivative == "centred":
            self._rhs_dot = f"TracersDot<{self._rhs_dot}>"

    def _revolve(self, *, frozen_time: bool) -> None:
        """Make x the radius of a cylinder or a sphere."""
        add_areas(self.struct)
        if self._equation.flux:
            add_hoop(self.struct, frozen_time=frozen_time)
            self._wrap("pointwise/stages/symmetry.hpp", "Radial")
        if self._equation.has_diffusion:
            add_radial_viscous(self.struct, frozen_time=frozen_time)
            self._wrap("pointwise/stages/radial_viscous.hpp", "RadialViscous")

    def _seal_walls(self) -> None:
        count = len(self._equation.variables)
        odd = [[sign < 0 for sign in signs or (1,) * count] for signs in self._equation.wall]
        self.struct.members |= {"SEALED": True, "IS_ODD": odd}
        self.struct.add_scalar("solid", SOLID)
        if self._curved:
            self._wrap("pointwise/face.hpp", "CurvedWalls")
        else:
            self._wrap("pointwise/stages/sealed.hpp", "Sealed")

    def _mirror_at_bodies(self) -> None:
        add_bodies(self.struct, no_slip=self._scheme.no_slip_bodies)
        self.headers.append("pointwise/stages/bodies.hpp")
        across = 2 * bool(self._equation.viscous)
        self._rhs = f"Bodies<{self._rhs}, {across or 1}>"
        self._rhs_dot = f"Bodies<{self._rhs_dot}, {across}>"
