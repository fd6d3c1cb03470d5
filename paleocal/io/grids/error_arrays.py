"""An error that is given as a DataArray, put on the field's months and cells."""

import dask.array
import numpy as np
import xarray as xr

from paleocal._types import Ints
from paleocal.cf.axes import find_axis, is_dated
from paleocal.cf.uncertainty import is_in_fahrenheit, multiplier_of, require_same_units, stated_measure
from paleocal.errors import PaleocalError
from paleocal.io.grids.cell_order import SortedGrid, find_degrees
from paleocal.io.grids.held import HeldVariable
from paleocal.io.grids.packing import Packing
from paleocal.io.grids.screening import FAHRENHEIT, Screen, Screening, Storage, is_error_flag
from paleocal.times.timeline import month_numbers

ARRAY_LABEL = "The uncertainty DataArray"


def on_labels(
    error: xr.DataArray, field: xr.DataArray, grid: SortedGrid, screen: Screen
) -> tuple[dask.array.Array, Ints | None]:
    """Matched by month and position, never by order. A dimension that ``error`` lacks is broadcast.

    Also returns which of the field's steps it has, or None if it has no times.
    """
    error, rows = _on_months(_on_cells(_one_deviation(error, field, screen), grid), field)
    error = error.squeeze([dim for dim in error.dims if dim not in field.dims and error.sizes[dim] == 1])
    for dim in error.dims:
        if error.sizes[dim] != field.sizes.get(dim):
            raise PaleocalError(
                f"{ARRAY_LABEL} has {error.sizes[dim]} values along {dim!r}, which the field ({dict(field.sizes)}) "
                "does not. Select along it, or give it a coordinate of latitudes, longitudes or dates."
            )
    lazy = error.variable.astype(float).chunk({dim: field.chunksizes[dim] for dim in error.dims})
    data = lazy.set_dims(field.dims).transpose(*field.dims).data
    return dask.array.broadcast_to(dask.array.asarray(data), field.shape).rechunk(field.chunks), rows


def _one_deviation(error: xr.DataArray, field: xr.DataArray, screen: Screen) -> xr.DataArray:
    if error.dtype.kind not in "iuf":
        raise PaleocalError(f"{ARRAY_LABEL} holds {error.dtype} values. Give standard deviations as numbers.")
    units = str(field.attrs.get("units", ""))
    degrees = FAHRENHEIT if units == "degC" and is_in_fahrenheit(error.attrs) else 1
    require_same_units(error.attrs, "degF" if degrees != 1 else units, ARRAY_LABEL)
    if stated_measure(error.attrs, units) == "variance":
        raise PaleocalError(
            f"{ARRAY_LABEL} is described as a variance. Give its square root, with units and long_name corrected."
        )
    unpack = Packing.of(HeldVariable("error", error.variable)).unpack
    kind = Storage("", (), 1 / degrees / multiplier_of(error.attrs, ARRAY_LABEL))
    if error.chunks is not None:
        meta = np.empty((0,) * error.ndim)
        data = error.data.map_blocks(unpack, meta=meta).map_blocks(Screening(kind), screen, meta=meta)
        return error.copy(data=data)
    values = unpack(error.values)
    if np.any((values < 0) & ~is_error_flag(values, screen.quantity)):
        raise PaleocalError(
            f"{ARRAY_LABEL} is negative in places. If that marks missing values, replace them with NaN."
        )
    return error.copy(data=screen.apply(values, kind))


def _on_cells(error: xr.DataArray, grid: SortedGrid) -> xr.DataArray:
    if not grid.is_regular:
        return error
    for axis, dim, wanted in (("latitude", "lat", grid.lat), ("longitude", "lon", grid.lon)):
        name = find_axis(error, axis)
        if name is None or error[name].ndim != 1:
            if dim in error.dims:
                raise PaleocalError(f"{ARRAY_LABEL} has no coordinate along {dim!r}. Give it its {axis}s.")
            continue
        found, own = find_degrees(error[name].values, wanted), error[name].dims[0]
        if found is None:
            raise PaleocalError(f"{ARRAY_LABEL} lacks some {axis}s of the field ({grid}). Regrid it first.")
        error = error.isel({own: found}).drop_vars({name, own, dim}, errors="ignore").rename({own: dim})
    return error


def _on_months(error: xr.DataArray, field: xr.DataArray) -> tuple[xr.DataArray, Ints | None]:
    name = find_axis(error, "time")
    if name is None or error[name].ndim != 1:
        return error, None
    own = error[name].dims[0]
    if is_dated(error[name]) != is_dated(field["time"]):
        raise PaleocalError(f"{ARRAY_LABEL} and the field differ in their kind of time. Give it the field's time axis.")
    have, want = (month_numbers(each) if is_dated(each) else each.values for each in (error[name], field["time"]))
    if np.unique(have).size < have.size:
        raise PaleocalError(
            f"{ARRAY_LABEL} must have one value for each of the field's months. Average or select it first."
        )
    bare = error.drop_vars([each for each in error.coords if own in error[each].dims or each == "time"])
    return bare.rename({own: "time"}).assign_coords(time=have).reindex(time=want), np.flatnonzero(np.isin(want, have))
