import json

import numpy as np
import pytest
from mpi4py import MPI

from parssp import InputError, Simulation
from parssp.grid.rectilinear import RectilinearMesh
from parssp.studies.converge import Study
from parssp.studies.sampling import lattice, sample
from tests.support.cases import WAVE, options, write_case
from tests.support.launch import parssp

FIFTH_ORDER = ("time.method=sd-3s5p", "time.cfl=0.5", "time.end=0.25")


def test_errors_against_the_exact_solution(tmp_path):
    case = write_case(tmp_path, WAVE)
    flags = [*options(*FIFTH_ORDER), "--levels", 3, "--json"]
    result = parssp("converge", case, *flags, ranks=2, cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    levels = json.loads(result.stdout)["levels"]
    assert [level["cells"] for level in levels] == [[41], [82], [164]]
    assert levels[-1]["orders"]["L1"] == pytest.approx(5, abs=0.1)

    simulation = Simulation(case, settings=FIFTH_ORDER, quiet=True)
    simulation.run()
    error = abs(simulation.field("q") - 2 + np.cos(2 * np.pi * simulation.coordinates[0]))
    norms = {"L1": error.mean(), "L2": np.sqrt(np.mean(error**2)), "Linf": error.max()}
    assert levels[0]["errors"] == pytest.approx(norms, rel=1e-6)
    assert (tmp_path / "case-convergence/convergence.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "case-convergence/convergence.csv").read_text().count("\n") == 4


@pytest.mark.parametrize(
    ("settings", "in_time", "order"),
    [
        ((*FIFTH_ORDER, "exact=none"), False, 5),
        (("time.method=ssprk-3s3p",), True, 3),
        (("time.method=ssprk-3s3p", "time.start=-1", "time.end=0"), True, 3),
        (("time.method=ssprk-3s3p", "time.max_dt=0.01"), True, 3),
        (("output.derived.s=q^2", "diagnostics.integrals.s=s", "time.method=ssprk-3s3p"), True, 3),
    ],
)
def test_self_convergence(tmp_path, settings, in_time, order):
    study = Study(write_case(tmp_path, WAVE), settings, 3, None, in_time)
    assert study.reference == "the next finer run"
    assert list(study.levels())[-1].orders["L1"] == pytest.approx(order, abs=0.15)


def test_the_longest_step_shrinks_with_the_grid(tmp_path):
    settings = ("time.method=ssprk-2s2p", "time.max_dt=0.004", "time.end=0.2")
    levels = list(Study(write_case(tmp_path, WAVE), settings, 2, None, False).levels())
    assert [level.steps for level in levels] == [50, 100]
    assert levels[-1].orders["L1"] == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize(
    ("setting", "message"), [("time.steps=5", "no time.steps"), ("exact.qq=1", "did you mean 'q'")]
)
def test_refusals(tmp_path, setting, message):
    with pytest.raises(InputError, match=message):
        Study(write_case(tmp_path, WAVE), (setting,), 3, None, False)


@pytest.mark.mpi
def test_sampling_is_exact_for_a_polynomial_across_blocks():
    comm = MPI.COMM_WORLD
    fine, coarse = (RectilinearMesh(cells, (0, 1), (2, 2)) for cells in ((22, 14), (11, 7)))
    first, last = (14 * rank // comm.size for rank in (comm.rank, comm.rank + 1))
    y, x = np.ix_(fine.centres(1, first, last), fine.centres(0))
    values = sample(x**7 * y**2 - y**7, (first, 0), fine, lattice(coarse), comm)
    y, x = np.ix_(coarse.centres(1), coarse.centres(0))
    assert values == pytest.approx(x**7 * y**2 - y**7, abs=1e-10)
