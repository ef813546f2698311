"""What each operation computes: the one definition behind constant folding and evaluation."""

import math
from collections.abc import Callable
from typing import Any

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
