import pytest

pytest_plugins = ["tests.support.mpi_plugin"]


@pytest.fixture
def shared_path(tmp_path_factory):
    """One empty temporary folder, the same on all ranks. Collective."""
    from mpi4py import MPI

    comm = MPI.COMM_WORLD
    return comm.bcast(tmp_path_factory.mktemp("shared") if comm.rank == 0 else None)
