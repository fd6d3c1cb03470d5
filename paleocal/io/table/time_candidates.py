"""Whether a column holds times.

The user's word comes first, then what the file states of it, and last its title, which the values must bear out.
"""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from paleocal._types import Floats
from paleocal.errors import PaleocalError, keyword
from paleocal.io.table.clocks import holds_clocks, holds_day_numbers
from paleocal.io.table.columns import BRACKETS, Column, Table, folded, names_like
from paleocal.io.table.numbers import is_numeric
from paleocal.io.table.rows import is_value, readings
from paleocal.io.table.time_values import MONTH_TITLE, Times, is_dated, read_times
from paleocal.times.eras import COMMON_ERA, era_of

_TIME = r"(time|date|date ?time|timestamp|years?|yrs?|yyyy(mm(dd)?)?|yy|age)"
_BESIDE = (
    r"(dec(imal)?|frac(tional)?|cal(endar)?|sample|coral|mid|a|ka|kyr|ma|ad|bce?|ce|bp|b2k|y|years?|yrs?|utc|c e|a d)"
)
_PLAIN_TITLE = re.compile(rf"({_BESIDE} ?)*(t|{_TIME})( ?{_BESIDE})*")
_ZONE = re.compile(r"[ ,-]*\b(gmt|utc)\b.*")
_TIME_WORD = re.compile(rf"(dec|cal|frac)?{_TIME}(ad|ce|bp)?")
_SAYS_NO_OWNER = re.compile(
    rf"{_TIME_WORD.pattern}|t|dec(imal)?|frac(tional)?|cal(endar)?|mid|ka|kyr|ad|ce|bp|b2k|model"
)
_ERA_UNITS = re.compile(rf"(\W|{_BESIDE}|kilo|kyrs|ky|before|present|common|era|[12]\d\d\d)+", re.IGNORECASE)
_LENGTH = re.compile(r"[mcµμuk]?m(/.*)?|(centi|milli)?met(er|re)s?", re.IGNORECASE)
_NO_TIME = re.compile(r"14c|radiocarbon|±|\b(err(or)?s?|unc(ert\w*)?|sd|sigma|std\w*|reservoir)\b")
# These make a time another than the samples' only where its title says no more: Lower Keys is a place.
_ASIDE = re.compile(
    r"min|max|lower|upper|analy\w*|dated|run|lab|created|modified|download\w*|publi\w*|zone|step|resolution|of"
)
_OCCASION = re.compile(r"collect|drill|deploy|retriev|recover|measured|from|thru")  # the samples' own, or the core's
_STATISTIC = re.compile(r"\b(mean|avg|average|running|smooth\w*|trend|per|rate|growth|anom\w*)\b")
_COUNTER = re.compile(r"depth|dist|length|sample|index|\b(id|no|nr|n|[mc]m)\b|#")
_FAULTY_RANK = 0.5  # an unread column may be the best one, unless there are decimal years


@dataclass(eq=False)
class TimeCandidate:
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
        if self.times.unclear:
            return 5
        known = self.times.values[self.times.known]
        is_fractional = bool(np.any(known % 1))
        if self.times.era == COMMON_ERA:
            return 0 if is_fractional else 3
        if is_fractional and np.all(np.abs(known - 1900) < 300):
            return 2
        return 4 if self.times.era else 5

    @cached_property
    def distinct_share(self) -> float:
        cells = self.column.filled if self.times is None else self.times.values[self.times.known].tolist()
        return len(set(cells)) / max(len(cells), 1)

    @cached_property
    def step(self) -> float:
        """The usual one, in years; 0 if there is none."""
        steps = np.diff(np.unique(self.times.years[self.times.known])) if self.times else np.empty(0)
        return float(np.median(steps)) if steps.size else 0.0

    @cached_property
    def owner(self) -> set[str]:
        """The words that say whose times these are, as A does in ``Year A``."""
        return _owner(self.column.title) | words_of(*self.column.groups[:1])


def _owner(title: str) -> set[str]:
    words = words_of(_ZONE.sub("", BRACKETS.sub(lambda found: _unless_units(found[1]), title)))
    return {word for word in words if not _SAYS_NO_OWNER.fullmatch(word)}


def is_aside(title: str) -> bool:
    """Whether a time is not that of the samples, but such as its error or the day of their analysis."""
    is_no_time = _NO_TIME.search(folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title)))
    return bool(is_no_time or ((owner := _owner(title)) and all(map(_ASIDE.fullmatch, owner))))


def _unless_units(text: str) -> str:
    return " " if _ERA_UNITS.fullmatch(text) else f" {text} "


def words_of(*texts: str) -> set[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[a-zA-Z])(?=\d+\b)", " ", " ".join(texts).replace("_", " "))
    return set(re.findall(r"[^\W_]+", spaced.lower()))


def find_candidates(table: Table, given: TimeCandidate | None, needed: bool) -> list[TimeCandidate]:
    """A column that only its values speak for needs company: a titled time column, or a reader that ``needed`` one."""
    names = [each.name for each in table.columns]
    fitted = [alike[0] for each in table.options.measured if len(alike := names_like(each, names)) == 1]
    free = [each for each in table.columns if each.name not in fitted and not _is_stated_other(each)]
    found = {each: _by_title(table, each, needed) for each in free} | ({given.column: given} if given else {})
    if needed or any(found.values()):
        found |= {
            each: read_candidate(table, each, False) for each in free if not found[each] and _run_like_years(each)
        }
    for each in table.columns:
        if each.name in fitted or found.get(each) or not is_aside(each.title) or not _holds_dates(each):
            continue
        aside = read_candidate(table, each, False)
        if aside.distinct_share > 0.5:
            is_logged = bool(aside.times and aside.times.parts and _is_ordered(aside.times.years[aside.times.known]))
            if (is_logged or each is table.columns[0]) and not any(found.values()):
                found[each] = aside
            else:
                table.warn(f"by its title, {each.name!r} is not the time of the samples ({keyword('time')}).")
    return _that_vary([candidate for each in table.columns if (candidate := found.get(each))], given)


def _holds_dates(column: Column) -> bool:
    return bool(column.filled) and all(map(is_dated, column.sample))


def _by_title(table: Table, column: Column, needed: bool) -> TimeCandidate | None:
    """Or by its units, or because its cells are dates."""
    title, cells = _ZONE.sub("", folded(BRACKETS.sub(" ", column.title))), column.sample
    are_dates = 2 * sum(map(is_dated, cells)) > len(cells) or holds_day_numbers(table, column)
    is_first_dated = are_dates and (column is table.columns[0] or bool(MONTH_TITLE.fullmatch(folded(column.title))))
    is_plain = bool(_PLAIN_TITLE.fullmatch(title)) or _is_only_an_era(title)
    is_stated = any(era_of(each) and _ERA_UNITS.fullmatch(each) for each in column.unit_texts)
    is_hinted = any(map(_TIME_WORD.fullmatch, words_of(column.title, column.what)))
    if not cells or not (is_plain or is_stated or is_hinted or are_dates) or holds_clocks(column):
        return None
    is_only_t = "t" in title.split() and not is_hinted
    if 2 * sum(map(is_value, cells)) < len(cells):
        if is_plain and not is_only_t:
            table.warn(f"{column.name!r} holds neither dates nor years, so it is not the time ({keyword('time')}).")
        return None
    found = read_candidate(table, column, is_plain)
    if found.times is not None and not found.times.known.any():
        return None
    if is_only_t and not (is_stated or are_dates) and _could_be_temperatures(column):
        return None
    if is_plain and not needed and _are_labels(table, found):
        table.warn(f"{column.name!r} does not order the rows, so it is taken for a label ({keyword('time')}).")
        return None
    if found.times and found.rank == 5 and not _is_ordered(found.times.values[found.times.known]):
        doubt = f"the rows are sorted by {column.name!r}, which is taken for their time ({keyword('time', False)})."
        found.times = found.times._replace(doubt=doubt)
    is_borne_out = is_plain or is_first_dated or (is_stated and found.times) or _run_like_times(found, are_dates)
    return found if is_borne_out else None


def _is_only_an_era(title: str) -> bool:
    """Such as ``age calkaBP``."""
    return bool(era_of(title) and re.match(_TIME, title) and title.endswith("bp"))


def _run_like_years(column: Column) -> bool:
    """Whatever its title, unless that is a depth's or a sample number's."""
    if column.units or _COUNTER.search(folded(column.title)) or len(column.filled) < 6 or not is_numeric(column):
        return False
    if not all(1000 < each < 2100 for cell in column.sample for each, _ in list(readings(cell).values())[:1]):
        return False
    steps = np.diff(values := _numbers(column))
    are_likely = np.any(values % 1) or values.min() > 1600
    return bool(are_likely and _is_ordered(values) and 0.01 < np.median(np.abs(steps)) <= 1)


def read_candidate(table: Table, column: Column, is_plain: bool) -> TimeCandidate:
    try:
        return TimeCandidate(column, is_plain, read_times(table, column))
    except PaleocalError as fault:
        return TimeCandidate(column, is_plain, fault=fault)


def _is_stated_other(column: Column) -> bool:
    """Whether its title, units or description are those of something else."""
    if column.is_declared_error or is_aside(column.title):
        return True
    if era_of(column.units):
        return False
    is_timely = any(map(_TIME_WORD.fullmatch, [*words_of(column.what), folded(column.title)]))
    is_described = bool(column.what) and not is_timely
    has_units = bool(column.known_units) or any(map(_LENGTH.fullmatch, column.unit_texts))
    return (is_described or has_units) and not all(map(is_dated, column.sample))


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
    return bool(is_warm and not is_counter and ("T" in re.split(r"[\W_]+", column.title) or not runs_one_way))


def _are_labels(table: Table, found: TimeCandidate) -> bool:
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


def _run_like_times(found: TimeCandidate, are_dates: bool) -> bool:
    """For a title that only mentions time, such as ``SST date`` or ``5 year mean``."""
    values = _numbers(found.column) if found.times is None else found.times.years[found.times.known]
    if found.times is None and are_dates:
        return True
    if not values.size:
        return False
    are_years = bool(found.times and found.times.are_dates) or 1000 < np.median(values) < 2200
    if _is_ordered(values):
        steps = np.diff(values)
        never_turns = np.mean(steps > 0) > 0.95 or np.mean(steps < 0) > 0.95
        return bool(are_years or (never_turns and not _STATISTIC.search(folded(found.column.title))))
    return bool(are_years and found.rank < 2 and np.unique(values).size > 0.9 * values.size)


def _that_vary(candidates: list[TimeCandidate], given: TimeCandidate | None) -> list[TimeCandidate]:
    """Without those that hardly change beside one that does, as the dates of a logger's deployments."""
    shares = [len(set(each.column.filled)) / max(len(each.column.filled), 1) for each in candidates]
    most = max(shares, default=0)
    return [
        each
        for each, share in zip(candidates, shares, strict=True)
        if each.is_plain
        or each is given
        or (each.times and each.times.parts)
        or share >= most / (2 if _OCCASION.search(each.column.title.lower()) else 20)
    ]
