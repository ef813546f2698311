"""Periodic ends that differ by a rotation: a sector must give the flow of the whole ring."""

import numpy as np
import pytest
from mpi4py import MPI

from parssp import Simulation
from parssp.errors import InputError
from tests.support.curved import RING, integrals, position, primitives
from tests.support.geometry import ring_nodes, write_plot3d
from tests.support.solving import advance, block_of, case, gas, set_up, solved, started

AIR = {"name": "navier-stokes", "viscosity": 0.02}
TURNING = [{"kind": "no-slip", "u": "-0.1*y", "v": "0.1*x"}, {"kind": "no-slip", "T": 1}]
SPIRAL = {"x": "eta*cos(xi + 0.3*eta)", "y": "eta*sin(xi + 0.3*eta)"}
"""Its lines meet the walls at a slant, so the ghosts in the corners matter."""
LOBES = "sin(4*atan2(y, x) + x^2 + y^2)"
SWIRL = gas(2, rho=f"1 + 0.2*{LOBES}", u=f"-0.3*y + 0.1*x*{LOBES}", v=f"0.3*x + 0.1*y*{LOBES}")
BLASTS = gas(2, p=f"1e-3 + 1e3*({LOBES} > 0.9)", u="-y", v="x")
STIRRED = {"variables": ["q"], "flux": {"x": ["-y*q"], "y": ["x*q"]}}
BASIN = {"name": "shallow-water", "bed": f"0.1*{LOBES}"}
NO_FDOT = {"method": "ssprk-3s3p"}
"""At fronts, Fdot is limited by Cartesian components, which only a quarter turn leaves alike."""


def sector(parts, equation, initial, walls="wall", around=36, mapped=SPIRAL, **options):
    """One of so many `parts` of a ring that has `around` cells in all."""
    options = {"steps": 8} | options
    tables = case(equation, [around // parts, 10], ["periodic", walls], initial, **options)
    box = {"lower": [0, 1], "upper": [2 * np.pi / parts, 2], "map": mapped}
    return tables | {"grid": tables["grid"] | box}


FLOWS = {
    "inviscid": ("euler", SWIRL),
    "limited": ("euler", BLASTS),
    "viscous": (AIR, SWIRL, TURNING),
    "scalar": (STIRRED, {"q": f"{LOBES} > 0"}, "outflow"),
    "bed": (BASIN, {"h": 1, "u": "-0.3*y", "v": "0.3*x"}),
}


def assert_same_flow(part, whole, tolerance=1e-12):
    assert part.time == pytest.approx(whole.time, rel=tolerance)
    misses = part.state - whole.state[..., : part.state.shape[-1]]
    assert abs(misses).max() < tolerance * abs(whole.state).max()


@pytest.mark.parametrize("name", FLOWS)
def test_a_quarter_gives_the_flow_of_the_ring(name):
    quarter, ring = (solved(sector(parts, *FLOWS[name])) for parts in (4, 1))
    assert_same_flow(quarter, ring)
    assert name != "limited" or quarter.counters["limited_faces"] > 0


@pytest.mark.parametrize("parts", [18, 36])
def test_a_wedge_may_be_thinner_than_its_ghosts(parts):
    flow = gas(2, p="1 + 0.2*sin(x^2 + y^2)", u="-0.3*y", v="0.3*x")
    assert_same_flow(*(solved(sector(n, AIR, flow, TURNING, **NO_FDOT)) for n in (parts, 3)))


def test_an_implicit_method_solves_across_the_ends():
    flows = (sector(n, AIR, SWIRL, TURNING, method="imex-3s2p", steps=2) for n in (4, 1))
    assert_same_flow(*map(solved, flows), tolerance=1e-7)


def test_the_second_axis_may_be_the_periodic_one():
    tables = sector(4, AIR, SWIRL, TURNING)
    grid = {key: tables["grid"][key][::-1] for key in ("cells", "lower", "upper")}
    grid["map"] = {"x": "xi*cos(eta + 0.3*xi)", "y": "xi*sin(eta + 0.3*xi)"}
    exchanged = solved(tables | {"grid": grid, "boundary": {"x": TURNING, "y": "periodic"}})
    assert abs(exchanged.state.swapaxes(1, 2) - solved(tables).state).max() < 1e-12


@pytest.mark.mpi
@pytest.mark.parametrize("name", ["limited", "viscous"])
def test_the_same_bits_on_any_ranks(name):
    tables = sector(4, *FLOWS[name], around=76)
    shared, alone = solved(tables, MPI.COMM_WORLD), solved(tables)
    assert shared.domain.block.parts[0] > 1
    assert shared.state.tobytes() == alone.state[block_of(shared)].tobytes()


def test_mass_and_energy_stay_in_a_sector():
    """Its faces pass from tier to tier, and the one that the ends share must do so at both."""
    flow = gas(2, rho="1 + 0.2*sin(3*atan2(y, x))", p="1 + 0.2*sin(x^2 + y^2)", u="-y", v="x")
    run = started(sector(3, AIR, flow, "no-slip", around=96))
    before = integrals(run)[[0, 3]]
    assert integrals(advance(run, steps=200))[[0, 3]] == pytest.approx(before, rel=1e-14)


def test_couette_flow_stays_steady_in_a_wedge():
    """Between these cylinders, the swirl is (4/r - r)/30."""
    rate = "(4/(x^2 + y^2) - 1)/30"
    flow = gas(2, u=f"-y*{rate}", v=f"x*{rate}")
    run = solved(sector(36, AIR, flow, TURNING, mapped=RING, steps=10**6, end=10))
    (x, y), found = position(run), primitives(run)
    r = np.hypot(x, y)
    assert abs((x * found["v"] - y * found["u"]) / r - (4 / r - r) / 30).max() < 0.01 * 0.1


def test_a_helical_duct_about_a_slanted_axis(tmp_path):
    """A third of a turn, and two thirds. Their nodes come from a file."""
    frame = np.linalg.qr(np.random.default_rng(1).normal(size=(3, 3)))[0]
    a, b, _ = (
        " + ".join(f"({n!r})*{x}" for n, x in zip(row, "xyz", strict=True))
        for row in frame.T.tolist()
    )
    wave = f"sin(3*atan2({b}, {a}))"
    velocity = {
        name: f"0.2*(({q!r})*({a}) - ({p!r})*({b})) + 0.1*({r!r})*{wave}"
        for name, (p, q, r) in zip("uvw", frame.tolist(), strict=True)
    }

    def turns(thirds):
        angles = np.linspace(0, 2 * np.pi * thirds / 3, 8 * thirds + 1)
        height, radius, angle = np.meshgrid(
            np.linspace(0, 1, 6), np.linspace(1, 2, 7), angles, indexing="ij"
        )
        nodes = np.tensordot(
            frame, [radius * np.cos(angle), radius * np.sin(angle), height + 0.3 * angle], 1
        )
        flow = gas(3, rho=f"1 + 0.2*{wave}", **velocity)
        tables = case("euler", [1] * 3, ["periodic", "wall", "wall"], flow, steps=4, **NO_FDOT)
        return solved(tables | {"grid": {"file": write_plot3d(tmp_path / str(thirds), nodes)}})

    assert_same_flow(turns(1), turns(2), tolerance=1e-11)


def test_derived_fields_and_diagnostics_at_the_ends(tmp_path):
    """The components of a velocity jump between the ends, but its vorticity does not."""
    tables = sector(4, "euler", gas(2, u="-0.3*y", v="0.3*x"), steps=1, mapped=RING)
    tables["output"] = {"derived": {"curl": "dx(v) - dy(u)"}}
    run = Simulation(tables, tmp_path, comm=MPI.COMM_SELF, quiet=True)
    assert run.gather("curl") == pytest.approx(0.6, abs=1e-12)
    run.run()
    first = np.genfromtxt(tmp_path / "diagnostics.csv", delimiter=",", names=True)[0]
    # The integral of |du/dr| + |du/(r dtheta)|, from the first centres to those past the last face.
    around = np.sin(np.radians(95)) - np.sin(np.radians(5))
    assert first["tv_u"] == pytest.approx(0.3 * 1.5 * (0.9 + around), rel=0.01)


def test_a_sector_from_a_file_restarts_with_the_same_bits(tmp_path):
    nodes = write_plot3d(tmp_path / "nodes", ring_nodes(36, 10)[..., :10])
    tables = sector(4, "euler", SWIRL) | {"grid": {"file": nodes}}
    quietly = {"comm": MPI.COMM_SELF, "quiet": True}
    Simulation(tables, tmp_path / "run", settings=["time.steps=3"], **quietly).run()
    nodes.rename(tmp_path / "moved")
    resumed = Simulation.restart(tmp_path / "run", settings=["time.steps=8"], **quietly)
    resumed.run()
    unbroken = solved(tables | {"grid": {"file": tmp_path / "moved"}})
    assert resumed.state.tobytes() == unbroken.state.tobytes()


def test_ends_of_different_shapes_are_refused():
    flared = {"x": "eta*(1 + 0.1*xi)*cos(xi)", "y": "eta*(1 + 0.1*xi)*sin(xi)"}
    with pytest.raises(InputError, match="does not fit the other end of x"):
        set_up(sector(4, "euler", SWIRL, mapped=flared))
