"""The stored numbers that NetCDF's conventions mark as holes, beyond those that xarray masks."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

VALID = ("valid_range", "valid_min", "valid_max")
"""The attributes that bound a variable's stored numbers."""

DEFAULT_FILL = {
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


def holes(stored: Any, attributes: Mapping[str, Any]) -> Any:
    """Where numbers, still packed, are unwritten, missing or out of their valid range."""
    dtype = stored.dtype
    found = np.zeros(stored.shape, bool)
    if "_FillValue" not in attributes and dtype.str[1:] in DEFAULT_FILL:
        found |= stored == DEFAULT_FILL[dtype.str[1:]]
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


def about_holes(attributes: Mapping[str, Any]) -> str:
    """The end of a message about a hole, if these attributes bound the stored numbers."""
    given = [f"{n} = {np.asarray(attributes[n]).tolist()}" for n in VALID if n in attributes]
    cause = f"; a number is a hole if, before any unpacking, it breaks its {' or '.join(given)}"
    return cause if given else ""
