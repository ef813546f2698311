"""What the built-in equations share: their notation, their options, and passive tracers.

A built-in writes the table that a user could have typed, with graphs in place of text. Where the
text would have a name, the graph has the symbol `named(name)`, and for d(k + 1) it has `d[k]`.
"""

from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Annotated, Any, ClassVar

from pydantic import Field

from parssp.errors import InputError
from parssp.expressions import ZERO, Expr, apply, parse, substitute, symbols
from parssp.expressions.tokens import is_name
from parssp.grid.geometry import AXES
from parssp.physics.model import DRY, TIME, Equation, Vector, added, coordinates, direction
from parssp.physics.schema import MAX_NAMES
from parssp.physics.scope import name_of, named, resolved
from parssp.tables import Number, Several, Table, match, shown

Terms = dict[str, Any]
Gamma = Annotated[Number, Field(gt=1)]

sqrt, where, less, larger = (partial(apply, op) for op in ("sqrt", "where", "lt", "max"))
VELOCITY = tuple(map(named, "uvw"))
d = tuple(map(direction, range(9)))
"""The components of the vector that an eigenvector matrix acts on. MHD has the most."""


def along_axes(stem: str) -> Vector:
    """The components of a vector whose names are the stem followed by x, y and z."""
    return tuple(named(stem + axis) for axis in AXES)


def names_of(*entries: Expr) -> list[str]:
    return list(map(name_of, entries))


def definitions(entries: Iterable[Expr], values: Iterable[object]) -> Terms:
    """The part of a table's `define` that gives named symbols their values."""
    return dict(zip(names_of(*entries), values, strict=True))


def per_axis(values: Iterable[object]) -> Terms:
    """A table with the keys x, y and z, as far as there are values."""
    return dict(zip(AXES, values, strict=False))


def total(terms: Iterable[Expr]) -> Expr:
    """The sum, rounded from left to right."""
    return sum(terms, ZERO)


def per_carrier(amount: Expr, carrier: Expr) -> Expr:
    """An amount over the density or depth that carries it; zero where that vanishes."""
    return where(less(DRY, carrier), amount / carrier, 0)


def require_steady(value: Expr, key: str, advice: str = "") -> None:
    """Refuse an option that depends on time."""
    if TIME in symbols([value]):
        raise InputError(f"equation.{key}: must not depend on t{advice}")


class BuiltIn(Table):
    """Base class of the built-in equations. Its fields are the options in [equation]."""

    most_dimensions: ClassVar[int] = 3
    has_carrier: ClassVar[bool] = False
    """Whether its first variable is a density or a depth, which can carry tracers."""

    name: str
    parameters: dict[str, Any] = Field(default_factory=dict, max_length=MAX_NAMES)
    """More names for `source` and the other options."""
    source: dict[str, Any] = Field(default_factory=dict)
    """Added to the equations of the variables that it names."""
    stiff_source: dict[str, Any] = Field(default_factory=dict)
    """Terms by variable, like `source`, that IMEX methods treat implicitly."""
    tracers: Several[str] = Field(default=(), max_length=64)

    @abstractmethod
    def spelled_out(self, dimensions: int, components: int) -> Terms:
        """The equation's own table, with the keys of `schema.EquationTable`.

        Its velocity has `components` entries, which with swirl are more than the grid's axes.
        """

    def forces(self, components: int) -> dict[str, Expr]:
        """By variable, its own sources that may be of any speed. Those in `spelled_out` may not."""
        return {}

    def check(self, names: Mapping[str, Expr]) -> None:
        """Refuse bad options, once the `names` of its table have the user's parameters in them."""

    def completed(self, equation: Equation, names: Mapping[str, Expr]) -> Equation:
        """The equation with what no table can say of it. `names` are those of its table."""
        return equation

    def table(self, dimensions: int, *, swirl: bool = False) -> Terms:
        """`spelled_out`, with the user's parameters and tracers."""
        components = self.most_dimensions if swirl else dimensions
        terms = {"name": self.name, "parameters": {}, **self.spelled_out(dimensions, components)}
        for name in self.parameters.keys() & terms["parameters"].keys():
            raise InputError(f"equation.parameters.{name}: {self.name} has this name already")
        terms["parameters"] = terms["parameters"] | self.parameters
        if self.tracers and not self.has_carrier:
            raise InputError(f"equation.tracers: {self.name} has no density or depth to carry them")
        return _with_tracers(terms, self.tracers) if self.tracers else terms

    def finished(self, equation: Equation, names: Mapping[str, Expr]) -> Equation:
        """`completed`, with the user's sources and the number of tracers."""
        equation = self.completed(equation, names)
        count = len(equation.variables)
        places = {name: index for index, name in enumerate(equation.variables)}
        places |= dict(zip(self.tracers[::-1], range(count)[::-1], strict=False))

        def vector(key: str, entries: Mapping[str, Any]) -> Vector:
            terms = [ZERO] * count
            for typed, value in entries.items():
                terms[places[match(typed, places, key)]] += resolved(value, names, f"{key}.{typed}")
            return tuple(terms)

        forces = vector("equation", self.forces(equation.vector_length))
        stiff = vector("equation.stiff_source", self.stiff_source)
        return replace(
            equation,
            transport_source=equation.source,
            cell_source=added(forces, vector("equation.source", self.source)),
            stiff_source=added(equation.stiff_source, stiff),
            tracers=len(self.tracers),
        )

    def in_space(self, value: object, dimensions: int, key: str, *more: str) -> Expr:
        """An option in position, time, the user's parameters and `more` names, parsed here so that
        errors name its own key."""
        names = {name: named(name) for name in (*self.parameters, *more)}
        return parse(value, names | coordinates(dimensions), f"equation.{key}")

    def vector_option(self, values: Sequence[object], dimensions: int, key: str) -> Terms:
        """An option with an entry for each axis, as parameters named `key_x`, `key_y` and so on."""
        if len(values) != dimensions:
            raise InputError(
                f"equation.{key}: expected {dimensions} component(s), one per axis, "
                f"not {len(values)}"
            )
        for index, value in enumerate(values):
            self.in_space(value, dimensions, f"{key}[{index}]")
        return definitions(along_axes(f"{key}_")[:dimensions], values)


def _with_tracers(terms: Terms, tracers: Sequence[str]) -> Terms:
    """The table with (rho Y)_t + div(rho Y u) = 0 for each fraction Y.

    rho is the first variable, and rho Y is named after both, as in `rho_dye`. The tracers' waves go
    in the middle of the others.
    """
    taken = {*terms["variables"], *terms["define"], *terms["parameters"], *AXES, "t"}
    for name in tracers:
        if not is_name(name) or name in taken:
            why = "is taken" if name in taken else "cannot be a name"
            raise InputError(f"equation.tracers: {shown(name)} {why}")
        taken.add(name)
    rho, fractions = named(terms["variables"][0]), list(map(named, tracers))
    masses = [named(f"{name_of(rho)}_{name}") for name in tracers]
    count, more, zeros = len(terms["variables"]), len(tracers), [0] * len(tracers)
    middle = count // 2

    def with_zeros(table: Terms) -> Terms:
        return {axis: [*entries, *zeros] for axis, entries in table.items()}

    def inserted(waves: Sequence[Expr], new: Sequence[Expr]) -> list[Expr]:
        return [*waves[:middle], *new, *waves[middle:]]

    moved = {direction(k): direction(k + more) for k in range(middle, count)}
    left = [rho * direction(count + k) for k in range(more)]
    right = [direction(middle + k) / rho for k in range(more)]
    new = terms | {
        "variables": [*terms["variables"], *names_of(*masses)],
        "define": terms["define"] | definitions(fractions, (per_carrier(m, rho) for m in masses)),
        "primitives": [*terms["primitives"], *tracers],
        "conserved": [*terms["conserved"], *(rho * Y for Y in fractions)],
        "flux": {axis: [*f, *(f[0] * Y for Y in fractions)] for axis, f in terms["flux"].items()},
        "eigenvectors": None,
        "primitive_eigenvectors": {
            axis: {
                "left": inserted(basis["left"], left),
                "right": [*substitute(basis["right"], moved), *right],
            }
            for axis, basis in terms["primitive_eigenvectors"].items()
        },
        "eigenvalues": per_axis(
            inserted(speeds, [u] * more)
            for speeds, u in zip(terms["eigenvalues"].values(), VELOCITY, strict=False)
        ),
    }
    if "source" in terms:
        new["source"] = [*terms["source"], *zeros]
    if "viscous_flux" in terms:
        new["viscous_flux"] = with_zeros(terms["viscous_flux"])
    if balance := terms.get("balance"):
        # At rest a uniform fraction has a level too: the carrier's times that fraction.
        new["balance"] = balance | {
            "level": [*balance["level"], *(balance["level"][0] * Y for Y in fractions)],
            "source": with_zeros(balance["source"]),
            "offsets": [*balance["offsets"], *zeros],
        }
    return new
