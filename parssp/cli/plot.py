"""`parssp plot`."""

import re
import zlib
from os.path import isdir
from pathlib import Path
from typing import Annotated

import typer

from parssp.cli.options import KappaOption, KOption, ROption, flag, option
from parssp.errors import InputError
from parssp.runtime.launcher import is_first_process

_OF_FIELDS = {
    *("PATH", "--variable", "--slice", "--schlieren", "--contours", "--streamlines"),
    *("--log", "--limits", "--colormap", "--exact", "--grid", "--window"),
}
_APPLY = {
    "--method": {"--K", "--kappa", "--r"},
    "--diagnostics": {"PATH", "--variable"},
    "--animate": _OF_FIELDS,
    "a snapshot": _OF_FIELDS | {"--time", "--compare"},
}
"""The options that go with each kind of picture. The first kind that is asked for counts."""


def plot(
    context: typer.Context,
    path: Annotated[
        Path | None, typer.Argument(metavar="[PATH]", help="A run's folder, or one snapshot.")
    ] = None,
    variables: Annotated[
        list[str] | None,
        option(
            "NAME",
            "What to draw; repeat it for more panels, or say all. Default: the first.",
            "--variable",
        ),
    ] = None,
    time: Annotated[
        float | None, option("T", "Draw the snapshot nearest to T. Default: the last.")
    ] = None,
    slices: Annotated[
        list[str] | None,
        option(
            "AXIS[=X]", "Cut across an axis, at X or in the middle. Default in 3D: z.", "--slice"
        ),
    ] = None,
    schlieren: Annotated[bool, flag("--schlieren", "Shade by the size of the gradient.")] = False,
    animate: Annotated[bool, flag("--animate", "Make a GIF of all the snapshots.")] = False,
    diagnostics: Annotated[bool, flag("--diagnostics", "Draw diagnostics.csv over time.")] = False,
    method: Annotated[str | None, option("NAME", "Draw a method's stability region.")] = None,
    K: KOption = None,
    kappa: KappaOption = None,
    r: ROption = None,
    output: Annotated[
        Path | None,
        option(
            "FILE", "A .png, .pdf, .svg, .jpg or .gif file, or a folder. Default: the run's folder."
        ),
    ] = None,
    contours: Annotated[int | None, option("N", "Draw N contour lines over a plane.")] = None,
    streamlines: Annotated[
        bool, flag("--streamlines", "Draw the velocity's streamlines over a plane.")
    ] = False,
    log: Annotated[bool, flag("--log", "Use a logarithmic scale.")] = False,
    limits: Annotated[
        tuple[float, float] | None,
        option("LOW HIGH", "The ends of the scale. Default: the extremes."),
    ] = None,
    colormap: Annotated[str | None, option("NAME", "One of Matplotlib's colour maps.")] = None,
    exact: Annotated[bool, flag("--exact", "Draw the case's exact solution over a line.")] = False,
    compare: Annotated[
        Path | None, option("PATH", "Draw another run too, at the nearest time.")
    ] = None,
    grid: Annotated[bool, flag("--grid", "Draw the grid lines over a plane.")] = False,
    window: Annotated[
        tuple[float, float, float, float] | None,
        option("X0 X1 Y0 Y1", "The part of a plane to show. Default: all."),
    ] = None,
) -> None:
    """Draw a run's results or a method's stability region, and print the picture's path.

    \b
    Examples:
      parssp plot sod
      parssp plot sedov --variable p --slice y=0.5 --schlieren --animate
      parssp plot --method sd-2s4p
    """
    given = _given(context)
    kind = next((name for name in _APPLY if name in given), "a snapshot")
    for name in given:
        if name not in (kind, "--output", *_APPLY[kind]):
            raise InputError(f"{name} does not go with {kind}")
    if method is None and path is None:
        raise InputError("give a run's folder, a snapshot, or --method NAME")
    if not is_first_process():
        return

    from parssp.io.reader import read
    from parssp.plotting import section
    from parssp.plotting.curved import any_section
    from parssp.plotting.fields import View
    from parssp.plotting.figures import save, save_animation
    from parssp.plotting.history import history
    from parssp.plotting.plot import compared, diagnostics_file
    from parssp.plotting.style import Style

    if path is None:
        from parssp.methods import get_method
        from parssp.plotting.stability import stability_region

        found = get_method(str(method), K=K, kappa=kappa, r=r)
        output = _destination(output or Path(), found.name, "_stability.png")
        save(stability_region(found), output)
    elif diagnostics:
        table = diagnostics_file(path)
        output = _destination(output or table.parent, "diagnostics", ".png")
        save(history(table, variables or ()), output)
    else:
        style = Style(
            schlieren, contours or 0, streamlines, log, limits, colormap, exact, grid, window
        )
        snapshots = read(path)
        snapshot = section.nearest(snapshots, time)
        names = section.variables(snapshot, variables or ())
        view = View(any_section(snapshot.grid, slices or ()), names, style)
        words = names if len(names) <= 5 else [names[0], "to", names[-1]]
        words = [*words, *style.words, *(view.section.place if slices else ())]
        words += ["vs", compare.absolute().name] if compare else []
        ending = ".gif" if animate else f"_{snapshot.path.stem.removeprefix('snapshot_')}.png"
        folder = path if isdir(path) else path.parent
        output = _destination(output or folder, "_".join(words).replace(" = ", ""), ending)
        if animate:
            save_animation(view.frames(snapshots), output)
        else:
            save(compared(view, snapshot, path, compare), output)
    print(output)


def _destination(place: Path, words: str, ending: str) -> Path:
    """The picture's file: `place` itself or, if that is a folder, one named after the `words`."""
    name = re.sub(r"[^\w.+-]", "_", words)
    name = name if len(name) <= 80 else f"{name[:71]}_{zlib.crc32(name.encode()):08x}"
    return place / f"{name}{ending}" if isdir(place) else place


def _given(context: typer.Context) -> list[str]:
    """The options that were typed, as the help names them."""
    return [
        "PATH" if option.name == "path" else option.opts[0]
        for option in context.command.params
        if (source := context.get_parameter_source(str(option.name))) and source.name != "DEFAULT"
    ]
