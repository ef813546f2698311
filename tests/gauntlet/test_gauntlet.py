"""Random valid cases under every check that applies to them.

The fixed sample runs by default. With `GAUNTLET_SEEDS=a:b`, each seed from a to b - 1 draws a
kernel of its own instead.
"""

import itertools
import os
import tomllib

import numpy as np
import pytest
from mpi4py import MPI

from parssp import InputError, ParsspError
from parssp.backend.library import postponed
from parssp.spatial.capabilities import REFUSALS
from tests.gauntlet.cases import SIDES
from tests.gauntlet.checks import CHECKS
from tests.gauntlet.faults import FAULTS, known_fault
from tests.gauntlet.kernels import (
    COMPANIONS,
    DRAGS,
    EXTRAS,
    GRIDS,
    METHODS,
    SAMPLE,
    SCHEMES,
    valid_kernels,
)
from tests.gauntlet.laws import LAWS
from tests.gauntlet.running import Run, as_toml
from tests.support.solving import set_up

DRAWS = 3
"""The cases for each kernel and check."""
WITNESSES = 40
"""The most cases that are tried to show a known fault."""


def is_refused(kernel):
    """Whether the table of capabilities refuses it. Any other error is raised. Compiles nothing."""
    try:
        with postponed():
            set_up(CHECKS["units"].case(kernel, 0).tables)
    except InputError as error:
        if any(str(error) == row.message for row in REFUSALS):
            return True
        raise
    return False


def draw_kernel(seed):
    return next(itertools.filterfalse(is_refused, valid_kernels(seed)))


def kernels():
    """Pairs of a seed and a kernel."""
    if seeds := os.environ.get("GAUNTLET_SEEDS"):
        first, _, stop = seeds.partition(":")
        return [(n, draw_kernel(n)) for n in range(int(first), int(stop or int(first) + 1))]
    return [(0, kernel) for kernel in SAMPLE]


def sound_cases(seed, kernel, check):
    """The cases of a seed that no known fault covers."""
    drawn = (check.case(kernel, f"{seed}.{n}") for n in range(DRAWS))
    return [case for case in drawn if not known_fault(check, case)]


def trials():
    for seed, kernel in kernels():
        # One process takes all cases of a kernel, and so compiles it once.
        group = pytest.mark.xdist_group(str(kernel))
        for check in CHECKS.values():
            if check.applies(kernel) and sound_cases(seed, kernel, check):
                name = f"{seed}-{kernel}-{check.name}"
                yield pytest.param(seed, kernel, check, id=name, marks=group)


def attempt(check, case):
    try:
        check.test(case)
    except (AssertionError, ParsspError) as error:
        heading = f"{case.kernel}, seed {case.seed}: {error}\n{check.test.__doc__}"
        raise AssertionError(f"{heading}\n\n{as_toml(case.tables)}") from None


@pytest.mark.parametrize(("seed", "kernel", "check"), list(trials()))
def test_what_must_hold(seed, kernel, check):
    for case in sound_cases(seed, kernel, check):
        attempt(check, case)


def witnesses(fault):
    """Pairs of a check and a case of the sample's kernels that this fault alone covers."""
    for n, name, kernel in itertools.product(range(100), fault.checks, SAMPLE):
        check = CHECKS[name]
        if check.applies(kernel):
            case = check.case(kernel, f"0.{n}")
            if [other for other in FAULTS if other.covers(check, case)] == [fault]:
                yield check, case


def expected_to_fail(fault):
    mark = pytest.mark.xfail(reason=fault.reason, raises=AssertionError, strict=True)
    return pytest.param(fault, id=fault.reason.replace(" ", "-"), marks=mark)


@pytest.mark.parametrize("fault", list(map(expected_to_fail, FAULTS)))
def test_known_fault(fault):
    for check, case in itertools.islice(witnesses(fault), WITNESSES):
        attempt(check, case)


def test_the_sample_has_every_feature_and_every_check():
    features, checks = set(), set()
    for kernel, check in itertools.product(SAMPLE, CHECKS.values()):
        assert kernel.is_valid
        for case in sound_cases(0, kernel, check) if check.applies(kernel) else ():
            features |= case.features
            checks.add(check.name)
    wanted = {*LAWS, *GRIDS, *itertools.chain(*EXTRAS), *DRAGS, *COMPANIONS, *SIDES}
    wanted |= {*SCHEMES, *METHODS}
    assert wanted | {"1D", "2D", "3D", "axis", "sponge", "wet", "dry"} <= features
    assert checks == CHECKS.keys()


def test_at_most_one_valid_kernel_in_twenty_is_refused():
    drawn = list(itertools.islice(valid_kernels(0), 300))
    refused = [str(kernel) for kernel in drawn if is_refused(kernel)]
    assert len(refused) <= 0.05 * len(drawn), refused


def test_a_failure_prints_a_case_file():
    for kernel in SAMPLE:
        tables = CHECKS["units"].case(kernel, 0).tables
        assert tomllib.loads(as_toml(tables)) == tables


@pytest.mark.mpi(sizes=[3])
def test_three_ranks_give_the_bits_of_one():
    for kernel in (kernel for kernel in SAMPLE[::2] if not kernel.solves_globally):
        case = CHECKS["units"].case(kernel, "0.0")
        alone, shared = (Run(case, comm=comm).finish() for comm in (MPI.COMM_SELF, MPI.COMM_WORLD))
        for name, values in alone.fields().items():
            assert np.array_equal(shared[name], values, equal_nan=True), as_toml(case.tables)
