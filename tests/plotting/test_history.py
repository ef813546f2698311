import numpy as np
import pytest

from parssp.errors import InputError
from parssp.plotting import history

HEADER = "step,time,dt,integral_q_at_1,min_q_at_1,max_q_at_1,tv_q_at_1,q_at_1_at_-0.5_2.0\n"


def curves(path, *wanted):
    return {
        (axes.get_title(), line.get_label()): line.get_xydata().tolist()
        for axes in history.history(path, wanted).axes
        for line in axes.lines
    }


def test_each_column_has_its_curve_and_a_half_written_row_is_left_out(tmp_path):
    path = tmp_path / "diagnostics.csv"
    path.write_text(HEADER + "0,0,0.1,5,1,2,3,4\n9,0.5,0.2,5.5,6,7,8,9\n10,0.")
    assert curves(path) == {
        ("dt", "dt"): [[0, 0.1], [0.5, 0.2]],
        ("integral of q_at_1, less its first value", "integral"): [[0, 0], [0.5, 0.5]],
        ("q_at_1: extrema", "min"): [[0, 1], [0.5, 6]],
        ("q_at_1: extrema", "max"): [[0, 2], [0.5, 7]],
        ("total variation of q_at_1", "tv"): [[0, 3], [0.5, 8]],
        ("q_at_1 at the probes", "(-0.5, 2.0)"): [[0, 4], [0.5, 9]],
    }
    assert list(curves(path, "DT")) == [("dt", "dt")]


def test_a_long_table_is_thinned_and_keeps_its_ends(tmp_path, monkeypatch):
    monkeypatch.setattr(history, "MOST_ROWS", 10)
    path = tmp_path / "diagnostics.csv"
    path.write_text("step,time,dt\n" + "".join(f"{n},{n},1\n" for n in range(100)))
    assert np.array(curves(path)["dt", "dt"])[:, 0].tolist() == [*range(0, 100, 10), 99]


@pytest.mark.parametrize("text", ["", HEADER, HEADER + "1,2\n", "a,b,c\n1,2,3\n", HEADER + "x\n"])
def test_a_bad_table_is_named(tmp_path, text):
    path = tmp_path / "diagnostics.csv"
    path.write_text(text)
    with pytest.raises(InputError, match=r"diagnostics\.csv"):
        curves(path)
