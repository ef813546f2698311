"""The [exact] table of a stored case, along a line."""

import json
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from parssp.errors import InputError
from parssp.expressions import Expr, apply, evaluate, parse, symbol, walk
from parssp.expressions.operations import Opaque
from parssp.grid.geometry import AXES, Array
from parssp.plotting.frames import Frame
from parssp.plotting.section import Section
from parssp.tables import find


def exact_lines(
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
    swirl = isinstance(grid := case["grid"], dict) and bool(grid.get("swirl"))
    equation = build_equation(table, dimensions, MPI.COMM_SELF, swirl=swirl)
    graphs = [parse(text, equation.data_names(), f"exact.{name}") for name, text in texts.items()]
    if data in walk(graphs):
        raise InputError("--exact: the solution uses a coefficient from data, which is not stored")
    return graphs, {name: value[:1] for name, value in equation.parameter_values().items()}
