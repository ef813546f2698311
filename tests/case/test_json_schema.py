"""The JSON Schema agrees with the reader of cases, and the manual with the schema."""

import json
import re
import tomllib

import pytest
from jsonschema import Draft7Validator

from parssp.case import build_case
from parssp.case.json_schema import case_schema
from parssp.case.settings import apply_settings
from parssp.errors import InputError
from parssp.physics.catalogue import built_in
from tests.support import launch
from tools import key_tables

SCHEMA = case_schema()
VALIDATOR = Draft7Validator(SCHEMA)
DOCS = launch.ROOT / "docs"
EQUATION = SCHEMA["properties"]["equation"]
CASES = {path.name: path.read_text() for path in sorted(launch.ROOT.glob("apps/*.toml"))} | {
    f"{page.stem}/{name}": text
    for page in [launch.ROOT / "README.md", *sorted(DOCS.glob("*.md"))]
    for name, text in re.findall(
        r"^```toml\n# (\S+\.toml)\n(.*?)^```", page.read_text(), re.M | re.S
    )
    if "equation" in tomllib.loads(text)
}


def sod(*settings):
    return apply_settings(tomllib.loads(CASES["sod.toml"]), settings)


def test_the_command_prints_a_valid_schema():
    result = launch.run(launch.BIN / "parssp", "schema")
    assert json.loads(result.stdout) == SCHEMA
    Draft7Validator.check_schema(SCHEMA)


@pytest.mark.parametrize("name", CASES)
def test_it_accepts_a_case_and_refuses_each_misspelling(name):
    case = tomllib.loads(CASES[name])
    VALIDATOR.validate(case)
    for home, table in case.items():
        assert not VALIDATOR.is_valid({**case, f"{home}s": table})
        if home not in ("initial", "exact"):  # Their keys are the equation's variables.
            first = table[0] if isinstance(table, list) else table
            for key, value in first.items():
                assert not VALIDATOR.is_valid({**case, home: {**first, f"{key}_": value}}), key


@pytest.mark.parametrize(
    ("setting", "valid"),
    [
        ('grid.cells="2^6"', True),
        ("grid.cells=1e3", True),
        ('grid.upper="2*pi"', True),
        ('checkpoint.wall="30min"', True),
        ("io.hints.striping_factor=16", True),
        ('output.average.variables=["u*u"]', True),
        ('output.slices={ name = "a", x = 0.5 }', True),
        ('boundary.x={ kind = "wall", where = "t < 1", otherwise = "outflow" }', True),
        ("grid.cells=[0]", False),
        ("grid.cells=2.5", False),
        ("time.retries=51", False),
        ("time.cfl=-1", False),
        ("space.scheme=weno4", False),
        ("equation.name=eueler", False),
        ("equation.gamma=1", False),
        ("equation.viscosity=1", False),
        ("equation.background={ rho = 1, p = 1, q = 1 }", False),
        ('output.slices=[{ name = "a", x = 0.5, evry = 1 }]', False),
        ("boundary.x=wal", False),
        ("boundary.x=[wall,wall,wall]", False),
        ('boundary.x={ kind = "wall", wher = "t < 1" }', False),
        ('boundary.x={ kind = "wall", where = "t < 1", otherwise = "outflo" }', False),
    ],
)
def test_it_judges_as_the_reader_does(setting, valid):
    case = sod(setting)
    assert VALIDATOR.is_valid(case) == valid
    if valid:
        built_in(build_case(case).equation, 1)
    else:
        with pytest.raises(InputError):
            built_in(build_case(case).equation, 1)


def rows(page, heading):
    """The cells of each table row under the heading of a page that holds the text `heading`."""
    sections = re.split(r"^##+ ", (DOCS / page).read_text(), flags=re.M)
    (section,) = (text for text in sections if heading in text.partition("\n")[0])
    body = re.findall(r"^\| --- .*\n((?:\|.*\n)+)", section, re.M)
    return [line.strip("|").split("|") for line in "".join(body).splitlines()]


def names(cell):
    return re.findall(r"`([\w.-]+)[^`]*`", cell)


def test_the_tables_of_keys_are_up_to_date():
    page = key_tables.PAGE.read_text()
    assert key_tables.updated(page) == page, "run python tools/key_tables.py"
    assert re.findall(r"^\| (`.*?`) \|.*\| \|$", page, re.M) == [], "these keys need a meaning"


def test_the_tables_of_keys_follow_the_schema_and_keep_the_prose():
    count = {"type": ["integer", "string"], "exclusiveMinimum": 0}
    table = {
        "properties": {"new": count, "wall": {"type": "string"}, "keep": count | {"default": 2}}
    }
    old = "| `gone` | | | a |\n| `keep` | 7 | text | how many |\n| `wall` | never | | how often |\n"
    assert key_tables.rows(table, old).splitlines() == [
        "| `new` | | integer > 0 | |",
        "| `wall` | never | text | how often |",
        "| `keep` | `2` | integer > 0 | how many |",
    ]


def test_the_equations_page_has_the_keys_of_a_users_equation():
    listed = (key for row in rows("equations.md", "Your own equation") for key in names(row[0]))
    assert {key.partition(".")[0] for key in listed} == set(EQUATION["then"]["properties"])


def test_the_equations_page_has_the_options_of_each_built_in_equation():
    shared = {"name", *(names(row[0])[0] for row in rows("equations.md", "Extending"))}
    listed = {names(row[0])[0]: set(names(row[2])) for row in rows("equations.md", "Built-in")}
    for keys in listed.values():  # As in "those of `euler`".
        for other in keys & set(listed):
            keys ^= {other, *listed[other]}
    assert {name: keys | shared for name, keys in listed.items()} == {
        rule["if"]["properties"]["name"]["enum"][0]: set(rule["then"]["properties"]) | shared
        for rule in EQUATION["else"]["allOf"]
    }
