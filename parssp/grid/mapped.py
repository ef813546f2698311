"""A box with stretched axes, or with x as the radius of a cylinder or a sphere."""

import json
import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from parssp.errors import InputError
from parssp.grid.geometry import AXES, Array, Grid
from parssp.grid.stencils import DERIVATIVES
from parssp.grid.stretching import Stretching

POWERS = {None: 0, "cylindrical": 1, "spherical": 2}
"""The power of the radius that the area of a face grows with."""
_ANGLES = (1.0, 2 * math.pi, 4 * math.pi)
_REACH = 4
"""Widths are central differences of order 8."""


class Metric(NamedTuple):
    """Lengths and areas for a run of cells along an axis. Areas are 1 unless it is a radius."""

    width: Array
    """The derivative of the coordinate by the cell's index, which divides a flux difference."""
    gap: Array
    """The distance to the next centre."""
    area: Array
    """At the centre; it keeps the sign of the radius behind the axis of a cylinder."""
    upper_area: Array
    mean_area: Array
    """The cell's volume over its width."""


@dataclass(frozen=True)
class MappedGrid(Grid):
    """A box whose axes are stretched by `maps`, which has None for a uniform one, or symmetric.

    `lower` and `upper` are the true corners, and `spacing` is the mean width of a cell.
    """

    maps: tuple[Stretching | None, ...] = ()
    symmetry: str | None = None
    periodic: tuple[bool, ...] = field(default=(False,) * 3, compare=False)

    @classmethod
    def of(cls, box: Grid, maps: Sequence[Stretching | None], symmetry: str | None) -> "MappedGrid":
        """The cells of a uniform box, moved by the maps."""
        lower, upper = list(box.lower), list(box.upper)
        for axis, line in enumerate(maps):
            if line and line.cells == box.cells[axis]:
                lower[axis], upper[axis] = line.ends
            elif line:
                lower[axis], upper[axis] = line.at(np.array([-0.5, box.cells[axis] - 0.5])).tolist()
        return cls(box.cells, tuple(lower), tuple(upper), tuple(maps), symmetry)

    @classmethod
    def from_json(cls, box: Grid, text: str) -> "MappedGrid":
        stored = json.loads(text)
        maps = [line and Stretching(**line) for line in stored["maps"]]
        return cls.of(box, maps, stored["symmetry"])

    def to_json(self) -> str:
        maps = [line and asdict(line) for line in self.maps]
        return json.dumps({"maps": maps, "symmetry": self.symmetry})

    @property
    def stretched(self) -> tuple[int, ...]:
        return tuple(axis for axis, line in enumerate(self.maps) if line)

    @property
    def radial_power(self) -> int:
        return POWERS[self.symmetry]

    @property
    def description(self) -> str:
        axes = " and ".join(AXES[axis] for axis in self.stretched)
        parts = [super().description, axes and f"stretched along {axes}", self.symmetry]
        return ", ".join(filter(None, parts))

    @property
    def table_bytes(self) -> int:
        """The peak memory of working out the tables of a whole axis, which every rank does."""
        axes = zip(self.cells, self.maps, strict=True)
        return max(8 * count * (18 if line else 10) for count, line in axes)

    def with_ends(self, periodic: Sequence[bool]) -> "MappedGrid":
        grid = replace(self, periodic=tuple(periodic))
        for axis in self.stretched:
            metric = grid.metric(axis, -1, self.cells[axis])
            width, gap = metric.width[1:], np.minimum(metric.gap[1:], metric.gap[:-1])
            if (abrupt := width < gap / 2).any():
                raise InputError(
                    f"grid.map.{AXES[axis]}: the spacing changes too abruptly at cell "
                    f"{abrupt.argmax()}; use a smoother map, or more cells"
                )
        return grid

    def thinned(self, cells: Sequence[range]) -> "MappedGrid":
        maps = [
            line.thinned(kept) if line and len(kept) < count else line
            for line, kept, count in zip(self.maps, cells, self.cells, strict=True)
        ]
        return self.of(super().thinned(cells), maps, self.symmetry)

    def centres(self, axis: int, start: int = 0, stop: int | None = None, step: int = 1) -> Array:
        if not (line := self.maps[axis]):
            return super().centres(axis, start, stop, step)
        cells = np.arange(start, self.cells[axis] if stop is None else stop, step, dtype=np.float64)
        return line.at(cells, periodic=self.periodic[axis])

    def points(self, axis: int, start: int, stop: int, shift: float) -> Array:
        if not (line := self.maps[axis]):
            return super().points(axis, start, stop, shift)
        return line.at(
            np.arange(start, stop, dtype=np.float64) + shift, periodic=self.periodic[axis]
        )

    def in_cells(self, axis: int, coordinate: Array | float) -> Array:
        if axis not in self._knots:
            return super().in_cells(axis, coordinate)
        return np.asarray(np.interp(coordinate, *self._knots[axis]))

    @cached_property
    def _knots(self) -> dict[int, tuple[Array, Array]]:
        """For each stretched axis, its faces and centres, and where they are in cells."""
        places = {axis: np.arange(0, self.cells[axis] + 0.25, 0.5) for axis in self.stretched}
        lines = ((axis, line) for axis, line in enumerate(self.maps) if line)
        return {axis: (line.at(places[axis] - 0.5), places[axis]) for axis, line in lines}

    def widths(self, axis: int, start: int, stop: int) -> Array:
        if not self.maps[axis]:
            return super().widths(axis, start, stop)
        width = np.zeros(stop - start)
        for n, weight in enumerate(DERIVATIVES[_REACH], 1):
            ahead, behind = (self.centres(axis, start + s, stop + s) for s in (n, -n))
            width += weight * (ahead - behind)
        return width

    def gaps(self, axis: int, start: int, stop: int) -> Array:
        if not self.maps[axis]:
            return super().gaps(axis, start, stop)
        return np.diff(self.centres(axis, start, stop + 1))

    def metric(self, axis: int, start: int, stop: int) -> Metric:
        """The lengths and areas of the cells `start` to `stop`; ghosts may be included."""
        power, index = self.radial_power * (axis == 0), np.arange(start, stop)
        area = math.prod([self.centres(axis, start, stop)] * power, start=np.ones(len(index)))
        faces = np.where(index == -1, self.lower[axis], self.points(axis, start, stop, 0.5))
        # A flux of high order is not zero on the axis of a cylinder, but h^2/24 times u_t there.
        # With that moved into the first cell's volume, nothing crosses the axis.
        on_axis = (index == 0) & (power == 1 and self.lower[0] == 0)
        mean_area = np.where(on_axis, 11 / 12, 1.0) * area
        lengths = self.widths(axis, start, stop), self.gaps(axis, start, stop)
        return Metric(*lengths, area, faces**power, mean_area)

    def weighted(self, values: Array, first: Sequence[int], across: int | None = None) -> Array:
        values = values * _ANGLES[self.radial_power]
        for axis, (start, count) in enumerate(zip(first[::-1], values.shape[::-1], strict=True)):
            metric = self.metric(axis, start, start + count)
            volume = metric.mean_area * metric.width / self.spacing[axis]
            values *= (metric.upper_area if axis == across else volume).reshape(-1, *[1] * axis)
        return values

    @cached_property
    def _limits(self) -> list[tuple[float, float, float]]:
        """Per axis, the least width, and the widths that act on waves and on diffusion as the
        worst cell does."""
        limits = []
        for axis, cells in enumerate(self.cells):
            metric = self.metric(axis, -1, cells)
            volume = (metric.mean_area * metric.width)[1:]
            area, conductance = metric.upper_area, metric.upper_area / metric.gap
            waves, diffusion = ((2 * volume / (f[1:] + f[:-1])).min() for f in (area, conductance))
            limits.append((float(metric.width[1:].min()), float(waves), math.sqrt(diffusion)))
        return limits

    def narrowest_along(self, axes: Sequence[int]) -> float:
        return min(self._limits[axis][0] for axis in axes)

    def crossings(self, speeds: Sequence[float]) -> float:
        return sum(speed / limit[1] for speed, limit in zip(speeds, self._limits, strict=False))

    def diffusion_rate(self, axes: Sequence[int]) -> float:
        return sum(self._limits[axis][2] ** -2 for axis in axes)
