"""The structs of kernels/abi.hpp, field for field. That header says what each field means."""

from ctypes import CFUNCTYPE, POINTER, Structure, c_bool, c_double, c_long, c_void_p, sizeof

FAST_SOURCE = 2.0
"""The value of `Report.failed` once a sweep has met a source that is too fast for its step."""


class Block(Structure):
    """One rank's cells, and the numbers that the kernels need on them."""

    _fields_ = (
        ("cells", c_long * 3),
        ("stride", c_long * 3),
        ("component_stride", c_long),
        ("velocity_count", c_long),
        ("parameter_count", c_long),
        ("parameters", c_void_p),
        ("given", c_void_p),
        ("inverse_spacing", c_double * 3),
        ("per_speed", c_double * 3),
        ("epsilon", c_double * 3),
        ("least_speed", c_double * 3),
        ("speed_limit", c_double * 3),
        ("dissipation", c_double),
        ("fastest", c_double),
        ("narrowest", c_double),
        ("step", c_double),
        ("rate_limit", c_double),
        ("without_local_source", c_long),
        ("spans", c_void_p),
        ("linked", c_void_p),
        ("surface", c_void_p),
        ("suspect", c_void_p),
    )


class Term(Structure):
    """A register and its weight in a linear combination."""

    _fields_ = (("weight", c_double), ("values", c_void_p))


class Update(Structure):
    """A linear combination to form, and what to check in it."""

    _fields_ = (
        ("out", c_void_p),
        ("weight", c_double),
        ("count", c_long),
        ("terms", POINTER(Term)),
        ("check", c_long),
        ("time", c_double),
    )


class Report(Structure):
    """What the checks found on this rank: a failure, the largest speeds and diffusivity."""

    _fields_ = (
        ("failed", c_double),
        ("speed", c_double * 3),
        ("diffusivity", c_double),
        ("crossings", c_double),
    )


class Input(Structure):
    """Where an operator is evaluated."""

    _fields_ = (("state", c_void_p), ("rhs", c_void_p), ("time", c_double))


Progress = CFUNCTYPE(c_bool)


class Region(Structure):
    """The cells that a sweep works on, and what it calls meanwhile."""

    _fields_ = (("first", c_long * 3), ("stop", c_long * 3), ("progress", Progress))


class Evaluation(Structure):
    """F and Fdot of an earlier stage, with their weights."""

    _fields_ = (("input", Input), ("weight", c_double), ("weight_dot", c_double))


class Repair(Structure):
    """A stage for the positivity limiter to repair."""

    _fields_ = (
        ("stage", c_void_p),
        ("time", c_double),
        ("base_count", c_long),
        ("base", POINTER(Term)),
        ("evaluation_count", c_long),
        ("evaluations", POINTER(Evaluation)),
        ("theta", c_void_p),
        ("touched", c_void_p),
        ("lowered", c_void_p),
        ("first_order", c_long),
        ("at_edge", c_long * 3),
        ("bad", c_long),
        ("unfixable", c_long),
        ("faces", c_long),
    )


class Ranging(Structure):
    """A step for the range limiter to survey and repair."""

    _fields_ = (
        ("state", c_void_p),
        ("before", c_void_p),
        ("start", c_double),
        ("end", c_double),
        ("limits", c_void_p),
        ("held", c_void_p),
        ("rounding", c_void_p),
        ("pool", c_void_p),
        ("volume", c_void_p),
        ("requests", c_void_p),
        ("changes", c_void_p),
        ("marks", c_void_p),
        ("reach", c_long),
        ("shifts", c_double * 3),
        ("found", c_void_p),
    )


class Box(Structure):
    """A box of values, in a register or a buffer."""

    _fields_ = (("buffer", c_void_p), ("offset", c_long), ("stride", c_long * 4))


class Copy(Structure):
    """A copy from one box to another."""

    _fields_ = (
        ("to", Box),
        ("origin", Box),
        ("count", c_long * 4),
        ("source", c_void_p),
        ("sign", c_void_p),
    )


class Problem(Structure):
    """An implicit stage that is local to each cell."""

    _fields_ = (
        ("known", c_void_p),
        ("weight", c_double),
        ("weight_dot", c_double),
        ("tolerance", c_double),
        ("iterations", c_long),
    )


class Splitting(Structure):
    """A stage that lacks its local source."""

    _fields_ = (
        ("stage", c_void_p),
        ("start", c_void_p),
        ("start_time", c_double),
        ("time", c_double),
        ("gain", c_void_p),
        ("base_count", c_long),
        ("base", POINTER(Term)),
        ("evaluation_count", c_long),
        ("evaluations", POINTER(Evaluation)),
        ("fast", c_void_p),
        ("floors", c_void_p),
        ("tolerance", c_double),
    )


class Velocities(Structure):
    """A grid of molecular velocities."""

    _fields_ = (
        ("dimensions", c_long),
        ("count", c_long * 3),
        ("nodes", c_void_p * 3),
        ("widest", c_double),
        ("volume", c_double),
    )


class Cells(Structure):
    """An array with axes (velocity, z, y, x)."""

    _fields_ = (
        ("values", c_void_p),
        ("component_stride", c_long),
        ("z_stride", c_long),
        ("y_stride", c_long),
    )


def layout_checks() -> str:
    """C++ that compiles only if each struct has the size and offsets that it has here."""
    lines = ['#include "abi.hpp"']
    for struct in globals().values():
        if not isinstance(struct, type) or not issubclass(struct, Structure) or struct is Structure:
            continue
        name = f"parssp::{struct.__name__}"
        lines.append(f"static_assert(sizeof({name}) == {sizeof(struct)});")
        for field, *_ in struct._fields_:
            place = getattr(struct, field)
            lines.append(
                f"static_assert(offsetof({name}, {field}) == {place.offset} && "
                f"sizeof({name}::{field}) == {place.size});"
            )
    return "\n".join(lines) + "\n"
