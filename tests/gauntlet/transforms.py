"""A case in a mirror, with two axes swapped, in other units or in other words.

Each function takes a case's tables, and gives the new ones. All but `restated` also give a function
that takes the fields of the new case, as arrays with axes (z, y, x), back to those of the old one.
"""

import copy
import math
import re

import numpy as np

from tests.gauntlet.cases import COORDINATES
from tests.gauntlet.laws import AXES, VECTORS


def _substituted(tables, names):
    """A copy with names replaced in data and parameters, but not in the equation's terms."""

    def walk(value):
        if isinstance(value, dict):
            return {key: walk(entry) for key, entry in value.items()}
        if isinstance(value, list):
            return [walk(entry) for entry in value]
        if isinstance(value, str):
            return re.sub(r"\w+", lambda word: names.get(word[0], word[0]), value)
        return value

    equation = copy.deepcopy(tables["equation"])
    equation["parameters"] = walk(equation["parameters"])
    return walk(tables) | {"equation": equation}


def _valued(tables):
    """The tables whose keys are fields or parameters."""
    sides = [side for pair in tables["boundary"].values() for side in pair]
    equation = tables["equation"]
    holders = [tables["initial"], equation, equation["parameters"], *sides]
    return [holder for holder in holders if isinstance(holder, dict)]


def _scale(holder, factors):
    for name in holder.keys() & factors.keys():
        value, factor = holder[name], factors[name]
        holder[name] = f"{factor!r}*({value})" if isinstance(value, str) else factor * value


def _converted(tables, coordinates, factors):
    """The tables with each coordinate, field and parameter multiplied by its factor."""
    lengths = coordinates | {COORDINATES[AXES.index(a)]: by for a, by in coordinates.items()}
    changed = lengths | {n: factors[n] for n in tables["equation"]["parameters"] if n in factors}
    new = _substituted(tables, {name: f"({name}/{by!r})" for name, by in changed.items()})
    for holder in _valued(new):
        _scale(holder, factors)
    _scale(new["grid"].get("map", {}), coordinates)
    return new


def mirrored(tables, axis):
    """The image in the plane where the coordinate with this index is 0."""
    signs = {vector[axis]: -1 for vector in VECTORS} | {"spin": -1}
    new = _converted(tables, {AXES[axis]: -1}, signs)
    new["boundary"][AXES[axis]].reverse()

    def back(fields):
        return {name: signs.get(name, 1) * np.flip(q, -1 - axis) for name, q in fields.items()}

    return new, back


def swapped(tables, first, second):
    """The case with the axes of these indices exchanged."""
    names = {}
    for vector in (AXES, COORDINATES, *VECTORS):
        names |= {vector[first]: vector[second], vector[second]: vector[first]}
    new = _substituted(tables, names)
    grid = new["grid"]
    for holder in (*_valued(new), new["boundary"], grid.get("map", {})):
        holder.update({names[name]: holder[name] for name in holder.keys() & names.keys()})
    _scale(new["equation"]["parameters"], {"spin": -1})
    grid["cells"][first], grid["cells"][second] = grid["cells"][second], grid["cells"][first]

    def back(fields):
        return {names.get(n, n): q.swapaxes(-1 - first, -1 - second) for n, q in fields.items()}

    return new, back


def rescaled(tables, units, density, speed, length):
    """The case with densities, speeds and lengths multiplied. `units` is as `laws.UNITS`."""
    factors = {name: density**a * speed**b * length**c for name, (a, b, c) in units.items()}
    new = _converted(tables, dict.fromkeys(AXES, length), factors | {"sponge": length})
    for corner in ("lower", "upper"):
        new["grid"][corner] = [length * value for value in new["grid"][corner]]

    def back(fields):
        return {name: q / factors[name] for name, q in fields.items()}

    return new, back


def restated(tables, rng):
    """The same case in other words: with a placed body, a temperature for a density, and no psi."""
    new = copy.deepcopy(tables)
    for body in new.get("body", ()):
        scale, degrees = rng.uniform(0.1, 10), rng.uniform(0, 360)
        shift = [rng.uniform(-1, 1) for _ in new["grid"]["cells"]]
        cos, sin = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
        turned = f"{cos!r}*x - {sin!r}*y", f"{sin!r}*x + {cos!r}*y", "z"
        places = {
            a: f"({scale!r}*({t}) + {s!r})" for a, t, s in zip(AXES, turned, shift, strict=False)
        }
        body["level"] = re.sub(
            r"\w+", lambda word, p=places: p.get(word[0], word[0]), body["level"]
        )
        body |= {"scale": scale, "rotate": degrees, "shift": shift}
    sides = [side for pair in new["boundary"].values() for side in pair if isinstance(side, dict)]
    for state in (new["initial"], *(side for side in sides if side["kind"] == "inflow")):
        state.pop("psi", None)
        if new["equation"].get("name") == "navier-stokes":
            state["T"] = f"({state['p']})/({state.pop('rho')})"
    return new
