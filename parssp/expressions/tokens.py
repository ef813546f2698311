"""Splitting an expression's text into numbers, names and operators."""

import re
import unicodedata
from enum import Enum
from typing import NamedTuple

KEYWORDS = ("and", "or", "not")

# What a formula copied from a paper brings along, where its meaning is beyond doubt.
_TYPESET = str.maketrans(
    {
        "\N{MINUS SIGN}": "-",
        "\N{MULTIPLICATION SIGN}": "*",
        "\N{LESS-THAN OR EQUAL TO}": "<=",
        "\N{GREATER-THAN OR EQUAL TO}": ">=",
        "\N{SUPERSCRIPT TWO}": "^2 ",
        "\N{SUPERSCRIPT THREE}": "^3 ",
    }
)
_NAME = r"[^\W\d][\w\u0300-\u036f]*"
_TOKEN = re.compile(
    r"(?P<NUMBER>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    rf"|(?P<NAME>{_NAME})"
    r"|(?P<OPERATOR>\*\*|[<>=!]=|[-+*/%^<>(),])"
    r"|(?P<STRAY>\S)"
)
_ADVICE = {
    "\u2018\u2019\u201c\u201d\u201e": "curly quotes come from a word processor; remove them",
    "'\"`": "an expression is arithmetic, and holds no quoted text",
    "\u2013\u2014": "write a minus sign as -",
    "[]{}": "group with round brackets",
    ".": "an expression is arithmetic, not Python; write sin(x), not np.sin(x)",
    "=": "compare with ==",
    "&": "write 'and'",
    "|": "write 'or', or abs(...)",
    "!~": "write 'not'",
    "?:": "write where(condition, a, b)",
}


Kind = Enum("Kind", "NUMBER NAME OPERATOR STRAY END")
"""What a token is. A stray one is a character outside the grammar."""


class Token(NamedTuple):
    """One lexical unit of an expression, which begins at `start` in the normalised text."""

    kind: Kind
    text: str
    start: int


def normalise(text: str) -> str:
    """The text with one spelling for each accented letter and each operator."""
    return unicodedata.normalize("NFC", text).translate(_TYPESET)


def is_name(text: str) -> bool:
    """Whether an expression can refer to something by this name."""
    return bool(re.fullmatch(_NAME, normalise(text))) and text.lower() not in KEYWORDS


def tokenise(text: str) -> list[Token]:
    """The tokens of normalised text, and a last one of the kind `END`."""
    tokens = []
    for found in _TOKEN.finditer(text):
        kind, word = Kind[str(found.lastgroup)], found.group()
        if word.lower() in KEYWORDS:
            kind, word = Kind.OPERATOR, word.lower()
        tokens.append(Token(kind, "**" if word == "^" else word, found.start()))
    return [*tokens, Token(Kind.END, "", len(text))]


def stray_advice(character: str) -> str:
    """A hint to append to the error for a character outside the grammar, or nothing."""
    return next((f": {advice}" for group, advice in _ADVICE.items() if character in group), "")
