"""The data in a case's equation, boundaries and bodies, from their sources or from a checkpoint."""

import math
import os
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from parssp.backend.memory import Array
from parssp.boundaries.bodies.placement import Placement
from parssp.boundaries.bodies.triangles import Triangles
from parssp.case import Case, build_case, stored
from parssp.driver.preparing.setup import Setup
from parssp.errors import InputError
from parssp.expressions import Expr, call_data
from parssp.fields.coefficient import Coefficient, Sampler
from parssp.fields.entries import Spread, is_stand_in, storable, with_data_changed
from parssp.fields.lattice import Lattice, take_from
from parssp.fields.sources import Sources, data_table
from parssp.fields.time_table import TimeTable
from parssp.grid.decomposition import Decomposition
from parssp.grid.geometry import Mesh
from parssp.grid.slabs import slabs
from parssp.io.checkpoint import Checkpoint
from parssp.io.datafiles.arrays import held_open
from parssp.io.hdf5 import own_dataset
from parssp.io.sharing import require_same_file
from parssp.physics.build import variable_names
from parssp.runtime.parallel import on_root, together

HOW_TO_BRANCH = "`parssp restart FOLDER --output NEW --set ...` branches a run with such a change"

_BEYOND_GHOSTS = 3
"""The cells of a coefficient kept beyond the ghosts: two to find its jumps, one to interpolate."""


@dataclass(frozen=True)
class Earlier:
    """The run that is being continued: its checkpoint, and the case stored there."""

    checkpoint: Checkpoint
    case: Case
    retyped: bool
    """Whether the user gave the whole case again, rather than taking the checkpoint's."""
    branching: bool
    """Whether the run goes on in another folder, where its data may change."""


class CaseData:
    """Reads the data, and gives the `case` with an expression in place of each. Collective."""

    def __init__(
        self, case: Case, grid: Mesh, comm: MPI.Intracomm, earlier: Earlier | None = None
    ) -> None:
        self.comm, self._earlier, self._time = comm, earlier, case.time
        self.grid = grid
        self._record = earlier.checkpoint.record if earlier else {}
        self._before = stored.data_entries(earlier.case) if earlier else {}
        self._files = ExitStack()
        self._coefficients: list[Coefficient] = []
        self._to_compare: dict[str, tuple[Sampler, Sampler]] = {}
        self._regridded: set[str] = set()
        self._tables: dict[str, dict[str, TimeTable]] = {}
        self.arrays: dict[str, Array] = {}
        """After `hold`, this rank's block of each coefficient, for checkpoints."""
        kept = self._record.get("meshes", {}) if earlier else None
        self.triangles, self.warnings = read_triangles(case, kept, comm)
        with ExitStack() as on_failure:
            on_failure.callback(self.close)
            tables = with_data_changed(stored.as_tables(case), self._coefficient, "equation")
            self._equation = tables["equation"]
            tables = with_data_changed(tables, self._boundary, "boundary")
            self.case = build_case(tables) if self._coefficients or self._tables else case
            on_failure.pop_all()

    def close(self) -> None:
        """Close the sources. Not collective."""
        self._files.close()
        for coefficient in self._coefficients:
            coefficient.release()

    @property
    def coefficient_count(self) -> int:
        return len(self._coefficients)

    def hold(self, setup: Setup) -> None:
        """Keep the grid and each coefficient on this rank's block and its ghosts."""
        block = Decomposition(setup.grid, setup.processes, setup.boundaries.periodic, self.comm)
        start, shape = block.start[::-1], block.cells[::-1]
        with together(self.comm):
            cells = list(map(range, block.start, block.stop))
            setup.grid.hold(cells, max(setup.case.output.stride))
            for index, coefficient in enumerate(self._coefficients):
                values = coefficient.hold(start, shape, setup.scheme.ghost + _BEYOND_GHOSTS)
                self.arrays[_array_name(index)] = values[np.newaxis]
                if pair := self._to_compare.pop(coefficient.key, None):
                    _require_equal(coefficient.key, *pair, setup.grid, start, shape)

    def stored_coefficients(self) -> dict[Expr, Expr] | None:
        """For each coefficient, its values on the checkpoint's grid, until `close`. Collective.

        None if a branch has other data than the checkpoint.
        """
        assert self._earlier
        kept = self._earlier.checkpoint
        keys = [coefficient.key for coefficient in self._coefficients]
        if not self._regridded.issuperset(keys):
            return None
        old = {key: Coefficient(key, kept.grid, self._stored(key, kept)) for key in keys}
        return {new.expression: old[new.key].expression for new in self._coefficients}

    @cached_property
    def _triangle_texts(self) -> dict[str, str]:
        files = ((f"body[{index}]", body.file) for index, body in enumerate(self.case.body))
        return {key: self.triangles[file].as_text() for key, file in files if file}

    def record(self) -> dict[str, Any]:
        """The part of a checkpoint's record that, with `arrays`, holds the data. Not collective."""
        tables = {
            key: {name: table.stored() for name, table in named.items()}
            for key, named in self._tables.items()
        }
        record = {"coefficients": [entry.key for entry in self._coefficients], "tables": tables}
        record["meshes"] = self._triangle_texts
        return {key: value for key, value in record.items() if value}

    @property
    def last_time(self) -> tuple[float, str]:
        """When the first of the boundaries' tables ends, and its key."""
        ends = ((t.span[1], key) for key, named in self._tables.items() for t in named.values())
        return min(ends, default=(math.inf, ""))

    def _coefficient(self, key: str, entry: Any) -> Expr:
        if self.grid.curvilinear:
            return self._as_table(key, entry)
        earlier, unchanged = self._earlier, self._before.get(key) == storable(entry)
        kept = key in self._record.get("coefficients", ())
        if earlier is None or not kept or (earlier.branching and not unchanged):
            source = self._sampler(key, entry)
        elif earlier.checkpoint.grid == self.grid:
            source = self._stored(key, earlier.checkpoint)
            if not unchanged or (earlier.retyped and self._is_at_hand(key, entry)):
                self._to_compare[key] = self._sampler(key, entry), source
        else:
            source = self._on_another_grid(key, entry, earlier.checkpoint)
            self._regridded.add(key)
        self._coefficients.append(Coefficient(key, self.grid, source))
        return self._coefficients[-1].expression

    def _as_table(self, key: str, entry: Any) -> Expr:
        """A coefficient that interpolates the data themselves, which every rank keeps.

        It is for a curvilinear grid, where a point does not tell its cell.
        """
        if callable(entry):
            raise InputError(
                f"{key}: a coefficient from a Python function is not supported on a curvilinear "
                "grid; give an expression, or values with coordinates"
            )
        earlier, unchanged = self._earlier, self._before.get(key) == storable(entry)
        kept = self._kept_tables(key)
        retyped = earlier is not None and earlier.retyped
        if kept and unchanged and not (retyped and self._is_at_hand(key, entry)):
            tables = kept
        else:
            require_one_file(key, entry, self.comm)
            tables = on_root(self.comm, partial(self._read_tables, key, entry, False, timed=False))
            if earlier and kept and tables != kept and (unchanged or not earlier.branching):
                raise _not_as_stored(key)
        self._tables[key] = tables
        return tables[_name_in(key)].expression(key)

    def _kept_tables(self, key: str) -> dict[str, TimeTable]:
        named = self._record.get("tables", {}).get(key, {})
        return {name: TimeTable(**table) for name, table in named.items()}

    def _on_another_grid(self, key: str, entry: Any, checkpoint: Checkpoint) -> Sampler:
        """A coefficient's values for a branch with other cells: from its source, if that still
        gives the checkpoint's values and fits the grid, or else from the checkpoint."""
        kept, old, comm = self._stored(key, checkpoint), checkpoint.grid, self.comm
        with suppress(InputError):
            if self._is_at_hand(key, entry):
                source, count = self._sampler(key, entry), old.shape[0]
                first, stop = (count * rank // comm.size for rank in (comm.rank, comm.rank + 1))
                start, shape = (first, *[0] * (old.dimensions - 1)), (stop - first, *old.shape[1:])
                with together(comm):
                    before = Sources(old, self._files).one(entry, _name_in(key), key).at
                    _require_equal(key, before, kept, old, start, shape)
                return source
        self.warnings.append(
            f"{key} is interpolated from the checkpoint, since its source is gone, has changed, "
            "or does not fit the new grid"
        )
        return kept

    def _is_at_hand(self, key: str, entry: Any) -> bool:
        if is_stand_in(entry):
            return False
        path = None if callable(entry) else data_table(entry, key).file
        return path is None or on_root(self.comm, partial(os.path.exists, path))

    def _sampler(self, key: str, entry: Any) -> Sampler:
        if callable(entry):
            return lambda position: call_data(entry, position, [], key)
        require_one_file(key, entry, self.comm)
        with together(self.comm):
            lattice = Sources(self.grid, self._files).one(entry, _name_in(key), key)
        return lattice.at

    def _stored(self, key: str, checkpoint: Checkpoint) -> Sampler:
        name, grid = _array_name(self._record["coefficients"].index(key)), checkpoint.grid
        replace(checkpoint, shapes={name: checkpoint.shapes[name]}).verify()
        with together(self.comm):
            dataset = own_dataset(held_open(checkpoint.path, self._files), name)
        first = np.zeros(1, np.intp)
        return Lattice.of_cells(grid, lambda cells: take_from(dataset, [first, *cells])[0], key).at

    def _boundary(self, key: str, entry: Any) -> Expr | Spread:
        earlier, whole_side = self._earlier, key.lower().endswith(".file")
        kept = self._kept_tables(key) if self._before.get(key) == storable(entry) else {}
        end = self._time.end or -math.inf
        enough = earlier and not earlier.retyped and all(t.span[1] >= end for t in kept.values())
        if kept and (enough or not self._is_at_hand(key, entry)):
            tables = kept
        else:
            require_one_file(key, entry, self.comm)
            tables = on_root(self.comm, partial(self._read_tables, key, entry, whole_side))
            if kept and tables != kept:
                self.warnings.append(f"{key} has changed, and the run continues with the change")
        self._require_one_origin(key, tables)
        now = earlier.checkpoint.time if earlier else self._time.start
        for table in tables.values():
            first, last = table.span
            if first > now or last < max(now, end):
                raise InputError(
                    f"{key}: the data cover t from {first:.9g} to {last:.9g}, but the run needs "
                    f"them from {now:.9g}" + (f" to {end:.9g}" if end > now else "")
                )
        self._tables[key] = tables
        graphs = {name: table.expression(key) for name, table in tables.items()}
        return Spread(graphs) if whole_side else graphs[_name_in(key)]

    def _require_one_origin(self, key: str, tables: Mapping[str, TimeTable]) -> None:
        """Refuse dates that would put t = 0 elsewhere than other tables or the checkpoint do."""
        others = list(self._tables.items())
        others += [("the checkpoint", self._kept_tables(k)) for k in self._record.get("tables", {})]
        origins = [(t.origin, where) for where, named in others for t in named.values() if t.origin]
        for table, (origin, where) in product(tables.values(), origins):
            if table.origin not in (None, origin):
                raise InputError(
                    f"{key}: its dates begin at {table.origin}, but t = 0 is {origin} in {where}; "
                    "let all tables begin at one date, or give their times in seconds"
                )

    def _read_tables(
        self, key: str, entry: Any, whole_side: bool, *, timed: bool = True
    ) -> dict[str, TimeTable]:
        with ExitStack() as files:
            own = variable_names(self._equation, self.grid.dimensions) if timed else ()
            sources, name = Sources(self.grid, files, timed=timed, variables=own), _name_in(key)
            lattices: Mapping[str, Lattice] = (
                sources.several(Path(entry), (), key)
                if whole_side
                else {name: sources.one(entry, name, key)}
            )
            return {name: TimeTable.of(lattice, self.grid) for name, lattice in lattices.items()}


def read_triangles(
    case: Case, kept: Mapping[str, str] | None, comm: MPI.Comm
) -> tuple[dict[str, Triangles], list[str]]:
    """The bodies' triangles by file, and warnings. Collective.

    A run that goes on has those that its checkpoint has `kept`, by key.
    """
    triangles, warnings = {}, []
    for index, body in enumerate(case.body):
        if not body.file:
            continue
        key, dimensions = f"body[{index}]", len(case.grid.cells)
        depth = Placement.of(body, dimensions, key).depth if dimensions < 3 else None
        read = partial(Triangles.read, Path(body.file), f"{key}.file", depth)
        if kept is None:
            triangles[body.file] = on_root(comm, read)
            continue
        triangles[body.file] = own = Triangles.from_text(kept[key])
        with suppress(InputError):
            if not np.array_equal(on_root(comm, read).corners, own.corners):
                warnings.append(
                    f"{key}.file has changed; the run keeps the shape that it began with"
                )
    return triangles, warnings


def require_one_file(key: str, entry: Any, comm: MPI.Comm) -> None:
    """Refuse an entry whose file is not the same on all nodes. Collective."""
    if path := data_table(entry, key).file:
        require_same_file(Path(path), comm, key)


def _require_equal(
    key: str, given: Sampler, kept: Sampler, grid: Mesh, start: Sequence[int], shape: Sequence[int]
) -> None:
    """Refuse values that differ by more than rounding in a block, which is in array order."""
    for box in slabs(shape):
        spans = [range(n + part.start, n + part.stop) for n, part in zip(start, box, strict=True)]
        position = grid.position(spans[::-1])
        values = kept(position)
        if not np.abs(given(position) - values).max() <= 1e-12 * np.abs(values).max():
            raise _not_as_stored(key)


def _not_as_stored(key: str) -> InputError:
    return InputError(f"{key}: its values are not those in the checkpoint; {HOW_TO_BRANCH}")


def _name_in(key: str) -> str:
    return key.rpartition(".")[2].partition("[")[0]


def _array_name(index: int) -> str:
    return f"coefficient_{index}"
