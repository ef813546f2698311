"""A method's region of linear stability."""

import numpy as np
from matplotlib.figure import Figure

from parssp.grid.geometry import Array
from parssp.methods import Method
from parssp.plotting.figures import panels

_NOTES = {"imex": "explicit part, G = 0", "downwind": "downwind operator equal to F"}
_SEARCH = 60.0
_UNBOUNDED = 10.0


def stability_region(method: Method) -> Figure:
    """Shade the z = lambda dt for which a step does not amplify solutions of u' = lambda u."""
    left, right, top = _window(method)
    real, imaginary = np.linspace(left, right, 400), np.linspace(0, top, 200)
    upper_half = _growth(method, real, imaginary)
    growth = np.vstack([upper_half[:0:-1], upper_half])
    imaginary = np.concatenate([-imaginary[:0:-1], imaginary])

    note = f" ({_NOTES[method.kind]})" if method.kind in _NOTES else ""
    figure, (axes,) = panels(1, 6.0, 6.0, f"{method.name}{note}: stable where shaded")
    axes.contourf(real, imaginary, growth, levels=[-1, 1], colors=["#b9d5ee"])
    axes.contour(real, imaginary, growth, levels=[1], colors=["C0"])
    axes.axhline(0, color="black", linewidth=0.6)
    axes.axvline(0, color="black", linewidth=0.6)
    axes.set(xlabel="Re(λ dt)", ylabel="Im(λ dt)", aspect="equal")
    axes.grid(alpha=0.3)
    return figure


def _growth(method: Method, real: Array, imaginary: Array) -> Array:
    """|amplification| on (imaginary, real), capped so that poles do not upset the contours."""
    return np.fmin(np.abs(method.amplification(real + 1j * imaginary[:, np.newaxis])), 10.0)


def _window(method: Method) -> tuple[float, float, float]:
    """Left, right and top of a frame around the stable or the unstable set, if one is bounded."""
    real, imaginary = np.linspace(-_SEARCH, _SEARCH, 401), np.linspace(0, _SEARCH, 201)
    stable = _growth(method, real, imaginary) <= 1
    for region in stable, ~stable:
        if region.any() and not (region[-1].any() or region[:, [0, -1]].any()):
            across, up = real[region.any(axis=0)], imaginary[region.any(axis=1)]
            left, right, top = min(across[0], 0.0), max(across[-1], 0.0), up[-1]
            margin = 0.5 + 0.1 * max(right - left, 2 * top)
            return left - margin, right + margin, top + margin
    return -_UNBOUNDED, _UNBOUNDED, _UNBOUNDED
