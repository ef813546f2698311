"""Whole time loops with default settings, against another commit of parssp."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import parssp
from benchmarks.flows import EARLY, FILLING
from benchmarks.timing import ROOT, Case, Options, Row, interleaved, ratio

RUN = (
    "import json, sys, parssp;"
    "print(json.dumps(parssp.Simulation(json.loads(sys.argv[1]), quiet=True).run()))"
)
APPS = {
    "vortex": ([256, 256], 1),
    "four-quadrants": ([200, 200], 0.8),
    "double-mach": ([320, 80], 0.2),
    "taylor-green": ([48, 48, 48], 0.3),
    "sedov": ([40, 40, 40], 0.3),
}


def summary(tree: Path | str, case: Case) -> dict[str, Any]:
    """Of a run with the parssp in `tree`, in a process of its own."""
    command, environment = [sys.executable, "-c", RUN, json.dumps(case)], {"PYTHONPATH": str(tree)}
    printed = subprocess.check_output(command, cwd=tree, env=os.environ | environment)
    return dict(json.loads(printed))


def loop_seconds(tree: Path | str, case: Case) -> float:
    return float(summary(tree, case)["loop_seconds"])


@contextmanager
def checked_out(commit: str) -> Iterator[str]:
    """A temporary folder with the files of a commit."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        yield folder


def commit(options: Options) -> Iterator[Row]:
    if not options.against:
        return
    cases = {name: flow.case for name, flow in (FILLING | EARLY).items()}
    for name, (cells, end) in APPS.items():
        case = parssp.load_case(ROOT / "apps" / f"{name}.toml") | {"time": {"end": end}}
        case["grid"]["cells"], case["output"] = cells, {}
        cases[f"{name}, {' x '.join(map(str, cells))}"] = case
    with checked_out(options.against) as other:
        for name, case in cases.items():
            timers = {str(tree): partial(loop_seconds, tree, case) for tree in (ROOT, other)}
            times = interleaved(timers, options.repeats).values()
            yield ratio(f"{name} / {options.against}", *times, "s")
