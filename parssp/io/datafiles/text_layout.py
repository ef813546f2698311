"""Where the names and the numbers are in a table of text, judged by its first lines."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from parssp.errors import InputError
from parssp.io.datafiles.contents import Wanted, axis_names

NUMBER = r"[-+]?(?:(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eEdD][-+]?\d+)?|(?i:inf(?:inity)?))"
DATE = r"\d{1,4}([-/.])\d\d?\1\d{1,4}(?:[T ].*)?|\d\d?:\d\d[\d:.]*"
HOLES = ("", "nan", "-nan", "na", "n/a", "#n/a", "null")
COMMENT = r"#(?!(?i:n/a)|[A-Z/0]+[!?]).*"
"""A line that starts with #, unless that is a spreadsheet's error, such as #DIV/0!."""

SAMPLE_LINES = 250
_SEPARATORS = ("\t", ";", "|", ",", " ")
_VALUE = re.compile(f"{NUMBER}|{DATE}")
_UNIT = re.compile(r"(?<! ) *(?:\(([^()]*)\)|\[([^\[\]]*)\])")
_UNIT_MARK = "\x01"


class Layout(NamedTuple):
    separator: str
    """A blank stands for any run of blanks and tabs."""
    first: int
    """The index of the first line of data."""
    width: int
    """No row among the first has more cells."""
    names: Sequence[str] | None
    """Of each column, without its unit; empty for a column that has none."""
    units: Sequence[str]


def layout_of(lines: Sequence[str], wanted: Wanted, path: Path) -> Layout:
    """The layout of a table that begins with these lines."""
    plain = ["" if re.fullmatch(rf"\s*{COMMENT}", line) else line for line in lines]
    separator = max(_SEPARATORS, key=lambda mark: sum(_score(line, mark) for line in plain))
    counts = [_count_values(_cells(line, separator)) for line in plain]
    if not any(counts):
        raise InputError(f"{path} is not a table of numbers, nor HDF5, NetCDF, .npy, .npz or .mat")
    usual = max(Counter(filter(None, counts)).items(), key=lambda item: item[::-1])[0]
    titles = zip(lines[: counts.index(usual)], counts, strict=False)
    words = [line for line, count in titles if line.strip() and not count]
    above = max(reversed(words), key=plain.__contains__, default="")
    if separator == "," and usual <= 2 and re.fullmatch(r"[#\s]*[^\s,#]+\s*", _UNIT.sub("", above)):
        separator = "\t"  # Under a single name, "0,5" is one number.
        counts, usual = [min(count, 1) for count in counts], 1
    rows = [_cells(line, separator) for line in plain]

    # A line of numbers may be part of the title, as long as the names are still to come.
    header, names = None, None
    first = next(index for index, count in enumerate(counts) if count >= usual)
    width = max(len(row) for row, count in zip(rows, counts, strict=True) if count == usual)
    for index, (line, row) in enumerate(zip(lines, rows, strict=True)):
        if counts[index] >= usual and (header is not None or _only_numbers(row)):
            first = index
            break
        below = (
            r for r, n in zip(rows[index + 1 :], counts[index + 1 :], strict=True) if n >= usual
        )
        if found := _names(line, separator, next(below, []), width, wanted):
            header, names = index, found
    if header is not None:
        # Only words may stand between the names and the data, so that no row is lost to a bad cell.
        digits = (any(re.match(r"[-+.]?\d(?!\d*[/^])", cell) for cell in row) for row in rows)
        first = next(n for n, has in enumerate(digits) if n > header and (has or counts[n]))
    else:
        for index in reversed(range(first)):
            if counts[index] and (
                len(rows[index]) == len(rows[first]) or _only_numbers(rows[index])
            ):
                first = index
            elif rows[index]:
                break
        names = _unknown_names(lines[:first], separator, rows[first], wanted, path)
    width = max(
        len(row) if separator == " " else line.count(separator) + 1
        for row, line in zip(rows[first:], plain[first:], strict=True)
    )
    parts = [name.partition(_UNIT_MARK) for name in names or ()]
    units = [unit.replace(_UNIT_MARK, " ") for _, _, unit in parts]
    for line in lines[header + 1 : first] if header is not None else ():
        cells = _cells(re.sub(r"[][()]", "", line.lstrip("#%")), separator)
        if separator != " " or len(cells) == len(units):
            units = [
                unit or cell for unit, cell in zip(units, cells + [""] * len(units), strict=False)
            ]
    return Layout(separator, first, width, names and [name for name, _, _ in parts], units)


def _cells(line: str, separator: str) -> list[str]:
    """A line's cells, without the empty ones at its end."""
    if separator == " ":
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
    reader = csv.reader([line.rstrip(f" {separator}")], delimiter=separator, skipinitialspace=True)
    return [cell.strip() for cell in next(reader, [])]


def _count_values(cells: Sequence[str]) -> int:
    return sum(bool(_VALUE.fullmatch(cell)) for cell in cells)


def _only_numbers(cells: Sequence[str]) -> bool:
    return all(cell.lower() in HOLES or re.fullmatch(NUMBER, cell) for cell in cells)


def _score(line: str, separator: str) -> int:
    """How well a separator splits the start of a line into numbers: 0, 1 or 2."""
    cells = _cells(line[:1000], separator)
    # In "0,5 2,5" the commas are decimal marks.
    if separator == "," and any(re.match(rf"\d+\s+{NUMBER}$", cell) for cell in cells):
        return 0
    return min(_count_values(cells), 2)


def _words(line: str, separator: str) -> list[str]:
    """The cells of a row of names. Each unit in brackets follows its name, after `_UNIT_MARK`."""
    marked = _UNIT.sub(
        lambda unit: _UNIT_MARK + re.sub(r"[\s,;|]", _UNIT_MARK, unit[1] or unit[2] or ""),
        re.sub(r"^[#% ]+", "", line),
    )
    if separator == "  ":
        return re.split(r"\s{2,}|\t", marked.strip())
    return _cells(re.sub("[,;|]", " ", marked) if separator == " " else marked, separator)


def _bare(words: Sequence[str]) -> list[str]:
    return [word.partition(_UNIT_MARK)[0] for word in words]


def _has_wanted(words: Sequence[str], wanted: Wanted) -> bool:
    return not {name.lower() for name in wanted.names}.isdisjoint(map(str.lower, _bare(words)))


def _names(
    line: str, separator: str, row: Sequence[str], width: int, wanted: Wanted
) -> list[str] | None:
    """The names in a line, if it has one for each cell of `row`, and an axis or a variable is one.

    Where blanks separate them, a name of several words must not shift the others, so their count
    must be that of the columns.
    """
    last = max((n + 1 for n, cell in enumerate(row) if _VALUE.fullmatch(cell)), default=0)
    for mark in dict.fromkeys((separator.replace(" ", "  "), "  ", " ")):
        words = _words(line, mark)
        fits = len(words) >= last if mark == separator != " " else len(words) == width
        if row and fits and (axis_names(_bare(words), wanted) or _has_wanted(words, wanted)):
            return words
    return None


def _unknown_names(
    lines: Sequence[str], separator: str, row: Sequence[str], wanted: Wanted, path: Path
) -> list[str] | None:
    """Names that mean nothing here, for a message; None if the lines above `row` are a title."""
    filled = [(number, line) for number, line in enumerate(lines, 1) if line.strip()][::-1]
    for number, line in filled[:2]:
        words = _words(line, " ")
        start = f"{path}, line {number}: {line.strip()!r:.60}"
        if len(words) < len(row) and axis_names(_bare(words), wanted):
            raise InputError(
                f"{start} names fewer than its {len(row)} columns; "
                + (
                    "is a comma both the separator and the decimal mark?"
                    if separator == ","
                    else "name each"
                )
            )
        named = axis_names(_bare(words), wanted) or _has_wanted(words[: len(row)], wanted)
        if separator == " " and named and len(words) > len(row):
            raise InputError(
                f"{start} has {len(words)} words over {len(row)} columns; give a row with one name "
                "for each, and put names of several words in quotes"
            )
    rows = (_words(line, separator) for _, line in filled if separator != " ")
    return next((words for words in rows if len(words) >= len(row) and any(_bare(words))), None)
