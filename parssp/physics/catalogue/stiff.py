"""Systems in one dimension that relax to equilibrium on a time scale eps."""

from typing import Any, ClassVar

from parssp.errors import InputError
from parssp.physics.catalogue.builtin import BuiltIn, Terms, d, names_of
from parssp.physics.scope import named

eps = named("eps")


class _Relaxing(BuiltIn):
    """Base class of 1D systems with a relaxation time `eps`, which may vary in space and time."""

    most_dimensions: ClassVar[int] = 1

    eps: Any

    def coefficients(self) -> Terms:
        time = self.in_space(self.eps, 1, "eps")
        if time.op == "number" and time.value <= 0:
            raise InputError(f"equation.eps: must be greater than 0, got {time.value:g}")
        return {"eps": self.eps}


class Relaxation(_Relaxing):
    """The relaxation system of Jin and Xin (1995), with wave speeds -1 and 1.

        a_t + b_x = 0
        b_t + a_x = (f(a) - b)/eps

    As eps tends to 0 the limit is a_t + f(a)_x = 0, provided that |f'| <= 1.
    """

    f: Any = "a*a/2"

    def spelled_out(self, dimensions: int, components: int) -> Terms:
        self.in_space(self.f, 1, "f", "a")
        a, b, f = map(named, "abf")
        return {
            "variables": ["a", "b"],
            "parameters": self.coefficients(),
            "define": {"f": self.f},
            "flux": {"x": [b, a]},
            "stiff_source": [0, (f - b) / eps],
            "wave_speed": {"x": 1},
            "wall": {"x": ["b"]},
            "eigenvectors": {
                "x": {
                    "left": [d[0] - d[1], d[0] + d[1]],
                    "right": [0.5 * (d[1] + d[0]), 0.5 * (d[1] - d[0])],
                }
            },
        }


class Broadwell(_Relaxing):
    """The discrete-velocity gas of Broadwell (1964).

        (f_plus)_t  + (f_plus)_x  =  Q
        (f_zero)_t                = -Q,    Q = (f_zero^2 - f_plus f_minus)/eps
        (f_minus)_t - (f_minus)_x =  Q

    The variables are the densities of particles that move at velocity 1, 0 and -1.
    """

    def spelled_out(self, dimensions: int, components: int) -> Terms:
        plus, zero, minus, Q = map(named, ("f_plus", "f_zero", "f_minus", "collisions"))
        variables = names_of(plus, zero, minus)
        return {
            "variables": variables,
            "parameters": self.coefficients(),
            "define": {"collisions": (zero * zero - plus * minus) / eps},
            "flux": {"x": [plus, 0, -minus]},
            "stiff_source": [Q, -Q, Q],
            "wave_speed": {"x": 1},
            "nonnegative": variables,
        }
