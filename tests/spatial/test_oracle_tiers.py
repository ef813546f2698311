"""The default flux against plain NumPy, on data that call on each of its rules."""

from collections import Counter

import numpy as np
import pytest

from tests.support.figures import figure
from tests.support.oracle_gases import Gas, Isothermal, Plasma
from tests.support.oracle_tiers import Tiers
from tests.support.solving import case, derivatives

RULES = {"smooth", "weak", "strong", "sonic", "hypersonic", "steep", "flattened", "front"}
RULES |= {"marked", "corrected"}
EQUATIONS = {
    "euler-1d": (Gas(1), {"name": "euler"}),
    "euler-2d": (Gas(2), {"name": "euler"}),
    "euler-3d": (Gas(3), {"name": "euler"}),
    "tracers-1d": (Gas(1), {"name": "euler", "tracers": ["a", "b", "d"]}),
    "isothermal-2d": (Isothermal(2), {"name": "euler", "pressure": "rho"}),
    "mhd-2d": (Plasma(2), {"name": "mhd", "cleaning_speed": Plasma.cleaning, "damping": 0}),
}
SIZES = {1: [(301,), (2,)], 2: [(139, 2), (3, 131)], 3: [(97, 2, 1), (1, 89, 2), (2, 1, 101)]}
ENDS = [("periodic",) * 2, ("outflow", "outflow"), ("wall", "outflow")]


def varied_state(gas, tracers, cells):
    """Along the longest axis: a smooth wave, contacts, ripples, a vortex, a sonic point, a steep
    front, a shock at rest, hypersonic flow, its expansion and noise."""
    random = np.random.default_rng(sum(cells))
    along, count = int(np.argmax(cells)), gas.count + tracers
    index = np.indices(cells[::-1])[::-1][along]
    part, noise = index * 8 // max(max(cells), 8), random.uniform(-1, 1, (count, *index.shape))
    phases = random.uniform(0, 6, (count, *[1] * len(cells)))
    w = 0.5 + 0.1 * np.sin(0.1 * index + phases)
    w += noise * np.array([1e-9, 0.02, 1e-3, 0.02, 0.02, 0.02, 0.05, 0.4])[part]
    sound, later = gas.sound(along, w[: gas.count]), index * 16 // max(cells) % 2
    w[1 + along] += np.choose(part, [0, 0, 0.05 * noise[0], sound - 0.5, 0, 1 - 4 * later, 30, 0])
    w[1 + along] += 2 * (index - max(cells) * 13 // 16) * (part == 6) * later
    w[0] += 0.1 * noise[0] * (part == 0) * later
    w[0] *= np.where((part == 4) & (later == 1), 50, 1)
    w[0] *= np.where((part == 5) & (later == 1), 0.8, 1)
    return np.concatenate([gas.state(w[: gas.count]), w[0] * w[gas.count :]])


@pytest.mark.parametrize("name", EQUATIONS)
def test_the_default_flux_matches_the_oracle(name):
    (gas, equation), used = EQUATIONS[name], Counter()
    tracers = len(equation.get("tracers", ()))
    for turn, cells in enumerate(SIZES[gas.dimensions]):
        # A mirror leaves no normal field at the wall, where MHD's eigenvectors are not unique.
        ends = [ENDS[(turn + axis) % (3 - isinstance(gas, Plasma))] for axis in range(len(cells))]
        q = varied_state(gas, tracers, cells)
        rate, rate_dot, _ = derivatives(case(equation, cells, ends, {}), q)
        truth = Tiers(gas, cells, ends)
        for found, expected in (rate, truth.rate(q)), (rate_dot, truth.rate_dot(q, rate)):
            size = max(cells) * abs(q).max(axis=0) + abs(expected).max(axis=0)
            difference = abs(found - expected).max(axis=0) / size
            assert figure(difference.max(), ".0e", max) < 1e-9, f"{cells} {ends}"
        used += truth.used
    assert set(used) >= RULES | ({"vortical"} if gas.vortices else set())
    assert used["contact"] and (used["pumped"] or isinstance(gas, Isothermal))
    assert used["beside a shock"] or gas.dimensions == 1
