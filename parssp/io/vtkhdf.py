"""The group `/VTKHDF`, which presents a snapshot in the layout that VTK and ParaView read.

Its datasets are virtual: they rearrange the snapshot's own, and store no values twice. Viewers need
that, since they want vectors and points interleaved, and no axis missing from a 1D grid.
"""

from collections.abc import Mapping, Sequence

import h5py
import numpy as np

from parssp.grid.geometry import Mesh
from parssp.io.hdf5 import bare_dimension

GROUP = "VTKHDF"
SAME_FILE = "."
"""HDF5's name for the file that holds a virtual dataset."""
COORDINATES = ("XCoordinates", "YCoordinates", "ZCoordinates")


def is_image(grid: Mesh) -> bool:
    """Whether all cells are alike. VTKHDF has other structured grids only from VTK 9.7 on."""
    return not grid.curvilinear and not grid.stretched


def xdmf_fields(grid: Mesh) -> tuple[str, tuple[int, ...]]:
    """The subgroup with the fields for XDMF, and their cells in array order.

    XDMF has no 1D mesh, and one of ParaView's readers collapses a 2D box to a line. So for XDMF a
    box is one cell thick along the axes that it lacks.
    """
    if grid.curvilinear or grid.dimensions == 3:
        return "CellData", grid.shape
    return "ThickCellData", (1, 1, *grid.shape)[-3:]


def thickness(grid: Mesh) -> float:
    """What a box is given along an axis that it lacks: the least width of any cell."""
    return min(_least_width(grid, axis) for axis in range(grid.dimensions))


def add_vtkhdf(
    file: h5py.File,
    source: str,
    grid: Mesh,
    variables: Mapping[str, np.dtype[np.floating]],
    vectors: Mapping[str, Sequence[str]],
    edges: Sequence[str],
    awaited: Sequence[str] = (),
) -> None:
    """Present the `variables` and `edges` (x first) of the snapshot at the relative path `source`.

    ParaView takes a series' fields from its first file, so those `awaited` later are shown as NaN.
    """
    group = file.create_group(GROUP)
    cells = (1, *grid.shape) if grid.dimensions == 1 else grid.shape  # A strip shows its colours.
    nodes = tuple(count + 1 for count in cells)
    points = np.array([*nodes[::-1], 1][:3], np.int32)
    float64 = np.dtype("<f8")
    if grid.curvilinear:
        kind = "StructuredGrid"
        shape = (*points[::-1].tolist(), 3)
        _link(group, "Points", shape, float64, source, edges, nodes, interleaved=True)
    else:
        kind = "ImageData" if is_image(grid) else "RectilinearGrid"
        width = thickness(grid)
        for axis, name in enumerate(COORDINATES):
            count = (int(points[axis]),)
            if axis < grid.dimensions:
                _link(group, name, count, float64, source, [edges[axis]], count)
            else:
                group[name] = [-width / 2, width / 2] if count == (2,) else [0.0]
    if is_image(grid):
        widths = [_least_width(grid, axis) for axis in range(grid.dimensions)]
        lacking = COORDINATES[grid.dimensions :]
        group.attrs["WholeExtent"] = np.array([(0, n - 1) for n in points], np.int32).ravel()
        group.attrs["Origin"] = [*grid.lower, *(float(group[n][0]) for n in lacking)]
        group.attrs["Spacing"] = [*widths, width, width][:3]
        group.attrs["Direction"] = np.eye(3).ravel()
    else:
        group.attrs["Dimensions"] = points
    group.attrs["Type"] = np.bytes_(kind)
    # The first version with this type: readers refuse a major version that they do not know.
    group.attrs["Version"] = [1, 0] if is_image(grid) else [2, 7]

    def add_fields(place: str, shape: tuple[int, ...]) -> h5py.Group:
        fields = group.create_group(place, track_order=True)
        for name, dtype in variables.items():
            _link(fields, name, shape, dtype, source, [name], grid.shape)
        for name, parts in vectors.items():
            if all(part in variables for part in parts):
                dtype = np.result_type(*(variables[part] for part in parts))
                _link(fields, name, (*shape, 3), dtype, source, parts, grid.shape, interleaved=True)
        return fields

    fields = add_fields("CellData", cells)
    for name in (*awaited, *(vector for vector in vectors if vector not in fields)):
        fields.create_dataset(name, cells + (3,) * (name in vectors), "<f4", fillvalue=np.nan)
    if (for_xdmf := xdmf_fields(grid))[0] not in group:
        add_fields(*for_xdmf)
    _name_dimensions(group)


def _least_width(grid: Mesh, axis: int) -> float:
    """Between faces. The scheme's own widths mean nothing on the cells that a stride leaves."""
    if axis in grid.stretched:
        return float(np.diff(grid.reference.points(axis, range(grid.cells[axis] + 1), -0.5)).min())
    return (grid.upper[axis] - grid.lower[axis]) / grid.cells[axis]


def _name_dimensions(group: h5py.Group) -> None:
    """Give each dimension a name, without which xarray warns when it opens the file as a tree."""
    scales: dict[str, h5py.Dataset] = {}
    datasets: list[h5py.Dataset] = []
    for entry in group.values():
        datasets += entry.values() if isinstance(entry, h5py.Group) else [entry]
    for dataset in datasets:
        for index, count in enumerate(dataset.shape):
            if (name := f"axis-{index}-of-{count}") not in scales:
                scales[name] = bare_dimension(group, name, count)
            dataset.dims[index].attach_scale(scales[name])


def _link(
    group: h5py.Group,
    name: str,
    shape: tuple[int, ...],
    dtype: np.dtype[np.floating],
    source: str,
    datasets: Sequence[str],
    their_shape: tuple[int, ...],
    *,
    interleaved: bool = False,
) -> None:
    """A virtual dataset of one of `datasets`, or of all along its last axis, padded with zeros."""
    creation = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    creation.set_obj_track_times(False)
    creation.set_fill_value(np.zeros((), dtype))
    for index, dataset in enumerate(datasets):
        part = h5py.h5s.create_simple(shape)
        if interleaved:
            first = (*[0] * (len(shape) - 1), index)
            part.select_hyperslab(first, (1,) * len(shape), block=(*shape[:-1], 1))
        whole = h5py.h5s.create_simple(their_shape)
        creation.set_virtual(part, source.encode(), dataset.encode(), whole)
    space, kind = h5py.h5s.create_simple(shape), h5py.h5t.py_create(dtype)
    h5py.h5d.create(group.id, name.encode(), kind, space, dcpl=creation).close()
