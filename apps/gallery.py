"""Draw the pictures of docs/gallery.md: python apps/gallery.py [CASE]..."""

import io
import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray
from PIL import Image

import parssp

Array = NDArray[np.float64]

APPS = Path(__file__).resolve().parent
PICTURES = APPS.parent / "docs" / "gallery"

# The variable to show, and a coarser grid where the case's own would take minutes.
VIEWS = {
    "advection": ("q", None),
    "traffic": ("density", None),
    "buckley-leverett": ("q", None),
    "viscous-burgers": ("q", None),
    "relaxation": ("a", None),
    "broadwell": ("f_plus", None),
    "dam-break": ("h", None),
    "beach": ("surface", None),
    "sod": ("rho", None),
    "shu-osher": ("rho", None),
    "woodward-colella": ("rho", None),
    "brio-wu": ("rho", None),
    "vortex": ("rho", None),
    "four-quadrants": ("rho", None),
    "double-mach": ("rho", None),
    "kelvin-helmholtz": ("rho", [192, 192]),
    "rayleigh-taylor": ("rho", [64, 256]),
    "orszag-tang": ("rho", [192, 192]),
    "layered-medium": ("p", None),
    "rising-bubble": ("excess", None),
    "flood": ("h", None),
    "cellular-detonation": ("rho", None),
    "viscous-shock-tube": ("rho", [300, 150]),
    "bow-shock": ("rho", None),
    "bow-shock-o-grid": ("rho", None),
    "vortex-street": ("vorticity", None),
    "sedov": ("rho", [48, 48, 48]),
    "taylor-green": ("p", [48, 48, 48]),
}
# Where only a part of the grid is shown: its x and y, and the ends of the colour scale.
CLOSE_UPS = {"vortex-street": ((-2, 16), (-4, 4), (-2, 2))}


def draw(name: str) -> None:
    """Run a case on this process, and save its last state; in 3D, the lowest layer in z."""
    variable, cells = VIEWS[name]
    case = parssp.load_case(APPS / f"{name}.toml")
    if cells:
        case["grid"]["cells"] = cells
    simulation = parssp.Simulation(case, quiet=True)
    simulation.run()
    save(name, simulation.coordinates, simulation.gather(variable), simulation.time)


def save(name: str, coordinates: Sequence[Array], field: Array, time: float) -> None:
    variable, (x, *others) = VIEWS[name][0], coordinates
    figure = Figure(figsize=(4.4, 3.3), layout="compressed")
    axes = figure.subplots()
    if others:
        plane = field if field.ndim == 2 else field[0]
        if x.ndim == 1:
            mesh = axes.pcolormesh(x, others[0], plane)
        else:  # An O-grid, which its first column closes.
            ring = (np.c_[part, part[:, 0]] for part in (x, others[0], plane))
            mesh = axes.pcolormesh(*ring, shading="gouraud")
        if name in CLOSE_UPS:
            xlim, ylim, clim = CLOSE_UPS[name]
            axes.set(xlim=xlim, ylim=ylim)
            mesh.set(clim=clim, cmap="RdBu_r")
        wide = np.ptp(axes.get_xlim()) > 1.99 * np.ptp(axes.get_ylim())
        figure.colorbar(mesh, label=variable, location="bottom" if wide else "right")
        axes.set(aspect="equal", ylabel="y", facecolor="lightgrey")
    else:
        axes.plot(x, field, linewidth=1)
        axes.set(ylabel=variable)
    size = " x ".join(map(str, field.shape[::-1]))
    axes.set(xlabel="x")
    axes.locator_params(axis="x", nbins=1 if 2 * field.shape[-1] < len(field) else 5, min_n_ticks=1)
    axes.set_title(f"{name}, t = {time:g}, {size} cells", fontsize=9)

    full_colour = io.BytesIO()
    figure.savefig(full_colour, dpi=110, bbox_inches="tight")
    Image.open(full_colour).convert("RGB").quantize(256).save(
        PICTURES / f"{name}.png", optimize=True
    )


if __name__ == "__main__":
    for name in sys.argv[1:] or VIEWS:
        draw(name)
