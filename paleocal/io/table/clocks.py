"""Times of day that stand in columns of their own, beside a column of dates."""

import re
from typing import NamedTuple

import numpy as np

from paleocal._types import Floats
from paleocal.io.table.columns import Column, Table, folded
from paleocal.io.table.rows import Cell
from paleocal.times.written import clock_seconds

_DAY_NUMBER = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")
_BARE_CLOCK = re.compile(r"([01]\d|2[0-4])([0-5]\d){0,2}")
_TITLE = re.compile(r"time|hhmm|^(hour|hr|hh)\b")


class Clock(NamedTuple):
    columns: tuple[Column, ...]
    seconds: Floats


def holds_clocks(column: Column) -> bool:
    return bool(column.filled) and all(clock_seconds(str(cell)) is not None for cell in column.sample)


def holds_day_numbers(table: Table, column: Column) -> bool:
    """Such as 19900131. Without a time of day beside them they could be the samples' codes."""
    are_days = bool(column.filled) and all(_DAY_NUMBER.fullmatch(_digits(cell)) for cell in column.sample)
    return are_days and clock_of(table, column) is not None


def clock_of(table: Table, dates: Column) -> Clock | None:
    """The nearest times of day: written as 09:30, perhaps with AM in the next column, or as bare digits."""
    if column := table.nearest(dates, [each for each in table.columns if holds_clocks(each)]):
        following = table.columns[table.columns.index(column) + 1 :][:1]
        halves = [each for each in following if each.filled and {str(c).upper() for c in each.sample} <= {"AM", "PM"}]
        texts = (" ".join(map(str, cells)) for cells in zip(*(each.cells for each in (column, *halves)), strict=True))
        return Clock((column, *halves), np.array([clock_seconds(each.strip()) or 0 for each in texts], dtype=float))
    if len(set(dates.cells)) > len(dates.cells) / 2:
        return None
    others = (each for each in table.columns if each is not dates and not each.known_units)
    return next(filter(None, (_bare_clock(each, dates) for each in others)), None)


def _bare_clock(column: Column, dates: Column) -> Clock | None:
    """9, 0930 or 093000, if its title or its leading zeros show a time, and it tells a day's rows apart."""
    cells = [_digits(cell) for cell in column.cells]
    longest = max(map(len, cells))
    is_padded = longest > 3 and min(map(len, cells)) == longest and min(cells) < "1"
    if not (is_padded or _TITLE.search(folded(column.title))) or "" in cells:
        return None
    cells = [each.zfill(longest + longest % 2) for each in cells]
    if not all(map(_BARE_CLOCK.fullmatch, cells)) or len(set(zip(dates.cells, cells, strict=True))) < 0.9 * len(cells):
        return None
    parts = np.array([[each[k : k + 2] or "0" for k in (0, 2, 4)] for each in cells], dtype=float)
    return Clock((column,), parts @ np.array([3600.0, 60.0, 1.0]))


def _digits(cell: Cell) -> str:
    return str(cell).removesuffix(".0")
