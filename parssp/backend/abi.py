"""The structs of kernels/abi.hpp, as ctypes classes of the same names.

They are read from that header, which says what each field means.
"""

import ctypes
import re
from typing import Any

from parssp.backend.toolchain import SOURCES

FAST_SOURCE = 2.0
"""The value of `Report.failed` once a sweep has met a source that is too fast for its step."""
Progress = ctypes.CFUNCTYPE(ctypes.c_bool)

_SCALARS = {"long": ctypes.c_long, "Check": ctypes.c_long, "double": ctypes.c_double}
_DECLARATION = re.compile(r"(?:const )?(\w+)([^;]+);")
_DECLARATOR = re.compile(r"(\*?) ?(\w+)(?:\[(\d+)\])?")


def _read_structs(header: str) -> dict[str, Any]:
    """A pointer to a struct keeps its type, and so keeps its target alive. Others are addresses."""
    structs: dict[str, Any] = {}
    for name, body in re.findall(r"struct (\w+) {(.*?)};", re.sub("//.*", "", header), re.S):
        known, fields = {**_SCALARS, "Progress": Progress, **structs}, []
        for kind, declarators in _DECLARATION.findall(body):
            pointer = ctypes.POINTER(structs[kind]) if kind in structs else ctypes.c_void_p
            for star, field, length in _DECLARATOR.findall(declarators):
                entry = pointer if star else known[kind]
                fields.append((field, entry * int(length) if length else entry))
        structs[name] = type(name, (ctypes.Structure,), {"_fields_": fields})
    return structs


STRUCTS = _read_structs((SOURCES / "abi.hpp").read_text())


def __getattr__(name: str) -> Any:
    if name not in STRUCTS:
        raise AttributeError(f"kernels/abi.hpp has no struct {name}")
    return STRUCTS[name]
