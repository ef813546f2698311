"""Evaluating expressions with NumPy, and the Python functions that users give in their place."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from parssp.errors import InputError
from parssp.expressions.graph import Expr, walk
from parssp.expressions.operations import operation

Array = NDArray[np.float64]


def evaluate(exprs: Sequence[Expr], values: Mapping[Expr, ArrayLike]) -> tuple[Array, ...]:
    """The value of each expression, given those of its symbols.

    Results have the shape that all of `values` broadcast to. Do not write to them: they may be
    views of each other or of `values`. Invalid operations give NaN or infinity without a warning.
    """
    nodes = walk(exprs)
    uses = Counter([*exprs, *(arg for node in nodes for arg in node.args)])
    live: dict[Expr, Array] = {}
    with np.errstate(all="ignore"):
        for node in nodes:
            if node.args:
                live[node] = np.asarray(operation(node.op)(*(live[arg] for arg in node.args)))
            else:
                live[node] = np.asarray(values[node] if node.name else node.value, np.float64)
            for arg in node.args:
                uses[arg] -= 1
                if not uses[arg]:
                    del live[arg]
    shape = np.broadcast_shapes(*{np.shape(value) for value in values.values()})
    return tuple(np.broadcast_to(live[expr], shape) for expr in exprs)


def call_data(
    function: Callable[..., Any], arrays: Sequence[Array], rest: Sequence[float], key: str
) -> Array:
    """The values of a function that a user gave in place of an expression; errors name `key`.

    It is called with copies of `arrays`, broadcast to one shape, and then with `rest`.
    """
    coordinates = [np.array(axis) for axis in np.broadcast_arrays(*arrays)]
    values = function(*coordinates, *rest)
    try:
        values = np.asarray(values).astype(np.float64, casting="same_kind")
        return np.broadcast_to(values, coordinates[0].shape)
    except (TypeError, ValueError):
        raise InputError(
            f"{key}: the function must return a real number, or an array shaped like its arguments"
        ) from None
