"""The month of each time step in one file. Files are decoded one by one, as a product's calendar can change midway."""

import re
import warnings
from dataclasses import dataclass
from typing import Any, Self

import cftime
import numpy as np
from numpy.typing import ArrayLike, NDArray

from paleocal.errors import PaleocalError
from paleocal.io.grids.netcdf import Source, attributes, values_of
from paleocal.prepare.bounds import warn_of_lost_bounds

_CALENDARS = {"360": "360_day", "365": "365_day", "366": "366_day", "no_leap": "noleap"}
_MONTH_UNITS = re.compile(r"(month|year)s? since (\d+)-(\d+)(?:-(\d+))?", re.IGNORECASE)
_YEAR_UNITS = ("", "year", "years", "yr")
_PRODUCERS_NAME = re.compile(r"(?:ersst(?:\.v\w+)?|EN\.4[\w.]+)\.(\d{4})(0[1-9]|1[0-2])\.nc")
_MONTH_DAYS = 30.0


@dataclass(frozen=True)
class Steps:
    """``position`` is 12 * year + month - 1, plus the share of the month gone. ``span`` is in days, NaN if unstated."""

    position: NDArray[np.float64]
    month_days: NDArray[np.float64]
    span: NDArray[np.float64]

    @classmethod
    def at(cls, position: ArrayLike, span: ArrayLike = np.nan) -> Self:
        values = np.atleast_1d(np.asarray(position, dtype=float))
        return cls(values, np.full(values.shape, _MONTH_DAYS), np.full(values.shape, span))

    @property
    def months(self) -> NDArray[np.int64]:
        return np.floor(self.position).astype(np.int64)


def month_text(month: int) -> str:
    return f"{month // 12:04d}-{month % 12 + 1:02d}"


def find_time(variables: dict[str, Any], dims: tuple[str, ...]) -> Any | None:
    """The time coordinate of a field that has ``dims``; a scalar one if it has no other."""
    ranked = []
    for name, variable in variables.items():
        if variable.ndim > 1 or not set(variable.dimensions) <= set(dims):
            continue
        attrs = attributes(variable)
        named = name.lower() in ("time", "t", "year") or str(attrs.get("standard_name")) == "time"
        if (named or " since " in str(attrs.get("units"))) and "reference_time" not in name:
            # NEMO's own coordinate, time_counter, is a dummy.
            rank = variable.ndim, name == "time_centered", name in dims, named
            ranked.append((rank, name))
    return variables[max(ranked)[1]] if ranked else None


def read_steps(source: Source, time: Any, variables: dict[str, Any]) -> Steps:
    """Decode ``time``, and hold it against the month in the name of a producer's file."""
    if time.size == 0:
        raise PaleocalError(f"{source.label} holds no time steps. Leave it out, or download it again.")
    match = _PRODUCERS_NAME.fullmatch(source.name) if time.size == 1 else None
    named = 12 * int(match[1]) + int(match[2]) - 1 if match else None
    try:
        steps = _decode(time, variables)
    except (ValueError, OverflowError, TypeError) as error:
        if named is not None:
            return Steps.at(named + 0.5)
        raise PaleocalError(
            f"Cannot read the times of {source.label} ({error}). Give {time.name!r} CF units, such as "
            "'days since 1850-01-01', and a CF calendar."
        ) from error
    if named is not None and steps.months[0] != named:
        raise PaleocalError(
            f"{source.label} is named for {month_text(named)}, but its time is in {month_text(steps.months[0])}. "
            "Download it again or, if its time is right, rename it."
        )
    _check_unbounded(source.label, steps, attributes(time))
    return steps


def _decode(time: Any, variables: dict[str, Any]) -> Steps:
    attrs, values = attributes(time), values_of(time).ravel()
    units = str(attrs.get("units", "")).strip()
    if not np.all(np.abs(values) < 1e19):
        raise ValueError("some are missing")
    if units.lower() in _YEAR_UNITS:
        return _from_years(values)
    middle, width = _centred(values, variables.get(str(attrs.get("bounds"))), units)
    # A first of the month that was rounded down for storage must not fall in the month before.
    middle = middle + np.spacing(np.abs(values).astype(time.dtype if time.dtype.kind == "f" else float))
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


def _check_unbounded(label: str, steps: Steps, attrs: dict[str, Any]) -> None:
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


def _centred(values: NDArray[np.float64], bounds: Any, units: str) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The middle and width of each step. Models stamp a mean at its end, which lies in the next month."""
    if bounds is not None and bounds.size == 2 * values.size and str(attributes(bounds).get("units", units)) == units:
        low, high = np.sort(values_of(bounds).reshape(-1, 2)).T
        if np.all((low <= values) & (values <= high) & (low < high)):
            return low / 2 + high / 2, high - low
    return values, np.full(values.shape, np.nan)


def _from_years(years: NDArray[np.float64]) -> Steps:
    if np.all(years % 1 == 0):
        return Steps.at(_plausible(12 * years + 6), 12 * _MONTH_DAYS)
    return Steps.at(_plausible(12 * years + 0.02))  # Firsts of the month, written with three or four decimals.


def _from_dates(middle: NDArray[np.float64], width: NDArray[np.float64], units: str, calendar: str) -> Steps:
    if units.lower().startswith("nanoseconds"):
        units, middle, width = "seconds" + units[len("nanoseconds") :], middle / 1e9, width / 1e9
    origin, one = cftime.num2date([0, 1], units, calendar)
    dates = cftime.num2date(middle, units, calendar)
    month_days = np.array([date.daysinmonth for date in dates], dtype=float)
    months = np.array([12 * date.year + date.month - 1 for date in dates])
    days = np.array([date.day - 1 + date.hour / 24 + date.minute / 1440 for date in dates])
    span = width * (one - origin).total_seconds() / 86400
    return Steps(_plausible(months + days / month_days), month_days, span)


def _plausible(position: NDArray[np.float64]) -> NDArray[np.float64]:
    if np.any(np.abs(position) > 12e5):
        raise ValueError("they lie more than 100,000 years away")
    return position
