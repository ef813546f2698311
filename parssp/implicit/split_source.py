"""The pointwise functions that the kernels of split steps call."""

from itertools import chain
from typing import NamedTuple

from mpi4py import MPI

from parssp.expressions import ONE, ZERO, Expr, apply, derivative, jacobian, substitute, symbols
from parssp.implicit.rounding import rounding_scale
from parssp.physics.model import DRY, FASTEST, POSITION, TIME, Equation, Vector, direction, state
from parssp.physics.sources.domain import emptiable, sinks, with_sinks_stopped
from parssp.physics.sources.pace import driven, is_fast, squared_rate
from parssp.physics.sources.switches import ramped, switches
from parssp.spatial.code import Code
from parssp.spatial.equation_struct import EquationStruct
from parssp.spatial.scheme import Scheme

_SHOCK_REACH, _FRONT_REACH = 2, 3
"""How many cells a captured shock, and a captured jump in a scalar, may reach to either side."""
_FILM = 1e-8
"""A film's depth, as a share of that whose waves are as fast as the fastest on the grid."""


class Watch(NamedTuple):
    """What the kernels look for on behalf of the case's method."""

    frequency2: Expr
    """The squared frequency of the oscillations that steps must resolve."""
    damping: Expr
    """The rate of the terms that implicit stages may take only while it is slow."""
    leaps: bool
    """Whether implicit stages give way where they would leap a switch."""


def source_code(equation: Equation, watch: Watch, scheme: Scheme, comm: MPI.Comm) -> Code:
    """The kernels that integrate the equation's `local_source` cell by cell. Collective."""
    struct, stopped = EquationStruct(equation), sinks(equation.local_source, equation)
    source, rows = (
        with_sinks_stopped(_without_films(equation), stopped),
        driven(equation.local_source),
    )
    struct.members |= {
        "DRIVEN": len(rows),
        "ROWS": rows,
        "EMPTIABLE": [m in emptiable(equation) for m in rows],
        "SINK": [m in stopped for m in rows],
        "SHOCK_REACH": min(scheme.ghost, _SHOCK_REACH) * _may_detonate(equation),
        "FRONT_REACH": min(scheme.ghost, _FRONT_REACH) * _may_be_bistable(equation),
        "MINDS_LEAPS": watch.leaps,
        "BENT": scheme.curved,
    }
    struct.add("plain", [*(source[m] for m in rows), is_fast(source)])
    _add_ramped(struct, source)
    if _may_detonate(equation):
        struct.add("gas", [*_gas(equation), *POSITION[: equation.dimensions * scheme.curved]])
        struct.add_scalar("squared_rate", squared_rate(source))
        moved = dict(zip(struct.state, source, strict=True))
        struct.add_scalar("heating", *derivative(_gas(equation)[1:2], moved))
    if _may_be_bistable(equation):
        struct.add("with_slope", [*source, *derivative(source, {state(0): ONE})])
    struct.add_scalar("squared_frequency", watch.frequency2)
    struct.add_scalar("damping", watch.damping)
    struct.add("drained", _drained(struct), linear=True)
    return Code(struct, "", "cpu/implicit/split_source.hpp", comm)


def reads_ghosts(equation: Equation) -> bool:
    """Whether the kernels look for fronts, and so at the neighbours of a cell."""
    return _may_detonate(equation) or _may_be_bistable(equation)


def _may_be_bistable(equation: Equation) -> bool:
    """Whether it is a scalar law whose source is not linear."""
    slope = derivative(equation.local_source, {state(0): ONE})
    return equation.components == 1 and bool(equation.flux) and state(0) in symbols(slope)


def _may_detonate(equation: Equation) -> bool:
    """Whether the equation is that of a gas, whose pressure the local source can change."""
    changed = {state(m) for m in driven(equation.local_source)}
    return not changed.isdisjoint(symbols(_gas(equation)[1:2]))


def _gas(equation: Equation) -> Vector:
    """The density, pressure, speed of sound and velocities; empty if it is no gas.

    A gas, built in or typed, has a first variable whose fluxes are other variables: its momenta.
    """
    variables = list(map(state, range(len(equation.variables))))
    density = equation.density or variables[0]
    momenta = [flux[variables.index(density)] for flux in equation.flux]
    if not momenta or equation.water_gravity or not {*momenta} <= {*variables} - {density}:
        return ()
    velocity = [momentum / density for momentum in momenta]
    stress = equation.flux[0][variables.index(momenta[0])] - momenta[0] * velocity[0]
    sound = equation.wave_speed[0] - apply("abs", velocity[0])
    return density, equation.gas.pressure if equation.gas else stress, sound, *velocity


def _add_ramped(struct: EquationStruct, source: Vector) -> None:
    """The source with ramps for jumps. `direction` is the time, the widths and then the forcing."""
    found, rows, unknowns = switches(source), driven(source), struct.state
    count = 1 + len(found) + len(unknowns)
    time, *rest = map(direction, range(count))
    widths, forcing = rest[: len(found)], rest[len(found) :]
    struct.reserve(count)

    def add(name: str, *vectors: Vector) -> None:
        struct.add(name, substitute(list(chain(*vectors)), {TIME: time}), linear=True)

    smooth = ramped(source, found, widths)
    rates, levels = tuple(smooth[m] for m in rows), tuple(switch.level for switch in found)
    carried = {q: forcing[m] for m, q in enumerate(unknowns) if m not in rows}
    matrix = chain(*jacobian(rates, [unknowns[m] for m in rows]))
    entries = {place: entry for place, entry in enumerate(matrix) if entry is not ZERO}
    add("rates", rates)
    add("slopes", rates, levels, derivative(rates, carried | {TIME: ONE}), (*entries.values(),))
    add("levels", levels, tuple(s.size for s in found), tuple(s.width or ZERO for s in found))
    add("noise", rounding_scale(rates, unknowns))
    struct.members |= {
        "SWITCHES": len(found),
        "KIND": [*({None: 0, ZERO: 2}.get(switch.width, 1) for switch in found), 0],
        "ENTRIES": len(entries),
        "ENTRY": [*entries, 0],
    }


def _film(equation: Equation) -> Expr:
    """The depth below which water is at rest in a split step."""
    assert equation.water_gravity
    return apply("max", _FILM * (FASTEST * FASTEST) / equation.water_gravity, DRY)


def _without_films(equation: Equation) -> Vector:
    """The local source, whose forces on water see no depth below that of a film.

    Films thin out ahead of a front to 1e-100, and friction in them would have rates to match.
    """
    source = equation.local_source
    if not equation.water_gravity:
        return source
    wet = {state(0): apply("max", state(0), _film(equation)), apply("lt", DRY, state(0)): ONE}
    forces = substitute(source, wet)
    return tuple(
        forces[m] if m in equation.whole_vectors[0] else term for m, term in enumerate(source)
    )


def _drained(struct: EquationStruct) -> Vector:
    """The state, given as `direction` that before the source acted.

    Films are at rest. A sink that leaves its water's momentum behind would give the last of it any
    speed, so it takes away what would outrun the fastest wave.
    """
    equation, q = struct.equation, struct.state
    if not equation.water_gravity:
        return q
    discharge = apply("sqrt", sum((q[m] * q[m] for m in equation.whole_vectors[0]), ZERO))
    most = apply("max", discharge * (q[0] / direction(0)), FASTEST * q[0])
    drained = apply("and", apply("lt", q[0], direction(0)), apply("lt", most, discharge))
    share = apply("where", drained, most / discharge, 1)
    share = apply("where", apply("lt", _film(equation), q[0]), share, 0)
    return tuple(
        share * value if m in equation.whole_vectors[0] else value for m, value in enumerate(q)
    )
