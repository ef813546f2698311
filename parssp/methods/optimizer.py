"""The search for explicit two-derivative methods of largest SSP coefficient."""

import warnings
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import Bounds, least_squares, minimize

from parssp.errors import InputError, RunError
from parssp.methods.coefficients import Array
from parssp.methods.kinds import SspCondition
from parssp.methods.method import Method, read_constant
from parssp.methods.search_space import SearchSpace

MOST_STAGES = 12


class Found(NamedTuple):
    """A verified local optimum: the method, and its point in the space that is searched.

    `merit` is its SSP coefficient or, where that is infinite, minus its error constant.
    """

    method: Method
    point: Any
    merit: float


Share = Callable[[Callable[[int], Found | None], range], Iterable[Found | None]]


def default_starts(stages: int) -> int:
    """The default number of starting points of the search."""
    return 24 if stages <= 4 else 160


def optimize(
    stages: int,
    order: int,
    *,
    K: float | None = None,
    kappa: float | None = None,
    starts: int | None = None,
    seed: int = 0,
    stage_order_two: bool = False,
    share: Share = map,
) -> Method:
    """The best explicit method found under the second-derivative or Taylor-series condition.

    Give the constant K of the first condition, or kappa of the second.
    Half of the starts are random; the rest, in two rounds, disturb the best methods so far.
    `share` works like `map`, and may spread the starts over processes. Each start depends only
    on the seed, its number and earlier rounds, so the result is the same however they are spread.
    `stage_order_two` admits only methods whose stages are second-order accurate.
    """
    K, kappa = read_constant(K, "K"), read_constant(kappa, "kappa")
    constant = K or kappa
    if constant is None or (K and kappa):
        raise InputError(
            "give one of K (second-derivative condition) and kappa (Taylor-series condition)"
        )
    starts = default_starts(stages) if starts is None else starts
    if starts < 1 or seed < 0:
        raise InputError("starts must be at least 1, and seed at least 0")
    condition = SspCondition.TAYLOR_SERIES if kappa else SspCondition.SECOND_DERIVATIVE
    _check_barriers(stages, order, condition)
    spaces = _spaces(SearchSpace(stages, order, condition, constant), stage_order_two)
    found: list[Found] = []

    def attempt(index: int) -> Found | None:
        space = spaces[index % len(spaces)]
        random = np.random.default_rng([seed, index])
        point = space.random_point(random)
        if found:
            mixture = random.uniform(0.1, 0.6)
            point = (1 - mixture) * found[random.integers(len(found))].point + mixture * point
        return _finish(space, _climb(space, point), constant)

    edges = (0, starts - 2 * (starts // 4), starts - starts // 4, starts)
    for indices in map(range, edges, edges[1:]):
        results = [*found, *filter(None, share(attempt, indices))]
        found = best_distinct(sorted(results, key=lambda each: each.method.evaluations), digits=7)
    if not found:
        raise RunError(
            f"no SSP method of order {order} with {stages} stages was found; "
            "there may be none: try more stages, starts or time"
        )
    return found[0].method


def _check_barriers(stages: int, order: int, condition: SspCondition) -> None:
    if not 1 <= stages <= MOST_STAGES or order < 1:
        raise InputError(f"stages must be from 1 to {MOST_STAGES}, and order at least 1")
    if condition is SspCondition.TAYLOR_SERIES and order > 6:
        raise InputError(
            f"order {order} is past the order barrier: under the Taylor-series condition no SSP "
            "method has order above 6 (Grant, Gottlieb and Seal 2019)"
        )
    if order > 2 * stages:
        raise InputError(
            f"order {order} is past the order barrier: an explicit two-derivative method with "
            f"s = {stages} stages has order at most 2s = {2 * stages}"
        )
    if (condition, stages, order) == (SspCondition.TAYLOR_SERIES, 2, 4):
        raise InputError(
            "order 4 is past the order barrier for 2 stages: the only such method, sd-2s4p, is "
            "not SSP under the Taylor-series condition; use 3 stages, or K"
        )
    if order > 7:
        raise InputError(f"order {order} is past 7, the highest that parssp can check")


def _spaces(general: SearchSpace, stage_order_two: bool) -> list[SearchSpace]:
    """The structures that the starts take in turn.

    Where the optimum has a structure, its constraints are dependent, and the solver stalls unless
    it is told. Past order four the Taylor-series condition forces stage order two.
    """
    structured = replace(general, stage_order_two=True)
    taylor, high = general.condition is SspCondition.TAYLOR_SERIES, general.order >= 5
    spaces = [structured]
    if high and not taylor:
        spaces += [replace(structured, single_slope=True), structured]
    if not (stage_order_two or (high and taylor)):
        spaces.append(general)
    if taylor and general.constant > 2:
        # An operator that allows long Taylor steps allows shorter ones, which may combine better.
        spaces += [replace(space, constant=2.0) for space in spaces]
    return spaces


def best_distinct(found: Iterable[Found], digits: int) -> list[Found]:
    """The three best optima. Of those whose merits agree to so many `digits`, the first counts."""
    distinct: dict[float, Found] = {}
    for each in found:
        distinct.setdefault(float(f"{each.merit:.{digits}g}"), each)
    return [distinct[key] for key in sorted(distinct, reverse=True)[:3]]


def _climb(space: SearchSpace, x: Array) -> Array:
    """A rough local maximum of r: x moves towards the order conditions, and then along them."""
    sums = space.row_sums
    low, high = np.zeros(len(x)), 1 / space.units
    low[-1], high[-1] = 0.01, 2 * space.stages * max(1, space.constant) / space.units[-1]
    slope = -0.1 * np.eye(len(x))[-1]
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        x = least_squares(
            lambda x: np.concatenate([space.residuals(x), 3 * np.maximum(sums @ x - 1, 0)]),
            np.clip(x, low, high),
            lambda x: np.vstack([space.jacobian(x), 3 * sums * (sums @ x > 1)[:, None]]),
            bounds=(low, high),
            max_nfev=30,
        ).x
        if len(space.residuals(x)) > len(x):
            return x
        result = minimize(
            lambda x: slope @ x,
            x,
            jac=lambda x: slope,
            method="SLSQP",
            bounds=Bounds(low, high),
            constraints=[
                {"type": "eq", "fun": space.residuals, "jac": space.jacobian},
                {"type": "ineq", "fun": lambda x: 1 - sums @ x, "jac": lambda x: -sums},
            ],
            options={"maxiter": 50 * space.stages, "ftol": 1e-13},
        )
    return np.asarray(result.x)


def _polish(space: SearchSpace, x: Array, small: float) -> Array | None:
    """Snap x onto the bounds within `small` of it, then solve the order conditions by Newton."""
    free = x > small
    full = space.row_sums[space.row_sums @ x > 1 - small]
    x = np.where(free, x, 0.0)
    for _ in range(8):
        misses = np.concatenate([space.residuals(x), full @ x - 1])
        if not abs(misses).max() < 1e-2:
            return None
        if abs(misses).max() < 5e-16:
            break
        jacobian = np.vstack([space.jacobian(x), full])[:, free]
        x[free] -= np.linalg.lstsq(jacobian, misses, rcond=1e-10)[0]
    return x if abs(misses).max() < 1e-14 and x.min() >= 0 and x[-1] > 0 else None


def _finish(space: SearchSpace, rough: Array, constant: float) -> Found | None:
    """The polished method, if its Butcher form has the claimed order and SSP coefficient."""
    taylor = space.condition is SspCondition.TAYLOR_SERIES
    for small in (1e-6, 1e-9, 1e-12):
        x = _polish(space, rough, small)
        if x is None:
            continue
        S, Sdot = space.butcher(x)
        try:
            method = Method(
                f"{'ts' if taylor else 'sd'}-opt-{space.stages}s{space.order}p",
                citation="parssp optimize",
                order=space.order,
                ssp_coefficient=x[-1] * space.units[-1],
                A=S[:-1, :-1],
                b=S[-1, :-1],
                Adot=Sdot[:-1, :-1],
                bdot=Sdot[-1, :-1],
                **{space.condition.constant_key: constant},
            )
        except InputError:
            continue
        return Found(method, x, method.ssp_coefficient)
    return None
