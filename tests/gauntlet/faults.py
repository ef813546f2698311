"""The cases that are known to fail. Whoever mends a fault must delete its row."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Fault:
    """Under each of `checks`, cases that have all of `features` may fail.

    A feature that is a tuple stands for any of its entries.
    """

    checks: tuple
    features: tuple
    reason: str

    def covers(self, check, case):
        choices = ({f} if isinstance(f, str) else set(f) for f in self.features)
        return check.name in self.checks and all(choice & case.features for choice in choices)


_OPEN = ("open", "sponge")
_AT_REST = ("rest", "noise_at_rest")
FAULTS = [
    Fault(_AT_REST, ("bed", (*_OPEN, "shared")), "ghosts with a flat bed stir water over a slope"),
    Fault(("noise_at_rest",), ("background", "outflow"), "an atmosphere is unstable at an outflow"),
    Fault(
        ("noise_at_rest",),
        (("cylindrical", "spherical", "curvilinear"), ("outflow", *_OPEN)),
        "an open end feeds noise where the cells change in area",
    ),
    Fault(
        ("noise_at_rest",),
        ("rotation", "outflow"),
        "under rotation, a current through an outflow persists and drives one along it",
    ),
    Fault(
        ("noise_at_rest",),
        ("field across the grid", _OPEN),
        "noise grows at an open side if the magnetic field has no part along the grid",
    ),
    Fault(("units",), ("rotation", "dry"), "fast rotation amplifies underflow at a dry front"),
    Fault(("swap",), ("inflow at a corner",), "the ghosts in a corner depend on the axes' order"),
    Fault(
        ("rest", "noise_at_rest", "free_stream", "noise_in_a_stream"),
        ("field through a wall",),
        "a wall destroys a magnetic field that threads it",
    ),
    Fault(
        ("conservation", "entropy"), ("slip body",), "a slanted slip surface leaks mass and energy"
    ),
    Fault(
        ("free_stream", "noise_in_a_stream"),
        ("curved cylinder",),
        "a curvilinear grid keeps a stream along the axis only to the scheme's order",
    ),
    Fault(
        _AT_REST,
        (("medium", "layers"), "shared"),
        "an inflow on a part of a wall stirs a medium that varies",
    ),
    Fault(("contact",), ("real gas",), "a real gas's pressure errs at a moving contact"),
    Fault(
        ("contact", "first_order"),
        ("typed gas",),
        "a gas that is typed in has no Riemann solver, so its contacts smear and stir its pressure",
    ),
]


def known_fault(check, case):
    """The first row of `FAULTS` that covers a case under a check, or None."""
    return next((fault for fault in FAULTS if fault.covers(check, case)), None)
