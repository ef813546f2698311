"""The entries of a case that are data: files, arrays, tables of points and Python functions."""

import os
import zlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from parssp.io.datafiles import SUFFIXES
from parssp.tables import find, listed

FUNCTION = "<python>"
"""Stands for a function in a stored case: files hold no code."""
_ARRAY = "<array "

_LONGEST_VECTOR = 3
_LISTS = ("flux", "source", "stiff_source", "diffusion", "conserved", "level", *"xyz")
_MATRICES = ("left", "right")
_NOT_DATA = ("name", "parameters", "define", "where")

Change = Callable[[str, Any], Any]


class Spread(dict[str, Any]):
    """Entries that take the place of one in its table, unless the table gives them itself."""


def is_labelled(value: object) -> bool:
    """Whether it is an `xarray.DataArray`, asked without importing xarray."""
    return all(hasattr(value, name) for name in ("dims", "coords", "dtype"))


def is_file(value: object) -> bool:
    """Whether an entry is a path, or a text that ends like the name of a data file."""
    named = isinstance(value, str) and value.strip().lower().endswith(SUFFIXES)
    return named or isinstance(value, os.PathLike)


def is_stand_in(value: object) -> bool:
    """Whether it is what a stored case has in place of a function or an array."""
    return isinstance(value, str) and (value == FUNCTION or value.startswith(_ARRAY))


def is_data(value: object) -> bool:
    """Whether the value of a variable is data, rather than a number, expression or function."""
    if isinstance(value, Mapping):
        keys = list(map(str, value))
        return bool(find("file", keys) or find("values", keys)) and not find("kind", keys)
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return is_file(value) or is_labelled(value) or (is_stand_in(value) and value != FUNCTION)


def with_data_changed(tables: Mapping[str, Any], change: Change, *homes: str) -> dict[str, Any]:
    """A copy of a case's tables with `change(key, entry)` for each entry that is data.

    It looks in the tables `homes`, by default in all that take data. In [equation] a function
    counts as data too, since it is sampled once.
    """
    grid = tables.get(find("grid", map(str, tables)) or "")
    cells = grid.get(find("cells", map(str, grid))) if isinstance(grid, Mapping) else None
    counts: Any = listed(cells)
    shape = tuple(counts)[::-1]

    def visit(key: str, name: str, value: Any, home: str) -> Any:
        if home == "equation" and isinstance(value, np.ndarray):
            # An array is a plain list where the equation needs one entry for each variable or axis.
            short = value.size <= _LONGEST_VECTOR or value.dtype.kind in "OUS"
            if short or name in (*_LISTS, *_MATRICES):
                return value
            if value.ndim > 1 and value.shape[1:] == shape:
                value = list(value)  # The components of a vector.
        sampled = home == "equation" and (callable(value) or is_stand_in(value))
        whole_file = name == "file" and isinstance(value, str)
        if name not in _NOT_DATA and (sampled or whole_file or is_data(value)):
            return change(key, value)
        if isinstance(value, list | tuple):
            inner = name if name in _MATRICES else ""
            return [visit(f"{key}[{n}]", inner, entry, home) for n, entry in enumerate(value)]
        return inside(key, value, home) if isinstance(value, Mapping) else value

    def inside(key: str, table: Mapping[str, Any], home: str) -> dict[str, Any]:
        result: dict[str, Any] = {}
        spread: dict[str, Any] = {}
        for name, value in table.items():
            new = visit(f"{key}.{name}", str(name).lower(), value, home)
            if isinstance(new, Spread):
                spread |= new
            else:
                result[name] = new
        return {k: v for k, v in spread.items() if not find(k, map(str, result))} | result

    result = dict(tables)
    for home in homes or ("equation", "initial", "boundary"):
        if (name := find(home, map(str, tables))) and isinstance(tables[name], Mapping):
            result[name] = inside(home, tables[name], home)
    return result


def with_paths_from(folder: Path | None, tables: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of a case's tables whose data files have absolute paths, by default from here."""

    def anchored(key: str, entry: Any) -> Any:
        if isinstance(entry, Mapping):
            own = find("file", map(str, entry))
            return {**entry, own: anchored(".file", entry[own])} if own else entry
        bare = key.lower().endswith(".file")
        if not (is_file(entry) or (bare and isinstance(entry, str))):
            return entry
        path = str(((folder or Path()) / os.path.expanduser(entry)).absolute())
        return path if bare or is_file(path) else {"file": path}

    return with_data_changed(tables, anchored)


def storable(entry: Any) -> Any:
    """The entry as a stored case has it. An array becomes a name that tells it from others."""
    if callable(entry):
        return FUNCTION
    if is_labelled(entry):
        lines = (line.values for line in entry.coords.values() if line.ndim)
        return _array_name([np.array(entry.dims, str), entry.values, *lines])
    if isinstance(entry, np.ndarray):
        return _array_name([entry])
    if isinstance(entry, Mapping) and any(hasattr(part, "shape") for part in entry.values()):
        return _array_name([np.asarray(part) for pair in entry.items() for part in pair])
    return entry


def _array_name(arrays: list[Any]) -> str:
    checksum = 0
    for array in arrays:
        if array.dtype.kind != "O":
            checksum = zlib.crc32(
                np.ascontiguousarray(array).reshape(-1).view(np.uint8).data, checksum
            )
    return f"{_ARRAY}{checksum:08x}>"
