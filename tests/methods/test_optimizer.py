import numpy as np
import pytest

from parssp import InputError, RunError, get_method
from parssp.methods import SspCondition
from parssp.methods.optimizer import optimize
from parssp.methods.search_space import SearchSpace
from tests.support.published_methods import TAYLOR_SERIES_MARKS


@pytest.mark.parametrize(("stages", "order"), [(2, 3), (3, 4), (4, 4), (4, 5), (5, 6)])
def test_it_reaches_the_published_coefficient(stages, order):
    method = optimize(stages, order, kappa=1, starts=6)
    assert (method.stages, method.order) == (stages, order)
    assert method.ssp_coefficient > TAYLOR_SERIES_MARKS[stages, order] - 5e-5


@pytest.mark.parametrize("K", [0.2, 3.0])
@pytest.mark.parametrize("name", ["taylor", "sd-2s3p", "sd-2s4p", "sd-3s5p"])
def test_it_finds_the_closed_form_families(name, K):
    known = get_method(name, K=K)
    found = optimize(known.stages, known.order, K=K, starts=12)
    assert found.ssp_coefficient == pytest.approx(known.ssp_coefficient, rel=1e-6)
    assert np.array_equal(found.form.B == 0, known.form.B == 0)


def test_a_larger_kappa_is_never_worse():
    found = [optimize(2, 3, kappa=kappa, starts=4).ssp_coefficient for kappa in (0.5, 2, 5)]
    assert found[0] < found[1] <= found[2] * (1 + 1e-10)


def test_the_order_in_which_starts_run_does_not_matter():
    def backwards(attempt, indices):
        return [attempt(index) for index in reversed(indices)][::-1]

    options = {"K": 0.9, "starts": 8, "seed": 3}
    assert optimize(3, 3, **options, share=backwards) == optimize(3, 3, **options)


def test_the_jacobian_matches_differences():
    space = SearchSpace(4, 5, SspCondition.TAYLOR_SERIES, 0.8, stage_order_two=True)
    x = space.random_point(np.random.default_rng(1))
    shifts = 1e-6 * np.eye(len(x))
    differences = (space.residuals(x + shifts) - space.residuals(x - shifts)).T / 2e-6
    assert space.jacobian(x) == pytest.approx(differences, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize(
    ("stages", "order", "options", "message"),
    [
        (9, 7, {"kappa": 1}, "order barrier.*above 6"),
        (2, 5, {"K": 1}, "order barrier.*at most 2s = 4"),
        (2, 4, {"kappa": 1}, "order barrier for 2 stages"),
        (8, 8, {"K": 1}, "past 7"),
        (0, 1, {"K": 1}, "stages must be"),
        (2, 3, {}, "give one of K"),
        (2, 3, {"K": 1, "kappa": 1}, "give one of K"),
        (2, 3, {"K": 1, "seed": -1}, "seed at least 0"),
    ],
)
def test_impossible_requests(stages, order, options, message):
    with pytest.raises(InputError, match=message):
        optimize(stages, order, **options)


def test_a_fruitless_search_says_so():
    with pytest.raises(RunError, match="no SSP method of order 6 with 3 stages"):
        optimize(3, 6, kappa=1, starts=2)
