"""A case that cannot fit in memory is refused before any of its cells is looked at."""

import gzip
import tracemalloc

import h5py
import numpy as np
import pytest
from mpi4py import MPI

import parssp
from parssp.case import build_case
from parssp.driver.preparing.check import plan
from parssp.driver.preparing.header import Header
from parssp.driver.preparing.memory import memory_needed
from parssp.errors import InputError
from parssp.grid import rectilinear, survey
from parssp.io.nodes.text import Numbers
from parssp.runtime import memory
from tests.support import launch
from tests.support.geometry import ring_nodes, write_plot3d
from tests.support.solving import case, gas

BOX = case("euler", [20, 16], "wall", gas(2))
SHEARED = {"x": "xi + 0.1*eta", "y": "eta"}
TOML = """
equation.name = "euler"
grid = { cells = [20, 16], map = { x = "xi + 0.1*eta", y = "eta" } }
boundary = { x = "wall", y = "wall" }
initial = { rho = 1, u = 0, v = 0, p = 1 }
time.end = 1e-3
"""


@pytest.fixture
def one_gib(monkeypatch):
    """A machine of 1 GiB, on which looking at many cells or numbers fails the test."""

    def limited(owner, name, size):
        def call(*arguments):
            assert size(*arguments) < 2**18, f"{name} came before the refusal"
            return original(*arguments)

        original = getattr(owner, name)
        monkeypatch.setattr(owner, name, call)

    monkeypatch.setattr(memory, "limits", lambda: {"the machine has": 2**30})
    limited(survey, "tiles", lambda cells: np.prod([float(len(span)) for span in cells]))
    limited(rectilinear.Stretching, "_rising", lambda _, halves: len(halves))
    limited(Numbers, "_page", lambda _, file, page: 2**13 * page)


def line(**grid):
    return case("euler", [20], "wall", gas(1)) | {"grid": grid}


@pytest.mark.mpi(sizes=[1, 3])
def test_every_kind_of_grid_is_refused_from_its_counts(one_gib):
    velocity = {"cells": [128] * 3, "upper": 6}
    cases = [
        BOX | {"grid": {"cells": [5e4, 5e4], "map": SHEARED}},
        BOX | {"grid": {"cells": [2400, 2400], "map": SHEARED}},  # 1.2 GiB
        BOX | {"grid": {"cells": [1e15, 1e15]}, "body": [{"file": "never-read.stl"}]},
        line(cells=1e10, map={"x": "sinh(xi)"}),
        line(cells=1e10, lower=1, upper=2, symmetry="spherical"),
        line(cells=1000) | {"equation": {"name": "bgk", "eps": 1, "velocity": velocity}},
    ]
    for tables in cases:
        with pytest.raises(InputError, match=r"^grid.cells: the run needs at least .* has 1 GiB"):
            parssp.Simulation(tables)


@pytest.mark.parametrize("form", ["text", "3D text", "repeats", "gzip", "binary", "hdf5"])
def test_a_node_file_is_refused_from_its_header(form, one_gib, tmp_path):
    path, filler = tmp_path / "grid", b"0.5 " * 2**21
    if form == "hdf5":
        with h5py.File(path, "w") as file:
            for name in "xy":
                file.create_dataset(name, (10**5, 10**5), "f8", chunks=True)
    elif form == "binary":
        with path.open("wb") as file:
            file.write(np.int32([10**4, 10**4]).tobytes())
            file.truncate(8 + 2 * 4 * 10**8)
    else:
        contents = {
            "text": b"1\n100000 100000\n" + filler,
            "3D text": b"1\n200 200 400\n" + filler,
            "repeats": b"2*100000 20000000000*0.5",
            "gzip": gzip.compress(np.int32([1, 10**5, 10**5]).tobytes() + filler),
        }
        path.write_bytes(contents[form])
    with pytest.raises(InputError, match=r"grid declares \d+ x [\dx ]+ nodes: the run needs at"):
        parssp.Simulation(BOX | {"grid": {"file": path}})


def test_an_stl_file_is_refused_from_its_size(one_gib, tmp_path):
    with (path := tmp_path / "part.stl").open("wb") as file:
        file.write(bytes(80) + np.uint32(10**7).tobytes())
        file.truncate(84 + 50 * 10**7)
    with pytest.raises(InputError, match=r"body\[0\].file: reading 477 MiB takes .* fewer tri"):
        parssp.Simulation(BOX | {"body": [{"file": path}]})


@pytest.mark.parametrize("kind", ["box", "map", "file"])
def test_the_first_estimate_is_a_little_below_the_plans(kind, monkeypatch, tmp_path):
    nodes = write_plot3d(tmp_path / "ring", ring_nodes(200, 160), form="stream")
    grids = {"box": {"cells": [200, 160]}, "map": {"cells": [200, 160], "map": SHEARED}}
    asked = []
    monkeypatch.setattr(
        "parssp.driver.preparing.memory.require_memory", lambda usual, *_, **__: asked.append(usual)
    )
    setup = plan(build_case(BOX | {"grid": grids.get(kind, {"file": nodes})}), MPI.COMM_SELF)
    assert 0.75 * memory_needed(setup)[0] < max(asked) <= memory_needed(setup)[0]


@pytest.mark.parametrize("kind", [{"map": {"x": "sinh(xi)"}}, {"symmetry": "spherical"}])
def test_the_tables_of_an_axis_take_what_is_said(kind):
    grid = build_case(line(cells=10**6, lower=1, upper=2, **kind)).grid.build()
    tracemalloc.start()
    grid = grid.fitted([False], [(False, False)], 3, MPI.COMM_SELF)
    grid.narrowest_along([0])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 0.75 * grid.table_bytes < peak < grid.table_bytes


def test_a_plan_for_a_cluster_checks_a_sample_of_a_large_grid(one_gib):
    def planned(**changes):
        grid = {"cells": [5e4, 5e4], "map": SHEARED | changes}
        tables = BOX | {"grid": grid, "diagnostics": {"probes": [[0.5, 0.5]]}}
        return plan(build_case(tables), MPI.COMM_SELF, 4096)

    setup = planned()
    assert "a sample is checked" in Header(setup).rows["grid"]
    assert setup.grid.narrowest == pytest.approx([2e-5 / np.hypot(1, 0.1), 2e-5])
    with pytest.raises(InputError, match="is folded"):
        planned(y="eta*(1.5 - eta)")
    with pytest.raises(InputError, match="every rank holds whole axes"):
        plan(build_case(line(cells=1e10, map={"x": "sinh(xi)"})), MPI.COMM_SELF, 4096)


@pytest.mark.slow
def test_every_command_refuses_under_a_cap(tmp_path):
    def refusal(*words):
        result = launch.run("sh", "-c", capped, "sh", launch.PARSSP, *words, cwd=tmp_path)
        assert result.returncode == 2, result.stderr
        return result.stderr

    capped = 'ulimit -v 4000000 && exec "$@"'
    (tmp_path / "case.toml").write_text(TOML)
    parssp.Simulation(BOX, tmp_path / "box", quiet=True).run()
    large = "--set", "grid.cells=[5e4,5e4]"
    for words in (
        ("run", "case.toml", *large),
        ("check", "case.toml", *large),
        ("converge", "case.toml", "--levels", "11"),
        ("restart", "box", "--output", "finer", *large),
    ):
        assert "the run needs at least" in refusal(*words)
