"""Files and arrays of every kind give the function that they were sampled from."""

from contextlib import ExitStack

import h5py
import numpy as np
import pytest
import xarray
from scipy.io import savemat

from parssp.errors import InputError
from parssp.fields import lattice
from parssp.fields.sources import Sources
from parssp.grid.geometry import broadcasting
from parssp.grid.rectilinear import RectilinearMesh
from tests.support import files

SQUARE, LINE = files.box(6, 6), RectilinearMesh((8,), (0.0,), (2.0,))
X, Y = np.linspace(-1, 1.5, 9), np.array([1.9, 2.1, 2.15, 2.3, 2.5, 2.6, 2.8, 2.9, 3.2])


def truth(x, y):
    """Bilinear, so that interpolation is exact, and unlike its transpose."""
    return 3 + x + 10 * y + x * y


VALUES = truth(X, Y[:, None])
LABELLED = xarray.DataArray(VALUES, {"y": Y, "x": X}, ("y", "x"), "q")
EXPECTED = truth(SQUARE.centres(0), SQUARE.centres(1)[:, None])


def sampled(entry, grid=SQUARE, name="q"):
    with ExitStack() as opened:
        position = broadcasting([grid.centres(axis) for axis in range(grid.dimensions)])
        return Sources(grid, opened).one(entry, name, "key").at(position)


def hdf5(path, arrays, **attributes):
    with h5py.File(path, "w") as file:
        file.update(arrays)
        file["q"].attrs.update(attributes)


def matlab_73(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in {"q": VALUES, "x": X[None], "y": Y[None]}.items():
            file.create_dataset(name, data=array.T).attrs["MATLAB_class"] = "double"


def shuffled_table(path):
    rows = np.column_stack([part.ravel() for part in (*np.meshgrid(X, Y), VALUES)])
    np.savetxt(path, np.random.default_rng(0).permutation(rows), header="X Y z")


MESH = dict(zip("xy", np.meshgrid(X, Y, indexing="ij"), strict=True))
WRITERS = {
    "transposed.nc": lambda path: LABELLED.T.to_netcdf(path, engine="h5netcdf"),
    "classic.nc": lambda path: LABELLED.T.to_netcdf(path, engine="scipy"),
    "north-up.nc": lambda path: (
        LABELLED[::-1].rename(x="lon", y="lat").expand_dims(time=[3]).to_netcdf(path)
    ),
    "plain.h5": lambda path: hdf5(path, {"q": VALUES, "x": X, "y": Y}),
    "scaled.h5": lambda path: hdf5(path, {"q": 2 * EXPECTED}, scale_factor=0.5),
    "vectors.npz": lambda path: np.savez(path, Q=VALUES, x=X, y=Y, other=VALUES.T),
    "mesh.npz": lambda path: np.savez(path, q=VALUES.T, **MESH),
    "meshgrid.mat": lambda path: savemat(path, {"q": VALUES, "X": X, "Y": Y}),
    "ndgrid.mat": lambda path: savemat(path, {"q": VALUES.T, **MESH}),
    "v73.mat": matlab_73,
    "cells.npy": lambda path: np.save(path, np.asfortranarray(EXPECTED, ">f8")),
    "matrix.csv": lambda path: np.savetxt(path, EXPECTED, delimiter=","),
    "points.xyz": shuffled_table,
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_kind_of_file_is_placed_by_its_own_description(tmp_path, monkeypatch, name):
    monkeypatch.setattr(lattice, "_MOST_READ", 7)
    WRITERS[name](tmp_path / name)
    assert sampled(str(tmp_path / name)) == pytest.approx(EXPECTED, rel=1e-14)


@pytest.mark.parametrize(
    "entry",
    [
        LABELLED.T,
        EXPECTED,
        xarray.DataArray(EXPECTED.T, dims=("x", "y")),
        {"values": VALUES.tolist(), "x": X.tolist(), "y": Y.tolist()},
        {"values": VALUES.T, "x": X, "y": Y, "axes": ["x", "y"]},
        {"values": LABELLED.rename(x="col", y="row"), "axes": ["y", "x"]},
    ],
)
def test_every_kind_of_array_is_placed(entry):
    assert sampled(entry) == pytest.approx(EXPECTED, rel=1e-14)


def test_a_profile_is_the_same_along_the_axes_that_it_lacks():
    profile = np.broadcast_to(2 * SQUARE.centres(1)[:, None], (6, 6))
    assert sampled({"y": [2, 3], "values": [4, 6]}) == pytest.approx(profile)


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
def test_packed_values_are_unpacked_and_their_holes_refused(tmp_path, engine):
    packing = {"q": {"dtype": "int16", "scale_factor": 0.01, "add_offset": 30, "_FillValue": 9999}}
    LABELLED.to_netcdf(tmp_path / "a.nc", engine=engine, encoding=packing)
    assert sampled(tmp_path / "a.nc") == pytest.approx(EXPECTED, abs=0.005)
    holed = LABELLED.where((LABELLED.x != X[4]) | (LABELLED.y != Y[4]))
    holed.to_netcdf(tmp_path / "b.nc", engine=engine, encoding=packing)
    with pytest.raises(InputError, match=r"key: 'q' in .*b\.nc has a hole .* x = 0\.04.*y = 2\.41"):
        sampled(tmp_path / "b.nc")


def test_values_at_the_centres_keep_their_bits_though_their_coordinates_were_rounded():
    grid = files.box(7)
    values = np.random.default_rng(1).normal(size=7)
    entry = {"x": grid.centres(0).round(5)[::-1], "values": values[::-1]}
    assert np.array_equal(sampled(entry, grid), values)


def test_a_snapshot_is_placed_by_its_coordinates_or_refused(tmp_path):
    path = files.snapshot(tmp_path, files.box(9, 7))
    inside = RectilinearMesh((9, 7), (0.0, 2.2), (1.0, 2.8))
    assert sampled(path, inside) == pytest.approx(files.ramp(inside))
    finer = files.box(18, 14)
    assert sampled(path, finer)[1:-1, 1:-1] == pytest.approx(files.ramp(finer)[1:-1, 1:-1])
    with pytest.raises(InputError, match=r"covers x from -1 to 1\.5, but the grid runs from -5 to"):
        sampled(path, RectilinearMesh((9, 7), (-5.0, 2.0), (20.0, 3.0)))
    with pytest.raises(InputError, match="is a checkpoint"):
        sampled(files.checkpoint(tmp_path))


@pytest.mark.parametrize(
    "data",
    [
        b"x,q\n0,1\n0.5,2.5\n2,7",
        b"Survey of 3 May;\r\nX (m);Q [m/s];\r\n0;1;\r\n0,5;2,5;\r\n2;7,0E0;\r\n;;\r\n",
        "Höhe, vermessen\nx\tHöhe\nm\tm\n2\t7\n0,5\t2,5\n0\t1\n".encode("utf-16"),
        'q,"x"\n1,0\n"2,5","0,5"\n7,2\n'.encode("utf-8-sig"),
        "sep=|\nx|q|température\n0|1|\n0.5|2.5|3\n2|7|3\n".encode("cp1252"),
        b"# x q\n 0.0D+00   1\n# a remark\n 5.0D-01   2.5\n 2 7\n",
        b"Bed survey\n0 1\n0,5 2,5\n2 7\n",
        b"0, 1\n2, 7\n",
        b"x,y\n0,1\n2,7\n",
        b"q\n1,375\n2,125\n2,875\n3,625\n4,375\n5,125\n5,875\n6,625\n",
    ],
)
def test_tables_as_spreadsheets_save_them(tmp_path, data):
    (tmp_path / "a.csv").write_bytes(data)
    assert sampled(tmp_path / "a.csv", LINE) == pytest.approx(1 + 3 * LINE.centres(0))


def test_two_rows_at_one_point_are_a_jump(tmp_path):
    (tmp_path / "a.csv").write_text("x,q\n2,5\n1,5\n1,1\n0,1\n")
    assert sampled(tmp_path / "a.csv", LINE).tolist() == [1] * 4 + [5] * 4


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x,q\n0,1\n1.4,2\n", "covers x from 0 to 1.4, but the grid runs from 0 to 2"),
        ("x,q\n0,1\n1,\n2,3\n", "has a hole"),
        ("x,q\n0,1\n1,two\n2,3\n", "line 3: 'two' is not a number"),
        ("x,q\n0,one\n1,2\n2,3\n", "line 2: 'one' is not a number"),
        ("x;q\n0;1.234\n2;0,5\n", "one decimal mark"),
        ("x,q\n0,0,1,5\n2,0,3,5\n", "both the separator and the decimal mark"),
        ("x,a,b\n0,1,1\n2,3,3\n", "no variable 'q'"),
        ("s,q\n0,1\n2,3\n", "no column named x"),
        ("x,y,q\n0,0,1\n0,1,1\n1,0,1\n1,1,1\n2,0,3\n2,1,3\n", "several values at x = 0"),
        ("0 1 2\n2 3 4\n", "3 columns and no row of names"),
        ("words alone\n", "is not a table of numbers"),
        ("", "is not a table of numbers"),
    ],
)
def test_a_bad_table_is_refused_by_name(tmp_path, text, cause):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=cause) as caught:
        sampled(tmp_path / "a.csv", LINE)
    assert str(caught.value).startswith("key: ") and "a.csv" in str(caught.value)


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        (EXPECTED[1:], r"shape \(5, 6\), but the grid needs \(6, 6\), with axes \(y, x\)"),
        (EXPECTED * 1j, "not real numbers"),
        (np.ma.masked_greater(EXPECTED, 30), "has a hole"),
        (LABELLED.rename(x="col", y="row"), "9 points along 'row'"),
        (LABELLED.expand_dims(time=[0, 1]), "2 points along 'time'"),
        (LABELLED[4:5], "covers y from 2.5 to 2.5"),
        ({"values": VALUES, "x": X[2:], "y": Y}, "its points number 9 along y, 7 along x"),
        ({"values": X, "x": X, "y": Y}, "which of its axes is which"),
        ({"values": VALUES, "x": VALUES, "y": Y}, "varies along several dimensions"),
        ({"file": "a.nc", "varaible": "q"}, "did you mean 'variable'"),
        ("nowhere.nc", "No such file"),
    ],
)
def test_a_bad_array_is_refused_by_name(entry, cause):
    with pytest.raises(InputError, match=f"^key.*{cause}"):
        sampled(entry)


@pytest.mark.parametrize(
    "name", ["transposed.nc", "classic.nc", "mesh.npz", "ndgrid.mat", "cells.npy"]
)
def test_a_file_that_is_cut_short_is_refused_by_name(tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    for length in (path.stat().st_size // 2, 2):
        path.write_bytes(path.read_bytes()[:length])
        with pytest.raises(InputError, match=name):
            sampled(path)


def test_a_stack_must_hold_every_variable_and_no_objects(tmp_path):
    np.save(tmp_path / "a.npy", [EXPECTED] * 3)
    with pytest.raises(InputError, match="stacks 3 variable"):
        sampled(tmp_path / "a.npy")
    np.savez(tmp_path / "a.npz", q=EXPECTED.astype(object))
    with pytest.raises(InputError, match="cannot read"):
        sampled(tmp_path / "a.npz")


@pytest.mark.parametrize("name", ["large.h5", "large.nc"])
def test_only_the_block_is_read(tmp_path, name):
    axis, grid = np.linspace(0, 1, 1000), RectilinearMesh((500, 500), (0.0, 0.0), (1.0, 1.0))
    values = truth(axis, axis[:, None])
    if name == "large.h5":
        hdf5(tmp_path / name, {"q": values, "x": axis, "y": axis})
    else:
        data = xarray.DataArray(values, {"y": axis, "x": axis}, ("y", "x"), "q")
        data.to_netcdf(tmp_path / name, engine="h5netcdf")
    x, y = broadcasting([grid.centres(0), grid.centres(1, 100, 110)])
    with ExitStack() as opened:
        Sources(grid, opened).one(tmp_path / name, "q", "key")  # Imports read files too.
        before = files.bytes_read()
        block = Sources(grid, opened).one(tmp_path / name, "q", "key").at([x, y])
        assert files.bytes_read() - before < values.nbytes / 10
    assert block == pytest.approx(truth(x, y))
