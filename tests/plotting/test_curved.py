"""Snapshots of curvilinear grids, as readers, viewers and pictures show them."""

import numpy as np
import pytest
import xarray
from matplotlib.collections import LineCollection, QuadMesh
from mpi4py import MPI

import parssp
from parssp.case.grid import GridTable
from parssp.errors import InputError
from parssp.io.folder import snapshot_path
from parssp.io.snapshot import write_snapshot
from parssp.io.viewers import write_series
from tests.support.geometry import RING, RING_GRID, ring_nodes
from tests.support.viewer import view

PIPE = {"cells": [24, 6, 5], "lower": [0, 1, 0], "upper": ["2*pi", 3, 2], "map": RING}


def written(folder, table):
    """A snapshot of q = x + 2 y, and of a rigid rotation."""
    grid = GridTable(**table).build()
    x, y, *_ = grid.position([range(count) for count in grid.cells])
    fields, start = {"q": x + 2 * y, "u": -y, "v": x}, (0,) * grid.dimensions
    about = {"time": 0, "step": 0, "case": '{"exact": {"q": "x + 2*y"}}', "vectors": {"V": "uv"}}
    write_snapshot(snapshot_path(folder, 0), MPI.COMM_SELF, grid, start, fields, **about)
    write_series(folder)
    return folder


@pytest.fixture(scope="module")
def ring(tmp_path_factory):
    return written(tmp_path_factory.mktemp("ring"), RING_GRID)


@pytest.fixture(scope="module")
def pipe(tmp_path_factory):
    return written(tmp_path_factory.mktemp("pipe"), PIPE)


@pytest.mark.parametrize("name", ["ring", "pipe"])
def test_vtk_puts_each_value_in_its_cell(name, request):
    folder = request.getfixturevalue(name)
    ((centres, fields),) = view(folder).values()
    x, y, _ = centres.T
    assert len(x) == parssp.read(folder)[0].grid.size
    # A straight-edged cell's centre lies a little inside the arc.
    assert np.abs(fields["q"] - x - 2 * y).max() < 0.06
    assert np.abs(fields["V"] - np.c_[-y, x, 0 * x]).max() < 0.03
    halves = [view(folder, piece, 2)[0] for piece in (0, 1)]
    assert sum(len(part) for part, _ in halves) == len(x)
    for part, values in halves:
        assert np.abs(values["q"] - part[:, 0] - 2 * part[:, 1]).max() < 0.06


def test_coordinates_have_the_shape_of_the_fields(ring):
    x, y = parssp.read(ring)[0].coordinates
    assert np.allclose(np.hypot(x, y), np.linspace(1, 3, 29)[1::2, None])
    data = parssp.read(ring).to_xarray()
    assert data.q.dims == ("time", "j", "i")
    assert np.array_equal(data.q[0], data.x + 2 * data.y)
    assert np.array_equal(data.x[3, 2::5], x[3, 2::5])
    with xarray.open_dataset(snapshot_path(ring, 0)) as alone:
        assert alone.q.dims == ("j", "i")
        assert np.array_equal(alone.q, alone.q.x + 2 * alone.q.y)


def drawn(figure, kind):
    return next(each for each in figure.axes[0].collections if type(each) is kind)


def test_a_plane_has_its_true_shape_and_grid_lines(ring):
    figure = parssp.plot(ring, grid=True, contours=5)
    assert np.allclose(drawn(figure, QuadMesh).get_coordinates(), np.moveaxis(ring_nodes(), 0, -1))
    assert len(drawn(figure, LineCollection).get_segments()) == 38 + 15
    assert parssp.plot(ring, window=(-1, 2, 0, 1)).axes[0].get_xlim() == (-1, 2)
    schlieren = parssp.plot(ring, schlieren=True)
    assert np.ptp(np.log(drawn(schlieren, QuadMesh).get_array())) < 1e-9
    walls = [np.hypot(*line.get_data()) for line in schlieren.axes[0].lines]
    assert np.allclose(walls, [[1], [3]])


def test_streamlines_of_a_rotation_are_circles(ring):
    lines = drawn(parssp.plot(ring, streamlines=True), LineCollection).get_segments()
    radii = [np.hypot(*line.T) for line in lines]
    assert max(map(np.ptp, radii)) < 0.1
    assert min(map(min, radii)) > 0.97


def test_a_straight_cut_leaves_out_the_hole(ring):
    line, exact = parssp.plot(ring, slice="y=0.5", exact=True).axes[0].lines
    x, q = line.get_data()
    assert np.isnan(x).sum() == 1
    assert 0.86 < np.nanmin(abs(x)) < 1
    assert np.allclose(q, x + 1, equal_nan=True)
    assert np.allclose(q, exact.get_ydata(), equal_nan=True)


def test_cuts_along_the_grid(ring, pipe):
    around = parssp.plot(ring, slice="eta=1").axes[0]
    assert around.get_xlim()[1] == pytest.approx(2 * np.pi * (1 + 1 / 14), rel=2e-3)
    labels = {"z=1.1": ("x", "y"), "xi=0": ("x", "z"), "eta": ("xi", "zeta")}
    for cut, expected in labels.items():
        axes = parssp.plot(pipe, slice=cut).axes[0]
        assert (axes.get_xlabel(), axes.get_ylabel()) == expected
    with pytest.raises(InputError, match="no layer of this curvilinear grid"):
        parssp.plot(pipe, slice="x=0.5")
    with pytest.raises(InputError, match="misses the grid"):
        parssp.plot(ring, slice="x=7")


def test_a_straight_cut_of_a_slice_needs_a_plane(tmp_path):
    plane = written(tmp_path, PIPE | {"cells": [24, 6, 1]})
    x, q = parssp.plot(plane, slice="y=0.5").axes[0].lines[0].get_data()
    assert np.allclose(q, x + 1, equal_nan=True) and np.nanmax(x) > 2.5
    line = written(tmp_path, RING_GRID | {"cells": [37, 1]})
    with pytest.raises(InputError, match="no layer of this curvilinear grid"):
        parssp.plot(line, slice="y=0.5")


def test_comparing_two_resolutions(ring, tmp_path):
    finer = written(tmp_path, RING_GRID | {"cells": [74, 28]})
    difference = parssp.plot(ring, compare=finer).axes[2].collections[0].get_array()
    assert 0 < abs(difference).max() < 0.01
    with pytest.raises(InputError, match="the same map"):
        parssp.plot(ring, compare=written(tmp_path, RING_GRID | {"upper": [6, 3]}))
