"""What the built-in equations share."""

from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any, ClassVar

from pydantic import Field

from parssp.errors import InputError
from parssp.expressions import ZERO, Expr, parse, symbol, symbols
from parssp.grid.geometry import AXES
from parssp.physics.catalogue.tracers import with_tracers
from parssp.physics.model import TIME, Equation, Vector, added, coordinates
from parssp.physics.schema import MAX_NAMES
from parssp.tables import Number, Several, Table, match

Terms = dict[str, Any]
Gamma = Annotated[Number, Field(gt=1)]

VELOCITIES = "uvw"


class BuiltIn(Table):
    """Base class of the built-in equations. Its fields are the options in [equation]."""

    most_dimensions: ClassVar[int] = 3
    carrier: ClassVar[str | None] = None
    """The density or depth, if there is one. It is the first variable."""

    name: str
    parameters: dict[str, Any] = Field(default_factory=dict, max_length=MAX_NAMES)
    """More names for `source` and the other options."""
    source: dict[str, Any] = Field(default_factory=dict)
    """Added to the equations of the variables that it names."""
    stiff_source: dict[str, Any] = Field(default_factory=dict)
    """The same, for terms that IMEX methods treat implicitly."""
    tracers: Several[str] = Field(default=(), max_length=64)

    @abstractmethod
    def spelled_out(self, dimensions: int) -> Terms:
        """The equation as a user would write it, with the keys of `schema.EquationTable`."""

    def forces(self, dimensions: int) -> Terms:
        """By variable, its own sources that may be of any speed. Those in `spelled_out` may not."""
        return {}

    def check(self, names: Mapping[str, Expr]) -> None:
        """Refuse bad options, once the `names` of its table have the user's parameters in them."""

    def completed(self, equation: Equation, names: Mapping[str, Expr]) -> Equation:
        """The equation with what no table can say of it. `names` are those of its table."""
        return equation

    def table(self, dimensions: int) -> Terms:
        """`spelled_out`, with the user's parameters and tracers."""
        terms = {"name": self.name, "parameters": {}, **self.spelled_out(dimensions)}
        for name in self.parameters.keys() & terms["parameters"].keys():
            raise InputError(f"equation.parameters.{name}: {self.name} has this name already")
        terms["parameters"] = terms["parameters"] | self.parameters
        if self.tracers and not self.carrier:
            raise InputError(f"equation.tracers: {self.name} has no density or depth to carry them")
        return with_tracers(terms, self.tracers) if self.tracers else terms

    def finished(self, equation: Equation, names: Mapping[str, Expr]) -> Equation:
        """`completed`, with the user's sources and the number of tracers."""
        equation = self.completed(equation, names)
        count = len(equation.variables)
        places = {name: index for index, name in enumerate(equation.variables)}
        places |= dict(zip(self.tracers[::-1], range(count)[::-1], strict=False))

        def vector(key: str, entries: Mapping[str, Any]) -> Vector:
            terms = [ZERO] * count
            for typed, value in entries.items():
                terms[places[match(typed, places, key)]] += parse(value, names, f"{key}.{typed}")
            return tuple(terms)

        forces = vector("equation", self.forces(equation.dimensions))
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
        names = {name: symbol(f"<{name}>") for name in (*self.parameters, *more)}
        return parse(value, names | coordinates(dimensions), f"equation.{key}")

    def components(self, values: Sequence[object], dimensions: int, key: str) -> dict[str, object]:
        """A vector option as parameters named `key_x`, `key_y` and so on."""
        if len(values) != dimensions:
            raise InputError(
                f"equation.{key}: expected {dimensions} component(s), one per axis, "
                f"not {len(values)}"
            )
        for index, value in enumerate(values):
            self.in_space(value, dimensions, f"{key}[{index}]")
        return {f"{key}_{axis}": value for axis, value in zip(AXES, values, strict=False)}


def require_steady(value: Expr, key: str, advice: str = "") -> None:
    """Refuse an option that depends on time."""
    if TIME in symbols([value]):
        raise InputError(f"equation.{key}: must not depend on t{advice}")


def total(terms: Iterable[str]) -> str:
    """A sum in brackets, which fix its order of rounding within a longer formula; 0 if empty."""
    return f"({' + '.join(terms) or 0})"
