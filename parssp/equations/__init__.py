"""The physics: from an [equation] table, built in or a user's own, to expression graphs."""

from parssp.equations.build import build_equation
from parssp.equations.model import Equation

__all__ = ["Equation", "build_equation"]
