"""What the stages of a method approximate, as Taylor series about the start of the step."""

import math

import numpy as np

from parssp.methods import Method

Series = tuple[float, ...]
"""The coefficients of u, dt u', dt^2 u'', ... at the start of the step."""


def length(method: Method) -> int:
    """How many Taylor coefficients are kept for each stage of `method`."""
    return min(max(method.order, 2), 6) + 1


def shifted(steps: float, count: int) -> Series:
    """The first `count` Taylor coefficients of u(t + steps * dt): steps^k / k!."""
    return tuple(steps**power / math.factorial(power) for power in range(count))


def stage_series(method: Method) -> list[Series]:
    """Per row of the Butcher form, the coefficients of dt^k u^(k) in it, for a linear problem.

    Entry 1 is the row's abscissa. Time belongs to the explicit part of an IMEX method.
    """
    tableau, count = method.butcher, length(method)
    implicit = not method.kind.has_explicit_part
    first, second = (tableau.D, tableau.Ddot) if implicit else (tableau.S, tableau.Sdot)
    old = np.array([shifted(step, count) for step in range(1 - method.steps, 1)])
    terms = [np.zeros(len(first)), np.zeros(len(first))]
    for power in range(count):
        # Exact sums, not a matrix product: stage times must not depend on the BLAS in use.
        parts = np.hstack([tableau.T * old[:, power], first * terms[-1], second * terms[-2]])
        terms.append(np.array([math.fsum(row) for row in parts]))
    return [tuple(row) for row in np.transpose(terms[2:]).tolist()]
