"""Single precision loses digits, and never a field."""

import numpy as np
import pytest
import xarray
from mpi4py import MPI

import parssp
from tests.support import files

GRID = files.box(7, 5)
ONES = np.ones(GRID.shape)


def but(value, others=ONES):
    """With another value in the last cell, which only the last rank holds."""
    field = others.copy()
    field[-1, -1] = value
    return field


SINGLE = {
    "ordinary": ONES / 3,
    "zero": 0 * ONES,
    "solid": but(np.nan),
    "hollow": np.nan * ONES,
    "dry": but(0),
    "noise": but(-1e-300),
}
DOUBLE = {
    "faint": 1e-54 * ONES,
    "huge": but(8e42),
    "deep": but(-8e42),
    "void": but(1e-54),
    "subnormal": 1e-42 * ONES / 3,
    "ripple": but(-1e-50, 1e-50 * ONES),
}


@pytest.mark.mpi
def test_a_field_that_single_precision_cannot_hold_is_written_in_double(shared_path):
    files.snapshot(shared_path, GRID, fields=SINGLE | DOUBLE, comm=MPI.COMM_WORLD, single=True)
    run = parssp.read(shared_path)
    for name, values in (SINGLE | DOUBLE).items():
        expected = values.astype(np.float32) if name in SINGLE else values
        for found in run[0][name], run.to_xarray()[name][0].values:
            assert found.dtype == expected.dtype, name
            assert np.array_equal(found, expected, equal_nan=True), name


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
def test_xarray_saves_a_snapshot_again(tmp_path, engine):
    with xarray.open_dataset(files.snapshot(tmp_path, GRID)) as snapshot:
        snapshot.to_netcdf(tmp_path / "again.nc", engine=engine)
    with xarray.open_dataset(tmp_path / "again.nc") as again:
        assert np.allclose(again.q, 10 * again.y + again.x)
    if engine == "h5netcdf":
        with pytest.raises(parssp.InputError, match="saved again as NetCDF"):
            parssp.read(tmp_path / "again.nc")
