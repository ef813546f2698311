"""NetCDF files and xarray's arrays, which name their dimensions and may pack their values."""

import io
import re
import warnings
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import numpy as np

from parssp.errors import InputError
from parssp.grid.geometry import Box
from parssp.io.datafiles.contents import (
    WORKING_BYTES,
    BoundedFile,
    Contents,
    Variable,
    Wanted,
    axis_names,
    require_room,
)
from parssp.io.datafiles.times import SINCE

ENCODING = ("scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned")
"""The attributes by which the CF conventions turn stored numbers into values."""
VALID = ("valid_range", "valid_min", "valid_max")
"""The attributes that bound a variable's stored numbers."""

_DEFAULT_FILL = {
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
    "i8": -9223372036854775806,
    "u8": 18446744073709551614,
    "f4": 9.969209968386869e36,
    "f8": 9.969209968386869e36,
}
"""By type, what NetCDF stores where nothing was written, unless `_FillValue` says otherwise.

Bytes have too few values to spare one.
"""


def netcdf(path: Path, engine: str, wanted: Wanted, files: ExitStack) -> Contents:
    """The variables of a NetCDF file, which xarray's `engine` reads."""
    import xarray

    options: dict[str, Any] = {"mask_and_scale": False, "cache": False}
    # Given a file object, HDF5 takes no lock and SciPy maps no memory.
    if engine == "scipy":
        require_room(path, 2 * path.stat().st_size)
        file: io.BufferedReader = files.enter_context(BoundedFile(io.FileIO(str(path))))
    else:
        file, options["phony_dims"] = files.enter_context(path.open("rb")), "sort"
    dataset = xarray.open_dataset(
        file, engine=engine, decode_times=False, decode_timedelta=False, **options
    )
    files.callback(dataset.close)
    if {"x_range", "spacing", "dimension"} <= dataset.variables.keys():
        raise InputError(
            f"{path} is a grid in GMT's old format; convert it with `gmt grdconvert old.grd new.nc`"
        )
    axes = axis_names(map(str, dataset.variables), wanted).values()
    dataset = dataset.set_coords(list(axes))
    describing = _describing(dataset).difference(wanted.names)
    names = [str(name) for name in dataset.data_vars if name not in describing]
    was_snapshot = dataset.attrs.get("format") == "parssp snapshot"
    case = str(dataset.attrs.get("case", "")) if was_snapshot else ""
    return Contents(names, lambda name: described(dataset[name], wanted, stored=True), case=case)


def _describing(dataset: Any) -> set[str]:
    """The variables that describe others: labels, the bounds of cells, and map projections."""
    found = set()
    for name, variable in dataset.variables.items():
        for key in ("bounds", "climatology", "grid_mapping"):
            found.update(re.findall(r"[^\s:]+", str(variable.attrs.get(key, ""))))
        label = variable.ndim == 0 and variable.dtype.kind in "SUO"
        if label or not {"grid_mapping_name", "crs_wkt"}.isdisjoint(variable.attrs):
            found.add(name)
    return found


def described(array: Any, wanted: Wanted, *, stored: bool = False) -> Variable:
    """An `xarray.DataArray` as a `Variable`. If `stored`, it holds a file's numbers, undecoded."""
    others = [name for name in array.dims if name not in tuple("ijk")]
    if wanted.grid.curvilinear and "i" in array.dims and all(array.sizes[n] == 1 for n in others):
        array = array.squeeze(others)
        array = array.transpose(*sorted(array.dims, reverse=True))  # A snapshot's own order.
    lines = {name: line for name, line in array.coords.items() if line.ndim}
    found = axis_names(map(str, [*lines, *array.dims]), wanted)
    for name, line in lines.items():
        dated = line.dtype.kind == "M" or SINCE.search(str(line.attrs.get("units", "")))
        axis = str(line.attrs.get("axis", "t" if dated else "?")).lower()
        if axis in tuple(wanted.axes):
            found.setdefault(axis, name)
    # A dimension with points of its own keeps its name, so that it cannot pass for another.
    dimensions = {name: str(name) if name in lines else None for name in array.dims}
    own = {str(name): line for name, line in lines.items() if name in array.dims}
    for axis, name in found.items():
        line = lines.get(name)
        if line is not None and line.ndim > 1:
            require_room(name, WORKING_BYTES * array.size)
            own[axis] = line.load().broadcast_like(array).transpose(*array.dims)
            continue
        dimensions[name if line is None else line.dims[0]] = axis
        if line is not None:
            own[axis] = line
    coordinates = {name: _decoded(line.variable) for name, line in own.items()}
    units = {name: str(line.attrs.get("units", "")) for name, line in own.items()}
    values, holes = _Values(array.variable, stored), _about_holes(array.attrs)
    return Variable(values, list(dimensions.values()), coordinates, units=units, about_holes=holes)


def _decoded(variable: Any) -> Any:
    """The values of an xarray variable, unpacked, and with NaN for its own fill values."""
    if variable.attrs.keys().isdisjoint(ENCODING):
        return variable.values
    import xarray

    dataset = xarray.Dataset({"values": variable.to_base_variable()})
    # It warns of a `missing_value` beside another `_FillValue`, and rightly masks both.
    with warnings.catch_warnings(action="ignore", category=xarray.SerializationWarning):
        decoded = xarray.decode_cf(dataset, decode_times=False, decode_timedelta=False)
        return decoded["values"].values


class _Values:
    """An xarray variable, decoded box by box."""

    def __init__(self, variable: Any, stored: bool) -> None:
        self._variable, self.shape, self.dtype = variable, variable.shape, variable.dtype
        self._stored = stored or not variable.attrs.keys().isdisjoint(ENCODING)

    def __getitem__(self, box: Box) -> Any:
        part = self._variable[box].compute()
        values = np.asarray(_decoded(part), np.float64)
        holes, encoding = values == _DEFAULT_FILL["f8"], part.encoding
        if self._stored:
            holes |= _holes(part.values, part.attrs)
        elif "dtype" in encoding:
            # xarray decoded it from a file, and left the rest of the holes as numbers.
            packed = (values - encoding.get("add_offset", 0)) / encoding.get("scale_factor", 1)
            dtype = np.dtype(encoding["dtype"])
            if dtype.kind in "iu":
                packed = np.nan_to_num(packed).round().astype(np.int64)
            holes |= _holes(packed.astype(dtype), encoding | part.attrs)
        return np.where(holes, np.nan, values)


def _holes(stored: Any, attributes: Mapping[str, Any]) -> Any:
    """Where stored numbers are unwritten, missing or out of range, beyond what xarray masks."""
    dtype = stored.dtype
    found = np.zeros(stored.shape, bool)
    if "_FillValue" not in attributes and dtype.str[1:] in _DEFAULT_FILL:
        found |= stored == _DEFAULT_FILL[dtype.str[1:]]
    for given in np.ravel(attributes.get("missing_value", [])):
        # xarray misses one that is text, or has more digits than the stored type.
        with suppress(ValueError), np.errstate(over="ignore"):
            found |= stored == (dtype.type(float(given)) if dtype.kind == "f" else float(given))
    if dtype.kind == "i" and str(attributes.get("_Unsigned")).lower() == "true":
        stored = stored.astype(f"u{dtype.itemsize}")

    def bounds(name: str) -> list[Any]:
        # Bounds that the stored type cannot hold are in other units, as in NCEP's packed files.
        given = np.ravel(attributes.get(name, []))
        with np.errstate(invalid="ignore", over="ignore"):
            fit = given.dtype.kind in "fiu" and (given.astype(dtype) == given).all()
        return list(given.astype(dtype).astype(stored.dtype)) if fit else []

    both, low, high = map(bounds, VALID)
    if len(both) == 2:
        low, high = both[:1], both[1:]
    if low:
        found |= stored < low[0]
    if high:
        found |= stored > high[0]
    return found


def _about_holes(attributes: Mapping[str, Any]) -> str:
    """The end of a message about a hole, if these attributes bound the stored numbers."""
    given = [f"{n} = {np.asarray(attributes[n]).tolist()}" for n in VALID if n in attributes]
    cause = f"; a number is a hole if, before any unpacking, it breaks its {' or '.join(given)}"
    return cause if given else ""
