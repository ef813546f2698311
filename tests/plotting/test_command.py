from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from typer.testing import CliRunner

from parssp.cli.app import app
from parssp.errors import InputError
from parssp.grid.rectilinear import RectilinearMesh
from tests.support import files, launch


@pytest.fixture(autouse=True)
def run_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folder, grid = Path("my run"), files.box(5, 7, 11)
    folder.mkdir()
    for number in range(3):
        values = files.ramp(grid) + number
        files.snapshot(folder, grid, number, {"rho": values, "E": -values, "e": values**2})
    (folder / "diagnostics.csv").write_text("step,time,dt\n0,0,0\n1,1,1\n")


def plot(*words):
    result = CliRunner().invoke(app, ["plot", *words], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout.strip()


def test_with_no_flags_one_rank_draws_the_first_variable_of_the_last_snapshot():
    result = launch.parssp("plot", "my run", ranks=2, env={"DISPLAY": ""})
    assert (result.returncode, result.stdout) == (0, "my run/rho_00002.png\n"), result.stderr
    assert np.asarray(Image.open("my run/rho_00002.png")).std() > 30


@pytest.mark.parametrize(
    ("words", "name", "signature"),
    [
        (["my run", "--variable", "all", "--time", "0.3"], "my run/rho_E_e_00001.png", b"PNG"),
        (["my run/snapshot_00000.h5", "--schlieren"], "my run/rho_schlieren_00000.png", b"PNG"),
        (["my run", "--slice", "y", "--variable=RHO", "--output=."], "rho_y2.5_00002.png", b"PNG"),
        (
            ["my run", "--log", "--contours", "4", "--limits", "1", "900", "--compare", "my run"],
            "my run/rho_contours_log_vs_my_run_00002.png",
            b"PNG",
        ),
        (["my run", "--diagnostics", "--output", "d.PDF"], "d.PDF", b"PDF"),
        (["--method", "glm-3k2s2p", "--output", "m.svg"], "m.svg", b"<svg"),
        (["--method", "sd-2s3p", "--K", "1"], "sd-2s3p_stability.png", b"PNG"),
    ],
)
def test_each_picture_goes_where_it_says(words, name, signature):
    assert plot(*words) == name
    assert signature in Path(name).read_bytes()[:500]


def test_neighbouring_slices_far_from_the_origin_get_two_files():
    files.snapshot(Path(), RectilinearMesh((3, 40), (0.0, 5846000.0), (1.0, 5848000.0)))
    names = [plot(".", "--slice", f"y={y}") for y in (5846625, 5847075, 5847025)]
    assert len(set(names)) == 3


def test_an_animation_has_a_frame_for_each_snapshot():
    with Image.open(plot("my run", "--animate")) as animation:
        assert (animation.format, animation.n_frames) == ("GIF", 3)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ([], "give a run's folder"),
        (["nowhere"], "No such file"),
        (["."], "holds no snapshots"),
        ([".", "--diagnostics"], r"diagnostics\.csv: No such file"),
        (["my run", "--variable", "rh"], "did you mean 'rho'"),
        (["my run", "--slice", "w=1"], "--slice: unknown name"),
        (["my run", "--slice", "y=2,5"], "from 2 to 3"),
        (["my run", "--slice", "y=7"], "from 2 to 3"),
        (["my run", "--slice", "y", "--slice", "y"], "cut twice"),
        (["my run", "--slice=x", "--slice=y", "--slice=z"], "nothing to draw"),
        (["my run", "--slice=x", "--slice=y", "--schlieren"], "needs a plane"),
        (["my run", "--slice=x", "--slice=y", "--contours=3"], "--contours needs a plane"),
        (["my run", "--colormap", "viridus"], "did you mean 'viridis'"),
        (["my run", "--limits", "-1", "2", "--log"], "both positive"),
        (["my run", "--variable", "E", "--log"], "no positive values"),
        (["my run", "--streamlines"], "needs the variables u and v"),
        (["my run", "--exact"], "needs a line"),
        (["my run", "--slice=x", "--slice=y", "--exact"], r"no \[exact\] entry for rho"),
        (["my run", "--animate", "--compare", "my run"], "--compare does not go with --animate"),
        (["my run", "--time", "nan"], "finite"),
        (["my run", "--animate", "--time", "0"], "--time does not go with --animate"),
        (["my run", "--K", "1"], "--K does not go with a snapshot"),
        (["my run", "--output", "a.txt"], r"must end in \.png"),
        (["my run", "--animate", "--output", "a.png"], r"must end in \.gif"),
        (["my run", "--output", "none/a.png"], "cannot write none/a.png"),
        (["--method", "sd-2s4"], "sd-2s4p"),
    ],
)
def test_a_mistake_is_named(words, cause):
    with pytest.raises(InputError, match=cause):
        plot(*words)
