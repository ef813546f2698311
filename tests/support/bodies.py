"""Cases with solid bodies."""

import csv

import numpy as np

import parssp
from tests.support.solving import case, gas

DISC = "sqrt((x - 0.55)^2 + (y - 0.47)^2) - 0.2"
VISCOUS = {"name": "navier-stokes", "viscosity": 0.01}
WATER = {"name": "shallow-water", "bed": "0.6*x + 0.1*y^2"}
FALLING = {"name": "euler", "gravity": [0.5, -1]}
LAYERS = {"name": "acoustics", "density": "1 + x*y + 9*(x < 0.1) + 3*(y > 0.85)", "sound_speed": 1}
HEAT = {"variables": ["q"], "diffusion": [0.1], "wall": {"x": [], "y": []}}
OWN_WATER = {
    "variables": ["h", "m", "n"],
    "parameters": {"b": "0.2*sin(5*x + 3*y)"},
    "define": {"p": "(h*h - b*b)/2"},
    "flux": {"x": ["m", "m*m/h + p", "m*n/h"], "y": ["n", "m*n/h", "n*n/h + p"]},
    "wave_speed": {"x": "abs(m/h) + sqrt(h)", "y": "abs(n/h) + sqrt(h)"},
    "vectors": [["m", "n"]],
    "balance": {
        "field": "b",
        "level": ["h + b", "m", "n"],
        "source": {"x": [0, "-(h + b)", 0], "y": [0, 0, "-(h + b)"]},
    },
}
WAVES = {"x": "xi + 0.03*sin(2*pi*eta)*sin(pi*xi)", "y": "eta + 0.03*sin(2*pi*xi)*sin(pi*eta)"}
"""A curvilinear grid of the unit box."""


def with_body(tables, level=None, **keys):
    body = keys if level is None else {"level": level, **keys}
    return tables | {"body": [*tables.get("body", ()), body]}


def blast(equation="euler", cells=(29, 23), sides="wall", steps=30):
    """Strong enough for the limiter."""
    initial = gas(2, rho="1 + x + 2*y", u="y", p="where(x + y < 0.55, 1e3, 1e-6)")
    return case(equation, cells, sides, initial, steps=steps)


def ran(tables, folder=None, **options):
    simulation = parssp.Simulation(tables, folder, quiet=True, **options)
    simulation.run()
    return simulation


def diagnostics(folder):
    with (folder / "diagnostics.csv").open() as file:
        names, *rows = csv.reader(file)
    return dict(zip(names, np.array(rows, float).T, strict=True))
