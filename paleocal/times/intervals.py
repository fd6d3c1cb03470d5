"""The stretch of time that each sample stands for."""

import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from paleocal._types import Floats, Ints
from paleocal.cf.axes import is_dated
from paleocal.cf.variables import attrs_of
from paleocal.errors import PaleocalError, keyword, remedy, require_choice, unknown_name
from paleocal.times.bounds import (
    LONG,
    ROUNDING,
    bounded_months,
    centred_in_time,
    has_lost_bounds,
    stated_months,
    with_bounds_loaded,
)
from paleocal.times.climatology import check_for_climatology
from paleocal.times.eras import COMMON_ERA, era_of
from paleocal.times.timeline import decimal_years, is_month_axis, month_numbers, month_positions, month_text

CONVENTIONS = ("auto", "start", "middle", "end")
MOST_REPEATS = 0.1  # of the samples; more are seldom replicates, and more often several cores or unread months
_SHARE_BEFORE = {"start": 0.0, "middle": 0.5, "end": 1.0}
_USUAL_STEPS = np.array([1.0, 2, 3, 4, 6, 12])

Stamps = str | Mapping[str, str]


class Intervals(NamedTuple):
    """In the order of the stamps. ``share`` is below 1 for samples that have the same stamp."""

    start: Floats
    end: Floats
    share: Floats
    convention: str
    are_stated: bool = False  # by time bounds, and not inferred from the stamps

    @classmethod
    def of_months(cls, months: NDArray[Any]) -> "Intervals":
        return cls(months.astype(float), months + 1.0, np.ones(months.size), "middle")

    @property
    def usual_width(self) -> float:
        return float(np.median(self.end - self.start))

    @property
    def middle_months(self) -> Ints:
        """A middle on the turn of a month, as a bimonthly sample has, belongs to the earlier one despite rounding."""
        return np.floor((self.start + self.end) / 2 - 1e-6).astype(np.int64)

    @property
    def are_months(self) -> bool:
        return bool(np.all((self.end - self.start == 1) & (self.start % 1 == 0) & (self.share == 1)))


def intervals_of_years(years: Floats, convention: str = "auto") -> Intervals:
    """From decimal years, which must not be empty.

    Stamps on an even grid of months are rounded to it. They mark the start of their interval if the grid passes
    through New Year (.00, .08, ...), and otherwise its middle (.04, .12, ...), as uneven stamps do.
    """
    require_choice("stamps", convention, CONVENTIONS)
    stamps, index, counts = np.unique(12 * years, return_inverse=True, return_counts=True)
    gaps = np.diff(stamps) if stamps.size > 1 else np.ones(1)
    steps, rounded = _local_steps(gaps)[: stamps.size], np.round(2 * stamps) / 2
    least = _lasting_steps(gaps)[: stamps.size]
    # Where the finest step is not the usual one, the record was cut unevenly and lacks nothing.
    if np.mean(np.abs(stamps - rounded) <= ROUNDING) >= 0.9 and np.mean(gaps < 1.4 * least[: gaps.size]) > 0.6:
        is_usual = np.abs(least[:, None] - _USUAL_STEPS).min(axis=1) <= ROUNDING
        steps = np.where(is_usual & (steps > 1.4 * least) & (steps < 3.2 * least), least, steps)
    usual = _USUAL_STEPS[np.abs(np.log(steps[:, None] / _USUAL_STEPS)).argmin(axis=1)]
    on_grid = (np.abs(steps - usual) <= ROUNDING) & (np.abs(stamps - rounded) <= ROUNDING)
    # Samples of several years, as the old part of a record may have, say nothing of how the shorter ones are stamped.
    on_grid &= 5 * on_grid.sum() >= 4 * np.sum(steps <= 1.5 * _USUAL_STEPS[-1])
    is_yearly = (np.r_[0, gaps][: stamps.size] == 12) | (np.r_[gaps, 0][: stamps.size] == 12)
    if are_years := bool(np.all(stamps % 12 == 0) and is_yearly.any()):
        usual, on_grid = np.where(is_yearly, 12.0, usual), on_grid | is_yearly
    before = np.full(stamps.size, _SHARE_BEFORE.get(convention, 0.5))
    if convention == "auto":
        stamps = stamps + 6 * are_years  # a longer sample is centred on its year
        before[on_grid & (rounded % usual == 0)] = 0.0
    # Off the grid a sample reaches to its neighbours, but not far into a gap.
    left, right = (np.resize(each, stamps.size) for each in (np.r_[np.inf, gaps], np.r_[gaps, np.inf]))
    left, right = (np.where(each > 1.75 * steps, steps, each) for each in (left, right))
    start = np.where(on_grid, rounded - before * usual, stamps - before * left)
    end = np.where(on_grid, rounded + (1 - before) * usual, stamps + (1 - before) * right)
    found = " and ".join(name for name, share in _SHARE_BEFORE.items() if np.mean(before == share) > 0.1)
    return Intervals(start[index], end[index], 1 / counts[index], found if on_grid.any() else f"{found}, uneven")


def _local_steps(gaps: Floats) -> Floats:
    """For each stamp, the usual step nearby: resolution can change within a series."""
    return np.median(sliding_window_view(np.pad(gaps, 4, mode="reflect"), 8), axis=1)


def _lasting_steps(gaps: Floats) -> Floats:
    """For each stamp, the longest step that lasts for a run beside it. A few long steps are missing samples."""

    def lasting(length: int, spread: float) -> Floats:
        runs = sliding_window_view(np.pad(gaps, length), length)
        least = runs.min(axis=1) * (np.ptp(runs, axis=1) <= spread)
        return np.asarray(sliding_window_view(least, length + 1).max(axis=1))

    return np.maximum(lasting(6, np.inf), lasting(4, 2 * ROUNDING))  # equal steps are seldom chance


def intervals_in(ds: xr.Dataset, convention: str = "auto") -> Intervals:
    """Along ``time``: from its bounds where they settle the months of each step, and otherwise from its stamps."""
    ds = with_bounds_loaded(ds)
    _check_for_climatology(ds)
    if convention == "auto" and ds.sizes["time"] and (edges := stated_months(ds)) is not None:
        return Intervals(edges[:, 0], edges[:, 1], np.ones(len(edges)), "middle", are_stated=True)
    # An end that is moved to the middle is no longer one.
    time = (ds if convention == "end" else centred_in_time(ds, "time"))["time"]
    found = intervals_of(time, convention)
    if convention == "auto" and found.usual_width > LONG and has_lost_bounds(ds):
        warnings.warn(
            f"The time bounds {attrs_of(ds['time'])['bounds']!r} are missing or do not hold their stamps, so each "
            f"value is taken for a mean over {found.usual_width:.3g} months, stamped at its {found.convention}. If "
            f"not, keep the bounds with the data, or give {keyword('stamps')}.",
            stacklevel=5,
        )
    elif convention == "auto" and is_dated(time):
        _warn_of_firsts(time)
    return found


def _check_for_climatology(ds: xr.Dataset) -> None:
    time = ds["time"]
    if not (is_dated(time) or time.dtype.kind in "iuf") or time.isnull().any():
        return
    attrs, months = attrs_of(time), bounded_months(ds)
    if is_dated(time):
        attrs |= {"units": "days since any date", "calendar": time.dt.calendar}
    values = (each for each in ds.data_vars.values() if "time" in each.dims and each.dtype.kind in "iuf")
    fields = {str(each.name): each.attrs for each in values}
    is_marked = "climatology" in time.attrs or "climatology" in time.encoding
    is_marked |= not months.size and any("over years" in str(each.get("cell_methods")) for each in fields.values())
    check_for_climatology("The Dataset", month_positions(time), months, attrs, fields, is_marked)


def _doubtful_firsts(time: xr.DataArray) -> str | None:
    """What dates on the 1st are taken to mark, where their even steps do not divide the calendar year.

    xarray and pandas stamp a mean with its start, as for "YS-APR". But 1 July is also the middle of a calendar year.
    """
    if time.size < 2 or np.any(time.dt.day.values != 1) or np.any(month_positions(time) % 1):
        return None
    months = np.unique(month_numbers(time))
    gaps = np.diff(months)
    step = int(gaps.min()) if gaps.size else 1
    if step == 1 or np.median(gaps) != step or np.any(gaps % step) or (12 % step == 0 and months[0] % step == 0):
        return None
    return "middle" if 12 % step == 0 and 2 * (months[0] % step) == step else "start"


def _warn_of_firsts(time: xr.DataArray) -> None:
    if mark := _doubtful_firsts(time):
        months = np.unique(month_numbers(time))
        warnings.warn(
            f"Dates from {month_text(months[0])}-01 on, {np.diff(months).min()} months apart, could each mark the "
            f"start of a mean, as resample stamps it, or its middle. They are taken for the {mark}, unless you give "
            f"{keyword('stamps', 'start')} or {keyword('stamps', 'middle')}"
            f"{remedy(' (to combine, in a list with one for each dataset)', '')}.",
            stacklevel=6,
        )


def intervals_of(time: xr.DataArray, convention: str = "auto") -> Intervals:
    """From a coordinate of dates in any calendar, or of decimal years."""
    require_choice("stamps", convention, CONVENTIONS)
    if time.size == 0 or bool(time.isnull().any()):
        raise PaleocalError(f"{time.name!r} is empty or has missing times. Select samples that have a time.")
    if not is_dated(time):
        if time.dtype.kind not in "iuf" or " since " in str(time.attrs.get("units", "")):
            raise PaleocalError(f"{time.name!r} holds neither dates nor decimal years. Convert it to one of them.")
        return intervals_of_years(time.values.astype(float), convention)
    if convention == "auto" and _are_single_months(time):
        return Intervals.of_months(month_numbers(time))
    if convention == "auto" and (days := _single_days(time)):
        return days
    years, implied = _stamps_as_years(time)
    return intervals_of_years(years, implied if convention == "auto" else convention)


def _single_days(time: xr.DataArray) -> Intervals | None:
    """Daily values stand for their days, so that a month's mean weighs them alike."""
    months, day, length = month_numbers(time), time.dt.day.values, time.dt.days_in_month.values
    steps = np.diff(np.sort(31 * months + day))
    if not (steps.size and steps.min() > 0 and np.median(steps) == 1):
        return None
    return Intervals(months + (day - 1) / length, months + day / length, np.ones(months.size), "middle")


def years_of_dates(time: xr.DataArray) -> tuple[Floats, str]:
    """Decimal years and a convention, from which ``intervals_of_years`` finds the dates' own intervals."""
    years, implied = _stamps_as_years(time)
    _warn_of_firsts(time)
    if implied == "end":  # as a decimal year, an end would pass for the next start
        found = intervals_of(time)
        return (found.start + found.end) / 24, "middle"
    if _are_single_months(time) and not np.all(time.dt.day.values == 1):
        return (month_numbers(time) + 0.5) / 12, "auto"
    return years, implied


def years_of(time: xr.DataArray) -> Any:
    """Dates, or numbers in an era, as years CE; NaN where one is missing. None for row numbers, depths and the like.

    Numbers without units count as years under the name "year", or under "time" if they look like years of our era.
    """
    if is_dated(time):
        years, known = np.full(time.shape, np.nan), time.notnull().values
        years[known] = decimal_years(xr.DataArray(time.values[known], dims="time")) if known.any() else ()
        return years
    if time.dtype.kind not in "iuf":
        return None
    name, units = str(time.name).lower(), str(time.attrs.get("units", "")).strip()
    era = era_of(units)
    if units.lower() in ("year", "years", "yr", "a", "decimal year", "decimal years"):
        era = None if name.startswith("age") else COMMON_ERA
    elif not units and name in ("year", "years"):
        era = COMMON_ERA
    elif not units and name == "time" and time.size and time.chunks is None:
        is_counted = time.size > 1 and any(np.array_equal(time.values, np.arange(time.size) + k) for k in (0, 1))
        era = COMMON_ERA if 500 <= np.nanmax(time.values) <= 2500 and not is_counted else None
    return era and era.origin + era.step * time.data.astype(float)


def months_a_step(time: xr.DataArray) -> float:
    """The whole months, at least one, that a value of this axis usually stands for; NaN where that is not known."""
    years = years_of(time) if time.ndim == 1 else None
    if years is None or is_month_axis(time):
        return np.nan if years is None else 1.0
    steps = np.diff(np.unique(years[np.isfinite(years)]))
    return float(max(np.round(12 * np.median(steps)), 1)) if steps.size else np.nan


def _are_single_months(time: xr.DataArray) -> bool:
    steps = np.diff(np.sort(month_numbers(time)))
    return bool(np.all(steps > 0) and (not steps.size or np.median(steps) == 1 or is_month_axis(time)))


def _stamps_as_years(time: xr.DataArray) -> tuple[Floats, str]:
    months, day, length = month_numbers(time), time.dt.day.values, time.dt.days_in_month.values
    one_a_month = np.unique(months).size == np.unique(time.values).size
    if one_a_month and np.all(day == length):  # pandas stamps a mean with its last day
        return (months + 1) / 12, "end"
    if one_a_month and np.all(np.abs(day - 15) <= 2):
        return (months + 0.5) / 12, "auto"
    if _doubtful_firsts(time) == "start":
        return months / 12, "start"
    has_hours = time.dt.hour.values.any() or np.all(day == 1)
    seconds = 3600 * time.dt.hour.values + 60 * time.dt.minute.values + time.dt.second.values
    within = day - 1 + (seconds / 86400 if has_hours else 0.5)
    return (months + within / length) / 12, "auto"


def own_conventions(records: xr.Dataset) -> list[str]:
    """What each record's dates settled of its stamps, or "auto"."""
    if "stamps" not in records.coords:
        return ["auto"] * records.sizes.get("record", 1)
    return [str(each) for each in np.broadcast_to(records["stamps"].values, records.sizes.get("record", 1))]


def conventions(stamps: Stamps, records: xr.Dataset) -> list[str]:
    names = records["record"].values.tolist()
    chosen = stamps if isinstance(stamps, Mapping) else dict.fromkeys(names, stamps)
    for name, convention in chosen.items():
        if name not in names:
            raise unknown_name("record (a key of stamps)", name, names)
        require_choice("stamps", convention, CONVENTIONS)
    pairs = zip((chosen.get(name, "auto") for name in names), own_conventions(records), strict=True)
    return [prevailing(own, given) for given, own in pairs]


def prevailing(own: str, given: str) -> str:
    """A record's own convention holds where its years were moved to suit it. A start was only presumed."""
    return given if own == "auto" or (own == "start" and given != "auto") else own


def intervals_of_records(records: xr.Dataset, stamps: Stamps) -> list[Intervals]:
    pairs = zip(records["year"].values, conventions(stamps, records), strict=True)
    return [intervals_of_years(years[np.isfinite(years)], convention) for years, convention in pairs]
