"""Reading arithmetic from text. Nothing here can run code: the result is only a graph."""

import math
import re
from collections.abc import Callable, Mapping
from functools import reduce
from numbers import Real
from typing import NoReturn

from parssp.errors import InputError, suggestion
from parssp.expressions.graph import ZERO, Expr, apply, number, symbol
from parssp.expressions.operations import ARITY
from parssp.expressions.tokens import Kind, Token, normalise, stray_advice, tokenise

MAX_LENGTH = 20_000
MAX_NESTING = 100
WITHHELD = symbol("<withheld>")
"""The value of a name that depends on the solution, where that is not known. It is refused, so
that it cannot pass for a name in another letter case, as T would for the time."""

_OR, _AND, _NOT, _COMPARISON, _SUM, _PRODUCT, _SIGN, _POWER = range(8)
_INFIX = {
    "or": (_OR, "or"),
    "and": (_AND, "and"),
    "<": (_COMPARISON, "lt"),
    "<=": (_COMPARISON, "le"),
    ">": (_COMPARISON, "lt"),
    ">=": (_COMPARISON, "le"),
    "==": (_COMPARISON, "eq"),
    "!=": (_COMPARISON, "ne"),
    "+": (_SUM, "add"),
    "-": (_SUM, "sub"),
    "*": (_PRODUCT, "mul"),
    "/": (_PRODUCT, "div"),
    "%": (_PRODUCT, "mod"),
    "**": (_POWER, "pow"),
}
_OPERATORS = {op for _, op in _INFIX.values()} - {"mod", "pow"} | {"neg", "not"}
FUNCTIONS = {op: op for op in ARITY if op not in _OPERATORS} | {
    "arcsin": "asin",
    "arccos": "acos",
    "arctan": "atan",
    "arctan2": "atan2",
    "ln": "log",
    "minimum": "min",
    "maximum": "max",
}
_DECIMAL_COMMA = "write decimals with a point, as in 0.5, not with a comma"

Functions = Mapping[str, tuple[int, Callable[..., Expr]]]
"""More functions, by lower-case name: the number of arguments, and what builds the result."""


def parse(
    source: object, names: Mapping[str, Expr], key: str, functions: Functions | None = None
) -> Expr:
    """The graph of a number or of an expression's text; errors name `key`.

    A name matches one of `names` exactly, or else one alone in any letter case. An entry such as
    `"d(1)"` is matched by that call. A graph is returned as it is.
    """
    if isinstance(source, Expr):
        return source
    if isinstance(source, str):
        if len(source) > MAX_LENGTH:
            raise InputError(
                f"{key}: the expression has {len(source)} characters; the limit is {MAX_LENGTH}"
            )
        return _Parser(normalise(source), names, key, functions or {}).whole()
    if isinstance(source, bool) or not isinstance(source, Real):
        raise InputError(f"{key}: expected a number or an expression in quotes, not {source!r:.60}")
    try:
        return number(float(source))
    except (ValueError, OverflowError):
        raise InputError(f"{key}: the number is not finite (NaN or infinite)") from None


class _Parser:
    """A parser for one expression, by precedence climbing with Python's operator precedences."""

    def __init__(
        self, text: str, names: Mapping[str, Expr], key: str, functions: Functions
    ) -> None:
        self.functions = functions
        self.text = text
        self.names = {normalise(n): value for n, value in names.items() if value is not WITHHELD}
        self.withheld = {normalise(n) for n, value in names.items() if value is WITHHELD}
        self.key = key
        self.tokens = tokenise(text)[::-1]
        self.depth = 0

    def whole(self) -> Expr:
        if len(self.tokens) == 1:
            raise InputError(f"{self.key}: the expression is empty")
        for token in reversed(self.tokens):
            if token.kind is Kind.STRAY:
                self.fail(token, f"{token.text!r} is not allowed{stray_advice(token.text)}")
        result = self.expression(_OR)
        self.expect("")
        return result

    def expression(self, weakest: int) -> Expr:
        """The longest expression whose operators bind at least as tightly as `weakest`."""
        self.depth += 1
        if self.depth > MAX_NESTING:
            self.fail(self.tokens[-1], f"nested deeper than the limit of {MAX_NESTING} levels")
        left = self.operand()
        compared = None  # The b of a < b, which a chain a < b < c uses again.
        while self.tokens[-1].text in _INFIX and _INFIX[self.tokens[-1].text][0] >= weakest:
            token = self.tokens.pop()
            level, op = _INFIX[token.text]
            right = self.expression(_SIGN if level == _POWER else level + 1)
            if level == _COMPARISON:
                pair = (compared or left, right)
                test = apply(op, *(pair[::-1] if token.text[0] == ">" else pair))
                left, compared = apply("and", left, test) if compared else test, right
            else:
                left, compared = self.build(token, op, left, right), None
        self.depth -= 1
        return left

    def operand(self) -> Expr:
        token = self.tokens.pop()
        if token.kind is Kind.NUMBER:
            if not math.isfinite(float(token.text)):
                self.fail(token, "the number is too large")
            return number(float(token.text))
        if token.kind is Kind.NAME:
            return self.call(token) if self.accept("(") else self.name(token)
        if token.text == "(":
            inner = self.expression(_OR)
            self.expect(")")
            return inner
        if token.text in ("+", "-"):
            inner = self.expression(_SIGN)
            return -inner if token.text == "-" else inner
        if token.text == "not":
            return apply("not", self.expression(_NOT))
        self.fail(token, "a number or a name is missing")

    def name(self, token: Token) -> Expr:
        word = token.text
        if word in self.names:
            return self.names[word]
        if word in self.withheld and word != "pi":
            advice = "write its value, or give that another name in equation.parameters"
            self.fail(token, f"{word!r} depends on the solution, which is unknown here; {advice}")
        alike = [name for name in self.names if name.casefold() == word.casefold()]
        if word == "pi" or (not alike and word.lower() in ("pi", "\N{GREEK SMALL LETTER PI}")):
            return number(math.pi)
        if len(alike) == 1:
            return self.names[alike[0]]
        if alike:
            self.fail(token, f"{word!r} could mean " + " or ".join(map(repr, alike)))
        if word.lower() in (*FUNCTIONS, *self.functions):
            self.fail(token, f"{word} is a function: write {word}(...)")
        self.fail(token, f"unknown name {word!r:.60}; {suggestion(word, [*self.names, 'pi'])}")

    def call(self, token: Token) -> Expr:
        word = token.text.lower()
        if word not in (*FUNCTIONS, *self.functions):
            return self.indexed(token)
        op = FUNCTIONS.get(word, word)
        arity, custom = self.functions.get(word) or (ARITY[op], None)
        args = [self.expression(_OR)]
        commas = []
        while self.tokens[-1].text == ",":
            commas.append(self.tokens.pop().start)
            args.append(self.expression(_OR))
        self.expect(")")
        tight = any(self.between_digits(start) for start in commas)
        if op in ("min", "max") and len(args) > 1:
            if tight and any(self.text[start + 1].isspace() for start in commas):
                self.fail(token, f"{_DECIMAL_COMMA}, or put a space after each comma")
            return reduce(lambda a, b: apply(op, a, b), args)
        if len(args) != arity:
            advice = f"; {_DECIMAL_COMMA}" if tight else ""
            self.fail(token, f"{word} takes {arity} argument(s), not {len(args)}{advice}")
        return custom(*args) if custom else self.build(token, op, *args)

    def indexed(self, token: Token) -> Expr:
        """A name such as `d(1)`, after its opening bracket."""
        stem = f"{token.text.lower()}("
        entries = [name for name in self.names if name.startswith(stem)]
        if entries:
            entry = f"{stem}{self.tokens.pop().text})"
            if entry not in entries:
                self.fail(token, f"expected one of {entries[0]} to {entries[-1]}")
            self.expect(")")
            return self.names[entry]
        if token.text in self.names or token.text == "pi":
            self.fail(token, f"{token.text} is not a function; to multiply, write {token.text}*(")
        advice = suggestion(token.text, [*FUNCTIONS, *self.functions])
        self.fail(token, f"unknown function {token.text!r:.60}; {advice}")

    def build(self, token: Token, op: str, *args: Expr) -> Expr:
        if op in ("div", "mod") and args[1] is ZERO:
            self.fail(token, "division by zero")
        result = apply(op, *args)
        if result.op != "number" and all(arg.op == "number" for arg in args):
            self.fail(token, f"the result of {token.text} is too large, or not a real number")
        return result

    def accept(self, text: str) -> bool:
        found = self.tokens[-1].text == text
        if found:
            self.tokens.pop()
        return found

    def expect(self, text: str) -> None:
        token = self.tokens[-1]
        if self.accept(text):
            return
        if token.kind is Kind.END:
            self.fail(token, "a closing bracket is missing")
        if token.text == "," and self.between_digits(token.start):
            self.fail(token, _DECIMAL_COMMA)
        if token.text == "if":
            self.fail(token, "write where(condition, a, b) for a choice")
        advice = "" if token.text in (",", ")") else "; is an operator such as * missing?"
        self.fail(token, f"unexpected {token.text!r:.60}{advice}")

    def between_digits(self, comma: int) -> bool:
        return bool(re.fullmatch(r"\d,\d", self.text[comma - 1 : comma + 2]))

    def fail(self, token: Token, cause: str) -> NoReturn:
        start, stop = max(token.start - 30, 0), token.start + 30
        before, after = "..." if start else "", "..." if stop < len(self.text) else ""
        excerpt = before + self.text[start:stop] + after
        raise InputError(f"{self.key}: at character {token.start + 1} of {excerpt!r}: {cause}")
