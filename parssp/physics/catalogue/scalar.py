"""Scalar conservation laws for one variable, q."""

from parssp.expressions import apply
from parssp.physics.catalogue.builtin import BuiltIn, Terms, along_axes, per_axis
from parssp.physics.schema import Entries
from parssp.physics.scope import named
from parssp.tables import NonNegative, Positive

q = named("q")


class Advection(BuiltIn):
    """Linear advection of a scalar: q_t + div(velocity q) = 0.

    `velocity` has one entry per axis, by default 1, and may depend on position and time.
    `nonnegative` declares the bound q >= 0.
    """

    velocity: Entries | None = None
    nonnegative: bool = False

    def spelled_out(self, dimensions: int, components: int) -> Terms:
        velocity = (1,) * dimensions if self.velocity is None else self.velocity
        return {
            "variables": ["q"],
            "parameters": self.vector_option(velocity, dimensions, "velocity"),
            "flux": per_axis([u * q] for u in along_axes("velocity_")[:dimensions]),
            "nonnegative": ["q"] if self.nonnegative else [],
        }


class Burgers(BuiltIn):
    """Burgers' equation: q_t + sum over axes of (q^2/2)_axis = viscosity laplacian(q)."""

    viscosity: NonNegative = 0

    def spelled_out(self, dimensions: int, components: int) -> Terms:
        terms: Terms = {
            "variables": ["q"],
            "flux": per_axis([[0.5 * (q * q)]] * dimensions),
            "wave_speed": per_axis([abs(q)] * dimensions),
        }
        if dimensions == 1:  # With more axes, the mirror image of a solution is not one.
            terms["wall"] = {"x": ["q"]}
        if self.viscosity:
            terms["parameters"] = {"viscosity": self.viscosity}
            terms["diffusion"] = [named("viscosity")]
        return terms


class BuckleyLeverett(BuiltIn):
    """Two-phase flow in a porous medium (Buckley and Leverett 1942).

        q_t + sum over axes of f(q)_axis = 0,    f(q) = q^2/(q^2 + a (1 - q)^2)

    q is the saturation, in [0, 1], and a the `viscosity_ratio`. The flux is not convex.
    """

    viscosity_ratio: Positive = 1 / 3

    def spelled_out(self, dimensions: int, components: int) -> Terms:
        a, s, fastest = map(named, ("viscosity_ratio", "steepest", "fastest"))
        return {
            "variables": ["q"],
            "parameters": {
                "viscosity_ratio": self.viscosity_ratio,
                # f' vanishes at 0 and 1, so values in cells miss the waves between them. The
                # speed is the largest f' of all, at the root of the cubic f'' = 0.
                "steepest": 0.5 - apply("sin", apply("asin", (1 - a) / (1 + a)) / 3),
                "fastest": 2 * a * s * (1 - s) / (s**2 + a * (1 - s) ** 2) ** 2,
            },
            "flux": per_axis([[q * q / (q * q + a * ((1 - q) * (1 - q)))]] * dimensions),
            "wave_speed": per_axis([fastest] * dimensions),
        }
