"""Cases: what to solve and how, from a TOML file or a dictionary with the same words."""

from parssp.case.boundary import Side
from parssp.case.schema import Case, build_case

__all__ = ["Case", "Side", "build_case"]
