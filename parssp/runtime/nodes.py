"""Which ranks share a node."""

import math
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
