"""ESRI's ASCII grids: a header of keys and values, and then the rows from north to south."""

import re
from pathlib import Path

import numpy as np

from parssp.errors import InputError
from parssp.io.datafiles.contents import Contents, Variable, Wanted, require_stored
from parssp.io.datafiles.text_layout import NUMBER

_KEYS = "ncols|nrows|[xy]ll(?:corner|center)|cellsize|d[xy]|nodata(?:_value)?"
_ENTRY = re.compile(rf"\s*({_KEYS})[ \t]+(\S+)[ \t]*\n", re.IGNORECASE)
_NO_NUMBER = re.compile(rf"(?<!\S)(?!(?:{NUMBER}|-?nan)(?!\S))\S+", re.IGNORECASE)
_USUAL_NODATA = -9999.0
_SINGLE_LIMIT = 3.4e38  # The usual fill value in single precision, to the fewest digits in use.


def is_grid(text: str) -> bool:
    """Whether text begins with two lines of an ESRI header. A table's title may look like one."""
    first = _ENTRY.match(text)
    return bool(first and _ENTRY.match(text, first.end()))


def read_grid(text: str, path: Path, wanted: Wanted) -> Contents:
    """The one variable of a grid, placed by its header. Rows may wrap over several lines."""
    text, header, start = text.replace(",", "."), {}, 0
    while entry := _ENTRY.match(text, start):
        header[entry[1].lower()], start = entry[2], entry.end()

    def number(*keys: str, usual: float | None = None) -> float:
        typed = next((header[key] for key in keys if key in header), usual)
        if typed is None or not re.fullmatch(f"{NUMBER}|nan", str(typed), re.IGNORECASE):
            raise InputError(f"{path} is an ESRI grid, and its header needs a number for {keys[0]}")
        return float(typed)

    counts = number("ncols"), number("nrows")
    widths = number("cellsize", "dx"), number("cellsize", "dy")
    if not all(count.is_integer() and count > 0 for count in counts) or not min(widths) > 0:
        raise InputError(f"{path}: ncols and nrows must be counts, and cellsize must be positive")
    columns, rows = map(int, counts)
    require_stored(path, 2 * columns * rows - 1, len(text) - start)
    values = _values(text, start, path)
    if len(values) != columns * rows:
        raise InputError(f"{path} has {len(values)} values, but its header says {columns} x {rows}")
    # The header and the cells may round a fill value that has more than six digits differently.
    nodata = number("nodata_value", "nodata", usual=_USUAL_NODATA)
    filled = np.isclose(values, nodata, rtol=1e-5 if abs(nodata) >= 1e6 else 1e-6, atol=0)
    values[filled | (abs(values) >= _SINGLE_LIMIT)] = np.nan
    centres, extents = {}, {}
    for axis, count, width in zip("xy", counts, widths, strict=True):
        shift = 0.5 if f"{axis}llcorner" in header else 0.0
        origin = number(f"{axis}llcorner", f"{axis}llcenter")
        centres[axis] = origin + (np.arange(count) + shift) * width
        extents[axis] = centres[axis][0] - width / 2, centres[axis][-1] + width / 2
    variable = Variable(values.reshape(rows, columns)[::-1], "yx", centres, extents)
    return Contents(wanted.names[:1] or ["z"], lambda _: variable)


def _values(text: str, start: int, path: Path) -> np.ndarray:
    try:
        return np.fromstring(text[start:], sep=" ")
    except ValueError:
        bad = _NO_NUMBER.search(text, start)
        if bad is None:
            raise
        line = text.count("\n", 0, bad.start()) + 1
        raise InputError(f"{path}, line {line}: {bad[0]!r:.40} is not a number") from None
