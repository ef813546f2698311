"""A diffuse wall is tight, and gives the stress and heat flux of kinetic theory."""

import numpy as np
import pytest
from mpi4py import MPI

from parssp import InputError
from tests.support.figures import figure
from tests.support.kinetic import finished, gas, nodes, started

REST = {"rho": 1, "u": 0, "v": 0, "T": 1}


def walls(lower, upper):
    return [{"kind": "diffuse", "T": 1} | keys for keys in (lower, upper)]


def channel(cells, lower, upper, velocities=(12, 12), initial=REST, **options):
    return gas(cells, list(velocities), initial, boundary=walls(lower, upper), **options)


def moment(simulation, weight, velocities=(12, 12), reach=6):
    v = nodes(velocities, -reach, reach)
    return weight(*v) @ simulation.state * np.prod(2 * reach / np.array(velocities))


def test_a_gas_in_equilibrium_with_its_walls_stays_so():
    moving = {"v": 0.4, "T": 1.3}
    case = channel(16, moving, moving, initial=REST | moving | {"rho": 2}, time={"steps": 40})
    assert finished(case).state == pytest.approx(started(case).state, rel=1e-11)


@pytest.mark.parametrize("scheme", ["upwind", "weno5"])
@pytest.mark.parametrize("eps", [1e-6, 0.1, 1e6])
def test_no_mass_crosses_hot_sliding_walls_and_f_stays_positive(scheme, eps):
    tables = {"space": {"scheme": scheme}, "time": {"end": 1}}
    simulation = finished(channel(16, {"T": "1.5 + t/2"}, {"v": 1, "T": 0.7}, eps=eps, **tables))
    assert simulation.gather("rho").mean() == pytest.approx(1, abs=1e-10)
    assert np.ptp(simulation.gather("T")) > 0.01
    assert simulation.state.min() >= 0


@pytest.mark.slow
def test_free_molecules_carry_the_stress_of_couette_flow_and_heat_between_plates():
    """Two half Maxwellians, whose mass fluxes m are equal (Kennard 1938)."""
    grid, hot, slide = (48, 16), 1.44, 0.3
    case = channel(6, {}, {"T": hot, "v": slide}, grid, eps=1e9, reach=7, time={"end": 25})
    simulation = finished(case)
    flux = np.sqrt(2 / np.pi) / (1 + hot**-0.5)
    stress = moment(simulation, lambda vx, vy: vx * vy, grid, 7)
    heat = moment(simulation, lambda vx, vy: vx * (vx**2 + vy**2) / 2, grid, 7)
    for found, carried in (stress, slide), (heat, 1.5 * (hot - 1) + slide**2 / 2):
        assert figure(abs(found / (-flux * carried) - 1).max(), ".2%") <= 5e-3


@pytest.mark.slow
def test_couette_flow_has_the_viscosity_of_chapman_enskog_theory_and_the_known_slip():
    """The stress is mu U / (L + 2 s), with mu = eps p and a slip length s = 1.016 eps sqrt(2 T).

    The coefficient is that of Kramers' problem for the BGK model with diffuse walls.
    """
    eps, slide, grid = 0.05, 0.02, (40, 8)
    slope = slide / (1 + 2 * 1.016 * eps * 2**0.5)
    initial = REST | {"v": f"{slide}*(x - 0.5)"}
    tables = {"eps": eps, "reach": 5, "time": {"end": 6}}
    simulation = finished(channel(24, {"v": -slide / 2}, {"v": slide / 2}, grid, initial, **tables))
    stress = moment(simulation, lambda vx, vy: vx * vy, grid, 5)
    assert figure(abs(stress[4:-4] / (-eps * slope) - 1).max(), ".2%") <= 2e-3


@pytest.mark.mpi(sizes=[4])
def test_a_driven_cavity_is_tight_and_has_the_same_bits_on_any_ranks():
    case = gas([9, 13], [9, 8], REST, reach=4.5, time={"steps": 6})
    case["boundary"] = {"x": walls({}, {"T": "1 + y/4"}), "y": walls({}, {"u": 0.5})}
    shared, alone = finished(case), finished(case, comm=MPI.COMM_SELF)
    assert np.array_equal(shared.gather("u"), alone.gather("u"))
    assert alone.gather("u")[-1].mean() > 0.01
    assert alone.gather("rho").mean() == pytest.approx(1, abs=1e-10)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"boundary": {"x": "diffuse"}}, "x.T: missing"),
        ({"boundary": {"x": walls({"u": 1}, {})}}, "x.u: must be 0"),
        ({"boundary": {"x": walls({"rho": 1}, {})}}, "rho"),
        ({"boundary": {"x": walls({"T": -1}, {})}}, "T = -1 is not positive"),
        ({"equation": {"name": "advection"}, "initial": {"q": 1}}, "needs the equation bgk"),
        ({"space": {"splitting_factor": 1.1}}, "splitting_factor = 1"),
    ],
)
def test_refusals(change, message):
    with pytest.raises(InputError, match=message):
        started(channel(8, {}, {}, time={"steps": 1}) | change)
