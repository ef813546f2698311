"""Time-stepping methods as data, and their analysis. Nothing here knows of MPI or of a grid."""

from parssp.methods.catalogue import get_method, names
from parssp.methods.kinds import MethodKind, SspCondition
from parssp.methods.method import Method, load_method

__all__ = ["Method", "MethodKind", "SspCondition", "get_method", "load_method", "names"]
