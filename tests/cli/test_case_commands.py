"""`parssp run`, `restart`, `check` and `new`, and what all commands share."""

import os
import pty
import re
from contextlib import suppress

import pytest
from typer.testing import CliRunner

from parssp import InputError, load_case
from parssp.cli.app import app
from parssp.runtime.resources import shipped
from tests.support.cases import GAS, WAVE, assert_refused, options, summary_of, write_case
from tests.support.launch import PARSSP, finish, parssp, python, start


def invoke(*words):
    return CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)


@pytest.mark.parametrize("name", [each.callback.__name__ for each in app.registered_commands])
def test_every_help_has_an_example(name):
    assert re.search(rf"(?s)Example.*parssp {name}", invoke(name, "--help").output)


def test_help_loads_nothing_heavy():
    code = (
        "import sys; import parssp.cli.main, parssp.cli.app; "
        "print(*{'numpy', 'mpi4py', 'pydantic', 'h5py', 'matplotlib'} & set(sys.modules), end='')"
    )
    result = python("-c", code)
    assert (result.returncode, result.stdout) == (0, ""), result.stderr


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("every", "evry", ("output.evry", "'every'")),
        ("gamma", "gama", ("equation.gama", "'gamma'")),
        ("rho = ", "roh = ", ("initial", "'roh'", "'rho'")),
        ("end = 0.2", 'end = 0.2\nmethod = "sd-2s4"', ("time.method", "'sd-2s4p'")),
        ("v = -0.2", 'v = "sqrt(0.95 - x)"', ("initial.v",)),
    ],
)
def test_a_bad_case_is_one_message_and_no_folder(tmp_path, old, new, words):
    case = write_case(tmp_path, GAS.replace(old, new), "mon cas é.toml")
    assert_refused(parssp("run", case.name, ranks=2, cwd=tmp_path), f"{case.name}: ", *words)
    assert list(tmp_path.iterdir()) == [case]


def test_a_log_is_plain_and_from_one_rank(tmp_path):
    result = parssp("run", write_case(tmp_path, WAVE, "[red] wave.toml"), ranks=2, cwd=tmp_path)
    assert (result.returncode, result.stderr) == (0, "")
    assert "\x1b" not in result.stdout
    for text in ("  guarantee ", "Finished at t = 1,", str(tmp_path / "[red] wave")):
        assert result.stdout.count(text) == 1


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_terminal_gets_a_bar(tmp_path, ranks):
    ours, theirs = pty.openpty()
    case, screen = write_case(tmp_path, WAVE), b""
    process = start(
        PARSSP, "run", case, ranks=ranks, cwd=tmp_path, env={"TERM": "xterm"}, stdout=theirs
    )
    os.close(theirs)
    with suppress(OSError), open(ours, "rb", buffering=0) as terminal:
        while chunk := terminal.read(4096):
            screen += chunk
    assert finish(process).returncode == 0
    assert re.search(r"\x1b.*100%.*t 1  dt .*cell/s.*left", screen.decode())


def test_a_closed_pipe_does_not_cost_the_run(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    process = start(PARSSP, "run", write_case(tmp_path, WAVE), cwd=tmp_path, stdout=writer)
    os.close(writer)
    assert finish(process).returncode == 0
    assert summary_of(tmp_path / "case")["status"] == "finished"


def test_a_warm_run_imports_neither_sympy_nor_scipy(tmp_path):
    case = write_case(tmp_path, GAS)
    assert invoke("check", case).exit_code == 0
    result = parssp("run", case, cwd=tmp_path, env={"PYTHONPROFILEIMPORTTIME": 1})
    assert result.returncode == 0
    assert not re.findall(r"\| +(sympy|scipy|matplotlib)$", result.stderr, re.MULTILINE)


def test_check_plans_a_grid_that_it_could_not_allocate(tmp_path):
    huge = ["check", write_case(tmp_path, GAS), *options("grid.cells=[262144,262144]")]
    output = invoke(*huge, "--ranks", 16384, "--set", "time.cfl=0.5").output
    assert "128 x 128, with blocks of up to 2048 x 2048" in output
    assert re.search(r"memory +[\d.]+ [MG]iB per rank", output)
    assert 1e-7 < float(re.search(r"first step +dt = ([\d.e-]+\d)", output)[1]) < 1e-6
    with pytest.raises(InputError, match="memory"):
        invoke(*huge)


def test_restart_says_what_it_takes(tmp_path):
    case = write_case(tmp_path, WAVE)
    for path, cause in ((case, "case file"), (tmp_path, "no checkpoint"), ("absent", "no such")):
        with pytest.raises(InputError, match=cause):
            invoke("restart", path)


def test_new_lists_copies_and_never_replaces(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert re.search(r"^sod +Sod's shock tube", invoke("new").output, re.MULTILINE)
    invoke("new", "Sod")
    assert load_case("sod.toml") == load_case(shipped("apps") / "sod.toml")
    (tmp_path / "sod.toml").write_text("edited")
    with pytest.raises(InputError, match="exists"):
        invoke("new", "sod")
    assert (tmp_path / "sod.toml").read_text() == "edited"
    with pytest.raises(InputError, match="did you mean 'vortex'"):
        invoke("new", "vortx")
