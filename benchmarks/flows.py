"""Problems that parssp and Athena++ both pose: as a case with default settings, and as a build."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import parssp
from benchmarks.timing import ROOT, Case


@dataclass(frozen=True)
class Flow:
    case: Case
    """In a square or a cube, with one kind of side."""
    build: str
    """The option that names Athena++'s executable."""
    problem: Mapping[str, float] = field(default_factory=dict)
    """Athena++'s block <problem>."""


def blast(cells: int, dimensions: int, end: float) -> Flow:
    axes = "xyz"[:dimensions]
    inside = " + ".join(f"{axis}*{axis}" for axis in axes) + " < 0.04"
    initial = {"rho": 1, **dict.fromkeys("uvw"[:dimensions], 0), "p": f"where({inside}, 10, 0.1)"}
    case = {
        "equation": {"name": "euler", "gamma": 5 / 3},
        "grid": {
            "cells": [cells] * dimensions,
            "lower": [-0.5] * dimensions,
            "upper": [0.5] * dimensions,
        },
        "boundary": dict.fromkeys(axes, "periodic"),
        "initial": initial,
        "time": {"end": end},
    }
    return Flow(case, "athena", {"pamb": 0.1, "prat": 100, "radius": 0.2})


def magnetised_blast(cells: int, end: float) -> Flow:
    plain, angle = blast(cells, 3, end), math.radians(30)
    plain.case["equation"]["name"] = "mhd"
    plain.case["initial"] |= {"Bx": math.cos(angle), "By": math.sin(angle), "Bz": 0}
    return Flow(plain.case, "athena-mhd-blast", {**plain.problem, "b0": 1, "angle": 30})


def implosion(cells: int, end: float) -> Flow:
    """That of Liska and Wendroff. The cells on the diamond's edge are inside it."""
    inside = f"x + y < 0.15 + {0.15 / cells}"
    case = {
        "equation": {"name": "euler", "gamma": 1.4},
        "grid": {"cells": [cells] * 2, "lower": [0, 0], "upper": [0.3, 0.3]},
        "boundary": {"x": "wall", "y": "wall"},
        "initial": {
            "rho": f"where({inside}, 0.125, 1)",
            "u": 0,
            "v": 0,
            "p": f"where({inside}, 0.14, 1)",
        },
        "time": {"end": end},
    }
    return Flow(case, "athena-implosion", {"d_in": 0.125, "p_in": 0.14, "d_out": 1, "p_out": 1})


def orszag_tang(cells: int, end: float) -> Flow:
    case = parssp.load_case(ROOT / "apps/orszag-tang.toml") | {"time": {"end": end}, "output": {}}
    case["grid"]["cells"], case["equation"]["gamma"] = [cells] * 2, 5 / 3
    return Flow(case, "athena-orszag-tang")


FILLING = {
    "late blast, 192^2": blast(192, 2, 0.6),
    "late blast, 48^3": blast(48, 3, 0.4),
    "implosion, 192^2": implosion(192, 0.6),
    "Orszag-Tang, 192^2": orszag_tang(192, 0.5),
    "MHD blast, 40^3": magnetised_blast(40, 0.3),
}
"""Flows that fill the grid for most of the run."""
EARLY = {"early blast, 512^2": blast(512, 2, 0.05), "early blast, 96^3": blast(96, 3, 0.03)}
"""Flows that leave most of the grid undisturbed."""
