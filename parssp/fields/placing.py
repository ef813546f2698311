"""Finding which dimension of an array is which axis, and whether its points cover the grid."""

from collections.abc import Sequence
from itertools import permutations
from typing import Any

import numpy as np

from parssp.errors import InputError
from parssp.fields.lattice import Centres, Dimension, Lattice, Points, take_from
from parssp.grid.geometry import AXES, Array, Index, Mesh
from parssp.io.datafiles.contents import Variable, Wanted, reading
from parssp.io.datafiles.times import in_seconds

_NEARLY = 1e-3
"""Of a cell: coordinates this close to the centres are the centres, written with few digits."""
_NAME_THEM = 'name them in order, as in axes = ["y", "x"]'


def placed(variable: Variable, wanted: Wanted, what: str, order: Sequence[str] = ()) -> Lattice:
    """The variable as a function of position. `order` names its dimensions, if the user did."""
    values, grid = variable.values, wanted.grid
    if values.dtype.kind not in "fiub":
        raise InputError(f"{what} holds {values.dtype}, not real numbers")
    if 0 in values.shape:
        raise InputError(f"{what} is empty")
    coordinates = {name: np.asarray(line) for name, line in variable.coordinates.items()}
    names = list(variable.dimensions or [None] * len(values.shape))
    if grid.curvilinear and _are_centres(coordinates, values.shape, grid):
        coordinates, names = {}, list(AXES[: grid.dimensions][::-1])
    units, origin = variable.units.get("t", ""), None
    if order:
        own = list(names)
        _rename(names, order, values.shape, coordinates, what)
        if "t" in names:
            units = variable.units.get(str(own[names.index("t")]), units)
    if "t" in coordinates and "t" in wanted.axes:
        coordinates["t"], origin = in_seconds(coordinates["t"], units, what)
    _reduce_meshes(names, values.shape, coordinates, what)
    _name_the_rest(names, variable, coordinates, wanted, what)

    axes: dict[str, Dimension] = {}
    kept = []
    for dimension, (name, length) in enumerate(zip(names, values.shape, strict=True)):
        known = name in tuple(wanted.axes)
        if length == 1 and (not known or name == "t" or grid.cells[AXES.index(str(name))] == 1):
            continue
        if not known or name in axes:
            raise InputError(
                f"{what} has {length} points along {name!r}, but its axes may only be "
                f"{', '.join(wanted.axes)}, once each; select one point, or {_NAME_THEM}"
            )
        axes[str(name)] = _axis(str(name), length, coordinates.get(str(name)), variable, grid, what)
        kept.append(dimension)

    def take(indices: Sequence[Index]) -> Array:
        chosen = dict(zip(kept, indices, strict=True))
        every = [chosen.get(dimension, np.zeros(1, np.intp)) for dimension in range(len(names))]
        with reading(what):
            table = take_from(values, every) if every else np.asarray(values[()], np.float64)
        return table.reshape([len(part) for part in indices])

    lattice = Lattice(axes, take, what, origin if "t" in axes else None)
    lattice.about_holes = variable.about_holes
    if grid.curvilinear and lattice.by_cell and any(a in coordinates for a in axes if a != "t"):
        raise InputError(f"{what} needs coordinates along all its axes or none, on this grid")
    return lattice


def _are_centres(coordinates: dict[str, Any], shape: Sequence[int], grid: Mesh) -> bool:
    """Whether the coordinates are meshes of the grid's own centres, judged by a sample."""
    meshes = [coordinates.get(axis, np.empty(0)) for axis in AXES[: grid.dimensions]]
    if any(mesh.shape != grid.shape for mesh in meshes) or tuple(shape) != grid.shape:
        return False
    return grid.centred_at(lambda cells: [mesh[np.ix_(*cells[::-1])] for mesh in meshes])


def _rename(
    names: list[str | None],
    order: Sequence[str],
    shape: Sequence[int],
    coordinates: dict[str, Any],
    what: str,
) -> None:
    dimensions = [n for n, length in enumerate(shape) if length > 1 or len(order) == len(shape)]
    if len(order) != len(dimensions):
        raise InputError(f"{what} has shape {tuple(shape)}, but `axes` names {len(order)}")
    own = {n: coordinates.pop(str(names[n])) for n in dimensions if names[n] in coordinates}
    for dimension, axis in zip(dimensions, order, strict=True):
        names[dimension] = axis
        if dimension in own:
            coordinates[axis] = own[dimension]


def _reduce_meshes(
    names: list[str | None], shape: Sequence[int], coordinates: dict[str, Any], what: str
) -> None:
    """Make each coordinate one-dimensional. A mesh shows which dimension it varies along."""
    for axis, mesh in coordinates.items():
        if mesh.squeeze().ndim <= 1:
            coordinates[axis] = mesh.ravel()
            continue
        varying = [n for n in range(mesh.ndim) if (np.diff(mesh, axis=n) != 0).any()]
        if len(varying) != 1:
            raise InputError(
                f"{what}: its {axis} varies along several dimensions, or along none; data must "
                "lie on a lattice, or at this grid's own centres in their order"
            )
        (along,) = varying
        coordinates[axis] = np.moveaxis(mesh, along, 0).reshape(mesh.shape[along], -1)[:, 0]
        if mesh.shape == tuple(shape):
            names[along] = axis


def _name_the_rest(
    names: list[str | None],
    variable: Variable,
    coordinates: dict[str, Any],
    wanted: Wanted,
    what: str,
) -> None:
    """Tell dimensions without names by their lengths, or else take them as (t, z, y, x)."""
    shape, grid = variable.values.shape, wanted.grid
    if grid.dimensions == 1 and wanted.axes == "x" and sum(length > 1 for length in shape) == 1:
        only = shape.index(max(shape))
        if names[only] in coordinates and str(names[only]).lower() not in (*"xyzt", "time"):
            coordinates["x"], names[only] = coordinates[str(names[only])], "x"
    unnamed = [n for n, name in enumerate(names) if name is None and shape[n] > 1]
    if not unnamed:
        return
    free = [axis for axis in "tzyx" if axis in wanted.axes and axis not in names]
    lengths = {a: (len(coordinates[a]), len(coordinates[a]) - 1) for a in free if a in coordinates}
    lengths = {axis: pair for axis, pair in lengths.items() if pair[0] > 1}
    cells = {a: n for a, n in zip(AXES, grid.cells, strict=False) if a in free and n > 1}
    if not lengths:
        needed = [axis for axis in free if axis in cells]
        if [shape[n] for n in unnamed] != [cells[axis] for axis in needed]:
            raise InputError(
                f"{what} has shape {tuple(shape)}, but the grid needs {grid.shape}, with axes "
                f"({', '.join(AXES[: grid.dimensions][::-1])}); with coordinates it may have any"
            )
        lengths = {axis: (cells[axis], cells[axis]) for axis in needed}
    elif len(lengths) < len(unnamed):
        lengths = {axis: (count, count) for axis, count in cells.items()} | lengths
    usual = tuple(axis for axis in free if axis in lengths)
    fits = [
        axes
        for axes in permutations(usual, len(unnamed))
        if all(shape[n] in lengths[axis] for n, axis in zip(unnamed, axes, strict=True))
    ]
    exact = [axes for axes in fits if [lengths[a][0] for a in axes] == [shape[n] for n in unnamed]]
    fits = exact or fits
    if not fits:
        counts = ", ".join(f"{lengths[axis][0]} along {axis}" for axis in usual)
        raise InputError(f"{what} has shape {tuple(shape)}, but its points number {counts}")
    if len(fits) > 1 and not (fits[0] == usual and variable.usual_order):
        raise InputError(f"{what} does not show which of its axes is which; {_NAME_THEM}")
    for dimension, axis in zip(unnamed, fits[0], strict=True):
        names[dimension] = axis


def _axis(
    name: str, length: int, line: Any, variable: Variable, grid: Mesh, what: str
) -> Dimension:
    if line is None and variable.box:
        return Centres(variable.box, AXES.index(name))
    if line is None:
        if name == "t" or length != grid.cells[AXES.index(name)]:
            raise InputError(
                f"{what} has {length} points along {name}, and no coordinates to place them by"
            )
        return Centres(grid, AXES.index(name))
    if line.dtype.kind not in "fiu" or not np.isfinite(line).all():
        raise InputError(f"{what}: its {name} must be finite real numbers")
    precision = float(np.finfo(line.dtype if line.dtype.kind == "f" else np.float64).eps)
    line = line.astype(np.float64)
    extent = variable.extents.get(name)
    if len(line) == length + 1:  # The edges of cells.
        extent, line = (line.min(), line.max()), 0.5 * (line[1:] + line[:-1])
    if len(line) != length:
        raise InputError(f"{what} has {length} points along {name}, but {len(line)} coordinates")
    points = Points(line)
    repeats = np.diff(points.ascending) == 0
    jumps = len(variable.values.shape) == 1 and (np.diff(line) >= 0).all()
    if repeats.any() and (
        not jumps or (repeats[1:] & repeats[:-1]).any() or (length > 4 and repeats[::2].all())
    ):
        raise InputError(
            f"{what} has several values at {name} = {points.ascending[1:][repeats][0]:g}"
        )
    if name == "t":
        return points
    return _covering(points, extent, precision, grid, AXES.index(name), what)


def _covering(
    points: Points,
    extent: tuple[float, float] | None,
    precision: float,
    grid: Mesh,
    axis: int,
    what: str,
) -> Points:
    """The points, if they reach the outermost centres or are those of cells that fill the box."""
    line, count = points.ascending, grid.cells[axis]
    lower, *outermost, upper = grid.bounds[axis]
    slack = _NEARLY * (upper - lower) / count + precision * np.abs(line).max()
    if len(line) == count and not grid.curvilinear:
        centres = grid.reference.centres(axis)
        if (np.abs(line - centres) <= slack).all():
            return Points(centres[np.argsort(np.argsort(points.points))])
    for sign, ends, centre, wall in (
        (1, line, outermost[0], lower),
        (-1, line[::-1], outermost[1], upper),
    ):
        gap = ends[1] - ends[0] if len(ends) > 1 else 0.0
        reached = sign * (ends[0] - centre) <= slack
        own_cell = abs(ends[0] - gap / 2 - wall) <= slack + _NEARLY * abs(gap)
        within = extent is not None and sign * (extent[sign < 0] - wall) <= slack
        if not (reached or own_cell or within):
            low, high = extent or (line[0], line[-1])
            raise InputError(
                f"{what} covers {AXES[axis]} from {low:.9g} to {high:.9g}, but the grid runs from "
                f"{lower:.9g} to {upper:.9g}"
            )
    return points
