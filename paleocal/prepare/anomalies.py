"""Removing a linear trend or the seasonal cycle from all variables alike, with their level kept."""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from operator import and_
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from paleocal._types import Floats
from paleocal.cf.error_kinds import share_names
from paleocal.cf.uncertainty import error_names, values_and_errors, with_standard_errors
from paleocal.cf.variables import numeric_variable, require_dim
from paleocal.errors import PaleocalError, remedy
from paleocal.prepare.chunks import dataset_without_empty_chunks, whole_series
from paleocal.prepare.masking import dataset_without_flags
from paleocal.times.intervals import intervals_of
from paleocal.times.timeline import timeline

# From values and their error variances, both zero outside the shared samples: the new values and variances.
_Removal = Callable[[NDArray[np.bool_], Floats, Floats], tuple[Floats, Floats]]


def detrend(ds: xr.Dataset, variables: Sequence[str] | None, dim: str) -> xr.Dataset:
    ds, chosen = _chosen(ds, variables, dim)
    t = timeline(ds, dim).values
    return _remove(ds, chosen, dim, partial(_without_trend, t - t.mean()), "detrended", variables is None)


def deseasonalize(ds: xr.Dataset, variables: Sequence[str] | None, dim: str) -> xr.Dataset:
    ds, chosen = _chosen(ds, variables, dim)
    intervals = intervals_of(ds[dim]) if dim in ds.coords else None
    if intervals is None or intervals.usual_width > 10:
        raise PaleocalError(
            f"deseasonalize needs several samples a year, with dates or decimal years along {dim!r}. Yearly or "
            "seasonal means have no cycle left to remove."
        )
    month = intervals.middle_months % 12
    return _remove(ds, chosen, dim, partial(_without_cycle, np.eye(12)[month]), "deseasonalized", variables is None)


def _chosen(ds: xr.Dataset, variables: Sequence[str] | None, dim: str) -> tuple[xr.Dataset, dict[str, str | None]]:
    """The variables to treat with their errors, and the Dataset in which those are standard deviations."""
    require_dim(ds, dim)
    if variables is None:
        names = [
            name for name in values_and_errors(ds, dim) if not (name.endswith("_weight") or _is_time(ds, name, dim))
        ]
    else:
        names = [variables] if isinstance(variables, str) else list(variables)
        shares = share_names({name: each.attrs for name, each in ds.variables.items()})
        names = [name for name in names if name not in shares or name not in ds]
    for name in names:
        if dim not in numeric_variable(ds, name).dims:
            raise PaleocalError(f"{name!r} has no dimension {dim!r}. Leave it out.")
    ds = with_standard_errors(dataset_without_empty_chunks(ds), names)
    return dataset_without_flags(ds, names), error_names(ds, names)


def _is_time(ds: xr.Dataset, name: str, dim: str) -> bool:
    return name.lower() in ("year", "month", "day") or (
        ds[name].dims == (dim,) and ds[name].chunks is None and np.array_equal(ds[name].values, ds[dim].values)
    )


def _remove(
    ds: xr.Dataset, chosen: dict[str, str | None], dim: str, removal: _Removal, done: str, spare_times: bool
) -> xr.Dataset:
    if not chosen:
        raise PaleocalError(f"No numeric variable lies along {dim!r}. Pass the time dimension as dim=.")
    shared = reduce(and_, (abs(ds[name].variable) < np.inf for name in chosen))
    if shared.chunks is None and not shared.values.any():
        advice = remedy("Name the ones that you will fit: variables=[...]", "Check that they overlap in time")
        raise PaleocalError(f"No sample has all of {list(chosen)}. {advice}.")
    result = ds.copy()
    for name, error in chosen.items():
        errors = ds[error].variable if error else xr.Variable((), 0.0)
        inputs = shared, ds[name].variable, errors.set_dims({dim: ds.sizes[dim], **errors.sizes})
        outputs = xr.apply_ufunc(
            partial(_apply, removal),
            *whole_series([xr.DataArray(each) for each in inputs], dim),
            input_core_dims=[[dim]] * 3,
            output_core_dims=[[dim]] * 2,
            dask="parallelized",
            output_dtypes=[float] * 2,
            keep_attrs=False,
        )
        for key, each in zip((name, error), outputs, strict=True):
            if key:
                if spare_times and ds[name].chunks and ds[name].dims == (dim,) and ds[dim].dtype.kind in "iuf":
                    # What _is_time cannot see without computing.
                    each = each.where(xr.DataArray((ds[name].variable != ds[dim].values).any()), ds[key].variable)
                result[key] = each.transpose(*ds[name].dims, ...).assign_attrs(ds[key].attrs).variable
    before = ds.attrs.get("preprocessing", "none")
    return result.assign_attrs(preprocessing=done if before == "none" else f"{before}, {done}")


def _apply(
    removal: _Removal, shared: NDArray[np.bool_], values: NDArray[Any], errors: NDArray[Any]
) -> tuple[Floats, Floats]:
    shared, values, errors = np.broadcast_arrays(shared, values.astype(float), errors.astype(float))
    variances = np.where(shared & np.isfinite(errors), errors**2, 0.0)
    with np.errstate(invalid="ignore", divide="ignore"):
        values, variances = removal(shared, np.where(shared, values, 0.0), variances)
        # An error that was missing or negative stays so, for the fit to report.
        return np.where(shared, values, np.nan), np.where(shared, np.where(errors >= 0, variances**0.5, errors), np.nan)


def _without_trend(t: Floats, shared: NDArray[np.bool_], values: Floats, variances: Floats) -> tuple[Floats, Floats]:
    total = partial(np.sum, axis=-1, keepdims=True)
    n = total(shared)
    t = shared * (t - total(shared * t) / n)
    centred = shared * (values - total(values) / n)
    trend = np.where(n > 2, total(t * centred) / total(t**2), np.nan) * t
    trend_variance = total((centred - trend) ** 2) / (n - 2) / total(t**2) * t**2
    # The same fit is taken from both sides, which flattens no slope: this is no new noise, so errors keep their kind.
    return values - trend, variances + trend_variance


def _without_cycle(
    months: Floats, shared: NDArray[np.bool_], values: Floats, variances: Floats
) -> tuple[Floats, Floats]:
    """Each sample's noise is part of its month's mean, so taking that away leaves a little less noise, not more."""
    # ``months`` marks each sample's calendar month, so this sums by month and hands each sample its own sum.
    count, sums, noise = (each @ months @ months.T for each in (shared, values, variances))
    level = values.sum(axis=-1, keepdims=True) / shared.sum(axis=-1, keepdims=True)
    return np.where(count > 1, values - sums / count + level, np.nan), variances * (1 - 2 / count) + noise / count**2
