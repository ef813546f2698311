"""The cores that the ranks may run on, and whether their threads have enough of them."""

import os

from mpi4py import MPI

from parssp.runtime.nodes import split_by_node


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
