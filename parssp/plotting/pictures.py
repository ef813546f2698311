"""Each kind of picture, from what the user names to a file. All return the file's path."""

import re
import zlib
from collections.abc import Sequence
from os.path import isdir
from pathlib import Path

from parssp.io import read
from parssp.plotting.curved import any_section
from parssp.plotting.fields import View
from parssp.plotting.figures import save, save_animation
from parssp.plotting.history import history
from parssp.plotting.plot import comparison, diagnostics_file
from parssp.plotting.section import nearest, variables
from parssp.plotting.style import Style


def draw_snapshots(
    path: Path,
    output: Path | None,
    *,
    wanted: Sequence[str],
    slices: Sequence[str],
    time: float | None,
    style: Style,
    compare: Path | None,
    animate: bool,
) -> Path:
    """The last snapshot of a folder or file, the one nearest to `time`, or all as an animation."""
    snapshots = read(path)
    snapshot = snapshots[-1] if time is None else nearest(snapshots, time)
    names = variables(snapshot, wanted)
    view = View(any_section(snapshot.grid, slices), names, style)

    words = names if len(names) <= 5 else [names[0], "to", names[-1]]
    words = [*words, *style.words, *(view.section.place if slices else ())]
    words += ["vs", compare.absolute().name] if compare else []
    stem = _file_name("_".join(words).replace(" = ", ""))
    folder = path if isdir(path) else path.parent
    if animate:
        output = _destination(output, folder, f"{stem}.gif")
        save_animation(view.frames(snapshots), output)
    else:
        number = snapshot.path.stem.removeprefix("snapshot_")
        output = _destination(output, folder, f"{stem}_{number}.png")
        save(view.still(snapshot, other=comparison(path, compare, snapshot.time)), output)
    return output


def draw_diagnostics(path: Path, output: Path | None, wanted: Sequence[str]) -> Path:
    """The diagnostics of a run over time."""
    table = diagnostics_file(path)
    output = _destination(output, table.parent, "diagnostics.png")
    save(history(table, wanted), output)
    return output


def draw_method(name: str, output: Path | None, **constants: float | None) -> Path:
    """The region of linear stability of a method."""
    from parssp.methods import get_method
    from parssp.plotting.stability import stability_region

    method = get_method(name, **constants)
    output = _destination(output, Path(), f"{_file_name(method.name)}_stability.png")
    save(stability_region(method), output)
    return output


def _destination(output: Path | None, folder: Path, name: str) -> Path:
    output = output or folder
    return output / name if isdir(output) else output


def _file_name(words: str) -> str:
    name = re.sub(r"[^\w.+-]", "_", words)
    return name if len(name) <= 80 else f"{name[:71]}_{zlib.crc32(name.encode()):08x}"
