"""What the figures hold, by position."""

import sys

import numpy as np
import pytest

import parssp
from parssp.plotting import fields
from parssp.plotting import section as sections
from parssp.plotting.curved import any_section
from parssp.plotting.fields import View
from parssp.plotting.section import nearest
from parssp.plotting.style import Style
from tests.support import files


def stored(folder, grid, **settings):
    return parssp.read(files.snapshot(folder, grid, **settings))[0]


def drawn(snapshot, *slices, **settings):
    return (
        View(any_section(snapshot.grid, slices), ["q"], Style(**settings)).still(snapshot).axes[0]
    )


@pytest.mark.parametrize(
    ("cells", "slices", "label", "slope", "offset"),
    [
        ((9,), [], "x", 1, 0),
        ((1,), [], "x", 1, 0),
        ((5, 7), ["X=0.2"], "y", 10, 0.25),
        ((1, 7), [], "y", 10, 0.25),
        ((5, 7, 11), ["x=1.5", "y"], "z", 100, 1.25 + 25),
    ],
)
def test_lines(tmp_path, cells, slices, label, slope, offset):
    axes = drawn(stored(tmp_path, files.box(*cells)), *slices)
    position, value = axes.lines[0].get_data()
    assert (axes.get_xlabel(), axes.get_ylabel()) == (label, "q")
    assert len(value) == cells["xyz".index(label)]
    assert np.allclose(value, slope * position + offset)


@pytest.mark.parametrize(
    ("cells", "slices", "labels", "offset"),
    [
        ((5, 7), [], "xy", 0),
        ((5, 7, 11), [], "xy", 425),
        ((5, 7, 11), ["y"], "xz", 25),
        ((5, 7, 11), ["x=-1"], "yz", -0.75),
        ((5, 1, 11), [], "xz", 25),
    ],
)
def test_planes_are_the_right_way_round(tmp_path, cells, slices, labels, offset):
    axes = drawn(stored(tmp_path, files.box(*cells)), *slices)
    (image,) = axes.images
    assert (axes.get_xlabel() + axes.get_ylabel(), image.origin) == (labels, "lower")
    left, right, bottom, top = image.get_extent()
    rows, columns = image.get_array().shape
    across = np.linspace(left, right, 2 * columns + 1)[1::2] * 10 ** "xyz".index(labels[0])
    up = np.linspace(bottom, top, 2 * rows + 1)[1::2] * 10 ** "xyz".index(labels[1])
    assert np.allclose(image.get_array(), np.add.outer(up, across) + offset)


def test_schlieren_weighs_each_axis_by_its_spacing(tmp_path):
    grid = files.box(20, 20)  # The cells are 2.5 times as wide as they are high.
    values = np.zeros(grid.shape)
    values[10:] += 1
    values[:, 10:] += 1
    shade = (
        drawn(stored(tmp_path, grid, fields={"q": values}), schlieren=True).images[0].get_array()
    )
    assert shade[2, 2] == 1
    assert np.log(shade[10, 2]) / np.log(shade[2, 10]) == pytest.approx(2.5)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("value", [1.0, np.nan])
def test_a_field_without_contrast_is_drawn(tmp_path, value):
    snapshot = stored(tmp_path, files.box(4, 4), fields={"q": np.full((4, 4), value)})
    for schlieren in False, True:
        assert drawn(snapshot, schlieren=schlieren).images[0].get_array().shape == (4, 4)


@pytest.mark.skipif(sys.platform != "linux", reason="counts bytes through /proc")
@pytest.mark.parametrize(
    ("cells", "slices"),
    [((128,) * 3, ["z"]), ((1024, 64, 32), ["y"]), ((8192, 16, 16), ["x"]), ((1024, 2048), [])],
)
def test_little_of_a_large_file_is_read(tmp_path, monkeypatch, cells, slices):
    monkeypatch.setitem(sections.MOST_POINTS, 2, 128)
    snapshot = stored(tmp_path, files.box(*cells))
    before = files.bytes_read()
    values = any_section(snapshot.grid, slices).read(snapshot, "q")
    assert files.bytes_read() - before < snapshot.path.stat().st_size / 10
    assert max(values.shape) <= 128


def test_thinned_lines_keep_their_positions(tmp_path, monkeypatch):
    monkeypatch.setitem(sections.MOST_POINTS, 1, 10)
    position, value = drawn(stored(tmp_path, files.box(95))).lines[0].get_data()
    assert len(value) == 9
    assert np.allclose(position, value)


def test_frames_share_a_scale_and_span_the_run(tmp_path, monkeypatch):
    monkeypatch.setattr(fields, "MOST_FRAMES", 3)
    grid = files.box(5, 7)
    for number in range(5):
        files.snapshot(tmp_path, grid, number)
    run = parssp.read(tmp_path)
    frames = list(View(any_section(grid), ["q"]).frames(run))
    assert [frame.get_suptitle() for frame in frames] == ["t = 0", "t = 0.5", "t = 1"]
    scales = {frame.axes[0].images[0].get_clim() for frame in frames}
    assert scales == {(files.ramp(grid).min(), files.ramp(grid).max() + 4)}
    assert [nearest(run, time).time for time in (-1, 0.3, 0.4, 9)] == [0, 0.25, 0.5, 1]
