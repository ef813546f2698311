import subprocess

import numpy as np
import pytest
from mpi4py import MPI

from parssp.errors import InputError
from parssp.expressions import walk
from parssp.physics import wave_speed
from parssp.physics.catalogue import built_in
from tests.support.equations import at, build, random_states, speeds

ISENTROPIC = {
    "variables": ["rho", "m"],
    "parameters": {"gamma": 1.4},
    "flux": ["m", "m^2/rho + rho^gamma"],
    "positive": ["rho"],
}


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("PARSSP_CACHE", str(tmp_path))
    return tmp_path


def bound_and_radius(equation):
    return speeds(equation, 0, at(equation, random_states(equation)))


def test_euler_derives_to_the_exact_speed_at_about_the_cost_of_the_written_one():
    derived = build(**built_in({"name": "euler"}, 1).table(1) | {"wave_speed": None})
    np.testing.assert_allclose(*bound_and_radius(derived), rtol=1e-9)
    assert len(walk(derived.wave_speed)) < 1.5 * len(walk(build(name="euler").wave_speed))


def test_a_polynomial_that_does_not_factor_gives_a_close_bound():
    # The Jacobian is the Hessian of a*b*c + a^3/6, so its eigenvalues are real.
    bound, radius = bound_and_radius(
        build(variables=["a", "b", "c"], flux=["b*c + a^2/2", "a*c", "a*b"])
    )
    assert np.all((radius <= bound * (1 + 1e-12)) & (bound < 1.7 * radius))


def test_linear_systems_and_scalars_need_no_algebra(monkeypatch):
    monkeypatch.delattr(subprocess, "run")
    linear = build(variables=["a", "b"], parameters={"k": 4}, flux=["k*b", "a"])
    np.testing.assert_allclose(bound_and_radius(linear), 2)
    np.testing.assert_allclose(*bound_and_radius(build(variables="q", flux="sin(q)*x")))


def test_the_answer_is_remembered_for_any_parameter_and_survives_damage(cache, monkeypatch):
    first = build(**ISENTROPIC)
    np.testing.assert_allclose(*bound_and_radius(first), rtol=1e-9)
    (remembered,) = cache.rglob("*.json")
    remembered.write_text(remembered.read_text()[:9])
    assert build(**ISENTROPIC).wave_speed == first.wave_speed
    monkeypatch.delattr(subprocess, "run")
    assert build(**ISENTROPIC | {"parameters": {"gamma": 3}}).wave_speed == first.wave_speed


@pytest.mark.mpi
def test_only_rank_zero_derives(cache):
    np.testing.assert_allclose(*bound_and_radius(build(**ISENTROPIC)), rtol=1e-9)
    assert MPI.COMM_WORLD.rank == 0 or not list(cache.iterdir())


@pytest.mark.mpi
def test_running_out_of_time_asks_for_the_speed_on_every_rank(monkeypatch):
    monkeypatch.setattr(wave_speed, "SECONDS", 0.001)
    with pytest.raises(InputError, match=r"equation\.wave_speed\.x: could not be derived.*give it"):
        build(**ISENTROPIC)
