"""What is known about a scheme and a method together: SSP conditions and linear stability."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from parssp.expressions import symbols
from parssp.methods import Method, SspCondition
from parssp.physics.model import POSITION, TIME, Array, Equation, vanishes
from parssp.physics.waves import flux_degree, may_hide_speeds
from parssp.spatial.kernel_source import total_source
from parssp.spatial.scheme import Scheme

Complex = NDArray[np.complex128]
Symbols = tuple[Complex, Complex, Complex]

# The linear schemes that WENO tends to on smooth data: face weights, furthest upwind first.
_UPWIND: dict[int, list[float]] = {
    1: [1],
    2: [-1 / 6, 5 / 6, 2 / 6],
    3: [2 / 60, -13 / 60, 47 / 60, 27 / 60, -3 / 60],
    4: [-3 / 420, 25 / 420, -101 / 420, 319 / 420, 214 / 420, -38 / 420, 4 / 420],
}
# WENO's most upwind stencil, and the share of the weight that it gains beside a flat extremum.
# The shares are fitted to the CFL numbers at which runs on sin^4 begin to ripple.
_LEANING: dict[int, tuple[list[float], float]] = {
    2: ([-1 / 2, 3 / 2, 0], 0.6),
    3: ([2 / 6, -7 / 6, 11 / 6, 0, 0], 0.2),
    4: ([-3 / 12, 13 / 12, -23 / 12, 25 / 12, 0, 0, 0], 0.02),
}
_TAYLOR_SHARE = 0.6
"""Taylor-series methods ripple near this share of their linear limit, with the centred Fdot."""
_LARGEST_CFL = 1000.0


class Conditions(NamedTuple):
    """The SSP conditions that a spatial operator meets in the total variation.

    `met` maps each condition's name to its constant K or kappa, or to None; `methods/ssp.py` states
    the conditions. `why_not` explains the first condition that is missing.
    """

    met: dict[SspCondition, float | None]
    why_not: str


def conditions(equation: Equation, scheme: Scheme) -> Conditions:
    """The SSP conditions that are proven for `scheme` on `equation`."""
    if reason := _no_forward_euler(equation, scheme):
        return Conditions({}, reason)
    met: dict[SspCondition, float | None] = {SspCondition.FORWARD_EULER: None}
    if scheme.dissipation:
        met[SspCondition.DOWNWIND] = None
    degree = flux_degree(equation)
    if scheme.second_derivative == "upwind":
        why_not = "upwind applied twice meets the Taylor-series condition alone"
        if degree == 1:
            # A Taylor step is then the mean of u and two forward Euler steps.
            met[SspCondition.TAYLOR_SERIES] = 1.0
        else:
            why_not = "upwind applied twice meets a known condition only for a linear flux"
    elif equation.dimensions > 1:
        why_not = "the cross terms of the centred Fdot meet no condition"
    elif degree > 2:
        why_not = "the centred Fdot meets a known condition only for a linear or quadratic flux"
    else:
        why_not = "the centred Fdot meets the second-derivative condition alone"
        met[SspCondition.SECOND_DERIVATIVE] = scheme.splitting_factor * math.sqrt(0.5)
    return Conditions(met, why_not)


def _no_forward_euler(equation: Equation, scheme: Scheme) -> str:
    if not equation.flux:
        return "nothing is known about these source terms"
    if scheme.is_weno:
        return "WENO has no proven forward Euler condition"
    if not scheme.dissipation:
        return "the central F of lax-wendroff meets no forward Euler condition"
    if len(equation.variables) > 1:
        return "the total variation of a system can grow"
    if not vanishes(total_source(equation)) or equation.viscous:
        return "source and diffusion terms are not covered"
    if not symbols([flux[0] for flux in equation.flux]).isdisjoint((*POSITION, TIME)):
        return "the flux depends on position or time"
    monotone = flux_degree(equation) == 1 or scheme.global_splitting or may_hide_speeds(equation)
    if equation.dimensions > 1 and not monotone:
        return 'in several dimensions a nonlinear flux needs space.splitting = "global"'
    return ""


def upwind_symbol(ghost: int, theta: Array, lean: float = 0.0) -> Complex:
    """dt F at CFL number 1 for the modes exp(i j theta), by upwinding of order 2 `ghost` - 1.

    `lean` is the share of the weight that is moved to WENO's most upwind stencil.
    """
    weights = np.array(_UPWIND[ghost], dtype=float)
    if lean:
        weights += lean * (_LEANING[ghost][0] - weights)
    face = sum(w * np.exp(1j * s * theta) for s, w in enumerate(weights, 1 - ghost))
    return np.asarray((np.exp(-1j * theta) - 1) * face)


def _symbols(scheme: Scheme, theta: Array, lean: float = 0.0) -> Symbols:
    """dt F, dt^2 Fdot and dt Ftilde at CFL number 1, for diagonal advection.

    `theta` holds the wavenumbers of the Fourier modes, with axes (axis, mode).
    """
    axes, upwind = len(theta), upwind_symbol(scheme.ghost, theta, lean)
    z = (scheme.dissipation * upwind.real + 1j * upwind.imag).mean(axis=0)
    sines = np.sin(theta)
    if scheme.second_derivative == "upwind":
        zdot = z * z
    elif scheme.is_compact:
        cross = sines.sum(axis=0) ** 2 - (sines**2).sum(axis=0)
        zdot = ((2 * np.cos(theta) - 2).sum(axis=0) - cross) / axes**2 + 0j
    else:
        central = (3 / 2, -3 / 10, 1 / 30) if scheme.ghost > 3 else (4 / 3, -1 / 6)
        zdot = -1j * z * sum(w * np.sin(s * theta[0]) for s, w in enumerate(central, 1))
    return z, zdot, -z.conj()


def stable_cfl(method: Method, scheme: Scheme, dimensions: int) -> float:
    """The von Neumann limit on the CFL number for linear advection, to 1%.

    It is 0 if the pair is unstable at CFL number 0.2, and infinite if it is stable up to 1000.
    """
    # Only the compact Fdot has modes worse than those of one dimension.
    axes = dimensions if scheme.is_compact else 1
    angles = np.linspace(-np.pi, np.pi, {1: 129, 2: 33, 3: 13}[axes])
    theta = np.array(np.meshgrid(*[angles] * axes)).reshape(axes, -1)
    return _largest_stable(method, _symbols(scheme, theta))


def ripple_cfl(method: Method, scheme: Scheme) -> float:
    """The CFL number past which WENO can amplify ripples, though it is linearly stable.

    Beside a flat extremum or at the foot of a pulse, WENO's weights lean on the most upwind
    stencil, which damps the shortest waves several times as fast as the linear scheme. A method
    whose stability region is short along the negative real axis then amplifies them, and they keep
    the weights there. The centred Fdot makes this worse, as it vanishes for the shortest wave: to
    that wave, a method with one F in a step is forward Euler. So this is the von Neumann limit of
    the short waves with the weights frozen in that state. It is a model fitted to runs, not a
    theorem.
    """
    if not scheme.is_weno or not method.kind.has_explicit_part:
        return math.inf
    theta = np.linspace(np.pi / 2, np.pi, 33)[None]
    limit = _largest_stable(method, _symbols(scheme, theta, _LEANING[scheme.ghost][1]), low=0.02)
    if method.condition == SspCondition.TAYLOR_SERIES and scheme.second_derivative == "centred":
        return min(limit, _TAYLOR_SHARE * stable_cfl(method, scheme, 1))
    return limit


def _largest_stable(method: Method, modes: Symbols, low: float = 0.2) -> float:
    z, zdot, ztilde = modes

    def grows(cfl: float) -> bool:
        factors = method.amplification(cfl * z, cfl**2 * zdot, cfl * ztilde)
        return not np.abs(factors).max() <= 1 + 1e-7

    if grows(low):
        return 0.0
    while not grows(high := 1.4 * low):
        low = high
        if low > _LARGEST_CFL:
            return math.inf
    for _ in range(6):
        middle = (low + high) / 2
        low, high = (low, middle) if grows(middle) else (middle, high)
    return low
