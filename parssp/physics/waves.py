"""An equation's waves in the forms that Riemann solvers need, derived from what its table gives.

Results are in terms of `state`, until `in_primitives` rewrites them. Matrices act on `direction`.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import partial, reduce

from parssp.expressions import (
    ONE,
    ZERO,
    Expr,
    apply,
    derivative,
    jacobian,
    substitute,
    symbols,
    walk,
)
from parssp.physics.model import Eigensystem, Equation, Vector, direction, primitive, state

_PIECEWISE = {"abs", "sign", "min", "max", "floor", "ceil", "mod", "lt", "le", "eq", "ne"}
"""The operations whose derivatives do not show a kink or a jump."""


def _all(equation: Equation, kind: Callable[[int], Expr]) -> Vector:
    return tuple(map(kind, range(len(equation.variables))))


def _largest(values: Iterable[Expr]) -> Expr:
    """Unlike a sum, it has the same bits when the axes are swapped."""
    return reduce(partial(apply, "max"), list(values) or [ZERO])


def applied(matrix: Vector, vector: Sequence[Expr]) -> Vector:
    """A matrix times a vector."""
    return substitute(matrix, {direction(k): entry for k, entry in enumerate(vector)})


def in_primitives(equation: Equation, exprs: Sequence[Expr]) -> Vector:
    """Expressions in the state as expressions in `primitive`, with no needless round trip."""
    states = dict(zip(_all(equation, state), equation.conserved, strict=True))
    known = dict(zip(equation.primitives.values(), _all(equation, primitive), strict=True))
    return substitute(exprs, states | known)


def to_conserved(equation: Equation) -> Vector:
    """The matrix dq/dw, from a change of the primitives to one of the state."""
    unknowns = _all(equation, primitive)
    change = derivative(
        equation.conserved, dict(zip(unknowns, _all(equation, direction), strict=True))
    )
    return substitute(change, dict(zip(unknowns, equation.primitives.values(), strict=True)))


def to_primitive(equation: Equation) -> Vector:
    """The matrix dw/dq."""
    seeds = dict(zip(_all(equation, state), _all(equation, direction), strict=True))
    return derivative(list(equation.primitives.values()), seeds)


def conserved_basis(equation: Equation, axis: int) -> Eigensystem:
    """The eigenvectors for changes of the state."""
    return equation.eigensystem[axis] if equation.eigensystem else matching_basis(equation, axis)


def matching_basis(equation: Equation, axis: int) -> Eigensystem:
    """The eigenvectors for changes of the state, in the order and scaling of `primitive_basis`."""
    if not equation.waves.eigensystem:
        return equation.eigensystem[axis]
    given = equation.waves.eigensystem[axis]
    return Eigensystem(
        applied(given.left, to_primitive(equation)), applied(to_conserved(equation), given.right)
    )


def primitive_basis(equation: Equation, axis: int) -> Eigensystem:
    """The eigenvectors for changes of the primitives; the identity if there are none."""
    if equation.waves.eigensystem:
        return equation.waves.eigensystem[axis]
    if not equation.eigensystem:
        return Eigensystem(_all(equation, direction), _all(equation, direction))
    given = equation.eigensystem[axis]
    return Eigensystem(
        applied(given.left, to_conserved(equation)), applied(to_primitive(equation), given.right)
    )


def eigenvalues(equation: Equation, axis: int) -> Vector:
    """The wave speeds in the order of `primitive_basis`: as given, or the diagonal of L f' R.

    Without eigenvectors, the largest speed stands for each.
    """
    if not equation.has_eigenvectors:
        return (equation.wave_speed[axis],) * len(equation.variables)
    if equation.waves.eigenvalues:
        return equation.waves.eigenvalues[axis]
    basis, states, values = matching_basis(equation, axis), _all(equation, state), []
    for k in range(len(states)):
        vector = applied(basis.right, [ONE if n == k else ZERO for n in range(len(states))])
        image = derivative(equation.flux[axis], dict(zip(states, vector, strict=True)))
        values.append(applied(basis.left, image)[k])
    return tuple(values)


def signal(equation: Equation, axis: int) -> tuple[Expr, Expr]:
    """The middle of the range of wave speeds, and half of its width."""
    if equation.waves.signal:
        return equation.waves.signal[axis]
    if not equation.has_eigenvectors:
        return ZERO, equation.wave_speed[axis]
    low, high = (reduce(partial(apply, op), eigenvalues(equation, axis)) for op in ("min", "max"))
    return 0.5 * (high + low), 0.5 * (high - low)


def flow_and_sound(equation: Equation, axis: int) -> Vector:
    """The largest component of the flow's velocity, and the speed of its waves relative to it."""
    velocities = (apply("abs", signal(equation, n)[0]) for n in range(equation.dimensions))
    return _largest(velocities), signal(equation, axis)[1]


def state_from_waves(equation: Equation, axis: int) -> Vector:
    """The matrix from damped amplitudes of `primitive_basis` to the dissipation of the state.

    The eigenvectors of MHD's cleaning hold the normal field and psi alone. But all fluxes must see
    the upwinded values of these two, as in a Riemann solver, or else ripples across the field grow.
    """
    change = list(primitive_basis(equation, axis).right)
    if not equation.waves.cleaned:
        return applied(to_conserved(equation), change)
    (field, psi), speed = equation.waves.cleaned[axis], equation.waves.cleaning_speed
    per_square = apply("where", apply("lt", 0, speed), 1 / (speed * speed), 0)
    upwinded = [ZERO] * len(change)
    upwinded[field], upwinded[psi] = change[psi] * per_square, change[field]
    change[field] = change[psi] = ZERO
    states = _all(equation, state)
    seeds = dict(zip(states, applied(to_conserved(equation), upwinded), strict=True))
    parts = applied(to_conserved(equation), change), derivative(equation.flux[axis], seeds)
    return tuple(a + b for a, b in zip(*parts, strict=True))


def state_sizes(equation: Equation) -> Vector:
    """A size for each variable that is not zero merely because the variable is: its own, plus the
    largest of its fluxes over their speeds."""
    slowness = [apply("where", apply("lt", 0, a), 1 / a, 0) for a in equation.wave_speed]
    return tuple(
        apply("abs", entry)
        + _largest(apply("abs", f[m]) * s for f, s in zip(equation.flux, slowness, strict=True))
        for m, entry in enumerate(_all(equation, state))
    )


def primitive_sizes(equation: Equation) -> Vector:
    """For each primitive, the size against which a change counts as small."""
    if equation.waves.sizes:
        return equation.waves.sizes
    rows = jacobian(list(equation.primitives.values()), _all(equation, state))
    sizes = state_sizes(equation)
    return tuple(
        _largest(apply("abs", slope) * size for slope, size in zip(row, sizes, strict=True))
        for row in rows
    )


def weak_changes(equation: Equation) -> Vector:
    """For each primitive, the scale of a change that alters the waves themselves.

    Derived sizes grow with the speed of the flow, to which the waves are indifferent.
    """
    if equation.waves.sizes:
        return equation.waves.weak_changes or equation.waves.sizes
    flow, _ = flow_and_sound(equation, 0)
    sound = _largest(signal(equation, axis)[1] for axis in range(equation.dimensions))
    return tuple(size * (sound / (sound + flow)) ** 2 for size in primitive_sizes(equation))


def flux_degree(equation: Equation) -> int:
    """1 if the flux of a scalar law is linear in its variable, 2 if quadratic, otherwise 3."""
    terms = tuple(flux[0] for flux in equation.flux)
    if state(0) in symbols([node for node in walk(terms) if node.op in _PIECEWISE]):
        return 3
    for degree in (1, 2):
        terms = derivative(terms, {state(0): ONE})
        if state(0) not in symbols(terms):
            return degree
    return 3


def may_hide_speeds(equation: Equation) -> bool:
    """Whether the law is scalar and its speed may peak between two states that are present."""
    varies = len(equation.variables) == 1 and state(0) in symbols(equation.wave_speed)
    return varies and flux_degree(equation) > 2
