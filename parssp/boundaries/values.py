"""Reading the keys of a side: numbers, expressions and Python functions of position and time."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from parssp.boundaries.face import BoundaryFace, given
from parssp.errors import InputError
from parssp.expressions import Expr, apply, call_data, evaluate, parse
from parssp.expressions.operations import Opaque
from parssp.grid.geometry import place
from parssp.physics.model import POSITION, TIME, Array, Bound
from parssp.tables import find, match, to_number


def by_name(values: Mapping[str, Any], names: Iterable[str], key: str) -> dict[str, Any]:
    """The entries under their proper names, in the order of `names`."""
    known, found = list(names), {}
    for typed, value in values.items():
        name = match(typed, known, key)
        if name in found:
            raise InputError(f"{key}.{name}: given twice")
        found[name] = value
    return {name: found[name] for name in known if name in found}


def as_graph(value: object, face: BoundaryFace, name: str) -> Expr:
    """The entry `name` of a side, in position and time."""
    key, equation = f"{face.key}.{name}", face.equation
    if callable(value):
        call = Opaque(key, partial(_call, value, key))
        return apply(call, *POSITION[: equation.dimensions], TIME)
    return parse(value, equation.data_names(), key)


def _call(function: Callable[..., Any], key: str, *arguments: Array) -> Array:
    *position, time = arguments
    return call_data(function, position, [float(time)], key)


def split_sponge(values: Mapping[str, Any], face: BoundaryFace) -> tuple[dict[str, Any], float]:
    """The keys other than `sponge`, and its thickness or 0. A variable of that name comes first."""
    rest, equation = dict(values), face.equation
    typed = find("sponge", map(str, rest))
    if typed is None or find(typed, {*equation.fields, *equation.variables}):
        return rest, 0.0
    try:
        thickness = to_number(rest.pop(typed))
    except ValueError as error:
        raise InputError(f"{face.key}.sponge: {error}") from None
    if thickness < 0:
        raise InputError(f"{face.key}.sponge: is a thickness, and must not be negative")
    return rest, thickness


def bounds_on(names: Sequence[str], strict: Mapping[str, bool]) -> tuple[Bound, ...]:
    """The bounds on data with these `names`; `strict` says which have one, and of what kind."""
    return tuple(Bound(n, given(k), strict[n]) for k, n in enumerate(names) if n in strict)


def check_values(
    entries: Mapping[str, Expr],
    bounds: Sequence[Bound],
    face: BoundaryFace,
    position: Sequence[Array],
    time: float,
) -> None:
    """Refuse data that are not finite, or that break a bound, at these points of the boundary."""
    strict = {bound.name: bound.strict for bound in bounds}
    results = evaluate(tuple(entries.values()), face.equation.scope(position, time))
    for name, values in zip(entries, results, strict=True):
        good, need = np.isfinite(values), "be finite"
        if good.all() and name in strict:
            good = values > 0 if strict[name] else values >= 0
            need = "be positive" if strict[name] else "not be negative"
        for (point,) in np.argwhere(~good)[:1]:
            raise InputError(
                f"{face.key}.{name}: is {values[point]:.6g} at {place(position, (point,))}, "
                f"but must {need}"
            )
