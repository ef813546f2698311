"""Files of formats 1 to 5, brought up to today's format as they are read.

No other module knows what the earlier formats held. The files themselves are never rewritten.
"""

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import h5py

from parssp.grid.geometry import AXES
from parssp.io.hdf5 import VARIABLE_NAMES, edges_name

Tables = dict[str, Any]

UNNUMBERED_SUMMARY = 3
"""The format of a `summary.json` that names none."""

TODAYS_SCHEME = 5
"""The first format whose runs go on with the bits that their own release would have given."""
_TODAYS_KEYS = 4
"""The first format whose cases and settled defaults need no change."""
_TODAYS_NAMES = 6
"""The first format with `variable_names`, and in which a temperature never means the time."""
_FIRST_CLEANING = {"cleaning_speed": 1, "damping": 0}
"""The defaults of `mhd` in format 1, and later under `space.revision = 1`."""


def notice(version: int) -> str:
    """What to tell the user whose run goes on from a checkpoint of an earlier format."""
    return (
        f"the checkpoint has format {version}, from an earlier parssp; the run goes on under "
        "today's scheme and defaults, so its results will differ from those of that release"
    )


def stored_case(text: str, version: int) -> str:
    """The JSON of the case in a snapshot or a summary, with today's keys."""
    # No checksum covers these texts, and one that is no case must not hide a snapshot's values.
    with suppress(ValueError, TypeError, AttributeError):
        text = _with_time_spelled(text, version)
        if version < _TODAYS_KEYS:
            tables = json.loads(text)
            _update_case(tables, {}, version)
            return json.dumps(tables)
    return text


def stored_run(text: str, record: Tables, version: int) -> tuple[str, Tables]:
    """A checkpoint's case and record, as today's parssp would have written them.

    Before format 4, the settled defaults of the scheme and the step are dropped, to be chosen
    again. A method that the case names keeps its coefficients, which its history needs.
    """
    text = _with_time_spelled(text, version)
    if version >= TODAYS_SCHEME:
        return text, record
    record = record | {"integrator": {"split": [0, 0]} | record["integrator"]}
    if version >= _TODAYS_KEYS:
        return text, record
    tables, before = json.loads(text), record["settled"]
    settled: Tables = {"space": {}, "time": {}}
    if assumed := _update_case(tables, before["space"], version):
        settled["equation"] = assumed
    if "method" in tables["time"] and isinstance(before["time"].get("method"), dict):
        settled["time"]["method"] = before["time"]["method"]
    integrator = {"held_back": False, "sizes": None, "ranges": None} | record["integrator"]
    record = {"row_step": integrator["steps"]} | record
    return json.dumps(tables), record | {"integrator": integrator, "settled": settled}


def names_attribute(version: int) -> str:
    """The attribute of a snapshot that lists its variables."""
    return VARIABLE_NAMES if version >= _TODAYS_NAMES else "variables"


def edge_datasets(file: h5py.File, dimensions: int) -> tuple[str, ...]:
    """The datasets of a snapshot that hold the cells' edges, x first."""
    named = edges_name if edges_name("x") in file else "cell-edges/{}".format
    return tuple(map(named, AXES[:dimensions]))


def _with_time_spelled(text: str, version: int) -> str:
    """The case with `t` wherever `T` was read as the time although the equation has a `T`."""
    if version >= _TODAYS_NAMES or not re.search('"(navier-stokes|bgk)"', text, re.IGNORECASE):
        return text

    def spelled(entry: Any, key: str) -> Any:
        if isinstance(entry, list):
            return [spelled(item, key) for item in entry]
        if isinstance(entry, dict):
            # The values of a custom side are of the cells inside, where T is the temperature.
            free = ("where", "otherwise") if entry.get("kind") == "custom" else entry
            return {k: spelled(v, k) if k in free else v for k, v in entry.items()}
        is_text = isinstance(entry, str) and key not in ("file", "variable", "name")
        is_expression = is_text and not re.search(r"\.[A-Za-z]\w*$", entry)
        return re.sub(r"\bT\b", "t", entry) if is_expression else entry

    tables = json.loads(text)
    new = tables | {
        k: spelled(tables[k], k) for k in ("boundary", "initial", "exact") if k in tables
    }
    equation = tables.get("equation", {})
    new["equation"] = {k: spelled(v, k) if k == "parameters" else v for k, v in equation.items()}
    return text if new == tables else json.dumps(new)


def _update_case(tables: Tables, settled_space: Mapping[str, Any], version: int) -> Tables:
    """Rewrite a case in place, and give the keys that this added to its [equation]."""
    space, equation = tables.get("space", {}), tables.get("equation", {})
    tables.get("time", {}).pop("cfl_per_cell", None)
    revision = space.pop("revision", None) or settled_space.get("revision", version)

    # "component" chose the split flux only for an equation with eigenvectors, as the record shows.
    by_components = space.get("variables") == "component"
    implied = by_components or "splitting" in space or "splitting_factor" in space
    if implied and settled_space.get("flux", "split") == "split":
        space.setdefault("flux", "split")

    given = {key.strip().lower(): value for key, value in equation.items() if value is not None}
    # An equation of the user's own may have any name, and it alone has `variables`.
    is_mhd = str(given.get("name")).strip().lower() == "mhd" and "variables" not in given
    if revision > 1 or not is_mhd:
        return {}
    assumed = {key: value for key, value in _FIRST_CLEANING.items() if key not in given}
    equation.update(assumed)
    return assumed
