"""Rewrite the tables of keys in docs/case-file.md from the schema: python tools/key_tables.py

The schema gives each table's keys, their order, the values that they take and their fixed defaults.
The page keeps what only prose can say: each meaning, and any default that depends on the case.
"""

import itertools
import json
import re
from collections.abc import Iterator
from pathlib import Path

from parssp.case.json_schema import Schema, case_schema

PAGE = Path(__file__).resolve().parents[1] / "docs" / "case-file.md"
HEADER = "| key | default | takes | meaning |\n| --- | --- | --- | --- |\n"
WITHOUT_FIXED_KEYS = ("equation", "initial", "exact")
TYPES = {"array": "list", "object": "table", "string": "text"}
BOUNDS = {"exclusiveMinimum": ">", "minimum": "≥", "exclusiveMaximum": "<", "maximum": "≤"}


def updated(page: str) -> str:
    """The text of the page with every table rewritten. A new key has an empty meaning."""
    schema = case_schema()
    tables = schema["properties"] | {"boundary": schema["definitions"]["side"]}
    for name, table in tables.items():
        if name in WITHOUT_FIXED_KEYS:
            continue
        section = rf"^## `\[+{name}\]+`\n(?:(?!## ).*\n)*?{re.escape(HEADER)}((?:\|.*\n)*)"
        if not (found := re.search(section, page, re.MULTILINE)):
            raise SystemExit(f"{PAGE.name} needs the heading ## `[{name}]`, and then:\n{HEADER}")
        page = page[: found.start(1)] + rows(table, found[1]) + page[found.end(1) :]
    return page


def rows(table: Schema, old_rows: str) -> str:
    """One table's rows. Neighbouring keys with the same description share a row."""
    prose: dict[str, tuple[str, str]] = {}
    for row in old_rows.splitlines():
        names, default, _, meaning = (cell.strip() for cell in row[1:-1].split("|", 3))
        prose |= dict.fromkeys(re.findall(r"`(.+?)`", names), (default, meaning))

    described = {}
    for key, schema, is_required in keys(table):
        default, meaning = prose.get(key, ("", ""))
        if "default" in schema:
            default = f"`{json.dumps(schema['default'])}`"
        described[key] = ("required" if is_required else default, takes(schema), meaning)

    lines = []
    for cells, group in itertools.groupby(described, key=described.__getitem__):
        names = ", ".join(f"`{key}`" for key in group)
        lines.append(re.sub(" +", " ", f"| {' | '.join((names, *cells))} |\n"))
    return "".join(lines)


def keys(table: Schema, prefix: str = "") -> Iterator[tuple[str, Schema, bool]]:
    """Each dotted key of a table and of those in it, with its schema and whether it is required."""
    for form in table.get("anyOf", ()):
        yield from keys(form, prefix)
    for name, schema in table.get("properties", {}).items():
        yield prefix + name, schema, name in table.get("required", ())
        yield from keys(schema, f"{prefix}{name}.")


def takes(schema: Schema) -> str:
    """The values that a key accepts, in a few words. Empty if only its meaning can say."""
    if "enum" in schema:
        return ", ".join(f"`{json.dumps(choice)}`" for choice in schema["enum"]).replace('"', "")
    if "anyOf" in schema:
        forms = schema["anyOf"]
        if "items" in forms[0]:  # The other form is one entry without its brackets.
            return f"[{takes(forms[0]['items'])}, ...]"
        return " or ".join(map(takes, forms))
    kinds = schema.get("type", [])
    kinds = [kinds] if isinstance(kinds, str) else kinds
    if not kinds:
        return ""
    if kinds[0] in ("number", "integer"):  # Text is allowed too, but only as a constant expression.
        limits = (f"{sign} {schema[word]:g}" for word, sign in BOUNDS.items() if word in schema)
        return f"{kinds[0]} {' and '.join(limits)}".strip()
    return " or ".join(TYPES.get(kind, kind) for kind in kinds)


if __name__ == "__main__":
    PAGE.write_text(updated(PAGE.read_text(encoding="utf-8")), encoding="utf-8")
