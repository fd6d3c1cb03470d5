"""Time as people write it: dates in any spelling, and years counted in an era."""

import re
from typing import NamedTuple

from paleocal.times.seasons import month_of_word

_CLOCK = re.compile(r"[ T](\d{1,2}):(\d\d)(?::(\d\d)(?:\.\d+)?)?\s*([ap]m)?\s*(?:z|utc|[+-]\d\d:?\d\d)?$", re.I)
_TOKEN = r"(\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?"
_DATE = re.compile(rf"{_TOKEN}([-/. ,]+){_TOKEN}(?:[-/. ,]+{_TOKEN})?", re.I)


class DateParts(NamedTuple):
    """``day`` is None for a month. With ``swappable``, month and day may be the other way round."""

    year: int
    month: int
    day: int | None
    seconds: int = 0
    swappable: bool = False
    short_year: bool = False


def date_parts(text: str) -> DateParts | None:
    seconds = 0
    if clock := _CLOCK.search(text):
        hour = int(clock[1]) % 12 + 12 * (clock[4].lower() == "pm") if clock[4] else int(clock[1])
        text, seconds = text[: clock.start()].strip(), 3600 * hour + 60 * int(clock[2]) + int(clock[3] or 0)
    match = _DATE.fullmatch(text)
    if not match:
        return None
    tokens = [each for each in match.group(1, 3, 4) if each]
    words, digits = [each for each in tokens if each.isalpha()], [each for each in tokens if each.isdecimal()]
    if len(words) > 1 or (words and month_of_word(words[0].lower()) < 0):
        return None
    if not words and (" " in match[2] or (len(tokens) == 2 and match[2] not in ("-", "/"))):
        return None
    year_first = len(digits[0]) > 2
    year, rest = (digits[0], digits[1:]) if year_first else (digits[-1], digits[:-1])
    if any(len(each) > 2 for each in rest) or (len(tokens) == 2 and not words and len(year) < 3):
        return None
    numbers, short = [int(each) for each in rest], len(year) < 3
    if words:
        month = month_of_word(words[0].lower()) + 1
        return DateParts(int(year), month, numbers[0] if numbers else None, seconds, False, short)
    if len(numbers) == 1:
        return DateParts(int(year), numbers[0], None)
    month, day = numbers if year_first else numbers[::-1]
    return DateParts(int(year), month, day, seconds, not year_first and match[2] != ".", short)


class Era(NamedTuple):
    """Year CE = origin + step * value."""

    origin: float
    step: float


COMMON_ERA = Era(0.0, 1.0)


def era_of(units: str) -> Era | None:
    """The era that a text such as ``yr AD`` or ``ka BP`` states. Radiocarbon years are no calendar years."""
    text = re.sub(r"(?<=[a-z])(?=AD|CE|BP)", " ", units).lower().replace(".", "")
    words = set(re.findall(r"[a-z0-9]+", text))
    if words & {"14c", "c14", "radiocarbon", "bc", "bce", "ma", "myr"} and not words & {"ad", "ce"}:
        return None
    length = 1000.0 if words & {"ka", "kyr", "kyrs", "ky", "kiloyear", "kiloyears"} else 1.0
    if "b2k" in words:
        return Era(2000.0, -length)
    if words & {"bp", "ybp"} or {"before", "present"} <= words:
        return Era(1950.0, -length)
    if words & {"ad", "ce"} or {"common", "era"} <= words:
        return Era(0.0, length)
    return None
