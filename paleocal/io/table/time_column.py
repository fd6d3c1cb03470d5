"""Whose times a table's time columns are: one axis for all its variables, or for each its own."""

import re
from functools import cached_property
from itertools import permutations

import numpy as np
from numpy.typing import NDArray

from paleocal.cf.quantities import is_called_temperature, quantity_of
from paleocal.errors import PaleocalError, keyword
from paleocal.io.table.columns import Column, Table
from paleocal.io.table.error_columns import is_error_title
from paleocal.io.table.numbers import is_numeric
from paleocal.io.table.rows import is_missing
from paleocal.io.table.time_candidates import TimeCandidate, find_candidates, read_candidate, words_of
from paleocal.io.table.time_values import Times
from paleocal.proxies import PROXIES
from paleocal.times.bounds import ROUNDING

# What else a time column may be titled after, where it does not repeat its variable's name.
_OF_A_PROXY = {"coral", "proxy"}
_OF_THE_SEA = {"sst", "temp", "temperature", "water", "logger", "buoy", "instrument", "instrumental", "observed"}
_OF_A_SERIES = re.compile(rf"^({'|'.join(_OF_A_PROXY | _OF_THE_SEA)}|\d+|\w)$|ss[ts]")
_ZONES, _YEAR = 14, 24 * 365  # hours


class TimeAxes:
    """``needed`` is for readers that can do nothing without a time, and so take one that might be a label."""

    def __init__(self, table: Table, needed: bool = False) -> None:
        self._table, self._needed, given = table, needed, table.options.time
        self.overrides = keyword("time") + ("" if needed else f" or {keyword('time', False)}")
        self._given = read_candidate(table, table.column(given), True) if given else None
        self._candidates = [] if given is False else find_candidates(table, self._given, needed)
        parts = [part for each in self._candidates if each.times for part in each.times.parts]
        self.columns = [each.column for each in self._candidates] + parts
        self._candidates = [each for each in self._candidates if each.column not in parts]
        self._values = [each for each in table.columns if each not in self.columns and is_numeric(each) and each.filled]
        self._remarks = self._find_remarks()
        self._candidates = [each for each in self._candidates if each not in self._remarks]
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
        if (times := best.times) is None or (times.unclear and (self._needed or not times.is_order)):
            fault = times.unclear if times else best.fault
            raise PaleocalError(f"{fault} If {best.column.name!r} is not the time, give {self.overrides}.")
        if times.doubt:
            self._table.warn(times.doubt)
        self._warn_of_unused(best, chosen if self._own and not self._given else self._unclaimed)
        return times

    def _find_remarks(self) -> list[TimeCandidate]:
        """Of two that could each be a remark on the other, the coarser one is."""
        pairs = [pair for pair in permutations(self._candidates, 2) if self._is_remark(*pair)]
        sure = (one for one, on in pairs if (on, one) not in pairs or one.distinct_share < on.distinct_share)
        return list(dict.fromkeys(sure))

    def _is_remark(self, one: TimeCandidate, on: TimeCandidate) -> bool:
        """Whether it only says more of the rows that another column dates, as a day of analysis or a water year does.

        Such a column never comes before the samples' own times. It is a variable's own time only if the file shows it.
        """
        if one is self._given or on.times is None or on.rank == 5 or one.rank == 5 or _agree(one, on):
            return False
        if one.column.title == on.column.title or one.column.block != on.column.block or self._parts_values(one):
            return False
        repeats = one.distinct_share < on.distinct_share / 2
        is_named = bool(one.owner) and any(one.owner <= _words(each) for each in self._values)
        if one.times is None:
            return repeats and not is_named
        lag = (one.times.years - on.times.years)[one.times.known & on.times.known]
        if repeats and lag.size and lag.min() > -2:  # a tropical year begins in the April before
            return bool(not is_named or lag.max() <= 1)
        ends = [_end(each.column) for each in (one, on)]
        if is_named or not lag.size or (ends[0] != ends[1] and ends[0] in map(_end, self._values)):
            return False
        is_of_a_series = not one.owner or any(map(_OF_A_SERIES.search, one.owner))
        if repeats:
            return not is_of_a_series
        first, last = sorted(map(self._table.columns.index, (one.column, on.column)))
        are_neighbours = not any(each in self._values for each in self._table.columns[first:last])
        if are_neighbours or lag.min() < 0 or lag.max() < _ZONES / _YEAR:
            return False
        return not (is_of_a_series and 0.5 * on.step <= one.step <= 2 * on.step)

    @cached_property
    def _unclaimed(self) -> list[TimeCandidate]:
        return [each for each in self._candidates if not any(each in own for own in self._own.values())]

    def _best(self, among: list[TimeCandidate]) -> TimeCandidate | None:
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

    def _warn_of_unused(self, best: TimeCandidate, among: list[TimeCandidate]) -> None:
        """Bare numbers next to a time are its counter. The user's choice settles all that stand next to it."""
        is_beside = [each for run in self._runs if best in run for each in run]
        others = [each for each in among if each not in is_beside or (each.rank < 5 and not self._given)]
        others = [each for each in others if each is not best] + ([] if self._given else self._remarks)
        advice = "" if self._given else f"; or else name the right one as {keyword('time')}"
        if names := [repr(each.column.name) for each in others if _differ(each, best)]:
            self._table.warn(
                f"{best.column.name!r} is taken for the time, though {', '.join(names)} has other times. If that is "
                f"a variable's own, title it after the variable{advice}."
            )

    @cached_property
    def _runs(self) -> list[list[TimeCandidate]]:
        """Time columns with no values between them."""
        runs: list[list[TimeCandidate]] = []
        by_column, is_open = {each.column: each for each in self._candidates}, False
        for column in self._table.columns:
            if column in by_column:
                if is_open and column.block == runs[-1][-1].column.block:
                    runs[-1].append(by_column[column])
                else:
                    runs.append([by_column[column]])
            is_open = column in by_column or (is_open and column not in self._values)
        return runs

    def _pair(self) -> dict[Column, list[TimeCandidate]]:
        """For each column of values, the time columns that are its own. Empty if one time serves them all."""
        tied = {each: found for each in self._values if (found := self._named_for(each))}
        claimed = [each for found in tied.values() for each in found]
        # Bare numbers beside real times are a counter, unless a variable bears their name or they part two cores.
        dated = [each for each in self._candidates if each.rank < 5 or each in claimed or self._parts_cores(each)]
        dated = dated or self._candidates
        runs = [kept for run in self._runs if (kept := [each for each in run if each in dated])]
        own: dict[Column, list[TimeCandidate]] = {}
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

    def _parts_cores(self, candidate: TimeCandidate) -> bool:
        return not any(candidate in run and len(run) > 1 for run in self._runs) and self._parts_values(candidate)

    def _parts_values(self, candidate: TimeCandidate) -> bool:
        """Whether one quantity stands on both its sides, each with a time for nearly every row."""
        place = self._table.columns.index
        before = {_quantity(each) for each in self._values if place(each) < place(candidate.column)}
        after = {_quantity(each) for each in self._values if place(each) > place(candidate.column)}
        return bool(before & after - {""}) and candidate.distinct_share > 0.5

    def _named_for(self, column: Column) -> list[TimeCandidate]:
        words = _words(column)
        named = [each for each in self._candidates if each.owner and each.owner <= words]
        if not named and len(self._runs) == 1 and _is_measured(column):
            words = _OF_A_PROXY if _quantity(column) in [each.name for each in PROXIES] else _OF_THE_SEA
            named = [each for each in self._candidates if each.owner and each.owner <= words]
        most = max((len(each.owner) for each in named), default=0)
        named = [each for each in named if len(each.owner) == most]
        return named if len(named) < len(self._candidates) else []

    def _by_place(self, column: Column, runs: list[list[TimeCandidate]]) -> list[TimeCandidate]:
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

    def _beside(self, column: Column) -> list[TimeCandidate]:
        """A time column is its own time, and text goes with the nearest values."""
        for each in self._candidates:
            if column is each.column or (each.times and column in each.times.parts):
                return next((own for own in self._own.values() if each in own), [each])
        place = self._table.columns.index
        return self._own[min(self._values, key=lambda each: abs(place(each) - place(column)))]


def _end(column: Column) -> int:
    """Its last row that is filled. Series side by side seldom have one length."""
    return next((k for k in range(len(column.cells), 0, -1) if not is_missing(column.cells[k - 1])), 0)


def _words(column: Column) -> set[str]:
    return words_of(column.title, *column.groups[:1])


def _is_measured(column: Column) -> bool:
    return is_called_temperature(column.title) or bool(_quantity(column))


def _quantity(column: Column) -> str:
    quantity = quantity_of(column.title, {"units": column.known_units})
    return quantity.name if quantity else ""


def _differ(one: TimeCandidate, other: TimeCandidate) -> bool:
    """In the rows that both have."""
    if one.times is None or other.times is None or not (shared := one.times.known & other.times.known).any():
        return False
    return not _agree(one, other, shared)


def _agree(one: TimeCandidate, other: TimeCandidate, rows: NDArray[np.bool_] | None = None) -> bool:
    """Whether two columns give the same times, one perhaps less finely."""
    if one.times is None or other.times is None:
        return False
    if rows is None and not np.array_equal(one.times.known, other.times.known):
        return False
    first, second = (each.years[each.known if rows is None else rows] for each in (one.times, other.times))
    if np.array_equal(first, second):
        return True
    if one.rank == other.rank == 1:  # they may be in two time zones, one with summer time
        shifts = np.unique((one.times.values - other.times.values)[one.times.known if rows is None else rows])
        return bool(shifts.size <= 2 and np.abs(shifts).max() <= np.timedelta64(_ZONES, "h"))
    if 5 in (one.rank, other.rank):
        return False
    if any(not np.any(each % 1) for each in (first, second)):
        return bool(np.mean(np.floor(first + 1e-6) == np.floor(second + 1e-6)) > 0.9)
    # Dates and decimal years mark different days of one month; two decimal years differ by their rounding.
    if one.times.are_dates or other.times.are_dates:
        share_month = np.mean(np.floor(12 * first + ROUNDING) == np.floor(12 * second + ROUNDING)) > 0.6
        return bool(share_month or np.median(np.abs(first - second)) < 0.2 / 12)
    return bool(np.all(np.abs(first - second) < 0.011))
