"""The readers' protection, for data that did not come through a reader.

The rule: before anything is averaged or fitted, infinities become NaN, and so do well-known flags such as -999 where
the variable's quantity cannot have that value. Other impossible values stay, as arithmetic keeps attributes and the
data may have been rescaled.
"""

import warnings
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from paleocal.cf.quantities import OTHER, Quantity, is_impossible_flag, quantity_of
from paleocal.prepare.chunks import without_empty_chunks


def without_flags(name: Hashable, variable: xr.Variable, warn: bool = True) -> xr.Variable:
    """Lazily if it is lazy; but dask then reads whole chunks, so select first. Clean data in memory are not copied."""
    quantity = quantity_of(str(name), variable.attrs)
    if variable.dtype.kind not in ("iuf" if quantity else "f"):
        return variable
    label, dtype = str(name) if warn else None, np.result_type(variable.dtype, np.float32)
    if variable.chunks is None:
        values = variable.values
        masked = _masked(values, quantity, label, values.dtype)
        if masked is values:
            return variable
    else:
        blocks = without_empty_chunks(variable).data
        masked = blocks.map_blocks(_masked, quantity, label, dtype, meta=np.empty((0,) * variable.ndim, dtype))
    return xr.Variable(variable.dims, masked, variable.attrs, variable.encoding)


def array_without_flags(data: xr.DataArray, name: Hashable = None) -> xr.DataArray:
    variable = without_flags(name or data.name, data.variable)
    return data if variable is data.variable else xr.DataArray(variable, data.coords, name=data.name)


def dataset_without_flags(ds: xr.Dataset, names: Iterable[str]) -> xr.Dataset:
    return ds.assign({name: without_flags(name, ds.variables[name]) for name in names if name in ds.data_vars})


def _masked(values: NDArray[Any], quantity: Quantity | None, label: str | None, dtype: np.dtype[Any]) -> NDArray[Any]:
    if _is_clean(values, quantity) or not (found := _flags(np.atleast_1d(values), quantity)).any():
        return values.astype(dtype, copy=False)
    found = found.reshape(values.shape)
    if label is not None:
        # Without a count, so that many chunks give one warning.
        flags = np.unique(values[found])
        undo = f" If they are data, give it the attribute quantity={OTHER!r}." if np.isfinite(flags).any() else ""
        warnings.warn(
            f"{label!r} has values of {', '.join(f'{each:g}' for each in flags[:3])}, which are impossible and are "
            f"taken as missing.{undo}",
            stacklevel=2,
        )
    return np.where(found, np.nan, values).astype(np.result_type(dtype, np.float32), copy=False)


def _is_clean(values: NDArray[Any], quantity: Quantity | None) -> bool:
    """From the extremes alone, which costs no memory."""
    if not values.size:
        return True
    low, high = float(np.fmin.reduce(values, axis=None)), float(np.fmax.reduce(values, axis=None))
    if quantity is None or np.isnan(low):
        return not (np.isinf(low) or np.isinf(high))
    ranges = (*quantity.absolute, (-quantity.anomaly, quantity.anomaly))
    return max(-low, high) < 99 or any(least <= low and high <= most for least, most in ranges)


def _flags(values: NDArray[Any], quantity: Quantity | None) -> NDArray[np.bool_]:
    found = is_impossible_flag(values, quantity)
    if quantity is None or not found.any():
        return found
    if quantity.name == "temperature":  # a laboratory's can be these
        found &= (values != 1000) & ~((values > 0) & (values < 100))
    rest = values[~found & ~np.isnan(values)].astype(float)
    is_possible = np.abs(rest) <= quantity.anomaly
    for low, high in quantity.absolute:
        is_possible |= (rest >= low) & (rest <= high)
    if rest.size and is_possible.mean() < 0.5:  # rescaled, as to hundredths of a degree: 999 is then a value
        margin = np.ptp(rest) / 10
        found &= (values < rest.min() - margin) | (values > rest.max() + margin)
    return found
