"""Linear stability: what a step does to one Fourier mode."""

from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polytrim
from numpy.typing import ArrayLike, NDArray

from parssp.methods.coefficients import Array, Coupled, Form, FullyImplicit

Complex = NDArray[np.complex128]

_ROUND_OFF = 1e-13  # An amplification this near to 1 neither grows nor decays.
_ON_CIRCLE = 1e-6  # How far a computed root or peak may miss 1 and still count as 1.
_SAME_ROOT = 1e-5  # Roots this close are one double root.
_ZERO_ROOT = 1e-7  # A double zero is found only to the square root of round-off.


def amplification(
    form: Form | Coupled, z: ArrayLike, zdot: ArrayLike | None, ztilde: ArrayLike | None
) -> Complex:
    """The factor by which a step multiplies a mode; `Method.amplification` has the arguments."""
    z = np.asarray(z, dtype=complex)
    with np.errstate(all="ignore"):
        second = z * z if zdot is None else zdot
        if isinstance(form, FullyImplicit):
            return _coupled(form, form.Adot, form.bdot, *np.broadcast_arrays(z, second))
        if isinstance(form, Coupled):
            second = z if ztilde is None else ztilde
            return _coupled(form, form.Atilde, form.btilde, *np.broadcast_arrays(z, second))
        return _sequential(form, *np.broadcast_arrays(z, second))


def _sequential(form: Form, z: NDArray[Any], zdot: NDArray[Any]) -> Complex:
    z, zdot = z[..., None], zdot[..., None]
    implicit = not (form.B.any() or form.Bdot.any())
    rows: list[Complex] = []  # each (..., k): the row's dependence on the old steps
    for i, start in enumerate(form.R):
        row = start + 0 * z
        for j, earlier in enumerate(rows):
            if form.P[i, j] or form.B[i, j] or form.Bdot[i, j]:
                row = row + (form.P[i, j] + form.B[i, j] * z + form.Bdot[i, j] * zdot) * earlier
        rows.append(row / (1 - form.d[i] * z - form.ddot[i] * zdot) if implicit else row)
    steps = form.R.shape[1]
    if steps == 1:
        return rows[-1][..., 0]
    finite = np.isfinite(rows[-1]).all(axis=-1, keepdims=True)
    companion = np.eye(steps, k=1) + 0 * np.where(finite, z, 0)[..., None]
    companion[..., -1, :] = np.where(finite, rows[-1], 0)
    roots = np.where(finite, np.linalg.eigvals(companion), np.inf).astype(complex)
    return np.take_along_axis(roots, abs(roots).argmax(axis=-1)[..., None], axis=-1)[..., 0]


def _coupled(form: Coupled, A2: Array, b2: Array, z: NDArray[Any], z2: NDArray[Any]) -> Complex:
    """The amplification of coupled stages. A2 and b2 weigh Ftilde or Fdot, whose factor is z2."""
    z, z2 = z[..., None, None], z2[..., None, None]
    matrix = np.eye(len(form.b)) - z * form.A - z2 * A2
    weights = z * form.b + z2 * b2
    return np.asarray(np.linalg.det(matrix + weights) / np.linalg.det(matrix))


def _inverse_poles(form: Coupled) -> Complex:
    """The x for which I - A/x - Adot/x^2 is singular."""
    A, Adot = (part[:-1, :-1] for part in form.butcher()[-2:])
    matrix = np.block([[A, Adot], [np.eye(len(A)), 0 * A]]) if Adot.any() else A
    values = np.linalg.eigvals(matrix).astype(complex)
    return values[abs(values) > _ZERO_ROOT]


def stability_function(form: Form | Coupled) -> tuple[Array, Array]:
    """Numerator and denominator, constant term first, of a one-step method's R(z) for u' = z u."""
    _, S, Sdot, D, Ddot = form.butcher()
    S, Sdot, n = S + D, Sdot + Ddot, len(S)
    if isinstance(form, Coupled):
        bottom = np.atleast_1d(np.poly(_inverse_poles(form)).real)
        degree = (n - 1) * (2 if Sdot.any() else 1)
    else:
        bottom, degree = np.ones(1), 2 * n
        for d, ddot in zip(form.d, form.ddot, strict=True):
            bottom = np.convolve(bottom, [1, -d, -ddot])
    # The power series of Y = e + z S Y + z^2 Sdot Y, which the denominator cuts short.
    series = [np.zeros(n), np.ones(n)]
    for _power in range(degree):
        series.append(S @ series[-1] + Sdot @ series[-2])
    last = np.array(series)[1:, -1]
    top = np.convolve(last, bottom)[: degree + 1]
    top[abs(top) < 1e-12 * np.convolve(abs(last), abs(bottom))[: degree + 1]] = 0
    return polytrim(top).astype(float), polytrim(bottom).astype(float)


def is_zero_stable(form: Form) -> bool:
    """Whether at dt = 0 no root lies outside the unit circle, and none is double on it."""
    roots = np.roots([1, *-form.butcher().T[-1, ::-1]])
    rim = roots[abs(roots) > 1 - _ON_CIRCLE]
    simple = (abs(rim - rim[:, None]) < _SAME_ROOT).sum() == len(rim)
    return bool(simple and (abs(rim) < 1 + _ON_CIRCLE).all())


def why_not_a_stable(form: Form | Coupled) -> str | None:
    """For an implicit method: what keeps it from being A-stable, or None if it is."""
    if isinstance(form, Coupled):
        poles = list(1 / _inverse_poles(form))
    else:
        pairs = zip(form.d, form.ddot, strict=True)
        poles = [root for d, ddot in pairs for root in np.roots([-ddot, -d, 1])]
    for pole in poles:
        if pole.real <= 1e-12:
            return f"it has a pole at z = {pole.real + 0.0:.3g} + {abs(pole.imag):.3g}i"
    # With no pole on the left, the largest growth there is on the imaginary axis.
    peak = abs(amplification(form, 1j * np.geomspace(1e-3, 1e4, 2000), None, None)).max()
    grows = peak > 1 + _ON_CIRCLE
    return f"it amplifies by up to {peak:.3g} on the imaginary axis" if grows else None


def stable_extent(form: Form | Coupled, direction: complex) -> float:
    """How far from 0 the stability region reaches along `direction`, to 0.1%; inf past 1000."""
    distances = np.geomspace(1e-2, 1e3, 12000)
    unstable = ~(abs(amplification(form, direction * distances, None, None)) <= 1 + _ROUND_OFF)
    if not unstable.any():
        return float("inf")
    first = int(unstable.argmax())
    # Growth like 1 + y^(p+1) hides in round-off near 0, but is there all the way down.
    just_before = abs(amplification(form, direction * distances[first] * 0.8, None, None))
    return 0.0 if first == 0 or just_before > 1 - _ROUND_OFF else float(distances[first - 1])
