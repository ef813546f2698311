"""What each operation computes: the one definition behind constant folding and evaluation."""

import itertools
import math
from collections.abc import Callable
from typing import Any, Self

import numpy as np

Operation = Callable[..., Any]


def _truth(test: Operation) -> Operation:
    return lambda *args: np.asarray(test(*args), dtype=np.float64)


UNARY: dict[str, Operation] = {
    "neg": np.negative,
    "not": _truth(np.logical_not),
    "abs": np.abs,
    "sign": np.sign,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "log10": np.log10,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "tanh": np.tanh,
    # NumPy has no erf, and importing SciPy for it would slow every start.
    "erf": np.vectorize(math.erf, otypes=[np.float64]),
    "floor": np.floor,
    "ceil": np.ceil,
}

BINARY: dict[str, Operation] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "pow": np.power,
    "mod": np.mod,
    "min": np.minimum,
    "max": np.maximum,
    "atan2": np.arctan2,
    "lt": _truth(np.less),
    "le": _truth(np.less_equal),
    "eq": _truth(np.equal),
    "ne": _truth(np.not_equal),
    "and": _truth(np.logical_and),
    "or": _truth(np.logical_or),
}

OPERATIONS: dict[str, Operation] = {**UNARY, **BINARY, "where": np.where}
ARITY = {**dict.fromkeys(UNARY, 1), **dict.fromkeys(BINARY, 2), "where": 3}


class Opaque(str):
    """An operation that a Python function computes on arrays, such as a look-up in data.

    It stands in a graph wherever the name of an operation does. It has no C++ form, so in an
    equation its arguments may depend on position alone.
    """

    function: Operation
    _numbers = itertools.count()

    def __new__(cls, label: str, function: Operation) -> Self:
        self = super().__new__(cls, f"{label}#{next(cls._numbers)}")
        self.function = function
        return self


def operation(op: str) -> Operation:
    """What computes `op` on arrays."""
    return op.function if isinstance(op, Opaque) else OPERATIONS[op]
