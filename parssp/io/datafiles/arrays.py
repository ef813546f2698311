"""Files of plain arrays: HDF5, NumPy and MATLAB. Arrays named x, y, z or t are coordinates."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import h5py
import numpy as np

from parssp.errors import InputError
from parssp.grid.geometry import AXES, Box, Mesh
from parssp.io.datafiles import labelled
from parssp.io.datafiles.contents import (
    Contents,
    Variable,
    Wanted,
    axis_names,
    require_readable,
    require_room,
    require_stored,
)
from parssp.io.hdf5 import BARE_DIMENSION, check_format, is_netcdf, opened, own_dataset, text
from parssp.io.stored_grid import stored_grid

_NETCDF_ATTRIBUTES = {"DIMENSION_LIST", *labelled.ENCODING, *labelled.VALID}


def held_open(path: Path, files: ExitStack) -> h5py.File:
    """An HDF5 file that stays open until `files` is closed."""
    with ExitStack() as opening:
        file = opening.enter_context(opened(path))
        # Closed without the caller's exceptions, which `opened` would take for damage.
        files.callback(opening.pop_all().close)
    return file


def hdf5(path: Path, wanted: Wanted, files: ExitStack) -> Contents:
    """The arrays of a snapshot, of NetCDF-4 or MATLAB 7.3, or at the root of other HDF5."""
    file = held_open(path, files)
    kind = text(file.attrs.get("format", ""))
    if kind == "parssp checkpoint":
        raise InputError(f"{path} is a checkpoint; use a snapshot, or `parssp restart --output`")
    own = (name for name in file if isinstance(file.get(name, getlink=True), h5py.HardLink))
    datasets = {name: file[name] for name in own if isinstance(file[name], h5py.Dataset)}
    # Saved again by xarray, a snapshot keeps its attributes, which may no longer be true.
    if kind == "parssp snapshot" and not is_netcdf(file):
        check_format(file, path, "snapshot")
        return _snapshot(file, datasets, wanted)
    size, axes = path.stat().st_size, axis_names(datasets, wanted).values()
    for name, dataset in datasets.items():
        require_room(
            f"a chunk of {name!r} in {path}",
            math.prod(dataset.chunks or ()) * dataset.dtype.itemsize,
        )
        bare = text(dataset.attrs.get("NAME", "")).startswith(BARE_DIMENSION)
        if (name in axes or dataset.is_scale or "axis" in dataset.attrs) and not bare:
            require_readable(f"{name!r} in {path}", dataset.shape or (), size)
            _require_filters(dataset)
    if any(_NETCDF_ATTRIBUTES & dataset.attrs.keys() for dataset in datasets.values()):
        for name in datasets:
            own_dataset(file, name)
        netcdf = labelled.netcdf(path, "h5netcdf", wanted, files)

        def unpacked(name: str) -> Variable:
            if name in datasets:
                _require_filters(datasets[name])
            return netcdf.variable(name)

        return netcdf._replace(variable=unpacked)
    if any("MATLAB_class" in dataset.attrs for dataset in datasets.values()):

        def whole(name: str) -> Any:
            require_readable(f"{name!r} in {path}", datasets[name].shape, size)
            return own_dataset(file, name)[...].T

        return _named(list(datasets), whole, wanted, matlab=True)
    names = [name for name in file if name in datasets or name in wanted.names]
    contents = _named(names, lambda name: own_dataset(file, name), wanted)

    def variable(name: str) -> Variable:
        found = contents.variable(name)
        _require_filters(found.values)
        labels = [dimension.label for dimension in found.values.dims]
        axes = {label: axis for axis, label in axis_names(labels, wanted).items()}
        units = {a: text(line.attrs.get("units", "")) for a, line in found.coordinates.items()}
        return replace(found, dimensions=[axes.get(label) for label in labels], units=units)

    return Contents(contents.names, variable)


def _require_filters(dataset: h5py.Dataset) -> None:
    """Refuse a dataset whose compression needs a plugin that is not installed."""
    pipeline = dataset.id.get_create_plist()
    for code, _, _, name in map(pipeline.get_filter, range(pipeline.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            kind = f"{text(name).partition(';')[0]} (HDF5 filter {code})".strip()
            raise InputError(
                f"{dataset.name[1:]!r} in {dataset.file.filename} is compressed by {kind}, which "
                "is not installed; save it with zlib, or unpack it where it was written, with "
                "`nccopy -F none OLD new.nc`"
            )


def _box_of(grid: Mesh, wanted: Mesh, path: str) -> Mesh:
    """A snapshot's cells in the xi, eta and zeta of the wanted grid."""
    if replace(grid, cells=wanted.cells) == wanted:
        return grid.reference
    same_cells = wanted.cells == grid.cells
    if same_cells and wanted.curvilinear and wanted.centred_at(grid.position):
        return wanted.reference
    raise InputError(
        f"{path} is on a curvilinear grid, and moving it to one with another map or other nodes "
        "is not supported"
    )


def _snapshot(file: h5py.File, datasets: Mapping[str, h5py.Dataset], wanted: Wanted) -> Contents:
    shape = tuple(file.attrs["cells"][::-1])
    fields = (name for name, dataset in datasets.items() if not dataset.is_scale)
    names = [name for name in fields if name not in tuple(AXES[: len(shape)])]
    if any(datasets[name].shape != shape for name in names):
        raise InputError(f"{file.filename} is damaged: its variables do not fit its cells")
    require_readable(file.filename, [sum(shape)], file.id.get_filesize())
    grid = stored_grid(file)
    axes = AXES[: grid.dimensions]
    box = _box_of(grid, wanted.grid, file.filename) if grid.curvilinear else None
    # On its own grid a snapshot needs no coordinates, which in 1D are as large as a variable.
    placed = "" if box or grid == wanted.grid else axes
    coordinates = {axis: grid.reference.centres(index) for index, axis in enumerate(placed)}
    extents = dict(zip(placed, zip(grid.lower, grid.upper, strict=True), strict=False))
    return Contents(
        names,
        lambda name: Variable(own_dataset(file, name), axes[::-1], coordinates, extents, box=box),
        is_snapshot=True,
    )


def npz(path: Path, wanted: Wanted, files: ExitStack) -> Contents:
    """The arrays of a NumPy archive. Each is read whole, when it is asked for."""
    archive = files.enter_context(np.load(path))

    def array(name: str) -> Any:
        member, what = archive.zip.getinfo(f"{name}.npy"), f"{name!r} in {path}"
        with archive.zip.open(member) as stream:
            shape = _npy_shape(stream, what, member.file_size)
        require_readable(what, shape, member.compress_size)
        return archive[name]

    return _named(archive.files, array, wanted)


def _npy_shape(stream: IO[bytes], what: object, size: int) -> tuple[int, ...]:
    """The shape in the header of a .npy stream, if its `size` in bytes can hold that."""
    npy = np.lib.format
    read = (
        npy.read_array_header_1_0 if npy.read_magic(stream)[0] == 1 else npy.read_array_header_2_0
    )
    shape, _, dtype = read(stream)
    if not dtype.hasobject:
        require_stored(what, math.prod(shape) * dtype.itemsize, size - stream.tell())
    return shape


def matlab(path: Path, wanted: Wanted) -> Contents:
    """The arrays of a MATLAB file from before version 7.3."""
    from scipy.io import loadmat, whosmat

    declared = {name: (shape, kind) for name, shape, kind in whosmat(path, appendmat=False)}

    def array(name: str) -> Any:
        (shape, kind), what = declared[name], f"{name!r} in {path}"
        if kind in ("cell", "struct", "object", "sparse"):
            raise InputError(f"{what} is a MATLAB {kind} array; save a full array of numbers")
        require_readable(what, shape, path.stat().st_size)
        return loadmat(path, appendmat=False, variable_names=[name])[name]

    return _named([name for name in declared if name[:2] != "__"], array, wanted, matlab=True)


def _named(
    names: Sequence[str], array: Callable[[str], Any], wanted: Wanted, *, matlab: bool = False
) -> Contents:
    """Arrays by name. A MATLAB cube's order is unknown: (y, x, z) by `meshgrid`, or (x, y, z)."""
    axes = axis_names(names, wanted)
    coordinates = {axis: array(name) for axis, name in axes.items()}

    def variable(name: str) -> Variable:
        values = array(name)
        return Variable(values, None, coordinates, usual_order=not matlab or values.ndim < 3)

    return Contents([name for name in names if name not in axes.values()], variable)


def npy(path: Path, wanted: Wanted) -> Contents:
    """A .npy file, with the variables stacked along a first axis that a single one may lack."""
    with path.open("rb") as stream:
        shape = _npy_shape(stream, path, path.stat().st_size)
    stacked = len(shape) == wanted.grid.dimensions + 1
    count = shape[0] if stacked else 1
    if count != len(wanted.names):
        raise InputError(
            f"{path} stacks {count} variable(s) on its first axis, "
            f"but {len(wanted.names)} are needed"
        )
    names = list(wanted.names)
    return Contents(
        names, lambda name: Variable(_Layer(path, (names.index(name),) if stacked else ()))
    )


class _Layer:
    """Part of a .npy file. Mapping it anew for each read keeps its pages out of memory."""

    def __init__(self, path: Path, index: tuple[int, ...]) -> None:
        self._path, self._index = path, index
        layer = self._mapped()
        self.shape, self.dtype = layer.shape, layer.dtype

    def _mapped(self) -> Any:
        return np.lib.format.open_memmap(self._path, mode="r")[self._index]

    def __getitem__(self, box: Box) -> Any:
        return np.array(self._mapped()[box])
