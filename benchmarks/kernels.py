"""One core: the time loop against a hand-tuned kernel, and against itself in other modes."""

import re
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.cases import COMPONENT_WISE, SIZES, blast, periodic, ripple, typed_euler, wave
from benchmarks.timing import Options, Row, Stepping, interleaved, ratio

PER_STAGE = "ns per cell and stage"
PER_STEP = "ns per cell and step"
ROUGH = "1 + 0.2*sin(1e6*x*x + 1e5*y*y)"


def yardstick(options: Options) -> Iterator[Row]:
    """The split flux against yardstick.cpp, which has the same scheme and nothing else."""
    timers = {
        f"{size} {variables}": Stepping(wave(cells, variables=variables, flux="split"), per=3)
        for size, cells in SIZES.items()
        for variables in ("component", "characteristic")
    }
    ours: dict[str, list[float]] = {name: [] for name in timers}
    theirs: dict[str, list[float]] = {name: [] for name in timers}
    with tempfile.TemporaryDirectory() as folder:
        program, source = Path(folder, "yardstick"), Path(__file__).with_name("yardstick.cpp")
        flags = ("-std=c++17", "-O3", "-march=native", "-fno-math-errno")
        subprocess.run(["c++", *flags, source, "-o", program], check=True)
        for _ in range(options.repeats):
            text = subprocess.check_output([program], text=True)
            for variables, size, time in re.findall(r"(\w+) +(\d+\^\d) +([\d.]+) ns", text):
                theirs[f"{size} {variables}"].append(float(time))
            for name, timer in timers.items():
                ours[name].append(timer())
    for name in timers:
        yield ratio(f"{name}, split flux / hand-tuned", ours[name], theirs[name], PER_STAGE)


def hybrid(options: Options) -> Iterator[Row]:
    """The linear stencil at its best and at its worst."""
    for data, density in (("smooth", None), ("rough", ROUGH)):
        timers = {}
        for on in (True, False):
            case = wave(SIZES["512^2"], "sd-2s3p", hybrid=on)
            case["initial"]["rho"] = density or case["initial"]["rho"]
            timers[str(on)] = Stepping(case, steps=3)
        times = interleaved(timers, options.repeats).values()
        yield ratio(f"hybrid on / off, {data} data, 512^2", *times, PER_STEP)


def stretched(options: Options) -> Iterator[Row]:
    uniform = wave(SIZES["512^2"], "sd-2s3p")
    waves = {axis: f"{name} + 0.02*sin(2*pi*{name})" for axis, name in (("x", "xi"), ("y", "eta"))}
    cases = (uniform | {"grid": uniform["grid"] | {"map": waves}}, uniform)
    times = interleaved({str(n): Stepping(case) for n, case in enumerate(cases)}, options.repeats)
    yield ratio("stretched / uniform, 512^2", *times.values(), PER_STEP)


def curvilinear(options: Options) -> Iterator[Row]:
    """On smooth data, on data that are rough everywhere, and with viscosity."""
    for size, cells in SIZES.items():
        axes, evens = "xyz"[: len(cells)], ["xi", "eta", "zeta"][: len(cells)]
        waves = {a: f"{evens[n]} + 0.02*sin(2*pi*{evens[n - 1]})" for n, a in enumerate(axes)}
        smooth = wave(cells, "sd-2s3p")
        kinds = {
            "smooth Euler": smooth,
            "rough Euler": smooth | {"initial": smooth["initial"] | {"rho": ROUGH}},
            "Navier-Stokes": smooth | {"equation": {"name": "navier-stokes", "viscosity": 1e-4}},
        }
        for kind, uniform in kinds.items():
            cases = (uniform | {"grid": uniform["grid"] | {"map": waves}}, uniform)
            timers = {str(n): Stepping(case, steps=2) for n, case in enumerate(cases)}
            times = interleaved(timers, options.repeats).values()
            yield ratio(f"curvilinear / uniform, {kind}, {size}", *times, PER_STEP)


def viscous(options: Options) -> Iterator[Row]:
    for on in (True, False):
        inviscid = wave(SIZES["96^3"], "sd-2s3p", hybrid=on)
        cases = (inviscid | {"equation": {"name": "navier-stokes", "viscosity": 1e-4}}, inviscid)
        timers = {str(n): Stepping(case, steps=2) for n, case in enumerate(cases)}
        times = interleaved(timers, options.repeats).values()
        yield ratio(
            f"Navier-Stokes / Euler, 96^3, hybrid {'on' if on else 'off'}", *times, PER_STEP
        )


def two_derivative(options: Options) -> Iterator[Row]:
    for variables, space in (("component", COMPONENT_WISE), ("characteristic", {})):
        methods = ("sd-2s4p", "ssprk-3s3p")
        timers = {m: Stepping(wave(SIZES["96^3"], m, **space)) for m in methods}
        times = interleaved(timers, options.repeats).values()
        yield ratio(f"`sd-2s4p` / `ssprk-3s3p`, 96^3 {variables}", *times, PER_STEP)


def user_equation(options: Options) -> Iterator[Row]:
    for size, cells in SIZES.items():
        cases = {"typed": typed_euler(cells), "built-in": wave(cells, **COMPONENT_WISE)}
        timers = {name: Stepping(case, per=3) for name, case in cases.items()}
        times = interleaved(timers, options.repeats).values()
        yield ratio(f"typed Euler / built-in, {size}", *times, PER_STAGE)


def limiter(options: Options) -> Iterator[Row]:
    """A blast cannot run without the limiter, so it too is held against unlimited smooth flow."""
    for size, cells in SIZES.items():
        cases = {
            "off": wave(cells, "sd-2s4p", limiter=False),
            "smooth": wave(cells, "sd-2s4p"),
            "blast": blast(cells, "sd-2s4p"),
        }
        timers = {name: Stepping(case, steps=10) for name, case in cases.items()}
        times = interleaved(timers, options.repeats)
        for name in ("smooth", "blast"):
            yield ratio(f"limiter, {name} / off, {size}", times[name], times["off"], PER_STEP)


def stiff(options: Options) -> Iterator[Row]:
    """Both IMEX cases take `imex-3s2p`: three stages, each with a solve, and two with F."""
    cells = (1 << 18,)
    initial = dict.fromkeys(("f_plus", "f_zero", "f_minus"), ripple(cells))
    broadwell = {"name": "broadwell", "eps": 1e-6}
    timers = {
        "imex": Stepping(periodic(cells, broadwell, initial, "imex-3s2p"), per=2, steps=30),
        "explicit": Stepping(
            periodic(cells, broadwell | {"eps": 1}, initial, "ssprk-2s2p"), per=2, steps=30
        ),
    }
    times = interleaved(timers, options.repeats).values()
    yield ratio("closed-form IMEX / explicit, Broadwell", *times, "ns per cell and F")

    cells = (128, 128)
    velocity = {"cells": [32, 32], "lower": [-8, -8], "upper": [8, 8]}
    kinetic = {"name": "bgk", "eps": 1e-6, "velocity": velocity}
    moments = {"rho": ripple(cells), "u": 0.5, "v": 0.5, "T": 1}
    advection = {"name": "advection", "velocity": [1, 1]}
    timers = {
        "bgk": Stepping(periodic(cells, kinetic, moments, "imex-3s2p"), per=2 * 1024, steps=2),
        "advection": Stepping(
            periodic((512, 512), advection, {"q": ripple(cells)}, "ssprk-2s2p"), per=2, steps=50
        ),
    }
    times = interleaved(timers, options.repeats).values()
    yield ratio("BGK, 128^2 x 32^2 / advection, 512^2", *times, "ns per unknown and F")


def size(options: Options) -> Iterator[Row]:
    for name, larger in (("512^2", (1620, 1620)), ("96^3", (207, 207, 207))):
        timers = {
            "large": Stepping(wave(larger), per=3, steps=2),
            "small": Stepping(wave(SIZES[name]), per=3),
        }
        times = interleaved(timers, options.repeats).values()
        yield ratio(f"ten times the cells / {name}", *times, PER_STAGE)
