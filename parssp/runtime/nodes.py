"""Which ranks share a node, and whether their threads have enough of its cores."""

import math
import os
from dataclasses import dataclass
from typing import cast

from mpi4py import MPI


@dataclass(frozen=True)
class Nodes:
    """How a communicator's ranks lie on the nodes, as one rank sees it."""

    count: int
    local_rank: int
    """This rank's number on its node."""
    members: frozenset[int]
    """The ranks on this node."""
    position: int
    """This rank's number if the ranks are counted node by node. Rank 0 keeps 0."""
    common_size: int
    """The greatest common divisor of the nodes' rank counts."""


_KNOWN = MPI.Comm.Create_keyval()


def split_by_node(comm: MPI.Comm) -> MPI.Intracomm:
    """A communicator of the ranks on this node, for the caller to free. Collective."""
    return cast(MPI.Intracomm, comm.Split_type(MPI.COMM_TYPE_SHARED, comm.rank))


def nodes_of(comm: MPI.Comm) -> Nodes:
    """How the ranks of `comm` lie on the nodes. Collective at the first call for each `comm`."""
    assert isinstance(comm, MPI.Intracomm)
    if comm.Get_attr(_KNOWN) is None:
        node = split_by_node(comm)
        leads = node.rank == 0
        before = node.bcast(comm.exscan(node.size if leads else 0) or 0)
        nodes = Nodes(
            count=comm.allreduce(int(leads)),
            local_rank=node.rank,
            members=frozenset(node.allgather(comm.rank)),
            position=before + node.rank,
            common_size=comm.allreduce(node.size, op=math.gcd),
        )
        node.Free()
        comm.Set_attr(_KNOWN, nodes)
    return cast(Nodes, comm.Get_attr(_KNOWN))


def count_cores(comm: MPI.Comm) -> int:
    """The processors that the ranks may run on, over all nodes. Collective."""
    ranks = _on_this_node(comm, 1)
    leads = comm.rank == min(ranks)
    share = len(set().union(*(cores for cores, _ in ranks.values()))) if leads else 0
    return int(comm.allreduce(share))


def thread_warnings(threads: int, comm: MPI.Comm) -> list[str]:
    """A warning if some rank's `threads` must share cores. Collective, and the same on all."""
    ranks = _on_this_node(comm, threads)
    mine, _ = ranks[comm.rank]
    confined = [count for cores, count in ranks.values() if cores <= mine]
    found = []
    if threads > 1 and sum(confined) > len(mine):
        who = f"{len(confined)} ranks" if len(confined) > 1 else f"rank {comm.rank}"
        cores = "1 core" if len(mine) == 1 else f"{len(mine)} cores"
        found.append(
            f"the {sum(confined)} threads of {who} share {cores}, "
            f"which only slows the run; use fewer threads, or give each rank {threads} cores, as "
            f"with `srun --cpus-per-task={threads}` or `mpiexec --bind-to none`"
        )
    return list(comm.allreduce(found, op=lambda first, second: first or second))


def _on_this_node(comm: MPI.Comm, threads: int) -> dict[int, tuple[set[int], int]]:
    """For each rank on this node, the cores that it is bound to and its threads. Collective."""
    affinity = getattr(os, "sched_getaffinity", lambda _: range(os.cpu_count() or 1))
    node = split_by_node(comm)
    ranks = dict(node.allgather((comm.rank, (set(affinity(0)), threads))))
    node.Free()
    return ranks
