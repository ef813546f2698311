"""A default that is written out changes nothing, whether the manual or a run's header gives it."""

import json
import re
import tomllib

import pytest

from parssp import Simulation
from parssp.case import Case
from parssp.case.settings import apply_settings
from tests.support import launch
from tests.support.solving import case, gas

JUMP = "where(abs(x - 0.5) < 0.25, 2, 1)"
FLOW = gas(2, rho=JUMP, u="2*sin(pi*y)^4", v="sin(2*pi*x)*sin(pi*y)")
FIELD = {"v": 0, "w": 0, "Bx": 0.75, "By": JUMP, "Bz": 0, "psi": 0}
OWN = {"variables": ["r", "m"], "flux": {"x": ["m", "m*m/r + r"]}}


def line(equation, initial, **options):
    return case(equation, [24], "periodic", initial, steps=16, **options)


def plane(equation="euler", initial=FLOW, sides=("periodic", "wall"), **options):
    return case(equation, [13, 11], sides, initial, steps=16, **options)


# Each case, with the defaults of its equation, sides and bodies.
CASES = {
    "gas": (plane(), ["equation.gamma=1.4", "equation.tracers=[]", "equation.source={}"]),
    "split": (plane(space={"flux": "split"}), ["grid.lower=[0,0]", "grid.upper=[1,1]"]),
    "body": (
        plane() | {"body": {"level": "(x - 0.5)^2 + (y - 0.5)^2 - 0.06"}},
        ["body.name=body", "body.surface=wall", "body.conservative=false"],
    ),
    "viscous": (
        plane({"name": "navier-stokes", "viscosity": 0.01}),
        ["equation.prandtl=0.72", "equation.gas_constant=1"],
    ),
    "water": (
        plane("shallow-water", {"h": JUMP, "u": 0, "v": 0.1}),
        ["equation.g=9.81", "equation.bed=0"],
    ),
    "sound": (
        line("acoustics", {"p": JUMP, "u": 0}),
        ["equation.density=1", "equation.sound_speed=1"],
    ),
    "mhd": (line("mhd", gas(1, rho=JUMP) | FIELD), ["equation.gamma=5/3"]),
    "mhd-split": (line("mhd", gas(1, rho=JUMP) | FIELD, space={"flux": "split"}), []),
    "own": (line(OWN, {"r": JUMP, "m": 0}), []),
    "advection": (
        line("advection", {"q": JUMP}),
        ["equation.velocity=1", "equation.nonnegative=false"],
    ),
    "scalar-hll": (line("burgers", {"q": JUMP}, space={"flux": "hll"}), ["equation.viscosity=0"]),
    "upwind": (line("burgers", {"q": JUMP}, space={"scheme": "upwind"}), []),
    "stiff": (
        line({"name": "relaxation", "eps": 1e-3}, {"a": "0.2*x", "b": 0}),
        ["equation.f=a*a/2"],
    ),
}
WITHOUT_A_VALUE = ("", "none", "required", "one is required")


def documented():
    """Dotted key -> the text of its default, for the tables of the manual whose keys are fixed."""
    defaults, text = {}, (launch.ROOT / "docs" / "case-file.md").read_text()
    for table, section in re.findall(r"^## `\[(\w+)\]`\n(.*?)(?=^## )", text, re.M | re.S):
        for keys, default in re.findall(r"^\| (`.*?) \|(.*?)\|", section, re.M):
            names = re.findall(r"`(\w+)`", keys) if table not in ("grid", "boundary") else []
            defaults |= {f"{table}.{name}": default.strip() for name in names}
    return defaults


def literal(default):
    """The value of a default that the manual gives as one, or else None."""
    try:
        return tomllib.loads(f"value = {default.strip('`')}")["value"]
    except tomllib.TOMLDecodeError:
        return None


def chosen(run):
    """Dotted key -> value, for the defaults that depend on the case, as its header shows them."""
    header, method = run._start.header.rows, run._setup.method
    space = header["space"]
    flux, form = re.search(r"(\w+) flux", space), re.search(r"(\w+) Fdot", space)
    basis = re.match("characteristic|component", space)
    table = method.to_dict()
    return {
        "space.flux": flux[1] if flux else "split",
        "space.hybrid": "linear where smooth" in space,
        "space.variables": basis and basis[0],
        "space.second_derivative": form and form[1],
        "time.method": header["time"].split()[0],
        "time.cfl": float(re.search(r"cfl ([^ ,]+)", header["time"])[1]),
        **{f"time.{key}": table.get(key) for key in ("K", "kappa", "r")},
        "output.variables": list(run.variables),
    }


def settings_for(tables, run):
    """Each default that the case leaves out, as `--set` takes it."""
    values = {key: literal(default) for key, default in documented().items()} | chosen(run)
    return [
        f"{key}={json.dumps(value)}"
        for key, value in values.items()
        if value is not None and key.partition(".")[2] not in tables.get(key.partition(".")[0], {})
    ]


def outcome(run):
    summary = run.run()
    said = run._start.header.rows, summary["guarantee"], summary["warnings"]
    return run.time, summary["counters"], said, run.state.tobytes()


def test_no_default_is_left_out():
    keys = {
        f"{table}.{key}"
        for table in ("space", "time", "solver", "output", "checkpoint", "diagnostics", "io")
        for key in Case.model_fields[table].annotation.model_fields
    }
    defaults = documented()
    assert defaults.keys() == keys
    in_words = {key for key in keys if literal(defaults[key]) is None}
    in_words -= {key for key in keys if defaults[key] in WITHOUT_A_VALUE}
    assert in_words == chosen(Simulation(CASES["advection"][0], quiet=True)).keys()


@pytest.mark.parametrize("name", CASES)
def test_alone_and_all_together(name):
    tables, own = CASES[name]
    plain = Simulation(tables, quiet=True)
    expected, settings = outcome(plain), settings_for(tables, plain) + own
    # The other tables reach neither the scheme nor the step.
    alone = [[one] for one in settings if one.startswith(("space", "time", "equation", "body"))]
    changed = [
        some
        for some in (*alone, settings)
        if outcome(Simulation(tables, settings=some, quiet=True)) != expected
    ]
    assert not changed


@pytest.mark.slow
@pytest.mark.parametrize("name", ["gas", "scalar-hll", "stiff"])
def test_when_a_run_is_continued(name, tmp_path):
    tables, own = CASES[name]
    plain = Simulation(tables, quiet=True)
    expected = outcome(plain)
    Simulation(tables, tmp_path, settings=["time.steps=5"], quiet=True).run()
    written_out = apply_settings(tables, settings_for(tables, plain) + own)
    assert outcome(Simulation(written_out, tmp_path, resume=True, quiet=True)) == expected
