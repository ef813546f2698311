"""SSP coefficients, and the convex decompositions that prove them.

A method is strong stability preserving (SSP) for dt <= r dt_FE if every stage is a convex
combination of steps that are each assumed not to increase a convex functional. With h = dt/r these
building blocks are the forward Euler step y + h F(y) (Shu and Osher 1988) and, by condition,

    second-derivative   y + (K h)^2 Fdot(y)         Christlieb, Gottlieb, Grant and Seal (2016)
    taylor-series       y + kappa h F(y) + (kappa h)^2 Fdot(y)/2    Grant, Gottlieb and Seal (2019)
    downwind            y - h Ftilde(y)             Shu and Osher (1988)

Implicit terms must have d >= 0 and ddot <= 0 (Gottlieb, Grant, Hu and Shu 2022). The SSP
coefficient C is the largest such r, found by bisection. An implicit Runge-Kutta method that is not
SSP at every step may still combine forward Euler steps from its own stages: its C is the radius of
absolute monotonicity (Kraaijevanger 1991).

A coefficient sets the time step, so it must have the same bits on every machine of a job: this
module uses element-wise arithmetic only, and no BLAS.
"""

import math
from collections.abc import Callable
from decimal import ROUND_DOWN, Context
from typing import NamedTuple

import numpy as np

from parssp.methods.coefficients import Array, Coupled, Form, FullyImplicit, stack
from parssp.methods.kinds import SspCondition

# What counts as zero, relative to the terms that cancelled. Published tables have 15 digits.
ROUND_OFF = 5e-14
_LEAST_R, _LARGEST_R = 1e-9, 1e9
"""An SSP coefficient outside this range counts as 0, or as infinite."""


class Decomposition(NamedTuple):
    """A method written as a combination of the building blocks of its SSP condition.

        Y = R U + P Y + W (Y + (dt/r) F(Y)) + Q (second block of Y) + the form's implicit terms

    The module's docstring lists the second blocks. R is (n, k); P, W and Q are (n, n). The method
    is SSP for dt <= r dt_FE if no entry is negative.
    """

    r: float
    R: Array
    P: Array
    W: Array
    Q: Array


def second_block(condition: SspCondition, constant: float) -> tuple[float, float]:
    """(a, b) such that the condition's own block is y + a h F(y) + b h^2 Fdot(y)."""
    if condition is SspCondition.TAYLOR_SERIES:
        return constant, constant * constant / 2
    return 0.0, constant * constant


def decompose(
    form: Form | Coupled, r: float, condition: SspCondition, constant: float = 1.0
) -> tuple[Decomposition, bool]:
    """The best decomposition at `r`, with round-off set to zero, and whether it is convex."""
    form = _analysed(form)
    if isinstance(form, Coupled):
        parts, noise = _downwind(form, r)
    else:
        block = second_block(condition, constant)
        parts = _eliminate(form, r, block, magnitudes=False)
        noise = [ROUND_OFF * part for part in _eliminate(form, r, block, magnitudes=True)]
    parts = [np.where(abs(x) <= bound, 0.0, x) for x, bound in zip(parts, noise, strict=True)]
    return Decomposition(r, *parts), all((part >= 0).all() for part in parts)


def coefficient(form: Form | Coupled, condition: SspCondition, constant: float = 1.0) -> float:
    """The largest r with a convex decomposition, rounded down to 12 digits; inf if any will do."""
    form = _analysed(form)

    def convex(r: float) -> bool:
        with np.errstate(all="ignore"):
            return decompose(form, r, condition, constant)[1]

    if isinstance(form, Coupled):
        return 0.0 if form.butcher().Ddot.any() else _largest(convex)
    if (form.d < 0).any() or (form.ddot > 0).any():
        return 0.0
    if not (form.B.any() or form.Bdot.any()):
        return math.inf if convex(1.0) else 0.0
    if condition is SspCondition.TAYLOR_SERIES and constant > 2:
        # Past kappa = 2 a short Taylor step is no mixture of longer blocks, so the convex r are
        # no interval. Look also where a stage is one whole Taylor step.
        _, S, Sdot, _, _ = form.butcher()
        whole = constant * S[Sdot > 0] / (2 * Sdot[Sdot > 0])
        start = max((float(r) for r in whole if r > 0 and convex(r)), default=_LEAST_R)
        return max(_largest(convex, start), coefficient(form, condition, 2.0))
    return _largest(convex)


def obstacle(form: Form | Coupled, r: float, condition: SspCondition, constant: float = 1.0) -> str:
    """Which inequality keeps the method from being SSP at `r`."""
    if isinstance(form, Coupled) and form.butcher().Ddot.any():
        return "no theorem covers a Butcher tableau with an implicit Fdot; try Shu-Osher form"
    if isinstance(form, Form) and ((form.d < 0).any() or (form.ddot > 0).any()):
        return "D >= 0 fails" if (form.d < 0).any() else "Ddot <= 0 fails"
    with np.errstate(all="ignore"):
        parts = dict(zip("RPWQ", decompose(form, r, condition, constant)[0][1:], strict=True))
    key = min(parts, key=lambda key: parts[key].min())
    i, j = np.unravel_index(parts[key].argmin(), parts[key].shape)
    return f"at r = {r:g} the weight {key}[{i + 1}, {j + 1}] is {parts[key][i, j]:.3g}, not >= 0"


def _analysed(form: Form | Coupled) -> Form | Coupled:
    """The tableau of an implicit Runge-Kutta method whose rows are not convex; otherwise `form`."""
    if isinstance(form, Coupled) or form.B.any() or form.ddot.any() or not form.d.any():
        return form
    R, P, _, _ = _eliminate(form, 1.0, (0.0, 1.0), magnitudes=False)
    if min(R.min(), P.min()) >= -ROUND_OFF:
        return form
    stages, D = form.stages, form.butcher().D
    D = np.where(abs(D) > ROUND_OFF, D, 0.0)[:, :stages]
    return FullyImplicit.of(D[:stages], D[-1], 0 * D[:stages], 0 * D[-1])


def _largest(convex: Callable[[float], bool], low: float = _LEAST_R) -> float:
    """The largest r from `low` on that is `convex`, by bisection."""
    if not convex(low):
        return 0.0
    high = max(2.0, 2 * low)
    while convex(high):
        low, high = high, 2 * high
        if high > _LARGEST_R:
            return math.inf
    while high - low > 1e-14 * high:
        middle = (low + high) / 2
        low, high = (middle, high) if convex(middle) else (low, middle)
    return float(Context(prec=12, rounding=ROUND_DOWN).create_decimal_from_float(low))


def _eliminate(form: Form, r: float, block: tuple[float, float], magnitudes: bool) -> list[Array]:
    """R, P, W and Q; or with `magnitudes`, the sums of the sizes of their terms.

    Column by column from the right, the blocks take the weight of y_j that F(y_j) and Fdot(y_j)
    call for. What is left of an explicit y_j is replaced by its own row, which yields the
    canonical form (I + r S + ...)^-1 of the paper's theorems. An implicit y_j has to stay.
    """
    n, k = form.R.shape
    sign = 1.0 if magnitudes else -1.0
    Q = form.Bdot * (r * r / block[1])
    W = r * form.B - block[0] * Q
    rows = np.hstack([form.R, form.P, W, Q])
    if magnitudes:
        rows = abs(rows)
        rows[:, k + n : k + 2 * n] = r * abs(form.B) + block[0] * abs(Q)
    result = rows.copy()
    R, P, W, Q = np.split(result, [k, k + n, k + 2 * n], axis=1)
    for j, solved in reversed(list(enumerate(form.solved))):
        P[:, j] += sign * (W[:, j] + Q[:, j])
        if not solved:
            result += P[:, j, None] * rows[j]
            P[:, j] = 0
    return [R, P, W, Q]


def _downwind(form: Coupled, r: float) -> tuple[list[Array], list[Array]]:
    """(I + r S - r Stilde)^-1 applied to e, 0, r S and -r Stilde, and bounds on the round-off."""
    up, down = r * stack(form.A, form.b), -r * stack(form.Atilde, form.btilde)
    n = len(up)
    matrix = np.eye(n) + up + down
    sides = [np.ones((n, 1)), np.zeros((n, n)), up, down]
    work = np.hstack([matrix, np.eye(n)])
    for j in range(n):
        pivot = j + int(abs(work[j:, j]).argmax())
        work[[j, pivot]] = work[[pivot, j]]
        row = work[j] / work[j, j]
        work -= work[:, j, None] * row
        work[j] = row
    inverse = work[:, n:]
    parts = [_product(inverse, side) for side in sides]
    noise = [
        1e-15 * _product(abs(inverse), abs(side) + _product(abs(matrix), abs(part)))
        for side, part in zip(sides, parts, strict=True)
    ]
    return parts, noise


def _product(left: Array, right: Array) -> Array:
    return np.asarray(sum(left[:, j, None] * row for j, row in enumerate(right)))
