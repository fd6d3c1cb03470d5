"""What a CF time coordinate states, in a file or in memory: its units, its calendar and its bounds.

Files are decoded one by one, as a product's calendar can change midway. xarray cannot do it: it refuses IRI's calendar
"360" and months as units in real calendars, and it gives no month for a decimal year.
"""

import re
import warnings
from dataclasses import dataclass, replace
from typing import Any, Self

import cftime
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from paleocal._types import Floats, Ints
from paleocal.cf.axes import is_dated
from paleocal.cf.variables import Attrs, attrs_of
from paleocal.errors import PaleocalError
from paleocal.times.timeline import month_positions

LONGEST_MONTH = 45  # days; a longer mean is not a month's
MONTH_DAYS = 30.0
FINE = 0.6  # months; shorter samples are binned

_CALENDARS = {"360": "360_day", "365": "365_day", "366": "366_day", "no_leap": "noleap"}
_MODEL_CALENDARS = ("noleap", "365_day", "360_day", "all_leap", "366_day")
_MONTH_UNITS = re.compile(r"(month|year)s? since (\d+)-(\d+)(?:-(\d+))?", re.IGNORECASE)
_YEAR_UNITS = ("", "year", "years", "yr")
# Bounds as two coordinates, which stay with a variable that is taken out of its Dataset. CF's own are left behind.
_EDGES = {"time_start": "start of the mean", "time_end": "end of the mean"}


@dataclass(frozen=True)
class Steps:
    """A file's time steps. ``position`` is the middle's month number, plus the share of that month gone."""

    position: Floats
    month_days: Floats
    span: Floats  # in days; NaN if unstated
    edges: Floats  # positions of (step, start or end); NaN unless bounds show means over more than a month

    @classmethod
    def at(cls, position: ArrayLike, span: ArrayLike = np.nan) -> Self:
        values = np.atleast_1d(np.asarray(position, dtype=float))
        if np.any(np.abs(values) > 12e5):
            raise ValueError("they lie more than 100,000 years away")
        shape = values.shape
        return cls(values, np.full(shape, MONTH_DAYS), np.full(shape, span), np.full((*shape, 2), np.nan))

    @property
    def months(self) -> Ints:
        return np.floor(self.position).astype(np.int64)


def _usable_edges(stamps: Floats, bounds: Floats | None) -> Floats | None:
    """Bounds as (step, start or end). Those that do not hold their stamps are another axis', and do not count."""
    if bounds is None or bounds.size != 2 * stamps.size:
        return None
    edges = np.sort(bounds.reshape(-1, 2))
    low, high = edges.T
    return edges if np.all((low <= stamps) & (stamps <= high)) and np.any(low < high) else None


def decode_steps(values: Floats, stored: np.dtype[Any], attrs: Attrs, bounds: Floats | None) -> Steps:
    """From a file's numbers. Raises ValueError, OverflowError or TypeError where they are no times."""
    units, edges = str(attrs.get("units", "")).strip(), _usable_edges(values, bounds)
    if not np.all(np.abs(values) < 1e19):
        raise ValueError("some are missing")
    if units.lower() in _YEAR_UNITS:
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
    return replace(
        steps, edges=np.column_stack([_steps_at(at, width, units, _calendar(attrs)).position for at in edges.T])
    )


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
    _warn_of_lost_bounds(label, attrs, steps.position, _calendar(attrs))


def _warn_of_lost_bounds(label: str, attrs: Attrs, position: Floats, calendar: str) -> None:
    """For months stamped on their first day. Observations mean that month by it; some models mean the one before."""
    is_monthly = np.any(np.abs(np.diff(np.floor(position))) == 1)
    if "bounds" in attrs and calendar in _MODEL_CALENDARS and is_monthly and np.all(position % 1 < 1 / 31):
        warnings.warn(
            f"{label}: the time bounds {attrs['bounds']!r} are missing, so a stamp on the 1st is taken to begin its "
            "month. Some models, such as CESM, stamp a month with its end, and would be a month late. Keep the bounds "
            "with the data, or read the original files with open_field.",
            stacklevel=5,
        )


def edge_coordinates(edges: Floats) -> dict[str, Any]:
    """What keeps a file's bounds with its field, for ``stated_edges`` to find."""
    if np.isnan(edges).any():
        return {}
    pairs = zip(_EDGES.items(), (edges / 12).round(6).T, strict=True)
    return {name: ("time", years, {"long_name": text, "units": "year"}) for (name, text), years in pairs}


def _bounds_in(ds: xr.Dataset, time: xr.DataArray) -> xr.DataArray | None:
    """As (step, start or end), and of the time's own kind."""
    name = str(attrs_of(time).get("bounds"))
    if name in ds.variables and ds[name].ndim == 2 and time.dims[0] in ds[name].dims:
        values = ds[name].transpose(*time.dims, ...).values
    elif all(each in ds.coords and ds[each].dims == time.dims for each in _EDGES):
        values = np.column_stack([ds[each].values for each in _EDGES])
    else:
        return None
    bounds = xr.DataArray(values)
    is_alike = is_dated(bounds) if is_dated(time) else {bounds.dtype.kind, time.dtype.kind} <= set("iuf")
    return bounds if is_alike and not (bounds.isnull().any() or time.isnull().any()) else None


def stated_edges(ds: xr.Dataset, name: str) -> Floats | None:
    """Where the bounds of the time ``name`` start and end each step, as positions in months."""
    bounds = _bounds_in(ds, ds[name])
    return None if bounds is None else _usable_edges(month_positions(ds[name]), month_positions(bounds))


def centred_in_time(ds: xr.Dataset, name: str | None) -> xr.Dataset:
    """Dates that their bounds show to be ends, or to begin short steps, are moved to the middle. All others stay."""
    if name is None or ds[name].ndim != 1 or not is_dated(ds[name]) or ds[name].isnull().any():
        return ds
    time, bounds = ds[name], _bounds_in(ds, ds[name])
    position = month_positions(time)
    edges = None if bounds is None else _usable_edges(position, month_positions(bounds))
    if bounds is None or edges is None:
        _warn_of_lost_bounds("The data", attrs_of(time), position, time.dt.calendar)
        return ds
    if not np.any(position == edges[:, 1]) and np.median(np.ptp(edges, 1)) >= FINE:
        return ds
    first, last = bounds.values.T
    return ds.assign_coords({name: (time.dims, first + (last - first) / 2, time.attrs)})
