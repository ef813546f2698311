"""The Euler cases in two and three dimensions."""

import numpy as np
import pytest

from tests.support.gallery import app, centres, distance, front, mass_and_energy, sampled, solve


def test_four_quadrants_stays_symmetric_to_the_bit():
    fields = solve(app("four-quadrants", [80, 80]))
    np.testing.assert_array_equal(fields["rho"], fields["rho"].T)
    np.testing.assert_array_equal(fields["u"], fields["v"].T)


def test_four_quadrants_shocks_move_at_the_rankine_hugoniot_speed():
    # Sound from the corner reaches the edge at t = 0.17.
    case = app("four-quadrants", [160, 160], end=0.15)
    (x, _), fields = centres(case), solve(case)
    thin, dense, inflow = 0.532258064516129, 1.5, 1.206045378311055
    speed = -thin * inflow / (dense - thin)
    found = front(x, -fields["rho"][-1], -(thin + dense) / 2)
    assert found == pytest.approx(0.8 + 0.15 * speed, abs=0.5 / 160)


def test_double_mach_reflection():
    case = app("double-mach", [160, 40])
    (x, y), fields = centres(case), solve(case)
    incident = 1 / 6 + (y[:, 0] + 20 * 0.2) / np.sqrt(3)
    for row in (26, 34):
        assert front(x, fields["p"][row], 58) == pytest.approx(incident[row], abs=1 / 40)
    # The Mach stem runs along the wall, faster than the incident shock, as a normal shock.
    stem = front(x, fields["p"][1], 100)
    assert stem > incident[1] + 0.2
    mach = (stem - 1 / 6) / 0.2
    behind = np.interp(stem - 0.1, x, fields["p"][1])
    assert behind == pytest.approx((2.8 * mach**2 - 0.4) / 2.4, rel=0.1)


def test_the_vortex_converges_at_high_order():
    cases = [app("vortex", [cells, cells], end=0.5) for cells in (64, 128)]
    coarse, fine = (distance(solve(c)["rho"], sampled(c, "exact", 0.5)["rho"]) for c in cases)
    assert fine < 1e-5
    assert np.log2(coarse / fine) > 3.8


def test_sedov_radius():
    case = app("sedov", [24, 24, 24])
    (x, _, _), fields = centres(case), solve(case)
    assert mass_and_energy(sampled(case))[1] * 8 * 1.2**3 == pytest.approx(0.851072, rel=1e-3)
    np.testing.assert_array_equal(fields["rho"], fields["rho"].transpose(0, 2, 1))
    diagonal = np.einsum("iii->i", fields["p"])
    for radius, p in ((x, fields["p"][0, 0]), (x, fields["p"][:, 0, 0]), (x * 3**0.5, diagonal)):
        # The shock lies between the highest pressure and the foot of the smeared front.
        assert 0.9 < radius[p.argmax()] < 1 < front(radius, p, p.max() / 2) < 1.1


def test_taylor_green_enstrophy_follows_its_series():
    fields = solve(app("taylor-green", [24, 24, 24], end=0.75))
    wavenumbers = np.meshgrid(*[np.fft.fftfreq(24, 1 / 24)] * 3, indexing="ij")[::-1]
    velocity = [np.fft.fftn(fields[name], norm="forward") for name in "uvw"]
    enstrophy = np.sum(np.abs(np.cross(wavenumbers, velocity, axis=0)) ** 2) / 2
    assert enstrophy - 3 / 8 == pytest.approx(5 / 128 * 0.75**2 + 25 / 8448 * 0.75**4, rel=0.1)
