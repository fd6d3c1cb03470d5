"""A field on another's grid or on a region of its own: lazily and by bands, so that no task needs the globe."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import sparse

from paleocal._types import Floats
from paleocal.cf.axes import Grid, find_grid
from paleocal.errors import PaleocalError
from paleocal.prepare.averaging import Averager
from paleocal.prepare.chunks import as_indexer
from paleocal.prepare.ocean_cells import ocean_mask
from paleocal.prepare.sites import EARTH_RADIUS_KM, nearest_ocean_cells

REGRIDDINGS = ("nearest", "mean")


def regrid_variable(
    name: str,
    variables: list[xr.Variable],
    grids: tuple[Grid, Grid],
    bands: tuple[int, ...],
    method: str,
    max_distance_km: float,
) -> list[xr.Variable]:
    """Values, with any errors and shares of noise, from the first grid to the second, whose rows are in ``bands``."""
    (source, target), (values, *errors) = grids, variables
    if method == "mean" and not (source.regular and target.regular):
        raise PaleocalError("regrid='mean' needs two regular grids. For others, use regrid='nearest'.")
    inputs = [values, *(each.set_dims(values.sizes) for each in errors)]
    pieces = []
    for stop, height in zip(np.cumsum(bands), bands, strict=True):
        rows = slice(stop - height, stop)
        band = target._replace(lat=target.lat[rows], lon=target.lon[rows])
        if method == "nearest":
            pieces.append(_nearest(name, inputs, source, band, max_distance_km))
        else:
            pieces.append(_mean(name, inputs, source, target, rows))
    others = [dim for dim in values.dims if dim not in source.dims]
    return [xr.Variable.concat(each, target.dims[0]).transpose(*others, ...) for each in zip(*pieces, strict=True)]


def _rows_of(inputs: list[xr.Variable], source: Grid, needed: NDArray[np.bool_]) -> tuple[list[xr.Variable], slice]:
    found = np.flatnonzero(needed)
    rows = slice(int(found[0]), int(found[-1]) + 1) if found.size else slice(0, 1)
    parts = [each.isel({source.dims[0]: rows}) for each in inputs]
    return [each.chunk(dict.fromkeys(source.dims, -1)) if each.chunks else each for each in parts], rows


def _apply(function: Any, inputs: list[xr.Variable], core: list[Any], target: Grid, dtype: Any) -> xr.Variable:
    """The result lies on temporary dimensions until the end, as the two grids often share their names."""
    sizes = {f"<{dim}>": size for dim, size in zip(target.dims, target.lat.shape, strict=True)}
    result: xr.Variable = xr.apply_ufunc(
        function,
        *inputs,
        input_core_dims=core,
        output_core_dims=[list(sizes)],
        dask="parallelized",
        output_dtypes=[dtype],
        dask_gufunc_kwargs={"output_sizes": sizes},
        keep_attrs=False,
    )
    return result


def _named(variable: xr.Variable, target: Grid) -> xr.Variable:
    return xr.Variable((*variable.dims[: -len(target.dims)], *target.dims), variable.data)


def _nearest(
    name: str, inputs: list[xr.Variable], source: Grid, band: Grid, max_distance_km: float
) -> list[xr.Variable]:
    reach, placed = np.degrees(max_distance_km / EARTH_RADIUS_KM), band.lat[np.abs(band.lat) <= 90]
    needed = (source.lat >= placed.min(initial=90) - reach) & (source.lat <= placed.max(initial=-90) + reach)
    parts, rows = _rows_of(inputs, source, needed.reshape(len(needed), -1).any(axis=1))
    near = source._replace(lat=source.lat[rows], lon=source.lon[rows])
    ocean = ocean_mask(name, parts[0], near)
    ocean = ocean.chunk(-1) if ocean.chunks else ocean
    picks = _apply(partial(_picks, near, band, max_distance_km), [ocean], [source.dims], band, np.intp)
    take, core = partial(_take, len(source.dims), len(band.dims)), [source.dims, picks.dims]
    return [
        _named(_apply(take, [each, picks], core, band, np.result_type(each.dtype, np.float32)), band) for each in parts
    ]


def _picks(source: Grid, target: Grid, max_distance_km: float, ocean: NDArray[np.bool_]) -> NDArray[np.intp]:
    nearest = nearest_ocean_cells(source, ocean, target.lat, target.lon)
    return np.where(nearest.distance_km <= max_distance_km, nearest.index, -1)


def _take(source_axes: int, target_axes: int, values: NDArray[Any], picks: NDArray[np.intp]) -> NDArray[Any]:
    picks = picks.reshape(picks.shape[-target_axes:])
    taken = values.reshape(*values.shape[:-source_axes], -1)[..., picks]
    return np.where(picks >= 0, taken, np.nan).astype(np.result_type(values.dtype, np.float32))


def _mean(name: str, inputs: list[xr.Variable], source: Grid, target: Grid, rows: slice) -> list[xr.Variable]:
    """By the areas in which cells overlap. An analysis' errors are smooth, so they are taken as fully correlated."""
    # In the sine of latitude, lengths are proportional to areas.
    south_north = [np.sin(np.radians(_edges(each.lat[:, 0]).clip(-90, 90))) for each in (target, source)]
    heights = _overlaps(*south_north)[rows]
    west_east = [_edges(each.lon[0]) for each in (target, source)]
    # Shifted by whole turns, the two grids meet whatever their conventions of longitude.
    widths = sum(_overlaps(west_east[0], west_east[1] + turn) for turn in (-720, -360, 0, 360, 720))
    parts, used = _rows_of(inputs, source, heights.sum(axis=0) > 0)
    parts[0] = parts[0].where(ocean_mask(name, parts[0], source))
    weights = sparse.kron(sparse.csr_array(heights[:, used]), sparse.csr_array(widths), format="csr")
    band = target._replace(lat=target.lat[rows], lon=target.lon[rows])
    function = partial(_area_mean, Averager(weights, correlation=1.0), band.lat.shape)
    return [_named(_apply(function, parts[:k], [source.dims] * k, band, float), band) for k in range(1, len(parts) + 1)]


def _area_mean(averager: Averager, shape: tuple[int, ...], *arrays: NDArray[Any]) -> Floats:
    flat = [each.reshape(*each.shape[:-2], -1) for each in arrays]
    result = averager.of_last(*flat)
    return result.reshape(*result.shape[:-1], *shape)


def _edges(centres: Floats) -> Floats:
    """Halfway to each neighbour. A jump, as at the seam of a regional grid, is not a wide cell."""
    order = np.argsort(centres)
    gaps = np.diff(centres[order])
    if not gaps.size:
        raise PaleocalError("regrid='mean' needs at least two cells each way, to tell their size. Use 'nearest'.")
    gaps = np.where(gaps > 5 * np.median(gaps), np.median(gaps), gaps)
    edges = np.column_stack([centres[order] - np.r_[gaps[0], gaps] / 2, centres[order] + np.r_[gaps, gaps[-1]] / 2])
    return edges[np.argsort(order)]


def _overlaps(target: Floats, source: Floats) -> Floats:
    shared = np.minimum.outer(target[:, 1], source[:, 1]) - np.maximum.outer(target[:, 0], source[:, 0])
    return np.asarray(np.where(shared > 1e-9, shared, 0.0) / np.diff(target))


def in_region(ds: xr.Dataset, variable: str, region: Sequence[float] | None) -> xr.Dataset:
    """``region`` is south, north, west, east, and runs eastwards. A curvilinear grid keeps whole rows and columns."""
    if region is None:
        return ds
    (south, north, west, east), grid = region, find_grid(ds, variable)
    width = 360 if east - west >= 360 else (east - west) % 360
    inside = (grid.lat >= south) & (grid.lat <= north) & ((grid.lon - west) % 360 <= width)
    if not inside.any():
        raise PaleocalError(f"No cell lies in the region {tuple(region)}. Give it as south, north, west, east.")
    mask = xr.Variable(grid.dims, inside)
    kept = {dim: np.flatnonzero(mask.any([each for each in grid.dims if each != dim])) for dim in grid.dims}
    if not grid.regular:
        ds = ds.assign({variable: ds[variable].where(mask).assign_attrs(ds[variable].attrs)})
    return ds.isel({dim: as_indexer(at) for dim, at in kept.items()})
