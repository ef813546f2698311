"""What must hold of a run, and the kernels, flows and sides for which the mathematics says so."""

import math
import tempfile
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tests.gauntlet import cases, transforms
from tests.gauntlet.cases import CLOSED, SIDES, Case
from tests.gauntlet.kernels import BODIES, FORCES, MEDIA, Kernel
from tests.gauntlet.laws import AXES, TRACERS, UNITS, VELOCITY
from tests.gauntlet.running import Branch, Run, differences

ROUND_OFF = 1e-12
"""Some thousands of roundings, relative to the size of what is rounded."""
AMPLIFIED_ROUND_OFF = 1e-8
"""Half the digits, for two short runs that round differently: shocks make them drift apart."""
SOLVED = 1e-8
"""What stands for round-off where stages are solved to the default tolerance."""
ANY_FLOW = (*CLOSED, "outflow", "inflow", "shared")
"""The sides that suit a flow which may enter or leave anywhere."""


@dataclass(frozen=True)
class Check:
    """`test(case)` raises an `AssertionError` if a property does not hold."""

    name: str
    test: Callable
    flow: Callable
    sides: tuple
    steps: int
    applies: Callable
    """Whether the property holds for a kernel."""

    def case(self, kernel, seed):
        case = Case(kernel, f"{self.name} {seed}", self.flow, self.sides)
        case.tables["time"]["steps"] = self.steps
        return case


CHECKS = {}


def check(flow, sides, steps, applies=lambda kernel: True, *, any_numerics=False):
    """Add a function to `CHECKS`, under its own name. Unless it holds with `any_numerics`, it
    is for the default scheme and method."""

    def holds(kernel):
        return applies(kernel) and (any_numerics or not kernel.is_gentle)

    def add(test):
        CHECKS[test.__name__] = Check(test.__name__, test, flow, sides, steps, holds)
        return test

    return add


def require(what, value, most):
    """Fail unless `value` is at most `most`, which NaN is not."""
    if not value <= most:
        raise AssertionError(f"{what} is {value:.3g}, and may be {most:.3g}")


def _require_alike(case, fields, truth, most):
    for name, difference in differences(case, fields, truth).items():
        solid = np.isnan(truth[name])
        require(f"the relative difference in {name}", abs(difference[~solid]).max(), most)


def _round_off(case):
    return SOLVED if case.kernel.solves_globally else ROUND_OFF


def _can_rest(kernel):
    return not kernel.law.is_scalar and not kernel.has("gravity")


def _can_stream(kernel):
    is_pushed = kernel.has(*BODIES, *FORCES, "drag", "sector")
    return not is_pushed and (kernel.axes > 1 or not kernel.is_radial)


def _stays(case):
    run = Run(case)
    start = run.fields()
    # The pressure is a difference of energies that are Mach^2 times as large.
    _require_alike(case, run.finish().fields(), start, _round_off(case) * (1 + case.mach**2))


@check(cases.still, SIDES, 50, _can_rest, any_numerics=True)
def rest(case):
    """A fluid at rest stays so, also over a bed or in a hydrostatic background."""
    _stays(case)


_SLIPPERY = tuple(side for side in SIDES if side != "no-slip")


@check(cases.stream, _SLIPPERY, 50, _can_stream, any_numerics=True)
def free_stream(case):
    """A uniform flow stays uniform."""
    _stays(case)


def _noise_stays_small(case):
    noisy = dict(case.initial)
    steady = Run(case).fields()
    for name in sorted(noisy.keys() & {"rho", "h", "p", "q", *VELOCITY}):
        phase = " + ".join(f"{997 + 10 * sum(map(ord, name + a))}*({a} + 2)^2" for a in case.axes)
        size = case.sound if name in VELOCITY else f"({noisy[name]})"
        noisy[name] = f"{noisy[name]} + 1e-7*{size}*(sin({phase}) + {case.wave()})"
    case.tables["initial"] = noisy
    run, sizes = Run(case), []
    for _ in run.steps(every=250):
        fields = run.fields()
        # In the stream's own frame, and with no weight where there is no fluid.
        moved = {name: q - steady[name] * (name in VELOCITY) for name, q in fields.items()}
        still = {name: q * (name not in VELOCITY) for name, q in steady.items()}
        noise = differences(case, moved, still).values()
        sizes.append(math.sqrt(sum(run.integral(part**2) for part in noise)))
    # The acoustic energy cannot grow, and this norm is within a small factor of it.
    least = np.maximum(np.minimum.accumulate(sizes), 1e-3 * sizes[0])
    require("the growth of the noise", max(sizes / least), 4)


@check(cases.still, SIDES, 2000, _can_rest)
def noise_at_rest(case):
    """Noise in a fluid at rest does not grow."""
    _noise_stays_small(case)


@check(cases.stream, ("periodic", "wall", "inflow"), 2000, _can_stream)
def noise_in_a_stream(case):
    """Noise in a uniform flow does not grow."""
    _noise_stays_small(case)


def _conserves(kernel):
    return not (kernel.law.is_scalar and kernel.has("drag"))


@check(cases.rough, CLOSED, 50, _conserves, any_numerics=True)
def conservation(case):
    """In a closed box, each total stays that no wall, body or source acts on."""
    kernel, run = case.kernel, Run(case)
    start, end = run.conserved(), run.finish().conserved()
    is_pushed = kernel.has(*BODIES, *FORCES, "drag") or "no-slip" in case.features
    is_pushed = is_pushed or "field through a wall" in case.features
    changing = {"energy"} if kernel.has("gravity", "background") else set()
    for index, axis in enumerate(AXES):
        if is_pushed or case.is_blocked(index):
            changing |= {case.law.momentum.format(axis), f"B{axis}"}
    if kernel.axes > 1 and run.summary["counters"]["limited_faces"]:
        changing |= {f"B{axis}" for axis in AXES}  # The limiter lets the flow carry div B along.
    if kernel.has("drag"):
        changing |= {f"{case.law.carrier}_{name}" for name in TRACERS}
    for name in (name for name in start if name not in changing):
        size = max(run.integral(abs(state[name])) for state in (start, end))
        drift = abs(run.integral(end[name] - start[name]))
        require(f"the relative drift in {name}", drift / (size or 1), _round_off(case))


def _require_same_after(case, tables, back, most=AMPLIFIED_ROUND_OFF):
    truth = Run(case).finish().fields()
    _require_alike(case, back(Run(case, tables).finish().fields()), truth, most)


def _is_reproducible(kernel):
    """Rounding can decide whether an implicit method's solve fails, and so halve a step."""
    return not kernel.has("implicit", "downwind")


def _has_mirror_image(kernel):
    is_symmetric = kernel.law.has_mirror_image and kernel.axes > kernel.has_radius
    return is_symmetric and _is_reproducible(kernel)


@check(cases.rough, ANY_FLOW, 14, _has_mirror_image, any_numerics=True)
def mirror(case):
    """The mirror image of a case gives the mirror image of its solution."""
    axis = case.rng.randrange(case.kernel.has_radius, case.kernel.axes)
    _require_same_after(case, *transforms.mirrored(case.tables, axis))


def _can_swap(kernel):
    return kernel.axes > 1 and not kernel.has_radius and _is_reproducible(kernel)


@check(cases.rough, ANY_FLOW, 14, _can_swap, any_numerics=True)
def swap(case):
    """Swapping two axes of a case swaps them in its solution."""
    axes = case.rng.sample(range(case.kernel.axes), 2)
    _require_same_after(case, *transforms.swapped(case.tables, *axes))


@check(cases.rough, ANY_FLOW, 30)
def units(case):
    """Other units give the same solution. They are powers of 4, so no rounding changes."""
    density, speed, length = (4.0 ** case.rng.randint(-15, 15) for _ in range(3))
    speed = speed if case.law.has_unit_of_speed else 1.0
    scaled = transforms.rescaled(case.tables, UNITS | case.law.units, density, speed, length)
    _require_same_after(case, *scaled, ROUND_OFF)


@check(cases.rough, ANY_FLOW, 14, lambda k: k.has(*BODIES, "navier-stokes", "mhd"))
def restated(case):
    """A placed body, a temperature for a density, and a psi left out give the same solution."""
    truth, run = Run(case).finish().fields(), Run(case, transforms.restated(case.tables, case.rng))
    run.finish()
    _require_alike(case, {name: run[name] for name in truth}, truth, AMPLIFIED_ROUND_OFF)


@check(cases.smooth, CLOSED, 0, lambda k: k.is_gentle, any_numerics=True)
def consistent(case):
    """On finer cells, another scheme or method comes closer to the default one.

    First order would halve the distance, and a wrong term would leave it as it is.
    """
    distances = []
    for factor in (2, 4) if case.kernel.axes < 3 else (1, 2):
        grid = case.tables["grid"] | {"cells": [factor * n for n in case.tables["grid"]["cells"]]}
        step = {"end": 0.06 / case.sound, "max_dt": 0.02 / case.sound / factor}
        own = case.tables | {"grid": grid, "time": case.tables["time"] | step | {"steps": None}}
        default = own | {"space": {}, "time": step | {"method": "sd-2s3p"}}
        run, truth = Run(case, own).finish(), Run(case, default).finish().fields()
        gaps = differences(case, run.fields(), truth).values()
        distances.append(sum(np.nanmean(abs(gap)) for gap in gaps))
    require("the distance on the finer grid", distances[1], 0.75 * distances[0] + SOLVED)


def _can_regrid(kernel):
    return kernel.has("box") and not kernel.has(*BODIES, *MEDIA)


def _regridded(case):
    """The finished run, and the start of its branch on other cells."""
    cells = [case.rng.randint(n // 2 + 2, 3 * n) for n in case.tables["grid"]["cells"]]
    with tempfile.TemporaryDirectory() as folder:
        run = Run(case, output=folder).finish()
        return run, Branch(run, folder, cells)


@check(cases.still, CLOSED, 5, lambda k: _can_regrid(k) and _can_rest(k))
def regrid_at_rest(case):
    """A fluid at rest, moved to another grid, is what it would have been if started there."""
    _, branch = _regridded(case)
    _require_alike(case, branch.fields(), Run(case, branch.tables).fields(), ROUND_OFF)


@check(cases.rough, ANY_FLOW, 14, _can_regrid)
def regrid(case):
    """Any flow, moved to another grid, keeps its bounds and the range of its fractions. It keeps
    its totals too, but for the energy of a gas, and over a bed or a background."""
    run, branch = _regridded(case)
    before, after = run.conserved(), branch.conserved()
    for name in () if case.kernel.has("bed", "background") else before.keys() - {"energy"}:
        drift = abs(after[name].mean() - before[name].mean()) / (abs(before[name]).mean() or 1)
        require(f"the relative drift in {name}", drift, ROUND_OFF)
    for name in TRACERS if case.kernel.has("tracers") else ():
        mass, part = after[case.law.carrier], after[f"{case.law.carrier}_{name}"]
        excess = np.maximum(run[name].min() * mass - part, part - run[name].max() * mass).max()
        require(f"the excess of {name} over its range", excess / mass.max(), ROUND_OFF)


@check(cases.rough, ANY_FLOW, 150, lambda k: k.law.positive)
def positivity(case):
    """The run reaches its end, with no negative density, depth or pressure on the way."""
    derived = {f"bounded_{n}": text for n, text in enumerate(case.law.positive)}
    run = Run(case, derived=derived)
    for _ in run.steps(every=10):
        for name, text in derived.items():
            require(f"the least {text}, negated,", -np.nanmin(run[name]), 0)


def _keeps_its_range(kernel):
    """A scalar piles up in front of a body."""
    return kernel.law.is_scalar and not kernel.has("drag", *BODIES)


@check(cases.rough, ("periodic", "outflow"), 100, _keeps_its_range)
def scalar_range(case):
    """A scalar stays within the range of its data."""
    run = Run(case)
    low, high = run["q"].min(), run["q"].max()
    for _ in run.steps():
        q = run.simulation.state
        excess = max(low - q.min(), q.max() - high) / max(-low, high)
        require("the relative excess of q over its range", excess, ROUND_OFF)


@check(cases.rough, (*CLOSED, "outflow"), 150, lambda k: k.has("tracers"))
def tracer_range(case):
    """Each fraction stays within its range, which a sink extends to 0. Without one they sum to 1.

    Errors count by the mass that they affect, since a fraction means nothing in a vacuum.
    """
    run, decays = Run(case), case.kernel.has("drag")
    ranges = {n: (0 if decays else np.nanmin(run[n]), np.nanmax(run[n])) for n in TRACERS}
    if case.kernel.has("reaction"):
        ranges["green"] = 0, np.nanmax(run["red"] + run["green"])
    for _ in run.steps(every=5):
        state = run.conserved()
        mass = state[case.law.carrier]
        parts = {name: state[f"{case.law.carrier}_{name}"] for name in TRACERS}
        for name, (low, high) in ranges.items():
            excess = np.nanmax(np.maximum(low * mass - parts[name], parts[name] - high * mass))
            require(f"the excess of {name} over its range", excess / np.nanmax(mass), ROUND_OFF)
        if not decays:
            error = np.nanmax(abs(sum(parts.values()) - mass)) / np.nanmax(mass)
            require("the error in the fractions' sum", error, ROUND_OFF)


def _has_invariants(kernel):
    is_plain = kernel.axes == 1 and not (kernel.is_radial or kernel.has(*FORCES))
    return is_plain and kernel.has("isothermal gas", "typed isothermal gas")


@check(cases.collision, CLOSED, 150, _has_invariants)
def runaway(case):
    """In a planar isothermal gas, |u| + c log(rho) stays below its first maximum.

    That holds exactly of the true solution. A captured shock may add a tenth of the largest speed.
    """
    run = Run(case, derived={"invariant": "abs(u) + c0*log(rho)"})
    first, fastest = run["invariant"].max(), abs(run["u"]).max() + case.sound
    for _ in run.steps():
        rise = run["invariant"].max() - first
        require("the invariant's rise over the largest speed", rise / fastest, 0.1)


def _carries_contacts(kernel):
    return kernel.law.has_contacts and _can_stream(kernel) and not kernel.is_radial


@check(cases.slab, ("periodic",), 300, _carries_contacts)
def contact(case):
    """A carried slab overshoots by at most 0.1% of its jump, and leaves the pressure uniform."""
    case.tables["grid"]["cells"][0] = 100 if case.kernel.axes == 1 else 40
    run = Run(case)
    pressure = run["p"]
    for _ in run.steps(every=20):
        rho = run["rho"]
        excess = max(1 - rho.min(), rho.max() - case.ratio) / (case.ratio - 1)
        require("the overshoot over the jump", excess, 1e-3)
        require("the error in the pressure", abs(run["p"] - pressure).max(), 1e-3)


def _has_entropy(kernel):
    """Gravity changes an isothermal gas's free energy, and a scalar piles up at a body."""
    is_lifted = kernel.has("isothermal gas") and kernel.has("gravity")
    is_stopped = kernel.law.is_scalar and kernel.has(*BODIES)
    return kernel.law.entropy and not (is_lifted or is_stopped)


@check(cases.rough, CLOSED, 100, _has_entropy)
def entropy(case):
    """In a closed box, the total entropy never falls below its first value.

    For isothermal gas, water and sound it is minus the free energy or the energy.
    """
    squares = " + ".join(f"{name}^2" for name in VELOCITY if name in case.initial)
    run = Run(case, derived={"total": case.law.entropy.format(uu=f"({squares})")})
    first, size = run.integral(run["total"]), run.integral(abs(run["total"]))
    for _ in run.steps(every=5):
        fall = (first - run.integral(run["total"])) / size
        require("the relative fall in entropy", fall, ROUND_OFF * (1 + case.mach**2))


def _is_only_braked(kernel):
    is_pushed = kernel.has(*BODIES, *FORCES, "friction", "rotation")
    return kernel.has("drag") and not (is_pushed or kernel.has_radius)


@check(cases.stream, ("periodic",), 20, _is_only_braked)
def decay(case):
    """A uniform flow under a drag of any rate slows as exp(-rate t), to 1% of its first speed."""
    run = Run(case)
    start = run.fields()
    end = run.finish().fields()
    acted = run.simulation.time - case.parameters.get("onset", 0)
    share = math.exp(-case.parameters["rate"] * np.clip(acted, 0, case.parameters.get("span")))
    for name in start.keys() & {"q", *VELOCITY[: case.kernel.axes]}:
        error = abs(end[name] / start[name] - share).max()
        require(f"the error in {name} over its first value", error, 0.01)


def _is_planar(kernel):
    is_skewed = kernel.has("curvilinear") and kernel.axes == 3
    return not (kernel.has_radius or is_skewed or kernel.has(*BODIES, *FORCES, "drag", "diffusion"))


@check(cases.tube, ("periodic",), 50, _is_planar)
def first_order(case):
    """A Riemann problem agrees with a first-order run on 4,000 cells in 1D.

    The L1 distance in each conserved variable may be that of moving every wave by two cells.
    """
    kernel, tables, cells = case.kernel, case.tables, 80
    tables["grid"]["cells"] = [cells, *[20 if kernel.has("curvilinear") else 4] * (kernel.axes - 1)]
    tables["boundary"]["x"] = ["outflow", "outflow"]
    tables["time"]["steps"] = 30
    run = Run(case).finish()
    line = Case(Kernel(kernel.equation, 1), 0, cases.tube, ("outflow",)).tables
    line["equation"]["parameters"] = case.parameters
    line["initial"] = {name: case.initial[name] for name in line["initial"]}
    line["grid"]["cells"] = [4000]
    line |= {"space": {"scheme": "upwind"}, "time": {"end": run.simulation.time}}
    fine = Run(case, line).finish()
    fields = run.conserved()
    for name, truth in fine.conserved().items():
        there = np.interp(run.simulation.coordinates[0], *fine.simulation.coordinates, truth)
        error = run.integral(abs(fields[name] - there)) / run.integral(np.ones_like(fields[name]))
        variation = abs(np.diff(truth)).sum() + 1e-8 * (1 + abs(truth).max())
        require(f"the distance in {name}, in cells,", error * cells / variation, 2)
