import codecs
import random
import re
import tomllib
from itertools import product

import pytest
from mpi4py import MPI

from parssp import InputError, load_case
from parssp.case import build_case
from parssp.case.settings import apply_settings
from parssp.runtime.resources import shipped
from tests.support.cases import GAS, write_case

COMMENTED = "# Café, 20 °C, \u201cquoted\u201d\n" + GAS


@pytest.mark.parametrize(
    "data",
    [
        COMMENTED.encode("utf-8-sig"),
        COMMENTED.encode("utf-16"),
        COMMENTED.encode("utf-32"),
        codecs.BOM_UTF16_BE + COMMENTED.encode("utf-16-be"),
        COMMENTED.encode("utf-16-le"),
        COMMENTED.encode("utf-16-be"),
        COMMENTED.encode("cp1252"),
        ("# \u885d\u6483\u6ce2\u7ba1\n" + GAS).encode("cp932"),
        COMMENTED.replace("\n", "\r\n").encode(),
        COMMENTED.replace("\n", "\r").encode(),
        COMMENTED.replace(" = ", "\u00a0=\u00a0").encode(),
        COMMENTED.replace("[time]\nend", "[Time]\nEND").encode(),
    ],
    ids=lambda data: str(len(data)),
)
def test_a_file_saved_another_way_reads_the_same(tmp_path, data):
    (tmp_path / "other.toml").write_bytes(data)
    assert load_case(tmp_path / "other.toml") == load_case(write_case(tmp_path, GAS))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("end = 0.2", "end = 0,2", "line 21: .*decimal point"),
        ("end = 0.2", 'end = "0,2"', r"time\.end: .*decimal point"),
        ("end = 0.2", "end = .2", "line 21: .*digit on each side"),
        ("end = 0.2", "end = 2*pi", "line 21: .*quotes"),
        ("end = 0.2", "end = 0.2\nend = 0.3", "line 22: .*already given"),
        ("end = 0.2", "end = 0.2\nEnd = 0.3", r"time\.end: given twice"),
        ("end = 0.2", "", r"time\.end: missing"),
        ("end = 0.2", "end = 1\ncfl = 0.5\ndt = 0.1", r"time\.dt: .*not both"),
        ("end = 0.2", "end = 1\nclf = 0.5", r"time\.clf: .*did you mean 'cfl'"),
        ('"euler"', "\u201ceuler\u201d", "line 3: .*curly quotes"),
        ("v = -0.2", "v = \u22120.2", "line 17: .*plain minus"),
        ("[output]", "[outptu]", "outptu: .*did you mean 'output'"),
        ("[equation]", "cfl = 1\n[equation]", r"cfl: .*belongs under \[time\]"),
        ("[1.0, 0.8]", "[1,0, 0,8]", r"grid\.upper: .*decimal comma"),
        ("[1.0, 0.8]", "[1.0, -1]", r"grid\.upper: .*along y"),
        ("[17, 13]", "[17, 0]", r"grid\.cells\[1\]: "),
        ('"periodic"', '["periodic", "wall"]', r"boundary\.x: .*both"),
        ('"periodic"', '"periodc"', r"boundary\.x.*did you mean 'periodic'"),
        ('"periodic"', '{ kind = "wall", rho = 1 }', r"boundary\.x.*rho: only an inflow"),
        ('"periodic"', '"inflow"', r"boundary\.x.*needs its values"),
        ('"periodic"', '"periodic"\nz = "wall"', r"boundary\.z: the grid is 2D"),
        ("0.99, 0.79", "0.99, 0.9", r"diagnostics\.probes\[0\]: .*outside"),
        ("[output]", '[checkpoint]\nwall = "1:30"\n[output]', r"checkpoint\.wall: .*ambiguous"),
    ],
)
def test_a_mistake_is_named_with_its_file_and_its_key_or_line(tmp_path, old, new, message):
    path = write_case(tmp_path, GAS.replace(old, new))
    with pytest.raises(InputError, match=f"^{re.escape(str(path))}: {message}"):
        load_case(path)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("#" * (2**20 + 1), "at most 1 MiB"),
        ("a = " + "[" * 10**5, "nested"),
        ("a = " + "[" * 40 + "]" * 40, "nested"),
        ("a." * 400_000 + "a = 1", "nested"),
        ('a\u00a0= "' + '\\"' * 400_000, "line 1"),
        ("", "empty"),
        ("a = " + "9" * 10**5, "digits"),
    ],
    ids=["size", "open", "deep", "dotted", "unclosed", "empty", "digits"],
)
def test_limits(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        load_case(write_case(tmp_path, text))


def test_paths_start_from_the_case_file_and_those_of_set_from_here(tmp_path, monkeypatch):
    folder = tmp_path / "mes cas é"
    folder.mkdir()
    monkeypatch.chdir(tmp_path)
    path = write_case(folder, GAS.replace("v = -0.2", 'File = "état 1.h5"'))
    case = build_case(load_case(path, ["time.method=mine.json"]))
    assert case.initial["file"] == str(folder / "état 1.h5")
    assert case.time.method == tmp_path / "mine.json"


PATHS = {
    "grid={file=%s}": lambda case: case.grid.file,
    "body=[{FILE=%s}]": lambda case: case.body[0].file,
    "initial={file=%s}": lambda case: case.initial["file"],
    "time.method=%s": lambda case: str(case.time.method),
}


@pytest.mark.parametrize("setting", PATHS)
def test_every_path_may_start_from_home_and_must_be_a_path(tmp_path, monkeypatch, setting):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    path, typed = write_case(tmp_path, GAS), [setting % "~/a.json"]
    for tables in (load_case(path, typed), apply_settings(tomllib.loads(GAS), typed)):
        assert PATHS[setting](build_case(tables)) == str(tmp_path / "home" / "a.json")
    with pytest.raises(InputError, match="expected a path"):
        load_case(path, [setting % r'"a\u0000.json"'])


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        *product(
            ["état créé", "Größe", "cœur \u2013 20 °C", "São João"],
            ["cp1252", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"],
        ),
        *product(["\u0448\u0438\u0444\u0442", "衝撃波管", "Δx"], ["utf-8", "utf-16-le"]),
    ],
)
def test_a_value_keeps_its_letters_in_every_encoding(tmp_path, name, encoding):
    path = tmp_path / "case.toml"
    path.write_bytes(GAS.replace("v = -0.2", f'file = "{name}.h5"').encode(encoding))
    assert load_case(path)["initial"]["file"] == str(tmp_path / f"{name}.h5")


def test_a_damaged_file_is_read_or_refused_and_never_crashes(tmp_path):
    generator, refused = random.Random(1), 0
    pieces = [*"[]{}=,.\"'\n#-e0", "nan", "true", "[[", "1979-05-27", "{}", "[]", "\\", "\0"]
    for _ in range(400):
        at = generator.randrange(len(GAS))
        text = GAS[:at] + generator.choice(pieces) + GAS[at + generator.randrange(8) :]
        try:
            load_case(write_case(tmp_path, text))
        except InputError as error:
            assert str(error).startswith(str(tmp_path)) and "\n" not in str(error)
            refused += 1
    assert 100 < refused < 400


@pytest.mark.parametrize("path", sorted(shipped("apps").glob("*.toml")), ids=lambda path: path.stem)
def test_shipped_cases_are_well_formed_and_described(path):
    assert path.read_text().startswith("# ")
    assert load_case(path)["grid"]


@pytest.mark.mpi
def test_only_the_first_rank_needs_the_file(tmp_path):
    comm = MPI.COMM_WORLD
    path = write_case(tmp_path, GAS) if comm.rank == 0 else tmp_path / "absent.toml"
    assert load_case(path)["grid"]["cells"] == [17, 13]
    with pytest.raises(InputError, match="cannot be read"):
        load_case(tmp_path / "absent.toml")
