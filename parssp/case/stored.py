"""A case as JSON inside a snapshot or checkpoint."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from parssp.case import Case, build_case
from parssp.errors import InputError
from parssp.fields.entries import FUNCTION, storable, with_data_changed
from parssp.tables import Table, find


def as_tables(case: Case, *, defaults: bool = False) -> dict[str, Any]:
    """The tables as they were given, in plain types. Functions are kept."""
    tables: dict[str, Any] = {}
    for name, table in case:
        if name == "boundary":
            pairs = case.boundary.given().items()
            tables[name] = {axis: [side.as_typed() for side in pair] for axis, pair in pairs}
        elif name == "body":
            tables |= {name: list(_unpacked(table, defaults))} if table else {}
        elif isinstance(table, Table):
            tables[name] = _unpacked(table, defaults)
        elif table is not None:
            tables[name] = dict(table)
    return tables


def _unpacked(value: Any, defaults: bool) -> Any:
    if isinstance(value, Table):
        given = value.model_fields_set
        return {key: _unpacked(part, defaults) for key, part in value if defaults or key in given}
    return tuple(_unpacked(part, defaults) for part in value) if isinstance(value, tuple) else value


def to_json(case: Case, *, defaults: bool = False) -> str:
    return plain_json(as_tables(case, defaults=defaults))


def is_same_case(first: Case, second: Case) -> bool:
    """Whether they differ at most in writing out a default."""
    return to_json(first, defaults=True) == to_json(second, defaults=True)


def plain_json(tables: Mapping[str, Any]) -> str:
    """Tables as JSON, with a name in place of each function and array of data."""
    return json.dumps(with_data_changed(tables, lambda _, entry: storable(entry)), default=_plain)


def data_entries(case: Case, *homes: str) -> dict[str, Any]:
    """The entries that are data, by key."""
    entries: dict[str, Any] = {}
    with_data_changed(as_tables(case), entries.setdefault, *homes)
    return entries


def input_files(case: Case) -> dict[str, Path]:
    """The files that a case names, by key."""
    named = {"grid.file": case.grid.file}
    named |= {f"body[{index}].file": body.file for index, body in enumerate(case.body)}
    for key, entry in data_entries(case).items():
        is_table = isinstance(entry, Mapping)
        named[key] = entry.get(find("file", map(str, entry))) if is_table else entry
    return {key: Path(name) for key, name in named.items() if isinstance(name, str | os.PathLike)}


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, range):
        return list(value)
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.to_dict() if hasattr(value, "to_dict") else FUNCTION


def from_json(text: str) -> Case:
    try:
        return build_case(json.loads(text))
    except (ValueError, TypeError, RecursionError):
        raise InputError("the case stored in it cannot be read") from None


def flat(text: str) -> dict[str, Any]:
    """The JSON of a case, by dotted key."""
    entries: dict[str, Any] = {}
    for name, table in json.loads(text).items():
        if isinstance(table, dict):
            entries |= {f"{name}.{key}": value for key, value in table.items()}
        else:
            entries[name] = table
    return entries


def by_key(case: Case) -> dict[str, Any]:
    """All of a case's values, defaults included, in plain types and by dotted key."""
    return flat(to_json(case, defaults=True))


def require_no_functions(case: Case) -> None:
    """Refuse a stored case that cannot go on without the script that made it."""
    for key, value in by_key(case).items():
        if not key.startswith(("initial.", "equation.")) and f'"{FUNCTION}"' in json.dumps(value):
            raise InputError(
                f"{key}: this run calls a Python function, and a checkpoint stores only data; "
                "continue from your script, with Simulation(case, output, resume=True)"
            )


def without_data(case: Case) -> Case:
    """The case with an expression of position in place of each of the equation's data."""
    return build_case(with_data_changed(as_tables(case), lambda *_: "1 + x*x", "equation"))
