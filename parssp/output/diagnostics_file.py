"""Writing `diagnostics.csv`, and reading it as editors and spreadsheets leave it. For one rank."""

import csv
import io
import math
import os
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from parssp.errors import InputError
from parssp.io import disk
from parssp.io.text import unicode_text

if TYPE_CHECKING:
    import pandas as pd

_HEADER = re.compile(rb"step,time,dt(?:,[^\r\n]*)?\n")
_NAMES_TIME = re.compile(r'(?:^|[,;\t])[ "]*time[ "]*(?:[,;\t]|$)')
_NUMBER = rb"(?:-?\d+(?:\.\d+)?(?:e[-+]\d+)?|nan|-?inf)"
_TORN_ROW = re.compile(rb"[-+.,\denaif]*")


class DiagnosticsFile:
    """Rows in the order of their steps, each on its way to disk as soon as it is added."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._columns: list[str] = []

    def rewind(self, step: int, copy_to: Path | None) -> None:
        """Keep the rows up to `step`, after leaving the file as it is in the folder `copy_to`.

        A file that was edited or damaged is written anew, with the rows that can be read.
        """
        if not self.path.exists():
            return
        with disk.writing(self.path):
            data = self.path.read_bytes()
        if copy_to:
            disk.write_atomically(copy_to / self.path.name, data)
        if (steps := _steps_of_rows(data)) is not None:
            lines = data.splitlines(keepends=True)[: 1 + sum(row <= step for row in steps)]
        else:
            lines = _salvaged(self.path, step)
        self._columns = next(csv.reader([lines[0].decode()]))
        if (kept := b"".join(lines)) != data or not os.access(self.path, os.W_OK):
            disk.write_atomically(self.path, kept)

    def add(self, row: Mapping[str, float]) -> None:
        if not row.keys() <= set(self._columns):
            self._widen([name for name in row if name not in self._columns])
        with disk.writing(self.path), self.path.open("ab") as file:
            file.write(_line(row.get(name, "nan") for name in self._columns))

    def sync(self) -> None:
        """Call before a checkpoint, so that no crash can keep it and lose the rows before it."""
        if self._columns:
            with disk.writing(self.path), self.path.open("ab") as file:
                os.fsync(file.fileno())

    def _widen(self, names: list[str]) -> None:
        """Start the file, or give its rows the columns of probes that were added on a restart."""
        with disk.writing(self.path):
            rows = self.path.read_bytes().splitlines()[1:] if self._columns else []
        self._columns += names
        padding = b",nan" * len(names) + b"\n"
        disk.write_atomically(
            self.path, _line(self._columns) + b"".join(row + padding for row in rows)
        )


def last_step(path: Path) -> int | None:
    """The step of the file's last row, -1 without one, or None if it was edited or damaged."""
    with disk.writing(path):
        steps = _steps_of_rows(path.read_bytes()) if path.exists() else []
    return None if steps is None else max(steps, default=-1)


def read_table(path: Path, most_rows: float = math.inf) -> "pd.DataFrame":
    """The numbers in the file, in order of time. A cell that holds none is NaN.

    Comments, columns of text, and rows with too few or too many cells are left out. Of more than
    `most_rows`, it gives an even choice and the last.
    """
    import pandas as pd

    try:
        lines = [line for line in unicode_text(path.read_bytes()).splitlines() if line[:1] != "#"]
        first = next((n for n, line in enumerate(lines) if _NAMES_TIME.search(line)), None)
        if first is None:
            raise ValueError("no header names a column time")
        separator = max(",;\t", key=lines[first].count)
        least = lines[first].count(separator)
        rows = [line for line in lines[first + 1 :] if line.count(separator) >= least]
        chosen = rows[: -1 : max(math.ceil(len(rows) / most_rows), 1)] + rows[-1:]
        text = io.StringIO("\n".join([lines[first], *chosen]))
        cells = pd.read_csv(
            text, sep=separator, header=None, dtype=str, na_filter=False, on_bad_lines="skip"
        )
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except ValueError as error:
        raise InputError(f"{path} is not a table of diagnostics: {error}") from None
    table = cells[1:].map(_number).set_axis(cells.iloc[0].str.strip(), axis="columns")
    table = table.loc[:, (table.columns != "") & ~table.columns.duplicated()]
    table = table.dropna(axis="columns", how="all")
    if "time" not in table or table.shape[1] < 3:
        raise InputError(f"{path} has no whole row of numbers")
    return table.dropna(subset="time").sort_values("time", kind="stable")


def _number(cell: str) -> float:
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return math.nan


def _steps_of_rows(data: bytes) -> list[int] | None:
    """The step of each row, or None unless the file is just as a run, killed or not, leaves it."""
    with suppress(UnicodeDecodeError):
        if header := _HEADER.match(data):
            *rows, torn = data[header.end() :].split(b"\n")
            others = len(next(csv.reader([header[0].decode()]))) - 1
            whole = re.compile(rb"\d{1,18}(?:,%b){%d}" % (_NUMBER, others)).fullmatch
            # A last row that lacks only its line end may be one that an editor has trimmed.
            if all(map(whole, rows)) and _TORN_ROW.fullmatch(torn) and not whole(torn):
                steps = [int(row.partition(b",")[0]) for row in rows]
                return steps if steps == sorted(set(steps)) else None
    return None


def _salvaged(path: Path, step: int) -> list[bytes]:
    """The header and the rows up to `step` that can be read, as a run writes them."""
    with suppress(InputError, KeyError):
        table = read_table(path).drop_duplicates("step").set_index("step").sort_index()
        table = table.loc[(table.index >= 0) & (table.index <= step)]
        names = list(dict.fromkeys(["time", "dt", *table]))
        values = table.reindex(columns=names).to_numpy().tolist()
        rows = zip(map(int, table.index), values, strict=True)
        return [_line(["step", *names]), *(_line([number, *row]) for number, row in rows)]
    return [_line(["step", "time", "dt"])]


def _line(cells: Iterable[object]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(cells)
    return text.getvalue().encode(errors="replace")
