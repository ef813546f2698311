"""Kill a run at random moments, resume it on other rank counts, and compare with an unbroken run.

    python tools/kill_and_resume.py [--kills 50] [--seed 0] [--case NAME]... [--set KEY=VALUE]...

The kills are shared among the cases, in runs of at most 50.
The seed fixes the plan: how far each run gets, on how many ranks, and what is killed. The exact
instruction at which a kill lands is up to the machine.
"""

import argparse
import csv
import os
import random
import shutil
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

from parssp.io.folder import checkpoints, number_of

BIN = Path(sys.executable).parent
TIMEOUT_SECONDS = 300
STEPS_PER_KILL, KILLS_PER_RUN, SLACK = 30, 50, 15
MOMENTS = ("checkpoint", "snapshot", "stepping", "start-up")
SUMS = ("integral_", "tv_", "force_", "mass_leak_", "mass_drift_")
CASES = Path(__file__).with_name("kill_cases")


def kill_and_resume(
    folder: Path, kills: int, seed: int, settings: Sequence[str] = (), case: str = "blast"
) -> Counter[str]:
    """Run the experiment in an empty folder; count the kills. `SystemExit` if anything differs."""
    # The last steps are slack: a run goes on until the kill reaches it.
    shutil.copy(CASES / f"{case}.toml", folder / "case.toml")
    settings = [f"time.steps={(kills + min(kills, SLACK)) * STEPS_PER_KILL}", *settings]
    unbroken, broken = folder / "unbroken", folder / "broken"
    _finish(_start(unbroken, 1, settings), unbroken)

    plan, counts = random.Random(seed), Counter[str]()
    for number in range(kills):
        ranks, moment = plan.randint(1, 4), MOMENTS[number % len(MOMENTS)]
        step = number * STEPS_PER_KILL + plan.randrange(STEPS_PER_KILL)
        before = _half_written(broken)
        process = _start(broken, ranks, settings, plan.randint(1, 2), plan.randint(1, 2))
        try:
            _kill_at(process, broken, moment, step, before, random.Random(plan.random()))
        finally:
            _kill(_family(process))
            process.wait()
        counts["kills"] += 1
        counts[f"on {ranks} rank(s)"] += 1
        for kind in {name[1:].partition("_")[0] for name in _half_written(broken) - before}:
            counts[f"inside the write of a {kind}"] += kind in MOMENTS

    _finish(_start(broken, plan.randint(1, 4), settings), broken)
    if different := differences(unbroken, broken):
        raise SystemExit(f"these differ from the unbroken run: {', '.join(different)}")
    return +counts


def differences(first: Path, second: Path) -> list[str]:
    """The files that only one folder has, or whose results differ."""
    found = {str(path.relative_to(top)) for top in (first, second) for path in top.rglob("*")}
    # A job that is killed leaves what it had set aside and not yet written again.
    names = sorted(name for name in found - {"summary.json"} if not name.startswith("superseded"))
    return [name for name in names if not _agree(first / name, second / name)]


def _agree(first: Path, second: Path) -> bool:
    if first.suffix != ".csv" or not (first.exists() and second.exists()):
        return _results(first) == _results(second)
    a, b = (
        list(zip(*csv.reader(p.read_text().splitlines()), strict=True)) for p in (first, second)
    )
    return len(a) == len(b) and all(map(_same_column, a, b))


def _same_column(a: Sequence[str], b: Sequence[str]) -> bool:
    """Sums are rounded differently on other rank counts; all else is the same text."""
    if a == b or (a[0], len(a)) != (b[0], len(b)) or not a[0].startswith(SUMS):
        return a == b
    values = np.array([a[1:], b[1:]], float)
    return bool(np.ptp(values, axis=0).max() <= 1e-11 * max(np.abs(values).max(), 1))


def _results(path: Path) -> object:
    import h5py

    if not path.exists():
        return None
    if path.suffix == ".h5":
        with h5py.File(path) as file:
            arrays = {k: v[...].tobytes() for k, v in file.items() if isinstance(v, h5py.Dataset)}
            return file.attrs["time"], file.attrs["step"], arrays
    return path.is_dir() or path.read_bytes()


def _kill_at(
    process: psutil.Popen, output: Path, moment: str, step: int, old: set[str], plan: random.Random
) -> None:
    def wait_until(condition: Callable[[], object], pause: float = 0.005) -> None:
        deadline = time.monotonic() + TIMEOUT_SECONDS
        while not condition():
            if process.poll() is not None or time.monotonic() > deadline:
                log = (output.parent / "log").read_text()
                raise SystemExit(f"the run ended or hung before it could be killed:\n{log}")
            time.sleep(pause)

    def passed(step: int) -> bool:
        return any(number_of(path) > step for path in checkpoints(output))

    reached = max(map(number_of, checkpoints(output)), default=0)
    if moment == "start-up":
        due = time.monotonic() + plan.uniform(0.1, 1.5)
        wait_until(lambda: time.monotonic() > due or passed(reached))
        return
    wait_until(lambda: passed(max(step, reached)))
    victims = _family(process)
    if moment == "stepping":
        time.sleep(plan.uniform(0, 0.01))
        if plan.random() < 0.5:
            # One rank dies, as on a failed node, and the launcher has to end the others.
            victims = [plan.choice([each for each in victims if not each.children()])]
    else:
        wait_until(lambda: any(moment in name for name in _half_written(output) - old), 0.0003)
    everyone = _family(process) if len(victims) == 1 else victims
    _kill(victims)
    try:
        process.wait(TIMEOUT_SECONDS)
    finally:
        _kill(everyone)


def _start(
    output: Path, ranks: int, settings: Sequence[str], threads: int = 1, nodes: int = 1
) -> psutil.Popen:
    """MPICH can treat its ranks as if they were on several `nodes`; other libraries ignore it."""
    launcher = shutil.which("mpiexec", path=BIN) or "mpiexec"
    command = [launcher, "-n", str(ranks), str(BIN / "parssp"), "run", "case.toml", "--resume"]
    command += ["--output", output.name, *(f"--set={setting}" for setting in settings)]
    command += ["--threads", str(threads)]
    library = {"MPIR_CVAR_ENABLE_HEAVY_YIELD": "1", "MPIR_CVAR_NUM_CLIQUES": str(min(nodes, ranks))}
    with (output.parent / "log").open("w") as log:
        return psutil.Popen(
            command,
            cwd=output.parent,
            env=library | dict(os.environ),
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
        )


def _finish(process: psutil.Popen, output: Path) -> None:
    """Wait for as long as the run goes on writing checkpoints."""
    try:
        seen = None
        while process.poll() is None and seen != (seen := checkpoints(output)):
            with suppress(psutil.TimeoutExpired):
                process.wait(TIMEOUT_SECONDS)
        if process.poll() != 0:
            raise SystemExit(f"the run failed or hung:\n{(output.parent / 'log').read_text()}")
    finally:
        _kill(_family(process))


def _family(process: psutil.Popen) -> list[psutil.Process]:
    """Ranks first. Launchers put them in process groups of their own."""
    with suppress(psutil.NoSuchProcess):
        return [*reversed(process.children(recursive=True)), process]
    return []


def _kill(processes: Sequence[psutil.Process]) -> None:
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.kill()


def _half_written(output: Path) -> set[str]:
    return {path.name for path in output.glob(".*.partial")}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    names = sorted(path.stem for path in CASES.glob("*.toml"))
    parser.add_argument("--case", action="append", choices=names, help="by default all")
    given = parser.parse_args()
    cases, counts = given.case or names, Counter[str]()
    runs = len(cases) * -(-given.kills // (len(cases) * KILLS_PER_RUN))
    for run in range(min(runs, given.kills)):
        kills, case = len(range(run, given.kills, runs)), cases[run % len(cases)]
        with tempfile.TemporaryDirectory() as folder:
            counts += kill_and_resume(Path(folder), kills, given.seed + run, given.set, case)
        counts[f"in the case {case}"] += kills
        print(f"{case}: {kills} kills passed", file=sys.stderr, flush=True)
    print(f"{counts.pop('kills', 0)} kills, and the same bits as the unbroken run")
    for what, count in sorted(counts.items()):
        print(f"{count:4} {what}")


if __name__ == "__main__":
    main()
