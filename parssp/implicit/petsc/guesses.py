"""Guesses at the solution of a stage: from earlier steps, and from earlier iterations.

Products of long vectors use `einsum`, since BLAS may start threads that compete with other ranks.
"""

import math

import numpy as np
from mpi4py import MPI

from parssp.backend.memory import Array

_STEPS = 6
_DIFFERENCES = np.array(
    [[(-1) ** age * math.comb(order, age) for age in range(_STEPS)] for order in range(_STEPS)]
)
"""The weights of backward differences, with axes (order, age)."""
_EXTRAPOLATIONS = np.cumsum(_DIFFERENCES, axis=0) - _DIFFERENCES
"""Row k is the sum of the differences below order k: the polynomial through k values, one on."""
_AGES = (np.arange(_STEPS)[:, None] - 1 - np.arange(_STEPS)) % _STEPS
"""The age of each slot of a ring, with axes (the slot to be written next, slot)."""
_DEPTH = 8


class Extrapolation:
    """Predicts the next of a series of vectors by a polynomial. Not collective."""

    def __init__(self, size: int) -> None:
        self._values = np.zeros((_STEPS, size))
        self._count = self._points = 0

    def predict(self, out: Array) -> None:
        """Set `out` to the prediction, which is zero at first."""
        weights = _EXTRAPOLATIONS[self._points, _AGES[self._count % _STEPS]]
        np.einsum("k,kn->n", weights, self._values, out=out)

    def add(self, value: Array, *, missed: bool) -> None:
        """Append to the series. While predictions miss, the degree is chosen anew now and then."""
        self._values[self._count % _STEPS] = value
        self._count += 1
        if missed and (self._count < _STEPS or self._count % _STEPS == 0):
            weights = _DIFFERENCES[: self._count, _AGES[self._count % _STEPS]]
            misses = np.einsum("jk,kn->jn", weights, self._values)
            self._points = int(np.einsum("kn,kn->k", misses, misses).argmin())

    def forget(self) -> None:
        """Begin a new series."""
        self._count = self._points = 0

    def rescale(self, factors: Array) -> None:
        """Multiply the series by a factor for each variable, the fastest axis of a vector."""
        self._values.reshape(-1, len(factors))[:] *= factors


class Anderson:
    """Anderson's acceleration of the iteration x <- x - correction(x). Calls are collective."""

    def __init__(self, comm: MPI.Comm, size: int) -> None:
        self._comm = comm
        self._corrections, self._results = np.zeros((2, _DEPTH, size))
        self._products = np.zeros((_DEPTH, _DEPTH))

    def advance(self, x: Array, correction: Array, iteration: int) -> None:
        """Move x to the mean of the latest iterates whose mean correction is least.

        `iteration` counts from 0 in each solve.
        """
        slot, count = iteration % _DEPTH, min(iteration + 1, _DEPTH)
        x -= correction
        self._corrections[slot], self._results[slot] = correction, x
        products = np.einsum("kn,n->k", self._corrections[:count], correction)
        self._comm.Allreduce(MPI.IN_PLACE, products)
        self._products[slot, :count] = self._products[:count, slot] = products
        if iteration:
            gram = self._products[:count, :count]
            # The corrections differ by orders of magnitude, and may be dependent.
            per_size = gram.diagonal() ** -0.5
            cosines = gram * per_size * per_size[:, None] + 1e-12 * np.eye(count)
            weights = per_size * np.linalg.solve(cosines, per_size)
            np.einsum("k,kn->n", weights / weights.sum(), self._results[:count], out=x)
