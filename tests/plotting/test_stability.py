import numpy as np
import pytest

from parssp.methods import get_method
from parssp.plotting.stability import stability_region


def boundary(name):
    axes = stability_region(get_method(name)).axes[0]
    return axes, axes.collections[1].get_paths()[0].vertices @ [1, 1j]


def test_forward_euler_gives_the_unit_circle_about_minus_one():
    axes, points = boundary("forward-euler")
    assert np.allclose(abs(points + 1), 1, atol=1e-3)
    assert np.ptp(points.imag) == pytest.approx(2, abs=1e-3)
    shaded = axes.collections[0].get_paths()[0]
    assert shaded.contains_point((-1, 0.5)) and not shaded.contains_point((0.2, 0))


def test_the_fourth_order_method_has_the_classical_real_interval():
    axes, points = boundary("sd-2s4p")
    assert points.real.min() == pytest.approx(-2.785, abs=2e-3)
    assert -5 < axes.get_xlim()[0] < -2.8


def test_an_a_stable_method_is_unstable_only_on_the_right():
    axes, points = boundary("implicit-1s2p")
    assert np.allclose(abs(1 - points + points**2 / 2), 1, atol=1e-3)
    assert points.real.min() > -1e-3 and axes.get_xlim()[0] < 0
