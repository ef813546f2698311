"""Time axes in seconds. One that holds dates counts from its earliest."""

import re
from typing import Any

import numpy as np

from parssp.errors import InputError

_NANOSECONDS = {
    "ns|nanoseconds?": 1,
    "[u\N{MICRO SIGN}\N{GREEK SMALL LETTER MU}]s|micros|microseconds?": 1e3,
    "ms|msecs?|millis|millisecs?|milliseconds?": 1e6,
    r"s|se[ck]s?|se[ckg][ou]nd\w*": 1e9,
    r"mins?|minut\w*": 60e9,
    "h|hrs?|hours?": 3600e9,
    "d|days?": 86400e9,
    "weeks?": 7 * 86400e9,
}
_NO_UNIT = re.compile(
    r"(?:[\W_]|1|(?:utc|gmt)(?:[-+][\d:]+)?|unix|epoch|non(?:e|dim\w*)?|dimension(?:al|less)"
    r"|unitless|normali[sz]ed|code|model|simulation|time|units?|arb(?:itrary)?|a\.u|n/a|unknown)*+"
)
_FACTOR = re.compile(r"\d\d|[02-9]|\b(?:nano|micro|milli|kilo|tenth|hundred|thousand)(?:ths)?\b")
_REFERENCE = re.compile(r"\b(?:since|after|from)\b.*|(?:utc|gmt)[-+][\d:]+")
_DIGITS = 4  # Of a second. Days since 1900 are no more exact, and must still reach `time.end`.
SINCE = re.compile(r"\bsince\s+(\d.*)", re.IGNORECASE)
"""Finds the reference date in units that follow the CF conventions."""


def is_unit(word: str) -> bool:
    """Whether a word is a unit of time that can be converted."""
    return _length(word.lower()) is not None


def _length(word: str) -> float | None:
    return next((n for unit, n in _NANOSECONDS.items() if re.fullmatch(unit, word)), None)


def in_seconds(times: Any, units: str, what: str) -> tuple[Any, str | None]:
    """The times in seconds, and the date at t = 0 if they are dates.

    Numbers whose `units` say that they have none, such as "1", stay as they are.
    """
    if times.dtype.kind == "m":
        return times / np.timedelta64(1, "s"), None
    if times.dtype.kind == "M":
        return (times - times.min()) / np.timedelta64(1, "s"), _date(times.min(), 0)
    dated = SINCE.search(units)
    label = _REFERENCE.sub("", units.lower())
    lengths = {_length(word) for word in re.findall(r"[^][()\s,._]+", label)} - {None}
    length = lengths.pop() if len(lengths) == 1 and not _FACTOR.search(label) else None
    if length is None and (dated or not _NO_UNIT.fullmatch(units.lower())):
        raise InputError(
            f"{what} has its time in {units!r}; give it in ms, s, min, h or days, or with no unit "
            "if it is the case's own"
        )
    if length is None or times.dtype.kind not in "fiu" or (length == 1e9 and not dated):
        return times, None
    times = times.astype(np.float64) if times.dtype.kind == "f" else times
    first = times.min() if dated else 0
    seconds = (times - first).astype(np.float64) * length / 1e9
    origin = _date(dated[1], float(first) * length / 1e9) if dated else None
    return seconds.round(_DIGITS) if length > 1e9 else seconds, origin


def _date(reference: Any, seconds: float) -> str:
    """The moment `seconds` after a date, in UTC and in one spelling for all files."""
    import pandas

    try:
        moment = pandas.to_datetime(reference, utc=True) + pandas.Timedelta(seconds=seconds)
    except (ValueError, OverflowError):  # A model's calendar, or a year out of pandas' range.
        return f"{seconds:.0f} s after {reference}"
    return str(moment.round("ms").tz_localize(None))
