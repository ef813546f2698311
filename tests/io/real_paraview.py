"""Every series, opened by ParaView with each reader that it offers. `make test-paraview` runs this.

PyPI's VTK lacks the reader of XDMF 3, which is ParaView's default.
"""

import json
import os

import numpy as np
import pytest

from tests.support import launch, series

XDMF_READERS = {"XdmfReader", "Xdmf3ReaderS", "Xdmf3ReaderT"}


def opened(folder):
    """The frames that each reader shows."""
    result, script = folder / "seen.json", launch.ROOT / "tests/support/viewer.py"
    ended = launch.run(os.environ["PVPYTHON"], script, result, *folder.glob("solution.*"))
    assert (ended.returncode, ended.stderr) == (0, "")
    found = json.loads(result.read_text())
    assert found.keys() >= XDMF_READERS
    return [
        {
            time: (np.array(centres), {name: np.array(values) for name, values in fields.items()})
            for time, centres, fields in frames
        }
        for frames in found.values()
    ]


@pytest.mark.parametrize("kind", series.GRIDS)
def test_every_kind_of_grid(tmp_path, kind):
    for frames in opened(series.write(tmp_path, kind)):
        series.check(frames, kind)


def test_a_series_that_an_earlier_release_began(tmp_path):
    folder = series.continued(tmp_path)
    for frames in opened(folder):
        series.check_against_snapshots(frames, folder)
