"""Lengths of wall-clock time."""

import datetime
import re

from parssp.errors import InputError
from parssp.tables import shown, to_number

_UNITS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1),
    **dict.fromkeys(("m", "min", "mins", "minute", "minutes"), 60),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600),
    **dict.fromkeys(("d", "day", "days"), 86400),
}
_NUMBER = r"(?:\d+(?:\.\d*)?|\.\d+)"
_PART = rf"({_NUMBER})\s*([a-z]+)\s*"


def to_seconds(value: object) -> float:
    """Seconds from a number of them, "1h30min" or "[D-]HH:MM:SS"; otherwise `ValueError`."""
    if isinstance(value, datetime.time):  # How TOML reads 00:30:00 without quotes.
        value = value.isoformat()
    seconds = _parse(value.strip().lower()) if isinstance(value, str) else to_number(value)
    if seconds is None:
        raise ValueError(f'expected a time such as "90s", "30min" or HH:MM:SS, got {shown(value)}')
    if seconds <= 0:
        raise ValueError(f"must be longer than zero, got {shown(value)}")
    return seconds


def option_seconds(value: object, option: str) -> float:
    """The seconds in the value of an option; otherwise an `InputError` that names the option."""
    try:
        return to_seconds(value)
    except ValueError as error:
        raise InputError(f"{option}: {error}") from None


def _parse(text: str) -> float | None:
    if len(text) > 100:
        return None
    if re.fullmatch(_NUMBER, text):
        return float(text)
    if clock := re.fullmatch(rf"(?:(\d+)-)?(\d+):(\d+):({_NUMBER})", text):
        days, hours, minutes, seconds = (float(part) for part in clock.groups("0"))
        return ((days * 24 + hours) * 60 + minutes) * 60 + seconds
    if re.fullmatch(r"\d+:\d+", text):
        # Slurm reads this as minutes and seconds, LSF as hours and minutes.
        raise ValueError(f"{text!r} is ambiguous; write HH:MM:SS")
    if re.fullmatch(rf"(?:{_PART})+", text):
        parts = re.findall(_PART, text)
        if all(unit in _UNITS for _, unit in parts):
            return sum(float(number) * _UNITS[unit] for number, unit in parts)
    return None
