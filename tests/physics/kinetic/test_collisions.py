"""The compiled collision stage on its own."""

import numpy as np
import pytest
from mpi4py import MPI

from parssp.physics.kinetic import VelocityGrid
from tests.support.kinetic import equilibrium, invariants, nodes

GRIDS = [
    ((11,), (-5.0,), (6.0,)),
    ((150,), (-15.0,), (15.0,)),
    ((12, 9), (-5.0, -4.0), (6.0, 4.0)),
    ((6, 7, 8), (-4.0, -3.0, -4.0), (4.0, 4.0, 5.0)),
]
CELLS = 139  # more than a piece, and no whole number of vectors


@pytest.fixture(params=GRIDS, ids=lambda grid: "x".join(map(str, grid[0])))
def model(request):
    return VelocityGrid(*request.param).kernels(MPI.COMM_SELF), nodes(*request.param)


def collide(kernels, f, eps=1e-10):
    out = np.empty_like(f)
    assert kernels.collide(f, out, np.full(f.shape[1:], 1 / eps), 0.3, -0.2)
    return out


def rough_gas(v):
    random = np.random.default_rng(1)
    centre = random.uniform(-1, 1, (len(v), 1, CELLS))
    bell = np.exp(-((v[..., None] - centre) ** 2).sum(axis=0) / random.uniform(2, 4, CELLS))
    return bell * random.uniform(0.2, 1, bell.shape)


def extreme_gases(v):
    """Single beams, a few beams, vacuum, noise over 80 decades, and cold gas off the grid."""
    random, shape = np.random.default_rng(2), (v.shape[1], CELLS)
    centre = random.uniform(-1.5, 1.5, (len(v), 1, CELLS)) * v.max()
    cold = -((v[..., None] - centre) ** 2).sum(axis=0) / 10 ** random.uniform(-1, 1, CELLS)
    sparse = random.random(shape) * (random.random(shape) < 2 / shape[0])
    return np.hstack([np.eye(*shape), sparse, np.exp(random.normal(0, 30, shape)), np.exp(cold)])


@pytest.mark.parametrize("eps", [1, 1e-2, 1e-10, 1e-300])
def test_a_stage_is_the_blend_with_a_maxwellian_found_by_dense_newton(model, eps):
    kernels, v = model
    f = rough_gas(v)
    kept = 1 / (1 + 0.3 / eps + 0.2 / eps / eps)
    expected = kept * f + (1 - kept) * equilibrium(f, v)
    np.testing.assert_allclose(collide(kernels, f, eps), expected, rtol=1e-10, atol=1e-25)


def test_any_distribution_keeps_its_moments_and_its_sign(model):
    kernels, v = model
    f, phi = np.hstack([rough_gas(v), extreme_gases(v)]), invariants(v)
    out = collide(kernels, f)
    assert out.min() >= 0
    scale = np.abs(phi).max(axis=1)[:, None] * f.sum(axis=0)
    assert (np.abs(phi @ (out - f)) <= 2e-14 * scale + 1e-300).all()


def test_the_bits_of_a_cell_do_not_depend_on_its_neighbours(model):
    kernels, v = model
    f = np.hstack([rough_gas(v), extreme_gases(v)])
    order = np.random.default_rng(3).permutation(f.shape[1])[:-3]
    shuffled = np.ascontiguousarray(f[:, order])
    assert np.array_equal(collide(kernels, shuffled), collide(kernels, f)[:, order])


@pytest.mark.parametrize("unit", [2.0**-300, 2.0**300])
def test_the_unit_of_density_does_not_matter(model, unit):
    kernels, v = model
    f = rough_gas(v)
    assert np.array_equal(collide(kernels, unit * f), unit * collide(kernels, f))


def test_a_maxwellian_has_the_moments_that_it_was_given(model):
    kernels, v = model
    random = np.random.default_rng(4)
    given = np.array([random.uniform(0.6, 1.4, CELLS) for _ in range(len(v) + 2)])
    f = kernels.maxwellian(given)
    sums = invariants(v) @ f * np.prod([np.diff(np.unique(axis))[0] for axis in v])
    rho, *mean, temperature = given
    energy = 0.5 * rho * (np.square(mean).sum(axis=0) + len(v) * temperature)
    np.testing.assert_allclose(sums, [rho, *(rho * mean), energy], rtol=1e-13)
    np.testing.assert_allclose(kernels.moments(f), given, rtol=1e-13)


def test_on_a_fine_grid_the_discrete_maxwellian_is_the_continuous_one():
    kernels, (v,) = VelocityGrid(*GRIDS[1]).kernels(MPI.COMM_SELF), nodes(*GRIDS[1])
    f = kernels.maxwellian([np.array([2.0]), np.array([0.7]), np.array([1.3])])
    exact = 2 / np.sqrt(2 * np.pi * 1.3) * np.exp(-((v - 0.7) ** 2) / 2.6)
    np.testing.assert_allclose(f[:, 0], exact, rtol=1e-12)


def test_moments_that_no_distribution_has_are_a_failure(model):
    kernels, v = model
    f = rough_gas(v)
    f[0, 5] = -0.5 * f[:, 5].sum()
    assert not kernels.collide(f, f, np.ones(CELLS), 1.0, 0.0)
