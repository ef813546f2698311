import signal

import pytest

pytest_plugins = ["tests.support.mpi_plugin"]


@pytest.fixture
def shared_path(tmp_path_factory):
    """One empty temporary folder, the same on all ranks. Collective."""
    from mpi4py import MPI

    comm = MPI.COMM_WORLD
    return comm.bcast(tmp_path_factory.mktemp("shared") if comm.rank == 0 else None)


@pytest.fixture(autouse=True)
def _own_signal_handlers():
    """The command ignores batch signals once it is done, and later tests' children would too."""
    numbers = (signal.SIGUSR1, signal.SIGTERM)
    before = {number: signal.getsignal(number) or signal.SIG_DFL for number in numbers}
    yield
    for number, handler in before.items():
        if signal.getsignal(number) is signal.SIG_IGN:
            signal.signal(number, handler)
