"""What all readers of data share: the request, the result, and checks of what a file declares."""

import io
import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from parssp.errors import InputError, ParsspError
from parssp.grid.geometry import Mesh
from parssp.runtime.memory import in_units, limits

_BEST_COMPRESSION = 1032  # The most that deflate can reach, on a constant array.
WORKING_BYTES = 24  # A value as read, in double precision, and a copy to sort or mask.
_AXIS_NAMES = {
    "x": ("x", "lon", "longitude", "easting"),
    "y": ("y", "lat", "latitude", "northing"),
    "z": ("z",),
    "t": ("time", "t", "datetime", "date time", "date_time", "date/time", "timestamp", "date"),
}


class Wanted(NamedTuple):
    """The variables to be read for a grid. A file without names holds them in this order."""

    names: Sequence[str]
    grid: Mesh
    axes: str
    """The axes that the data may have: those of the grid, after a "t" if they may vary in time."""
    variables: Sequence[str] = ()
    """The equation's variables, so that one such as "T" is not taken for an axis."""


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
    box: Mesh | None = None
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
    """Whether the file is a snapshot as a run wrote it."""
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


def require_room(what: object, size: float) -> None:
    """Refuse to read `what` if that takes more bytes than this process may have."""
    name, limit = min(limits().items(), key=lambda item: item[1])
    if size > limit:
        raise InputError(
            f"reading {what} needs {in_units(size)} of memory, and {name} {in_units(limit)}; "
            "crop or thin the data, or save them as NetCDF-4, which is read in blocks"
        )


def require_stored(what: object, size: int, stored: int) -> None:
    """Refuse a header that declares `size` bytes where there can be only `stored`."""
    if size > stored:
        raise InputError(
            f"{what} declares {in_units(size)} of values, more than the file can hold; "
            "it is cut short or damaged"
        )


def require_readable(what: object, shape: Sequence[int], file_size: int) -> None:
    """Check an array that is read whole, from a file of `file_size` bytes that may compress it."""
    count = math.prod(map(int, shape))
    require_stored(what, count, _BEST_COMPRESSION * file_size)
    require_room(what, WORKING_BYTES * count)


class BoundedFile(io.BufferedReader):
    """A file that refuses a read past its end, for a library that trusts the sizes in a header."""

    def read(self, size: int | None = -1, /) -> bytes:
        require_stored(self.name, size or 0, os.fstat(self.fileno()).st_size - self.tell())
        return super().read(size)
