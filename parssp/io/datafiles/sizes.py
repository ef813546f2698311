"""The sizes that a file declares, checked against the file and the memory before it is read."""

import io
import math
import os
from collections.abc import Sequence

from parssp.errors import InputError
from parssp.runtime.memory import in_units, limits

_BEST_COMPRESSION = 1032  # The most that deflate can reach, on a constant array.
_WORKING_BYTES = 24  # A value as read, in double precision, and a copy to sort or mask.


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
    require_room(what, _WORKING_BYTES * count)


class BoundedFile(io.BufferedReader):
    """A file that refuses a read past its end, for a library that trusts the sizes in a header."""

    def read(self, size: int | None = -1, /) -> bytes:
        require_stored(self.name, size or 0, os.fstat(self.fileno()).st_size - self.tell())
        return super().read(size)
