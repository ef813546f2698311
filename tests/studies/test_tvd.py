import json

import pytest
from mpi4py import MPI

from parssp import get_method
from parssp.methods import names
from parssp.studies import tvd
from tests.support import launch
from tests.support.published_methods import OBSERVED

ALONE = MPI.COMM_SELF
GUARANTEED = [
    name
    for name in names()
    if get_method(name).kind in ("explicit", "imex") and name != "nonssp-2s3p"
]


@pytest.mark.parametrize("name", GUARANTEED)
def test_no_rise_at_the_ssp_coefficient(name):
    method = get_method(name)
    assert max(tvd.largest_rise(method, tvd.predicted(method), ALONE)) < 1e-12


@pytest.mark.parametrize(
    "name", [name for name in GUARANTEED if name.startswith(("ts", "forward"))]
)
def test_the_coefficient_is_sharp(name):
    method = get_method(name)
    assert tvd.largest_rise(method, 1.001 * method.ssp_coefficient, ALONE).per_step > tvd.THRESHOLD


@pytest.mark.parametrize("name", [name for name in OBSERVED if OBSERVED[name]])
def test_the_rise_starts_at_the_papers_limit(name):
    method, limit = get_method(name), OBSERVED[name]
    assert tvd.largest_rise(method, limit, ALONE).per_step < tvd.THRESHOLD
    assert tvd.largest_rise(method, limit + 1e-4, ALONE).per_step > tvd.THRESHOLD


def test_the_counter_example_rises_at_any_step():
    assert tvd.observed_limit(get_method("nonssp-2s3p"), ALONE) == 0


def test_the_command_on_three_ranks():
    result = launch.parssp("tvd", "sd-2s4p", "--json", ranks=3)
    assert result.returncode == 0, result.stderr
    found = json.loads(result.stdout)
    assert found["predicted"] == pytest.approx(0.678843, abs=1e-6)
    assert found["observed"] == pytest.approx(3**0.5 - 1, abs=2e-6)


def test_the_app_regenerates_the_papers_table(tmp_path):
    result = launch.python(launch.ROOT / "apps/paper/reproduce.py", tmp_path, "--points", 3)
    assert result.returncode == 0, result.stderr
    rows = [
        line.strip("| ").split(" | ")
        for line in (tmp_path / "table.md").read_text().splitlines()[2:]
    ]
    assert len(rows) == 5
    for name, coefficient, printed, observed, _ in rows:
        assert 0 <= float(coefficient) - float(printed) < 1e-4
        assert 0 <= float(observed) - OBSERVED[name] < 1e-4
    assert len(list(tmp_path.glob("*.png"))) == 3
