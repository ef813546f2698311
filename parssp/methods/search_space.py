"""The optimisation problem whose solutions are the explicit methods of largest SSP coefficient.

The unknowns are r and the weights W, Q of the Shu-Osher form

    Y = (e - W e - Q e) u + W (Y + (dt/r) F(Y)) + Q (second block of Y).

Being SSP is then a set of bounds and linear inequalities, and unused terms come out as exact
zeros. Only the order conditions are nonlinear.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from parssp.methods.coefficients import Array
from parssp.methods.kinds import SspCondition
from parssp.methods.order import Tree, Weights, density, trees
from parssp.methods.ssp import second_block


@dataclass(frozen=True)
class SearchSpace:
    """The unknowns and constraints of the search for a method of given stages and order.

    A point x holds the strict lower triangles of W and of Q, then r, each divided by its entry of
    `units`.

    `stage_order_two` makes every stage second-order accurate; `single_slope` evaluates F at u
    only (second-derivative condition). The order conditions that such structure makes redundant
    are left out, since the solver needs independent constraints.
    """

    stages: int
    order: int
    condition: SspCondition
    constant: float
    stage_order_two: bool = False
    single_slope: bool = False

    @cached_property
    def lower(self) -> tuple[NDArray[np.intp], ...]:
        return np.tril_indices(self.stages + 1, -1)

    @cached_property
    def units(self) -> Array:
        """The size to expect of each unknown: r and W shrink with K or kappa, Q as they grow."""
        small, large = min(1.0, 2 * self.constant), min(1.0, 2 / self.constant**2)
        count = len(self.lower[0])
        return np.repeat([small, large, small], [count, count, 1])

    @cached_property
    def used(self) -> NDArray[np.bool_]:
        """The unknowns that have any effect."""
        slopes = (self.lower[1] == 0) | (not self.single_slope)
        return np.concatenate([slopes, np.ones(len(slopes) + 1, dtype=bool)])

    @cached_property
    def _in_row(self) -> Array:
        rows = self.lower[0] == np.arange(1, self.stages + 1)[:, None]
        return np.hstack([rows, rows, np.zeros((self.stages, 1))])

    @cached_property
    def row_sums(self) -> Array:
        """The matrix that takes x to W e + Q e, without its empty first row."""
        return self._in_row * self.units * self.used

    @cached_property
    def _trees(self) -> list[Tree]:
        every = [tree for order in range(1, self.order + 1) for tree in trees(order)]
        if not self.stage_order_two:
            return every
        # A condition is redundant if, on random methods of this structure, it is a linear
        # combination of the earlier ones.
        n = self.stages + 1
        S, Sdot = np.tril(np.random.default_rng(0).uniform(-1, 1, (2, 2 * len(every), n, n)), -1)
        if self.single_slope:
            S[..., 1:] = 0
        Sdot[:, :-1, 0] -= _stage_errors(Weights({"F": (S, Sdot)}))[:, :-1] / 2
        samples = _order_residuals(Weights({"F": (S, Sdot)}), every)
        samples /= np.linalg.norm(samples, axis=0)
        kept: list[int] = []
        for index in range(len(every)):
            if np.linalg.matrix_rank(samples[:, [*kept, index]], tol=1e-9) > len(kept):
                kept.append(index)
        return [every[index] for index in kept]

    def random_point(self, random: np.random.Generator) -> Array:
        """A convex method of no particular order. Most weights of the best ones are zero."""
        x = random.random(self.row_sums.shape[1]) ** random.uniform(1, 6)
        chain = np.flatnonzero(np.tile(self.lower[0] == self.lower[1] + 1, 2))
        x[chain] += random.uniform(0, 2) * random.random(len(chain))
        x *= (random.uniform(0.5, 1, self.stages) / (self._in_row @ x)) @ self._in_row
        x[-1] = self.stages * random.uniform(0.1, 0.7)
        return np.asarray(x)

    def butcher(self, x: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
        """S and Sdot, (..., s + 1, s + 1), for points x of shape (..., unknowns)."""
        n, count = self.stages + 1, len(self.lower[0])
        x = x * (self.units * self.used)
        W, Q = np.zeros((2, *x.shape[:-1], n, n), dtype=x.dtype)
        W[..., *self.lower], Q[..., *self.lower] = x[..., :count], x[..., count:-1]
        r = x[..., -1, None, None]
        first, second = second_block(self.condition, self.constant)
        both, P = np.concatenate([(W + first * Q) / r, second * Q / (r * r)], axis=-1), W + Q
        for i in range(2, n):
            both[..., i : i + 1, :] += P[..., i : i + 1, :i] @ both[..., :i, :]
        return both[..., :n], both[..., n:]

    def residuals(self, x: NDArray[Any]) -> NDArray[Any]:
        """The relative residuals of the order conditions, (..., conditions)."""
        weights = Weights({"F": self.butcher(x)})
        errors = _order_residuals(weights, self._trees)
        if not self.stage_order_two:
            return errors
        return np.concatenate([errors, _stage_errors(weights)[..., 1:-1]], axis=-1)

    def jacobian(self, x: Array) -> Array:
        """d residuals / dx, exact to round-off, by complex steps (Squire and Trapp 1998)."""
        return np.ascontiguousarray(self.residuals(x + 1e-30j * np.eye(len(x))).imag.T * 1e30)


def _order_residuals(weights: Weights, chosen: list[Tree]) -> NDArray[Any]:
    return np.stack([weights(tree)[..., -1] * density(tree) - 1 for tree in chosen], axis=-1)


def _stage_errors(weights: Weights) -> NDArray[Any]:
    """2 (A c + cdot) - c^2, which is zero in a stage of second order."""
    return np.asarray(2 * weights(trees(2)[0]) - weights(trees(1)[0]) ** 2)
