"""A small case for the tests of job scripts and scaling studies."""

import json

import h5py

CASE = """
[equation]
name = "euler"

[grid]
cells = [24, 20]

[boundary]
x = "periodic"
y = "periodic"

[initial]
rho = "1 + 0.2*sin(2*pi*x)*cos(2*pi*y)"
u = 1
v = 0.5
p = 1

[time]
steps = 10
"""


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def last_density(folder):
    with h5py.File(max(folder.glob("snapshot_*.h5"))) as file:
        return file["rho"][...]
