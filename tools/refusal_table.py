"""Rewrite the table of refused combinations in docs/geometry.md: python tools/refusal_table.py"""

import itertools
import re
from pathlib import Path

from parssp.spatial.capabilities import REFUSALS

PAGE = Path(__file__).resolve().parents[1] / "docs" / "geometry.md"
HEADER = "| feature | is refused with | because |\n| --- | --- | --- |\n"


def updated(page: str) -> str:
    """The text of the page, with the rows under `HEADER` written from `REFUSALS`."""
    if not (found := re.search(rf"{re.escape(HEADER)}((?:\|.*\n)*)", page)):
        raise SystemExit(f"{PAGE.name} needs a table that begins:\n{HEADER}")
    lines = []
    for feature, rows in itertools.groupby(REFUSALS, key=lambda row: row.feature):
        for n, row in enumerate(rows):
            first = "|" if n else f"| {feature.words}"
            lines.append(f"{first} | {row.partner} | {row.reason} |\n")
    return page[: found.start(1)] + "".join(lines) + page[found.end(1) :]


if __name__ == "__main__":
    PAGE.write_text(updated(PAGE.read_text(encoding="utf-8")), encoding="utf-8")
