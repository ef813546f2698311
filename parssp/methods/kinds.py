"""The kinds of method, and the conditions under which a method may be SSP."""

from enum import StrEnum


class MethodKind(StrEnum):
    """How a method treats the right-hand side F + G, where G is a stiff term."""

    EXPLICIT = "explicit"
    IMPLICIT = "implicit"
    IMEX = "imex"
    """F is explicit and G implicit. General linear methods are of this kind too."""
    DOWNWIND = "downwind"
    """Implicit in both F and the oppositely biased Ftilde."""

    @property
    def has_explicit_part(self) -> bool:
        """Whether F is evaluated at known states, and not solved for."""
        return self in (MethodKind.EXPLICIT, MethodKind.IMEX)


class SspCondition(StrEnum):
    """What an operator must satisfy for a method's SSP coefficient to apply to it."""

    FORWARD_EULER = "forward-euler"
    SECOND_DERIVATIVE = "second-derivative"
    TAYLOR_SERIES = "taylor-series"
    DOWNWIND = "downwind"
    NEGATIVE_DERIVATIVE = "negative-derivative"
    IMEX = "imex"
    GLM = "glm"

    @property
    def constant_key(self) -> str:
        """The name of the constant of a condition on an explicit Fdot."""
        return "kappa" if self is SspCondition.TAYLOR_SERIES else "K"
