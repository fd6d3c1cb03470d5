"""Models that stamp a mean with its end, which lies in the next month."""

import warnings

import numpy as np
import xarray as xr

from paleocal.prepare.axes import find_axis
from paleocal.prepare.months import month_numbers
from paleocal.prepare.timeline import is_dated

_MODEL_CALENDARS = ("noleap", "365_day", "360_day", "all_leap", "366_day")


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
