"""Whole time loops against Athena++, on the same grid and to the same time."""

import math
import re
import statistics
import subprocess
import tempfile
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path

import numpy as np
from mpi4py import MPI

import parssp
from benchmarks.flows import EARLY, FILLING, Flow
from benchmarks.timing import Options, Row, interleaved, ratio

SCHEMES = {
    "WENO-Z and RK3": {"xorder": "wenoz", "integrator": "rk3"},
    "its default": {"xorder": "2", "integrator": "vl2"},
}
BUILDS = {
    "athena": "blast, HLLC and 3 ghosts",
    "athena-implosion": "lw_implode, HLLC and 3 ghosts",
    "athena-orszag-tang": "orszag_tang, fields, HLLD and 3 ghosts",
    "athena-mhd-blast": "blast, fields, HLLD and 3 ghosts",
    "athena-shu-osher": "shu_osher, HLLC and 3 ghosts",
    "athena-wave": "linear_wave, HLLC and 4 ghosts",
}
"""By its option, what each executable is configured with."""
AGREEMENT = 0.1
"""How far the two codes' last kinetic energies may differ, if they solved the same problem."""


def filling(options: Options) -> Iterator[Row]:
    rows: dict[str, list[Row]] = {scheme: [] for scheme in SCHEMES}
    for name, flow in FILLING.items():
        for scheme, row in _compared(name, flow, options).items():
            rows[scheme].append(row)
            yield row
    for scheme, found in rows.items():
        if len(found) == len(FILLING):
            turns = zip(*(row.samples for row in found), strict=True)
            means = list(map(statistics.geometric_mean, turns))
            yield Row(f"Athena++ with {scheme} / parssp, geometric mean of the five", means)


def early(options: Options) -> Iterator[Row]:
    for name, flow in EARLY.items():
        yield from _compared(name, flow, options).values()


def _compared(name: str, flow: Flow, options: Options) -> dict[str, Row]:
    if not (binary := options.athena.get(flow.build)):
        return {}
    energies: list[float] = []
    timers = {"parssp": partial(_our_seconds, flow, energies)}
    for scheme, keys in SCHEMES.items():
        timers[scheme] = partial(_their_seconds, binary, flow, keys, energies)
    times = interleaved(timers, options.repeats)
    if not math.isclose(min(energies), max(energies), rel_tol=AGREEMENT):
        raise RuntimeError(f"{name}: the kinetic energies {energies[:3]} are not of one problem")
    return {
        scheme: ratio(
            f"Athena++ with {scheme} / parssp, {name}", times[scheme], times["parssp"], "s"
        )
        for scheme in SCHEMES
    }


def _our_seconds(flow: Flow, energies: list[float]) -> float:
    simulation = parssp.Simulation(flow.case, comm=MPI.COMM_SELF, quiet=True)
    seconds = float(simulation.run()["loop_seconds"])
    density, *momenta = simulation.state[: 1 + len(flow.case["grid"]["cells"])]
    energies.append(float(np.mean(sum(m * m for m in momenta) / (2 * density))))
    return seconds


def _their_seconds(binary: str, flow: Flow, keys: dict[str, str], energies: list[float]) -> float:
    grid, end = flow.case["grid"], flow.case["time"]["end"]
    low, high = grid["lower"][0], grid["upper"][0]
    side = "reflecting" if flow.case["boundary"]["x"] == "wall" else "periodic"
    mesh: dict[str, object] = {}
    for axis, count in enumerate((*grid["cells"], 1)[:3], 1):
        mesh |= {f"nx{axis}": count, f"x{axis}min": low, f"x{axis}max": high}
        mesh |= {f"ix{axis}_bc": side, f"ox{axis}_bc": side}
    blocks: dict[str, Mapping[str, object]] = {
        "job": {"problem_id": "flow"},
        "output1": {"file_type": "hst", "dt": end},
        "time": {"cfl_number": 0.45 if len(grid["cells"]) == 2 else 0.3, "tlim": end, **keys},
        "mesh": mesh,
        "hydro": {"gamma": flow.case["equation"]["gamma"]},
        "problem": flow.problem,
    }
    with tempfile.TemporaryDirectory() as folder:
        seconds = run_athena(binary, blocks, Path(folder))
        # After the time, the step, the mass and three momenta come three kinetic energies.
        energies.append(
            float(np.loadtxt(Path(folder, "flow.hst"))[-1, 6:9].sum()) / (high - low) ** 3
        )
    return seconds


def run_athena(binary: str, blocks: Mapping[str, Mapping[str, object]], folder: Path) -> float:
    """Run Athena++ on the blocks of an input file; gives the time that it reports for its loop."""
    text = "".join(
        f"<{name}>\n" + "".join(f"{key} = {value}\n" for key, value in block.items())
        for name, block in blocks.items()
    )
    (folder / "input").write_text(text)
    command = [str(Path(binary).absolute()), "-i", "input"]
    printed = subprocess.check_output(command, cwd=folder, text=True)
    found = re.search(r"cpu time used\s*=\s*(\S+)", printed)
    if not found:
        raise RuntimeError(f"Athena++ did not finish:\n{printed[-500:]}")
    return float(found[1])
