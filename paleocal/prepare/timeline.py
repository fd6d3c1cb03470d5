"""Any time coordinate as plain numbers."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from paleocal.errors import PaleocalError
from paleocal.prepare.months import month_numbers


class Timeline(NamedTuple):
    values: NDArray[np.float64]
    units: str


def is_dated(time: xr.DataArray) -> bool:
    """Whether a coordinate holds datetime64 or cftime dates."""
    return time.dtype.kind == "M" or (
        time.dtype == object and time.size > 0 and hasattr(time.values.flat[0], "dayofyr")
    )


def timeline(data: xr.Dataset | xr.DataArray, dim: str) -> Timeline:
    """Decimal years for dates, a numeric coordinate as it is, and positions where there is no coordinate or labels."""
    time = data[dim]
    if dim in data.coords and bool(time.isnull().any()):
        raise PaleocalError(f"The coordinate {dim!r} has missing times. Drop them: ds.sel({dim}=ds.{dim}.notnull()).")
    if is_dated(time):
        return Timeline(decimal_years(time), "year")
    if time.dtype.kind == "m":
        return Timeline(time.values / np.timedelta64(1, "D"), "day")
    if dim in data.coords and time.dtype.kind in "iuf":
        if not np.isfinite(time.values).all():
            raise PaleocalError(f"The coordinate {dim!r} has infinite times. Drop those samples.")
        return Timeline(time.values.astype(float), str(time.attrs.get("units", f"unit of {dim}")))
    if time.dtype == object and time.size and hasattr(time.values[0], "year"):
        raise PaleocalError(f"The coordinate {dim!r} holds Python date or period objects. Convert it to datetime64.")
    return Timeline(np.arange(time.size, dtype=float), "sample")


def decimal_years(time: xr.DataArray) -> NDArray[np.float64]:
    """Dates as years. Monthly or coarser stamps go to mid-month in twelfths, so that they are even in any calendar."""
    dates: Any = time.dt
    months = month_numbers(time)
    day = dates.day.values
    if months.size and np.unique(months).size == np.unique(time.values).size and np.ptp(day) <= 3:
        return (months + 0.5) / 12
    return np.asarray(dates.decimal_year.values, dtype=float)


def period_text(data: xr.Dataset | xr.DataArray, dim: str) -> str:
    """The first and the last time, as text."""
    if dim not in data.coords or data.sizes[dim] == 0:
        return "unknown"
    time, values = data[dim], timeline(data, dim).values
    ends = time.isel({dim: [int(values.argmin()), int(values.argmax())]})
    if is_dated(time):
        return " to ".join(
            f"{year:04d}-{month:02d}" for year, month in zip(ends.dt.year.values, ends.dt.month.values, strict=True)
        )
    return " to ".join(f"{each:.7g}" if isinstance(each, float) else str(each) for each in ends.values.tolist())
