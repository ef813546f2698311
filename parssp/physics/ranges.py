"""The quantities that obey a maximum principle, and what moves their bounds.

A scalar law's variable and a tracer's fraction are carried along and diffused, which makes no new
extrema. By the comparison principle, a bound then moves only as fast as the sources, evaluated at
that bound, push it outward.

The two bounds of quantity k are numbered 2k and 2k + 1. Each is written as the largest value of
`SIGNS[b % 2]` times the quantity, so that widening a range is always taking a maximum.
"""

from functools import cached_property

import numpy as np

from parssp.expressions import ONE, ZERO, Expr, apply, derivative, number, substitute, symbols
from parssp.physics.model import (
    DRY,
    POSITION,
    Array,
    Equation,
    Vector,
    direction,
    primitive,
    state,
)
from parssp.physics.sources.domain import species

SIGNS = (-1.0, 1.0)
NO_BOUND = 1e300
"""Stands for infinity, which a checkpoint's record cannot hold."""
_CANCELS = 1e-10
"""A sum that is this small against its terms is taken for zero."""


def ranged_variables(equation: Equation) -> range:
    """The indices of the tracers, or of a scalar law's one variable; else none."""
    count = len(equation.variables)
    if equation.components > 1 or equation.balance or not equation.couples_cells:
        return range(count - equation.tracers, count)
    if viscous := equation.viscous:
        level = dict.fromkeys(viscous.gradients, ZERO)
        if any(substitute(flux, level) != (ZERO,) for flux in viscous.flux):
            return range(0)
    return range(1)


class RangedQuantities:
    """The fractions of an equation's tracers, or else its scalar.

    `radial_power` is that of the grid. In `pushes` and `gains`, `direction(k)` is quantity k.
    """

    def __init__(self, equation: Equation, radial_power: int) -> None:
        self.equation, self._radial_power = equation, radial_power
        self.variables = ranged_variables(equation)
        self.carried = equation.tracers > 0
        names = equation.fields if self.carried else equation.variables
        self.names = [names[m] for m in self.variables]

    def values(self, q: Array) -> Array:
        """The quantities in a state, with axes (quantity, *cells); NaN in dry and solid cells."""
        if not self.carried:
            return q
        return np.asarray(q[self.variables.start :] / np.where(q[0] > DRY, q[0], np.nan))

    def from_primitives(self, k: int, value: Expr) -> Expr:
        """Quantity k where the primitive in its place has this value."""
        if self.carried:
            return value
        return substitute(self.equation.conserved, {primitive(0): value})[0]

    @cached_property
    def pushes(self) -> Vector:
        """The rate at which each quantity changes where it is uniform in space."""
        equation, q = self.equation, state(0)
        sources = equation.total_source
        if not self.carried:
            spread = [
                derivative(flux, {x: ONE})[0]
                for flux, x in zip(equation.flux, POSITION, strict=False)
            ]
            if self._radial_power and equation.flux:
                spread.append(self._radial_power * equation.flux[0][0] / POSITION[0])
            return substitute([sources[0] - _net(spread)], {q: direction(0)})
        rates = [(sources[m] - direction(k) * sources[0]) / q for k, m in enumerate(self.variables)]
        return substitute(rates, {state(m): q * direction(k) for k, m in enumerate(self.variables)})

    @cached_property
    def feeders(self) -> list[tuple[int, ...]]:
        """For each quantity, itself and all on which its source depends, directly or not."""
        indices = range(len(self.variables))
        reads = [symbols([push]) for push in self.pushes]
        found = [{k, *(n for n in indices if direction(n) in reads[k])} for k in indices]
        for via in indices:
            found = [group | found[via] if via in group else group for group in found]
        return [tuple(sorted(group)) for group in found]

    @cached_property
    def sums(self) -> list[tuple[int, ...]]:
        """The groups of tracers that feed one another. One that only turns into another can never
        exceed their sum."""
        return sorted({group for group in self.feeders if len(group) > 1})

    @cached_property
    def species(self) -> list[int]:
        """The variables of the tracers that their sources never take below zero."""
        return species(self.equation.local_source, self.equation)

    @property
    def gains(self) -> Vector:
        """The rate at which each of the `sums` changes."""
        return tuple(_net([self.pushes[k] for k in group]) for group in self.sums)

    @cached_property
    def still_levels(self) -> list[float]:
        """Values of a scalar at which its flux vanishes everywhere, such as 0.

        No jump in a coefficient can take it past one.
        """
        equation = self.equation
        values = {name: number(v[0]) for name, v in equation.parameter_values().items()}
        fluxes = [flux[0] for flux in equation.flux]
        return [
            level
            for level in sorted({0.0, 1.0, *equation.parameters.values()})
            if all(f is ZERO for f in substitute(fluxes, values | {state(0): number(level)}))
        ]


def _net(terms: list[Expr]) -> Expr:
    """The sum, but exactly zero where the terms cancel to rounding."""
    terms = [term for term in terms if term is not ZERO]
    total = sum(terms, ZERO)
    if len(terms) < 2:
        return total
    size = sum((apply("abs", term) for term in terms), ZERO)
    return apply("where", apply("le", apply("abs", total), _CANCELS * size), 0, total)
