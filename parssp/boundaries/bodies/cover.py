"""The cells of a block that bodies cover, and the faces between those and the fluid."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from parssp.boundaries.bodies.body import Body
from parssp.grid.geometry import Array, Cells, Index, Mask, Mesh, length
from parssp.grid.halo import Copying, Ends, original
from parssp.grid.stencils import dot

_TILE = 32
"""The side of the boxes of cells on which `at_cells` asks a mesh for its geometry."""


class Faces(NamedTuple):
    """The faces of one body that are the lower (0) or upper (1) `side` of its cells on an axis.

    Arrays have the axes (component, face). Among the ghosts, vectors are reflected or rotated as
    those of the state are.
    """

    number: int
    """The body's place in the case, from 1."""
    axis: int
    side: int
    cells: Index
    """The solid cells, x first, counted from the cover's first ghost."""
    normals: Array
    """The unit normal of the true surface between the two centres; NaN where it has none."""
    grid_normals: Array
    """The unit normal of the face itself."""
    slants: Array
    """The components of `normals` along the grid's lines."""
    wall: Array
    """What `Body.wall_at` gives."""


class Cover:
    """The solid cells among `cells`, x first, and a `margin` of ghosts. Nothing is collective.

    A cell is solid if its centre is inside a body, and a ghost if the cell that it copies is.
    """

    def __init__(
        self,
        bodies: Sequence[Body],
        mesh: Mesh,
        ends: Sequence[Ends],
        cells: Sequence[range],
        margin: int,
    ) -> None:
        self.bodies, self.margin, self.mesh, self._ends = bodies, margin, mesh, ends
        self._indices = [np.arange(part.start - margin, part.stop + margin) for part in cells]
        self.originals, self._mirrored = list[Index](), list[Mask]()
        """Along each axis, the cells of the grid that the cover's are or copy."""
        for indices, count, pair in zip(self._indices, mesh.cells, ends, strict=True):
            copied, mirrored = indices.copy(), np.zeros(len(indices), bool)
            for n in np.flatnonzero((indices < 0) | (indices >= count)):
                copied[n], mirrored[n] = original(int(indices[n]), count, pair)
            self.originals.append(copied)
            self._mirrored.append(mirrored)
        position = mesh.position([line.tolist() for line in self.originals])
        self.owner = np.zeros([len(line) for line in self.originals[::-1]], np.int16)
        """In array order: 0 in the fluid, and else the number of the first body there, from 1."""
        for number, body in reversed(list(enumerate(bodies, 1))):
            self.owner[body.shape.inside(position)] = number

    def within(self, width: int) -> tuple[slice, ...]:
        """The index of the block and `width` layers of ghosts."""
        return tuple(slice(self.margin - width, n - self.margin + width) for n in self.owner.shape)

    def wraps(self, axis: int) -> Mask:
        """For each cell along an axis, whether its upper face is a periodic side."""
        last = (self._indices[axis] + 1) % self.mesh.cells[axis] == 0
        return np.asarray(last & (self._ends[axis][0] is Copying.WRAP))

    @cached_property
    def faces(self) -> list[Faces]:
        """All the faces between solid and fluid cells."""
        return list(self._find_faces())

    def _find_faces(self) -> Iterator[Faces]:
        for axis in range(self.owner.ndim):
            for side in (0, 1):
                found = np.nonzero((self.owner > 0) & shifted(self.owner == 0, axis, 2 * side - 1))
                for number in np.unique(self.owner[found]).tolist():
                    solid = np.array(found[::-1])[:, self.owner[found] == number]
                    yield self._faces_of(number, axis, side, solid)

    def _faces_of(self, number: int, axis: int, side: int, solid: Index) -> Faces:
        body, mesh, fluid = self.bodies[number - 1], self.mesh, solid.copy()
        fluid[axis] += 2 * side - 1
        starts, ends = self._at(mesh.position, solid), self._at(mesh.position, fluid)
        # A segment across a periodic side stops there, and goes on at the other end of the axis.
        wraps, stops = self.wraps(axis)[np.minimum(solid, fluid)[axis]], ends.copy()
        if wraps.any():
            stops[:, wraps] = self._at(partial(mesh.on_side, axis=axis, side=side), solid[:, wraps])
        points, normals = body.shape.cuts(starts, stops)
        if (again := wraps & np.isnan(normals[0])).any():
            starts = self._at(partial(mesh.on_side, axis=axis, side=1 - side), fluid[:, again])
            points[:, again], normals[:, again] = body.shape.cuts(starts, ends[:, again])
        beside, wall = np.where(again, fluid, solid), body.wall_at(points)
        wall[:-1] = self._as_ghosts(wall[:-1], beside)
        within, outside = (
            self._as_ghosts(self._at(partial(_of_axis, mesh.cell_vectors, axis), cells), cells)
            for cells in (solid, fluid)
        )
        slants = np.empty_like(normals)
        for a, mirrored in enumerate(self._mirrored):
            line = unit(self._at(partial(_of_axis, mesh.tangents, a), beside))
            slants[a] = np.where(mirrored[beside[a]], -1, 1) * dot(normals, line)
        normals = self._as_ghosts(normals, beside)
        return Faces(number, axis, side, solid, normals, unit(within + outside), slants, wall)

    def _at(self, quantity: Callable[[Cells], Array | Sequence[Array]], cells: Index) -> Array:
        """A vector of the mesh in the cells of the grid that these of the cover are or copy."""
        pairs = zip(self.originals, cells, strict=True)
        return at_cells(quantity, np.array([line[index] for line, index in pairs]))

    def _as_ghosts(self, vectors: Array, cells: Index) -> Array:
        """Vectors of the originals of these cells, reflected or rotated at each side passed."""
        whole, mesh = vectors.copy(), self.mesh
        vectors, transverse = whole[: mesh.dimensions], whole[mesh.dimensions :]
        for axis, count in enumerate(mesh.cells):
            laps = self._indices[axis][cells[axis]] // count
            if (rotation := mesh.rotation(axis)) is not None:
                for lap in np.unique(laps[laps != 0]).tolist():
                    rows, part = np.linalg.matrix_power(rotation, lap), vectors[:, laps == lap]
                    vectors[:, laps == lap] = [dot(row[:, None], part) for row in rows]
            for side, beyond in enumerate((laps < 0, laps > 0)):
                if (chosen := beyond & self._mirrored[axis][cells[axis]]).any():
                    pairs = zip(self.originals, cells[:, chosen], strict=True)
                    faces = np.array([line[index] for line, index in pairs])
                    faces[axis] = side * count - 1
                    normals = unit(at_cells(partial(mesh.face_vectors, axis=axis), faces))
                    vectors[:, chosen] -= 2 * dot(vectors[:, chosen], normals) * normals
                    if mesh.on_axis(axis, side):  # Swirl changes sign there too.
                        transverse[-1:, chosen] *= -1
        return whole


def at_cells(quantity: Callable[[Cells], Array | Sequence[Array]], cells: Index) -> Array:
    """The components that a mesh gives on boxes, in scattered cells: as (component, cell).

    `cells` is (axis, cell), with at least one cell. The cost follows their number.
    """
    tile = np.unique(cells // _TILE, axis=1, return_inverse=True)[1].ravel()
    order, parts = np.argsort(tile), []
    for group in np.split(order, np.flatnonzero(np.diff(tile[order])) + 1):
        lines, places = zip(
            *(np.unique(c, return_inverse=True) for c in cells[:, group]), strict=True
        )
        shape = [len(line) for line in lines[::-1]]
        components = quantity([line.tolist() for line in lines])
        parts.append([np.broadcast_to(values, shape)[places[::-1]] for values in components])
    return np.concatenate(parts, axis=1)[:, np.argsort(order)]


def _of_axis(vectors: Callable[[Cells], Sequence[Array]], axis: int, cells: Cells) -> Array:
    return vectors(cells)[axis]


def unit(vectors: Array) -> Array:
    """Vectors, with their components first, at the length 1."""
    return vectors / length(vectors)


def shifted(mask: Mask, axis: int, steps: int) -> Mask:
    """In each cell, the mask `steps` cells further along an axis (0 is x); false past its end."""
    result = np.zeros_like(mask)
    to, source = (np.moveaxis(array, -1 - axis, 0) for array in (result, mask))
    if steps > 0:
        to[:-steps] = source[steps:]
    else:
        to[-steps:] = source[: len(source) + steps]
    return result


def widened(mask: Mask, cells: int) -> Mask:
    """True wherever the mask is, within so many cells along every axis."""
    for axis in range(mask.ndim):
        for _ in range(cells):
            mask = mask | shifted(mask, axis, 1) | shifted(mask, axis, -1)
    return mask
