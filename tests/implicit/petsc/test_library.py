"""What must hold of any PETSc that parssp accepts."""

from types import SimpleNamespace

import numpy as np
import pytest

from parssp import InputError, Simulation
from parssp.implicit.petsc.library import require_suitable
from tests.support import launch


@pytest.mark.parametrize(
    ("version", "scalar"),
    [((3, 22, 5), np.float64), ((3, 26, 1), np.complex128), ((4, 0, 0), "f4")],
)
def test_an_old_or_complex_petsc_is_refused(version, scalar):
    petsc = SimpleNamespace(Sys=SimpleNamespace(getVersion=lambda: version), ScalarType=scalar)
    with pytest.raises(InputError, match=rf"3\.23 or newer.* PETSc {version[0]}\.{version[1]}"):
        require_suitable(petsc, "a solve")


@pytest.mark.slow
def test_multigrid_follows_a_changing_matrix():
    """A smoother that kept its first inverse took 100,000 iterations and 154 retries."""
    path = launch.ROOT / "apps/viscous-burgers.toml"
    counters = Simulation(path, settings=["solver.kind=snes"], quiet=True).run()["counters"]
    assert counters["retries"] == 0 and 0 < counters["ksp_iterations"] < 6000
