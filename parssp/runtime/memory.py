"""Whether a case fits in memory, found out before its arrays are allocated."""

import os
import resource
from collections import Counter
from contextlib import suppress
from pathlib import Path

from mpi4py import MPI

from parssp.errors import InputError
from parssp.runtime.nodes import split_by_node
from parssp.runtime.parallel import together

PROGRAM_BYTES = 50 * 2**20
"""What Python and the libraries take on each rank, at the least."""


def in_units(size: float) -> str:
    """A number of bytes as text with a binary unit, such as "1.5 GiB"."""
    for unit in ("B", "KiB", "MiB", "GiB", "TiB", "PiB"):
        if size < 1000 or unit == "PiB":
            break
        size /= 1024
    return f"{size:.3g} {unit}"


def cgroup_limits(root: Path = Path("/")) -> dict[str, int]:
    """The memory limit in bytes of each cgroup (v1 or v2) that holds this process, by its file."""
    limits = {}
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return {}
    for line in lines:
        _, controllers, group = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        mount, name = ("memory", "memory.limit_in_bytes") if controllers else ("", "memory.max")
        inner = Path(group.lstrip("/"))
        for folder in (inner, *inner.parents):
            file = root / "sys/fs/cgroup" / mount / folder / name
            with suppress(OSError, ValueError):  # No such level here, or "max".
                limits[str(file)] = int(file.read_text())
    return limits


def limits() -> dict[str, int]:
    """This process's memory limits in bytes, by name. Ranks that see the same name share it."""
    found = {"the machine has": os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")}
    found |= {f"the cgroup ({file}) allows": size for file, size in cgroup_limits().items()}
    for option, kind in (("-v", resource.RLIMIT_AS), ("-d", resource.RLIMIT_DATA)):
        size = resource.getrlimit(kind)[0]
        if size != resource.RLIM_INFINITY:
            found[f"`ulimit {option}` of process {os.getpid()} allows"] = size
    return found


def _program_bytes(limit: str) -> int:
    """What the program takes of a limit. A `ulimit` counts its address space, which is far more."""
    with suppress(OSError):
        for option, column in (("-v", 0), ("-d", 5)):
            if limit.startswith(f"`ulimit {option}`"):
                pages = int(Path("/proc/self/statm").read_text().split()[column])
                return pages * os.sysconf("SC_PAGE_SIZE")
    return PROGRAM_BYTES


def require_memory(
    usual: int,
    most: int,
    comm: MPI.Comm,
    *,
    needs: str = "grid.cells: the run needs",
    advice: str = "use more nodes or fewer cells",
) -> list[str]:
    """Refuse `usual` bytes of arrays per rank if they cannot fit; warn if `most` cannot.

    The error begins with `needs` and ends with `advice`. Collective.
    """
    mine = limits()
    node = split_by_node(comm)
    sharing = Counter(name for names in node.allgather(list(mine)) for name in names)
    node.Free()
    name = min(mine, key=lambda name: mine[name] / sharing[name])
    ranks, limit = sharing[name], mine[name]

    def shortfall(arrays: int) -> str | None:
        need = ranks * (arrays + _program_bytes(name))
        text = f"{in_units(need)} of memory for {ranks} rank(s) on one node, and {name} "
        return text + in_units(limit) if need > limit else None

    with together(comm):
        if problem := shortfall(usual):
            raise InputError(f"{needs} {problem}; {advice}")
    problem = shortfall(most)
    return [f"once the limiter is at work, the run needs up to {problem}"] if problem else []
