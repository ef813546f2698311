"""The one place where a user's bytes become text."""

import math

from charset_normalizer import from_bytes

# Without "ascii", charset-normalizer would weigh plain UTF-8 against the others, and not prefer it.
_ENCODINGS = ["ascii", "utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "latin_1"]


def unicode_text(data: bytes) -> str:
    """The text of a file as editors and spreadsheets save it, with plain line ends."""
    # Code and numbers are in no language, and would be rejected as noise by the usual thresholds.
    matches = from_bytes(
        data,
        cp_isolation=_ENCODINGS,
        threshold=math.inf,
        language_threshold=math.inf,
        preemptive_behaviour=False,
    )
    text = str(matches.best()).replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.rstrip("\x1a\0")
