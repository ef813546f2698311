"""Reading the nodes of a grid from Plot3D and HDF5 files."""

import gzip
import re
import tempfile
from itertools import product

import h5py
import numpy as np
import pytest
from mpi4py import MPI
from scipy.io import FortranFile

from parssp.errors import InputError
from parssp.grid import slabs
from parssp.grid.survey import checked_widths
from parssp.io.nodes import read_grid, text
from tests.support.geometry import ring_nodes, write_plot3d
from tests.support.nodes import on_nodes

FORMS = ("text", "stream", "records", "long records", "a record each")


def nodes_in(path, comm=MPI.COMM_SELF):
    grid = read_grid(path, comm)
    return np.array(grid.nodes([range(count + 1) for count in grid.cells]))


def random_nodes(*shape):
    return np.random.default_rng(3).normal(size=(len(shape), *shape)).astype("f4").astype(float)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("shape", [(5, 4), (2, 2), (2, 3, 4), (4, 2, 8)])
def test_every_form_of_plot3d(tmp_path, form, shape):
    nodes = random_nodes(*shape)
    for blocks, order, real, iblank in product((1, None), "<>", (4, 8), (None, np.ones(shape))):
        options = {"blocks": blocks, "order": order, "real": real, "iblank": iblank}
        path = write_plot3d(tmp_path / "grid", nodes, form=form, **options)
        assert np.array_equal(nodes_in(path), nodes), options


def test_records_as_fortran_writes_them(tmp_path):
    x, y, z = nodes = random_nodes(3, 4, 5)
    with FortranFile(tmp_path / "grid.x", "w") as file:
        file.write_record(np.int32([1]))
        file.write_record(np.int32([5, 4, 3]))
        file.write_record(x, y, z)
    assert np.array_equal(nodes_in(tmp_path / "grid.x"), nodes)


@pytest.mark.parametrize("page", [1, 2, 7, 4096])
def test_fortran_free_format_across_pages(tmp_path, monkeypatch, page):
    monkeypatch.setattr(text, "_PAGE", page)
    path = tmp_path / "grid.p3d"
    path.write_bytes(b"\xef\xbb\xbf 3,\t2\r\n0 1.5D0,+3. 0 .15d1 3\r\n\r\n2*0 1.0-100 3*2E0")
    assert nodes_in(path).tolist() == [[[0, 1.5, 3]] * 2, [[0, 0, 1e-100], [2, 2, 2]]]


@pytest.mark.parametrize("form", ["text", "records"])
def test_one_layer_of_a_3d_file_is_a_2d_grid(tmp_path, form):
    x, y = ring_nodes()[:, None]
    path = write_plot3d(tmp_path / "a", np.array([x, y, 0 * x + 2]), form=form, iblank=0 * x + 1)
    assert np.array_equal(nodes_in(path), ring_nodes())
    with pytest.raises(InputError, match="a surface whose z varies"):
        nodes_in(write_plot3d(path, np.array([x, y, x]), form=form))


def extruded(axis, normal, lean=0.0):
    """The ring in two planes along an index, and at two values of the coordinate `normal`."""
    planes = [np.insert(ring_nodes() + lean * depth, normal, -depth, axis=0) for depth in (0, 1)]
    return np.stack(planes, axis=-1 - axis)


@pytest.mark.parametrize(("axis", "normal"), list(product(range(3), repeat=2)))
def test_two_equal_planes_are_a_2d_grid(tmp_path, axis, normal):
    nodes = extruded(axis, normal)
    path = write_plot3d(tmp_path / "a", nodes, form="records", iblank=np.ones(nodes.shape[1:]))
    assert np.array_equal(nodes_in(path), ring_nodes())
    assert read_grid(path, MPI.COMM_SELF, keep_3d=True).dimensions == 3
    leaning = extruded(axis, normal, lean=1e-3)
    assert np.array_equal(nodes_in(write_plot3d(path, leaning)), leaning)


def gzipped(path):
    path.write_bytes(gzip.compress(path.read_bytes()))
    return path


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("shape", [(50, 40), (300, 30, 20)])
def test_a_gzipped_file_gives_its_nodes_and_leaves_nothing(tmp_path, monkeypatch, form, shape):
    nodes = random_nodes(*shape)
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    path = gzipped(write_plot3d(tmp_path / "grid", nodes, form=form))
    grid = read_grid(path, MPI.COMM_SELF)
    assert not list(scratch.iterdir())
    assert np.array_equal(grid.nodes([range(count + 1) for count in grid.cells]), nodes)


def test_a_gzipped_file_is_unpacked_no_further_than_its_header_allows(tmp_path):
    (path := tmp_path / "grid.gz").write_bytes(gzip.compress(b"2 2\n" + b"0.5 " * 10**6))
    with pytest.raises(InputError, match="holds more than the sizes that it begins with allow"):
        nodes_in(path)
    path.write_bytes(gzipped(write_plot3d(path, random_nodes(50, 40))).read_bytes()[:-99])
    with pytest.raises(InputError, match=r"cannot read .*grid.gz.*ended before"):
        nodes_in(path)


def test_cgns_is_refused_by_name(tmp_path):
    (tmp_path / "adf").write_bytes(b"\xc0\xa8\xa3\xa9ADF Database Version B02012>AdF0" + bytes(99))
    with h5py.File(tmp_path / "hdf5", "w") as file:
        file.create_group("CGNSLibraryVersion")
        file.create_group("Base/Zone/GridCoordinates")
    for name in ("adf", "hdf5"):
        with pytest.raises(InputError, match=r"is a CGNS file.*export its block as Plot3D"):
            nodes_in(tmp_path / name)


@pytest.mark.mpi
def test_ranks_share_a_gzipped_file_of_two_planes(tmp_path, monkeypatch):
    monkeypatch.setattr(slabs, "_SLAB", 64)
    comm = MPI.COMM_WORLD
    path = comm.bcast(gzipped(write_plot3d(tmp_path / f"{comm.rank}.gz", extruded(0, 1))))
    assert np.array_equal(nodes_in(path, comm), ring_nodes())
    with on_nodes(lambda rank: rank // 2) as apart:
        assert np.array_equal(nodes_in(path, apart), ring_nodes())


@pytest.mark.parametrize("shape", [(5, 4), (3, 4, 5)])
def test_hdf5_gives_the_grid_that_plot3d_does(tmp_path, shape):
    nodes = random_nodes(*shape)
    with h5py.File(tmp_path / "grid.h5", "w") as file:
        for name, values in zip("XYZ", nodes, strict=False):
            file.create_dataset(name, data=values, dtype=">f4", compression="gzip")
    grid = read_grid(tmp_path / "grid.h5", MPI.COMM_SELF)
    assert np.array_equal(nodes_in(tmp_path / "grid.h5"), nodes)
    assert grid == read_grid(write_plot3d(tmp_path / "same", nodes), MPI.COMM_SELF)
    assert grid != read_grid(write_plot3d(tmp_path / "other", nodes[:, ::-1]), MPI.COMM_SELF)


@pytest.mark.parametrize("form", FORMS[:3])
def test_a_bad_plot3d_file_is_refused(tmp_path, form):
    nodes, path = ring_nodes(5, 3), tmp_path / "grid"
    with pytest.raises(InputError, match="has 2 blocks"):
        nodes_in(write_plot3d(path, nodes, form=form, blocks=2))
    with pytest.raises(InputError, match=re.escape("blanks node (1, 2)")):
        nodes_in(write_plot3d(path, nodes, form=form, iblank=np.arange(24) - 13))
    with pytest.raises(InputError, match="6 x 1 nodes"):
        nodes_in(write_plot3d(path, nodes[:, :1], form=form))
    whole = write_plot3d(path, nodes, form=form).read_bytes()
    for length in (0, 1, 3, 9, 30, len(whole) - 41):
        path.write_bytes(whole[:length])
        with pytest.raises(InputError, match=r"^grid.file: .*a whole Plot3D grid"):
            nodes_in(path)


def test_other_bad_files_are_refused(tmp_path):
    (tmp_path / "words").write_text("2 2\n0 1 0 1 0 Zero 1 1")
    with h5py.File(tmp_path / "lines.h5", "w") as file:
        file["x"], file["y"] = np.arange(4.0), np.arange(3.0)
    causes = {
        "words": "'Zero', at byte 14, is no number",
        "lines.h5": "it has x (4,) of float64, y (3,) of float64",
        "missing": "No such file",
        ".": "it is not a file",
    }
    for name, cause in causes.items():
        with pytest.raises(InputError, match=f"^grid.file: .*{re.escape(cause)}"):
            nodes_in(tmp_path / name)


def test_a_rank_keeps_only_the_nodes_around_its_block(tmp_path):
    path = write_plot3d(tmp_path / "ring", ring_nodes(200, 100), form="stream")
    grid, block = (
        read_grid(path, MPI.COMM_SELF).with_ends((True, False)),
        [range(20), range(70, 100)],
    )
    ghosts = [range(span.start - 3, span.stop + 3) for span in block]
    before = grid.cell_vectors(ghosts)
    grid.hold(block)
    grid.source.release()
    path.unlink()
    assert np.array_equal(grid.cell_vectors(ghosts), before)
    with pytest.raises(LookupError):
        grid.position([range(100, 101), range(80, 81)])


@pytest.mark.mpi
def test_the_same_grid_and_faults_on_any_ranks(tmp_path, monkeypatch):
    monkeypatch.setattr(slabs, "_SLAB", 64)
    comm, nodes = MPI.COMM_WORLD, ring_nodes()
    path = comm.bcast(tmp_path / "ring.xyz")
    folded = nodes.copy()
    folded[:, 9, 5], folded[:, 3, 30] = nodes[:, 12, 5], nodes[:, 6, 30]
    if comm.rank == 0:
        write_plot3d(path, nodes)
        write_plot3d(path.with_name("folded"), folded)
    comm.Barrier()
    shared, alone = (read_grid(path, ranks) for ranks in (comm, MPI.COMM_SELF))
    assert shared == alone
    assert checked_widths(shared, comm) == checked_widths(alone, MPI.COMM_SELF)
    with pytest.raises(InputError, match=r"^grid.file: cell \(29, 3\), from x = .* is folded"):
        checked_widths(read_grid(path.with_name("folded"), comm), comm)
