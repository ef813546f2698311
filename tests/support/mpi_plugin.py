"""Runs each test marked `mpi` under a real mpiexec, from one plain `pytest`.

A test runs on 3 ranks, which make uneven blocks and one block with two neighbours, or on its
`min_size` if that is more. `sizes=[4]` in the mark names other counts, as where corners matter.

pytest-mpi launches nothing itself. So the outer pytest replaces each marked test with one stand-in
per rank count. The first stand-in of a count starts `mpiexec -n N pytest --only-mpi` for all of
them, and each reads what the ranks reported. A rank that fails aborts the job, since the others may
be waiting for it, and the tests that were still to come get a new job.
"""

import json
import os
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

import pytest

from tests.support import launch

USUAL_RANKS = 3
SECONDS_TO_START = 120


def pytest_addoption(parser):
    parser.addoption("--mpi-job", type=Path, help="internal: the folder of a launched MPI job")


def is_launched(config):
    return config.getoption("--only-mpi") or config.getoption("--with-mpi")


def pytest_configure(config):
    os.environ.update(launch.SETTINGS)
    if is_launched(config):
        # A signal handler never runs in a rank that is blocked inside MPI.
        config.option.timeout_method = "thread"
        config.pluginmanager.register(Rank(config.getoption("--mpi-job")))


def rank_counts(item):
    wanted = item.get_closest_marker("mpi").kwargs
    return wanted.get("sizes", [max(USUAL_RANKS, wanted.get("min_size", 1))])


@pytest.hookimpl(wrapper=True)
def pytest_collection_modifyitems(config, items):
    # After -k and -m have selected; pytest-mpi's skip marks stay behind on the replaced items.
    yield
    marked = [item for item in items if item.get_closest_marker("mpi")]
    if is_launched(config) or not marked:
        return
    items[:] = [item for item in items if not item.get_closest_marker("mpi")]
    for ranks in sorted({ranks for item in marked for ranks in rank_counts(item)}):
        job = Job(config, ranks)
        for item in marked:
            if ranks in rank_counts(item):
                job.waiting.append(item.nodeid)
                name = f"{item.name}[ranks={ranks}]"
                items.append(StandIn.from_parent(item.parent, name=name, job=job, test=item.nodeid))


class Rank:
    """The plugin inside one rank of a job."""

    def __init__(self, folder):
        from mpi4py import MPI

        self.comm = MPI.COMM_WORLD
        self.folder = folder

    def pytest_collection_modifyitems(self, items):
        if self.folder:
            request = json.loads((self.folder / "request.json").read_text())
            if self.comm.size != request["ranks"]:
                pytest.exit(f"asked for {request['ranks']} ranks, got {self.comm.size}", 3)
            by_name = {item.nodeid: item for item in items}
            items[:] = [by_name[test] for test in request["tests"]]

    def record(self, test, outcome, text=""):
        if self.folder:
            with (self.folder / f"{self.comm.rank}.jsonl").open("a") as file:
                print(json.dumps([test, outcome, text]), file=file)

    def pytest_runtest_logreport(self, report):
        if report.failed:
            text = "\n".join([report.longreprtext, report.capstdout, report.capstderr])
            self.record(report.nodeid, "failed", f"rank {self.comm.rank}:\n{text}")
            if self.comm.size > 1:
                print(f"\n{report.nodeid} failed on rank {self.comm.rank}:\n{text}", flush=True)
                self.comm.Abort(1)
        elif report.skipped:
            self.record(report.nodeid, "skipped", report.longreprtext)
        elif report.when == "teardown":
            # No rank goes on, and perhaps aborts, before all have reported this test.
            self.record(report.nodeid, "ended")
            self.comm.Barrier()


class Job:
    """The marked tests of one rank count, and what became of them."""

    def __init__(self, config, ranks):
        self.config = config
        self.ranks = ranks
        self.waiting = []
        self.outcomes = {}

    def outcome(self, test):
        while test not in self.outcomes:
            self.launch()
        return self.outcomes[test]

    def launch(self):
        """Run the waiting tests until one of them ends the job."""
        limit = float(self.config.getoption("timeout") or self.config.getini("timeout"))
        reports = defaultdict(lambda: defaultdict(list))
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            request = {"ranks": self.ranks, "tests": self.waiting}
            (folder / "request.json").write_text(json.dumps(request))
            result = launch.run(
                *(launch.mpiexec(), "-n", self.ranks, sys.executable, "-m", "pytest", "--only-mpi"),
                *(f"--mpi-job={folder}", f"--timeout={limit}", "-q", "-p", "no:cacheprovider"),
                *dict.fromkeys(test.partition("::")[0] for test in self.waiting),
                cwd=self.config.rootpath,
                timeout=SECONDS_TO_START + limit * len(self.waiting),
            )
            for path in folder.glob("*.jsonl"):
                for test, outcome, text in map(json.loads, path.read_text().splitlines()):
                    reports[test][outcome].append(text)
        log = f"mpiexec ended with status {result.returncode}\n{result.stdout}\n{result.stderr}"
        any_failed = False
        while self.waiting:
            test = self.waiting.pop(0)
            report = reports[test]
            # An abort takes a moment, in which all ranks may still reach the end of the test.
            aborted = bool(report["failed"]) and self.ranks > 1
            cut_short = aborted or len(report["ended"]) < self.ranks
            any_failed = any_failed or cut_short or bool(report["failed"])
            if report["failed"] or cut_short:
                self.outcomes[test] = ("failed", "\n".join(report["failed"]) or log)
            elif report["skipped"]:
                self.outcomes[test] = ("skipped", report["skipped"][0])
            else:
                self.outcomes[test] = ("passed", "")
            if cut_short:
                break
        if result.returncode and not any_failed:
            self.outcomes[test] = ("failed", log)


class StandIn(pytest.Item):
    """One marked test on one rank count, as the outer pytest sees it."""

    def __init__(self, *, job, test, **options):
        super().__init__(**options)
        self.job = job
        self.test = test
        # The first stand-in waits for the whole job, whose tests have limits of their own.
        self.add_marker(pytest.mark.timeout(0))
        # One process runs all jobs in turn: two at once would starve each other's ranks.
        self.add_marker(pytest.mark.xdist_group("mpi"))

    def iter_markers(self, name=None):
        # Marks of the module or class, `mpi` above all, are for the ranks to act on.
        return (mark for mark in self.own_markers if name in (None, mark.name))

    def runtest(self):
        outcome, text = self.job.outcome(self.test)
        if outcome == "skipped":
            pytest.skip(text)
        if outcome == "failed":
            pytest.fail(text, pytrace=False)

    def reportinfo(self):
        return self.path, 0, self.name
