"""The time series, as VTK's own readers see it. real_paraview.py asks ParaView itself."""

import numpy as np
import pytest
import xarray

from parssp.case.grid import GridTable
from parssp.io import viewers
from parssp.io.folder import snapshot_path, snapshots
from parssp.io.viewers import write_series
from tests.support import files, series
from tests.support.viewer import view, view_vtkhdf, vtkhdf

each_view = pytest.mark.parametrize("view", [view, view_vtkhdf])


def add(folder, grid, number, **settings):
    write_series(folder, files.snapshot(folder, grid, number, **settings))


@pytest.mark.parametrize("kind", series.GRIDS)
def test_every_kind_of_grid_by_both_readers(tmp_path, kind):
    folder = series.write(tmp_path, kind)
    series.check(view(folder), kind)
    series.check(dict(zip(series.TIMES, map(vtkhdf, snapshots(folder)), strict=True)), kind)
    assert (folder / "solution.vtkhdf.series").exists() == (kind in series.UNIFORM)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("kind", series.GRIDS)
def test_xarray_opens_every_group_without_a_warning(tmp_path, kind):
    path = snapshots(series.write(tmp_path, kind))[0]
    with xarray.open_datatree(path, engine="h5netcdf") as tree:
        assert np.array_equal(tree["VTKHDF/CellData/q"].values.ravel(), tree["q"].values.ravel())


def test_viewers_cost_no_second_copy_of_the_values(tmp_path):
    grid = files.box(64, 64, 32)
    fields = dict.fromkeys("uvw", files.ramp(grid))
    path = files.snapshot(tmp_path, grid, fields=fields, vectors={"V": "uvw"}, awaited=["mean"])
    assert path.stat().st_size < 1.02 * 3 * 8 * grid.size


@each_view
def test_a_series_that_an_earlier_release_began(tmp_path, view):
    folder = series.continued(tmp_path)
    series.check_against_snapshots(view(folder), folder)
    for path in snapshots(folder)[:-1]:
        path.unlink()
    write_series(folder)
    assert not (folder / "vtkhdf-links").exists()


@each_view
@pytest.mark.parametrize("cells", [(5,), (5, 7), (5, 1), (5, 7, 11), (1, 7, 1)])
def test_values_lie_at_their_positions_after_moving_the_folder(tmp_path, cells, view):
    grid, folder = files.box(*cells), tmp_path / "first"
    folder.mkdir()
    for number in range(3):
        fields = {"time": files.ramp(grid) + number, "énergie": -files.ramp(grid)}
        add(folder, grid, number, fields=fields)
    frames = view(folder.rename(tmp_path / "moved é & <here>"))
    assert list(frames) == [0, 0.25, 0.5]
    for number, (centres, fields) in enumerate(frames.values()):
        assert len(centres) == grid.size
        assert np.allclose(fields["time"], centres @ [1, 10, 100] + number, rtol=0, atol=1e-12)
        assert np.allclose(fields["énergie"], -centres @ [1, 10, 100], rtol=0, atol=1e-12)


def test_a_long_stride_on_a_steeply_stretched_grid(tmp_path):
    whole = GridTable(cells=[32], map={"x": "exp(4*xi)"}).build()
    add(tmp_path, whole.thinned([range(0, 32, 16)]), 0)
    assert view(tmp_path)[0][1]["q"] == pytest.approx(np.exp(4 * np.array([0.5, 16.5]) / 32))


def test_adding_a_snapshot_opens_no_other_and_equals_a_rewrite(tmp_path, monkeypatch):
    opened, real = [], viewers.Snapshot
    add(tmp_path, files.box(4), 0)
    monkeypatch.setattr(viewers, "Snapshot", lambda path: opened.append(path) or real(path))
    for number in range(1, 5):
        add(tmp_path, files.box(4), number)
    assert opened == snapshots(tmp_path)[1:]
    appended = {path: path.read_bytes() for path in tmp_path.glob("solution.*")}
    write_series(tmp_path)
    assert len(appended) == 2 and all(path.read_bytes() == appended[path] for path in appended)


@pytest.mark.parametrize(("view", "name"), [(view, "xdmf"), (view_vtkhdf, "vtkhdf.series")])
def test_the_series_follows_a_run_that_went_back_and_mends_itself(tmp_path, view, name):
    grid, path = files.box(4, 3), tmp_path / f"solution.{name}"
    for number in range(4):
        add(tmp_path, grid, number)
    add(tmp_path, grid, 2, time=0.3)
    assert list(view(tmp_path)) == [0, 0.25, 0.3]
    path.write_bytes(path.read_bytes()[:-30])
    snapshot_path(tmp_path, 1).write_text("damaged")
    add(tmp_path, grid, 3)
    assert list(view(tmp_path)) == [0, 0.3, 0.75]


@pytest.mark.parametrize("cells", [(12,), (12, 7), (12, 3, 4)])
@pytest.mark.parametrize("part", [{"piece": 1, "pieces": 2}, {"stride": (2, 1, 1)}])
def test_a_piece_or_every_other_cell_has_all_arrays(tmp_path, cells, part):
    grid = files.box(*cells)
    fields = {"Bx": files.ramp(grid), "By": -files.ramp(grid), "Bz": 2 * files.ramp(grid)}
    add(tmp_path, grid, 0, fields=fields, vectors={"magnetic_field": list(fields)})
    centres, seen = view(tmp_path, **part)[0]
    # A cell that stands for two has the value of the first.
    ramp = centres @ [1, 10, 100] - ("stride" in part) * grid.spacing[0] / 2
    assert len(centres) == grid.size // 2
    assert seen["Bx"] == pytest.approx(ramp)
    assert seen["magnetic_field"] == pytest.approx(np.outer(ramp, [1, -1, 2]))


@each_view
@pytest.mark.parametrize("cells", [(1,), (1, 1), (1, 1, 1)])
def test_a_single_cell_as_in_a_slice_at_a_point(tmp_path, cells, view):
    fields = {"u": np.full(cells, 0.1), "v": np.full(cells, -2.0)}
    files.snapshot(tmp_path, files.box(*cells), fields=fields, vectors={"V": "uv"})
    write_series(tmp_path)
    _, found = view(tmp_path)[0]
    assert (found["u"].tolist(), found["V"].tolist()) == ([0.1], [[0.1, -2, 0]])
