"""What a CF time coordinate states: its units and calendar, and which bounds are its own.

Files are decoded one by one, as a product's calendar can change midway. xarray cannot do it: it refuses IRI's calendar
"360" and months as units in real calendars, and it gives no month for a decimal year.
"""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import cftime
import numpy as np
from numpy.typing import ArrayLike

from paleocal._types import Floats, Ints
from paleocal.cf.variables import Attrs
from paleocal.errors import remedy

LONGEST_MONTH = 45  # days; a longer mean is not a month's
MONTH_DAYS = 30.0
ROUNDING = 0.13  # months: two decimals of a year are off by up to 0.06, or by 0.12 if cut and not rounded
_NUDGE = 0.02  # months: keeps a first of the month, written with three or four decimals of a year, in its month

_CALENDARS = {"360": "360_day", "365": "365_day", "366": "366_day", "no_leap": "noleap"}
MODEL_CALENDARS = ("noleap", "365_day", "360_day", "all_leap", "366_day")
_MONTH_UNITS = re.compile(r"(month|year)s? since (\d+)-(\d+)(?:-(\d+))?", re.IGNORECASE)
YEAR_UNITS = ("", "year", "years", "yr")


@dataclass(frozen=True)
class Steps:
    """A file's time steps. ``position`` is the middle's month number, plus the share of that month gone."""

    position: Floats
    month_days: Floats
    span: Floats  # in days; NaN if unstated
    stated: Floats  # positions of (stamp, start or end; step); NaN unless bounds show means over more than a month
    counted: Floats  # 12 times a stamp that counts years and has no bounds; NaN for any other

    @classmethod
    def at(cls, position: ArrayLike, span: ArrayLike = np.nan) -> Self:
        values = np.atleast_1d(np.asarray(position, dtype=float))
        if np.any(np.abs(values) > 12e5):
            raise ValueError("they lie more than 100,000 years away")
        shape = values.shape
        unknown = np.full((3, *shape), np.nan), np.full(shape, np.nan)
        return cls(values, np.full(shape, MONTH_DAYS), np.full(shape, span), *unknown)

    @classmethod
    def joined(cls, files: Sequence["Steps"]) -> Self:
        """In the files' order. What a decimal year marks shows only in the whole series."""
        steps = cls(*(np.concatenate([getattr(each, key.name) for each in files], axis=-1) for key in fields(cls)))
        counted, position, span = steps.counted, steps.position, steps.span
        is_counted = ~np.isnan(counted)
        if np.any(counted[is_counted] % 12 != 0):  # so that a whole year in a file of its own is a January
            sizes = np.array([each.position.size for each in files])
            is_alone = np.repeat(sizes == 1, sizes) & (counted % 12 == 0)
            position[is_alone], span[is_alone] = counted[is_alone] + _NUDGE, np.nan
        is_instant = is_counted & np.isnan(span)
        if _are_firsts(counted[is_instant]):
            position[is_instant] = counted[is_instant].round() + _NUDGE
        return steps

    def take(self, index: Any) -> Self:
        return type(self)(*(getattr(self, key.name)[..., index] for key in fields(self)))

    @property
    def months(self) -> Ints:
        return np.floor(self.position).astype(np.int64)


def _are_firsts(positions: Floats) -> bool:
    """Whether decimal years, in months, mark firsts of the month: with two decimals, or counted in days."""
    firsts = positions.round()
    if np.any(np.abs(positions - firsts) > ROUNDING) or np.unique(firsts).size < np.unique(positions).size:
        return False
    # Last days lie as near, but are never on New Year itself.
    off_new_year = np.abs(positions - firsts)[firsts % 12 == 0]
    if off_new_year.size:
        return bool(np.all(off_new_year < 0.005))
    return bool(np.allclose(positions / 12, (positions / 12).round(2), 0, 2e-4))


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
    if edges is None and "pointwidth" in attrs and units.lower().startswith("months since"):
        # IRI's form of bounds. In other units it has outlived a conversion.
        edges = usable_edges(values, values[:, None] + np.array([-0.5, 0.5]) * float(attrs["pointwidth"]))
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
    steps = _steps_at(middle, width, units, calendar_of(attrs))
    if edges is None and units.lower().startswith("year") and _MONTH_UNITS.match(units):
        return replace(steps, counted=_steps_at(values, width, units, calendar_of(attrs)).position.round(6))
    if edges is None or not np.any(steps.span > LONGEST_MONTH):
        return steps
    stated = [_steps_at(each, width, units, calendar_of(attrs)).position for each in (values, *edges.T)]
    return replace(steps, stated=np.array(stated))


def calendar_of(attrs: Attrs) -> str:
    stated = str(attrs.get("calendar", "standard")).lower()
    return _CALENDARS.get(stated, stated)


def _from_years(years: Floats) -> Steps:
    if np.all(years % 1 == 0):
        return replace(Steps.at(12 * years + 6, 12 * MONTH_DAYS), counted=12 * years)
    return replace(Steps.at(12 * years + _NUDGE), counted=12 * years)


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


def warn_of_lost_bounds(label: str, attrs: Attrs, position: Floats, calendar: str) -> None:
    """For months stamped on their first day. Observations mean that month by it; some models mean the one before."""
    is_monthly = np.any(np.abs(np.diff(np.floor(position))) == 1)
    if "bounds" in attrs and calendar in MODEL_CALENDARS and is_monthly and np.all(position % 1 < 1 / 31):
        warnings.warn(
            f"{label}: the time bounds {attrs['bounds']!r} are missing, so a stamp on the 1st is taken to begin its "
            "month. Some models, such as CESM, stamp a month with its end, and would be a month late. Keep the bounds "
            f"with the data, or {remedy('read the original files with open_field', 'give the original files')}.",
            stacklevel=5,
        )
