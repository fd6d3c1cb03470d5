"""Which columns of a table hold times, and whose times they are.

The user's word comes first, then what the file states of a column, and last its title, which the values must bear out.
"""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from paleocal._types import Floats
from paleocal.cf.quantities import is_called_temperature, quantity_of
from paleocal.errors import PaleocalError, keyword
from paleocal.io.table.columns import BRACKETS, Column, Table, folded, names_like
from paleocal.io.table.error_columns import is_error_title
from paleocal.io.table.numbers import is_numeric
from paleocal.io.table.rows import is_value, readings
from paleocal.io.table.time_values import MONTH_TITLE, Times, holds_clocks, is_dated, read_times, sample_of
from paleocal.times.written import COMMON_ERA, era_of

_TIME = r"(time|date|date ?time|timestamp|years?|yrs?|yyyy|yy|age)"
_BESIDE = r"(dec(imal)?|frac(tional)?|cal(endar)?|sample|coral|mid|a|ka|kyr|ad|ce|bp|b2k|y|years?|yrs?|utc|c e|a d)"
_PLAIN_TITLE = re.compile(rf"({_BESIDE} ?)*(t|{_TIME})( ?{_BESIDE})*")
_ZONE = re.compile(r"[ ,-]*\b(gmt|utc)\b.*")
_TIME_WORD = re.compile(rf"(dec|cal|frac)?{_TIME}(ad|ce|bp)?")
_SAYS_NO_OWNER = re.compile(
    rf"{_TIME_WORD.pattern}|t|dec(imal)?|frac(tional)?|cal(endar)?|mid|ka|kyr|ad|ce|bp|b2k|model"
)
_ERA_UNITS = re.compile(rf"(\W|{_BESIDE}|kilo|kyrs|ky|before|present|common|era|[12]\d\d\d)+", re.IGNORECASE)
_LENGTH = re.compile(r"[mcµμuk]?m(/.*)?|(centi|milli)?met(er|re)s?", re.IGNORECASE)
_ASIDE = re.compile(
    r"14c|radiocarbon|±|\b(err\w*|unc\w*|sd|sigma|std\w*|min|max|lower|upper|analy\w*|run|measured|collect\w*|drill\w*"
    r"|lab|created|modified|download\w*|deploy\w*|retriev\w*|recover\w*|publi\w*|reservoir|zone|step|resolution)\b"
)
_FAULTY_RANK = 0.5  # an unread column may be the best one, unless there are decimal years


@dataclass(eq=False)
class _Candidate:
    """``is_plain`` if its title says time and nothing else. It has ``times``, or a ``fault`` for whoever needs them."""

    column: Column
    is_plain: bool
    times: Times | None = None
    fault: PaleocalError | None = None

    @cached_property
    def rank(self) -> float:
        """Decimal years come first, as dates beside them are usually derived and sometimes wrong."""
        if self.times is None:
            return _FAULTY_RANK
        if self.times.are_dates:
            return 1
        known = self.times.values[self.times.known]
        is_fractional = bool(np.any(known % 1))
        if self.times.era == COMMON_ERA:
            return 0 if is_fractional else 3
        if is_fractional and np.all(np.abs(known - 1900) < 300):
            return 2
        return 4 if self.times.era else 5

    @cached_property
    def owner(self) -> set[str]:
        """The words that say whose times these are, as A does in ``Year A``."""
        words = _words(_ZONE.sub("", BRACKETS.sub(lambda found: _unless_units(found[1]), self.column.title)))
        return {word for word in words if not _SAYS_NO_OWNER.fullmatch(word)} | _words(*self.column.groups[:1])


def is_aside(title: str) -> bool:
    """Whether a time is not that of the samples, but such as its error or the day of their analysis."""
    return bool(_ASIDE.search(folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title))))


def _unless_units(text: str) -> str:
    return " " if _ERA_UNITS.fullmatch(text) else f" {text} "


def _words(*texts: str) -> set[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[a-zA-Z])(?=\d+\b)", " ", " ".join(texts).replace("_", " "))
    return set(re.findall(r"[^\W_]+", spaced.lower()))


class TimeAxes:
    """``needed`` is for readers that can do nothing without a time, and so take one that might be a label."""

    def __init__(self, table: Table, needed: bool = False) -> None:
        self._table, self._needed, given = table, needed, table.options.time
        self.overrides = keyword("time") + ("" if needed else f" or {keyword('time', False)}")
        self._given = _candidate(table, table.column(given), True) if given else None
        found = [] if given is False else [self._found(each) for each in table.columns]
        self._candidates = _that_vary([each for each in found if each], self._given)
        parts = [part for each in self._candidates if each.times for part in each.times.parts]
        self.columns = [each.column for each in self._candidates] + parts
        self._candidates = [each for each in self._candidates if each.column not in parts]
        self._values = [each for each in table.columns if each not in self.columns and is_numeric(each) and each.filled]
        self._own = self._pair() if len(self._candidates) > 1 else {}

    def of(self, column: Column) -> Times | None:
        """The times of a column's cells. Raises if they cannot be read or told."""
        if self._own:
            chosen = self._own.get(column) or self._beside(column)
        else:
            chosen = [self._given] if self._given else self._candidates
        best = self._best(chosen)
        if best is None:
            return None
        if (times := best.times) is None:
            raise PaleocalError(f"{best.fault} If {best.column.name!r} is not the time, give {self.overrides}.")
        if times.doubt:
            self._table.warn(times.doubt)
        if not self._own:
            self._warn_of_unused(best)
        return times

    def _found(self, column: Column) -> _Candidate | None:
        table = self._table
        if self._given and column is self._given.column:
            return self._given
        names = [each.name for each in table.columns]
        if any(names_like(each, names) == [column.name] for each in table.options.measured) or _is_stated_other(column):
            return None
        title = _ZONE.sub("", folded(BRACKETS.sub(" ", column.title)))
        if is_aside(f"{column.title} {column.stated_error and 'error'}") or holds_clocks(column):
            return None
        cells = sample_of(column)
        are_dates = 2 * sum(map(is_dated, cells)) > len(cells)
        is_first_dated = are_dates and (column is table.columns[0] or bool(MONTH_TITLE.fullmatch(folded(column.title))))
        is_plain = bool(_PLAIN_TITLE.fullmatch(title))
        is_stated = any(era_of(each) and _ERA_UNITS.fullmatch(each) for each in column.unit_texts)
        is_hinted = any(map(_TIME_WORD.fullmatch, _words(column.title, column.what)))
        if not cells or not (is_plain or is_stated or is_hinted or are_dates):
            return None
        if 2 * sum(map(is_value, cells)) < len(cells):
            if is_plain and title != "t":
                table.warn(f"{column.name!r} holds neither dates nor years, so it is not the time ({keyword('time')}).")
            return None
        found = _candidate(table, column, is_plain)
        if found.times is not None and not found.times.known.any():
            return None
        if title == "t" and not (is_stated or are_dates) and _could_be_temperatures(column):
            return None
        if is_plain and not self._needed and _are_labels(table, found):
            table.warn(f"{column.name!r} does not order the rows, so it is taken for a label ({keyword('time')}).")
            return None
        is_borne_out = is_plain or is_first_dated or (is_stated and found.times) or _run_like_times(found, are_dates)
        return found if is_borne_out else None

    def _best(self, among: list[_Candidate]) -> _Candidate | None:
        """Of the columns that could all be one variable's time. One with a plain title yields only to a finer copy."""
        plain = sorted((each for each in among if each.is_plain), key=lambda each: each.rank)
        ranked = plain or sorted(among, key=lambda each: each.rank)
        if not ranked:
            return None
        rivals = [each for each in ranked[1:] if each.rank == ranked[0].rank and each.times]
        if any(not _agree(each, ranked[0]) for each in rivals):
            names = ", ".join(repr(each.column.name) for each in (ranked[0], *rivals))
            problem = (
                f"several time columns that differ: {names}. Name one, as in {keyword('time', rivals[0].column.name)}"
            )
            if plain or self._own or self._needed:
                raise PaleocalError(f"{self._table.label} has {problem}, or title each after its variable.")
            self._table.warn(f"it has no time axis, but {problem}.")
            return None
        return min((each for each in among if each is ranked[0] or _agree(each, ranked[0])), key=lambda each: each.rank)

    def _warn_of_unused(self, best: _Candidate) -> None:
        others = [each for each in self._candidates if each is not best and each.times and each.rank < 5]
        if names := [
            repr(each.column.name) for each in others if not _agree(each, best) and not self._adjoin(each, best)
        ]:
            self._table.warn(
                f"{best.column.name!r} is the time of every column, though {', '.join(names)} has other times "
                f"({keyword('time')})."
            )

    def _adjoin(self, one: _Candidate, other: _Candidate) -> bool:
        return any(one in run and other in run for run in self._runs)

    @cached_property
    def _runs(self) -> list[list[_Candidate]]:
        """Time columns with no values between them."""
        runs: list[list[_Candidate]] = []
        by_column, is_open = {each.column: each for each in self._candidates}, False
        for column in self._table.columns:
            if column in by_column:
                if is_open and column.block == runs[-1][-1].column.block:
                    runs[-1].append(by_column[column])
                else:
                    runs.append([by_column[column]])
            is_open = column in by_column or (is_open and column not in self._values)
        return runs

    def _pair(self) -> dict[Column, list[_Candidate]]:
        """For each column of values, the time columns that are its own. Empty if one time serves them all."""
        tied = {each: found for each in self._values if (found := self._named_for(each))}
        claimed = [each for found in tied.values() for each in found]
        # Bare numbers beside real times are a counter, unless a variable bears their name.
        dated = [each for each in self._candidates if each.rank < 5 or each in claimed] or self._candidates
        runs = [kept for run in self._runs if (kept := [each for each in run if each in dated])]
        own: dict[Column, list[_Candidate]] = {}
        for column in self._values:
            if column in tied:
                own[column] = tied[column]
            elif own and is_error_title(column.title):
                own[column] = next(reversed(own.values()))
            elif self._given:
                own[column] = [self._given]
            else:
                run = self._by_place(column, runs)
                own[column] = [each for each in run if each not in claimed] or run
        firsts = [min(each, key=lambda one: (not one.is_plain, one.rank)) for each in own.values()]
        return {} if all(each is firsts[0] or _agree(each, firsts[0]) for each in firsts) else own

    def _named_for(self, column: Column) -> list[_Candidate]:
        words = _words(column.title, *column.groups[:1])
        named = [each for each in self._candidates if each.owner and each.owner <= words]
        most = max((len(each.owner) for each in named), default=0)
        named = [each for each in named if len(each.owner) == most]
        return named if len(named) < len(self._candidates) else []

    def _by_place(self, column: Column, runs: list[list[_Candidate]]) -> list[_Candidate]:
        """The run in its block, or with its number among namesakes, or that has all its rows, or on its side."""
        namesakes = [each for each in self._table.columns if each.title == column.title]
        in_block = [run for run in runs if run[0].column.block == column.block]
        if len(in_block) == 1:
            return in_block[0]
        if len(namesakes) == len(runs):
            return runs[namesakes.index(column)]
        runs = [run for run in runs if any(len(each.column.filled) >= 0.9 * len(column.filled) for each in run)] or runs
        place = self._table.columns.index
        left = [run for run in runs if place(run[0].column) < place(column)]
        right = runs[len(left) :]
        if not (left and right):
            return left[-1] if left else right[0]
        before = [each for each in self._values if place(each) < place(self._runs[0][0].column)]
        after = [each for each in self._values if place(each) > place(self._runs[-1][0].column)]
        if not any(map(_is_measured, before)):
            return right[0] if before and not after else left[-1]
        return [*left[-1], *right[0]] if any(map(_is_measured, after)) else right[0]

    def _beside(self, column: Column) -> list[_Candidate]:
        """A time column is its own time, and text goes with the nearest values."""
        for each in self._candidates:
            if column is each.column or (each.times and column in each.times.parts):
                return next((own for own in self._own.values() if each in own), [each])
        place = self._table.columns.index
        return self._own[min(self._values, key=lambda each: abs(place(each) - place(column)))]


def _candidate(table: Table, column: Column, is_plain: bool) -> _Candidate:
    try:
        return _Candidate(column, is_plain, read_times(table, column))
    except PaleocalError as fault:
        return _Candidate(column, is_plain, fault=fault)


def _is_stated_other(column: Column) -> bool:
    """Whether its units or its description are those of something else."""
    if era_of(column.units):
        return False
    is_described = bool(column.what) and not any(map(_TIME_WORD.fullmatch, _words(column.what)))
    has_units = bool(column.known_units) or any(map(_LENGTH.fullmatch, column.unit_texts))
    return (is_described or has_units) and not all(map(is_dated, sample_of(column)))


def _is_measured(column: Column) -> bool:
    return is_called_temperature(column.title) or quantity_of(column.title, {"units": column.known_units}) is not None


def _numbers(column: Column) -> Floats:
    """The cells that are numbers, less codes such as -999."""
    values = np.array([next(iter(found.values()))[0] for found in map(readings, column.filled) if found])
    return values[values > -900]


def _is_ordered(values: Floats) -> bool:
    steps = np.diff(values)
    return bool(steps.any() and min((steps > 0).sum(), (steps < 0).sum()) <= 0.15 * np.count_nonzero(steps))


def _could_be_temperatures(column: Column) -> bool:
    """By custom T is temperature and t is time, but only a t that runs one way is believed."""
    values = _numbers(column)
    is_warm = values.size > 0 and (-3 <= np.median(values) <= 100 or 270 <= np.median(values) <= 320)
    steps = np.diff(values)
    is_counter = values.size > 45 and np.ptp(steps) < 1e-6 and np.ptp(values) > 45
    runs_one_way = bool(np.all(steps >= 0) or np.all(steps <= 0))
    return bool(is_warm and not is_counter and (column.title.startswith("T") or not runs_one_way))


def _are_labels(table: Table, found: _Candidate) -> bool:
    """Whole years that say when samples were taken: few and out of order, or with a cell such as 2001-2003."""
    values = _numbers(found.column) if is_numeric(found.column) else np.empty(0)
    if values.size < 6 or np.any(values % 1) or (found.times and found.times.are_dates):
        return False
    repeat = np.unique(values).size <= values.size / 2
    if found.times is None:
        return repeat or not _is_ordered(values)
    labels = (each.cells for each in table.columns if not is_numeric(each))
    rows = len(table.lines)
    has_cores = any(
        len(set(each)) < rows / 2 <= len(set(zip(each, found.column.cells, strict=True))) - rows / 2 for each in labels
    )
    return repeat and not _is_ordered(values) and not has_cores


def _run_like_times(found: _Candidate, are_dates: bool) -> bool:
    """For a title that only mentions time, such as ``SST date`` or ``5 year mean``."""
    values = _numbers(found.column) if found.times is None else found.times.years[found.times.known]
    if found.times is None and are_dates:
        return True
    if not values.size:
        return False
    are_years = bool(found.times and found.times.are_dates) or 1000 < np.median(values) < 2200
    if _is_ordered(values):
        steps = np.diff(values)
        return bool(are_years or ("age" in _words(found.column.title) and (np.all(steps > 0) or np.all(steps < 0))))
    return bool(are_years and found.rank < 2 and np.unique(values).size > 0.9 * values.size)


def _that_vary(candidates: list[_Candidate], given: _Candidate | None) -> list[_Candidate]:
    """Without those that hardly change beside one that does, as the dates of a logger's deployments."""
    shares = [len(set(each.column.filled)) / max(len(each.column.filled), 1) for each in candidates]
    pairs = zip(candidates, shares, strict=True)
    least = max(shares, default=0) / 20
    return [
        each
        for each, share in pairs
        if each.is_plain or each is given or share >= least or (each.times and each.times.parts)
    ]


def _agree(one: _Candidate, other: _Candidate) -> bool:
    """Whether two columns give the same times, one perhaps less finely."""
    if one.times is None or other.times is None or not np.array_equal(one.times.known, other.times.known):
        return False
    first, second = (each.years[each.known] for each in (one.times, other.times))
    if np.array_equal(first, second):
        return True
    if 5 in (one.rank, other.rank) or (one.rank == other.rank == 1):
        return False
    if any(not np.any(each % 1) for each in (first, second)):
        return bool(np.mean(np.floor(first + 1e-6) == np.floor(second + 1e-6)) > 0.9)
    # Dates and decimal years mark different days of one month; two decimal years differ by their rounding.
    if one.times.are_dates or other.times.are_dates:
        return bool(np.median(np.abs(first - second)) < 0.55 / 12) and not (one.owner or other.owner)
    return bool(np.all(np.abs(first - second) < 0.011))
