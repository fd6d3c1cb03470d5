"""A table's time: which column holds it, and its values as years or dates."""

import re
import warnings
from collections.abc import Sequence
from datetime import date, datetime, timedelta
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from paleocal._types import Floats
from paleocal.errors import PaleocalError
from paleocal.io.table.columns import Column, Table, folded, is_numeric, read_numbers
from paleocal.io.table.rows import Cell, is_missing, readings
from paleocal.times.seasons import month_of_word
from paleocal.times.written import COMMON_ERA, DateParts, Era, date_parts, era_of

_BESIDE = r"(dec(imal)?|frac(tional)?|cal(endar)?|sample|coral|mid|a|ka|kyr|ad|ce|bp|b2k|y|years?|yrs?|utc|c e|a d)"
_TIME_TITLE = re.compile(rf"({_BESIDE} ?)*(t|time|date|date ?time|timestamp|years?|yrs?|yyyy|age)( ?{_BESIDE})*")
_MONTH_TITLE = re.compile(r"(months?|mon|mo|mth)( ?(no|nr|num(ber)?|#|name|of (the )?year))?( ?[(\[].*[)\]])?")
_DAY_TITLE = ("day", "dd")
_SERIAL_DAY_ZERO = datetime(1899, 12, 30)


class Times(NamedTuple):
    """Dates, or numbers. With an ``era`` these are years CE, converted from it."""

    values: NDArray[Any]
    era: Era | None
    column: Column

    @property
    def known(self) -> NDArray[np.bool_]:
        return np.asarray(~np.isnan(self.values))


def is_time_column(column: Column) -> bool:
    title = folded(re.sub(r"[(\[].*?[)\]]", " ", column.title))
    return bool(_TIME_TITLE.fullmatch(title)) and not re.search("14c|radiocarbon|±", column.title.lower())


def find_times(
    table: Table, among: Sequence[Column] | None = None, decimal: str | None = None, day_first: bool | None = None
) -> Times | None:
    """Decimal years come first, as dates beside them are usually derived and sometimes wrong."""
    columns = [each for each in table.columns if is_time_column(each)] if among is None else list(among)
    if not columns:
        months = [each for each in table.columns if _MONTH_TITLE.fullmatch(folded(each.title))]
        columns = [each for each in (months or table.columns[:1]) if all(map(_is_dated_or_missing, each.cells))]
    found, faults = [], []
    for column in columns:
        try:
            found.append(_read(table, column, decimal, day_first))
        except PaleocalError as fault:
            faults.append(fault)
    found = sorted((each for each in found if each.known.any()), key=_rank)
    if faults and (not found or _rank(found[0]) > 0):
        raise faults[0]
    rivals = [each for each in found[1:] if _rank(each) == _rank(found[0])]
    if any(not np.array_equal(each.values, found[0].values, equal_nan=True) for each in rivals):
        names = ", ".join(repr(each.column.name) for each in (found[0], *rivals))
        raise PaleocalError(f"{table.label} has several time columns that differ: {names}. Name one as time.")
    return found[0] if found else None


def _holds_months(column: Column, years: Floats) -> bool:
    if folded(column.title) != "mm":
        return bool(_MONTH_TITLE.fullmatch(folded(column.title)))
    numbers = (readings(cell).get(".", (0,))[0] for cell in column.cells if not is_missing(cell))
    return np.unique(years).size < years.size / 2 and all(each in range(1, 13) for each in numbers)  # else millimetres


def _are_year_dot_month(known: Floats) -> bool:
    """1990.01 to 1990.12: as decimal years, several samples of each year would all lie in its first six weeks."""
    hundredths = known % 1 * 100
    in_months = np.all((np.abs(hundredths - np.round(hundredths)) < 1e-4) & (np.abs(hundredths - 6.5) < 6))
    several = np.unique(known).size > 2 * np.unique(np.floor(known)).size
    return bool(in_months and several and known.min() > 1000 and known.max() < 2200)


def _is_dated_or_missing(cell: Cell) -> bool:
    return is_missing(cell) or isinstance(cell, date) or (isinstance(cell, str) and date_parts(cell) is not None)


def _rank(times: Times) -> int:
    if times.values.dtype.kind == "M":
        return 1
    fractional = bool(np.any(times.values[times.known] % 1))
    if times.era == COMMON_ERA:
        return 0 if fractional else 3
    if fractional and np.all(np.abs(times.values[times.known] - 1900) < 300):
        return 2
    return 4 if times.era else 5


def _read(table: Table, column: Column, decimal: str | None, day_first: bool | None) -> Times:
    if not is_numeric(column):
        return Times(_dates(table, column, day_first), None, column)
    values, title = read_numbers(table, column, decimal).values, folded(column.title)
    values = np.where(np.isin(values, (-999, -9999)) & ~np.any((values < -50) & (values > -999)), np.nan, values)
    known = values[~np.isnan(values)]
    era = era_of(column.units) or era_of(column.title) or era_of(" ".join(column.groups[:1]))
    if era is None and "age" not in title:
        if "date" in title and known.size and known.min() > 2500:
            return Times(_numbered_dates(table, column, values), None, column)
        era = COMMON_ERA if re.search("year|yr|yyyy|date", title) else None
    month = next((each for each in table.columns if _holds_months(each, known)), None)
    if era == COMMON_ERA and month and not np.any(known % 1):
        return Times(_from_year_and_month(table, values, month), None, column)
    if era in (COMMON_ERA, None) and _are_year_dot_month(known):
        numbered = np.floor(values) * 100 + np.round(values % 1 * 100)
        return Times(_numbered_dates(table, column, numbered), None, column)
    return Times(values if era is None else era.origin + era.step * values, era, column)


def _dates(table: Table, column: Column, day_first: bool | None) -> NDArray[np.datetime64]:
    parts = [_parts(table, column, row) for row in range(len(column.cells))]
    if day_first is not None:
        return _stamps(table, column, parts if day_first else [_swapped(each) for each in parts])
    swappable = [(row, each) for row, each in enumerate(parts) if each and each.swappable]
    if any(each.month > 12 for _, each in swappable):
        return _stamps(table, column, [_swapped(each) for each in parts])
    doubtful = [row for row, each in swappable if each.month != each.day]
    if doubtful and all((each.day or 0) <= 12 for _, each in swappable):
        raise PaleocalError(
            f"{table.place(column, doubtful[0])}: {column.cells[doubtful[0]]!r} may have the day or the month first. "
            "Give day_first=True or False (--day-first, --month-first), or write dates as 1990-01-31."
        )
    return _stamps(table, column, parts)


def _swapped(parts: DateParts | None) -> DateParts | None:
    return parts._replace(month=parts.day or 0, day=parts.month) if parts and parts.swappable else parts


def _parts(table: Table, column: Column, row: int) -> DateParts | None:
    cell = column.cells[row]
    if is_missing(cell):
        return None
    parts = date_parts(cell.isoformat() if isinstance(cell, date) else str(cell))
    if parts is None or parts.short_year:
        problem = "is not a date" if parts is None else "does not say its century"
        raise PaleocalError(f"{table.place(column, row)}: {str(cell)[:40]!r} {problem}. Write it as 1990-01-31.")
    return parts


def _stamps(table: Table, column: Column, parts: Sequence[DateParts | None]) -> NDArray[np.datetime64]:
    stamps: list[datetime | None] = []
    for row, each in enumerate(parts):
        try:
            day = each and datetime(each.year, each.month, 15 if each.day is None else each.day)
            stamps.append(day + timedelta(seconds=each.seconds) if day and each else None)
        except (ValueError, OverflowError) as error:
            raise PaleocalError(
                f"{table.place(column, row)}: {column.cells[row]!r} gives no date ({error}). Correct it."
            ) from error
    return np.array(stamps, dtype="datetime64[s]")


def _numbered_dates(table: Table, column: Column, values: Floats) -> NDArray[np.datetime64]:
    """199001, 19900131, or a spreadsheet's count of days."""
    if np.nanmax(values) < 1e5:
        warnings.warn(f"{table.label}: {column.name!r} is read as spreadsheet days, from 1900.", stacklevel=5)
        days = [None if np.isnan(each) else _SERIAL_DAY_ZERO + timedelta(days=each) for each in values]
        return np.array(days, dtype="datetime64[s]")
    digits = ["" if np.isnan(each) else f"{each:.0f}" for each in values]
    parts = [DateParts(int(d[:4]), int(d[4:6] or 0), int(d[6:]) if d[6:] else None) if d else None for d in digits]
    return _stamps(table, column, parts)


def _from_year_and_month(table: Table, years: Floats, month: Column) -> NDArray[np.datetime64]:
    day = next((each for each in table.columns if folded(each.title) in _DAY_TITLE), None)
    days = read_numbers(table, day).values if day else np.full(years.shape, np.nan)
    parts: list[DateParts | None] = []
    for year, cell, number in zip(years, month.cells, days, strict=True):
        word = f"{readings(cell)['.'][0]:g}" if "." in readings(cell) else str(cell).lower().rstrip(".")
        dated = not (np.isnan(year) or is_missing(cell))
        own_day = None if np.isnan(number) else int(number)
        parts.append(DateParts(int(year), month_of_word(word) + 1, own_day) if dated else None)
    return _stamps(table, month, parts)
