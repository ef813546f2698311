"""Tables of text give the column that was asked for, at the times meant, or name their fault."""

from contextlib import ExitStack

import numpy as np
import pytest

from parssp.errors import InputError
from parssp.fields.sources import Sources
from parssp.fields.time_table import TimeTable
from parssp.grid.rectilinear import RectilinearMesh
from parssp.physics.build import variable_names
from tests.fields.test_data_files import LINE, sampled


def saved(folder, text):
    (folder / "a.txt").write_text(text, encoding="utf-8")
    return folder / "a.txt"


def over_time(entry):
    with ExitStack() as opened:
        return TimeTable.of(Sources(LINE, opened, timed=True).one(entry, "q", "key"), LINE)


@pytest.mark.parametrize(
    "text",
    [
        "x  free surface  q  velocity\n0 9 1 8\n2 9 7 8\n",
        'x "free surface" q\n0 9 1\n2 9 7\n',
        "x (m) level (m above sea) q (m)\n0 9 1\n2 9 7\n",
        "x,free surface,q\n0,9,1\n2,9,7\n",
        "# q x\n1\t0\n7\t2\n",
        "x,q,Remarks\n0,1,checked\n1,4,\n2,7,x\n",
        'site,x,depth,note\nNorth Bank,0,1,"deep, 3 m"\nWeir #2,2,7,seen 12 05 2024\n',
        "day;x;depth\n2024-05-03;0;1,0\n2024-05-04;2;7,0\n",
        "x;q;note\n0;1,0;see fig. 2\n2;7,0;ok.\n",
        "x q note\n0 1 ok\n2 7 ok\n",
        "x,q,other\n0,1,3\n1,4,broken\n2,7,5\n",
        "3 May 2024\n# q x\n1,0E0 0,0E0\n7,0E0 2,0E0\n",
        "Run 12, left bank\nx | q\n0,0 | 1,0\n2,0 | 7,0\n",
        "# x in m, q in m/s\nStation: 42\n0 1\n2 7\n",
        "x\uff08m\uff09,q\n0,\uff11\uff0e0\n2,7\n",
        ",x,q\n0,0,1\n1,2,7\n",
        "Station,42\n2024-05-03\nOrigin,3,4\n\nx,q\n0,1\n\n,\n2,7\n",
        "x,q\n\N{MINUS SIGN}1,\N{MINUS SIGN}2\n2,7\n",
    ],
)
def test_the_wanted_column_is_found_among_others(tmp_path, text):
    assert sampled(saved(tmp_path, text), LINE) == pytest.approx(1 + 3 * LINE.centres(0))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x free surface q velocity\n0 9 1 8\n2 9 7 8\n", "line 1: .* 5 words over 4 columns"),
        ("water level x\n1 0\n7 2\n", "line 1: .* 3 words over 2 columns"),
        ("x,q\n-1,1.o\n0,1\n2,7\n", "line 2: '1.o' is not a number"),
        ("x,q\nm,m\n-l,1\n0,1\n2,7\n", "line 3: '-l' is not a number"),
        ("x,q\n-1.o,1.o\n0,1\n2,7\n", "line 2: '-1.o' is not a number"),
        ("-1 one\n0 1\n2 7\n", "line 1: 'one' is not a number"),
        ("x,q\n0,1\n\n# remark\n#REF!,4\n2,7\n", "line 5: '#REF!' is not a number"),
        ("x,q\n0,1\n,4\n2,7\n", "line 3: .* no value of x"),
        ("x,q\n0,1\n1,4,5\n2,7\n3,9\n", "line 3: '1,4,5' has more cells"),
        ("x,q\n" + "0,1\n" * 300 + "1,4,5,6,7\n", "line 302 has 5 cells"),
        ("x a q\n0 0 1\n1 4\n2 0 7\n", "line 3: '1 4' has fewer"),
        ("x;q\n0,5;1.234\n2;7\n", "line 2: '0,5' has a comma, and 1.234 on line 2"),
        ("x,q,other\n0,,1\n2,,7\n", "has a hole"),
        ("x,q\n0,1\n2,7\nx,q\n3,1\n", "line 4: 'x' is not a number"),
    ],
)
def test_a_doubtful_row_is_named_and_never_dropped(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        sampled(saved(tmp_path, text), LINE)


@pytest.mark.parametrize("marks", [(",", ".", "e"), (";", ",", "e"), (" ", ".", "D")])
def test_every_bit_of_a_number_is_kept(tmp_path, marks):
    separator, point, exponent = marks
    generator, grid = np.random.default_rng(0), RectilinearMesh((2000,), (0.0,), (1.0,))
    values = generator.normal(size=2000) * 10.0 ** generator.integers(-200, 200, 2000)
    rows = "".join(f"0{separator}{value!r}\n" for value in values.tolist())
    text = f"q{separator}other\n" + rows.replace(".", point).replace("e", exponent)
    with ExitStack() as opened:
        path = saved(tmp_path, text)
        lattice = Sources(grid, opened).several(path, ["other", "q"], "key")["other"]
        assert np.array_equal(lattice(grid.centres(0)), values)


@pytest.mark.parametrize(
    "text",
    [
        "time,q\n0,1\n1800,2\n5400,3\n",
        "t (-),q\n0,1\n1800,2\n5400,3\n",
        "time (code units),q\n0,1\n1800,2\n5400,3\n",
        "time (UTC+1),q\n0,1\n1800,2\n5400,3\n",
        "t (Sekunden),q\n0,1\n1800,2\n5400,3\n",
        "time,q\n# sampled every 30 min\n0,1\n1800,2\n5400,3\n",
        "time q\n# tide gauge\n0 1\n1800 2\n5400 3\n",
        "time q\n# min m\n0 1\n30 2\n90 3\n",
        "time (millis),q\n0,1\n1.8e6,2\n5.4e6,3\n",
        "time,q\nSmp,Avg\nmin,m\n0,1\n30,2\n90,3\n",
        "Date Time, q, Sigma\n2024-02-28 23:30,1,0\n2024-02-29 00:00,2,0\n2024-02-29 01:00,3,0\n",
        "time (h),q (m)\n0,1\n0.5,2\n1.5,3\n",
        "Time [min] q [m]\n0 1\n30 2\n90 3\n",
        "q;t\nm;hours\n1;0\n2;0,5\n3;1,5\n",
        "t q\n(ms) (m)\n0 1\n1.8e6 2\n5.4e6 3\n",
        "time (hours since 2024-02-28 12:00),q\n11.5,1\n12,2\n13,3\n",
        "time,q\n2024-02-28 23:30,1\n2024-02-29 00:00,2\n2024-02-29 01:00,3\n",
        "Date;q\n2024-03-31T01:30+01:00;1\n2024-03-31T03:00+02:00;2\n2024-03-31T02:00Z;3\n",
    ],
)
def test_times_are_seconds_from_the_start(tmp_path, text):
    table = over_time(saved(tmp_path, text))
    assert (table.points, table.values) == ({"t": [0, 1800, 5400]}, [1, 2, 3])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time,q\n01/02/2024,1\n02/02/2024,2\n", "line 2: '01/02/2024' is no time; .*2024-12-31"),
        ("date,time,q\n2024-02-01,00:00,1\n2024-02-01,01:00,2\n", "'00:00' .* in one column"),
        ("time,q\n2024-02-01,1\n2024-02-31,2\n", "line 3: '2024-02-31'"),
        ("time (months),q\n0,1\n1,2\n", "time in 'months'"),
        ("time (10^-3 s),q\n0,1\n1,2\n", r"time in '10\^-3 s'"),
        ("time (milli seconds),q\n0,1\n1,2\n", "time in 'milli seconds'"),
        ("t [Std],q\n0,1\n1,2\n", "time in 'Std'"),
        ("time,q\nms,m\nmin,max\n0,1\n1,2\n", "time in 'ms min'"),
        ("When,q,r\n2024-02-01,1,0\n2024-02-02,2,0\n", "its columns are When, q, r"),
    ],
)
def test_an_ambiguous_time_is_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        over_time(saved(tmp_path, text))


@pytest.mark.parametrize(
    ("equation", "header", "axes"),
    [
        ({"name": "navier-stokes", "viscosity": 1}, "y,T,p", {"T": "y", "p": "y"}),
        ({"name": "bgk"}, "Y,T,P", {"T": "y", "P": "y"}),
        ({"name": "euler", "tracers": ["Y"]}, "T,Y,p", {"Y": "t", "p": "t"}),
    ],
)
def test_a_variable_of_the_equation_is_no_axis(tmp_path, equation, header, axes):
    path, grid = (
        saved(tmp_path, f"{header}\n0,3,5\n1,4,6\n"),
        RectilinearMesh((4, 4), (0.0, 0.0), (1.0, 1.0)),
    )
    with ExitStack() as opened:
        sources = Sources(grid, opened, timed=True, variables=variable_names(equation, 2))
        found = sources.several(path, (), "key")
    assert {name: "".join(lattice.axes) for name, lattice in found.items()} == axes
    assert [lattice(0.5) for lattice in found.values()] == [3.5, 5.5]
