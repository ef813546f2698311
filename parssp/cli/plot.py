"""`parssp plot`."""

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

    from parssp.plotting.pictures import draw_diagnostics, draw_method, draw_snapshots
    from parssp.plotting.style import Style

    if path is None:
        picture = draw_method(str(method), output, K=K, kappa=kappa, r=r)
    elif diagnostics:
        picture = draw_diagnostics(path, output, variables or ())
    else:
        picture = draw_snapshots(
            path,
            output,
            wanted=variables or (),
            slices=slices or (),
            time=time,
            style=Style(
                schlieren, contours or 0, streamlines, log, limits, colormap, exact, grid, window
            ),
            compare=compare,
            animate=animate,
        )
    print(picture)


def _given(context: typer.Context) -> list[str]:
    """The options that were typed, as the help names them."""
    return [
        "PATH" if option.name == "path" else option.opts[0]
        for option in context.command.params
        if (source := context.get_parameter_source(str(option.name))) and source.name != "DEFAULT"
    ]
