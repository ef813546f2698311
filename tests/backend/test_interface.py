"""What the kernels' headers may know."""

import re

from parssp.backend.toolchain import SOURCES


def _code(folder):
    files = (SOURCES / folder).rglob("*.hpp")
    return {file: re.sub("//.*", "", file.read_text()) for file in files}


def test_the_interface_lists_just_what_kernels_ask_of_an_equation():
    headers = _code("")
    interface = headers.pop(SOURCES / "pointwise/equation.hpp").partition("#define AXIS_MAP")[2]
    declared = set(re.findall(r"^ +[A-Z_]+\((\w+)\);", interface, re.M))
    declared |= set(re.findall(r"(\w+)(?:\[\d\])* = (?!delete)", interface))
    asked = set(re.findall(r"\b(?:E|Equation)::(\w+)", "".join(headers.values())))
    assert asked == declared


def test_pointwise_code_knows_nothing_of_the_cpu():
    for file, code in _code("pointwise").items():
        assert not re.search(r'#include "cpu/|\basm\b|__builtin|_mm\d*_|first_lanes', code), file
