"""Series and fields on one time axis and one grid."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import sparse

from paleocal.errors import PaleocalError, require_choice
from paleocal.prepare.averaging import Averager, average, require_fraction
from paleocal.prepare.axes import Grid, grid_if_any, with_time_dim
from paleocal.prepare.bins import Period, describe, make_bins, period_months, time_coordinate
from paleocal.prepare.ocean import require_distance
from paleocal.prepare.records import is_records
from paleocal.prepare.regridding import METHODS, same_grid
from paleocal.prepare.regridding import regrid as regrid_variable
from paleocal.prepare.seasons import SeasonSpec, parse_season
from paleocal.prepare.stamps import Intervals, intervals_of
from paleocal.prepare.variables import all_names, as_dataset, require_new_names, values_and_errors


class _Part(NamedTuple):
    ds: xr.Dataset
    variables: dict[str, str | None]
    grid: Grid | None
    intervals: Intervals


def combine(
    *datasets: xr.Dataset,
    period: Period = None,
    season: SeasonSpec = None,
    year_label: str | None = None,
    regrid: str = "nearest",
    max_distance_km: float = 300.0,
    min_coverage: float = 0.8,
    stamps: str = "auto",
    error_autocorrelation: float = 0.0,
) -> xr.Dataset:
    """Put series and fields on one time axis and on the first field's grid, lazily.

    The coarsest series sets the samples, and all else is averaged over their intervals, so no proxy is interpolated.
    Data finer than monthly are binned to months.

    Parameters
    ----------
    *datasets : Dataset
        Fields, tables from `read_table`, or single records: ``records.sel(record=...)``. Their numeric variables along
        time are kept, with their errors.
    period, season, year_label, min_coverage, error_autocorrelation
        As in `collocate`.
    regrid : {"nearest", "mean"}
        How a field reaches the first one's grid: by its nearest ocean cell, or by an area mean over its ocean cells,
        whose errors are taken as fully correlated.
    max_distance_km : float
        How far "nearest" may look.
    stamps : {"auto", "start", "middle", "end"}
        What a time stamp of a series marks of its sample's interval.

    Returns
    -------
    Dataset
        Its ``time`` holds the 15th of each month or, for a season, whole years.

    Examples
    --------
    >>> import paleocal
    >>> ocean = paleocal.datasets.synthetic_ocean(years=3)
    >>> coral = ocean[["d18O", "d18O_err"]].sel(lat=0, lon=180)
    >>> both = combine(coral, ocean[["sst", "sst_err"]], season="Apr-Mar")
    >>> both.time.values.tolist(), both.d18O.dims, both.sst.dims
    ([1980, 1981], ('time',), ('time', 'lat', 'lon'))
    """
    if not datasets:
        raise PaleocalError("combine needs at least one Dataset.")
    require_choice("regrid", regrid, METHODS)
    require_distance(max_distance_km)
    require_fraction("min_coverage", min_coverage)
    require_fraction("error_autocorrelation", error_autocorrelation)
    parts, parsed = [_part(each, stamps) for each in datasets], parse_season(season, year_label)
    months = period_months(period, [(each.intervals.start.min(), each.intervals.end.max()) for each in parts])
    lead = max(parts, key=_coarseness)
    bins = make_bins(lead.intervals, parsed, months, min_coverage)
    weights = [bins.own if each is lead else bins.over(each.intervals) for each in parts]
    shared = np.flatnonzero(np.all([each.sum(axis=1) > max(min_coverage - 1e-9, 0) for each in weights], axis=0))
    if not shared.size:
        raise PaleocalError(
            f"No {'season' if parsed else 'sample'} is covered by all the datasets. Check that their times are years "
            "CE and that no series is coarser than the season, or lower min_coverage."
        )
    first = next((each for each in parts if each.grid), None)
    variables: dict[str, xr.Variable] = {}
    for part, own in zip(parts, weights, strict=True):
        require_new_names(all_names(part.variables), variables)
        correlation = error_autocorrelation if part.intervals.are_months and (part.grid or part is not lead) else 0.0
        for name, error in part.variables.items():
            pair = _in_bins(part, name, error, own[shared], min_coverage, correlation)
            if first and first.grid and part.grid and set(part.grid.dims) <= set(pair[0].dims):
                pair = _on_grid(pair, part.grid, first, regrid, max_distance_km)
            for key, each in zip(filter(None, (name, error)), pair, strict=True):
                variables[key] = xr.Variable(each.dims, each.data, part.ds[key].attrs)
    coords = _coordinates(parts, first) | {"time": time_coordinate(bins.labels[shared], parsed)}
    return xr.Dataset(variables, coords, describe([each.ds for each in parts], parsed, error_autocorrelation))


def _part(data: object, stamps: str) -> _Part:
    ds = as_dataset(data, "Each argument of combine")
    if is_records(ds):
        if ds.sizes.get("record", 1) != 1:
            raise PaleocalError("combine takes one record: records.sel(record=...). For a database, use collocate.")
        ds = ds.squeeze("record") if "record" in ds.dims else ds
        ds = ds.isel(sample=ds["year"].notnull().values).rename(year="time").swap_dims(sample="time")
        ds = ds.drop_vars([name for name in ds.coords if name not in ("time", "record", "lat", "lon")])
    ds = with_time_dim(ds)
    variables = values_and_errors(ds, "time")
    if not variables:
        raise PaleocalError("One of the datasets has no numeric variable along its time. Leave it out.")
    grid = grid_if_any(ds, max(variables, key=lambda name: ds[name].ndim))
    return _Part(ds, variables, grid, intervals_of(ds["time"], "auto" if grid else stamps))


def _coarseness(part: _Part) -> float:
    """A series of uneven steps comes before even months, to which it would otherwise be interpolated."""
    if part.intervals.are_months:
        return 0.0 if part.grid else 0.5
    return part.intervals.usual_width


def _in_bins(
    part: _Part, name: str, error: str | None, weights: sparse.csr_array, min_coverage: float, correlation: float
) -> list[xr.Variable]:
    pair = [part.ds[each].variable for each in (name, error) if each]
    if np.all(np.diff(weights.indptr) == 1) and np.allclose(weights.data, 1):  # a selection, which keeps the chunks
        picks = weights.indices
        key = slice(int(picks[0]), int(picks[-1]) + 1) if np.all(np.diff(picks) == 1) else picks
        return [each.isel(time=key, missing_dims="ignore") for each in pair]
    used = slice(int(weights.indices.min()), int(weights.indices.max()) + 1)
    averager = Averager(weights[:, used], min_coverage, correlation, part.intervals.start[used].astype(np.int64))
    pair = [each.isel(time=used, missing_dims="ignore") for each in pair]
    return [average(averager, "time", *pair[:k]) for k in range(1, len(pair) + 1)]


def _on_grid(
    pair: list[xr.Variable], grid: Grid, first: _Part, method: str, max_distance_km: float
) -> list[xr.Variable]:
    target = first.grid or grid
    if same_grid(grid, target):
        renamed = dict(zip(grid.dims, target.dims, strict=True))
        return [xr.Variable([renamed.get(str(dim), dim) for dim in each.dims], each.data) for each in pair]
    chunked = (first.ds[name].chunksizes.get(target.dims[0]) for name in first.variables)
    bands = next(filter(None, chunked), target.lat.shape[:1])
    return regrid_variable(pair[0], pair[1] if len(pair) > 1 else None, (grid, target), bands, method, max_distance_km)


def _coordinates(parts: list[_Part], first: _Part | None) -> dict[Any, xr.Variable]:
    """The first field's, and the others' where they lie neither along time nor on a grid that was left behind."""
    coords: dict[Any, xr.Variable] = {}
    for part in sorted(parts, key=lambda each: each is not first):
        used = {dim for name in part.variables for dim in part.ds[name].dims} - {"time"}
        left = set(part.grid.dims) if part.grid and part is not first else set()
        positions = (part.grid.lat_name, part.grid.lon_name) if part.grid else ()
        for name in (*part.ds.coords, *positions):
            each = part.ds[name].variable
            if set(each.dims) <= used - left:
                key = f"site_{name}" if first and not each.ndim and name in ("lat", "lon") else name
                if each.ndim and key in coords and not coords[key].equals(each):
                    raise PaleocalError(f"The datasets differ along {key!r}. Select the same labels, or rename one.")
                coords.setdefault(key, each)
    return coords
