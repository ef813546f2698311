import math
from typing import Literal

import numpy as np
import pytest

from parssp.errors import InputError
from parssp.tables import Count, Number, Several, Table, match, validate


class Example(Table):
    size: Count = 1
    length: Number = 1.0
    points: Several[Number] = ()
    colour: Literal["red", "dark-blue"] | None = None


@pytest.mark.parametrize(
    ("data", "key", "expected"),
    [
        ({"size": 1e3}, "size", 1000),
        ({"SIZE": "2^6"}, "size", 64),
        ({"size": np.int64(7)}, "size", 7),
        ({"length": "2*pi"}, "length", 2 * math.pi),
        ({"points": 3}, "points", (3.0,)),
        ({"points": np.array([1, 2])}, "points", (1.0, 2.0)),
        ({"Colour": " Dark-Blue "}, "colour", "dark-blue"),
        ({"length": None}, "length", 1.0),
    ],
)
def test_values_as_people_type_them(data, key, expected):
    value = getattr(validate(Example, data, "example"), key)
    assert value == expected
    assert type(value) is type(expected)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"size": 2.5}, r"example\.size: .*whole"),
        ({"size": True}, r"example\.size: expected a number"),
        ({"size": 10**400}, r"example\.size: .*too large"),
        ({"length": math.nan}, r"example\.length: .*finite"),
        ({"length": "0,5"}, r"example\.length: .*decimal point"),
        ({"length": "9**9**9**9"}, r"example\.length: "),
        ({"length": "__import__('os').getcwd()"}, r"example\.length: "),
        ({"points": [1, "x"]}, r"example\.points\[1\]: "),
        ({"lenght": 1}, r"example\.lenght: unknown key; did you mean 'length'"),
        ({"lenght": None}, r"example\.lenght: unknown key"),
        ({"colour": "darkblue"}, r"example\.colour: .*did you mean 'dark-blue'"),
        ({"size": 1, "Size": 2}, r"example\.size: given twice"),
        (3, "example: expected a table"),
    ],
)
def test_refusals_start_with_the_key(data, message):
    with pytest.raises(InputError, match=f"^{message}"):
        validate(Example, data, "example")


def test_names_that_differ_only_by_case_must_be_exact():
    assert match("E", ["e", "E"], "key") == "E"
    assert match("RHO", ["rho", "p"], "key") == "rho"
    with pytest.raises(InputError, match="key: unknown name"):
        match("AB", ["ab", "Ab"], "key")
