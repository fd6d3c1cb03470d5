"""Seasons: runs of consecutive months, and the year that names each."""

import re
import warnings
from collections.abc import Sequence
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from paleocal._types import Ints
from paleocal.cf.axes import is_dated
from paleocal.cf.variables import Attrs
from paleocal.errors import PaleocalError, require_choice
from paleocal.times.timeline import has_several_a_year

SeasonSpec = str | int | Sequence[int] | None

MONTH_NAMES = "january february march april may june july august september october november december".split()  # noqa: SIM905
_INITIALS = "".join(each[0] for each in MONTH_NAMES) * 2
BY_RECORD = "record_season", "record_year_label"
_NAMED = dict.fromkeys(("annual", "year", "yearly", "calendar"), (0, 12)) | {"tropical": (3, 12)}


class Season(NamedTuple):
    first: int  # 0 is January
    length: int
    year_label: str  # "start" or "end": a season bears the year of its first month, or of its last

    @property
    def name(self) -> str:
        first, last = (MONTH_NAMES[each % 12][:3].title() for each in (self.first, self.first + self.length - 1))
        return first if self.length == 1 else f"{first}-{last}"

    @classmethod
    def of_start(cls, start: int, length: int) -> "Season":
        """From ``starts(0)``, which is negative for a season that begins in the year before its own."""
        spans_new_year = start % 12 + length > 12
        usual = "start" if 2 * (12 - start % 12) >= length else "end"
        return cls(start % 12, length, ("end" if start < 0 else "start") if spans_new_year else usual)

    def time_coordinate(self, dim: str, years: ArrayLike) -> xr.Variable:
        """It names the season, so that a variable taken from its Dataset still does."""
        attrs = {"long_name": "year of the season", "units": "year", "season": self.name, "year_label": self.year_label}
        return xr.Variable(dim, years, attrs)

    def starts(self, years: ArrayLike) -> Ints:
        """The month number at which the season of each year begins."""
        begins_a_year_early = self.year_label == "end" and self.first + self.length > 12
        return 12 * (np.asarray(years, dtype=np.int64) - begins_a_year_early) + self.first

    def months_shared_with(self, other: "Season", years_later: int = 0) -> int:
        """In the years that bear the same label, or with the ``other`` so many years later."""
        ours, theirs = int(self.starts(0)), int(other.starts(years_later))
        return max(min(ours + self.length, theirs + other.length) - max(ours, theirs), 0)

    def years(self, months: ArrayLike) -> Ints:
        """The year of the latest season that began in or before each month."""
        return (np.floor(months).astype(np.int64) - self.starts(0)) // 12


def parse_season(season: SeasonSpec, year_label: str | None = None) -> Season | None:
    """Read "annual", "Apr-Mar", "DJF", "Jul" or consecutive months such as [12, 1, 2]. None and "none" give None.

    By default a season that spans New Year bears the year that holds most of its months, the first in a tie.

    Examples
    --------
    >>> winter = parse_season("DJF")
    >>> winter.name, winter.year_label
    ('Dec-Feb', 'end')
    """
    if year_label is not None:
        require_choice("year_label", year_label, ("start", "end"))
    if season is None or (isinstance(season, str) and season.casefold() in ("none", "monthly")):
        return None
    span = _span_of_text(season.strip().casefold()) if isinstance(season, str) else _span_of_numbers(season)
    if span is None:
        raise PaleocalError(
            f"Cannot read the season {season!r}. Give 'annual', a range such as 'Apr-Mar', initials such as 'DJF', or "
            "all of its months in order, such as [12, 1, 2]."
        )
    first, length = span
    return Season(first, length, year_label or ("start" if 2 * (12 - first) >= length else "end"))


def seasons_by_record(data: xr.Dataset | xr.DataArray) -> list[Season | None] | None:
    """From the coordinates that ``collocate`` makes where each record has its own season; None without them."""
    if BY_RECORD[0] not in data.coords:
        return None
    names, labels = (np.atleast_1d(data[name].values).ravel() for name in BY_RECORD)
    return [parse_season(str(name), str(label)) if name else None for name, label in zip(names, labels, strict=True)]


def _marks(own: Attrs, of_years: Attrs) -> dict[str, Any]:
    """A season stands both on a Dataset and on its years, as each is lost in ways that the other survives.

    The Dataset's own word counts first, and may be one such as "wet" that names no months.
    """
    first, second = (
        {name: each[name] for name in ("season", "year_label") if name in each} for each in (own, of_years)
    )
    ours, theirs = known_season(first), known_season(second)
    if not theirs:
        return first
    is_alike = "season" not in first or (ours is not None and ours.name == theirs.name)
    marks = second | first if is_alike else first
    if (chosen := known_season(marks)) and (chosen.name, chosen.starts(0)) != (theirs.name, theirs.starts(0)):
        warnings.warn(
            f"The data's attributes say that they are {chosen.name} means, which is assumed, with the year of their "
            f"{chosen.year_label}. Their years say {theirs.name}, of their {theirs.year_label}. Correct one.",
            stacklevel=2,
        )
    return marks


def stated_season(own: Attrs, of_years: Attrs) -> Season | None:
    """From the attributes of a file or a Dataset, and those of its whole years."""
    return known_season(_marks(own, of_years)) or known_season(of_years)


def _attrs_of_years(data: xr.Dataset | xr.DataArray) -> Attrs:
    return next((each.attrs for each in data.coords.values() if known_season(each.attrs) and has_whole_years(each)), {})


def season_attrs(data: xr.Dataset | xr.DataArray) -> dict[str, Any]:
    """The ``season`` and ``year_label`` that data state, if any, for a result to copy."""
    return _marks(data.attrs, _attrs_of_years(data))


def season_of(data: xr.Dataset | xr.DataArray) -> Season | None:
    return stated_season(data.attrs, _attrs_of_years(data))


def has_whole_years(time: xr.DataArray) -> bool:
    """A season's mark can outlive its years, as when they are turned into dates."""
    return time.dtype.kind in "iuf" and bool(np.all(time.values % 1 == 0))


def known_season(attrs: Attrs) -> Season | None:
    """None also for a user's own words, such as "wet"."""
    try:
        return parse_season(attrs.get("season"), attrs.get("year_label"))
    except PaleocalError:
        return None


def _span_of_text(text: str) -> tuple[int, int] | None:
    if text in _NAMED:
        return _NAMED[text]
    if 2 <= len(text) <= 12 and text in _INITIALS:
        return _INITIALS.index(text), len(text)
    if re.fullmatch(r"\d+(\s*,\s*\d+)+", text):
        return _span_of_numbers([int(each) for each in text.split(",")])
    ends = [month_of_word(each) for each in re.split(r"\s*[-–]\s*|\s+to\s+", text)]
    if len(ends) > 2 or min(ends) < 0:
        return None
    return ends[0], (ends[-1] - ends[0]) % 12 + 1


def month_of_word(word: str) -> int:
    """0 for "1", "jan" or "january", and -1 for what is no month."""
    spelled = (
        k for k, name in enumerate(MONTH_NAMES) if word == str(k + 1) or (len(word) > 2 and name.startswith(word))
    )
    return next(spelled, -1)


def _span_of_numbers(season: object) -> tuple[int, int] | None:
    months: list[Any] = list(season) if isinstance(season, Sequence | np.ndarray) else [season]
    if not 1 <= len(months) <= 12 or not all(isinstance(each, Integral) and 1 <= int(each) <= 12 for each in months):
        return None
    return (int(months[0]) - 1, len(months)) if np.all(np.diff(months) % 12 == 1) else None


def other_step(data: xr.Dataset | xr.DataArray, season: SeasonSpec) -> str | None:
    """How ``data`` differ from one mean over ``season`` a year, in words that follow "they are"."""
    wanted, own = known_season({"season": season}), season_of(data)
    if wanted is None:
        return None
    if own and own.name != wanted.name:
        return f"{own.name} means"
    times = (
        each for name, each in data.coords.items() if name in ("time", "year") or (name in data.dims and is_dated(each))
    )
    return "finer" if any(map(has_several_a_year, times)) else None
