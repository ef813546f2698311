"""Whether a source is too fast for an explicit step."""

from collections.abc import Sequence
from functools import partial, reduce
from itertools import combinations

from parssp.expressions import ONE, ZERO, Expr, apply, derivative, jacobian, jumps, substitute, walk
from parssp.physics.model import RATE_LIMIT, STEP, Vector, state
from parssp.physics.sources.domain import vanishes_with
from parssp.physics.sources.switches import switches


def driven(source: Vector) -> list[int]:
    """The indices of the variables on which a source acts."""
    return [m for m, term in enumerate(source) if term is not ZERO]


def squared_rate(source: Vector) -> Expr:
    """The sum of |J_ij J_ji| over the source's Jacobian, which does not depend on units.

    It is at least the sum of the squares of real eigenvalues, and it sees a rotation.
    """
    matrix = _slopes(source)
    total = sum((row[n] * row[n] for n, row in enumerate(matrix)), ZERO)
    for i, j in combinations(range(len(matrix)), 2):
        total += 2 * apply("abs", matrix[i][j] * matrix[j][i])
    return total


def squared_frequency(source: Vector) -> Expr:
    """The squared frequency at which the source turns pairs of variables, less their damping."""
    matrix, total = _slopes(source), ZERO
    for i, j in combinations(range(len(matrix)), 2):
        if (loop := matrix[i][j] * matrix[j][i]) is not ZERO:
            damping = matrix[i][i] * matrix[i][i] + matrix[j][j] * matrix[j][j]
            total += apply("max", -loop - damping, 0)
    return total


def damping_rate(source: Vector, vectors: Sequence[Sequence[int]]) -> Expr:
    """The largest rate at which the source takes a variable, or a vector, to zero."""
    rates = []
    for m in driven(source):
        group = next((vector for vector in vectors if m in vector), (m,))
        (rest,) = substitute([source[m]], {state(n): ZERO for n in group if n != m})
        if vanishes_with(rest, state(m)):
            rates.append(-derivative([source[m]], {state(m): ONE})[0])
    return reduce(partial(apply, "max"), rates) if rates else ZERO


def _slopes(source: Vector) -> tuple[Vector, ...]:
    rows = driven(source)
    return jacobian([source[m] for m in rows], [state(m) for m in rows])


def is_fast(source: Vector) -> Expr:
    """Whether the rate exceeds `RATE_LIMIT`, or the source would change its form within `STEP`.

    A rate says nothing of a switch, a kink or a pole that lies ahead. It is `ZERO` for a source
    that can never be fast, such as gravity.
    """
    rate = squared_rate(source)
    tests = [] if rate is ZERO else [apply("not", apply("le", rate, RATE_LIMIT * RATE_LIMIT))]
    ahead = {state(m): state(m) + STEP * source[m] for m in driven(source)}
    marks = [(jumps.level(node), ZERO) for node in walk(source) if node.op in ("min", "max")]
    marks += [(switch.level, switch.width or ZERO) for switch in switches(source)]
    for (level, width), later in zip(marks, substitute([m for m, _ in marks], ahead), strict=True):
        if later is not level:
            crosses = apply("ne", apply("lt", width, level), apply("lt", width, later))
            leaps = apply("lt", width, apply("abs", later - level))
            tests.append(crosses if width is ZERO else apply("and", crosses, leaps))
    return reduce(partial(apply, "or"), tests) if tests else ZERO
