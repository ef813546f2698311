import numpy as np
import pytest

from parssp.errors import InputError
from parssp.plotting import history
from tests.support import launch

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


def test_a_table_from_a_spreadsheet_gives_the_same_curves(tmp_path):
    path = tmp_path / "diagnostics.csv"
    text = "# mine\r\nstep;time;dt;note\r\n0;0;0,1;first\r\n\r\n1;0\r\n2;0,5;0,25;\r\n"
    path.write_text(text, encoding="utf-16", newline="")
    assert curves(path) == {("dt", "dt"): [[0, 0.1], [0.5, 0.25]]}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_name_keeps_its_letters(tmp_path, encoding):
    path = tmp_path / "diagnostics.csv"
    rows = "".join(f"{n},{n / 7},0.1,{n}e-09\n" for n in range(999))
    path.write_text(f"step,time,dt,énergie\n{rows}", encoding=encoding)
    assert ("énergie", "énergie") in curves(path)


def test_one_rank_draws_while_the_others_have_left(tmp_path):
    (tmp_path / "diagnostics.csv").write_text("step,time,dt\n0,0,0\n1,1,1\n")
    result = launch.parssp("plot", tmp_path, "--diagnostics", ranks=2, cwd=tmp_path, timeout=60)
    assert result.returncode == 0, result.stderr
