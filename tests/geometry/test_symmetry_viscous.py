"""Navier-Stokes and diffusion under cylindrical and spherical symmetry, against exact solutions."""

from functools import cache

import numpy as np
import pytest
import sympy
from mpi4py import MPI

import parssp
from parssp.grid import decomposition
from parssp.grid.geometry import broadcasting
from tests.support.figures import figure
from tests.support.geometry import stretched, symmetric, totals
from tests.support.solving import (
    advance,
    block_of,
    case,
    derivatives,
    fields,
    gas,
    orders,
    solved,
    started,
)

pytestmark = pytest.mark.slow
POWER = {"cylindrical": 1, "spherical": 2}
both = pytest.mark.parametrize("symmetry", POWER)
CLOSED = ["axis", "wall"]


def fluid(mu, power=1, **keys):
    parameters = {"mu": mu, "power": power, "force": 0} | keys.pop("parameters", {})
    return {"name": "navier-stokes", "viscosity": "mu*T^power", "parameters": parameters, **keys}


def pipe(sides, initial, cells, mu, power=1, force=0, inner=0, **time):
    """A cylinder along whose axis a `force` drives the gas."""
    source = {"momentum_y": "force", "energy": "force*v"}
    equation = fluid(mu, power, parameters={"force": force}, source=source)
    tables = case(equation, cells, sides, initial, **time)
    tables["grid"]["lower"] = [inner, 0]
    return symmetric(tables, "cylindrical")


@cache
def manufactured(symmetry):
    """A flow and its source, from the Cartesian equations in 3D, on the plane z = 0.

    All are polynomials in position and g = exp(-20 (x^2 + y^2 + z^2) - t). The viscosity is T/50.
    """
    _, x, y, z, g = sympy.ring("x, y, z, g", sympy.QQ)
    axes, sphere = (x, y, z), symmetry == "spherical"

    def d(f, a):
        return f.diff(axes[a]) - 40 * axes[a] * g * f.diff(g)

    rho, temperature = 1 + g / 4, 1 + g / 2
    u = [3 * x * g, (3 if sphere else -2) * y * g, 3 * z * g]
    p, mu, spreading = rho * temperature, temperature / 50, sum(d(u[a], a) for a in range(3))
    q = [rho, *(rho * part for part in u), 5 * p / 2 + rho * sum(part**2 for part in u) / 2]
    source = [-g * density.diff(g) for density in q]
    for a in range(3):
        stress = [mu * (d(u[b], a) + d(u[a], b)) for b in range(3)]
        stress[a] -= 2 * mu * spreading / 3 + p
        work = sum(u[b] * stress[b] for b in range(3)) + 5 * mu * d(temperature, a)
        for m, flux in enumerate([0, *stress, work]):
            source[m] += d(q[m] * u[a] - flux, a)

    def text(f):
        f = sympy.horner(
            f.as_expr().subs({"z": 0, **({"y": 0} if sphere else {})}), sympy.Symbol("g")
        )
        return str(f).replace("g", f"exp(-20*(x*x{' + y*y' * (not sphere)}) - t)")

    names = {"rho": 0, "momentum_x": 1, "energy": 4} | ({} if sphere else {"momentum_y": 2})
    flow = {"rho": rho, "u": u[0], "p": p} | ({} if sphere else {"v": u[1]})
    return {k: text(f) for k, f in flow.items()}, {k: text(source[m]) for k, m in names.items()}


@both
def test_a_manufactured_flow_has_fourth_order(symmetry):
    flow, source = manufactured(symmetry)
    equation = {"name": "navier-stokes", "viscosity": "T/50", "prandtl": 0.7, "source": source}
    final, errors = {name: text.replace("- t", "- 0.02") for name, text in flow.items()}, []
    for n in (32, 128):
        cells = [n] * (3 - POWER[symmetry])
        tables = case(equation, cells, [CLOSED, "wall"][: len(cells)], flow, end=0.02)
        tables = symmetric(tables, symmetry)
        run = solved(tables)
        error = abs(run.state - started(tables | {"initial": final}).state)
        volumes = run.coordinates[0] ** POWER[symmetry]
        errors.append(np.average(error, axis=-1, weights=volumes).mean())
    assert figure(orders(errors)[0] / 2, ".1f") > 3.7 and error.max() < 1e-4


def test_fdot_is_the_derivative_of_f():
    """With so much viscosity that the other terms, whose Fdot has its own stencil, are slight."""
    flow = gas(2, rho="2 - x*y", u="x*cos(5*x + y)", v="sin(4*x*x + 3*y)", p="2 + sin(5*x*y)")
    tables = pipe([["axis", "no-slip"], "wall"], flow, [12, 10], mu=1e6, power=0.7)
    q = started(tables).state
    rhs, rhs_dot, _ = derivatives(tables, q)
    step = 1e-6 / abs(rhs).max()
    ahead, behind = (derivatives(tables, q + s * rhs)[0] for s in (step, -step))
    assert abs(rhs_dot - (ahead - behind) / (2 * step)).max() < 1e-7 * abs(rhs_dot).max()


def test_flow_in_a_pipe_is_that_of_hagen_and_poiseuille():
    """With the speed 1 on the axis, friction heats the gas by Pr (1 - r^4)/(4 c_p)."""
    errors, sides = [], [["axis", {"kind": "no-slip", "T": 1}], "periodic"]
    for n in (8, 16):
        run = solved(pipe(sides, gas(2), [n, 3], mu=0.2, power=0, force=0.8, end=14))
        r, found = run.coordinates[0], fields(run)
        heating = (found["p"] / found["rho"] - 1) / (0.72 / 14)
        errors.append([abs(found["v"] - (1 - r**2)).max(), abs(heating - (1 - r**4)).max()])
    assert (figure(orders(errors), ".1f", min) > 1.8).all()
    assert figure(errors[1][0], ".2%") < 0.002 and errors[1][1] < 0.01


def test_a_rod_that_slides_in_a_pipe_drags_a_logarithmic_profile():
    rod, tube = {"kind": "no-slip", "T": 1, "v": 1}, {"kind": "no-slip", "T": 1}
    run = solved(pipe([[rod, tube], "periodic"], gas(2), [16, 3], 0.2, 0, inner=0.25, end=4))
    exact = np.log(run.coordinates[0]) / np.log(0.25)
    assert abs(fields(run)["v"] - exact).max() < 0.005


def blast(inner=0, **time):
    initial = gas(2, rho="1 + x", v="0.3*x", p="where((x - 0.1)^2 + y^2 < 0.1, 1e3, 1e-6)")
    sides = [["no-slip" if inner else "axis", "no-slip"], ["wall", "no-slip"]]
    return pipe(sides, initial, [19, 14], mu=1e-4, power=0.5, inner=inner, **time)


@pytest.mark.parametrize("inner", [0, 1 / 39], ids=["axis", "wire"])
def test_a_blast_between_adiabatic_walls_keeps_its_mass_and_energy(inner):
    """The wire's first ghost is at r = 0."""
    run = started(blast(inner))
    before = totals(run)
    assert advance(run, steps=200).counters["limited_faces"] > 0
    assert totals(run)[[0, 3]] == pytest.approx(before[[0, 3]], rel=1e-13)


def test_slip_walls_keep_the_axial_momentum():
    initial = gas(2, u="sin(pi*x)*sin(2*pi*y)", v="1 + x^3 + cos(2*pi*y)")
    run = started(pipe([CLOSED, "periodic"], initial, [12, 10], mu=0.05))
    before = totals(run)[[0, 2, 3]]
    assert totals(advance(run, steps=50))[[0, 2, 3]] == pytest.approx(before, rel=1e-13)


@pytest.mark.mpi(sizes=[4])
def test_the_same_bits_on_any_ranks(monkeypatch):
    monkeypatch.setattr(decomposition, "_CUT_COST", (1, 1, 1))
    shared, alone = solved(blast(steps=30), MPI.COMM_WORLD), solved(blast(steps=30))
    assert alone.counters["limited_faces"] > 0 and shared.record() == alone.record()
    assert shared.state.tobytes() == alone.state[block_of(shared)].tobytes()


def test_the_same_bits_after_a_restart(tmp_path):
    parssp.Simulation(blast(steps=7), tmp_path, quiet=True).run()
    resumed = parssp.Simulation.restart(tmp_path, settings=["time.steps=30"], quiet=True)
    resumed.run()
    assert np.array_equal(resumed.state, solved(blast(steps=30)).state)


@both
@pytest.mark.parametrize("prandtl", [0.1, 10])
def test_noise_decays_at_the_default_step_when_viscosity_sets_it(symmetry, prandtl):
    tables = case(fluid(10, prandtl=prandtl), [12], [CLOSED], gas(1))
    run = started(symmetric(tables, symmetry))
    rest = run.state.copy()
    assert abs(advance(run, steps=20).state - rest).max() < 1e-13
    run.state[1:] += 1e-6 * np.random.default_rng(0).uniform(-1, 1, (2, 12))
    run.changed()
    assert abs(advance(run, steps=500).state - rest).max() < 5e-7
    assert run.counters["retries"] == 0


def heat_kernel(dimensions, squared, t):
    return (1 + 8 * t) ** (-dimensions / 2) * np.exp(-20 * squared / (1 + 8 * t))


HEAT = {"variables": ["q"], "viscous_flux": ["0.1*dx(q)"]}
DIFFUSION = {"variables": ["q"], "diffusion": [0.1]}


@both
@pytest.mark.parametrize(
    ("law", "radius"), [(HEAT, None), (HEAT, "sinh(xi)"), (DIFFUSION, None)], ids=str
)
def test_heat_spreads_as_its_kernel(symmetry, law, radius):
    """At the centre of a sphere the error goes as h^4 log h."""
    errors = []
    for n in (40, 80):
        tables = case(law, [n], [["axis", "outflow"]], {"q": "exp(-20*x^2)"}, box=(0, 2))
        tables["time"] = {"end": 0.1, "method": "sd-2s3p"}
        run = started(symmetric(stretched(tables, x=radius), symmetry))
        before = totals(run)
        exact = heat_kernel(1 + POWER[symmetry], run.coordinates[0] ** 2, 0.1)
        error = abs(advance(run, 0.1).state[0] - exact)
        errors.append([error.mean(), error.max()])
        assert totals(run) == pytest.approx(before, rel=1e-13)
    mean, largest = orders(errors)[0]
    assert mean > 3.7 and figure(largest, ".1f", min) > 3.2


def test_implicit_diffusion_of_a_ball_that_drifts_along_the_axis():
    law = DIFFUSION | {"flux": {"x": [0], "y": ["q"]}}
    initial = {"q": "exp(-20*(x^2 + (y - 0.9)^2))"}
    sides = [["axis", "outflow"], "periodic"]
    tables = case(law, [40, 40], sides, initial, box=(0, 2), end=0.1, dt=0.025)
    run = solved(symmetric(tables, "cylindrical"))
    r, y = broadcasting(run.coordinates)
    assert abs(run.state[0] - heat_kernel(3, r**2 + (y - 1) ** 2, 0.1)).max() < 1e-3
    assert 0 < run.counters["ksp_iterations"] < 10 * run.counters["ksp_solves"]
