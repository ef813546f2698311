"""Strong-stability-preserving two-derivative solvers for hyperbolic PDEs, across MPI ranks."""

from importlib import import_module
from typing import TYPE_CHECKING

from parssp.runtime.aborting import end_all_ranks_on_failure as _end_all_ranks_on_failure
from parssp.runtime.launcher import prefer_libfabric as _prefer_libfabric
from parssp.runtime.launcher import share_cores as _share_cores

if TYPE_CHECKING:
    from parssp.case.files import load_case as load_case
    from parssp.errors import InputError as InputError
    from parssp.errors import ParsspError as ParsspError
    from parssp.errors import ParsspWarning as ParsspWarning
    from parssp.errors import RunError as RunError
    from parssp.io.reader import read as read
    from parssp.methods import Method as Method
    from parssp.methods import get_method as get_method
    from parssp.methods import load_method as load_method
    from parssp.plotting.plot import plot as plot
    from parssp.simulation import Simulation as Simulation

__version__ = "0.1.0"

# Each name is imported on first use, so `import parssp` starts neither MPI nor NumPy.
_EXPORTS = {
    "InputError": "parssp.errors",
    "Method": "parssp.methods",
    "ParsspError": "parssp.errors",
    "ParsspWarning": "parssp.errors",
    "RunError": "parssp.errors",
    "Simulation": "parssp.simulation",
    "get_method": "parssp.methods",
    "load_case": "parssp.case.files",
    "load_method": "parssp.methods",
    "plot": "parssp.plotting.plot",
    "read": "parssp.io.reader",
}
__all__ = [*_EXPORTS]


def __getattr__(name: str) -> object:
    if name not in _EXPORTS:
        raise AttributeError(f"module 'parssp' has no attribute {name!r}")
    return getattr(import_module(_EXPORTS[name]), name)


def __dir__() -> list[str]:
    return [*_EXPORTS, "__version__"]


# A script can fail on one rank, or load NumPy, before it makes its first Simulation.
_end_all_ranks_on_failure()
_share_cores()
_prefer_libfabric()
