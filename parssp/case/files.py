"""Case files."""

import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, get_origin

from mpi4py import MPI

from parssp.case.numerics import names_a_file
from parssp.case.schema import Case, build_case
from parssp.case.settings import apply_settings, blaming
from parssp.case.text import read_toml
from parssp.errors import InputError
from parssp.fields.entries import with_paths_from
from parssp.runtime.parallel import on_root
from parssp.tables import Table, find, to_path


def load_case(
    path: str | os.PathLike[str], settings: Iterable[str] = (), *, comm: MPI.Comm | None = None
) -> dict[str, Any]:
    """Read a case file into a dictionary of tables, to edit and give to `Simulation`.

    Collective: rank 0 reads. `settings` are "table.key=value", as for `--set`. Keys come back in
    their documented spelling, and paths in the file, which start from its folder, are absolute.
    """
    return on_root(comm or MPI.COMM_WORLD, lambda: _load(Path(path), tuple(settings)))


def _load(path: Path, settings: tuple[str, ...]) -> dict[str, Any]:
    with blaming(path):
        if path.is_dir():
            raise InputError("this is a folder, not a case file; `parssp restart` takes a folder")
        tables = _spelled(read_toml(path), Case)
    tables = _anchored(tables, path.absolute().parent)
    tables = _spelled(apply_settings(tables, settings), Case)
    tables = _anchored(tables, Path.cwd())
    with blaming(path, settings):
        build_case(tables)
    return tables


def _spelled(tables: dict[str, Any], model: type[Table]) -> dict[str, Any]:
    """Respell the keys that the schema knows. Wrong and doubled ones stay for it to refuse."""
    result = {}
    for typed, value in tables.items():
        key = find(typed, model.model_fields)
        if key is None or (key != typed and (key in tables or key in result)):
            key = typed
        elif isinstance(value, dict):
            inner = model.model_fields[key].annotation
            if get_origin(inner) is None and isinstance(inner, type) and issubclass(inner, Table):
                value = _spelled(value, inner)
        result[key] = value
    return result


def _anchored(tables: dict[str, Any], folder: Path) -> dict[str, Any]:
    """A copy in which all paths are absolute, the relative ones starting from a folder."""
    tables = with_paths_from(folder, tables)
    for name in tables.keys() & {"grid", "body"}:
        tables[name] = _with_path(tables[name], "file", folder)
    if isinstance(time := tables.get("time"), dict) and names_a_file(time.get("method")):
        tables["time"] = _with_path(time, "method", folder)
    return tables


def _with_path(typed: Any, name: str, folder: Path) -> Any:
    """A table, or a list of them, with the path `name` made absolute."""
    if isinstance(typed, list):
        return [_with_path(table, name, folder) for table in typed]
    if isinstance(typed, dict) and (key := find(name, typed)):
        with suppress(ValueError):  # What is no path stays for the schema to refuse.
            return typed | {key: to_path(typed[key], folder)}
    return typed
