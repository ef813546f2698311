"""The names that an equation's expressions may use, and what each stands for."""

from collections.abc import Mapping, Sequence
from graphlib import CycleError, TopologicalSorter

from parssp.errors import InputError
from parssp.expressions import (
    WITHHELD,
    ZERO,
    Expr,
    apply,
    evaluate,
    parse,
    symbol,
    symbols,
    walk,
)
from parssp.expressions.operations import Opaque
from parssp.expressions.parser import Functions
from parssp.expressions.tokens import is_name, normalise
from parssp.physics.model import Vector, coordinates, parameter, state
from parssp.physics.schema import EquationTable
from parssp.tables import match, shown

# Keys with another meaning in the tables where variables are keys: [initial] and an inflow.
_RESERVED = ("file", "kind", "where", "otherwise")
_SLOPES: dict[str, str] = {Opaque(name, NotImplemented): name for name in ("dx", "dy", "dz")}
"""Operations that stand for these functions in a graph, until `resolved` calls them."""


def named(name: str) -> Expr:
    """What stands in a graph for the variable, parameter or definition of this name."""
    return symbol(f"<{name}>")


def name_of(entry: Expr) -> str:
    """The inverse of `named`."""
    return entry.name[1:-1]


def slope(axis: int, value: Expr) -> Expr:
    """What stands in a graph for dx(value), dy(value) or dz(value)."""
    return apply(list(_SLOPES)[axis], value)


def resolved(
    entry: object, names: Mapping[str, Expr], key: str, functions: Functions | None = None
) -> Expr:
    """A table's entry, whether a number, text or a graph, with each name replaced by its value."""
    if not isinstance(entry, Expr):
        return parse(entry, names, key, functions)
    new = {named(name): value for name, value in names.items()}
    for node in walk([entry]):
        args = [new[arg] for arg in node.args]
        if functions and node.op in _SLOPES:
            new[node] = functions[_SLOPES[node.op]][1](*args)
        else:
            new.setdefault(node, apply(node.op, *args) if args else node)
    return new[entry]


class Scope:
    """Coordinates, parameters, variables and definitions, resolved to the symbols of `model`."""

    def __init__(self, table: EquationTable, dimensions: int) -> None:
        self.names = coordinates(dimensions)
        _check_names(table, self.names)
        self.names |= dict.fromkeys((*table.variables, *table.define), WITHHELD)
        self.parameters: dict[str, float] = {}
        self._add(table.parameters, "equation.parameters", at_run_time=True)
        self.named_fields = {n: self.names[n] for n in table.parameters if n not in self.parameters}
        self.states = tuple(map(state, range(len(table.variables))))
        self.variables = dict(zip(table.variables, self.states, strict=True))
        self.names |= self.variables
        self._add(table.define, "equation.define", at_run_time=False)
        self.quantities = {name: self.names[name] for name in (*table.variables, *table.define)}

    def parameter(self, name: str, value: float) -> Expr:
        """Add a number that is given to the kernels at run time."""
        self.parameters[name] = value
        return parameter(len(self.parameters) - 1)

    def values(self) -> dict[Expr, float]:
        """The value of each parameter's symbol."""
        return {parameter(i): value for i, value in enumerate(self.parameters.values())}

    def is_constant(self, exprs: Sequence[Expr]) -> bool:
        """Whether expressions depend on nothing but parameters."""
        return symbols(exprs) <= self.values().keys()

    def constant(self, expr: Expr, key: str) -> float:
        """The value of an expression in parameters alone."""
        if not self.is_constant([expr]):
            raise InputError(f"{key}: may depend on constant parameters only")
        return parse(float(evaluate([expr], self.values())[0]), {}, key).value

    def quantity(self, name: str, key: str) -> tuple[str, Expr]:
        """A variable or a definition, and its name as declared."""
        found = match(name, self.quantities, key)
        return found, self.quantities[found]

    def vector(
        self, entries: Sequence[object] | None, key: str, names: Mapping[str, Expr] | None = None
    ) -> Vector:
        """One expression per variable; zeros if there are no entries."""
        if entries is None:
            return (ZERO,) * len(self.states)
        self.require_one_each(entries, key)
        return tuple(
            resolved(entry, names or self.names, f"{key}[{index}]")
            for index, entry in enumerate(entries)
        )

    def require_one_each(self, entries: Sequence[object], key: str) -> None:
        """Refuse a list that is not as long as the list of variables."""
        if len(entries) != len(self.states):
            raise InputError(
                f"{key}: expected {len(self.states)} entries, one for each of "
                f"{', '.join(self.variables)}, but got {len(entries)}"
            )

    def _add(self, entries: Mapping[str, object], key: str, *, at_run_time: bool) -> None:
        """Add named expressions that may refer to each other."""
        marks = {named(name): name for name in entries}
        # Every name stays visible on both passes, so that letter case resolves alike on each.
        self.names |= {name: mark for mark, name in marks.items()}
        needs = {}
        for name in sorted(entries):  # A table's order must not renumber the parameters.
            nodes = walk([resolved(entries[name], self.names, f"{key}.{name}")])
            needs[name] = [marks[node] for node in nodes if node in marks]
        try:
            order = list(TopologicalSorter(needs).static_order())
        except CycleError as error:
            cycle = error.args[1][::-1]
            raise InputError(f"{key}.{cycle[0]}: depends on itself: {' -> '.join(cycle)}") from None
        for name in order:
            value = resolved(entries[name], self.names, f"{key}.{name}")
            if at_run_time and self.is_constant([value]):
                value = self.parameter(name, self.constant(value, f"{key}.{name}"))
            self.names[name] = value


def _check_names(table: EquationTable, taken: Mapping[str, Expr]) -> None:
    owners = dict.fromkeys(taken, "a coordinate")
    for key in ("variables", "parameters", "define"):
        for name in getattr(table, key):
            if not is_name(name):
                raise InputError(
                    f"equation.{key}: {shown(name)} cannot be a name; use letters, digits and _, "
                    "start with a letter, and avoid 'and', 'or' and 'not'"
                )
            if normalise(name) in owners:
                raise InputError(f"equation.{key}: {name!r} is already {owners[normalise(name)]}")
            owners[normalise(name)] = f"in equation.{key}"
    for name in table.primitives or table.variables:
        if name.lower() in _RESERVED:
            key = "primitives" if table.primitives else "variables"
            raise InputError(f"equation.{key}: {name!r} is a key of [initial] or of an inflow")
