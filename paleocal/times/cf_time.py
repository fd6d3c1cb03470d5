"""What a CF time coordinate states: its units, its calendar and its bounds."""

import re
import warnings
from dataclasses import dataclass
from typing import Any, Self

import cftime
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from paleocal._types import Floats, Ints
from paleocal.cf.axes import find_axis, is_dated
from paleocal.errors import PaleocalError
from paleocal.times.timeline import month_numbers

_CALENDARS = {"360": "360_day", "365": "365_day", "366": "366_day", "no_leap": "noleap"}
_MONTH_UNITS = re.compile(r"(month|year)s? since (\d+)-(\d+)(?:-(\d+))?", re.IGNORECASE)
_YEAR_UNITS = ("", "year", "years", "yr")
_MONTH_DAYS = 30.0

_MODEL_CALENDARS = ("noleap", "365_day", "360_day", "all_leap", "366_day")


@dataclass(frozen=True)
class Steps:
    """``position`` is 12 * year + month - 1, plus the share of the month gone. ``span`` is in days, NaN if unstated."""

    position: Floats
    month_days: Floats
    span: Floats

    @classmethod
    def at(cls, position: ArrayLike, span: ArrayLike = np.nan) -> Self:
        values = np.atleast_1d(np.asarray(position, dtype=float))
        return cls(values, np.full(values.shape, _MONTH_DAYS), np.full(values.shape, span))

    @property
    def months(self) -> Ints:
        return np.floor(self.position).astype(np.int64)


def decode_steps(values: Floats, stored: np.dtype[Any], attrs: dict[str, Any], bounds: Floats | None) -> Steps:
    """From a file's numbers. Raises ValueError, OverflowError or TypeError where they are no times."""
    units = str(attrs.get("units", "")).strip()
    if not np.all(np.abs(values) < 1e19):
        raise ValueError("some are missing")
    if units.lower() in _YEAR_UNITS:
        return _from_years(values)
    middle, width = _centred(values, bounds)
    # A first of the month that was rounded down for storage must not fall in the month before.
    middle = middle + np.spacing(np.abs(values).astype(stored if stored.kind == "f" else float))
    if match := _MONTH_UNITS.match(units):
        months = 12 if match[1].lower() == "year" else 1
        start = 12 * int(match[2]) + int(match[3]) - 1 + (int(match[4] or 1) - 1) / 31
        span = np.where(np.isnan(width) & (months == 12) & np.all(values % 1 == 0), 1, width) * months * _MONTH_DAYS
        whole_years = np.isnan(width) & ~np.isnan(span)
        return Steps.at(_plausible(start + months * middle + 6 * whole_years + 1e-9), span)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cftime.CFWarning)
        return _from_dates(middle, width, units, _calendar(attrs))


def _calendar(attrs: dict[str, Any]) -> str:
    stated = str(attrs.get("calendar", "standard")).lower()
    return _CALENDARS.get(stated, stated)


def check_unbounded(label: str, steps: Steps, attrs: dict[str, Any]) -> None:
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
    if "bounds" in attrs and np.all(share < 0.01):
        warn_of_lost_bounds(str(attrs["bounds"]), _calendar(attrs), label)


def _centred(values: Floats, bounds: Floats | None) -> tuple[Floats, Floats]:
    """The middle and width of each step. Models stamp a mean at its end, which lies in the next month."""
    if bounds is not None and bounds.size == 2 * values.size:
        low, high = np.sort(bounds.reshape(-1, 2)).T
        if np.all((low <= values) & (values <= high) & (low < high)):
            return low / 2 + high / 2, high - low
    return values, np.full(values.shape, np.nan)


def _from_years(years: Floats) -> Steps:
    if np.all(years % 1 == 0):
        return Steps.at(_plausible(12 * years + 6), 12 * _MONTH_DAYS)
    return Steps.at(_plausible(12 * years + 0.02))  # Firsts of the month, written with three or four decimals.


def _from_dates(middle: Floats, width: Floats, units: str, calendar: str) -> Steps:
    if units.lower().startswith("nanoseconds"):
        units, middle, width = "seconds" + units[len("nanoseconds") :], middle / 1e9, width / 1e9
    origin, one = cftime.num2date([0, 1], units, calendar)
    dates = cftime.num2date(middle, units, calendar)
    month_days = np.array([date.daysinmonth for date in dates], dtype=float)
    months = np.array([12 * date.year + date.month - 1 for date in dates])
    days = np.array([date.day - 1 + date.hour / 24 + date.minute / 1440 for date in dates])
    span = width * (one - origin).total_seconds() / 86400
    return Steps(_plausible(months + days / month_days), month_days, span)


def _plausible(position: Floats) -> Floats:
    if np.any(np.abs(position) > 12e5):
        raise ValueError("they lie more than 100,000 years away")
    return position


def centred_in_time(ds: xr.Dataset) -> xr.Dataset:
    """Stamps that their bounds show to be ends are moved to the middle. All others stay."""
    name = find_axis(ds, "time")
    if name is None or ds[name].ndim != 1 or not is_dated(ds[name]):
        return ds
    time = ds[name]
    bounds = time.attrs.get("bounds", time.encoding.get("bounds"))
    if bounds not in ds.variables:
        if bounds and bool((time.dt.day == 1).all()) and 1 in np.abs(np.diff(month_numbers(time))):
            warn_of_lost_bounds(str(bounds), time.dt.calendar, "The data")
        return ds
    if ds[bounds].ndim != 2 or time.dims[0] not in ds[bounds].dims or ds[bounds].dtype.kind != time.dtype.kind:
        return ds
    edges = ds[bounds].transpose(*time.dims, ...).values
    if not np.array_equal(edges[:, -1], time.values):
        return ds
    return ds.assign_coords({name: (time.dims, edges[:, 0] + (edges[:, -1] - edges[:, 0]) / 2, time.attrs)})


def warn_of_lost_bounds(bounds: str, calendar: str, label: str) -> None:
    """For stamps on the first of each month. Observations mean that month by it; some models mean the one before."""
    if calendar in _MODEL_CALENDARS:
        warnings.warn(
            f"{label}: the time bounds {bounds!r} are missing, so a stamp on the 1st is taken to begin its month. Some "
            "models, such as CESM, stamp a month with its end, and would be a month late. Keep the bounds with the "
            "data, or read the original files with open_field.",
            stacklevel=4,
        )
