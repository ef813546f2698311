"""Reaction networks as the terms of a case, and as a function for an independent ODE solver."""

from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp


class Reaction(NamedTuple):
    """Mass action at the rate factor * exp(-activation/T), which raises T by `heat` a unit."""

    left: str
    right: str
    factor: float
    activation: float = 0.0
    heat: float = 0.0


CHAIN = [Reaction(a, b, 1.0) for a, b in zip("ABCDEF", "BCDEFG", strict=True)]
ROBERTSON = [Reaction("A", "B", 0.04), Reaction("B B", "B C", 3e7), Reaction("B C", "A C", 1e4)]
# A skeleton of hydrogen's chain reaction, with rates of the usual sizes. Amounts are shares of the
# mixture, time is in seconds and T in kelvin.
HYDROGEN = [
    Reaction("H2 O2", "HO2 H", 1e9, 28000, -6000),
    Reaction("H O2", "OH O", 2e9, 8400, -2000),
    Reaction("O H2", "OH H", 5e8, 5000, -200),
    Reaction("OH H2", "H2O H", 4e8, 2600, 1800),
    Reaction("H O2", "HO2", 2e5, 0, 5800),
    Reaction("HO2 H", "OH OH", 1e9, 400, 4400),
    Reaction("H OH", "H2O", 1e6, 0, 14000),
    Reaction("H H", "H2", 1e5, 0, 12200),
]


def species(network):
    return list(dict.fromkeys(" ".join(f"{r.left} {r.right}" for r in network).split()))


def _gain(reaction, name):
    if name == "T":
        return reaction.heat
    return reaction.right.split().count(name) - reaction.left.split().count(name)


def term(network, name, temperature="T"):
    """The rate at which a species, or T, changes."""
    parts = []
    for r in network:
        warmth = [f"exp(-{r.activation}/({temperature}))"] * bool(r.activation)
        rate = "*".join([str(r.factor), *r.left.split(), *warmth])
        parts += [f"({_gain(r, name)})*({rate})"] * bool(_gain(r, name))
    return " + ".join(parts) or "0"


def solution(network, start, times):
    """With axes (name in `start`, time), by SciPy's Radau method."""
    names = list(start)
    gains = np.array([[_gain(r, name) for r in network] for name in names])

    def slope(_, y):
        at = dict(zip(names, y, strict=True))
        amounts = [np.prod([at[name] for name in r.left.split()]) for r in network]
        return gains @ [
            r.factor * np.exp(-r.activation / at.get("T", 1)) * amount
            for r, amount in zip(network, amounts, strict=True)
        ]

    span, values = (0, times[-1]), list(start.values())
    return solve_ivp(slope, span, values, "Radau", times, rtol=1e-9, atol=1e-20).y
