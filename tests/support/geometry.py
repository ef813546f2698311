"""Cases on grids that are not uniform boxes."""

import numpy as np

WAVY = "xi - 0.08*sin(2*pi*xi)"
"""A map of the unit interval whose cells differ threefold in width."""


def stretched(tables, **axes):
    return tables | {"grid": tables["grid"] | {"map": axes}}


def symmetric(tables, symmetry):
    return tables | {"grid": tables["grid"] | {"symmetry": symmetry}}


def totals(run):
    """The integral of each conserved variable, on one rank."""
    grid = run.domain.grid
    return np.array([grid.integral(q, run.start) for q in run.state])


RING = {"x": "eta*cos(-xi)", "y": "eta*sin(-xi)"}
RING_GRID = {"cells": [37, 14], "lower": [0, 1], "upper": ["2*pi", 3], "map": RING}


def ring_nodes(around=37, across=14):
    """The nodes of `RING_GRID`: (component, j, i)."""
    angle, radius = np.meshgrid(
        np.linspace(0, 2 * np.pi, around + 1), np.linspace(1, 3, across + 1)
    )
    return np.array([radius * np.cos(angle), -radius * np.sin(angle)])


def write_plot3d(path, nodes, *, form="text", blocks=1, order="<", real=8, iblank=None):
    """`form` is text, stream, records, long records or a record each; `blocks` may be None."""
    counts = nodes.shape[:0:-1] * (blocks or 1)
    head = [np.array(part, f"{order}i4") for part in [[blocks]] * bool(blocks) + [counts]]
    arrays = [part.ravel().astype(f"{order}f{real}") for part in nodes]
    arrays += [] if iblank is None else [iblank.ravel().astype(f"{order}i4")]
    if form == "text":
        lines = (" ".join(map(repr, part.tolist())) for part in head + arrays * (blocks or 1))
        path.write_text("\n".join(lines))
        return path
    body = [part.tobytes() for part in arrays]
    body = body if form == "a record each" else [b"".join(body)]
    marker = f"{order}i{8 if form == 'long records' else 4}"
    with path.open("wb") as file:
        for record in [part.tobytes() for part in head] + body * (blocks or 1):
            ends = b"" if form == "stream" else np.array(len(record), marker).tobytes()
            file.write(ends + record + ends)
    return path
