"""TOML as editors save it: any common encoding, and syntax errors that say what to type."""

import re
import tomllib
from pathlib import Path
from typing import Any

from parssp.errors import InputError
from parssp.io.text import unicode_text
from parssp.tables import shown

LARGEST_FILE = 2**20
DEEPEST_NESTING = 32

# A string that is never closed still matches, so that no search starts over inside it.
_STRING = r""""{3}(?s:.*?)(?:"{3}|\Z)|'{3}(?s:.*?)(?:'{3}|\Z)|"(?:[^"\\\n]|\\.)*+"?|'[^'\n]*+'?"""
_ODD_BLANK = "[\u00a0\u2000-\u200a\u202f\u3000]"
_INVISIBLE = "[\ufeff\u200b\u2060]"
_LAYOUT = re.compile(rf"#.*|{_STRING}|(?P<blank>{_ODD_BLANK})|(?P<nothing>{_INVISIBLE})")
# tomllib takes quadratic time over the parts of a dotted key.
_LONG_KEY = re.compile(
    rf"""^[ \t\[]*+(?:(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+)"""
    rf"{{{DEEPEST_NESTING}}}",
    re.MULTILINE,
)
_HINTS = (
    ("[\u2018-\u201f\u00ab\u00bb]", 'it has curly quotes; use straight ones (")'),
    ("[\u2212\u2010-\u2014]", "it has a typographic dash; use a plain minus (-)"),
    (r"=\s*[-+]?\d+,\d[\d.eE+-]*\s*$", "write a decimal point as in 0.5, or a list as in [64, 32]"),
    (r"(?<![\w.])\.\d|\d\.(?!\d)", "a decimal point needs a digit on each side, as in 0.5 or 1.0"),
    (r"=\s*(True|TRUE|False|FALSE)\b", "true and false are written in lower case"),
    ("^```", "remove the ``` lines around a copied example"),
    (r"^\s*(;|//|%|!)", "a comment starts with #"),
    (r"^\s*[\w.]+\s*:", "write key = value"),
    (r"[\[,]\s*0\d", "a number cannot start with 0; is a comma meant as a decimal point?"),
    (r"=\s*$", "the value is missing"),
    (r"=.*([A-DF-Za-df-z*/^(])", 'names and expressions go in quotes, such as "wall" or "2*pi"'),
)


def read_toml(path: Path) -> dict[str, Any]:
    """The tables in a file. The message of an `InputError` leaves the file's name to the caller."""
    try:
        with path.open("rb") as file:
            data = file.read(LARGEST_FILE + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    if data.startswith(b"\x89HDF"):
        raise InputError("this is an HDF5 file, not a case; `parssp restart` takes a checkpoint")
    if len(data) > LARGEST_FILE:
        raise InputError(f"a case file may have at most {LARGEST_FILE // 2**20} MiB")
    if tables := parse_toml(unicode_text(data)):
        return tables
    raise InputError("the file is empty; `parssp new` lists cases to start from")


def parse_toml(text: str) -> dict[str, Any]:
    """Parse TOML. Blanks that came with a paste from a web page count as ordinary ones."""
    if re.search(f"{_ODD_BLANK}|{_INVISIBLE}", text):
        text = _LAYOUT.sub(lambda m: " " if m["blank"] else "" if m["nothing"] else m[0], text)
    too_deep = InputError(f"tables and lists may be nested at most {DEEPEST_NESTING} deep")
    if _LONG_KEY.search(text):
        raise too_deep
    try:
        tables = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(_explain(str(error), text)) from None
    except RecursionError:
        raise too_deep from None
    except ValueError:
        raise InputError("a number has too many digits") from None
    level: list[Any] = [tables]
    for _ in range(DEEPEST_NESTING + 1):
        lists = [item.values() if isinstance(item, dict) else item for item in level]
        level = [item for items in lists for item in items if isinstance(item, dict | list)]
    if level:
        raise too_deep
    return tables


def _explain(message: str, text: str) -> str:
    lines = text.split("\n")
    cause, _, place = message.rpartition(" (at ")
    found = re.match(r"line (\d+)", place)
    number = int(found[1]) if found else len(text.rstrip().split("\n"))
    line = lines[number - 1].strip()
    code = re.sub(rf"{_STRING}|#.*", lambda m: "" if m[0][0] == "#" else '""', line[:500])
    if "overwrite" in cause or "twice" in cause:
        cause = "this key or table was already given"
    elif "\\" in line and re.search("scape|hex", cause):
        cause = "a backslash in double quotes starts an escape; write paths with /"
    else:
        hints = (hint for pattern, hint in _HINTS if re.search(pattern, code))
        cause = next(hints, f"not valid TOML: {cause[:1].lower()}{cause[1:200]}")
    return f"line {number}: {shown(line)}: {cause}"
