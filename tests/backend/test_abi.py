"""The structs that Python passes to C++."""

import ctypes

import pytest

from parssp.backend import abi
from parssp.backend.toolchain import build
from parssp.errors import InputError


def layout_checks(structs):
    """C++ that compiles only if each struct has the size and offsets that it has in Python."""
    lines = ['#include "abi.hpp"', "using namespace parssp;"]
    for name, struct in structs.items():
        lines.append(f"static_assert(sizeof({name}) == {ctypes.sizeof(struct)});")
        for field, _ in struct._fields_:
            place = getattr(struct, field)
            lines.append(f"static_assert(offsetof({name}, {field}) == {place.offset});")
            lines.append(f"static_assert(sizeof({name}::{field}) == {place.size});")
    return "\n".join(lines) + "\n"


def test_python_lays_out_the_structs_as_the_compiler_does():
    assert {"Block", "Update", "Copy"} <= abi.STRUCTS.keys()
    assert build(layout_checks(abi.STRUCTS))

    class Term(ctypes.Structure):
        _fields_ = (("values", ctypes.c_void_p), ("weight", ctypes.c_double))

    with pytest.raises(InputError, match="static assert"):
        build(layout_checks({"Term": Term}))
