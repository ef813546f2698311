"""The initial state."""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from parssp.backend.memory import Array
from parssp.errors import InputError
from parssp.expressions import Expr, apply, number, parse, symbol
from parssp.expressions.operations import Opaque
from parssp.fields.entries import is_data
from parssp.fields.lattice import Lattice
from parssp.fields.sources import Sources
from parssp.fields.states import fallbacks_for, stand_ins, state_data
from parssp.grid.geometry import AXES, Mask, Mesh, cells_of
from parssp.grid.slabs import slabs
from parssp.io.datafiles import open_data
from parssp.io.datafiles.contents import Contents, Wanted
from parssp.physics.model import Equation
from parssp.tables import find

_SAMPLE = 1 << 18
_ROUNDING = 2e-3  # Of data that were packed, or printed to four digits.
_REACH = 4  # Points. It allows for data that were interpolated to a lattice 16 times as fine.

Inside = Callable[[Sequence[Array]], Mask]
"""From coordinates that broadcast, x first, to the points that a body covers."""


class InitialData:
    """The [initial] table at a `time`. Its methods raise `InputError` on the calling rank alone."""

    def __init__(
        self,
        table: Mapping[str, Any],
        equation: Equation,
        grid: Mesh,
        time: float = 0.0,
        solids: Sequence[Inside] = (),
    ) -> None:
        self._solids = solids
        self._table, self._equation, self._grid, self._time = table, equation, grid, time
        if "file" in table and (others := [key for key in table if key != "file"]):
            raise InputError(f"initial.{others[0]}: give either initial.file or the variables")

    def fill(self, out: Array, start: Sequence[int]) -> None:
        """Fill a block, (components, *cells), whose first cell is `start`, in array order."""
        solid = self._solid([range(n, n + m) for n, m in zip(start, out.shape[1:], strict=True)])
        with self._opened() as state_at:
            for box in slabs(out.shape[1:], len(out)):
                cells = cells_of(box, start)
                if solid is None or not solid[box].any():
                    out[:, *box] = state_at(cells, None)
                    continue
                # The data need not be admissible inside a body.
                out[:, *box] = np.nan
                if not solid[box].all():
                    out[:, *box][:, ~solid[box]] = state_at(cells, solid[box])

    def expressions(self) -> dict[int, Expr]:
        """The primitives that are given as numbers or expressions, by index."""
        equation, found = self._equation, {}
        for typed, entry in self._table.items():
            name = find(typed, equation.fields)
            if name and not (callable(entry) or is_data(entry)):
                key = f"initial.{name}"
                found[equation.fields.index(name)] = parse(entry, equation.data_names(), key)
        return found

    def check_entries(self) -> None:
        """Refuse wrong names, expressions and files, without computing any value."""
        with self._opened():
            pass

    def sample(self) -> tuple[Array, list[Array]]:
        """The state and coordinates in a bounded number of cells: of data, the first ones."""
        side = max(int((_SAMPLE / self._equation.components) ** (1 / self._grid.dimensions)), 2)
        if "file" in self._table or any(map(is_data, self._table.values())):
            cells = [range(min(count, side)) for count in self._grid.shape]
        else:
            cells = [range(0, count, -(-count // side)) for count in self._grid.shape]
        solid = self._solid(cells)
        position = _outside(self._grid.position(cells[::-1]), solid)
        if solid is not None and solid.all():
            return np.empty((self._equation.components, 0)), position
        with self._opened() as state_at:
            return state_at(cells[::-1], solid), position

    def _solid(self, cells: Sequence[range]) -> Mask | None:
        if not self._solids:
            return None
        position = self._grid.position(cells[::-1])
        return np.asarray(np.any([inside(position) for inside in self._solids], axis=0))

    @contextmanager
    def _opened(self) -> Iterator[Callable[[Sequence[range], Mask | None], Array]]:
        """The checked state in the fluid of a box of cells, x first, while the files are open."""
        table, equation = self._table, self._equation
        with ExitStack() as files:
            sources = Sources(self._grid, files, variables=(*equation.fields, *equation.reported))
            if "file" in table:
                key, path = "initial.file", Path(table["file"])
                lattices = self._from_file(sources, path, files)
            else:
                key, known = "initial", (*equation.fields, *equation.reported)
                lattices = {
                    name: sources.one(entry, find(name, known) or name, f"{key}.{name}")
                    for name, entry in table.items()
                    if is_data(entry)
                }
            for lattice in lattices.values():
                lattice.bridges_holes = bool(self._solids)
            entries = {name: entry for name, entry in table.items() if name != "file"}
            # Data without coordinates are looked up by the cells at hand, in the reference grid.
            reference: list[Array] = []
            entries |= {name: _entry(lattice, reference) for name, lattice in lattices.items()}
            leeway = partial(self._leeway, lattices, reference)
            data = state_data(entries, equation, key, timed=False, leeway=leeway)

            def state_at(cells: Sequence[range], solid: Mask | None) -> Array:
                if any(lattice.by_cell for lattice in lattices.values()):
                    reference[:] = _outside(self._grid.reference.position(cells), solid)
                return data.checked(_outside(self._grid.position(cells), solid), self._time)

            yield state_at

    def _from_file(self, sources: Sources, path: Path, files: ExitStack) -> dict[str, Lattice]:
        """The fields in `initial.file`, or else what it has for the equation's fallbacks."""
        equation, grid, key = self._equation, self._grid, "initial.file"
        try:
            return sources.several(path, equation.fields, key, self._to_compare)
        except InputError:
            held: Sequence[str] = ()
            with suppress(InputError):
                wanted = Wanted(equation.fields, grid, AXES[: grid.dimensions])
                held = open_data(path, wanted, files).names if equation.fallbacks else ()
            names = [name for name in (*equation.fields, *stand_ins(equation)) if find(name, held)]
            missing = set(equation.fields).difference(names)
            if not missing or not missing <= fallbacks_for(names, equation).keys():
                raise
        return sources.several(path, names, key)

    def _to_compare(self, contents: Contents) -> list[str]:
        """A file's quantities that follow from its fields, and that someone may have edited."""
        equation = self._equation
        if contents.case:
            theirs = json.loads(contents.case).get("equation", {})
            ours = equation.name, equation.parameters.get("gas_constant", 1)
            if (theirs.get("name"), theirs.get("gas_constant", 1)) != ours:
                return []
        return [n for n in equation.reported if n in contents.names and not contents.is_snapshot]

    def _leeway(
        self,
        lattices: Mapping[str, Lattice],
        reference: Sequence[Array],
        name: str,
        given: Array,
        position: Sequence[Array],
    ) -> Array:
        """How far rounding and resampling may have taken data from what the fields make them.

        A mean of T = p/rho differs from the ratio of the means by a covariance, which is less
        than the local range of T times the relative local range of rho.
        """

        def near(name: str) -> tuple[Array, Array]:
            lattice = lattices[str(find(name, lattices))]
            return lattice.range_near(reference if lattice.by_cell else position, _REACH)

        if not find(name, lattices):
            return np.zeros(())
        low, high = near(name)
        positive = (b.name for b in self._equation.bounds if b.strict and find(b.name, lattices))
        with np.errstate(divide="ignore", invalid="ignore"):
            change = sum(abs(most / least - 1) for least, most in map(near, positive))
            return np.asarray(_ROUNDING * abs(given) + np.nan_to_num((high - low) * change))


def _outside(position: Sequence[Array], solid: Mask | None) -> list[Array]:
    if solid is None:
        return list(position)
    return [np.broadcast_to(line, solid.shape)[~solid] for line in position]


def _entry(lattice: Lattice, reference: Sequence[Array]) -> Expr | Callable[..., Array]:
    """Data as an entry of the table. Those given by cell are read at the `reference` position."""
    if not lattice.axes:
        return number(float(lattice()))
    if lattice.by_cell:
        return lambda *_: lattice.at(reference)
    return apply(Opaque("initial data", lattice), *map(symbol, lattice.axes))
