"""The columns of `diagnostics.csv` over time."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from parssp.grid.geometry import Array
from parssp.output.diagnostics_file import read_table
from parssp.output.folder import read_summary
from parssp.plotting.figures import panels
from parssp.tables import match

MOST_ROWS = 20_000

_TITLES = {
    "integral": "integral of {}, less its first value",
    "min": "{}: extrema",
    "max": "{}: extrema",
    "tv": "total variation of {}",
}


def history(path: Path, wanted: Sequence[str] = ()) -> Figure:
    """A panel for dt and for each kind of measure of the `wanted` variables, or of all."""
    table = read_table(path, MOST_ROWS)
    columns: dict[str, Array] = {name: table[name].to_numpy() for name in table.columns}
    time = columns.pop("time")
    columns.pop("step", None)
    fields = [name[4:] for name in columns if name.startswith("min_")]
    meanings = {name: _meaning(name, fields) for name in columns}
    for name in _own_integrals(path.parent):  # These are not conserved, so their values matter.
        if f"integral_{name}" in columns:
            meanings[f"integral_{name}"] = name, f"integral of {name}", name
    known = list(dict.fromkeys(variable for variable, _, _ in meanings.values()))
    everything = not wanted or (list(wanted) == ["all"] and "all" not in known)
    chosen = known if everything else [match(name, known, "--variable") for name in wanted]

    curves: dict[str, dict[str, Array]] = {}
    for name, (variable, title, label) in meanings.items():
        values = columns[name]
        if name == "dt":
            values = np.where(values > 0, values, np.nan)  # No step leads to the first row.
        if variable in chosen:
            start = values[0] if label == "integral" else 0.0
            curves.setdefault(title, {})[label] = values - start

    figure, all_axes = panels(len(curves), 4.0, 2.6, "Diagnostics")
    for axes, (title, lines) in zip(all_axes, curves.items(), strict=True):
        for label, values in lines.items():
            axes.plot(time, values, label=label, marker="." if len(time) <= 50 else "")
        axes.set_title(title, fontsize="medium", parse_math=False, pad=14)
        axes.set_xlabel("t")
        axes.grid(alpha=0.3)
        if len(lines) <= 10 and (len(lines) > 1 or title.endswith("probes")):
            for text in axes.legend(fontsize="small").get_texts():
                text.set_parse_math(False)
    return figure


def _own_integrals(folder: Path) -> list[str]:
    """The names in the run's `diagnostics.integrals`, if its summary is at hand."""
    with suppress(KeyError, TypeError):
        return list(read_summary(folder)["case"]["diagnostics"]["integrals"])
    return []


def _meaning(column: str, fields: Sequence[str]) -> tuple[str, str, str]:
    """A column's variable, the title of its panel, and the label of its curve."""
    variable, at, position = column.rpartition("_at_")
    if at and variable in fields and position.lstrip("-")[:1].isdigit():
        return variable, f"{variable} at the probes", f"({position.replace('_', ', ')})"
    kind, _, variable = column.partition("_")
    if kind in _TITLES:
        return variable, _TITLES[kind].format(variable), kind
    return column, column, column
