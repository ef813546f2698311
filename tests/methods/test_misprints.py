"""Each method that the paper misprints fails, as printed, the check that ours passes."""

import math

import numpy as np
import pytest

from parssp import InputError, Method, get_method

K = math.sqrt(0.5)
A0 = math.sqrt(K * K + 2) - K


def two_stage_third_order(r, divisor):
    a = K * A0 / r
    b2 = (2 * K**2 * (1 - 1 / r) + r) / (K * A0 + 2 * K**2) - r**2 / (divisor * K**2)
    bdot = [1 / 2 - a * b2 / 2 - 1 / (6 * a), 1 / (6 * a) - a * b2 / 2]
    return Method(A=[[], [a]], b=[1 - b2, b2], Adot=[[], [a * a / 2]], bdot=bdot)


def test_the_cubic_of_sd_2s3p():
    p0 = 2 * K * (A0 - 2 * K) + 4 * K**3 * A0

    def root(p):
        roots = np.roots([-(p / (2 * K) + K) / (6 * K**3), (1 - p) / (2 * K**2), -p, p0])
        return roots[roots.imag == 0].real.item()

    assert root(A0) == pytest.approx(0.4905, abs=1e-4)
    assert two_stage_third_order(root(A0), 6).ssp_coefficient < 0.5
    assert two_stage_third_order(root(p0), 6).ssp_coefficient == pytest.approx(1.040070, abs=1e-6)


def test_b2_of_sd_2s3p():
    assert two_stage_third_order(get_method("sd-2s3p").ssp_coefficient, 3).ssp_coefficient == 0


def test_the_sign_in_the_downwind_family():
    table = get_method("downwind-2s2p").to_dict()
    printed = {key: -np.array(table[key]) for key in ("Atilde", "btilde")}
    with pytest.raises(InputError, match="order-1 condition"):
        Method(**table | printed)


def test_the_first_stage_of_imex_6s3p():
    table = get_method("imex-6s3p").to_dict()
    table["D"][0], table["Ddot"][0] = table["Ddot"][0] / 2, 0
    with pytest.raises(InputError, match="order-1 condition of the tree G "):
        Method(**table)


@pytest.mark.parametrize("name", ["imex-3s2p", "imex-6s3p"])
def test_the_asymptotic_preserving_condition(name):
    method = get_method(name)
    assert method.asymptotic_preserving
    assert not (method.form.d + method.form.ddot > 0).all()


def test_the_steps_of_glm_2k3s2p():
    table = get_method("glm-2k3s2p").to_dict()
    with pytest.raises(InputError, match="order-1 condition"):
        Method(**table | {"R": np.fliplr(table["R"])})


def test_glm_3k5s3p_is_no_two_step_method():
    table = get_method("glm-3k5s3p").to_dict()
    with pytest.raises(InputError, match="steps = 2, but there are 3"):
        Method(**table, steps=2)


def test_the_taylor_methods_step_bound():
    # The larger of the two bounds, (1 - alpha) and sqrt(2 alpha) K, would allow 1 at alpha = 0.
    with pytest.raises(InputError, match="not >= 0"):
        Method(**get_method("taylor").to_dict(), ssp_coefficient=1)
    alpha = np.linspace(0, 1, 100001)
    smaller = np.minimum(1 - alpha, np.sqrt(2 * alpha) * K)
    assert smaller.max() == pytest.approx(get_method("taylor").ssp_coefficient, abs=1e-5)
