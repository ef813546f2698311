"""The forms in which a method's coefficients are held."""

from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


class Butcher(NamedTuple):
    """A method's coefficients in Butcher form, extended to two derivatives and k steps.

        Y = T U + dt S F(Y) + dt^2 Sdot Fdot(Y) + dt D G(Y) + dt^2 Ddot Gdot(Y)

    F is treated explicitly and G implicitly; Fdot = F'F and Gdot = G'G are their time derivatives.

    Y stacks the stages and, last, the new step; U the k old steps, oldest first.
    T is (n, k) and the others (n, n).
    """

    T: Array
    S: Array
    Sdot: Array
    D: Array
    Ddot: Array


@dataclass(frozen=True, eq=False)
class _ReadOnly:
    """Base class of dataclasses whose fields are copied into read-only float arrays."""

    def __post_init__(self) -> None:
        for field in fields(self):
            array = np.array(getattr(self, field.name), dtype=float)
            array.flags.writeable = False
            object.__setattr__(self, field.name, array)


@dataclass(frozen=True, eq=False)
class Form(_ReadOnly):
    """A method in Shu-Osher form (Shu and Osher 1988), extended to two derivatives and k steps.

    The rows y_i are computed one after another, and the last is the new step:

        y_i = sum_l R_il u^(n+l-k) + sum_(j<i) [P_ij y_j + dt B_ij F(y_j) + dt^2 Bdot_ij Fdot(y_j)]
              + dt d_i G(y_i) + dt^2 ddot_i Gdot(y_i)

    R is (n, k), oldest step first; P, B and Bdot are (n, n); d and ddot are (n,).
    """

    R: Array
    P: Array
    B: Array
    Bdot: Array
    d: Array
    ddot: Array

    @property
    def solved(self) -> NDArray[np.bool_]:
        """Which rows are implicit: (n,)."""
        return np.asarray((self.d != 0) | (self.ddot != 0))

    @property
    def stages(self) -> int:
        """The number of rows, less an explicit last one, which only forms the new step."""
        return len(self.d) if self.solved[-1] else len(self.d) - 1

    def butcher(self) -> Butcher:
        """The method in Butcher form, in which no stage is written in terms of another's value."""
        parts = [self.R.copy(), self.B.copy(), self.Bdot.copy(), *map(np.diag, (self.d, self.ddot))]
        for part in parts:
            for j in range(len(part)):
                part += np.outer(self.P[:, j], part[j])
        return Butcher(*parts)

    def to_dict(self) -> dict[str, Any]:
        """The coefficients under the keys of a method file."""
        if not (self.P.any() or self.solved.any() or self.R.shape[1] > 1):
            table = {"A": self.B[:-1, :-1], "b": self.B[-1, :-1]}
            if self.Bdot.any():
                table |= {"Adot": self.Bdot[:-1, :-1], "bdot": self.Bdot[-1, :-1]}
        else:
            optional = {"P": self.P, "B": self.B, "Bdot": self.Bdot, "D": self.d, "Ddot": self.ddot}
            table = {"R": self.R} | {key: value for key, value in optional.items() if value.any()}
        return {key: value.tolist() for key, value in table.items()}


@dataclass(frozen=True, eq=False)
class Coupled(_ReadOnly):
    """A fully implicit downwind method (Ketcheson 2011), whose s stages are solved together.

        Y = u + dt A F(Y) + dt Atilde Ftilde(Y),   u' = u + dt b.F(Y) + dt btilde.Ftilde(Y)

    Ftilde approximates the same derivative as F, with the opposite bias.

    A and Atilde are (s, s); b and btilde are (s,).
    """

    A: Array
    Atilde: Array
    b: Array
    btilde: Array

    def butcher(self) -> Butcher:
        """The Runge-Kutta method that is left when Ftilde = F."""
        S = stack(self.A + self.Atilde, self.b + self.btilde)
        zero = np.zeros_like(S)
        return Butcher(np.ones((len(S), 1)), zero, zero, S, zero)

    def to_dict(self) -> dict[str, Any]:
        """The coefficients under the keys of a method file."""
        return {field.name: getattr(self, field.name).tolist() for field in fields(self)}


@dataclass(frozen=True, eq=False)
class FullyImplicit(Coupled):
    """An implicit method with one or two derivatives, whose s stages are solved together.

        Y = u + dt A F(Y) + dt^2 Adot Fdot(Y),   u' = u + dt b.F(Y) + dt^2 bdot.Fdot(Y)

    It has no downwind terms: Atilde and btilde are zero.
    """

    Adot: Array
    bdot: Array

    @classmethod
    def of(cls, A: Array, b: Array, Adot: Array, bdot: Array) -> "FullyImplicit":
        return cls(A, np.zeros_like(A), b, np.zeros_like(b), Adot, bdot)

    @property
    def solved(self) -> NDArray[np.bool_]:
        """Which stages are solved for: (s,). The others equal u."""
        return np.asarray(self.A.any(axis=1) | self.Adot.any(axis=1))

    def butcher(self) -> Butcher:
        return super().butcher()._replace(Ddot=stack(self.Adot, self.bdot))

    def to_dict(self) -> dict[str, Any]:
        keys = ("A", "b", "Adot", "bdot") if self.butcher().Ddot.any() else ("A", "b")
        return {key: getattr(self, key).tolist() for key in keys}


def stack(A: Array, b: Array) -> Array:
    """The (s + 1, s + 1) matrix [[A, 0], [b, 0]]."""
    return np.pad(np.vstack([A, b]), ((0, 0), (0, 1)))
