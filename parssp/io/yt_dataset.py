"""A snapshot as a yt data set."""

import json
import math
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from parssp.errors import InputError
from parssp.grid.geometry import AXES, Array
from parssp.io.hdf5 import opened

if TYPE_CHECKING:
    from parssp.io.reader import Snapshot

_SCALARS = {"rho": ("density", "code_density"), "p": ("pressure", "code_pressure")}
_VECTORS = {
    "velocity": "code_length/code_time",
    # The magnetic pressure is B^2/2 here, and B^2/(8 pi) in yt's Gaussian units.
    "magnetic_field": f"{math.sqrt(4 * math.pi)}*sqrt(code_pressure)",
}
_GEOMETRIES = (
    ("cartesian", ("x", "y", "z"), (1, 1, 1)),
    ("cylindrical", ("r", "z", "theta"), (1, 1, 2 * math.pi)),
    ("spherical", ("r", "theta", "phi"), (1, math.pi, 2 * math.pi)),
)
"""By `Mesh.radial_power`: yt's name, its axes, and the extent of those that the grid lacks."""
_CORNERS = [(0, 0, 0), (0, 0, 1), (0, 1, 1), (0, 1, 0), (1, 0, 0), (1, 0, 1), (1, 1, 1), (1, 1, 0)]
"""Of a hexahedron in yt's order, as (k, j, i). The first four are a quadrilateral's."""


def as_yt(snapshot: "Snapshot", options: Mapping[str, Any]) -> Any:
    try:
        from yt import loaders
    except ImportError:
        raise InputError("to_yt needs yt, which `pip install yt` installs") from None
    grid = snapshot.grid
    with opened(snapshot.path) as file:
        edges = [file[name][...] for name in snapshot.edge_datasets]
        gamma = float(file.attrs.get("gamma", math.nan))
    given = {"sim_time": snapshot.time, "dataset_name": snapshot.path.stem}
    if grid.curvilinear:
        fields = {("connect1", name): values.ravel() for name, values in snapshot.items()}
        points = np.stack([nodes.ravel() for nodes in edges], axis=-1)
        cells = _connectivity(grid.shape)
        return loaders.load_unstructured_mesh(
            cells, points, elem_data=fields, **{**given, **options}
        )

    geometry, axes, extents = _GEOMETRIES[grid.radial_power]
    edges += [np.array([0.0, extent]) for extent in extents[grid.dimensions :]]
    given |= {
        "bbox": np.array([line[[0, -1]] for line in edges]),
        "cell_widths": [np.diff(line) for line in edges] if grid.stretched else None,
        "periodicity": _periodicity(snapshot),
        "geometry": geometry,
        "axis_order": axes,
    }
    shape = (*grid.cells, 1, 1)[:3]
    data = {
        name: (partial(_values, snapshot, variable, shape), unit)
        for name, (variable, unit) in _fields(snapshot).items()
    }
    dataset = loaders.load_uniform_grid(data, shape, **{**given, **options})
    dataset.gamma = gamma  # Or yt would take 5/3 for the sound speed of any gas.
    return dataset


def _fields(snapshot: "Snapshot") -> dict[str, tuple[str | None, str]]:
    """By name, the variable (None for zeros) and the unit: the snapshot's own, and the names from
    which yt derives the other fields of a gas."""
    fields: dict[str, tuple[str | None, str]] = {
        known: (name, unit) for name, (known, unit) in _SCALARS.items() if name in snapshot
    }
    for vector, unit in _VECTORS.items():
        if components := snapshot.vectors.get(vector):
            # In other geometries yt renames these after its own axes.
            for axis, name in zip(AXES, [*components, None, None], strict=False):
                fields[f"{vector}_{axis}"] = name, unit
    return fields | {name: (name, "") for name in snapshot}


def _values(snapshot: "Snapshot", name: str | None, shape: tuple[int, ...], *_: object) -> Array:
    """A variable with the axes (x, y, z), read when yt asks for it."""
    return np.zeros(shape) if name is None else snapshot[name].T.reshape(shape).astype(np.float64)


def _periodicity(snapshot: "Snapshot") -> tuple[bool, ...]:
    """The periodic axes that the snapshot holds whole, as its case gives them."""
    with suppress(ValueError, LookupError, TypeError):
        case = json.loads(snapshot.case)
        whole = zip(AXES, case["grid"]["cells"], snapshot.grid.cells, strict=False)
        periodic = [m == n and "periodic" in str(case["boundary"][axis]) for axis, m, n in whole]
        return (*periodic, False, False)[:3]
    return (False,) * 3


def _connectivity(shape: tuple[int, ...]) -> np.ndarray:
    """The numbers of each cell's nodes, (cells, corners), with both in array order."""
    nodes = np.arange(math.prod(n + 1 for n in shape)).reshape([n + 1 for n in shape])
    corners = [corner[-len(shape) :] for corner in _CORNERS[: 2 ** len(shape)]]
    boxes = (tuple(slice(c, c + n) for c, n in zip(at, shape, strict=True)) for at in corners)
    return np.stack([nodes[box].ravel() for box in boxes], axis=-1)
