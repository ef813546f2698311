"""The C++ source of F and Fdot: what kernels/pointwise/equation.hpp asks of a case, and the
numerical fluxes that kernels/pointwise/pipeline.hpp runs on it."""

from collections.abc import Sequence

from parssp.boundaries.wall import mirrored, odd_part
from parssp.expressions import ONE, ZERO, Expr, apply, derivative, jacobian, substitute
from parssp.physics import waves
from parssp.physics.model import Bound, Equation, Vector, added, state, vanishes
from parssp.physics.rotation import speed_along
from parssp.physics.sources.pace import is_fast
from parssp.physics.waves import flux_degree
from parssp.spatial.body_struct import add_bodies
from parssp.spatial.equation_struct import IMAGES, MARKS, SLOPES, WALL_KIND, EquationStruct
from parssp.spatial.fluxes import FLUXES
from parssp.spatial.interfaces import coefficients
from parssp.spatial.metric import CELL_VECTORS, GAPS, VOLUME, WIDTHS, Geometry
from parssp.spatial.scheme import Scheme
from parssp.spatial.symmetry_struct import add_symmetry, pointwise_source
from parssp.spatial.viscous_struct import add_viscous


class KernelSource:
    """The struct, the headers and the types `Rhs` and `RhsDot` of one operator.

    What a case lacks is left out. With `frozen_time`, Fdot is F'(u) F(u) alone.
    """

    def __init__(self, equation: Equation, scheme: Scheme, *, frozen_time: bool) -> None:
        self._equation, self._scheme = equation, scheme
        self.struct = struct = EquationStruct(equation)
        self.headers = ["pointwise/pipeline.hpp"]
        self._seeds = struct.seeds(frozen_time=frozen_time)
        self._axes = range(equation.dimensions)
        self._add_scheme()
        self._add_sources()
        self._add_metric()
        self._fluxes = ["NoFlux<Equation>"] * 2
        if equation.flux:
            self._add_fluxes()
            self._add_jumps()
            self._fluxes = [self._numerical_flux(), self._numerical_flux_dot()]
        if scheme.impermeable:
            self._add_walls()
        if equation.viscous:
            self.headers += ["pointwise/stages/viscous.hpp", "cpu/viscous_planes.hpp"]
        if scheme.radial and equation.couples_cells:
            self.headers.append("pointwise/stages/symmetry.hpp")
            add_symmetry(struct, scheme, frozen_time=frozen_time)
        elif equation.viscous:
            add_viscous(struct, equation.viscous, curved=scheme.curved, frozen_time=frozen_time)
        if scheme.bodies:
            self.headers.append("pointwise/stages/bodies.hpp")
            add_bodies(struct, self._seeds, no_slip=scheme.no_slip_bodies)

    def definitions(self) -> str:
        """The types of the two pipelines, and the ghosts that they read."""
        of_state, of_rhs = self._scheme.state_halo, self._scheme.rhs_halo
        return (
            f"using Rhs = Pipeline<Equation, {self._fluxes[0]}, false>;\n"
            f"using RhsDot = Pipeline<Equation, {self._fluxes[1]}, true>;\n"
            f"constexpr bool CORNERS = {int(of_state.corners)}, "
            f"RHS_CORNERS = {int(of_rhs.corners)};\nconstexpr int RHS_GHOST = {of_rhs.width};"
        )

    def _add_scheme(self) -> None:
        """Add the scheme's switches, and what the limiter needs of the bounds."""
        equation, scheme, struct = self._equation, self._scheme, self.struct
        unsensed = equation.waves.unsensed if scheme.flux != "split" else ()
        struct.members |= {
            "REACH": scheme.ghost,
            "LIMITED": bool(equation.bounds and (equation.flux or scheme.viscous)),
            "GUARDS_SPEED": scheme.guards_speed and bool(equation.flux),
            "LIMITS_FDOT": scheme.limits_fdot,
            "SHARES_WEIGHTS": scheme.shares_weights,
            "SENSED": [m not in unsensed for m in range(len(struct.state))],
            "DENSITY": struct.state.index(equation.density) if equation.density else -1,
        }
        struct.add("slacks", [bound.slack for bound in equation.bounds])
        struct.add("forgiven", _forgiven(struct.state, equation.bounds))

    def _add_sources(self) -> None:
        """`source` gives one more value than there are variables: whether it is fast.

        At a point that is `without_local_source`, it leaves that part out.
        """
        equation, struct, balance = self._equation, self.struct, self._equation.balance
        whole, rest = total_source(equation), _transport_source(equation)
        struct.add("source_dot", derivative(whole, self._seeds), linear=True)
        fast = is_fast(equation.local_source)
        struct.members |= {
            "HAS_SOURCE": not vanishes(whole),
            "MAY_BE_FAST": fast is not ZERO,
            "BALANCED": balance is not None,
        }
        if self._scheme.is_compact:
            whole, rest = (_mirrored_source(source, equation) for source in (whole, rest))
            if equation.symmetry and equation.flux:
                struct.add(
                    "geometric_source", _mirrored_source(pointwise_source(equation), equation)
                )
        without = None if vanishes(equation.local_source) else [*rest, ZERO]
        struct.add("source", [*whole, fast], without_local_source=without)
        struct.add_scalar("balanced_field", balance.field if balance else ZERO)

    def _add_metric(self) -> None:
        equation, scheme, struct = self._equation, self._scheme, self.struct
        if scheme.curved:
            struct.members |= {
                "GEOMETRY": Geometry.FULL,
                "LOCAL_SPEEDS": scheme.local_speeds,
                "OBLIQUE_ENDS": scheme.oblique_ends,
                "ISOTROPIC": equation.isotropic,
                "VECTOR_COUNT": len(equation.vectors),
                "VECTORS": [*equation.vectors, [0] * equation.dimensions],
            }
            for axis in self._axes:
                struct.add("cell_vector", CELL_VECTORS[axis][: equation.dimensions], axis=axis)
                struct.add_scalar("per_width", ONE / VOLUME, axis=axis)
            if equation.flux:
                self.headers.append("pointwise/stages/rotation.hpp")
                speed = speed_along(equation, struct.arguments(equation.dimensions))
                struct.add("speed_along", [speed], linear=True)
        elif scheme.stretched:
            struct.members["GEOMETRY"] = Geometry.DIAGONAL
            struct.members["STRETCHED"] = [axis in scheme.stretched for axis in range(3)]
            for axis in scheme.stretched:
                struct.add_scalar("per_width", ONE / WIDTHS[axis], axis=axis)
                if equation.viscous or scheme.is_compact:
                    struct.add_scalar("gap", GAPS[axis], axis=axis)

    def _add_fluxes(self) -> None:
        equation, struct, balance = self._equation, self.struct, self._equation.balance
        struct.add_speeds()
        for axis, flux in enumerate(equation.flux):
            struct.add("flux", flux, axis=axis)
            struct.add("flux_dot", derivative(flux, self._seeds), axis=axis, linear=True)
            if balance:
                struct.add("balance", balance.coefficient[axis], axis=axis)
        struct.add("level", balance.level if balance else struct.state)
        if equation.tracers:
            self.headers.append("pointwise/stages/tracers.hpp")

    def _add_jumps(self) -> None:
        """Add what replaces the numerical flux at shores, inflections and changes of material."""
        equation, scheme, struct = self._equation, self._scheme, self.struct
        scalar = equation.components == 1 and scheme.is_weno
        nonconvex = scalar and equation.dimensions > 1 and flux_degree(equation) > 2
        varying = [bool(coefficients(equation, axis, curved=scheme.curved)) for axis in self._axes]
        struct.members |= {
            "MAY_DRY": bool(equation.water_gravity),
            "MAGNETIC": bool(equation.waves.cleaned),
            "NONCONVEX": nonconvex,
            "MATERIALS": any(varying),
        }
        if equation.water_gravity:
            self.headers.append("pointwise/stages/shores.hpp")
            struct.add_scalar("gravity", equation.water_gravity)
            struct.add("primitives", list(equation.primitives.values()))
        if nonconvex:
            self.headers.append("pointwise/stages/nonconvex.hpp")
        if any(varying):
            self.headers.append("pointwise/stages/materials.hpp")
            for axis in self._axes:
                struct.add_scalar("mark", MARKS[axis] if varying[axis] else ZERO, axis=axis)
        if nonconvex or any(varying):
            for axis, flux in enumerate(equation.flux):
                slopes = derivative(flux, struct.seeds(frozen_time=True))
                struct.add("jacobian", slopes, axis=axis, linear=True)

    def _add_walls(self) -> None:
        equation, struct, count = self._equation, self.struct, len(self.struct.state)
        arguments = struct.arguments(count + equation.dimensions)
        values, normal = arguments[:count], arguments[count:]
        struct.members["WALLS"] = True
        struct.add_scalar("wall_kind", WALL_KIND)
        for axis in self._axes:
            passed = odd_part(equation, axis, values, normal if self._scheme.curved else None)
            struct.add("through_wall", passed, axis=axis, linear=True)
            if self._scheme.bodies:
                image = mirrored(equation, axis, values, normal)
                struct.add("mirrored", image, axis=axis, linear=True)

    @property
    def _seen(self) -> str:
        """The equation as a numerical flux sees it."""
        return "Rotated<Equation>" if self._scheme.curved else "Equation"

    def _reconstruction(self) -> str:
        scheme = self._scheme
        if not scheme.is_weno:
            return "Upwind"
        self.headers.append("pointwise/flux/weno.hpp")
        return f"Weno<{scheme.ghost}, {int(scheme.weights == 'z')}>"

    def _numerical_flux(self) -> str:
        scheme, flux = self._scheme, FLUXES[self._scheme.flux]
        if scheme.characteristic and (not flux.solver or scheme.second_derivative == "upwind"):
            for axis in self._axes:
                basis = waves.conserved_basis(self._equation, axis)
                self.struct.add("left", basis.left, axis=axis, linear=True)
                self.struct.add("right", basis.right, axis=axis, linear=True)
        if not flux.solver:
            return self._split(dot=False)
        self._add_waves()
        self.headers += [f"pointwise/flux/{'tiers' if scheme.hybrid else 'godunov'}.hpp"]
        self.headers += [f"pointwise/riemann/{scheme.flux}.hpp"]
        stencil, low_mach = self._reconstruction(), int(scheme.low_mach)
        name = f"Godunov<{self._seen}, {stencil}, {flux.solver}, {low_mach}>"
        # Whoever asks for HLL wants its dissipation at contacts too, so it has no weak tier.
        return f"Tiers<{name}, {int(scheme.flux != 'hll')}>" if scheme.hybrid else name

    def _numerical_flux_dot(self) -> str:
        if self._scheme.second_derivative == "upwind":
            return self._split(dot=True)
        name = "Compact" if self._scheme.is_compact else "Centred"
        self.headers.append(f"pointwise/flux/{name.lower()}.hpp")
        return f"{name}<Equation>"

    def _split(self, *, dot: bool) -> str:
        self.headers.append("pointwise/flux/split.hpp")
        basis = "Characteristic" if self._scheme.characteristic else "Componentwise"
        hybrid = self._scheme.hybrid and not dot
        if hybrid:
            self.struct.add("sizes", waves.state_sizes(self._equation))
        return f"Split<{self._seen}, {basis}<{self._reconstruction()}>, {int(dot)}, {int(hybrid)}>"

    def _add_waves(self) -> None:
        """Add what a Riemann solver reads."""
        equation, struct, balance = self._equation, self.struct, self._equation.balance
        offsets = balance.offsets if balance and balance.offsets else (ZERO,) * len(struct.state)
        primitives = list(equation.primitives.values())

        def add(
            name: str, exprs: Sequence[Expr], axis: int | None = None, linear: bool = False
        ) -> None:
            struct.add(name, waves.in_primitives(equation, exprs), axis=axis, linear=linear)

        struct.add("perturbations", [w - w0 for w, w0 in zip(primitives, offsets, strict=True)])
        struct.add("offsets", offsets)
        struct.add_scalar("cleaning_speed", equation.waves.cleaning_speed)
        add("conserved", struct.state)
        add("face_bounds", [bound.value for bound in equation.bounds])
        add("sizes", waves.primitive_sizes(equation))
        add("per_weak_change", [1 / size for size in waves.weak_changes(equation)])
        for axis, flux in enumerate(equation.flux):
            basis = waves.primitive_basis(equation, axis)
            add("to_waves", basis.left, axis, linear=True)
            add("from_waves", basis.right, axis, linear=True)
            add("face_flux", flux, axis)
            add("signal", waves.signal(equation, axis), axis)
            struct.add("cell_signal", waves.signal(equation, axis), axis=axis)
            if balance:
                add("face_balance", balance.coefficient[axis], axis)
            add("eigenvalues", waves.eigenvalues(equation, axis), axis)
            add("state_from_waves", waves.state_from_waves(equation, axis), axis, linear=True)
            add("flow_and_sound", waves.flow_and_sound(equation, axis), axis)
            if self._scheme.flux == "hllem":
                basis = waves.matching_basis(equation, axis)
                add("face_left", basis.left, axis, linear=True)
                add("face_right", basis.right, axis, linear=True)
        flow, pressure = len(struct.state) - equation.tracers, equation.waves.pressure
        density = primitives.index(equation.density) if equation.density in primitives else -1
        contacts = density >= 0 and tuple(primitives) != struct.state and not equation.water_gravity
        if contacts:
            unit = [ONE if m == density else ZERO for m in range(len(primitives))]
            struct.add("per_density", waves.applied(waves.to_conserved(equation), unit))
        struct.members |= {
            "PRIMITIVE_DENSITY": density,
            "PRESSURE": -1 if pressure is None else pressure,
            "MOMENTA": len(equation.gas.momenta) if equation.gas else 0,
            "SOUND_PAIR": equation.waves.sound_pair,
            "STEEPENS": [
                [m not in carried for m in range(flow)]
                for carried in equation.waves.carried or [()] * equation.dimensions
            ],
            "CARRIES_DENSITY": contacts,
            "DROPS_FAINT": self._scheme.hybrid and self._scheme.flux == "hllc",
        }


def _forgiven(q: Vector, bounds: Sequence[Bound]) -> Vector:
    """The state, put back just inside each bound that it misses by a small part of its slack.

    Once the slack is used up, rounding alone can take even a first-order update past the bound.
    """
    result = list(q)
    for bound in bounds:
        if bound.slack is not ZERO:
            (slopes,), rounding = jacobian([bound.value], q), bound.slack / 50
            missed = apply("and", apply("le", bound.value, 0), apply("lt", -rounding, bound.value))
            step = 2 * rounding / sum((slope * slope for slope in slopes), ZERO)
            moves = (apply("where", missed, step * slope, 0) for slope in slopes)
            result = [value + move for value, move in zip(result, moves, strict=True)]
    return tuple(result)


def _mirrored_source(source: Vector, equation: Equation) -> Vector:
    """The source, but behind a wall the mirror image of the source before it.

    The compact Fdot reads it there, and a force such as gravity would drive mass through the wall.
    """
    for image, signs in zip(IMAGES, equation.wall, strict=False):
        odd = [m for m, sign in enumerate(signs or ()) if sign < 0]
        inside = substitute(source, {state(m): image * state(m) for m in odd})
        source = tuple(image * entry if m in odd else entry for m, entry in enumerate(inside))
    return source


def total_source(equation: Equation) -> Vector:
    return added(_transport_source(equation), equation.local_source)


def _transport_source(equation: Equation) -> Vector:
    """With the balanced source."""
    source = equation.transport_source
    if equation.balance:
        for slope, coefficient in zip(SLOPES, equation.balance.coefficient, strict=False):
            source = added(source, tuple(c * slope for c in coefficient))
    return source
