"""The [space] table."""

from typing import Annotated, Literal

from pydantic import Field

from parssp.tables import Number, Table


class Space(Table):
    """The scheme in space."""

    scheme: Literal["upwind", "lax-wendroff", "weno3", "weno5", "weno7"] = "weno5"
    flux: Literal["split", "hll", "hllem", "hllc", "hlld"] | None = None
    hybrid: bool | None = None
    low_mach: bool = False
    weights: Literal["z", "js"] = "z"
    variables: Literal["characteristic", "component"] | None = None
    second_derivative: Literal["centred", "upwind"] | None = None
    splitting: Literal["local", "global"] = "local"
    splitting_factor: Annotated[Number, Field(ge=1)] = 1.0
    limiter: bool = True
