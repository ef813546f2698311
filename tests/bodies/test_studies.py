"""Refinement studies and pictures of a run with a body."""

import json

import matplotlib.colors
import numpy as np
import pytest

import parssp
from parssp.errors import InputError
from parssp.plotting.fields import SOLID_COLOUR
from parssp.studies.converge import Study
from tests.support import launch
from tests.support.bodies import DISC, VISCOUS, blast, ran, with_body
from tests.support.geometry import WAVY, stretched

pytestmark = pytest.mark.slow

WAVE = "1 + 0.2*sin(2*pi*(x - t))*cos(2*pi*(y - 0.25)/0.75)"
CHANNEL = f"""
equation.name = "euler"
grid.cells = [16, 16]
boundary = {{ x = "periodic", y = "wall" }}
body = [{{ level = "y - 0.25" }}]
initial = {{ rho = "{WAVE.replace(" - t", "")}", u = 1, v = 0, p = 1 }}
exact.rho = "{WAVE} + 0*sqrt(y - 0.25)"
time.end = 0.05
"""


@pytest.fixture
def channel(tmp_path):
    (path := tmp_path / "case.toml").write_text(CHANNEL)
    return path


def test_errors_are_means_over_the_fluid(channel):
    levels = list(Study(channel, ("time.cfl=0.2",), 2, None, False).levels())
    run = parssp.Simulation(channel, settings=["time.cfl=0.2"], quiet=True)
    run.run()
    x, y = np.meshgrid(*run.coordinates)
    exact = 1 + 0.2 * np.sin(2 * np.pi * (x - 0.05)) * np.cos(2 * np.pi * (y - 0.25) / 0.75)
    error = abs(run.gather("rho") - exact)[4:]
    norms = {"L1": error.mean(), "L2": np.sqrt(np.mean(error**2)), "Linf": error.max()}
    assert levels[0].errors == pytest.approx(norms, rel=1e-6)
    assert levels[1].orders["L1"] > 4


def test_runs_are_compared_in_the_fluid_on_any_ranks(channel):
    settings = ("exact=none", "time.cfl=0.2")
    alone = list(Study(channel, settings, 3, None, False).levels())
    flags = [f"--set={setting}" for setting in settings]
    result = launch.parssp(
        "converge", channel, *flags, "--levels", 3, "--json", ranks=2, cwd=channel.parent
    )
    assert result.returncode == 0, result.stderr
    assert json.loads(result.stdout)["levels"][1]["errors"] == pytest.approx(alone[1].errors)
    assert alone[1].orders["L1"] > 4


def test_a_study_needs_fluid_away_from_the_body(channel):
    settings = ("exact=none", "body=[{level = 0.0625 - abs(y - 0.5)}]")
    with pytest.raises(InputError, match="every cell of the coarsest grid is in or beside a body"):
        list(Study(channel, settings, 3, None, False).levels())


def drawn(figure, panel=0):
    axes = figure.axes[panel]
    return (axes.images or axes.collections)[0]


@pytest.mark.parametrize("schlieren", [False, True])
def test_a_picture_shows_just_the_solid_cells_in_grey(schlieren):
    run = parssp.Simulation(with_body(blast(), DISC), quiet=True)
    image = drawn(parssp.plot(run, schlieren=schlieren))
    assert np.array_equal(image.get_array().mask, np.isnan(run.gather("rho")))
    assert matplotlib.colors.same_color(image.cmap.get_bad(), SOLID_COLOUR)


def test_streamlines_on_a_stretched_grid_stay_out_of_a_body():
    tables = with_body(stretched(blast(VISCOUS), x=WAVY, y="sinh(eta)"), DISC, surface="no-slip")
    figure = parssp.plot(parssp.Simulation(tables, quiet=True), streamlines=True, contours=5)
    x, y = np.vstack(figure.axes[0].collections[-1].get_segments()).T
    assert 0.16 < np.hypot(x - 0.55, y - 0.47).min() < 0.3


def test_two_grids_are_compared_where_both_have_fluid(tmp_path):
    for name, cells in (("a", (29, 23)), ("b", (40, 40))):
        ran(with_body(blast(cells=cells, steps=1), DISC), tmp_path / name)
    figure = parssp.plot(tmp_path / "a", time=0, compare=tmp_path / "b")
    (axes,) = (axes for axes in figure.axes if "less" in axes.get_title())
    change, solid = axes.images[0].get_array(), np.isnan(parssp.read(tmp_path / "a")[0]["rho"])
    assert change.mask[solid].all() and change.mask.sum() < 1.1 * solid.sum()
    assert abs(change).max() < 3 / 40
