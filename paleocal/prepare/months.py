"""The one monthly time axis on which all products and calendars line up."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

# Marks a time axis whose values each stand for one month, however far apart they are.
MONTHLY = {"long_name": "month"}
COARSE = {"long_name": "month that holds the middle of a longer sample"}

_EPOCH = 12 * 1970
_NANOSECOND_MONTHS = range(12 * 1678, 12 * 2262)


def month_numbers(time: xr.DataArray) -> NDArray[np.int64]:
    """Dates of any calendar as 12 * year + month - 1."""
    return 12 * time.dt.year.values.astype(np.int64) + time.dt.month.values - 1


def is_month_axis(time: xr.DataArray) -> bool:
    """Whether ``month_stamps`` made it. The mark alone is no proof, as it outlives xarray's resampling."""
    if not MONTHLY.items() <= time.attrs.items() or time.dtype.kind != "M":
        return False
    return np.array_equal(time.values, month_stamps(month_numbers(time)))


def month_stamps(numbers: ArrayLike) -> NDArray[np.datetime64]:
    """The 15th of each month: in nanoseconds, xarray's usual unit, unless the years lie outside their range."""
    months = np.asarray(numbers, dtype=np.int64)
    stamps = (months - _EPOCH).astype("datetime64[M]").astype("datetime64[s]") + np.timedelta64(14, "D")
    in_range = np.all((months >= _NANOSECOND_MONTHS.start) & (months < _NANOSECOND_MONTHS.stop))
    return stamps.astype("datetime64[ns]") if in_range else stamps
