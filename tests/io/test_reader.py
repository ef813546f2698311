import h5py
import numpy as np
import pytest
import xarray

import parssp
from tests.support import files, launch

GRID = files.box(5, 7, 11)


def test_a_folder_is_a_lazy_sequence(tmp_path):
    paths = [files.snapshot(tmp_path, GRID, number) for number in (0, 1, 99999, 100000)]
    paths[0].write_text("never opened")
    run = parssp.read(str(tmp_path))
    assert len(run) == 4
    assert run[1:].times.tolist() == [0.25, 24999.75, 25000]
    assert (run[1].step, list(run[1]), run[1].grid) == (10, ["q"], GRID)
    assert np.array_equal(run[1].coordinates[1], GRID.centres(1))
    assert np.array_equal(run[-1]["q"], files.ramp(GRID) + 100000)
    assert np.array_equal(run[1].read("q", np.s_[-2, ::3]), files.ramp(GRID)[-2, ::3] + 1)
    assert list(parssp.read(paths[1])) == [run[1]]
    with pytest.raises(parssp.InputError, match=r"snapshot_00000\.h5 is damaged"):
        run[0]


def test_mistakes_are_named(tmp_path):
    with pytest.raises(parssp.InputError, match="no snapshots"):
        parssp.read(tmp_path)
    with pytest.raises(parssp.InputError, match="No such file"):
        parssp.read(tmp_path / "none")
    with pytest.raises(parssp.InputError, match="checkpoint, not a parssp snapshot"):
        parssp.read(files.checkpoint(tmp_path))
    (snapshot,) = parssp.read(files.snapshot(tmp_path, GRID))
    with pytest.raises(KeyError, match="did you mean 'q'"):
        snapshot["Q"]
    for index in 11, np.s_[::-1]:
        with pytest.raises(IndexError):
            snapshot.read("q", index)


def test_a_reader_that_holds_a_snapshot_disturbs_nothing(tmp_path):
    with h5py.File(files.snapshot(tmp_path, GRID)) as held:
        assert parssp.read(tmp_path)[0].step == 0
        files.snapshot(tmp_path, GRID, fields={"q": np.ones(GRID.shape)})
        assert np.array_equal(held["q"], files.ramp(GRID))
        assert np.all(parssp.read(tmp_path)[0]["q"] == 1)


def test_reading_starts_no_mpi(tmp_path):
    files.snapshot(tmp_path, GRID)
    code = "import parssp, sys; print(parssp.read('.')[0]['q'].shape, 'mpi4py' in sys.modules)"
    assert launch.python("-c", code, cwd=tmp_path).stdout == "(11, 7, 5) False\n"


@pytest.mark.parametrize("cells", [(5,), (6, 6), (5, 7, 11)])
def test_xarray_names_the_coordinates(tmp_path, cells):
    grid = files.box(*cells)
    fields = {"time": files.ramp(grid), "E": np.ones(grid.shape), "e": np.zeros(grid.shape)}
    with xarray.open_dataset(files.snapshot(tmp_path, grid, 1, fields)) as data:
        assert set(data.data_vars) == set(fields)
        assert data["time"].dims == tuple("xyz"[: len(cells)][::-1])
        expected = sum(10**axis * data[name] for axis, name in enumerate("xyz"[: len(cells)]))
        assert abs(data["time"] - expected).max() < 1e-12
        assert data.attrs["time"] == 0.25
