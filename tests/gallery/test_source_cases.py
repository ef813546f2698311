"""The flood and the cellular detonation, on small grids."""

import numpy as np
import pytest

from tests.support import launch
from tests.support.cases import options, snapshots_of, summary_of
from tests.support.figures import figure
from tests.support.gallery import app, centres, front, solve


def test_the_flood_keeps_its_water_and_dry_land_stays_at_rest():
    case = app("flood", [100, 40], end=60)
    first, last = solve(case | {"time": {"steps": 0}}), solve(case)
    assert last["h"].sum() == pytest.approx(first["h"].sum(), rel=1e-12)
    assert last["h"][:, 25:].sum() > 0.1 * first["h"].sum()
    assert not last["u"][last["h"] == 0].any()


def test_the_cellular_detonation_stays_in_its_frame():
    """Once the reaction zone has formed, the mean front moves at the Chapman-Jouguet speed."""
    places = []
    for end in (20, 60):
        case = app("cellular-detonation", [150, 25], end=end)
        case["grid"]["upper"] = [60, 10]
        pressure, x = solve(case)["p"], centres(case)[0]
        places.append(np.mean([front(x, row, 5) for row in pressure]))
    assert np.ptp(pressure, axis=0).max() > 5  # It is not planar.
    assert figure(abs(places[1] - places[0]) / 40 / 6.809, ".1%") < 0.03


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "cells"), [("flood", "[50, 23]"), ("cellular-detonation", "[41, 23]")]
)
def test_three_ranks_and_a_restart_give_the_bits_of_one_run(name, cells, tmp_path):
    path, small = launch.ROOT / "apps" / f"{name}.toml", [f"grid.cells={cells}", "time.end=none"]
    whole, parts = tmp_path / "whole", tmp_path / "parts"
    runs = [
        (1, "run", path, "--output", whole, *options(*small, "time.steps=120")),
        (3, "run", path, "--output", parts, *options(*small, "time.steps=70")),
        (2, "restart", parts, *options("time.steps=120")),
    ]
    for ranks, *command in runs:
        result = launch.parssp(*command, ranks=ranks)
        assert result.returncode == 0, result.stderr
    assert summary_of(whole)["counters"] == summary_of(parts)["counters"]
    assert summary_of(whole)["counters"]["split_steps"] > 50
    expected, found = (list(snapshots_of(folder).values())[-1] for folder in (whole, parts))
    assert expected == found
