"""What only one package may know. The import layers are in pyproject.toml."""

import re

import pytest

from tests.support import launch

PACKAGE = launch.ROOT / "parssp"
BUILDING_A_MESH = (
    *("grid", "case/grid.py", "io/nodes", "io/stored_grid.py"),
    "physics/kinetic.py",  # A lattice of velocities is a box.
    *("plotting/curved.py", "plotting/frames.py"),  # They read points between centres and nodes.
)
ASKING_ITS_KIND = (
    "grid",
    *("spatial", "driver/preparing", "boundaries/sides.py"),  # Kernels differ by their metric.
    *("io", "plotting"),  # Files and pictures have one-dimensional coordinates where they can.
    # Only on a box does a coordinate tell a cell's index.
    *("case/grid.py", "case/schema.py", "fields/placing.py", "fields/time_table.py"),
)


@pytest.mark.parametrize(
    ("pattern", "home"),
    [
        (r"grid\.spacing", ("grid",)),
        (r"(Curvi|Recti)linearMesh", BUILDING_A_MESH),
        (r"\.curvilinear\b|(grid|mesh)\.(stretched|is_uniform)\b", ASKING_ITS_KIND),
        (r"\.ctypes\b|\.address\b", ("backend",)),
        (r"equation\.name (==|!=|in) |\bBgk\b|\bbuilt_in_name\b", ("physics",)),
        (r"""(==|!=|\bin) \(?"(periodic|outflow|wall|inflow)\"""", ("boundaries",)),
    ],
)
def test_knowledge_stays_in_its_package(pattern, home):
    found = {
        path.relative_to(PACKAGE).as_posix()
        for path in PACKAGE.rglob("*.py")
        if re.search(pattern, path.read_text())
    }
    assert {name for name in found if not name.startswith(home)} == set()
