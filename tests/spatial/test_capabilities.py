"""The table of refused combinations: its errors, and its list in the manual."""

import tomllib

import pytest

from parssp.backend.library import postponed
from parssp.errors import InputError
from parssp.spatial.capabilities import REFUSALS
from tests.support import launch
from tests.support.solving import set_up
from tools import refusal_table

BGK = tomllib.loads((launch.ROOT / "apps" / "bgk-blast.toml").read_text())["equation"]
SOUND = {"variables": ["p", "a", "b"], "flux": {"x": ["a", "p", 0], "y": ["b", 0, "p"]}}
SOUND |= {"wave_speed": {"x": 1, "y": 1}}
WALLED = SOUND | {"wall": {"x": ["a"], "y": ["b"]}}
SCALAR = {"variables": ["q"], "flux": {"x": ["q"], "y": ["q"]}, "wall": {"x": [], "y": []}}
ELASTIC = {"variables": ["u", "v", "xx", "xy", "yy"], "vectors": [["u", "v"]]}
ELASTIC["flux"] = {"x": ["xx", "xy", "3*u", "v", "u"], "y": ["xy", "yy", "v", "u", "3*v"]}
LINE = {"variables": ["h", "m"], "vectors": [["m"]], "wave_speed": 1}
EXPANDED = LINE | {"flux": ["m", "0.8*m*m/h + h"]}
THICKENING = LINE | {"flux": ["m", "h"], "viscous_flux": [0, "h*dx(m)"]}

SLANTED = {"grid": {"cells": [8, 8], "map": {"x": "xi + eta/9"}}}
ARC = {"grid": {"cells": [8, 8], "map": {"x": "(1 + eta)*cos(xi)", "y": "(1 + eta)*sin(xi)"}}}
ARC["boundary"] = {"x": "periodic", "y": "outflow"}
TUBE = {"grid": {"cells": [8, 8], "symmetry": "cylindrical"}}
BALL = {"grid": {"cells": [8], "symmetry": "spherical"}}
BODY = {"grid": {"cells": [8, 8]}, "body": [{"level": "x + y - 0.5"}]}

EXAMPLES = [
    (BGK, SLANTED, "bgk"),
    (SOUND, SLANTED | {"space": {"flux": "hll"}}, "a Riemann solver"),
    (SOUND, SLANTED | {"space": {"variables": "characteristic"}}, "characteristic variables"),
    (SOUND, ARC, "a rotation between periodic ends"),
    (SCALAR, ARC, "that the rotation changes"),
    ({"name": "shallow-water", "bed": "0.1*x"}, ARC, "that the rotation changes"),
    ({"variables": ["q"], "viscous_flux": {"x": ["dx(q)"], "y": ["2*dy(q)"]}}, ARC, "changes"),
    ({"name": "euler"}, {"grid": {"cells": [8, 8], "symmetry": "spherical"}}, "spherical in 2D"),
    ({"name": "euler"}, {"grid": {"cells": [8] * 3, "symmetry": "cylindrical"}}, "in 3D"),
    (BGK, TUBE, "bgk"),
    ({"name": "broadwell", "eps": 1}, BALL, "scalars and vectors"),
    (WALLED, TUBE, "scalars and vectors"),
    (ELASTIC, TUBE, "scalars and vectors"),
    (EXPANDED, BALL, "does not show its pressure"),
    (SCALAR, {"grid": TUBE["grid"] | {"swirl": True}}, "swirl"),
    (THICKENING, BALL, "hoop strain"),
    ({"name": "shallow-water"}, TUBE, "shallow water in 2D"),
    ({"name": "shallow-water"}, BALL, "in a sphere"),
    ({"name": "burgers", "viscosity": 0.1}, BALL, "changes sign at the axis"),
    (BGK, BODY, "bgk"),
    ({"variables": ["q"], "source": ["-q"]}, BODY, "neither a flux nor diffusion"),
    (SOUND, BODY, "lacks a mirror image"),
    (WALLED, BODY, "a slanted surface"),
    (SCALAR, BODY, "the flux of a scalar"),
    ({"name": "advection", "velocity": ["-y", "x"]}, BODY, "the flux of a scalar"),
    (WALLED, SLANTED | {"body": [{"level": "x - 0.5", "conservative": True}]}, "a slanted surface"),
]


def message_of(equation, tables):
    sides = dict.fromkeys("xyz"[: len(tables["grid"]["cells"])], "outflow")
    rest = {"boundary": sides, "initial": {"q": 0}, "time": {"steps": 1}}
    with pytest.raises(InputError) as raised:
        set_up({"equation": equation} | rest | tables)
    return str(raised.value)


@pytest.mark.parametrize(("equation", "tables", "cause"), EXAMPLES)
def test_a_refusal_names_its_cause(equation, tables, cause):
    assert cause in message_of(equation, tables)


@pytest.mark.parametrize("name", ["euler", "navier-stokes", "mhd", "shallow-water", "acoustics"])
def test_a_sector_takes_the_built_in_systems(name):
    equation = {"name": name} | ({"viscosity": 1} if name == "navier-stokes" else {})
    with postponed():
        assert set_up({"equation": equation, "initial": {"q": 0}, "time": {"steps": 1}} | ARC)


def test_every_row_has_an_example():
    raised = {message_of(equation, tables) for equation, tables, _ in EXAMPLES}
    assert raised == {row.message for row in REFUSALS}


def test_the_manual_lists_the_table():
    page = refusal_table.PAGE.read_text()
    assert refusal_table.updated(page) == page, "run python tools/refusal_table.py"
