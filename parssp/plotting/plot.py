"""`parssp.plot`: a picture as a Matplotlib figure."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from matplotlib.figure import Figure

from parssp.errors import InputError
from parssp.io.reader import Snapshot, Snapshots, read
from parssp.output.folder import DIAGNOSTICS
from parssp.plotting.curved import any_section
from parssp.plotting.fields import View
from parssp.plotting.frames import Frame, LiveFrame
from parssp.plotting.history import history
from parssp.plotting.section import nearest, variables
from parssp.plotting.style import Style

if TYPE_CHECKING:
    from parssp.simulation import Simulation

Source: TypeAlias = "Simulation | Snapshots | Snapshot | str | os.PathLike[str]"

_USUAL_CONTOURS = 20


def plot(
    source: Source,
    variable: str | Sequence[str] = (),
    *,
    time: float | None = None,
    slice: str | Sequence[str] = (),
    schlieren: bool = False,
    contours: int = 0,
    streamlines: bool = False,
    log: bool = False,
    limits: tuple[float, float] | None = None,
    colormap: str | None = None,
    exact: bool = False,
    compare: "Source | None" = None,
    diagnostics: bool = False,
    grid: bool = False,
    window: tuple[float, float, float, float] | None = None,
) -> Figure:
    """Draw a simulation, a run's folder or a snapshot. The options are those of `parssp plot`.

    It writes no file. For a simulation it is collective, and every rank gets the figure.
    """
    wanted, cuts = ([part] if isinstance(part, str) else part for part in (variable, slice))
    if diagnostics:
        if not isinstance(source, str | os.PathLike):
            raise InputError("diagnostics=True needs a run's folder")
        return history(diagnostics_file(Path(source)), wanted)
    contours = _USUAL_CONTOURS if contours is True else contours
    style = Style(schlieren, contours, streamlines, log, limits, colormap, exact, grid, window)
    frame = frame_of(source, time)
    view = View(any_section(frame.grid, cuts), variables(frame, wanted), style)
    return compared(view, frame, source, compare)


def diagnostics_file(path: Path) -> Path:
    return path / DIAGNOSTICS if os.path.isdir(path) else path


def frame_of(source: Source, time: float | None) -> Frame:
    """The solution nearest to `time`, or the latest."""
    if isinstance(source, str | os.PathLike):
        source = read(source)
    if isinstance(source, Snapshots):
        return nearest(source, time)
    if isinstance(source, Snapshot):
        return source
    if not hasattr(source, "gather"):
        raise InputError(f"plot takes a Simulation, a folder or a snapshot, not {source!r:.60}")
    if time is not None:
        raise InputError(
            "a Simulation has only its present state; for another time, plot its folder"
        )
    return LiveFrame(source)


def compared(view: View, frame: Frame, first: Source, second: "Source | None") -> Figure:
    """A frame of the first run, beside any second run at that time or as near as it has one."""
    if second is None:
        return view.still(frame)
    other = frame_of(second, None if hasattr(second, "gather") else frame.time)
    return view.still(frame, other=other, labels=(_label(first, "first"), _label(second, "second")))


def _label(source: Source, otherwise: str) -> str:
    return os.fspath(source)[-40:] if isinstance(source, str | os.PathLike) else otherwise
