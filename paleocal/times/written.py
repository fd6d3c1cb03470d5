"""Dates and times of day, in any spelling that people use."""

import re
from functools import lru_cache
from typing import NamedTuple

from paleocal.times.seasons import month_of_word

_ZONE = r"(?:z|utc|[a-z]{2,3}t)?\s*(?:[+-]\d\d?(?::?\d\d)?)?"
_CLOCK = re.compile(rf"(\d{{1,2}}):(\d\d)(?::(\d\d)(?:[.,]\d+)?)?\s*(?:([ap])\.? ?m\.?)?\s*{_ZONE}", re.I)
_BEFORE_CLOCK = re.compile(r"[ T](?=\d\d?:\d\d)")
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


@lru_cache(maxsize=2**12)
def clock_seconds(text: str) -> int | None:
    """A time of day as it is written, in whichever zone."""
    if not (clock := _CLOCK.fullmatch(text)):
        return None
    hour = int(clock[1]) % 12 + 12 * (clock[4].lower() == "p") if clock[4] else int(clock[1])
    return 3600 * hour + 60 * int(clock[2]) + int(clock[3] or 0)


def date_parts(text: str) -> DateParts | None:
    # A logger repeats each day and each time of day many times, so they are read apart.
    if ":" not in text or not (gap := _BEFORE_CLOCK.search(text)):
        return _day_parts(text)
    day, seconds = _day_parts(text[: gap.start()].rstrip(" ,")), clock_seconds(text[gap.end() :])
    return None if day is None or seconds is None else DateParts(*day[:3], seconds, *day[4:])


@lru_cache(maxsize=2**14)
def _day_parts(text: str) -> DateParts | None:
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
        return DateParts(int(year), month, numbers[0] if numbers else None, 0, False, short)
    if len(numbers) == 1:
        return DateParts(int(year), numbers[0], None)
    month, day = numbers if year_first else numbers[::-1]
    return DateParts(int(year), month, day, 0, not year_first and match[2] != ".", short)
