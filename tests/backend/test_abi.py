"""The structs that Python passes to C++."""

import ctypes

import pytest

from parssp.backend import abi
from parssp.backend.toolchain import build
from parssp.errors import InputError


def test_a_struct_whose_fields_are_out_of_order_does_not_build(monkeypatch):
    assert build(abi.layout_checks())

    class Term(ctypes.Structure):
        _fields_ = (("values", ctypes.c_void_p), ("weight", ctypes.c_double))

    monkeypatch.setattr(abi, "Term", Term)
    with pytest.raises(InputError, match="static assert"):
        build(abi.layout_checks())
