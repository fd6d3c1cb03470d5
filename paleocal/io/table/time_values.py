"""One column of times as years or dates, with the columns of months, days and hours that complete it."""

import re
from datetime import date, datetime
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from paleocal._types import Floats, Ints
from paleocal.errors import PaleocalError, keyword
from paleocal.io.table.clocks import clock_of, holds_day_numbers
from paleocal.io.table.columns import BRACKETS, Column, Table, folded, without_units
from paleocal.io.table.numbers import is_numeric, read_numbers
from paleocal.io.table.rows import Cell, is_missing, readings
from paleocal.times.eras import COMMON_ERA, Era, UnclearUnitsError, era_of, is_duration, speaks_of_time, stated_era
from paleocal.times.seasons import month_of_word
from paleocal.times.written import DateParts, date_parts

Dates = NDArray[np.datetime64]

MONTH_TITLE = re.compile(r"(months?|mon|mo|mth)( ?(no|nr|num(ber)?|#|name|of (the )?year))?( ?[(\[].*[)\]])?")
# For each part of a date: its titles, which a units row may give too, and its values.
_PARTS = {
    "month": (r"months?|mon|mo|mth|mm", range(1, 13)),
    "day": (r"day|dd|dy|^date$", range(1, 32)),
    "day of the year": (r"doy|[jy] ?day|julian( day)?|day of (the )?year|year ?day", range(1, 367)),
    "hour": (r"hours?|hh|hr", range(25)),
    "minute": (r"minutes?|min|mn|mm", range(60)),
}
_CORE_CODE = re.compile(r"[A-Z]+-?\d+")
_SERIAL_DAY_ZERO = np.datetime64("1899-12-30", "s")
_DAY = 86400


class Times(NamedTuple):
    """Dates, or numbers. With an ``era`` these are years CE, converted from it."""

    values: NDArray[Any]
    era: Era | None
    column: Column
    parts: tuple[Column, ...] = ()
    how: str = ""  # what was assumed in reading them
    doubt: str = ""  # what is worth a warning
    unclear: str = ""  # why its units give no era
    is_order: bool = False  # they can serve without one

    @property
    def known(self) -> NDArray[np.bool_]:
        return np.asarray(~np.isnan(self.values))

    @property
    def are_dates(self) -> bool:
        return self.values.dtype.kind == "M"

    @property
    def years(self) -> Floats:
        """Decimal years CE, or the bare numbers."""
        if not self.are_dates:
            return self.values
        months = self.values.astype("datetime64[M]")
        share = (self.values - months) / ((months + np.timedelta64(1, "M")).astype(self.values.dtype) - months)
        return np.asarray(1970 + (months.astype(np.int64) + share) / 12)

    def __str__(self) -> str:
        names = ", ".join(repr(each.name) for each in (self.column, *self.parts))
        kind = "dates" if self.are_dates else self.era or "numbers without an era"
        return f"{names}, as {kind}{self.how}"


def is_dated(cell: Cell) -> bool:
    return isinstance(cell, date) or (isinstance(cell, str) and date_parts(cell) is not None)


def _era_of(table: Table, column: Column) -> Era | None:
    """What is in a title's brackets is its units, unless it is a remark or a core's name."""
    others = folded(" ".join(f"{each.title} {' '.join(each.groups)}" for each in table.columns if each is not column))
    brackets = [each for each in column.in_brackets if not re.search(rf"\b{re.escape(folded(each))}\b", others)]
    timely = [each for each in column.in_brackets if speaks_of_time(each) and (each in brackets or era_of(each))]
    units = column.units or " ".join(timely)
    if column.has_given_units and (given := era_of(units)):
        return given
    title = BRACKETS.sub(" ", column.title) if column.has_given_units or not column.units else column.title
    title = " ".join(each for each in title.split() if not (_CORE_CODE.fullmatch(each) and folded(each) in others))
    era = stated_era(units, title, *column.groups[:1], column.what)
    # Beside years CE a remark is likelier, since these come in no other units.
    if not units and era and era.step < 0:
        return stated_era(" ".join(brackets), title, *column.groups[:1], column.what)
    return era


def read_times(table: Table, column: Column) -> Times:
    if not is_numeric(column):
        return _written_dates(table, column)
    values, title = read_numbers(table, column).values, folded(f"{column.title} {column.what}")
    is_code = np.isin(values, (-999, -9999)) & ~np.any((values < -50) & (values > -999))
    values = np.where(is_code | np.isinf(values), np.nan, values)
    known = values[~np.isnan(values)]
    if holds_day_numbers(table, column) and (clock := clock_of(table, column)):
        days = _numbered_dates(table, column, values)
        return days._replace(values=days.values + clock.seconds.astype("timedelta64[s]"), parts=clock.columns)
    try:
        era = _era_of(table, column)
    except UnclearUnitsError as unclear:
        bare = without_units(column.title)
        problem = (
            f"{table.label}, column {column.name!r}: {unclear}. Convert it, or give its true units, as in "
            f"{keyword('units', {column.name: 'ka BP'})}."
        )
        # Seconds, days or a model's run time still order the rows. Under another title, they would pass for years.
        is_order = any(map(is_duration, column.unit_texts)) if "age" in title else "date" not in title
        return Times(values, None, column, unclear=problem, is_order=is_order and not speaks_of_time(bare))
    if era is None and "age" not in title:
        if re.search("date|yyyymm", title) and known.size and known.min() > 2500:
            return _numbered_dates(table, column, values)
        era = COMMON_ERA if re.search("year|yr|yy|date", title) else None
    if era == COMMON_ERA and not np.any(known % 1) and (dated := _from_parts(table, column, values)):
        return dated
    if era in (COMMON_ERA, None) and _are_year_dot_month(known):
        numbered = np.floor(values) * 100 + np.round(values % 1 * 100)
        return _numbered_dates(table, column, numbered)._replace(how=" written as year.month")
    return Times(values if era is None else era.origin + era.step * values, era, column)


def _are_year_dot_month(known: Floats) -> bool:
    """1990.01 to 1990.12: as decimal years, several samples of each year would all lie in its first six weeks."""
    hundredths = known % 1 * 100
    in_months = np.all((np.abs(hundredths - np.round(hundredths)) < 1e-4) & (np.abs(hundredths - 6.5) < 6))
    several = np.unique(known).size > 2 * np.unique(np.floor(known)).size
    return bool(in_months and several and known.min() > 1000 and known.max() < 2200)


def _stamps(year: Floats, month: Floats, day: Floats, seconds: Floats | float) -> tuple[Dates, Ints]:
    """The dates, and the rows that give none. A row without a year has no time, and one without a day the 15th."""
    given, day = ~np.isnan(year + month), np.where(np.isnan(day), 15, day)
    valid = (year >= 1) & (year <= 9999) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)
    months = np.where(valid, 12 * (year - 1970) + month - 1, 0).astype(np.int64).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + np.where(valid, day - 1, 0).astype("timedelta64[D]")
    valid &= days.astype("datetime64[M]") == months
    stamps = days.astype("datetime64[s]") + np.nan_to_num(np.asarray(seconds)).astype("timedelta64[s]")
    return np.where(valid, stamps, np.datetime64("NaT", "s")), np.flatnonzero(given & ~valid)


def _checked(table: Table, column: Column, found: tuple[Dates, Ints], remedy: str = "Correct it") -> Dates:
    if found[1].size:
        row = int(found[1][0])
        raise PaleocalError(f"{table.place(column, row)}: {column.cells[row]!r} gives no date. {remedy}.")
    return found[0]


def _numbered_dates(table: Table, column: Column, values: Floats) -> Times:
    """199001, 19900131, 199001311200, or a spreadsheet's count of days."""
    if np.nanmax(values) < 1e5:
        seconds = np.round(np.nan_to_num(values) * _DAY).astype("timedelta64[s]")
        days = np.where(np.isnan(values), np.datetime64("NaT", "s"), _SERIAL_DAY_ZERO + seconds)
        return Times(days, None, column, doubt=f"{column.name!r} is read as spreadsheet days, from 1900.")
    digits = ["" if np.isnan(each) else f"{each:.0f}" for each in values]
    cuts = ((0, 4, "nan"), (4, 6, "0"), (6, 8, "nan"), (8, 10, "0"), (10, 12, "0"))
    year, month, day, hour, minute = (np.array([float(each[a:b] or blank) for each in digits]) for a, b, blank in cuts)
    return Times(_checked(table, column, _stamps(year, month, day, 3600 * hour + 60 * minute)), None, column)


def _parts_of(table: Table, column: Column, row: int) -> DateParts | None:
    cell = column.cells[row]
    if isinstance(cell, date):
        seconds = 3600 * cell.hour + 60 * cell.minute + cell.second if isinstance(cell, datetime) else 0
        return DateParts(cell.year, cell.month, cell.day, seconds)
    parts = date_parts(str(cell))
    if parts is None and not is_missing(cell):
        raise PaleocalError(f"{table.place(column, row)}: {str(cell)[:40]!r} is not a date. Write it as 1990-01-31.")
    return parts


def _written_dates(table: Table, column: Column) -> Times:
    blank = (np.nan, np.nan, np.nan, 0, False, False)
    rows = [_parts_of(table, column, row) or blank for row in range(len(column.cells))]
    year, month, day, seconds, swappable, short = np.array(rows, dtype=float).T
    if clock := None if seconds.any() else clock_of(table, column):
        seconds = clock.seconds
    is_logged = _is_logged(year * 10000 + month * 100 + day, seconds)
    is_open, is_short = swappable > 0, short > 0
    orders = {"day": (year, month, day)}
    if is_open.any():
        orders["month"] = year, np.where(is_open, day, month), np.where(is_open, month, day)
        if np.all(is_short[is_open]):
            orders["year"] = np.where(is_open, day, year), month, np.where(is_open, year, day)
        if table.options.day_first is not None:
            orders = {name: each for name, each in orders.items() if (name == "day") == table.options.day_first}
    found, notes = {}, {}
    for name, (years, months, days) in orders.items():
        years, notes[name] = _in_century(table, column, years, is_short, is_logged)
        found[name] = _stamps(years, months, days, seconds)
    first = _settled_order(table, column, found, is_logged)
    how = f" with the {first} first ({keyword('day_first', first != 'day')})" if is_open.any() else ""
    doubt = notes[first] if table.options.century is None else ""
    return Times(found[first][0], None, column, clock.columns if clock else (), how, doubt)


def _is_logged(days: Floats, seconds: Floats) -> bool:
    """Whether days have several readings, as only an instrument's do."""
    return bool(np.mean((np.diff(days) == 0) & (np.diff(seconds) != 0)) > 0.25) if days.size > 2 else False


def _settled_order(table: Table, column: Column, found: dict[str, tuple[Dates, Ints]], is_logged: bool) -> str:
    """Which of the day, the month and the year comes first: the only order that gives dates, or a logger's run."""
    ways = f"{keyword('day_first', True)} or {keyword('day_first', False)}"
    valid = {name: dates for name, (dates, bad) in found.items() if not bad.size}
    if not valid:
        remedy = "Correct it" if table.options.day_first is None else f"Correct it, or the choice of {ways}"
        _checked(table, column, min(found.values(), key=lambda each: each[1].size), remedy)
    steps = {name: np.diff(dates[~np.isnat(dates)]).astype(float) for name, dates in valid.items()}
    if is_logged:
        travelled = {name: np.abs(each).sum() for name, each in steps.items()}
        valid = {name: each for name, each in valid.items() if travelled[name] <= 1.5 * min(travelled.values())}
    if "year" in valid and len(valid) > 1:
        turns = {name: min((steps[name] > 0).sum(), (steps[name] < 0).sum()) for name in valid}
        others = [name for name in valid if name != "year"]
        is_best = turns["year"] < min(turns[name] for name in others)
        valid = {name: valid[name] for name in (["year"] if is_best else others)}
    first, *rivals = valid
    for rival in rivals:
        if (differ := np.flatnonzero((valid[rival] != valid[first]) & ~np.isnat(valid[first]))).size:
            raise PaleocalError(
                f"{table.place(column, int(differ[0]))}: {column.cells[differ[0]]!r} may have the day or the month "
                f"first. Give {ways}, or write dates as 1990-01-31."
            )
    return first


def _in_century(
    table: Table, column: Column, years: Floats, is_short: NDArray[np.bool_], is_logged: bool
) -> tuple[Floats, str]:
    """A series may run from 99 to 00. Only a logger's years go without saying: the latest that are not yet to come."""
    if not is_short.any():
        return years, ""
    row, short, century = int(is_short.argmax()), years[is_short], table.options.century
    distinct = np.unique(short)
    gaps, around = np.diff(distinct, append=distinct[-1]), distinct[0] + 100 - distinct[-1]
    if around <= 5 and gaps.max() > around:
        short = np.where(short <= distinct[gaps.argmax()], short + 100, short)
    elif around <= 5:  # a century or more, which only the order of the rows can tell apart
        short = np.unwrap(short, period=100)
        short -= short.min() // 100 * 100
    if century is None and not is_logged:
        raise PaleocalError(
            f"{table.place(column, row)}: {str(column.cells[row])[:40]!r} does not say its century. Give that of the "
            f"earliest date, as in {keyword('century', 1900)}, or write it as 1990-01-31."
        )
    start = (date.today().year - short.max()) // 100 * 100 if century is None else century
    years = years.copy()
    years[is_short] = short + start
    return (
        years,
        f"the two-digit years of {column.name!r} are read as from {start + short.min():.0f} on ({keyword('century')}).",
    )


def _part_values(column: Column, part: str) -> Floats:
    """0 for a cell that is neither a number nor a month."""
    by_cell = {}
    for cell in set(column.cells):
        number = readings(cell).get(".", (None,))[0]
        named = month_of_word(str(cell).lower().rstrip(".")) + 1 if part == "month" else 0
        by_cell[cell] = np.nan if is_missing(cell) else named if number is None else number
    return np.array([by_cell[cell] for cell in column.cells], dtype=float)


def _holds(column: Column, part: str) -> bool:
    """A plain title is believed, so that a wrong cell is reported. Any other must have the part's values."""
    pattern, allowed = _PARTS[part]
    title = folded(without_units(column.title))
    if title == "day" and part.startswith("day") and np.mean(_part_values(column, part) > 31) > 0.1:
        title = "doy"
    if (part == "month" and MONTH_TITLE.fullmatch(folded(column.title))) or (part == "day" and title in ("day", "dd")):
        return True
    if not (re.search(rf"\b({pattern})\b", title) or re.fullmatch(pattern, column.units.lower())) or column.known_units:
        return False
    if re.search(r"\b(mm|min)\b", title) and title not in ("mm", "min"):  # millimetres, or a minimum
        return False
    values = _part_values(column, part)
    return bool(column.filled) and bool(np.isin(values[~np.isnan(values)], allowed).all())


def _is_plainly(column: Column, part: str) -> bool:
    title = folded(without_units(column.title))
    if part == "month" and title == "mm":
        return column.title == "MM" or column.units.lower() == "mo"
    return any(re.fullmatch(_PARTS[part][0], each) for each in (title, column.units.lower())) or (
        part == "month" and bool(MONTH_TITLE.fullmatch(folded(column.title)))
    )


def _from_parts(table: Table, column: Column, years: Floats) -> Times | None:
    """Whole years with the nearest months, days and hours, unless these are nearer to another column of years."""
    others = [each for each in table.columns if re.search("year|yr|yy", each.title.lower()) and not _is_part(each)]
    rivals = [column, *(each for each in others[::-1] if era_of(each.units or each.title) in (None, COMMON_ERA))]
    found: dict[str, Column] = {}

    def take(part: str) -> bool:
        """Unless its title is plain, it must tell rows apart, as neither millimetres nor the warmest month do."""
        repeat = 2 * len(set(zip(column.cells, *(each.cells for each in found.values()), strict=True))) < years.size
        free = [each for each in table.columns if each not in (column, *found.values()) and _holds(each, part)]
        free = [each for each in free if repeat or _is_plainly(each, part)]
        own = [e for e in free if _distance(table, e, column) <= min(_distance(table, e, rival) for rival in rivals)]
        # Beside a Date, a Day is that of the week or of the year.
        if chosen := table.nearest(column, [each for each in own if folded(each.title) == "date"] or own):
            found[part] = chosen
        return chosen is not None

    if ((take("month") and take("day")) or take("day of the year")) and take("hour"):
        take("minute")
    if not found:
        return None
    values = {part: _part_values(each, part) for part, each in found.items()}
    seconds = 3600 * values.get("hour", 0 * years) + 60 * values.get("minute", 0)
    is_short = years < 100
    if folded(column.title) != "yy" and table.options.century is None and "hour" not in found:
        is_short[:] = False  # a model's years, or those of a fossil coral
    years, doubt = _in_century(table, column, years, is_short, "hour" in found)
    month, day = values.get("month", 1 + 0 * years), values.get("day", np.full(years.shape, np.nan))
    if "day of the year" in found:
        month, day = 1 + 0 * values["day of the year"], np.ones(years.shape)
        seconds = seconds + (values["day of the year"] - 1) * _DAY
    dates = _checked(table, next(iter(found.values())), _stamps(years, month, day, seconds))
    return Times(dates, None, column, tuple(found.values()), doubt=doubt if table.options.century is None else "")


def _distance(table: Table, part: Column, year: Column) -> float:
    """A year's parts follow it in a run, so they are all as near as the first of them."""
    first, second = table.columns.index(year), table.columns.index(part)
    between = table.columns[min(first, second) + 1 : max(first, second)]
    return sum(not _is_part(each) for each in between) + 0.1 * (second < first)


def _is_part(column: Column) -> bool:
    return any(_holds(column, part) for part in _PARTS)
