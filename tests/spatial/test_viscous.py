"""Viscous fluxes, and the Navier-Stokes equations that are written with them."""

import numpy as np
import pytest
from scipy.optimize import brentq

from parssp import InputError
from parssp.physics.catalogue import built_in
from tests.support.figures import figure
from tests.support.solving import advance, case, derivatives, gas, orders, set_up, solved, started

HOT = {"name": "navier-stokes", "viscosity": "0.02*T^0.76", "gas_constant": 2}
POROUS = {"variables": ["q"], "viscous_flux": ["dx(q*q)"], "nonnegative": ["q"]}


def test_order_four_on_beckers_shock():
    """A Mach 2 shock at Prandtl number 3/4 has a closed form (Becker 1922), and is steady."""
    mu, fast = 0.04, 2 * 1.4**0.5
    slow, width = fast * 3 / 8, 8 * 1.4 * mu / (3 * 2.4 * fast)

    def place(u):
        return width * (fast * np.log(fast - u) - slow * np.log(u - slow)) / (fast - slow)

    @np.vectorize
    def speed(x):
        ends = np.nextafter(slow, 9), np.nextafter(fast, 0)
        inside = np.clip(x, place(ends[1]), place(ends[0]))
        return brentq(lambda u: place(u) - inside, *ends, xtol=1e-15)

    initial = {
        "rho": lambda x: fast / speed(x),
        "u": speed,
        "p": lambda x: fast / speed(x) * (1 + (fast**2 - speed(x) ** 2) / 7),
    }
    equation, errors = {"name": "navier-stokes", "viscosity": mu, "prandtl": 0.75}, []
    for cells in (200, 400):
        tables = case(equation, [cells], "outflow", initial, box=(-0.9, 0.5), end=0.02)
        errors.append(abs(solved(tables).state - started(tables).state).mean())
    assert figure(orders(errors)[0], ".1f") > 3.9 and figure(errors[1], ".1e") < 1e-5


def spectral_rhs(q, viscosity):
    """The whole right-hand side on the periodic unit box, with Fourier derivatives."""
    axes = range(q.ndim - 1)

    def d(f, axis):
        k = 2j * np.pi * np.fft.fftfreq(f.shape[-1 - axis], 1 / f.shape[-1 - axis])
        return np.fft.ifft(
            k.reshape(-1, *[1] * axis) * np.fft.fft(f, axis=-1 - axis), axis=-1 - axis
        ).real

    rho, u = q[0], q[1:-1] / q[0]
    p = 0.4 * (q[-1] - rho * (u * u).sum(axis=0) / 2)
    temperature, rhs = p / (2 * rho), np.zeros_like(q)
    mu, spreading = viscosity(temperature), sum(d(u[a], a) for a in axes)
    for a in axes:
        stress = np.array([mu * (d(u[b], a) + d(u[a], b)) for b in axes])
        stress[a] -= 2 / 3 * mu * spreading + p
        heat = mu * 7 / 0.72 * d(temperature, a)
        rhs += d(np.array([0 * p, *stress, (u * stress).sum(axis=0) + heat]) - q * u[a], a)
    return rhs


def richardson_rhs(q):
    """The documented stencil for `skewed`, on the periodic unit box. `q` may be complex."""

    def shifted(f, axis, s):
        return np.roll(f, -s, -1 - axis)

    def rise(f, axis, low, high):
        return (shifted(f, axis, high) - shifted(f, axis, low)) * f.shape[-1 - axis] / (high - low)

    def at_face(f, axis):
        return (9 * (f + shifted(f, axis, 1)) - shifted(f, axis, -1) - shifted(f, axis, 2)) / 16

    rhs = np.zeros_like(q)
    for a in range(q.ndim):
        b, k = (a + 1) % q.ndim, q**3
        cross = (4 * rise(q, b, -1, 1) - rise(q, b, -2, 2)) / 3
        face, least = at_face(k, a), (k + shifted(k, a, 1)) / 4
        low = (k.real * shifted(k, a, 1).real > 0) & (face.real / least.real < 1)
        assert low.any()
        near, cell = (
            coefficient * (normal + along / 4) + along**2
            for coefficient, normal, along in (
                (np.where(low, least, face), rise(q, a, 0, 1), at_face(cross, a)),
                (k, rise(q, a, -1, 1), cross),
            )
        )
        rhs += rise(4 / 3 * near - (cell + shifted(cell, a, 1)) / 6, a, -1, 0)
    return rhs


def skewed(axes):
    turned = zip(axes, axes[1:] + axes[0], strict=True)
    flux = {a: [f"q^3*(d{a}(q) + d{b}(q)/4) + d{b}(q)^2"] for a, b in turned}
    return {"variables": ["q"], "viscous_flux": flux, "diffusivity": 1}


@pytest.mark.parametrize("cells", [[261, 9], [133, 35, 7]], ids=str)
def test_rough_data_get_the_documented_stencil_across_tiles(cells):
    q = np.random.default_rng(1).uniform(-1, 2, cells[::-1])
    found = derivatives(case(skewed("xyz"[: len(cells)]), cells, "periodic", {"q": 1}), q[None])
    rhs = richardson_rhs(q)
    rhs_dot = richardson_rhs(q + 1e-30j * rhs).imag / 1e-30
    for ours, expected in zip(found, (rhs, rhs_dot), strict=False):
        assert abs(ours[0] - expected).max() < 1e-13 * abs(expected).max()


def swirl(dimensions):
    phases = ["2*pi*(" + " + ".join("xyz"[:dimensions][n:]) + ")" for n in (0, 1, dimensions - 1)]
    phases = [phase.replace("()", "(x)") for phase in phases]
    speeds = {
        u: f"0.2*sin({phases[n]} + {n}) + 0.1*cos(2*pi*x)" for n, u in enumerate("uvw"[:dimensions])
    }
    return gas(dimensions, rho=f"1 + 0.1*cos({phases[0]})", p=f"2 + 0.3*sin({phases[1]})", **speeds)


@pytest.mark.parametrize("dimensions", [2, pytest.param(3, marks=pytest.mark.slow)])
def test_f_and_fdot_converge_to_fourier_derivatives(dimensions):
    errors = []
    for cells in (24, 48):
        tables = case(HOT, [cells] * dimensions, "periodic", swirl(dimensions))
        q = started(tables).state
        rhs = spectral_rhs(q, lambda t: 0.02 * t**0.76)
        ahead, behind = (spectral_rhs(q + s * rhs, lambda t: 0.02 * t**0.76) for s in (1e-6, -1e-6))
        found = derivatives(tables, q)
        errors.append([abs(found[0] - rhs).max(), abs(found[1] - (ahead - behind) / 2e-6).max()])
    assert (figure(orders(errors), ".1f", min) > 3.7).all()


@pytest.mark.parametrize(("method", "order"), [("sd-2s3p", 3), ("sd-2s4p", 4)])
def test_order_in_time_with_a_viscosity_that_follows_the_temperature(method, order):
    """The viscous terms alone, since the centred Fdot of the others is exact only as h -> 0."""
    table = built_in(HOT | {"viscosity": "5*T^0.76"}, 1).table(1)
    inviscid = ("flux", "wave_speed", "eigenvectors", "primitive_eigenvectors", "eigenvalues")
    equation = table | dict.fromkeys(inviscid)
    initial = gas(1, u="0.3*sin(2*pi*x)", p="2 + cos(2*pi*x)")
    states = [
        solved(
            case(equation, [24], "periodic", initial, method=method, end=4e-4, dt=4e-4 / n)
        ).state
        for n in (20, 40, 80)
    ]
    assert figure(orders(abs(np.diff(states, axis=0)).max(axis=(1, 2)))[0], ".1f") > order - 0.25


@pytest.mark.parametrize("space", [{}, {"scheme": "upwind"}], ids=str)
def test_the_porous_medium_equation_spreads_as_barenblatt_found(space):
    initial = {"q": "max(0, 1 - x*x/12)"}
    run = solved(case(POROUS, [120], "outflow", initial, box=(-6, 6), space=space, end=1))
    exact = np.maximum(0, 1 - run.coordinates[0] ** 2 / (12 * 2 ** (2 / 3))) / 2 ** (1 / 3)
    assert figure(abs(run.state[0] - exact).mean(), ".1e") < 1e-3


def test_a_jump_in_conductivity_is_stable():
    equation = {"variables": ["q"], "viscous_flux": ["where(x % 0.3 < 0.1, 1000, 1)*dx(q)"]}
    run = started(case(equation, [40], "periodic", {"q": "sin(900*x*x)"}))
    sizes = [(advance(run, steps=n).state ** 2).sum() for n in range(0, 400, 20)]
    assert (np.diff(sizes) < 0).all()


def test_a_strong_viscous_blast_is_conservative_and_symmetric():
    initial = gas(2, p="where(x*x + y*y < 0.02, 100, 1e-3)")
    tables = case(HOT, [24, 24], "wall", initial, box=(-0.5, 0.5), steps=150)
    before, after = started(tables).state, solved(tables).state
    np.testing.assert_allclose(
        after[[0, 3]].sum(axis=(1, 2)), before[[0, 3]].sum(axis=(1, 2)), 1e-13
    )
    assert np.array_equal(after[0], after[0].T) and np.array_equal(after[0], after[0, ::-1])


@pytest.mark.parametrize(
    ("equation", "words"),
    [
        (POROUS | {"viscous_flux": ["dx(dx(q))"]}, "first derivatives only"),
        (POROUS | {"viscous_flux": ["q*q"]}, "has no gradient"),
        (POROUS | {"viscous_flux": ["dy(q)"]}, "dy"),
        (POROUS | {"viscous_flux": ["dx(q)^3"]}, "equation.diffusivity: missing"),
        (HOT | {"viscosity": -1}, "must not be negative"),
        (HOT | {"viscosity": "0.1*S"}, "equation.viscosity"),
        ({"name": "navier-stokes"}, "equation.viscosity"),
    ],
)
def test_bad_viscous_terms_are_refused(equation, words):
    with pytest.raises(InputError, match=words):
        set_up(case(equation, [8], "periodic", {}))


@pytest.mark.slow
def test_imex_takes_the_viscous_terms_with_a_flat_iteration_count():
    """At the acoustic step, which is 30 to 120 times the explicit one on these grids."""
    equation, counts = HOT | {"viscosity": "0.5*T^0.76"}, []
    for cells in (16, 32, 64):
        tables = case(equation, [cells] * 2, "periodic", swirl(2), method="imex-6s3p", steps=2)
        run = solved(tables)
        counts.append(run.counters["ksp_iterations"] / run.counters["ksp_solves"])
        if cells == 16:
            explicit = solved(case(equation, [16, 16], "periodic", swirl(2), end=run.time))
            change = abs(explicit.state - started(tables).state).max()
            assert abs(run.state - explicit.state).max() < 0.02 * change
    coarse, _, fine = figure(counts, ".0f")
    assert fine < 1.5 * coarse
