"""Tables of text, as spreadsheets and loggers save them."""

import io
import math
import re
from collections.abc import Mapping
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any
from unicodedata import normalize

import numpy as np

from parssp.errors import InputError
from parssp.grid.geometry import Array
from parssp.io.datafiles.contents import Contents, Variable, Wanted, axis_names
from parssp.io.datafiles.text_layout import (
    COMMENT,
    DATE,
    HOLES,
    NUMBER,
    SAMPLE_LINES,
    Layout,
    layout_of,
)

_FULL_WIDTH = re.compile("[\uff01-\uff5e]")
_NO_ROW = re.compile(rf'\n[ \t;,|"]*+(?=\n)|\n[ \t]*+{COMMENT}')


def read_table(text: str, path: Path, wanted: Wanted) -> Contents:
    """Columns under a row of names, or without one, coordinates and then the `wanted` variables."""
    text = _FULL_WIDTH.sub(lambda sign: normalize("NFKC", sign[0]), text)
    text = text.replace("\N{MINUS SIGN}", "-")
    layout = layout_of(text.split("\n", SAMPLE_LINES)[:SAMPLE_LINES], wanted, path)
    table = _Table(text, layout, path)
    used, header = table.numeric, layout.names
    table.require_width(len(header or ()))
    if header is None:
        shape = len(table.frame), len(used)
        if len(wanted.names) == 1 and shape == wanted.grid.shape and "t" not in wanted.axes:
            values = np.column_stack([table.numbers(index) for index in used])
            return Contents(wanted.names, lambda _: Variable(values))
        named = list(zip(_assumed_header(len(used), wanted, path), used, strict=True))
    else:
        known = {name.lower() for name in (*wanted.names, *axis_names(header, wanted).values())}
        named = [
            (name, n)
            for n, name in enumerate(header)
            if name.lower() in known or (name and n in used)
        ]
    columns, listed = dict(named), ", ".join(filter(None, header or dict(named)))
    if len(columns) < len(named):
        raise InputError(f"{path} has two columns of one name: {listed}")
    axes = {axis: columns.pop(name) for axis, name in axis_names(columns, wanted).items()}
    if not axes and len(columns) > len(wanted.names) > 0:
        raise InputError(
            f"{path} has no column named {' or '.join(wanted.axes)} to place its rows by; "
            f"its columns are {listed}"
        )
    points = {axis: table.coordinate(index, axis) for axis, index in axes.items()}
    units = {axis: layout.units[index] for axis, index in axes.items() if header}

    def variable(name: str) -> Variable:
        return replace(_on_lattice(table.numbers(columns[name]), points, path), units=units)

    return Contents(list(columns), variable)


class _Table:
    """The cells below the names, by column index. A column is checked only when it is used."""

    def __init__(self, text: str, layout: Layout, path: Path) -> None:
        import pandas

        self._path, self._blanks = path, layout.separator == " "
        # What is no row becomes an empty line, so that a line's number is its index.
        body = "\n" * (layout.first + 1) + text.split("\n", layout.first)[-1]
        self._body = _NO_ROW.sub("\n", f"{body}\n")
        holes = {spelt for hole in HOLES for spelt in (hole, hole.upper())} | {"NaN"}
        # From 3.1 on, pandas always reads exactly, and warns of the option.
        exact = tuple(map(int, pandas.__version__.split(".")[:2])) >= (3, 1)
        try:
            self.frame = pandas.read_csv(
                io.BytesIO(self._body[1:].encode()),
                sep=r"\s+" if self._blanks else layout.separator,
                names=range(max(layout.width, len(layout.names or ())) + 1),
                decimal="." if layout.separator == "," or "." in self._body else ",",
                skipinitialspace=True,
                na_values=holes - {""} if self._blanks else holes,
                keep_default_na=False,
                low_memory=False,
                **({} if exact else {"float_precision": "round_trip"}),
            )
        except pandas.errors.ParserError as error:
            cause = re.sub(
                r".*in (line \d+), saw (\d+)\s*", r"\1 has \2 cells, too many", str(error)
            )
            raise InputError(f"{path}: {cause}") from None
        self.numeric = [index for index in self.frame if self._is_numeric(index)]

    def _is_numeric(self, index: int) -> bool:
        """Whether most of a column's cells begin as numbers do. Dates and remarks do not."""
        column = self.frame[index]
        if column.dtype.kind in "fiu":
            return bool(column.notna().any())
        cells = self._cells(index, SAMPLE_LINES).dropna()
        numbers = cells.str.match(r"\W*\d") & ~cells.str.fullmatch(DATE)
        self._require_no_point(cells.str.fullmatch(NUMBER) & cells.str.contains(","), index)
        return bool(2 * numbers.sum() >= len(cells) > 0)

    def _cells(self, index: int, most: int | None = None) -> Any:
        """A column as text, with NaN for its holes."""
        column = self.frame[index].iloc[:most]
        cells = column.astype(str).str.strip()
        return cells.mask(column.isna() | cells.str.lower().isin(HOLES)).astype("string")

    def numbers(self, index: int) -> Array:
        """A column's values, with NaN for holes."""
        column = self.frame[index]
        if column.dtype.kind not in "fiu":
            cells = self._cells(index)
            numbers = cells.str.fullmatch(NUMBER)
            self._refuse(~numbers, index, "is not a number; mend it, or start its line with #")
            self._require_no_point(cells.str.contains(","), index)
            column = cells.str.replace(",", ".").str.replace("[dD]", "e", regex=True).fillna("nan")
            return np.array(column.tolist(), np.float64)
        return np.asarray(column, np.float64)

    def coordinate(self, index: int, axis: str) -> Any:
        """A column that places the rows: numbers or, for the time, dates."""
        import pandas

        values: Any
        if axis == "t" and index not in self.numeric:
            cells = self._cells(index)
            iso = cells.where(cells.str.match(r"\d{4}[-/]\d\d?[-/]\d", na=False))
            dates = pandas.to_datetime(iso, format="ISO8601", utc=True, errors="coerce")
            advice = "is no time; write a number, or a date as in 2024-12-31T18:00, in one column"
            self._refuse(dates.isna() & cells.notna(), index, advice)
            values = dates.dt.tz_localize(None).to_numpy()
        else:
            values = self.numbers(index)
        self._refuse(pandas.Series(~np.isfinite(values)), None, f"has no value of {axis}")
        return values

    def require_width(self, named: int) -> None:
        """Refuse rows whose cells may have shifted: too many for the names, or too few."""
        if self._blanks:
            count = max(self.numeric, default=0) + 1
            self._refuse(self.frame[count - 1] == "", None, f"has fewer than {count} cells")
        for index in self.frame.columns[named:] if named else ():
            if self.frame[index].notna().any():
                numbers = self._cells(index).str.fullmatch(NUMBER)
                self._refuse(numbers, None, f"has more cells than the {named} names above it")

    def _require_no_point(self, commas: Any, index: int) -> None:
        """Refuse a decimal comma in the marked rows if any cell has a decimal point."""
        number = r'(?<=[\s;,|"])[-+]?\d*\.\d+(?:[eEdD][-+]?\d+)?(?=,\d| *[\t\n;,|"]| +[-+\d])'
        if commas.any() and (point := re.search(number, self._body)):
            line = self._body.count("\n", 0, point.start())
            other = f"{point[0]} on line {line} a point"
            advice = "save it with one decimal mark and no thousands separator"
            self._refuse(commas, index, f"has a comma, and {other}; {advice}")

    def _refuse(self, rows: Any, index: int | None, cause: str) -> None:
        """If any row is marked, an error that names the first one's line, and its cell `index`."""
        if rows.any():
            row = int(rows.fillna(False).idxmax())
            lines = ((n, line) for n, line in enumerate(self._body.split("\n")) if line)
            number, line = next(islice(lines, row, None))
            shown = line if index is None else self._cells(index, row + 1).fillna("").iloc[row]
            raise InputError(f"{self._path}, line {number}: {shown!r:.60} {cause}")


def _assumed_header(count: int, wanted: Wanted, path: Path) -> list[str]:
    axes = "t" if "t" in wanted.axes else wanted.axes
    if count == len(axes) + len(wanted.names) and wanted.names:
        return [*axes, *wanted.names]
    if count == len(wanted.names) and axes == "x":
        return list(wanted.names)
    raise InputError(
        f"{path} has {count} columns and no row of names; name them, or give "
        f"{', '.join([*axes, *wanted.names])} in this order"
    )


def _on_lattice(values: Array, points: Mapping[str, Any], path: Path) -> Variable:
    """Rows in any order, as an array with one dimension per coordinate."""
    if not points:
        return Variable(values)
    if len(points) == 1:
        # Two rows at one point are a jump, so their order is kept.
        ((axis, column),) = points.items()
        step = -1 if column[0] > column[-1] else 1
        return Variable(values[::step], [axis], {axis: column[::step]})
    lines = {axis: np.unique(column) for axis, column in points.items()}
    shape = [len(line) for line in lines.values()]
    if math.prod(shape) > 2 * len(values):
        raise InputError(
            f"{path} has {len(values)} rows at {' x '.join(map(str, shape))} different values of "
            f"{', '.join(lines)}; scattered points must first be put on a lattice"
        )
    places = np.ravel_multi_index([np.searchsorted(lines[a], points[a]) for a in lines], shape)
    counts = np.bincount(places, minlength=math.prod(shape)).reshape(shape)
    if counts.max() > 1:
        point = np.argwhere(counts > 1)[0]
        where = ", ".join(f"{a} = {lines[a][n]}" for a, n in zip(lines, point, strict=True))
        raise InputError(f"{path} has more than one row at {where}")
    lattice = np.full(shape, np.nan)
    lattice.flat[places] = values
    return Variable(lattice, list(lines), lines)
