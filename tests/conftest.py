import signal

import pytest

pytest_plugins = ["tests.support.figures", "tests.support.mpi_plugin"]

SLOW = """
    backend/test_cache backend/test_presets cli/ cluster/ console/ driver/test_resuming
    driver/test_forcing driver/test_stopping gallery/ geometry/
    implicit/petsc/ implicit/test_multistep implicit/test_orders
    io/test_through_the_command methods/test_commands methods/test_optimizer
    physics/kinetic/ physics/test_wave_speed plotting/ runtime/ studies/
    test_docs test_kill_and_resume test_mpi_launcher test_notebook test_tutorial_notebook
"""
"""Folders and files whose tests start processes or run long, which `make test-quick` leaves out."""


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    slow = tuple(f"tests/{start}" for start in SLOW.split())
    for item in items:
        # One process runs a whole file, whose tests share kernels, fixtures and figures.
        item.add_marker(pytest.mark.xdist_group(item.nodeid.partition("::")[0]))
        if item.nodeid.startswith(slow):
            item.add_marker(pytest.mark.slow)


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


@pytest.fixture
def without_split_steps(monkeypatch):
    """A source is then the simplest way to make a step fail."""
    monkeypatch.setattr(
        "parssp.driver.control.fast_sources.FastSourcePlan.is_needed", lambda *_: False
    )
