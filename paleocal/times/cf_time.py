"""What a CF time coordinate states: its units and calendar, and which bounds are its own.

Files are decoded one by one, as a product's calendar can change midway. xarray cannot do it: it refuses IRI's calendar
"360" and months as units in real calendars, and it gives no month for a decimal year.
"""

import re
import warnings
from dataclasses import dataclass, replace
from typing import Any, Self

import cftime
import numpy as np
from numpy.typing import ArrayLike

from paleocal._types import Floats, Ints
from paleocal.cf.variables import Attrs
from paleocal.errors import PaleocalError

LONGEST_MONTH = 45  # days; a longer mean is not a month's
MONTH_DAYS = 30.0

_CALENDARS = {"360": "360_day", "365": "365_day", "366": "366_day", "no_leap": "noleap"}
_MODEL_CALENDARS = ("noleap", "365_day", "360_day", "all_leap", "366_day")
_MONTH_UNITS = re.compile(r"(month|year)s? since (\d+)-(\d+)(?:-(\d+))?", re.IGNORECASE)
YEAR_UNITS = ("", "year", "years", "yr")


@dataclass(frozen=True)
class Steps:
    """A file's time steps. ``position`` is the middle's month number, plus the share of that month gone."""

    position: Floats
    month_days: Floats
    span: Floats  # in days; NaN if unstated
    stated: Floats  # positions of (stamp, start or end; step); NaN unless bounds show means over more than a month

    @classmethod
    def at(cls, position: ArrayLike, span: ArrayLike = np.nan) -> Self:
        values = np.atleast_1d(np.asarray(position, dtype=float))
        if np.any(np.abs(values) > 12e5):
            raise ValueError("they lie more than 100,000 years away")
        shape = values.shape
        return cls(values, np.full(shape, MONTH_DAYS), np.full(shape, span), np.full((3, *shape), np.nan))

    @property
    def months(self) -> Ints:
        return np.floor(self.position).astype(np.int64)


def usable_edges(stamps: Floats, bounds: Floats | None) -> Floats | None:
    """Bounds as (step, start or end). Those that do not hold their stamps are another axis', and do not count."""
    if bounds is None or bounds.size != 2 * stamps.size:
        return None
    edges = np.sort(bounds.reshape(-1, 2))
    low, high = edges.T
    return edges if np.all((low <= stamps) & (stamps <= high)) and np.any(low < high) else None


def decode_steps(values: Floats, stored: np.dtype[Any], attrs: Attrs, bounds: Floats | None) -> Steps:
    """From a file's numbers. Raises ValueError, OverflowError or TypeError where they are no times."""
    units, edges = str(attrs.get("units", "")).strip(), usable_edges(values, bounds)
    if not np.all(np.abs(values) < 1e19):
        raise ValueError("some are missing")
    if units.lower() in YEAR_UNITS:
        if edges is None:
            return _from_years(values)
        units = "years since 0-1"
    # The middle, since models stamp a mean at its end, which lies in the next month.
    middle, width = (values, np.full(values.shape, np.nan)) if edges is None else (edges.mean(1), np.ptp(edges, 1))
    # A first of the month that was rounded down for storage must not fall in the month before.
    middle = middle + np.spacing(np.abs(values).astype(stored if stored.kind == "f" else float))
    if edges is None and units.lower().startswith("year") and _MONTH_UNITS.match(units) and np.all(values % 1 == 0):
        middle, width = middle + 0.5, np.ones(values.shape)
    steps = _steps_at(middle, width, units, _calendar(attrs))
    if edges is None or not np.any(steps.span > LONGEST_MONTH):
        return steps
    stated = [_steps_at(each, width, units, _calendar(attrs)).position for each in (values, *edges.T)]
    return replace(steps, stated=np.array(stated))


def _calendar(attrs: Attrs) -> str:
    stated = str(attrs.get("calendar", "standard")).lower()
    return _CALENDARS.get(stated, stated)


def _from_years(years: Floats) -> Steps:
    if np.all(years % 1 == 0):
        return Steps.at(12 * years + 6, 12 * MONTH_DAYS)
    return Steps.at(12 * years + 0.02)  # Firsts of the month, written with three or four decimals.


def _steps_at(middle: Floats, width: Floats, units: str, calendar: str) -> Steps:
    if match := _MONTH_UNITS.match(units):
        months = 12 if match[1].lower() == "year" else 1
        start = 12 * int(match[2]) + int(match[3]) - 1 + (int(match[4] or 1) - 1) / 31
        return Steps.at(start + months * middle + 1e-9, width * months * MONTH_DAYS)
    if units.lower().startswith("nanoseconds"):  # which cftime does not know
        units, middle, width = "seconds" + units[len("nanoseconds") :], middle / 1e9, width / 1e9
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cftime.CFWarning)
        origin, one = cftime.num2date([0, 1], units, calendar)
        dates = cftime.num2date(middle, units, calendar)
        month_days = np.array([date.daysinmonth for date in dates], dtype=float)
    numbers = np.array([12 * date.year + date.month - 1 for date in dates])
    days = np.array([date.day - 1 + date.hour / 24 + date.minute / 1440 for date in dates])
    span = width * (one - origin).total_seconds() / 86400
    return replace(Steps.at(numbers + days / month_days, span), month_days=month_days)


def check_unbounded(label: str, steps: Steps, attrs: Attrs) -> None:
    """Without bounds, a stamp in mid-month stands for that month. Others can belong to a longer mean, or end one."""
    share = steps.position % 1
    if not np.isnan(steps.span).all() or steps.months.size < 3 or np.all(np.abs(share - 0.5) < 0.1):
        return
    if (step := np.diff(np.sort(steps.months)).min()) > 1:
        raise PaleocalError(
            f"{label} has a step of {step} months and no time bounds, so its values may be single months or longer "
            "means. Add CF time bounds. Or stamp single months on their 15th; and open longer means with xarray, for "
            "paleocal.combine."
        )
    warn_of_lost_bounds(label, attrs, steps.position, _calendar(attrs))


def warn_of_lost_bounds(label: str, attrs: Attrs, position: Floats, calendar: str) -> None:
    """For months stamped on their first day. Observations mean that month by it; some models mean the one before."""
    is_monthly = np.any(np.abs(np.diff(np.floor(position))) == 1)
    if "bounds" in attrs and calendar in _MODEL_CALENDARS and is_monthly and np.all(position % 1 < 1 / 31):
        warnings.warn(
            f"{label}: the time bounds {attrs['bounds']!r} are missing, so a stamp on the 1st is taken to begin its "
            "month. Some models, such as CESM, stamp a month with its end, and would be a month late. Keep the bounds "
            "with the data, or read the original files with open_field.",
            stacklevel=5,
        )
