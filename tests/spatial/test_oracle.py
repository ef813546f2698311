"""The split flux against plain NumPy, on rough data, with NaN in every ghost and all padding."""

import numpy as np
import pytest

from parssp.backend.toolchain import cpu_features
from tests.support import oracle
from tests.support.figures import figure
from tests.support.solving import case, derivatives, gas

HAS_AVX2 = {"avx2", "fma"} <= set(cpu_features())
TIME = 0.3

# Every kind of term, each depending on the state, position and time where it may. Along its own
# axis a flux varies like a cosine, which is smooth across every kind of side, and only where the
# grid resolves that. Any other face would be taken for a jump between materials.
MIXTURE = {
    "variables": ["a", "b"],
    "flux": {
        "x": ["(1 + y*t + sx*cos(2*pi*x))*b", "a*a/2"],
        "y": ["sin(a) + (x + sy*cos(2*pi*y))*b", "exp(-t)*b*b"],
    },
    "wave_speed": {"x": "1 + abs(a)", "y": "2 + y*b*b"},
    "source": ["cos(x + t)*b", "-a*b*y"],
    "stiff_source": ["t*t", "a - b"],
    "diffusion": [0.01, 0.002],
    "wall": {"x": ["b"], "y": ["a"]},
}


def mixture(sx, sy, diffusion):
    def flux(axis, q, x, t):
        if axis:
            across = x[0] + sy * np.cos(2 * np.pi * x[1])
            return np.array([np.sin(q[0]) + across * q[1], np.exp(-t) * q[1] ** 2])
        return np.array([(1 + x[1] * t + sx * np.cos(2 * np.pi * x[0])) * q[1], q[0] ** 2 / 2])

    return oracle.Physics(
        flux,
        speed=lambda axis, q, x, t: 2 + x[1] * q[1] ** 2 if axis else 1 + abs(q[0]),
        odd=lambda axis: [1 - axis],
        source=lambda q, x, t: np.array(
            [np.cos(x[0] + t) * q[1] + t * t, q[0] - q[1] - q[0] * q[1] * x[1]]
        ),
        diffusion=diffusion,
    )


SPLIT = {"flux": "split"}
TWICE = {"second_derivative": "upwind"}

# Name -> equation, dimensions and [space]. Each is one kernel library.
EVERY_WIDTH = {
    "weno5-z-3d": ("euler", 3, {}),
    "weno7-z-1d": ("euler", 1, {"scheme": "weno7"}),
    "weno3-js-twice-2d": (MIXTURE, 2, {"scheme": "weno3", "weights": "js", **TWICE}),
    "upwind-3d": ("euler", 3, {"scheme": "upwind"}),
}
KERNELS = EVERY_WIDTH | {
    "weno5-z-1d": ("euler", 1, {}),
    "weno5-z-2d": ("euler", 2, {}),
    "weno5-js-2d": (MIXTURE, 2, {"weights": "js"}),
    "weno7-js-component-1d": (
        "euler",
        1,
        {"scheme": "weno7", "weights": "js", "variables": "component"},
    ),
    "weno3-z-twice-1d": ("euler", 1, {"scheme": "weno3", **TWICE}),
    "upwind-twice-2d": (MIXTURE, 2, {"scheme": "upwind", **TWICE}),
    "lax-wendroff-3d": ("euler", 3, {"scheme": "lax-wendroff"}),
    "lax-wendroff-2d": (MIXTURE | {"diffusion": [0, 0]}, 2, {"scheme": "lax-wendroff"}),
}

# Rows that need several tiles, more rows than a tile has, and blocks thinner than their ghosts.
SIZES = {
    1: [(531,), (256,), (9,), (2,), (1,)],
    2: [(263, 5), (7, 41), (16, 3), (1, 2), (2, 1)],
    3: [(131, 13, 2), (5, 37, 3), (8, 2, 9), (1, 1, 1), (2, 3, 1)],
}
ENDS = [("wall", "outflow"), ("periodic",) * 2, ("outflow", "wall"), ("wall",) * 2]


def rough_state(equation, cells):
    """Jumps, ripples and nearly flat stretches, so that the weights take all sizes."""
    random = np.random.default_rng(sum(cells))
    shape = (2 if equation != "euler" else len(cells) + 2, *cells[::-1])
    index = np.indices(shape[1:]).sum(axis=0)
    q = random.uniform(-0.3, 0.3, shape) * 10.0 ** -(index // 7 % 4) + 0.4 * (index % 11 < 5)
    q[0] += 1
    q[-1] += 3
    return q


def compare(name, cells, ends, least_speeds=(0, 0, 0), **more):
    """Hold F, Fdot and the downwind F to the oracle, and give them."""
    equation, dimensions, space = KERNELS[name]
    if equation == "euler":
        physics, initial = oracle.euler(), gas(dimensions)
    else:
        swings = {"sx": 0.3 * (cells[0] > 30), "sy": 0.3 * (cells[1] > 30)}
        physics, initial = mixture(*swings.values(), equation["diffusion"]), {"a": 0, "b": 0}
        equation = equation | {"parameters": swings}
    tables = case(
        equation, cells, ends, initial, space=space | more | SPLIT, method="sd-2s4p", dt=1
    )
    q = rough_state(equation, cells)
    results = derivatives(tables, q, TIME, least_speeds)
    truth = oracle.Oracle(physics, cells, ends, space | more, least_speeds)
    expected = truth.rate(q, TIME), truth.rate_dot(q, TIME), truth.rate(q, TIME, downwind=True)
    for result, value in zip(results, expected, strict=True):
        difference = np.abs(result - value).max() / max(np.abs(value).max(), 1)
        assert figure(difference, ".0e", max) <= 1e-10, f"{cells} {ends}"
    return np.array(results)


def compare_all_sizes(name):
    dimensions = KERNELS[name][1]
    return [
        compare(name, cells, [ENDS[(turn + axis) % len(ENDS)] for axis in range(dimensions)])
        for turn, cells in enumerate(SIZES[dimensions])
    ]


@pytest.mark.parametrize("name", KERNELS)
def test_kernels_match_the_oracle(name):
    compare_all_sizes(name)


@pytest.mark.parametrize("name", KERNELS)
def test_splitting_speed_has_a_floor_and_a_factor(name):
    dimensions = KERNELS[name][1]
    cells, ends = (19, 6, 4)[:dimensions], ENDS[1 : 1 + dimensions]
    compare(name, cells, ends, least_speeds=(2.0, 9.0, 1.5), splitting_factor=1.3)


@pytest.mark.parametrize("periodic", range(3))
def test_corners_with_one_axis_periodic(periodic):
    ends = [ENDS[1] if axis == periodic else ENDS[2 * (axis % 2)] for axis in range(3)]
    compare("lax-wendroff-3d", (5, 4, 3), ends)


@pytest.mark.parametrize("name", EVERY_WIDTH)
def test_portable_vectors_match_the_oracle(name, monkeypatch):
    monkeypatch.setenv("PARSSP_PRESET", "portable")
    compare_all_sizes(name)


@pytest.mark.skipif(not HAS_AVX2, reason="this CPU has no AVX2")
@pytest.mark.parametrize("name", EVERY_WIDTH)
def test_avx2_gives_the_bits_of_native(name, monkeypatch):
    monkeypatch.setenv("PARSSP_PRESET", "native")
    native = compare_all_sizes(name)
    monkeypatch.setenv("PARSSP_PRESET", "avx2")
    for wide, narrow in zip(native, compare_all_sizes(name), strict=True):
        assert np.array_equal(wide, narrow)
