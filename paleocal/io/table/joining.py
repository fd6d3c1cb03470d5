"""Columns along their times: on one axis, or for a table of several series, each at its own dates."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from paleocal.errors import keyword, remedy
from paleocal.io.table.columns import Table
from paleocal.io.table.time_column import TimeAxes
from paleocal.io.table.time_values import Times
from paleocal.times.intervals import intervals_of

Series = tuple[Times, list[str]]  # a time column, and the variables that it dates


def along_times(ds: xr.Dataset, table: Table, series: list[Series], found: TimeAxes) -> xr.Dataset:
    """Series with the same kind of step share ``time``. Others get ``time_2`` and so on, as a mean must pair them."""
    time_names = {each.name for each in found.columns}
    parts = [_along(ds[names], times, table, time_names if len(series) > 1 else set()) for times, names in series]
    if len(series) == 1:
        table.assumptions.append(f"Time from {series[0][0]} ({found.overrides}).")
        return parts[0]
    pairs = "; ".join(f"{', '.join(repr(n) for n in names if n not in time_names)} at {t}" for t, names in series)
    table.warn(f"each variable has its own time column: {pairs}. To pair them by row, give {keyword('time', False)}.")
    axes: list[xr.Dataset] = []
    for part in parts:
        for k, axis in enumerate(axes):
            if (stamps := _stamps_on(axis["time"], part["time"])) is not None:
                axes[k] = _joined(axis, part.assign_coords(time=("time", stamps, axis["time"].attrs)))
                axes[k]["time"].attrs["read_from"] = f"{axis['time'].read_from} and {part['time'].read_from}"
                break
        else:
            axes.append(part)
    for k, axis in enumerate(axes[1:], start=2):
        dim = f"time_{k}"
        axis["time"].attrs["standard_name"] = "time"
        axes[0] = axes[0].assign(axis.rename(time=dim).data_vars)
        names = ", ".join(repr(each) for each in axis.data_vars if each not in time_names)
        how = remedy(f"Pair them by paleocal.combine(ds.drop_dims({dim!r}), ds.drop_dims('time')).", "")
        table.assumptions.append(f"The samples of {names} have other steps, and lie along {dim!r}. {how}")
    return axes[0][list(ds.data_vars)]


def _along(ds: xr.Dataset, times: Times, table: Table, time_names: set[str]) -> xr.Dataset:
    """The shorter of two series side by side ends in rows without a time, which are no loss."""
    lost = ~times.known
    if time_names:
        numbers = [each.values for name, each in ds.items() if each.dtype.kind == "f" and name not in time_names]
        lost &= np.any(np.isfinite(numbers), axis=0)
    if lost.any():
        line = table.lines[int(lost.argmax())]
        table.warn(f"{lost.sum()} rows without a time in {times.column.name!r} are left out, the first at line {line}.")
    attrs = {"long_name": "year CE", "units": "year"} if times.era else {}
    attrs["read_from"] = ", ".join(repr(each.name) for each in (times.column, *times.parts))
    order = np.argsort(times.values, kind="stable")[: times.known.sum()]
    return ds.assign_coords(time=("time", times.values, attrs)).isel(time=order)


def _stamps_on(axis: xr.DataArray, own: xr.DataArray) -> NDArray[Any] | None:
    """A series' stamps as the ``axis`` writes them, if both are samples of the same intervals."""
    if any(each.size < 2 or not each.to_index().is_unique for each in (axis, own)):
        return None
    if axis.dtype == own.dtype and np.isin(own.values, axis.values).all() and _have_one_step(axis, own):
        return own.values
    if axis.dtype == own.dtype and axis.dtype.kind == "M" and np.median(np.diff(own.values)) < np.timedelta64(27, "D"):
        return own.values if _have_one_step(axis, own) and np.isin(own.values, axis.values).any() else None
    ours, theirs = intervals_of(axis), intervals_of(own)
    if any(np.ptp(each.end - each.start) > 1e-6 for each in (ours, theirs)) or ours.usual_width != theirs.usual_width:
        return None
    shift = theirs.start - ours.start[0]
    if np.any(shift % ours.usual_width):
        return None
    if axis.dtype.kind == "M":
        month = axis.values[0].astype("datetime64[M]")
        moved = (month + shift.astype(int)).astype(axis.dtype) + min(axis.values[0] - month, np.timedelta64(27, "D"))
    else:
        moved = own.values if own.dtype.kind == "f" else axis.values[0] + shift / 12
    shared = np.searchsorted(ours.start, theirs.start).clip(max=axis.size - 1)
    return np.where(ours.start[shared] == theirs.start, axis.values[shared], moved)


def _have_one_step(one: xr.DataArray, other: xr.DataArray) -> bool:
    first, second = (np.median(np.diff(each.values).astype(float)) for each in (one, other))
    return bool(abs(first / second - 1) < 0.2)


def _joined(one: xr.Dataset, other: xr.Dataset) -> xr.Dataset:
    texts = {name: "" for each in (one, other) for name, values in each.items() if values.dtype == object}
    return xr.merge([one, other], join="outer", compat="override", fill_value=texts)
