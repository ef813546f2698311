"""From an entry that is data to the function of position that it describes."""

import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from parssp.errors import InputError, suggestion
from parssp.fields.entries import is_labelled, is_stand_in
from parssp.fields.lattice import Lattice
from parssp.fields.placing import placed
from parssp.grid.geometry import AXES, Mesh
from parssp.io.datafiles import labelled, open_data
from parssp.io.datafiles.contents import Contents, Variable, Wanted, reading
from parssp.tables import BadKey, Several, Table, find, match, validate


class DataTable(Table):
    """Data spelled out: a `file` and what to take from it, or `values` and their coordinates."""

    file: str | os.PathLike[str] | None = None
    variable: str | None = None
    values: Any = None
    x: Any = None
    y: Any = None
    z: Any = None
    t: Any = None
    axes: Several[str] = ()
    """The axis of each dimension, where the data do not say."""

    @property
    def coordinates(self) -> dict[str, Any]:
        return {axis: line for axis in "xyzt" if (line := getattr(self, axis)) is not None}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.file is None) == (self.values is None):
            raise BadKey("file", "give either a file or values")
        if self.file and self.coordinates:
            raise BadKey(next(iter(self.coordinates)), "does not go with a file")
        if self.variable and not self.file:
            raise BadKey("variable", "does not go with values")
        return self


def data_table(entry: object, key: str) -> DataTable:
    """Any form of an entry that is data, spelled out."""
    if is_stand_in(entry):
        raise InputError(f"{key}: was given from Python, and is not in the stored case")
    if not isinstance(entry, Mapping):
        entry = {"file" if isinstance(entry, str | os.PathLike) else "values": entry}
    return validate(DataTable, entry, key)


class Sources:
    """Opens data for a grid. Files stay open until `files` is closed. Nothing here communicates."""

    def __init__(
        self, grid: Mesh, files: ExitStack, *, timed: bool = False, variables: Sequence[str] = ()
    ) -> None:
        self._grid, self._files, self._variables = grid, files, variables
        self._axes = ("t" if timed else "") + AXES[: grid.dimensions]

    def one(self, entry: object, name: str, key: str) -> Lattice:
        """The data of an entry for the variable `name`. A file's only variable may have any."""
        table = data_table(entry, key)
        wanted = Wanted([table.variable or name], self._grid, self._axes, self._variables)
        order = [match(axis, self._axes, f"{key}.axes") for axis in table.axes]
        if table.file is None:
            with reading(key):
                return placed(_given(table, wanted, key), wanted, f"{key}: the array", order)
        path = Path(table.file)
        contents = self._open(path, wanted, key)
        only = len(contents.names) == 1 and table.variable is None
        chosen = contents.names[0] if only else wanted.names[0]
        return self._read(contents, chosen, wanted, f"{key}: ", path, order)

    def several(
        self,
        path: Path,
        names: Sequence[str],
        key: str,
        more: Callable[[Contents], Sequence[str]] = lambda _: (),
    ) -> dict[str, Lattice]:
        """The data of a file's variables `names`, or else of all, and of those that `more` adds."""
        wanted = Wanted(names, self._grid, self._axes, self._variables)
        contents = self._open(path, wanted, key)
        chosen = (*names, *more(contents)) or contents.names
        return {name: self._read(contents, name, wanted, f"{key}: ", path) for name in chosen}

    def _open(self, path: Path, wanted: Wanted, key: str) -> Contents:
        try:
            return open_data(path, wanted, self._files)
        except InputError as error:
            raise InputError(f"{key}: {error}") from None

    def _read(
        self,
        contents: Contents,
        name: str,
        wanted: Wanted,
        prefix: str,
        path: Path,
        order: Sequence[str] = (),
    ) -> Lattice:
        found = find(name, contents.names)
        if found is None:
            raise InputError(
                f"{prefix}{path} has no variable {name!r}; {suggestion(name, contents.names)} "
                '(choose one with { file = "...", variable = "..." })'
            )
        try:
            with reading(path):
                variable = contents.variable(found)
        except InputError as error:
            raise InputError(f"{prefix}{error}") from None
        with reading(path):
            return placed(variable, wanted, f"{prefix}{found!r} in {path}", order)


def _given(table: DataTable, wanted: Wanted, key: str) -> Variable:
    for axis in table.coordinates:
        if axis not in wanted.axes or is_labelled(table.values):
            raise InputError(f"{key}.{axis}: has no meaning for these data")
    if is_labelled(table.values):
        try:
            return labelled.described(table.values, wanted)
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
    values = table.values
    if np.ma.is_masked(values):
        values = values.astype(np.float64).filled(np.nan)
    return Variable(np.asarray(values), None, table.coordinates)
