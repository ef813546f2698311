"""Small cases for tests of the driver. They share two kernels."""

import csv
import json

import h5py

# The jumps lie on the edges of blocks, the cells do not divide evenly, and no value is a default.
GAS = """
[equation]
name = "euler"
gamma = 1.3

[grid]
cells = [17, 13]
upper = [1.0, 0.8]

[boundary]
x = "periodic"
y = ["wall", "outflow"]

[initial]
rho = "where(x < 9/17, 1, 0.4) + 0.1*y"
u = "0.3*sin(2*pi*x)"
v = -0.2
p = "where(y < 0.8*7/13, 1, 0.5)"

[time]
end = 0.2

[output]
every = 0.05

[diagnostics]
steps = 2
probes = [[0.99, 0.79]]
"""

WAVE = """
[equation]
name = "advection"
velocity = 1

[grid]
cells = 41

[boundary]
x = "periodic"

[initial]
q = "2 + sin(2*pi*x)"

[exact]
q = "2 + sin(2*pi*(x - t))"

[time]
end = 1
"""


def write_case(folder, text, name="case.toml"):
    path = folder / name
    path.write_text(text)
    return path


def options(*settings):
    return [word for setting in settings for word in ("--set", setting)]


def summary_of(folder):
    return json.loads((folder / "summary.json").read_text())


def rows_of(folder):
    with (folder / "diagnostics.csv").open() as file:
        return [{name: float(value) for name, value in row.items()} for row in csv.DictReader(file)]


def snapshots_of(folder):
    """File name -> step, time and the bytes of every variable."""
    found = {}
    for path in sorted(folder.glob("snapshot_*.h5")):
        with h5py.File(path) as file:
            values = [file[name][...].tobytes() for name in file.attrs["variable_names"].split()]
            found[path.name] = int(file.attrs["step"]), float(file.attrs["time"]), values
    return found


def files_of(folder):
    """Every file below a folder, with its bytes."""
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def assert_refused(result, *words, status=2):
    """One message, from one rank, with no traceback."""
    assert result.returncode == status, result.stdout + result.stderr
    assert result.stderr.count("parssp: error:") == 1, result.stderr
    assert "Traceback" not in result.stderr
    for word in words:
        assert word in result.stderr
