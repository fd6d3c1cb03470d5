"""A user's DataArray of errors on a field's own months and cells."""

import warnings

import dask.array
import numpy as np
import xarray as xr

from paleocal.errors import PaleocalError
from paleocal.io.grids.grid import Grid, find_degrees
from paleocal.io.grids.meaning import require_same_units, stated_kind
from paleocal.prepare.axes import find_axis
from paleocal.prepare.months import month_numbers
from paleocal.prepare.timeline import is_dated

_LABEL = "The uncertainty DataArray"


def on_labels(error: xr.DataArray, field: xr.DataArray, grid: Grid) -> dask.array.Array:
    """Matched by month and position, never by order. A dimension that ``error`` lacks is broadcast."""
    if error.dtype.kind not in "iuf":
        raise PaleocalError(f"{_LABEL} holds {error.dtype} values. Give standard deviations as numbers.")
    require_same_units(error.attrs, str(field.attrs.get("units", "")), _LABEL)
    if stated_kind(error.attrs) == "variance":
        raise PaleocalError(
            f"{_LABEL} is described as a variance. Give its square root, with units and long_name corrected."
        )
    if error.chunks is None and bool((error < 0).any()):
        raise PaleocalError(f"{_LABEL} is negative in places. If that marks missing values, replace them with NaN.")
    error = _on_months(_on_cells(error, grid), field)
    error = error.squeeze([dim for dim in error.dims if dim not in field.dims and error.sizes[dim] == 1])
    for dim in error.dims:
        if error.sizes[dim] != field.sizes.get(dim):
            raise PaleocalError(
                f"{_LABEL} has {error.sizes[dim]} values along {dim!r}, which the field ({dict(field.sizes)}) does "
                "not. Select along it, or give it a coordinate of latitudes, longitudes or dates."
            )
    lazy = error.variable.astype(float).chunk({dim: field.chunksizes[dim] for dim in error.dims})
    data = lazy.set_dims(field.dims).transpose(*field.dims).data
    return dask.array.broadcast_to(dask.array.asarray(data), field.shape).rechunk(field.chunks)


def _on_cells(error: xr.DataArray, grid: Grid) -> xr.DataArray:
    if not grid.is_regular:
        return error
    for axis, dim, wanted in (("latitude", "lat", grid.lat), ("longitude", "lon", grid.lon)):
        name = find_axis(error, axis)
        if name is None or error[name].ndim != 1:
            if dim in error.dims:
                raise PaleocalError(f"{_LABEL} has no coordinate along {dim!r}. Give it its {axis}s.")
            continue
        found, own = find_degrees(error[name].values, wanted), error[name].dims[0]
        if found is None:
            raise PaleocalError(f"{_LABEL} lacks some {axis}s of the field ({grid}). Regrid it first.")
        error = error.isel({own: found}).drop_vars({name, own, dim}, errors="ignore").rename({own: dim})
    return error


def _on_months(error: xr.DataArray, field: xr.DataArray) -> xr.DataArray:
    name = find_axis(error, "time")
    if name is None or error[name].ndim != 1:
        return error
    own = error[name].dims[0]
    if is_dated(error[name]) != is_dated(field["time"]):
        raise PaleocalError(f"{_LABEL} and the field differ in their kind of time. Give it the field's time axis.")
    have, want = (month_numbers(each) if is_dated(each) else each.values for each in (error[name], field["time"]))
    missing = np.setdiff1d(want, have).size
    if np.unique(have).size < have.size or missing == want.size:
        raise PaleocalError(f"{_LABEL} must have one value for each of the field's months. Average or select it first.")
    if missing:
        text = f"{_LABEL} lacks {missing} of the field's {want.size} months. Fits that use errors leave them out."
        warnings.warn(text, stacklevel=7)
    bare = error.drop_vars([each for each in error.coords if own in error[each].dims or each == "time"])
    return bare.rename({own: "time"}).assign_coords(time=have).reindex(time=want)
