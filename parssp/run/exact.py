"""The [exact] table: a known solution to measure errors against."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike, NDArray

from parssp.equations.model import POSITION, TIME
from parssp.expressions import Expr, evaluate, number, parse
from parssp.run.setup import Setup
from parssp.run.stored import PYTHON
from parssp.tables import match


def exact_solution(setup: Setup) -> dict[str, Callable[..., ArrayLike]]:
    """Snapshot variable -> function of (x[, y[, z]], t), for those that the case gives."""
    arguments = (*POSITION[: setup.grid.dimensions], TIME)
    parameters = getattr(setup.equation, "parameters", {})
    names = {name: number(value) for name, value in parameters.items()}
    names |= {argument.name: argument for argument in arguments}

    def value(expression: Expr, *point: ArrayLike) -> NDArray[np.float64]:
        return evaluate([expression], dict(zip(arguments, point, strict=True)))[0]

    solution: dict[str, Callable[..., ArrayLike]] = {}
    for typed, given in (setup.case.exact or {}).items():
        key = f"exact.{typed}"
        name = match(typed, setup.fields, key)
        if callable(given):
            solution[name] = given
        elif given != PYTHON:
            solution[name] = partial(value, parse(given, names, key))
    return solution
