"""Terrain grids, NetCDF's conventions, snapshots saved again, and the sizes in headers."""

import io
import struct
import zipfile

import h5py
import numpy as np
import pytest
import xarray
from scipy.io import savemat

import parssp
from parssp.errors import InputError
from parssp.fields.entries import is_file
from parssp.grid.rectilinear import RectilinearMesh
from tests.fields.test_data_files import LABELLED, LINE, sampled, truth
from tests.fields.test_text_tables import over_time
from tests.support import files

ENGINES = ["h5netcdf", "scipy"]
# Three columns of 10 from x = 100, and two rows of 10 from y = 50. The northern row comes first.
ROWS = "1 2 3\n4 5 6\n"
HEADER = "ncols 3\nnrows 2\nxllcorner 100\nyllcorner 50\ncellsize 10\n"
TERRAIN = RectilinearMesh((3, 2), (100.0, 50.0), (130.0, 70.0))


@pytest.mark.parametrize(
    "text",
    [
        HEADER + "NODATA_value -9999\n" + ROWS,
        "NROWS\t2\r\nNCOLS  3\r\nXLLCENTER 105\r\nYLLCENTER 55\r\nCELLSIZE 10\r\n" + ROWS,
        HEADER.replace("cellsize 10", "dx 10,0\ndy 10") + " 1 2,0\n3 4 5\n\n6",
    ],
)
@pytest.mark.parametrize("name", ["dem.asc", "dem.txt", "dem.grd"])
def test_an_esri_grid_is_placed_by_its_header(tmp_path, text, name):
    (tmp_path / name).write_text(text)
    assert is_file(name)
    assert sampled(tmp_path / name, TERRAIN).tolist() == [[4, 5, 6], [1, 2, 3]]
    between = RectilinearMesh((1, 1), (115.0, 55.0), (125.0, 60.0))
    assert sampled(tmp_path / name, between) == pytest.approx(5.5 - 3 * 0.25)


def test_esri_cells_need_not_be_square_and_holes_count_only_where_used(tmp_path):
    text = HEADER.replace("cellsize 10", "dx 10\ndy 4") + "nodata_value -3.4028235e38\n"
    (tmp_path / "a.asc").write_text(text + "-3.40282346639e38 2 3\n4 5 6\n")
    east = RectilinearMesh((2, 2), (110.0, 50.0), (130.0, 58.0))
    assert sampled(tmp_path / "a.asc", east).tolist() == [[5, 6], [2, 3]]
    with pytest.raises(InputError, match=r"a\.asc has a hole .* x = 105, y = 56"):
        sampled(tmp_path / "a.asc", RectilinearMesh((3, 2), (100.0, 50.0), (130.0, 58.0)))


@pytest.mark.parametrize(
    ("name", "data", "cause"),
    [
        ("a.asc", HEADER + "1 2 3\n4 5.5555\n", "5 values, but its header says 3 x 2"),
        ("a.asc", HEADER + "1 2 3\n4 S 6\n", "line 7: 'S' is not a number"),
        ("a.asc", HEADER + "1 2 3\n4 -9999 6\n", "has a hole"),
        ("a.asc", HEADER.replace("xllcorner 100\n", "") + ROWS, "needs a number for xllcorner"),
        ("a.asc", HEADER.replace("100", "0") + ROWS, "covers x from 0 to 30"),
        ("a.asc", HEADER.replace("3", "1e10") + ROWS, "declares 37.3 GiB"),
        ("a.asc", "north: 70\nsouth: 50\neast: 130\nwest: 100\n" + ROWS, "GRASS"),
        ("a.grd", "DSAA\n3 2\n105 125\n55 65\n1 6\n" + ROWS, "Surfer grid; .*gdal_translate"),
        ("a.grd", "\3\0\0\0\2\0\0\0\0\0\0\0", "gmt grdconvert"),
        ("a.tif", "II*\0\10\0\0\0", "GeoTIFF; .*gdal_translate"),
        ("N45E006.hgt", "\0\1\0\2", "gdal_translate"),
        ("a.asc.gz", "\37", "unpack it"),
    ],
)
def test_terrain_that_cannot_be_used_is_refused_by_name(tmp_path, name, data, cause):
    (tmp_path / name).write_text(data)
    assert is_file(name)
    with pytest.raises(InputError, match=f"{name}.*{cause}"):
        sampled(tmp_path / name, TERRAIN)


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        ("-3.40282e+38", "-3.40282347e+38"),
        ("-3.4028234663852886e+38", "-3.40282e+38"),
        ("-3.4e+38", "-3.40282347e+38"),
        ("-2147483648", "-2.14748e+09"),
    ],
)
def test_an_esri_fill_value_may_be_printed_to_other_digits(tmp_path, header, cell):
    (tmp_path / "a.asc").write_text(f"{HEADER}NODATA_value {header}\n{cell} 2 3\n4 5 6\n")
    with pytest.raises(InputError, match="has a hole"):
        sampled(tmp_path / "a.asc", TERRAIN)


def test_bounds_and_projections_are_not_a_files_variables(tmp_path):
    data = LABELLED.assign_attrs(grid_mapping="utm").to_dataset(name="depth")
    data = data.assign(edges=(("x", "end"), np.c_[data.x - 0.1, data.x + 0.1]), utm=0, note="")
    data["x"] = data.x.assign_attrs(bounds="edges")
    data.to_netcdf(tmp_path / "a.nc", engine="scipy")
    assert np.array_equal(sampled(tmp_path / "a.nc"), sampled(LABELLED))


def test_a_hole_that_a_valid_range_may_have_made_says_so():
    array = xarray.DataArray(np.arange(8.0), {"x": LINE.centres(0)}, attrs={"valid_range": [2, 9]})
    with pytest.raises(InputError, match=r"has a hole .* valid_range = \[2, 9\]"):
        sampled(array.assign_attrs(scale_factor=2.0), LINE)


@pytest.mark.parametrize("attributes", [{}, {"scale_factor": 1.0}])
def test_a_compression_that_cannot_be_undone_is_named(tmp_path, attributes):
    with h5py.File(tmp_path / "a.nc", "w") as file:
        file["plain"] = np.arange(8.0)
        packed = file.create_dataset("q", (8,), "f8", compression=32015, allow_unknown_filter=True)
        packed.id.write_direct_chunk((0,), b"packed")
        packed.attrs.update(attributes)
    with pytest.raises(InputError, match=r"'q' in .*a\.nc is compressed by .*32015.*nccopy"):
        sampled(tmp_path / "a.nc", LINE)
    assert sampled(tmp_path / "a.nc", LINE, "plain").tolist() == list(range(8))


def test_grids_of_gmt_and_gdal_are_netcdf(tmp_path):
    grid = LABELLED.to_dataset(name="z").assign(crs=((), 0, {"grid_mapping_name": "mercator"}))
    grid.to_netcdf(tmp_path / "new.grd", engine="scipy")
    assert np.array_equal(sampled(tmp_path / "new.grd"), sampled(LABELLED))
    old = {name: ("side", [1, 2]) for name in ("x_range", "y_range", "spacing", "dimension")}
    xarray.Dataset(old | {"z": ("xysize", [1, 2])}).to_netcdf(tmp_path / "old.grd", engine="scipy")
    with pytest.raises(InputError, match="GMT's old format"):
        sampled(tmp_path / "old.grd")


PACKED = {"scale_factor": 0.5, "add_offset": 100.0}


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("dtype", "odd", "attributes", "value"),
    [
        ("i2", -32767, {}, None),
        ("i4", -2147483647, {}, None),
        ("i1", -127, {}, -127),
        ("i2", -32767, PACKED, None),
        ("f4", 9.969209968386869e36, PACKED, None),
        ("i2", -32767, {"_FillValue": np.int16(7)}, -32767),
        ("i2", 8, {"_FillValue": np.int16(7), "missing_value": np.int16([8, 9])}, None),
        ("f4", 1e20, {"missing_value": 1e20}, None),
        ("f4", -999.9, {"missing_value": "-999.9"}, None),
        ("i2", -999, {"missing_value": "-999"}, None),
        ("f4", 5, {"missing_value": "none"}, 5),
        ("f4", 9001, {"valid_range": np.float32([-500, 9000])}, None),
        ("f4", 9000, {"valid_range": np.float32([-500, 9000])}, 9000),
        ("f8", -1, {"valid_min": 0.0}, None),
        ("i2", 51, PACKED | {"valid_max": np.int16(50)}, None),
        ("i2", 50, PACKED | {"valid_max": np.int16(50)}, 125),
        ("i2", 50, PACKED | {"valid_range": [100.5, 200.5]}, 125),
        ("i1", -56, {"_Unsigned": "true", "valid_range": np.int8([0, -56])}, 200),
        ("i1", -55, {"_Unsigned": "true", "valid_range": np.int8([0, -56])}, None),
    ],
)
def test_netcdf_holes_are_those_of_its_conventions(tmp_path, engine, dtype, odd, attributes, value):
    stored = np.array([2, 2, odd, 2, 2, 2, 2, 2], dtype)
    array = xarray.DataArray(stored, {"x": LINE.centres(0)}, name="q", attrs=attributes)
    unfilled = {} if "_FillValue" in attributes else {"q": {"_FillValue": None}}
    array.to_netcdf(path := tmp_path / "a.nc", engine=engine, encoding=unfilled)
    assert sampled(path, RectilinearMesh((4,), (1.0,), (2.0,)))[0] == (
        101 if "add_offset" in attributes else 2
    )
    entries = [path]
    if "missing_value" not in attributes:  # xarray warns of two kinds of fill value.
        entries.append(xarray.load_dataarray(path, engine=engine))
    for entry in entries:
        if value is None:
            with pytest.raises(InputError, match=r"has a hole .* x = 0\.625"):
                sampled(entry, LINE)
        else:
            assert sampled(entry, LINE)[2] == value


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("times", "units", "origin"),
    [
        ([0, 0.5, 1.5], "hours", None),
        ([600, 2400, 6000], "seconds since 2024-02-28 23:50:00", "2024-02-29 00:00:00"),
        (45349 + np.array([0, 1, 3]) / 48, "days since 1900-01-01", "2024-02-29 00:00:00"),
        (
            np.datetime64("2024-02-29", "ns") + np.array([0, 30, 90], "m8[m]"),
            "",
            "2024-02-29 00:00:00",
        ),
        (np.array([0, 30, 90], "m8[m]").astype("m8[ns]"), "", None),
    ],
)
def test_a_time_axis_is_in_seconds_from_its_start(tmp_path, engine, times, units, origin):
    name = "valid_time" if origin else "time"
    axis = (name, times, {"units": units} if units else {})
    array = xarray.DataArray([1.0, 2, 3], {name: axis}, name, "q")
    array.to_netcdf(tmp_path / "a.nc", engine=engine)
    for table in over_time(array), over_time(tmp_path / "a.nc"):
        assert (table.points, table.origin) == ({"t": [0, 1800, 5400]}, origin)


def test_dated_tables_must_agree_on_the_start_also_after_a_restart(tmp_path):
    def gauge(name, day, last):
        (tmp_path / name).write_text(f"time,q\n2024-01-0{day},1\n2024-01-0{last},1\n")
        return {"kind": "inflow", "file": tmp_path / name}

    case = {
        "equation": {"name": "advection", "velocity": 1e-6},
        "grid": {"cells": 8},
        "boundary": {"x": [gauge("a.csv", 1, 2), gauge("b.csv", 2, 3)]},
        "initial": {"q": 1},
        "time": {"end": 86400},
    }
    with pytest.raises(InputError, match="begin at 2024-01-02 00:00:00, but t = 0 is 2024-01-01"):
        parssp.Simulation(case)
    case["boundary"]["x"][1] = "outflow"
    parssp.Simulation(case, output=tmp_path / "out").run()
    gauge("a.csv", 2, 5)
    with pytest.raises(InputError, match="t = 0 is 2024-01-01 00:00:00 in the checkpoint"):
        parssp.Simulation.restart(tmp_path / "out", settings=["time.end=100000"])


CHANGES = {
    "same": (lambda data: data, 0),
    "transposed": (lambda data: data.transpose(), 0),
    "flipped": (lambda data: data.isel(y=slice(None, None, -1)), 0),
    "sliced": (lambda data: data.isel(x=slice(2, 8)), 0),
    "shifted": (lambda data: data.assign_coords(x=data.x + 0.25), 0.25),
}


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("change", CHANGES)
def test_a_snapshot_saved_again_by_xarray_is_placed_by_its_coordinates(tmp_path, engine, change):
    (edit, shift), grid = CHANGES[change], files.box(9, 9)
    path = files.snapshot(
        tmp_path, grid, fields={"q": truth(grid.centres(0), grid.centres(1)[:, None])}
    )
    edit(xarray.load_dataset(path, engine="h5netcdf")).to_netcdf(tmp_path / "a.nc", engine=engine)
    inside = RectilinearMesh((5, 4), (0.0, 2.2), (1.0, 2.8))
    expected = truth(inside.centres(0) - shift, inside.centres(1)[:, None])
    assert sampled(tmp_path / "a.nc", inside) == pytest.approx(expected, rel=1e-14)


def test_a_curvilinear_series_saved_transposed_gives_its_cells_back(tmp_path):
    case = {
        "equation": {"name": "advection", "velocity": [1, 1]},
        "grid": {"cells": [7, 7], "map": {"x": "xi + 0.1*sin(3*eta)", "y": "eta + 0.1*xi^2"}},
        "boundary": {"x": "outflow", "y": "outflow"},
        "initial": {"q": "x + 3*y"},
        "time": {"end": 0},
    }
    parssp.Simulation(case, output=tmp_path / "out").run()
    data = parssp.read(tmp_path / "out").to_xarray()
    data.transpose().to_netcdf(tmp_path / "a.nc", engine="scipy")
    case["initial"] = {"file": tmp_path / "a.nc"}
    parssp.Simulation(case, output=tmp_path / "again").run()
    assert parssp.read(tmp_path / "again")[0]["q"] == pytest.approx((data.x + 3 * data.y).values)


def vast_npy():
    stream = io.BytesIO()
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**5, 10**5)}
    np.lib.format.write_array_header_1_0(stream, header)
    return stream.getvalue() + bytes(64)


def vast_npz(path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("q.npy", vast_npy())


def vast_mat(path):
    savemat(path, {"q": np.ones((3, 5))})
    data = path.read_bytes().replace(struct.pack("<2i", 3, 5), struct.pack("<2i", 10**5, 10**5))
    path.write_bytes(data)


def vast_classic(path):
    LABELLED.to_netcdf(path, engine="scipy")
    path.write_bytes(path.read_bytes().replace(b"x\0\0\0\0\0\0\x09", b"x\0\0\0\x70\0\0\0"))


def vast_hdf5(path, scale=False, matlab=False):
    with h5py.File(path, "w") as file:
        for name in "q" if matlab else "qx":
            file.create_dataset(name, (10**10,), "f8", chunks=(100,))
        if scale:
            file["x"].make_scale()
            file["q"].dims[0].attach_scale(file["x"])
        if matlab:
            file["q"].attrs["MATLAB_class"] = "double"


VAST = {
    "a.npy": lambda path: path.write_bytes(vast_npy()),
    "a.npz": vast_npz,
    "a.mat": vast_mat,
    "v73.mat": lambda path: vast_hdf5(path, matlab=True),
    "classic.nc": vast_classic,
    "a.nc": lambda path: vast_hdf5(path, scale=True),
    "a.h5": vast_hdf5,
}


@pytest.mark.parametrize("name", VAST)
def test_a_header_that_declares_more_than_its_file_holds_is_refused(tmp_path, name):
    VAST[name](tmp_path / name)
    with pytest.raises(InputError, match=f"{name} declares .* more than the file can hold"):
        sampled(tmp_path / name)


@pytest.mark.parametrize("name", ["a.npz", "a.mat", "a.csv", "a.nc"])
def test_what_is_read_whole_must_fit_in_memory(tmp_path, monkeypatch, name):
    path, zeros = tmp_path / name, np.zeros((300, 300))
    {
        "a.npz": lambda: np.savez_compressed(path, q=zeros),
        "a.mat": lambda: savemat(path, {"q": zeros}, do_compression=True),
        "a.csv": lambda: np.savetxt(path, zeros, "%.1f"),
        "a.nc": lambda: xarray.DataArray(zeros, name="q").to_netcdf(path, engine="scipy"),
    }[name]()
    assert not sampled(path, files.box(300, 300)).any()
    monkeypatch.setattr("parssp.io.datafiles.contents.limits", lambda: {"the machine has": 2**20})
    with pytest.raises(InputError, match=f"{name} needs .* of memory, and the machine has 1 MiB"):
        sampled(path, files.box(300, 300))
