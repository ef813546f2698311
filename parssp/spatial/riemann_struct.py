"""The pointwise functions that the headers in include/flux/ call."""

from collections.abc import Sequence

from parssp.expressions import ONE, ZERO, Expr
from parssp.physics import waves
from parssp.spatial.equation_struct import EquationStruct
from parssp.spatial.scheme import Scheme


def add_riemann(struct: EquationStruct, scheme: Scheme) -> None:
    """All but `departures` and `cell_signal` read a point's primitives, and not its state."""
    equation, balance = struct.equation, struct.equation.balance
    offsets = balance.offsets if balance and balance.offsets else (ZERO,) * len(struct.state)

    def add(
        name: str, exprs: Sequence[Expr], axis: int | None = None, linear: bool = False
    ) -> None:
        struct.add(name, waves.in_primitives(equation, exprs), axis=axis, linear=linear)

    pairs = zip(equation.primitives.values(), offsets, strict=True)
    struct.add("departures", [value - offset for value, offset in pairs])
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
        if scheme.flux == "hllem":
            basis = waves.matching_basis(equation, axis)
            add("face_left", basis.left, axis, linear=True)
            add("face_right", basis.right, axis, linear=True)
    flow = len(struct.state) - equation.tracers
    pressure = equation.waves.pressure
    struct.members["PRESSURE"] = -1 if pressure is None else pressure
    struct.members["SOUND_PAIR"] = equation.waves.sound_pair
    struct.members["STEEPENS"] = [
        [m not in carried for m in range(flow)]
        for carried in equation.waves.carried or [()] * equation.dimensions
    ]
    density, primitives = equation.density, list(equation.primitives.values())
    place = primitives.index(density) if density in primitives else -1
    struct.members["PRIMITIVE_DENSITY"] = place
    if place >= 0 and tuple(primitives) != struct.state and not equation.water_gravity:
        unit = [ONE if m == place else ZERO for m in range(len(primitives))]
        struct.add("per_density", waves.applied(waves.to_conserved(equation), unit))
        struct.members["CARRIES_DENSITY"] = True
    struct.members["MOMENTA"] = len(equation.gas.momenta) if equation.gas else 0
    struct.members["DROPS_FAINT"] = scheme.hybrid and scheme.flux == "hllc"
