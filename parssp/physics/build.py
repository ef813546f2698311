"""From an [equation] table to an `Equation`."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from mpi4py import MPI

from parssp.errors import InputError
from parssp.expressions import ZERO, Expr, apply, derivative, parse, substitute, symbols
from parssp.grid.geometry import AXES
from parssp.physics.catalogue import built_in, built_in_name
from parssp.physics.consistency import check_consistency
from parssp.physics.kinetic import build_bgk
from parssp.physics.model import (
    POSITION,
    Balance,
    Bound,
    Eigensystem,
    Equation,
    Vector,
    Waves,
    direction,
    primitive,
)
from parssp.physics.schema import BalanceTable, EquationTable, by_axis
from parssp.physics.scope import Scope, resolved
from parssp.physics.sources.domain import with_meaningful_sources
from parssp.physics.viscous import viscous_flux
from parssp.physics.wave_speed import wave_speeds
from parssp.tables import match, validate

_SLACK = 5e-13
"""How far rounding may take a quantity past a declared limit, as a share of that limit."""


def variable_names(table: Mapping[str, Any], dimensions: int) -> tuple[str, ...]:
    """The names of an equation that a file's axes might be taken for, without building it."""
    if built_in_name(table) == "bgk":
        return ("T",)
    model = built_in(table, dimensions)
    given = validate(EquationTable, model.table(dimensions) if model else table, "equation")
    return *given.variables, *(given.primitives or ()), *(given.define if model else ())


def build_equation(
    table: Mapping[str, Any], dimensions: int, comm: MPI.Comm, *, swirl: bool = False
) -> Equation:
    """The equation that a table names or spells out. Collective.

    With `swirl`, a built-in equation has all the components of its velocity, on any grid.
    """
    if built_in_name(table) == "bgk":
        return build_bgk(table, dimensions, comm)
    if model := built_in(table, dimensions):
        table = model.table(dimensions, swirl=swirl)
    given = validate(EquationTable, table, "equation")
    scope = Scope(given, dimensions)
    if model:
        model.check(scope.names)
    fluxes = by_axis(given.flux, dimensions, "equation.flux", complete=True) if given.flux else []
    flux = tuple(scope.vector(entries, key) for key, entries in fluxes)
    primitives, conserved = _primitives(given, scope)
    vectors = _vectors(given, dimensions)
    equation = Equation(
        name=given.name,
        dimensions=dimensions,
        variables=given.variables,
        flux=flux,
        cell_source=scope.vector(given.source, "equation.source"),
        transport_source=(ZERO,) * len(given.variables),
        stiff_source=scope.vector(given.stiff_source, "equation.stiff_source"),
        bounds=_bounds(given, scope),
        vectors=tuple(vector[:dimensions] for vector in vectors),
        transverse=tuple(vector[dimensions:] for vector in vectors),
        wall=_wall(given, vectors, dimensions),
        primitives=primitives,
        conserved=conserved,
        eigensystem=_eigensystems(given, "eigenvectors", scope, dimensions),
        waves=_waves(given, scope, dimensions),
        viscous=viscous_flux(given, scope, dimensions),
        balance=_balance(given.balance, scope, dimensions) if given.balance else None,
        # Last: deriving speeds may be slow, and may add parameters.
        wave_speed=wave_speeds(given, flux, scope, comm),
        parameters=scope.parameters,
        named_fields=scope.named_fields,
        quantities=scope.quantities,
        given_speeds={} if model else _given_speeds(given, dimensions),
    )
    if model:
        equation = model.finished(equation, scope.names)
    check_consistency(equation)
    return with_meaningful_sources(equation)


def _given_speeds(given: EquationTable, dimensions: int) -> dict[int, str]:
    axes = enumerate(by_axis(given.wave_speed, dimensions, "equation.wave_speed"))
    return {axis: key for axis, (key, text) in axes if text is not None}


def _bounds(given: EquationTable, scope: Scope) -> tuple[Bound, ...]:
    bounds: dict[tuple[str, bool], Bound] = {}
    limits: dict[tuple[str, bool], Expr] = {}
    for key in ("positive", "nonnegative", "at_least", "at_most"):
        entries, upper = getattr(given, key), key == "at_most"
        for typed in entries:
            name, value = scope.quantity(typed, f"equation.{key}")
            if (name, upper) in bounds:
                raise InputError(f"equation.{key}: {name!r} is bounded twice")
            if symbols([value]).isdisjoint(scope.states):
                raise InputError(f"equation.{key}: {name!r} does not depend on the variables")
            text = entries[typed] if isinstance(entries, Mapping) else 0
            limits[name, upper] = limit = parse(text, scope.names, f"equation.{key}.{typed}")
            slack = ZERO if limit is ZERO else _SLACK * apply("abs", limit)
            text = text if re.fullmatch(r"[\w.]+", str(text)) else f"({text})"
            label = f"{text} - {name}" if upper else name if limit is ZERO else f"{name} - {text}"
            room = limit - value if upper else value - limit
            bounds[name, upper] = Bound(label, room + slack, key == "positive", slack)
    for name in [name for name, upper in limits if upper and (name, False) in limits]:
        width = limits[name, True] - limits[name, False]
        if scope.is_constant([width]) and scope.constant(width, "equation.at_most") <= 0:
            raise InputError(f"equation.at_most.{name}: must be above its lower bound")
    # Variables come first, because a definition may be concave only where they are in bounds.
    return tuple(bounds[key] for key in sorted(bounds, key=lambda k: k[0] not in scope.variables))


def _vectors(given: EquationTable, dimensions: int) -> tuple[tuple[int, ...], ...]:
    vectors, taken = [], set()
    for index, typed in enumerate(given.vectors):
        key = f"equation.vectors[{index}]"
        if not dimensions <= len(typed) <= len(AXES):
            raise InputError(
                f"{key}: expected a list of the vector's components along each of the "
                f'{dimensions} axes, as in vectors = [["mx", "my"]]'
            )
        names = [match(name, given.variables, key) for name in typed]
        for name in names:
            if name in taken:
                raise InputError(f"{key}: {name} is a component already")
            taken.add(name)
        vectors.append(tuple(map(given.variables.index, names)))
    return tuple(vectors)


def _wall(
    given: EquationTable, vectors: Sequence[Sequence[int]], dimensions: int
) -> tuple[tuple[int, ...] | None, ...]:
    """Without the key `wall`, a mirror negates the normal component of each vector."""

    def signs(key: str, odd: Sequence[str]) -> tuple[int, ...]:
        flipped = {match(name, given.variables, key) for name in odd}
        return tuple(-1 if name in flipped else 1 for name in given.variables)

    if given.wall is None and vectors:
        normals = ([vector[axis] for vector in vectors] for axis in range(dimensions))
        return tuple(signs("", [given.variables[m] for m in odd]) for odd in normals)
    axes = by_axis(given.wall, dimensions, "equation.wall")
    return tuple(None if odd is None else signs(key, odd) for key, odd in axes)


def _primitives(given: EquationTable, scope: Scope) -> tuple[dict[str, Expr], Vector]:
    typed = given.variables if given.primitives is None else given.primitives
    primitives = dict(scope.quantity(name, "equation.primitives") for name in typed)
    scope.require_one_each(list(primitives), "equation.primitives")
    unknowns = {name: primitive(index) for index, name in enumerate(primitives)}
    if given.conserved is None:
        return primitives, tuple(unknowns.values())
    fixed = {
        name: value
        for name, value in scope.names.items()
        if symbols([value]).isdisjoint(scope.states)
    }
    return primitives, scope.vector(given.conserved, "equation.conserved", fixed | unknowns)


def _waves(given: EquationTable, scope: Scope, dimensions: int) -> Waves:
    values = by_axis(given.eigenvalues, dimensions, "equation.eigenvalues", complete=True)
    return Waves(
        _eigensystems(given, "primitive_eigenvectors", scope, dimensions),
        tuple(scope.vector(entries, key) for key, entries in values if entries),
    )


def _eigensystems(
    given: EquationTable, name: str, scope: Scope, dimensions: int
) -> tuple[Eigensystem, ...]:
    return tuple(
        Eigensystem(
            _matrix(matrices.left, scope, f"{key}.left"),
            _matrix(matrices.right, scope, f"{key}.right"),
        )
        for key, matrices in by_axis(
            getattr(given, name), dimensions, f"equation.{name}", complete=True
        )
        if matrices
    )


def _matrix(rows: Sequence[object], scope: Scope, key: str) -> Vector:
    """A matrix applied to `direction`."""
    scope.require_one_each(rows, key)
    components = {f"d({index + 1})": direction(index) for index in range(len(rows))}
    origin = dict.fromkeys(components.values(), ZERO)
    result = []
    for index, row in enumerate(rows):
        where = f"{key}[{index}]"
        if isinstance(row, list | tuple):
            terms = zip(scope.vector(row, where), components.values(), strict=True)
            result.append(sum((entry * component for entry, component in terms), ZERO))
            continue
        product = resolved(row, scope.names | components, where)
        slope = derivative([product], dict.fromkeys(origin, scope.states[0]))
        if substitute([product], origin) != (ZERO,) or not symbols(slope).isdisjoint(origin):
            raise InputError(f"{where}: expected a list, or an expression linear in d(1), d(2) ...")
        result.append(product)
    return tuple(result)


def _balance(given: BalanceTable, scope: Scope, dimensions: int) -> Balance:
    field = resolved(given.field, scope.names, "equation.balance.field")
    offsets = scope.vector(given.offsets, "equation.balance.offsets") if given.offsets else None
    for key, exprs in (("field", [field]), ("offsets", offsets or ())):
        if not symbols(exprs) <= {*POSITION, *scope.values()}:
            raise InputError(f"equation.balance.{key}: may depend on position and parameters only")
    sources = by_axis(given.source, dimensions, "equation.balance.source", complete=True)
    return Balance(
        field,
        level=scope.vector(given.level, "equation.balance.level"),
        coefficient=tuple(scope.vector(entries, key) for key, entries in sources),
        offsets=offsets,
    )
