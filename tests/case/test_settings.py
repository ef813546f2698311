import copy
import datetime
import tomllib

import pytest

from parssp import InputError, load_case
from parssp.case import build_case
from parssp.case.durations import to_seconds
from parssp.case.settings import apply_settings
from tests.support.cases import GAS, write_case


@pytest.mark.parametrize(
    ("setting", "expected"),
    [
        ("a.b=1e3", 1000.0),
        ("a.b = weno5", "weno5"),
        ('a.b="weno5"', "weno5"),
        ("a.b=False", False),
        ("a.b=where(x<=1, 2, 3)", "where(x<=1, 2, 3)"),
        ("a.b=[64,32]", [64, 32]),
        ("a.b=[wall, min(1, 2), [2*pi]]", ["wall", "min(1, 2)", ["2*pi"]]),
        ("a.b={kind=inflow, q=sin(t)}", {"kind": "inflow", "q": "sin(t)"}),
        ("a.b=run #2/état.h5", "run #2/état.h5"),
    ],
)
def test_values_with_or_without_quotes(setting, expected):
    assert apply_settings({}, [setting]) == {"a": {"b": expected}}


def test_a_setting_replaces_its_key_in_any_letter_case_and_leaves_the_original():
    tables = tomllib.loads(GAS)
    original = copy.deepcopy(tables)
    changed = apply_settings(tables, ["TIME.End=3", "initial.RHO=2", "output.every=none"])
    assert (changed["time"], changed["initial"]["rho"], changed["output"]) == ({"end": 3}, 2, {})
    assert tables == original


def test_dt_and_cfl_replace_each_other():
    time = build_case(apply_settings(tomllib.loads(GAS), ["time.cfl=0.5", "time.dt=0.1"])).time
    assert (time.cfl, time.dt) == (None, 0.1)


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("time.end", "expected KEY=VALUE"),
        ("time.end=", "expected KEY=VALUE"),
        ("time.cfl=0,5", r"time\.cfl: .*decimal point"),
        ("grid.cells=64,32", r"grid\.cells.*\[64, 32\]"),
        ("grid.cells=[64,", "complete list"),
        ("time.clf=none", "did you mean 'cfl'"),
        ("tiem.end=1", "did you mean 'time'"),
        ("time.end.x=1", "not a table"),
        ("space.scheme=\u201cweno5\u201d", "curly quotes"),
    ],
)
def test_a_bad_setting_is_blamed_and_not_the_file(tmp_path, setting, message):
    with pytest.raises(InputError, match=f"^--set .*{message}"):
        load_case(write_case(tmp_path, GAS), [setting])


def test_a_misspelt_parameter_is_not_taken_for_a_new_one():
    tables = {"equation": {"parameters": {"eps": 1}, "source": ["q/eps"]}}
    with pytest.raises(InputError, match="did you mean 'eps'"):
        apply_settings(tables, ["equation.parameters.epss=2"])
    added = apply_settings(tables, ["equation.parameters.k=2", "equation.source=[k*q/eps]"])
    assert added["equation"]["parameters"] == {"eps": 1, "k": 2}


@pytest.mark.parametrize(
    ("value", "seconds"),
    [
        (90, 90),
        ("30min", 1800),
        ("1h 30 Min", 5400),
        ("01:02:03", 3723),
        ("2-00:00:01", 172801),
        (datetime.time(0, 30), 1800),
    ],
)
def test_durations(value, seconds):
    assert to_seconds(value) == seconds


@pytest.mark.parametrize("value", ["10:00", "soon", "3 weeks", 0, "-5", "00:00:00", True])
def test_bad_durations(value):
    with pytest.raises(ValueError):
        to_seconds(value)
