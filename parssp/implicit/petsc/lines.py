"""The Jacobian of diffusion along the grid's lines, and PETSc's factors of its stage matrices.

Vectors have axes (*cells, variable), and each variable is in units of its scale.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from parssp.backend.memory import Array
from parssp.implicit.petsc.jacobian import cell_numbers
from parssp.implicit.petsc.library import Options
from parssp.spatial.domain import Domain

_NUDGE = 2.0**-26
"""The step of a finite difference: the root of the unit roundoff."""
_NEGLIGIBLE = 3e-4
"""Entries this small beside the identity are dropped, so cells that are not stiff cost little."""
_MOST_STIFFNESS = 1e6
"""Past this, rounding in the square of the Jacobian begins to hide the identity."""


class _Band(NamedTuple):
    """The part of dt J that couples the cells along one axis."""

    entries: Array
    """With axes (*cells, variable of the row, neighbour, variable of the column)."""
    columns: NDArray[np.int64]
    """The numbers of the neighbours, (*cells, neighbour). The first is the cell itself."""
    stiffness: float
    """An estimate of the spectral radius, over all ranks."""


class LineJacobian:
    """dt J along the one axis on which diffusion is stiff, by differences of the operator itself.

    So it has the scheme's own stencil, metric and boundary conditions. All calls are collective.
    """

    def __init__(self, petsc: Any, domain: Domain, variables: int) -> None:
        self._petsc, self._domain = petsc, domain
        self._numbers = cell_numbers(domain, variables)
        self._sizes = variables * math.prod(domain.layout.cells), variables * domain.grid.size
        self._powers: list[Any] = []
        self._stiffness = 0.0
        self.neglected = 0.0
        """The sum of the spectral radii of dt J along the other axes."""

    def vector(self, values: Array) -> Any:
        """A PETSc vector that shares its memory with a contiguous array."""
        return self._petsc.Vec().createWithArray(values, self._sizes, comm=self._domain.comm)

    def linearise(self, change: Callable[[Array], Array], at: Array, scale: Array) -> bool:
        """Linearise `change`, which maps a state (variable, *cells) to dt G, at the state `at`.

        Returns False if lines will not do, mostly because a second axis is stiff too.
        """
        for matrix in self._powers:
            matrix.destroy()
        self._powers, self.neglected, base = [], 0.0, change(at).copy()
        stiffest = self._band(0, change, at, base, scale)
        for axis in range(1, self._domain.grid.dimensions):
            bands = stiffest, self._band(axis, change, at, base, scale)
            other, stiffest = sorted(bands, key=lambda band: band.stiffness)
            self.neglected += other.stiffness
            if other.stiffness > 1:
                return False
        if stiffest.stiffness > _MOST_STIFFNESS:
            return False
        matrix = self._assembled(stiffest)
        self._powers, self._stiffness = [matrix, matrix.matMult(matrix)], stiffest.stiffness
        return True

    def _band(
        self, axis: int, change: Callable[[Array], Array], at: Array, base: Array, scale: Array
    ) -> _Band:
        """Nudge whole planes across the axis, as many at once as share no stencil."""
        domain, count = self._domain, len(at)
        cells, reach = domain.grid.cells[axis], domain.layout.ghost
        periodic, width = domain.boundaries.periodic[axis], 2 * reach + 1
        steps = sorted(range(-reach, reach + 1), key=abs)[: cells if periodic else width]
        own = np.arange(domain.block.start[axis], domain.block.stop[axis])
        neighbours = own[:, None] + steps
        exists = periodic | ((neighbours >= 0) & (neighbours < cells))
        # Equal runs of at least a stencil's width keep like colours apart across a periodic side.
        runs, wrapped = max(cells // width, 1), neighbours % cells
        colours = np.where(exists, wrapped * runs % cells // runs, -1)
        units = scale.reshape(-1, *[1] * (at.ndim - 1))
        slopes = np.zeros((-(-cells // runs) + 1, count, *at.shape))
        for colour, m in np.ndindex(len(slopes) - 1, count):
            nudged = at.copy()
            nudged[m] += (_NUDGE * scale[m] * (colours[:, 0] == colour)).reshape(-1, *[1] * axis)
            np.divide(change(nudged) - base, _NUDGE * units, out=slopes[colour, m])
        lines = np.moveaxis(slopes, -1 - axis, 0)[np.arange(len(own))[:, None], colours]
        # From (along, neighbour, column, row, *across).
        entries = np.moveaxis(lines, (0, 3, 1, 2), (-4 - axis, -3, -2, -1))
        columns = np.stack([self._neighbour_numbers(axis, step) for step in steps], axis=-1)
        # The entries between different variables depend on their units, and are left out.
        nearest = np.abs(lines[:, 1:3].diagonal(axis1=2, axis2=3))
        largest = nearest.max(initial=0.0) if np.isfinite(lines).all() else math.inf
        return _Band(entries, columns, 4 * domain.comm.allreduce(largest, op=MPI.MAX))

    def _neighbour_numbers(self, axis: int, step: int) -> NDArray[np.int64]:
        layout = self._domain.layout
        starts = [layout.ghost + step * (other == axis) for other in range(len(layout.cells))]
        box = [slice(start, start + n) for start, n in zip(starts, layout.cells, strict=True)]
        numbers: Array = self._numbers.padded[0][tuple(box[::-1])]
        return np.abs(numbers).astype(np.int64) - 1

    def _assembled(self, band: _Band) -> Any:
        count, width = band.entries.shape[-3:-1]
        entries = band.entries.reshape(-1, count, width, count)
        kept = np.abs(entries) > _NEGLIGIBLE
        kept[:, :, 0] |= np.eye(count, dtype=bool)
        columns = band.columns.reshape(-1, 1, width, 1) * count + np.arange(count)
        starts = np.concatenate([[0], np.cumsum(kept.sum(axis=(2, 3)))])
        return self._matrix(starts, np.broadcast_to(columns, kept.shape)[kept], entries[kept])

    def _thinned(self, matrix: Any) -> Any:
        """A matrix without its negligible entries. The one given is destroyed."""
        starts, columns, values = matrix.getValuesCSR()
        rows = np.repeat(np.arange(*matrix.getOwnershipRange()), np.diff(starts))
        matrix.destroy()
        kept = (np.abs(values) > _NEGLIGIBLE) | (columns == rows)
        starts = np.concatenate([[0], np.cumsum(kept)])[starts]
        return self._matrix(starts, columns[kept], values[kept])

    def _matrix(self, starts: NDArray[np.int64], columns: NDArray[np.int64], values: Array) -> Any:
        """A PETSc matrix from this rank's compressed rows."""
        csr = starts.astype(self._petsc.IntType), columns.astype(self._petsc.IntType), values
        return self._petsc.Mat().createAIJ([self._sizes] * 2, csr=csr, comm=self._domain.comm)

    def factors(self, first: float, second: float) -> Any:
        """A PETSc preconditioner that inverts I - first dt J - second (dt J)^2.

        The lines are uncoupled, so LU in the natural order fills only their bands. A rank solves
        its lines as far into other ranks as a disturbance is felt: about sqrt(stiffness) cells.
        """
        petsc, comm, (jacobian, square) = self._petsc, self._domain.comm, self._powers
        matrix = square * -second if second else jacobian * -first
        if second:
            matrix.axpy(-first, jacobian, petsc.Mat.Structure.SUBSET_NONZERO_PATTERN)
        matrix.shift(1.0)
        matrix = self._thinned(matrix)
        options = {"pc_type": "lu", "pc_factor_mat_ordering_type": "natural"}
        if comm.size > 1:
            options = {f"sub_{name}": value for name, value in options.items()} | {
                "pc_type": "asm",
                "pc_asm_overlap": str(2 + math.ceil(2 * math.sqrt(self._stiffness))),
            }
        factors = petsc.PC().create(comm)
        factors.setOptionsPrefix("lines_")
        factors.setOperators(matrix)
        with Options(petsc, {}, {f"lines_{k}": value for k, value in options.items()}).applied():
            factors.setFromOptions()
            factors.setUp()
        matrix.destroy()
        return factors
