"""Zero-gradient outflow."""

from collections.abc import Mapping
from typing import Any

from parssp.boundaries.condition import Condition
from parssp.boundaries.gravity import into_ghost
from parssp.boundaries.site import Site


class Outflow(Condition):
    """Ghosts repeat the last cell. Supersonic flow leaves cleanly; subsonic waves reflect."""

    lets_out = True

    def __init__(self, values: Mapping[str, Any], site: Site) -> None:
        super().__init__(values, site)
        self.imposed, last = {}, site.inside(1)
        ghost = into_ghost(site, last)
        if ghost != last.state or site.coefficients is not last.place:
            self.ghost = ghost
