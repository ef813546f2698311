"""Continuing a state past a radial wall in balance with its centrifugal and magnetic hoop forces.

An error in the ghosts' pressure drives a small steady velocity in the last cells. That piles up
entropy and angular momentum, which nothing damps in a fluid at rest, so the error must be of high
order. The ghosts are therefore made in two steps:

1. The image's primitives change as the parabola through the last three cells does, within a limit.
2. That state is compressed until its normal stress differs from the image's by the force's
   integral. So sound, whose pressure is not extrapolated, is reflected as by a plain mirror.
"""

from collections.abc import Sequence
from functools import reduce
from itertools import pairwise
from math import prod

from parssp.boundaries.equilibrium import bed, lesser
from parssp.boundaries.face import CENTRE, DEEPEST, IMAGE, BoundaryFace, Cell, either
from parssp.expressions import ONE, ZERO, Expr, apply, derivative, number, substitute, symbols
from parssp.physics.model import FASTEST, POSITION, RATE_LIMIT, STEP, Vector, state
from parssp.physics.rotation import agree, dot
from parssp.physics.symmetry import hoop_force

_STEEPEST = 4.0
"""How much steeper a profile may go on than it is where the last cells are flattest."""
_LARGEST_FACTOR = 4.0
"""The most by which the balance may raise or lower a ghost's density, depth or pressure."""


def in_radial_balance(face: BoundaryFace, ghost: Vector) -> Vector:
    """An admissible `ghost` of a wall, not yet mirrored, brought into balance with the hoop force.

    Without such a force it stays as it is. Where there is diffusion, the ghost already says what
    crosses the wall. A gas then changes only in density, and any other equation not at all.
    """
    equation, found = face.equation, _hoop_force(face)
    if found is None or (equation.viscous and not equation.gas):
        return ghost
    momentum, outward = found
    signs = equation.wall[face.axis]
    if signs is None or signs[momentum[face.axis]] > 0:  # Only a rigid wall holds a pressure.
        return ghost
    sources = _along_side(face, momentum, [equation.total_source[m] for m in momentum])
    # Ghosts are filled before the step is known.
    forces = [f if symbols([f]).isdisjoint((FASTEST, RATE_LIMIT, STEP)) else ZERO for f in sources]
    forces[0] += outward
    profiles, (stress, per_force) = _Profiles(face), _stress(face, momentum)
    way = face.way(profiles.image.place, CENTRE)
    rise = dot([profiles.mean(force * per_force) for force in forces], way)
    start = ghost if equation.viscous else _extrapolated(face, profiles)
    (inside,), (now,) = (
        face.at([stress], cell) for cell in (profiles.image, Cell(start, face.coefficients))
    )
    return _toward(face, ghost, _compressed(face, momentum, start, (inside - now) + rise))


def held_by_hoop_force(face: BoundaryFace, ghost: Vector) -> Vector:
    """The `ghost` of an outflow side, compressed by the hoop force on the last cell.

    Nothing is extrapolated, since the flow may carry it in. A gas's ghost has that force already.
    """
    equation, found, last = face.equation, _hoop_force(face), face.inside(1)
    if found is None or equation.gas:
        return ghost
    momentum, outward = found
    (slope,) = face.at([outward * _stress(face, momentum)[1]], last)
    rise = slope * face.way(last.place, CENTRE)[0]
    return _toward(face, ghost, _compressed(face, momentum, ghost, rise))


def _hoop_force(face: BoundaryFace) -> tuple[tuple[int, ...], Expr] | None:
    """The equation's `hoop_force`, if it acts across the side."""
    return hoop_force(face.cartesian or face.equation) if face.curved or face.axis == 0 else None


def _compressed(face: BoundaryFace, momentum: Sequence[int], ghost: Vector, rise: Expr) -> Vector:
    """A ghost whose `_stress` has risen by so much, to first order.

    It changes as a converging normal velocity would change it; a viscous gas keeps its temperature.
    """
    equation, q = face.equation, tuple(map(state, range(len(ghost))))
    push = dict(zip((q[m] for m in momentum), face.normal, strict=True))
    along = _along_side(face, momentum, derivative(equation.flux[face.axis], push))
    along = q if equation.viscous and equation.gas else along
    (stiffness,) = derivative([_stress(face, momentum)[0]], dict(zip(q, along, strict=True)))
    slope, *changes = face.at([stiffness, *along], Cell(ghost, face.coefficients))
    return tuple(a + rise / slope * b for a, b in zip(ghost, changes, strict=True))


class _Profiles:
    """Expressions of the equation along a grid line, as polynomials through the last cells."""

    def __init__(self, face: BoundaryFace) -> None:
        count = min(DEEPEST, face.mesh.cells[face.axis])
        self._face, self.image = face, face.inside(IMAGE)
        self._cells = [face.inside(depth + 1) for depth in range(count)]
        self._start, self._end, *self._nodes = (
            dot(face.way(face.place, place), face.normal)
            for place in (self.image.place, CENTRE, *(cell.place for cell in self._cells))
        )

    def change(self, value: Expr) -> Expr:
        """How much a value changes from the image to the ghost. A cubic would let ripples grow."""
        pairs = zip(self._weights(self._start, 2), self._weights(self._end, 2), strict=True)
        return self._limited(value, [end - start for start, end in pairs])

    def mean(self, value: Expr) -> Expr:
        """A value's mean between the image and the ghost, by Simpson's rule."""
        places = self._start, 0.5 * (self._start + self._end), self._end
        cubics = (self._weights(place, 3) for place in places)
        weights = [(a + 4 * b + c) / 6 for a, b, c in zip(*cubics, strict=True)]
        return self._face.at([value], self._cells[0])[0] + self._limited(value, weights)

    def _weights(self, place: Expr, degree: int) -> list[Expr]:
        """Lagrange's weights at a place, of all cells but the last, whose value is subtracted."""
        nodes = self._nodes[: degree + 1]
        return [
            prod(((place - b) / (a - b) for b in nodes if b is not a), start=ONE) for a in nodes[1:]
        ]

    def _limited(self, value: Expr, weights: Sequence[Expr]) -> Expr:
        """The weighted sum of a value's departures from the last cell's.

        It is 0 unless the cells are monotone or bend one way: at a sawtooth, a jump between uniform
        states, or a solid cell.
        """
        values, nodes = [self._face.at([value], cell)[0] for cell in self._cells], self._nodes
        if value is ZERO or not weights:
            return ZERO
        slopes = [(values[n + 1] - values[n]) / (b - a) for n, (a, b) in enumerate(pairwise(nodes))]
        steepness = abs(reduce(lesser, slopes))
        if len(slopes) > 2:  # A smooth extremum has no slope, but is no front.
            steepness += abs(reduce(lesser, [b - a for a, b in pairwise(slopes)]))
        most = steepness * (_STEEPEST * abs(self._end - self._start))
        total = dot(weights, [other - values[0] for other in values[1 : len(weights) + 1]])
        return apply("where", apply("lt", 0, most), _clipped(total, most), 0)


def _clipped(value: Expr, most: Expr) -> Expr:
    return apply("min", apply("max", value, -most), most)


def _along_side(face: BoundaryFace, momentum: Sequence[int], exprs: Sequence[Expr]) -> Vector:
    """Expressions of the equation, for a state that does not move across the side."""
    if not face.curved:
        return substitute(exprs, {state(momentum[face.axis]): ZERO})
    parts = [state(m) for m in momentum]
    across = dot(parts, face.normal)
    return substitute(exprs, {q: q - across * n for q, n in zip(parts, face.normal, strict=True)})


def _stress(face: BoundaryFace, momentum: Sequence[int]) -> tuple[Expr, Expr]:
    """The normal stress less that of a background, and its steady gradient per unit of force.

    For shallow water the height of the surface takes the stress's place.
    """
    equation = face.equation
    if equation.water_gravity:
        return state(0) + bed(face, face.place), 1 / (equation.water_gravity * state(0))
    stress = dot([equation.flux[face.axis][m] for m in momentum], face.normal)
    if equation.gas and equation.gas.background:
        stress -= equation.gas.background[1]
    return stress, ONE


def _extrapolated(face: BoundaryFace, profiles: _Profiles) -> Vector:
    """The image, with the primitives that the wall does not reflect continued to the ghost.

    Tracers keep their range, and the psi of MHD is a wave that the wall must reflect.
    """
    equation, gas = face.cartesian or face.equation, face.equation.gas
    count = len(equation.variables)
    odd = {m for m, sign in enumerate(equation.wall[face.axis] or ()) if sign < 0}
    odd = odd.union(*equation.vectors) if face.curved else odd
    flipped = {state(m): -state(m) for m in odd}
    kept = {*range(count - equation.tracers, count), *(psi for _, psi in equation.waves.cleaned)}
    offsets = (equation.balance and equation.balance.offsets) or (ZERO,) * count
    values = face.primitives(profiles.image)
    for m, (value, offset) in enumerate(zip(equation.primitives.values(), offsets, strict=True)):
        if m in kept or not agree(equation, substitute([value], flipped), [value]):
            continue
        if gas and m == gas.momenta[-1] and gas.gravity[0] is not ZERO and not gas.background:
            values[m] *= _orbital_factor(face, profiles, value, POSITION[0] * gas.gravity[0])
        else:
            (here,) = face.moved([offset], profiles.image.place)
            (there,) = face.moved([offset], face.coefficients)
            values[m] += profiles.change(value - offset) + (ZERO if there is here else there - here)
    return face.conserved(values, face.coefficients)


def _orbital_factor(face: BoundaryFace, profiles: _Profiles, swirl: Expr, pull: Expr) -> Expr:
    """What multiplies the image's swirl w under a radial gravity g, where `pull` is r g.

    The ghost has the image's r g, so it is w^2 + r g that must go on: in a disc it nearly vanishes.
    A swirl too slow for that changes less.
    """
    (size,) = face.at([apply("max", swirl**2, 0.5 * abs(pull))], profiles.image)
    return apply("sqrt", 1 + _clipped(profiles.change(swirl**2 + pull) / size, number(0.75)))


def _toward(face: BoundaryFace, old: Vector, new: Sequence[Expr]) -> Vector:
    """The ghost `new`, or a state on the way to it from `old` if it is far off or inadmissible."""
    equation, place = face.equation, face.coefficients
    sizes = [b.value for b in equation.bounds if b.strict or b.value is equation.density]
    share = ONE
    for a, b in zip(*(face.at(sizes, Cell(tuple(q), place)) for q in (old, new)), strict=True):
        most = (_LARGEST_FACTOR - 1) * a
        change = apply("max", b - a, _LARGEST_FACTOR * (a - b))
        share = apply("min", share, most / apply("max", change, most))
    blend = tuple(a + share * (b - a) for a, b in zip(old, new, strict=True))
    return either(face.admissible(Cell(blend, place)), blend, old)
