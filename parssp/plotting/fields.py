"""Lines and colour maps of a solution, still or moving, alone or beside another."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from parssp.errors import InputError
from parssp.expressions import Expr, apply, evaluate, parse, symbol, walk
from parssp.expressions.operations import Opaque
from parssp.grid.geometry import AXES, Array
from parssp.plotting.figures import panels
from parssp.plotting.frames import Frame
from parssp.plotting.section import Section, filled
from parssp.plotting.style import Limits, Style
from parssp.tables import find

MOST_FRAMES = 200
MOST_GRID_LINES = 160
SCHLIEREN_CONTRAST = 15.0
SOLID_COLOUR = "0.6"
_MOST_MARKED = 200
_MOST_ELONGATED = 8.0


@dataclass(frozen=True)
class View:
    """A panel for each variable in `names`, on one section."""

    section: Section
    names: Sequence[str]
    style: Style = field(default_factory=Style)

    def __post_init__(self) -> None:
        if len(self.section.axes) == 1:
            self.style.require_plane()

    def still(
        self,
        frame: Frame,
        limits: Mapping[str, Limits] | None = None,
        other: Frame | None = None,
        labels: Sequence[str] = ("computed",),
    ) -> Figure:
        """One time's figure. Beside an `other` solution, planes also show their difference."""
        section, times = self.section, f"t = {frame.time:.6g}"
        if other and f"{other.time:.6g}" != f"{frame.time:.6g}":
            times += f" and {other.time:.6g}"
        exact = _exact_lines(frame, section, self.names) if self.style.exact else {}
        each = 3 if other and len(section.axes) == 2 else 1
        count, title = each * len(self.names), ", ".join([times, *section.place])
        figure, all_axes = panels(count, *self._panel_size(count), title, 3 if each > 1 else None)
        shown = [(self, frame)]
        if other:
            shown.append((replace(self, section=section.on(other.grid)), other))
        for index, name in enumerate(self.names):
            row = all_axes[each * index : each * (index + 1)]
            values = [view._values(source, name) for view, source in shown]
            span = limits[name] if limits else self.style.range_of(*values)
            if len(section.axes) == 1:
                for (view, _), line, label in zip(shown, values, labels, strict=True):
                    view._line(row[0], line, label)
                self._finish_lines(row[0], name, span, exact.get(name))
                continue
            for axes, (view, source), plane, label in zip(row, shown, values, labels, strict=False):
                view._plane(axes, f"{name}: {label}" if other else name, plane, span)
                if self.style.streamlines:
                    view._streamlines(axes, source, name)
            if other:
                self._difference(row[2], name, values[0], shown[1][0].section, values[1])
        return figure

    def frames(self, snapshots: Sequence[Frame]) -> Iterator[Figure]:
        """A figure for each snapshot, or for an even choice of very many, all on one scale."""
        numbers = np.linspace(0, len(snapshots) - 1, min(len(snapshots), MOST_FRAMES)).round()
        chosen = [snapshots[int(number)] for number in numbers]
        # Means are missing from the snapshots before their start.
        chosen = [each for each in chosen if {*self.names} <= {*each.variables}]
        limits = {
            name: self.style.range_of(*(self._extremes(each, name) for each in chosen))
            for name in self.names
        }
        return (self.still(snapshot, limits) for snapshot in chosen)

    def _extremes(self, frame: Frame, name: str) -> Array:
        values = self._values(frame, name)
        blank = self.style.log and not (values > 0).any()
        return np.empty(0) if blank else np.array(self.style.range_of(values))

    def _values(self, frame: Frame, name: str) -> Array:
        values = np.asarray(self.section.read(frame, name), np.float64)
        if not self.style.schlieren:
            return values
        return np.where(np.isnan(values), np.nan, self.section.steepness(filled(values)))

    def _line(self, axes: Axes, values: Array, label: str) -> None:
        positions = self.section.positions(self.section.axes[0])
        marker = "." if len(values) <= _MOST_MARKED else ""
        axes.plot(positions, values, marker=marker, markersize=4, label=label)

    def _finish_lines(
        self, axes: Axes, name: str, span: Limits, exact: tuple[Array, Array] | None
    ) -> None:
        (along,), style = self.section.axes, self.style
        if exact is not None:
            axes.plot(*exact, color="black", linewidth=0.8, label="exact")
        if style.log:
            axes.set_yscale("log", nonpositive="mask")
        axes.update_datalim([(0, span[0]), (0, span[1])], updatex=False)
        if style.limits is not None:
            axes.set_ylim(style.limits)
        axes.set(xlim=self._ends(along), xlabel=self.section.label(along), ylabel=name)
        axes.grid(alpha=0.3)
        if len(axes.lines) > 1:
            # Labels given outright are shown even if they start with an underscore.
            legend = axes.legend(axes.lines, [str(line.get_label()) for line in axes.lines])
            for text in legend.get_texts():
                text.set_parse_math(False)

    def _plane(self, axes: Axes, title: str, values: Array, span: Limits) -> None:
        (across, up), section, style = self.section.axes, self.section, self.style
        if style.schlieren:
            # Exponential shading shows weak waves beside the strongest shock.
            values, span = np.exp(-SCHLIEREN_CONTRAST * values / (span[1] or 1.0)), (0.0, 1.0)
        cmap = matplotlib.colormaps[style.colormap or ("gray" if style.schlieren else "viridis")]
        if np.isnan(values).any():
            cmap = cmap.with_extremes(bad=SOLID_COLOUR)
        norm = style.scale(span)
        image: ScalarMappable
        if section.is_even:
            extent = (*section.ends(across), *section.ends(up))
            image = axes.imshow(values, cmap=cmap, norm=norm, origin="lower", extent=extent)
        else:
            mesh = section.corners()
            image = axes.pcolormesh(*mesh, values, cmap=cmap, norm=norm, rasterized=True)
        if style.schlieren:  # Its calm regions are as white as the page.
            for side in section.outline():
                axes.plot(*side.T, color="black", linewidth=0.8)
        if style.grid:
            self._grid_lines(axes)
        axes.set_aspect("equal" if self._true_shape() else "auto")
        if style.contours and span[0] < span[1] and min(values.shape) > 1:
            mesh, levels = section.closed(values), style.levels(span)
            axes.contour(*mesh, levels, colors="black", linewidths=0.5, linestyles="solid")
        axes.set(xlabel=section.label(across), ylabel=section.label(up))
        axes.set(xlim=self._ends(across), ylim=self._ends(up))
        axes.set_title(f"schlieren of {title}" if style.schlieren else title, parse_math=False)
        if not style.schlieren:
            axes.figure.colorbar(image, ax=axes)

    def _streamlines(self, axes: Axes, frame: Frame, name: str) -> None:
        """Draw the streamlines of the vector that `name` belongs to, or else of the velocity."""
        section = self.section
        vector = next((parts for parts in frame.vectors.values() if name in parts), "uvw")
        labels = [section.label(axis) for axis in section.axes]
        if not {*labels} <= {*AXES}:
            raise InputError("--streamlines needs a surface that can be drawn in its true shape")
        components = [vector[AXES.index(label)] for label in labels]
        if not {*components} <= {*frame.variables}:
            raise InputError(f"--streamlines needs the variables {' and '.join(components)}")
        planes = [np.asarray(section.read(frame, part), np.float64) for part in components]
        x, y, u, v = section.raster(planes, [*axes.get_xlim(), *axes.get_ylim()])
        drawn = axes.streamplot(x, y, u, v, color="black", linewidth=0.5, arrowsize=0.7)
        # A pale edge keeps them visible on dark colours.
        drawn.lines.set_path_effects([withStroke(linewidth=1.3, foreground="white", alpha=0.6)])

    def _difference(
        self, axes: Axes, name: str, values: Array, theirs: Section, others: Array
    ) -> None:
        """The first solution less the second, which is interpolated to the first's cells."""
        across, up = self.section.axes
        x, y = self.section.positions(across), self.section.positions(up)
        change = values - theirs.at(others, x, y, f"--compare: {name}")
        reach = max(map(abs, Style().range_of(change))) or 1.0
        plain = replace(self, style=Style(colormap="RdBu_r", window=self.style.window))
        plain._plane(axes, f"{name}: first less second", change, (-reach, reach))

    def _grid_lines(self, axes: Axes) -> None:
        x, y = self.section.corners()
        corners = np.stack(np.meshgrid(x, y) if x.ndim == 1 else (x, y), axis=-1)
        lines = []
        for family in (corners, corners.swapaxes(0, 1)):
            step = 1 if self.style.window else math.ceil((len(family) - 1) / MOST_GRID_LINES)
            lines += [*family[:-1:step], family[-1]]
        axes.add_collection(LineCollection(lines, colors="black", linewidths=0.25, alpha=0.6))

    def _ends(self, axis: int) -> Limits:
        if window := self.style.window:
            return window[:2] if axis == self.section.axes[0] else window[2:]
        return self.section.ends(axis)

    def _true_shape(self) -> float | None:
        """Height over width of a plane, unless it is too long and thin to draw to scale."""
        if len(self.section.axes) == 1:
            return None
        width, height = (high - low for low, high in map(self._ends, self.section.axes))
        return height / width if 1 / _MOST_ELONGATED <= height / width <= _MOST_ELONGATED else None

    def _panel_size(self, count: int) -> tuple[float, float]:
        scale = 1.0 if count == 1 else 0.7
        if (shape := self._true_shape()) is None:
            return 7 * scale, 4.2 * scale
        side = 5.2 * scale
        return side / shape**0.5 + (0.8 if self.style.schlieren else 1.8), side * shape**0.5 + 0.7


def _exact_lines(
    frame: Frame, section: Section, names: Sequence[str]
) -> dict[str, tuple[Array, Array]]:
    """Positions and values, for those of the variables `names` that the case knows exactly."""
    if len(section.axes) != 1:
        raise InputError("--exact needs a line; cut the grid with --slice")
    case, grid = json.loads(frame.case or "{}"), frame.grid
    table = case.get("exact") or {}
    texts = {name: table[typed] for name in names if (typed := find(name, table))}
    if not texts:
        raise InputError(f"--exact: the case has no [exact] entry for {', '.join(names)}")
    along, position = section.line()
    point = dict(zip(AXES, position, strict=False)) | {"t": np.array(frame.time)}
    known = {name: symbol(name) for name in point}
    values: dict[Expr, Array] = {known[name]: value for name, value in point.items()}
    graphs = None
    with suppress(InputError):  # Most need no parameter, and so neither the equation nor MPI.
        graphs = [parse(text, known, "exact") for text in texts.values()]
    if graphs is None:
        graphs, parameters = _with_parameters(case, texts, grid.dimensions)
        values |= parameters
    lines = evaluate(graphs, values)
    return {name: (along, line) for name, line in zip(texts, lines, strict=True)}


def _with_parameters(
    case: dict[str, object], texts: dict[str, object], dimensions: int
) -> tuple[list[Expr], dict[Expr, Array]]:
    from mpi4py import MPI

    from parssp.fields.entries import with_data_changed
    from parssp.physics import build_equation

    data = apply(Opaque("data", np.ones_like), symbol("x"))
    table = with_data_changed(case, lambda *_: data, "equation")["equation"]
    swirl = isinstance(grid := case.get("grid"), dict) and bool(grid.get("swirl"))
    equation = build_equation(table, dimensions, MPI.COMM_SELF, swirl=swirl)
    graphs = [parse(text, equation.data_names(), f"exact.{name}") for name, text in texts.items()]
    if data in walk(graphs):
        raise InputError("--exact: the solution uses a coefficient from data, which is not stored")
    return graphs, {name: value[:1] for name, value in equation.parameter_values().items()}
