"""Continuing a run whose `diagnostics.csv` has been through an editor or a spreadsheet."""

import os
import shutil

import pytest

from parssp import ParsspWarning, Simulation
from tests.support.cases import WAVE, rows_of, write_case
from tests.support.launch import parssp

SETTINGS = ("diagnostics.steps=1", "checkpoint.steps=4", "checkpoint.keep=9")


def by_lines(change):
    return lambda text: "".join(f"{line}\n" for line in change(text.splitlines())).encode()


EDITS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16 and tabs": lambda text: text.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "semicolons": lambda text: text.replace(",", ";").replace(".", ",").encode(),
    "no last line end": lambda text: text.rstrip().encode(),
    "quotes": by_lines(lambda lines: ('"' + line.replace(",", '","') + '"' for line in lines)),
    "a title": by_lines(lambda lines: ["My run, of Monday", "# in time, good", *lines]),
    "a comment": by_lines(lambda lines: [*lines[:3], "# look, here", *lines[3:]]),
    "a blank row": by_lines(lambda lines: [*lines[:3], "", *lines[3:]]),
    "a short row": by_lines(lambda lines: [*lines[:3], "2,0.", *lines[3:]]),
    "a long row": by_lines(lambda lines: [lines[0], lines[2] + lines[3], *lines[1:]]),
    "zeroed bytes": by_lines(lambda lines: [*lines[:3], "\0" * 99, *lines[3:]]),
    "sorted": by_lines(lambda lines: [lines[0], *lines[:0:-1]]),
    "remarks": by_lines(lambda lines: [f"{lines[0]},note", *(f'{x},"a, b"' for x in lines[1:])]),
    "an index": by_lines(lambda lines: (f"{n or ''},{line}" for n, line in enumerate(lines))),
}


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """The same run, ended after 8 steps and after 12."""
    base = tmp_path_factory.mktemp("runs")
    for steps in (8, 12):
        settings = (*SETTINGS, f"time.steps={steps}")
        Simulation(write_case(base, WAVE), base / str(steps), settings=settings).run()
    return base


@pytest.fixture
def folder(runs, tmp_path):
    return shutil.copytree(runs / "8", tmp_path / "run")


def edit(folder, change):
    path = folder / "diagnostics.csv"
    path.write_bytes(change(path.read_text()))
    return path.read_bytes()


@pytest.mark.parametrize("step", [4, 8])
@pytest.mark.parametrize("name", EDITS)
def test_the_file_is_set_aside_and_the_new_one_has_each_row_once(runs, folder, name, step):
    edited = edit(folder, EDITS[name])
    with pytest.warns(ParsspWarning, match=r"kept as it was in .*superseded-1/diagnostics\.csv"):
        Simulation.restart(folder / f"checkpoint_{step:08}.h5", settings=["time.steps=12"]).run()
    assert (folder / "superseded-1/diagnostics.csv").read_bytes() == edited
    assert (folder / "diagnostics.csv").read_text() == (runs / "12/diagnostics.csv").read_text()


def test_what_is_no_table_is_kept_too_and_never_displaces_an_earlier_copy(folder):
    for number, data in enumerate([b"\xff\xfe\x00", b"PK\x03\x04\x00\x90", b'time,a,b\n1,"2,3'], 1):
        (folder / "diagnostics.csv").write_bytes(data)
        Simulation.restart(folder, settings=[f"time.steps={8 + number}"]).run()
        assert [row["step"] for row in rows_of(folder)] == [8 + number]
    copies = [path.read_bytes()[:2] for path in sorted(folder.glob("superseded-*/*.csv"))]
    assert copies == [b"\xff\xfe", b"PK", b"ti"]


def test_a_file_that_may_not_be_written_is_replaced_by_one_with_its_rows(runs, folder, monkeypatch):
    path = folder / "diagnostics.csv"
    path.chmod(0o444)
    # The superuser may write to any file.
    monkeypatch.setattr(os, "access", lambda name, _: bool(os.stat(name).st_mode & 0o200))
    Simulation.restart(folder, settings=["time.steps=12"]).run()
    assert path.stat().st_mode & 0o200
    assert rows_of(folder) == rows_of(runs / "12")


def test_rows_that_another_case_will_not_write_again_are_kept(folder):
    before = rows_of(folder)
    for name in ("checkpoint_00000008.h5", "snapshot_00001.h5"):
        (folder / name).unlink()
    Simulation.restart(folder, settings=["time.steps=5"]).run()
    assert rows_of(folder) == before[:6]
    assert rows_of(folder / "superseded-1") == before


def test_three_ranks_tell_of_the_copy_once(runs, folder):
    edited = edit(folder, EDITS["semicolons"])
    result = parssp("restart", folder, "--set", "time.steps=12", ranks=3)
    assert result.returncode == 0, result.stderr
    assert result.stderr.count("superseded-1/diagnostics.csv") == 1
    assert (folder / "superseded-1/diagnostics.csv").read_bytes() == edited
    assert rows_of(folder) == [pytest.approx(row) for row in rows_of(runs / "12")]
