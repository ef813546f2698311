"""Explicit against implicit viscosity on a flat plate at Mach 2, as a Markdown table.

python -m benchmarks.viscosity
mpiexec -n 2 python -m benchmarks.viscosity
"""

import argparse
import math
from time import process_time
from typing import Any

import numpy as np
from mpi4py import MPI

import parssp
from benchmarks.timing import Case

_ROWS, _HEIGHT = 40, 0.6
_WALL = {"kind": "no-slip", "T": 1}


def _plate(stretch: float, along: str = "x", across: str = "y") -> Case:
    """The plate starts at 0 on the axis `along`, and its cells cluster on the axis `across`."""
    stream = {"rho": 1, "p": 1, "u": 0, "v": 0} | {"uv"["xy".index(along)]: "U"}
    order = 1 if along == "x" else -1
    index = {"x": "xi", "y": "eta"}[across]
    return {
        "equation": {
            "name": "navier-stokes",
            "parameters": {"Re": 1e4, "U": "2*sqrt(1.4)"},
            "viscosity": "U/Re*T",
        },
        "grid": {
            "cells": [55, _ROWS][::order],
            "lower": [-0.1, 0][::order],
            "upper": [1, 1],
            "map": {across: f"{_HEIGHT}*sinh({stretch}*{index})/sinh({stretch})"},
        },
        "boundary": {
            along: [{"kind": "inflow", **stream}, "outflow"],
            across: [_WALL | {"where": f"{along} > 0"}, "outflow"],
        },
        "initial": stream,
    }


def _channel(stretch: float) -> Case:
    """The plate and its mirror image."""
    case = _plate(stretch)
    half = f"{_HEIGHT}*sinh({stretch}*2*min(eta, 1 - eta))/sinh({stretch})"
    case["grid"]["cells"][1] *= 2
    case["grid"]["map"]["y"] = f"where(eta < 0.5, {half}, {2 * _HEIGHT} - {half})"
    case["boundary"]["y"][1] = case["boundary"]["y"][0]
    return case


def _slab(stretch: float) -> Case:
    """The plate with a periodic span, and fewer cells along it."""
    case = _plate(stretch)
    for key, value in (("cells", 4), ("lower", 0), ("upper", 0.1)):
        case["grid"][key].append(value)
    case["grid"]["cells"][0] = 22
    case["boundary"]["z"] = "periodic"
    case["boundary"]["x"][0]["w"] = case["initial"]["w"] = 0
    return case


CASES = {
    "plate-6.5": (_plate(6.5), "imex-6s3p"),
    "plate-8": (_plate(8), "imex-6s3p"),
    "plate-9": (_plate(9), "imex-6s3p"),
    "plate-10": (_plate(10), "imex-6s3p"),
    "plate-9-opt": (_plate(9), "imex-7s3p-opt"),
    "turned-9": (_plate(9, "y", "x"), "imex-6s3p"),
    "channel-9": (_channel(9), "imex-6s3p"),
    "slab-9": (_slab(9), "imex-6s3p"),
}
"""The number in a name is the strength of the map."""


def _run(case: Case, time: dict[str, Any]) -> tuple[dict[str, Any], np.ndarray]:
    """The summary, and the speed beside the plate, to which the skin friction is proportional."""
    simulation = parssp.Simulation(case | {"time": time}, quiet=True)
    began = process_time()
    summary = simulation.run() | {"cpu_seconds": process_time() - began}
    turned = "x" in case["grid"]["map"]
    speed = simulation.gather("v").T if turned else simulation.gather("u")
    # The first cells are left out, since the leading edge is singular.
    return summary, speed[..., 0, 10:]


def _row(name: str, span: dict[str, Any]) -> str:
    case, method = CASES[name]
    imex, friction = _run(case, {"method": method, **span})
    explicit, expected = _run(case, {"end": imex["time"]})
    stretch, counters = float(name.split("-")[1]), imex["counters"]
    seconds = explicit["cpu_seconds"], imex["cpu_seconds"]
    cells = [
        f"`{name}`",
        f"{_HEIGHT * math.sinh(stretch / _ROWS) / math.sinh(stretch):.1e}",
        f"{explicit['steps'] / imex['steps']:.1f}",
        f"{seconds[0] / seconds[1]:.2f}",
        f"{seconds[0]:.3g} / {seconds[1]:.3g}",
        f"{counters['line_iterations'] / counters['line_solves']:.1f}",
        f"{np.abs(friction / expected - 1).max():.0e}",
    ]
    return f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.viscosity", description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"by default all of: {', '.join(CASES)}")
    parser.add_argument("--end", type=float, help="run to this time, and not for 2,000 IMEX steps")
    given = parser.parse_args()
    if unknown := set(given.cases) - set(CASES):
        parser.error(f"unknown case {min(unknown)!r}")

    def show(line: str) -> None:
        if MPI.COMM_WORLD.rank == 0:
            print(line, flush=True)

    columns = "case", "first cell", "steps", "time", "seconds", "iterations", "skin friction"
    show(f"| {' | '.join(columns)} |\n{'| --- ' * len(columns)}|")
    for name in given.cases or CASES:
        show(_row(name, {"end": given.end} if given.end else {"steps": 2000}))


if __name__ == "__main__":
    main()
