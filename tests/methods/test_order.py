"""The order that trees give, held against counts, classical methods and actual convergence."""

import mpmath
import numpy as np
import pytest

from parssp import Method, get_method
from parssp.methods import names
from parssp.methods.order import trees


def test_tree_counts():
    assert [len(set(trees(order))) for order in range(1, 9)] == [1, 1, 2, 4, 9, 20, 48, 115]
    assert [len(set(trees(order, "FG"))) for order in range(1, 6)] == [2, 4, 14, 52, 214]


@pytest.mark.parametrize(("stages", "order"), [(1, 2), (2, 4), (3, 6), (4, 7)])
def test_gauss_collocation_has_order_2s_as_far_as_is_checked(stages, order):
    c = (np.polynomial.legendre.leggauss(stages)[0] + 1) / 2
    powers = np.arange(1, stages + 1)
    inverse = np.linalg.inv(c[:, None] ** (powers - 1))
    A, b = (c[:, None] ** powers / powers) @ inverse, (1 / powers) @ inverse
    assert Method(A=A, b=b, btilde=0 * b).order == order


def test_an_imex_method_needs_its_coupling_conditions():
    # Heun's method for F, then the implicit Taylor method for G: each of order 2, together 1.
    split = Method(R=[1, 0, 0.5], r=1, W=[[], [1], [0, 0.5]], D=[0, 0, 1], Ddot=[0, 0, -0.5])
    assert (split.kind, split.order) == ("imex", 1)


def first_part(u):
    return np.array([u[1], -np.sin(u[0])])


def second_part(u):
    return np.array([-u[0] * u[1] / 4, np.cos(u[0] + u[1]) / 2])


def whole(u):
    return first_part(u) + second_part(u)


def dot(function, u):
    """function'(u) function(u), by a complex step."""
    return function(u + 1e-30j * function(u)).imag * 1e30


def fixed_point(function, y):
    for _ in range(200):
        y, before = function(y), y
        if np.array_equal(y, before):
            break
    return y


def step(method, history, dt):
    if method.is_coupled:
        u, (*_, A, Adot) = history[-1], method.butcher

        def rows(Y):
            return u + dt * A @ whole(Y.T).T + dt**2 * Adot @ dot(whole, Y.T).T

        return fixed_point(rows, np.array([u] * len(A)))[-1]
    F, G = (first_part, second_part) if method.kind == "imex" else (whole, whole)
    form, rows = method.form, []
    for i, (d, ddot) in enumerate(zip(form.d, form.ddot, strict=True)):
        known = form.R[i] @ history
        for j, y in enumerate(rows):
            known += (
                form.P[i, j] * y + dt * form.B[i, j] * F(y) + dt**2 * form.Bdot[i, j] * dot(F, y)
            )

        def update(y, known=known, d=d, ddot=ddot):
            return known + dt * d * G(y) + dt**2 * ddot * dot(G, y)

        rows.append(fixed_point(update, known))
    return rows[-1]


@pytest.fixture(scope="module")
def exact():
    def slope(_, u):
        return [u[1] - u[0] * u[1] / 4, mpmath.cos(u[0] + u[1]) / 2 - mpmath.sin(u[0])]

    with mpmath.workdps(20):
        solution = mpmath.odefun(slope, 0, [1, 1])
    return lambda time: np.array(solution(time), dtype=float)


@pytest.mark.parametrize("name", names())
def test_one_step_errs_by_dt_to_the_order_plus_one(name, exact):
    method = get_method(name)

    def error(dt):
        history = np.array([exact(k * dt) for k in range(method.steps)])
        return np.linalg.norm(step(method, history, dt) - exact(method.steps * dt))

    dt = {6: 0.12, 5: 0.06, 4: 0.03}.get(method.order, 0.002)
    assert np.log2(error(dt) / error(dt / 2)) == pytest.approx(method.order + 1, abs=0.25)
