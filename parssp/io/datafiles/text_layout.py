"""Where the names and the numbers are in a table of text, judged by its first lines."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from itertools import takewhile, zip_longest
from pathlib import Path
from typing import NamedTuple

from parssp.errors import InputError
from parssp.io.datafiles.contents import Wanted, axis_names
from parssp.io.datafiles.times import is_unit

NUMBER = r"[-+]?(?:(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eEdD][-+]?\d+)?|(?i:inf(?:inity)?))"
DATE = (
    r"(?:\d{1,4}[-/.]\d\d?[-/.]|\d\d?[- ][A-Z][a-z]{2,8}[- ])\d{1,4}(?:[T ].*)?|\d\d?:\d\d[\d:.]*"
)
HOLES = ("", "nan", "-nan", "na", "n/a", "#n/a", "null")
COMMENT = r"#(?!(?i:n/a)|[A-Z/0]+[!?]).*"
"""A line that starts with #, unless that is a spreadsheet's error, such as #DIV/0!."""

SAMPLE_LINES = 250
_SEPARATORS = ("\t", ";", "|", ",", " ")
_VALUE = re.compile(f"{NUMBER}|{DATE}")
_UNIT = re.compile(r"(?<! ) *(?:\(([^()]*)\)|\[([^\[\]]*)\])")
_UNIT_MARK = "\x01"


class Layout(NamedTuple):
    """How a table of text is laid out."""

    separator: str
    """A blank stands for any run of blanks and tabs."""
    first: int
    """The index of the first line of data."""
    width: int
    """The most cells in any of the lines that were sampled."""
    names: Sequence[str] | None
    """Of each column, without its unit; empty for a column that has none."""
    units: Sequence[str]


def layout_of(lines: Sequence[str], wanted: Wanted, path: Path) -> Layout:
    """The layout of a table that begins with these lines."""
    plain = ["" if re.fullmatch(rf"\s*{COMMENT}", line) else line for line in lines]
    separator = _separator(lines, plain)
    rows = [_cells(line, separator) for line in plain]
    # Titles may hold numbers too, but not in the places where most rows have them.
    places = [tuple(n for n, cell in enumerate(row) if _VALUE.fullmatch(cell)) for row in rows]
    shapes = Counter((place, len(row)) for place, row in zip(places, rows, strict=True) if place)
    if not shapes:
        raise InputError(f"{path} is not a table of numbers, nor HDF5, NetCDF, .npy, .npz or .mat")
    usual, count = max(reversed(shapes), key=shapes.__getitem__)
    first = places.index(usual)

    header, names = -1, None
    for index, line in enumerate(lines):
        if places[index] == usual and (names or _only_numbers(rows[index])):
            first = index
            break
        if found := _names(line, separator, usual[-1] + 1, count, wanted):
            header, names = index, found
    if names:
        # Only words may stand between the names and the data, so that no row is lost to a bad cell.
        digits = [any(re.match(r"[-+.]?\d(?!\d*[/^])", cell) for cell in row) for row in rows]
        first = next((n for n in range(header + 1, len(rows)) if digits[n] or places[n]), len(rows))
    else:
        # What looks like a row with a bad cell or a hole is one.
        for index in reversed(range(first)):
            row = rows[index]
            alike = len(row) == count > 1 and not row[0].endswith((":", "="))
            if places[index] and (alike or _only_numbers(row)):
                first = index
            elif row:
                break
        names = _unknown_names(lines[:first], separator, count, wanted, path)

    parts = [name.partition(_UNIT_MARK) for name in names or ()]
    units = [unit.replace(_UNIT_MARK, " ") for _, _, unit in parts]
    if header >= 0:
        below = [_units(line, separator, len(units)) for line in lines[header + 1 : first]]
        columns = zip_longest(units, *below, fillvalue="")
        units = [unit or " ".join(filter(None, cells)) for unit, *cells in columns]
    widths = map(len, rows) if separator == " " else (1 + line.count(separator) for line in plain)
    return Layout(separator, first, max(widths), names and _bare(names), units)


def _units(line: str, separator: str, count: int) -> list[str]:
    """What a line between `count` names and their data may say of each column's unit."""
    cells = _cells(re.sub(r"[][()]", "", line.lstrip("#% ")), separator)
    if separator == " " and len(cells) != count:
        return []
    if line.lstrip().startswith(("#", "%")) and (separator == " " or separator not in line):
        return [cell if is_unit(cell) else "" for cell in cells]  # It may be a remark.
    return cells


def _separator(lines: Sequence[str], plain: Sequence[str]) -> str:
    """The first separator that best splits the lower half of the lines, which holds no title."""
    numbered = [line for line in plain if re.search(r"\d", line)]
    lower = numbered[len(numbered) // 2 :]
    separator = max(_SEPARATORS, key=lambda mark: sum(_score(line, mark) for line in lower))
    if separator == "," and all(re.fullmatch(NUMBER, line.strip()) for line in lower):
        # Under a single name, "0,5" is one number.
        above = takewhile(lambda line: not re.fullmatch(NUMBER, line.strip()), lines)
        named = [words for line in above if (words := re.findall(r"[^\s#%]+", _UNIT.sub("", line)))]
        if named and len(named[-1]) == 1 and "," not in named[-1][0]:
            return "\t"
    return separator


def _cells(line: str, separator: str) -> list[str]:
    """A line's cells, without the empty ones at its end."""
    if separator == " ":
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
    reader = csv.reader([line.rstrip(f" {separator}")], delimiter=separator, skipinitialspace=True)
    return [cell.strip() for cell in next(reader, [])]


def _only_numbers(cells: Sequence[str]) -> bool:
    return all(cell.lower() in HOLES or re.fullmatch(NUMBER, cell) for cell in cells)


def _score(line: str, separator: str) -> int:
    """How well a separator splits the start of a line into numbers: 0, 1 or 2."""
    cells = _cells(line[:1000], separator)
    # In "0,5 2,5" the commas are decimal marks.
    if separator == "," and any(re.match(rf"{NUMBER}\s+{NUMBER}$", cell) for cell in cells):
        return 0
    return min(sum(bool(_VALUE.fullmatch(cell)) for cell in cells), 2)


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


def _names(line: str, separator: str, least: int, count: int, wanted: Wanted) -> list[str] | None:
    """The names in a line, if an axis or a variable is among them and they fit the columns.

    A table's own separator must give the `least` that reach its last number. Blanks must give the
    very `count` of its columns, since a name of several words would shift the others.
    """
    for mark in dict.fromkeys((separator.replace(" ", "  "), "  ", " ")):
        words = _words(line, mark)
        fits = len(words) >= least if mark == separator != " " else len(words) == count
        if fits and (axis_names(_bare(words), wanted) or _has_wanted(words, wanted)):
            return words
    return None


def _unknown_names(
    lines: Sequence[str], separator: str, count: int, wanted: Wanted, path: Path
) -> list[str] | None:
    """Names for `count` columns that mean nothing here; None if the lines are only a title."""
    filled = [(number, line) for number, line in enumerate(lines, 1) if line.strip()][::-1]
    for number, line in filled[:2]:
        words, start = _bare(_words(line, " ")), f"{path}, line {number}: {line.strip()!r:.60}"
        axes = axis_names(words, wanted)
        if axes and len(words) < count:
            cause = "is a comma both the separator and the decimal mark?"
            raise InputError(
                f"{start} names fewer than its {count} columns; "
                + (cause if separator == "," else "give each a name")
            )
        # The words after the axes cannot shift anything if they are all over one column.
        clear = list(axes.values()) == words[: count - 1]
        named = axes or _has_wanted(words[:count], wanted)
        if separator == " " and len(words) > count and named and not clear:
            raise InputError(
                f"{start} has {len(words)} words over {count} columns; give a row with one name "
                "for each, and put names of several words in quotes"
            )
    rows = (_words(line, separator) for _, line in filled if separator != " ")
    return next((words for words in rows if len(words) >= count and any(_bare(words))), None)
