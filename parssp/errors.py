"""The errors that parssp raises on purpose.

Each is raised on every rank with the same text, so a caller may catch it without leaving other
ranks waiting. `parssp.runtime.parallel.together` turns a failure on one rank into such an error.
"""

import math
import re
from collections.abc import Iterable
from itertools import product

_MOST_EDITS = 2


class ParsspError(Exception):
    """A failure whose message is complete without a traceback."""

    status = 1


class InputError(ParsspError):
    """A bad case, option, file or installation."""

    status = 2


class RunError(ParsspError):
    """A run that started and could not go on."""


class ParsspWarning(UserWarning):
    """A doubt about a run that goes on. It is issued on every rank, and shown by the first."""

    shown = True


def suggestion(name: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the one it misspells, or the valid ones."""
    options = list(dict.fromkeys(known))
    costs = {option: _misspelling(name, option) for option in options}
    if min(costs.values(), default=math.inf) < math.inf:
        return f"did you mean {min(costs, key=costs.__getitem__)!r}?"
    return "valid names are " + ", ".join(options) if options else "none is valid here"


def _misspelling(typed: str, name: str) -> float:
    """How far `typed` is from `name`, or infinity if it is more likely another word.

    It may differ by one edit in three letters, and by two at most, or be the name's first words.
    Other digits mean another thing: `p0` is not `p`, and `weno9` is not `weno5`.
    """
    first, second = (re.sub(r"[-_\s]", "", word.casefold()) for word in (typed, name))
    allowed = min(max(len(first), len(second)) / 3, _MOST_EDITS)
    same_digits = set(re.findall(r"\d", first)) == set(re.findall(r"\d", second))
    is_near = same_digits and abs(len(first) - len(second)) <= allowed + 1
    if is_near and (distance := _edit_distance(first, second)) <= allowed:
        return distance
    begins = len(first) > 3 and name.casefold().startswith(f"{typed.casefold()}-")
    return _MOST_EDITS + len(second) if begins and same_digits else math.inf


def _edit_distance(first: str, second: str) -> float:
    """The Damerau-Levenshtein distance, in which the usual typing errors count half.

    Those are swapped neighbours, a doubled letter or half of one, and one vowel for another. Any
    other wrong letter counts a little more than one, since it often makes another word.
    """

    def extra(word: str, end: int) -> float:
        return 0.5 if end > 1 and word[end - 1] == word[end - 2] else 1.0

    cost = {(0, 0): 0.0}
    for i, j in list(product(range(len(first) + 1), range(len(second) + 1)))[1:]:
        ways = [cost[i - 1, j] + extra(first, i)] if i else []
        if j:
            ways.append(cost[i, j - 1] + extra(second, j))
        if i and j:
            letters = {first[i - 1], second[j - 1]}
            wrong = 0.5 if letters <= set("aeiouy") else 1.25
            ways.append(cost[i - 1, j - 1] + (wrong if len(letters) > 1 else 0.0))
        if i > 1 and j > 1 and first[i - 2 : i] == second[j - 2 : j][::-1]:
            ways.append(cost[i - 2, j - 2] + 0.5)
        cost[i, j] = min(ways)
    return cost[len(first), len(second)]
