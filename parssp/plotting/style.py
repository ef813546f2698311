"""How the variables of a picture are drawn."""

import math
from dataclasses import dataclass

import matplotlib
import numpy as np
from matplotlib.colors import LogNorm, Normalize

from parssp.errors import InputError, suggestion
from parssp.grid.geometry import Array

MOST_CONTOURS = 200

Limits = tuple[float, float]


@dataclass(frozen=True)
class Style:
    """The options of `parssp plot` that change how a panel looks."""

    schlieren: bool = False
    contours: int = 0
    streamlines: bool = False
    log: bool = False
    limits: Limits | None = None
    colormap: str | None = None
    exact: bool = False
    grid: bool = False
    window: tuple[float, float, float, float] | None = None

    def __post_init__(self) -> None:
        if not 0 <= self.contours <= MOST_CONTOURS:
            raise InputError(f"--contours {self.contours}: give a count up to {MOST_CONTOURS}")
        if self.colormap and self.colormap not in matplotlib.colormaps:
            advice = suggestion(self.colormap, matplotlib.colormaps)
            raise InputError(f"--colormap: unknown name {self.colormap!r}; {advice}")
        if self.limits is not None:
            least = 0 if self.log else -math.inf
            if len(self.limits) != 2 or not least < self.limits[0] < self.limits[1] < math.inf:
                positive = ", both positive on a logarithmic scale" if self.log else ""
                raise InputError(f"--limits: give a low and a higher number{positive}")
        if (box := self.window) is not None and not (
            len(box) == 4 and np.isfinite(box).all() and box[0] < box[1] and box[2] < box[3]
        ):
            raise InputError("--window: give the left, right, lower and upper edge, in that order")
        if self.schlieren and (self.log or self.contours):
            raise InputError(
                "--schlieren has its own scale, and takes neither --log nor --contours"
            )

    @property
    def words(self) -> list[str]:
        """What sets its picture apart, for a file's name."""
        flags = ("schlieren", "contours", "streamlines", "log", "exact", "grid", "window")
        return [flag for flag in flags if getattr(self, flag)]

    def require_plane(self) -> None:
        for flag in ("schlieren", "contours", "streamlines", "colormap", "grid", "window"):
            if getattr(self, flag):
                raise InputError(f"--{flag} needs a plane, and this is a line")

    def range_of(self, *arrays: Array) -> Limits:
        """The chosen limits, or else the extremes of the values that the scale can show."""
        if self.limits is not None:
            return self.limits
        values = np.concatenate([array.ravel() for array in arrays])
        shown = values[np.isfinite(values) & ((values > 0) | (not self.log))]
        if self.log and not shown.size:
            raise InputError("--log: the variable has no positive values")
        return (float(shown.min()), float(shown.max())) if shown.size else (0.0, 0.0)

    def scale(self, limits: Limits) -> Normalize:
        return LogNorm(*limits) if self.log else Normalize(*limits)

    def levels(self, limits: Limits) -> Array:
        """The contours' values, evenly spaced on the scale between its limits."""
        spaced = np.geomspace if self.log else np.linspace
        return np.unique(spaced(*limits, self.contours + 2)[1:-1])
