"""The problems that are timed."""

from collections.abc import Sequence

from benchmarks.timing import Case

SIZES = {"512^2": (512, 512), "96^3": (96, 96, 96)}
ENDLESS = 10**9
COMPONENT_WISE: Case = {"flux": "split", "variables": "component"}


def periodic(
    cells: Sequence[int], equation: Case, initial: Case, method: str, **space: object
) -> Case:
    return {
        "equation": equation,
        "grid": {"cells": list(cells)},
        "boundary": dict.fromkeys("xyz"[: len(cells)], "periodic"),
        "initial": initial,
        "space": space,
        "time": {"method": method, "steps": ENDLESS},
    }


def ripple(cells: Sequence[int]) -> str:
    return f"1 + 0.2*sin(2*pi*({' + '.join('xyz'[: len(cells)])}))"


def wave(cells: Sequence[int], method: str = "ssprk-3s3p", **space: object) -> Case:
    """Euler: a density wave carried along the diagonal."""
    initial = {"rho": ripple(cells), **dict.fromkeys("uvw"[: len(cells)], 1), "p": 1}
    return periodic(cells, {"name": "euler"}, initial, method, **space)


def blast(cells: Sequence[int], method: str) -> Case:
    """Euler: a hot spot in a cold gas, a pressure ratio of 1e9."""
    squared = " + ".join(f"({axis} - 0.5)^2" for axis in "xyz"[: len(cells)])
    case = wave(cells, method)
    case["initial"] = dict.fromkeys(case["initial"], 0)
    case["initial"] |= {"rho": 1, "p": f"where({squared} < 0.01, 1e3, 1e-6)"}
    return case


def typed_euler(cells: Sequence[int]) -> Case:
    """`wave`, with the equation as a user would type it: no eigenvectors, and no wave speed."""
    axes = "xyz"[: len(cells)]
    pressure = f"(gamma - 1)*(E - ({' + '.join(f'm{a}^2' for a in axes)})/(2*rho))"
    equation = {
        "variables": ["rho", *(f"m{axis}" for axis in axes), "E"],
        "parameters": {"gamma": 1.4},
        "define": {"p": pressure},
        "flux": {
            n: [f"m{n}", *(f"m{n}*m{a}/rho" + " + p" * (a == n) for a in axes), f"(E + p)*m{n}/rho"]
            for n in axes
        },
        "positive": ["rho", "p"],
    }
    initial = dict.fromkeys(equation["variables"], ripple(cells))
    initial["E"] = f"2.5 + {len(cells) / 2}*({ripple(cells)})"
    return periodic(cells, equation, initial, "ssprk-3s3p")
