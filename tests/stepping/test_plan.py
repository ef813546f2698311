"""The register plan against the method's formula, evaluated with every stage kept."""

from types import SimpleNamespace

import numpy as np
import pytest

from parssp.methods import MethodKind, get_method, names
from parssp.methods.coefficients import Form
from parssp.stepping.plan import Plan
from parssp.stepping.stepper import Stepper
from parssp.stepping.system import Check, StageError

METHODS = [name for name in names() if not get_method(name).is_coupled]
DT = 0.3


# Unrelated functions, so that no mix-up can cancel. G = -2 u and Gdot = 3 u.
def rhs(u):
    return np.sin(3 * u) + 1


def rhs_dot(u, u_t):
    return np.cos(u) * u_t - u**2


def solve(known, weight, weight_dot):
    return known / (1 + 2 * weight - 3 * weight_dot)


def number(given):
    return given[0] * given[1] if isinstance(given, tuple) else given


def naive_rows(form, old):
    rows = []
    for i in range(len(form.d)):
        y = form.R[i] @ old
        for j, u in enumerate(rows):
            y = y + form.P[i, j] * u + DT * form.B[i, j] * rhs(u)
            y = y + DT**2 * form.Bdot[i, j] * rhs_dot(u, rhs(u))
        rows.append(solve(y, DT * form.d[i], DT**2 * form.ddot[i]))
    return rows


class Poisoned:
    """A system whose registers hold NaN when taken, and again once given back."""

    def __init__(self, fail_at=None):
        self.live, self.most, self.rates, self.settled = set(), 0, 0, 0
        self.fail_at, self.stages, self.measured = fail_at, {}, []

    def take(self):
        register = np.full(3, np.nan)
        self.live.add(id(register))
        self.most = max(self.most, len(self.live))
        return register

    def give(self, register):
        self.live.remove(id(register))
        register.fill(np.nan)

    def prepare(self, sweeps):
        return lambda: [self.sweep(*sweep) for sweep in sweeps]

    def sweep(self, sums, _, state, u_t):
        self.rates += state is not None and u_t is None
        value = 0 if state is None else rhs(state) if u_t is None else rhs_dot(state, u_t)
        for total in sums:
            assert total.out is not state and total.out is not u_t, "stencils read these"
            terms = sum(number(weight) * term for weight, term in total.terms)
            total.out[:] = terms + number(total.weight) * value
            self.measured += [total.out.copy()] * (total.check == Check.SPEEDS)

    def solve(self, known, out, weight, weight_dot, check):
        out.values[:] = solve(known, weight, weight_dot)
        self.measured += [out.values.copy()] * (check == Check.SPEEDS)

    def check_and_limit(self, result, check, terms):
        self.settled += 1
        if self.settled == self.fail_at:
            raise StageError
        if terms:
            rebuilt = sum(weight * stage.values for weight, stage in terms.base)
            for stage, u_t, weight, weight_dot in terms.evaluations:
                rebuilt += weight * rhs(stage.values)
                rebuilt += weight_dot * rhs_dot(stage.values, u_t) if weight_dot else 0
            np.testing.assert_allclose(result.values, rebuilt, rtol=1e-12, equal_nan=False)

    def completed(self, index, stage):
        self.stages[index] = stage.values.copy()


def check(stepper, form):
    old = np.random.default_rng(0).uniform(1, 2, (form.R.shape[1], 3))
    old.flags.writeable = False
    rows, results = naive_rows(form, old), []
    for per_stage in False, True:
        system = Poisoned()
        results.append(stepper.step(system, list(old), 0.0, DT, DT, per_stage))
        np.testing.assert_allclose(results[-1], rows[-1], rtol=1e-12)
        assert system.live == {id(results[-1])}
        assert system.most + len(old) == stepper.registers(per_stage)
        assert system.rates == np.count_nonzero(form.B.any(axis=0) | form.Bdot.any(axis=0))
        assert np.array_equal(system.measured, results[-1:])
    assert np.array_equal(*results)
    for index, stage in system.stages.items():
        np.testing.assert_allclose(stage, rows[index], rtol=1e-12)
    for failing in range(1, system.settled + 1):
        system = Poisoned(failing)
        with pytest.raises(StageError):
            stepper.step(system, list(old), 0.0, DT, DT, per_stage=True)
        assert not system.live


@pytest.mark.parametrize("name", METHODS)
def test_catalogue(name):
    check(Stepper(get_method(name)), get_method(name).form)


def test_random_patterns_of_zeros():
    random = np.random.default_rng(1)

    def sparse(*shape):
        return random.uniform(0.1, 1, shape) * (random.random(shape) < 0.4)

    for _ in range(300):
        rows, steps = random.integers(2, 7), random.integers(1, 4)
        R, (P, B, Bdot) = sparse(rows, steps), np.tril(sparse(3, rows, rows), -1)
        R[~(R.any(axis=1) | P.any(axis=1)), -1] = 1
        total = np.hstack([R, P]).sum(axis=1, keepdims=True)
        form = Form(R / total, P / total, B, Bdot, sparse(rows), -sparse(rows))
        method = SimpleNamespace(
            form=form,
            butcher=form.butcher(),
            kind=MethodKind.IMEX,
            order=1,
            steps=steps,
            is_coupled=False,
        )
        check(Stepper(method), form)


@pytest.mark.parametrize(
    ("name", "most"), [("forward-euler", 2), ("ssprk-3s3p", 3), ("ssprk-10s4p", 4), ("sd-2s4p", 4)]
)
def test_few_registers(name, most):
    assert Plan(get_method(name).form).registers(per_stage=False) <= most
