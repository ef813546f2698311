"""What every reader of data gives, and what it is asked for."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from parssp.errors import InputError, ParsspError
from parssp.grid.geometry import Grid

_AXIS_NAMES = {
    "x": ("x", "lon", "longitude", "easting"),
    "y": ("y", "lat", "latitude", "northing"),
    "z": ("z",),
    "t": ("time", "t", "datetime", "date time", "date_time", "date/time", "timestamp", "date"),
}


class Wanted(NamedTuple):
    """The variables to be read for a grid. A file without names holds them in this order."""

    names: Sequence[str]
    grid: Grid
    axes: str
    """The axes that the data may have: those of the grid, after a "t" if they may vary in time."""
    variables: Sequence[str] = ()
    """Those of the equation, such as "T", which are no axes in another letter case."""


@dataclass(frozen=True)
class Variable:
    """An array, with whatever its file says of where its values lie."""

    values: Any
    """Has a `shape` and a `dtype`, and gives an array for a tuple of slices."""
    dimensions: Sequence[str | None] | None = None
    """The axis, or the file's own name, of each dimension; None where it has no name."""
    coordinates: Mapping[str, Any] = field(default_factory=dict)
    """By axis or name: points along one dimension, or a mesh in the shape of the values."""
    extents: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    """By axis: the interval that the values cover, if they belong to cells."""
    usual_order: bool = True
    """Whether dimensions without names may be taken as (z, y, x) if their lengths do not tell."""
    box: Grid | None = None
    """If the values come from the same map as the wanted grid, their cells in xi, eta and zeta."""
    units: Mapping[str, str] = field(default_factory=dict)
    """Of the `coordinates`, where the file states them."""
    about_holes: str = ""
    """The end of a message about a hole, if the file's attributes may have made it."""


class Contents(NamedTuple):
    """The names in a file that are not coordinates, and the way to each one's `Variable`."""

    names: Sequence[str]
    variable: Callable[[str], Variable]
    is_snapshot: bool = False
    """Whether it is as a run wrote it."""
    case: str = ""
    """For a snapshot that was saved again, its case as JSON."""


def axis_names(names: Iterable[str], wanted: Wanted) -> dict[str, str]:
    """For each axis that one of `names` stands for, that name. Beside "t", "T" is no axis."""
    free = [name for name in names if name not in wanted.names]
    spare = [name for name in free if name not in wanted.variables]
    found = {}
    for axis in wanted.axes:
        exact = (name for alias in _AXIS_NAMES[axis] for name in free if name == alias)
        alike = (name for alias in _AXIS_NAMES[axis] for name in spare if name.lower() == alias)
        if name := next(exact, None) or next(alike, None):
            found[axis] = name
    return found


@contextmanager
def reading(what: object) -> Iterator[None]:
    """Turn any exception into an `InputError`: libraries raise many kinds on a bad file."""
    try:
        yield
    except ParsspError:
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:300] or type(error).__name__
        raise InputError(f"cannot read {what}: {cause}") from None
