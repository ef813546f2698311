"""A method's order of accuracy, from the order conditions of rooted trees (Butcher 1963)."""

from collections.abc import Iterator, Mapping
from functools import cache
from math import prod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from parssp.methods.coefficients import Butcher

TOLERANCE = 1e-9
"""By how much a table's rounded coefficients may miss an order condition."""


class Tree(NamedTuple):
    """A coloured rooted tree, which stands for an elementary differential.

    That is the function `colour` (F or G), differentiated once in the direction of each child.
    """

    colour: str
    children: tuple["Tree", ...] = ()

    def __str__(self) -> str:
        arguments = ", ".join(map(str, self.children))
        return self.colour + "'" * len(self.children) + (f"({arguments})" if arguments else "")


@cache
def size(tree: Tree) -> int:
    """The number of nodes, which is the order at which the tree's condition first counts."""
    return 1 + sum(map(size, tree.children))


@cache
def density(tree: Tree) -> int:
    """Butcher's gamma: the exact solution has weight 1/gamma."""
    return size(tree) * prod(map(density, tree.children))


@cache
def trees(order: int, colours: str = "F") -> tuple[Tree, ...]:
    """Every tree of `order` nodes, each node coloured by one letter of `colours`."""
    smaller = [tree for nodes in range(1, order) for tree in trees(nodes, colours)]

    def forests(nodes: int, first: int) -> Iterator[tuple[Tree, ...]]:
        if nodes == 0:
            yield ()
        for index, tree in enumerate(smaller[first:], first):
            if size(tree) > nodes:
                break
            yield from ((tree, *rest) for rest in forests(nodes - size(tree), index))

    return tuple(Tree(colour, forest) for colour in colours for forest in forests(order - 1, 0))


class Weights:
    """The elementary weights (B-series coefficients) of every row of a two-derivative method.

        Y = T U + sum over colours f of (dt S f(Y) + dt^2 Sdot f'f(Y))

    `tableaux` maps a colour to (S, Sdot), each (..., n, n): leading axes hold many methods at
    once. T is (n, k); without it every row starts from u^n.
    """

    def __init__(
        self,
        tableaux: Mapping[str, tuple[NDArray[Any], NDArray[Any]]],
        T: NDArray[Any] | None = None,
    ) -> None:
        self._tableaux = tableaux
        self._T = T
        self._one = np.ones_like(next(iter(tableaux.values()))[0][..., :1])
        self._known: dict[Tree, tuple[NDArray[Any], NDArray[Any]]] = {}

    def __call__(self, tree: Tree) -> NDArray[Any]:
        """The weight of `tree` in each row, (..., n)."""
        return self._series(tree)[0][..., 0]

    def _series(self, tree: Tree) -> tuple[NDArray[Any], NDArray[Any]]:
        """The tree's weight in Y and in dt f(Y), as columns."""
        if tree not in self._known:
            first, second = self._one, 0 * self._one
            for child in tree.children:
                value, slope = self._series(child)
                # Product rule: in f'(Y) f(Y) one child, of the root's colour, comes from f(Y).
                second = second * value
                if child.colour == tree.colour:
                    second = second + first * slope
                first = first * value
            S, Sdot = self._tableaux[tree.colour]
            value = S @ first + Sdot @ second
            if self._T is not None:
                times = np.arange(1.0 - self._T.shape[1], 1.0)[:, None]
                value = value + self._T @ times ** size(tree) / density(tree)
            self._known[tree] = value, first
        return self._known[tree]


class OrderCondition(NamedTuple):
    """One order condition: the elementary `weight` of `tree` must equal 1/density(tree)."""

    tree: Tree
    weight: float
    tolerance: float

    @property
    def residual(self) -> float:
        return self.weight - 1 / density(self.tree)

    @property
    def holds(self) -> bool:
        return abs(self.residual) <= self.tolerance

    def __str__(self) -> str:
        exact = f"1/{density(self.tree)}".removesuffix("/1")
        return (
            f"the order-{size(self.tree)} condition of the tree {self.tree} fails: its weight is "
            f"{self.weight:.12g}, not {exact}"
        )


def highest_order(butcher: Butcher) -> int:
    """The highest order whose conditions are checked: 7, or 5 for an IMEX method."""
    return 7 if len(_colours(butcher)) == 1 else 5


def conditions(butcher: Butcher, order: int) -> Iterator[OrderCondition]:
    """The conditions of orders 1 to `order`, lowest first; two-coloured for an IMEX method."""
    colours = _colours(butcher)
    weights = Weights(colours, butcher.T)
    # Large coefficients that cancel, as the downwind family's do, leave more round-off.
    scales = Weights({colour: (abs(S), abs(Sdot)) for colour, (S, Sdot) in colours.items()})
    for nodes in range(1, order + 1):
        for tree in trees(nodes, "".join(colours)):
            with np.errstate(all="ignore"):
                weight, scale = float(weights(tree)[-1]), float(scales(tree)[-1])
            yield OrderCondition(tree, weight, TOLERANCE + min(1e-15 * scale, 1e-6))


def first_failure(butcher: Butcher) -> OrderCondition | None:
    """The lowest condition that fails, or None if all that are checked hold."""
    return next((c for c in conditions(butcher, highest_order(butcher)) if not c.holds), None)


def largest_residual(butcher: Butcher, order: int) -> float:
    """The largest absolute residual among the order conditions up to `order`."""
    return max(abs(condition.residual) for condition in conditions(butcher, order))


def _colours(butcher: Butcher) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    explicit, implicit = (butcher.S, butcher.Sdot), (butcher.D, butcher.Ddot)
    if np.any(explicit) and np.any(implicit):
        return {"F": explicit, "G": implicit}
    return {"F": implicit if np.any(implicit) else explicit}
