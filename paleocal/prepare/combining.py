"""Series and fields on one time axis and one grid."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from dask.delayed import Delayed
from scipy import sparse

from paleocal._types import Ints
from paleocal.cf.axes import Data, Grid, grid_if_any, same_grid, with_time_dim
from paleocal.cf.error_kinds import with_error_and_share
from paleocal.cf.uncertainty import all_names, values_and_errors, values_and_standard_errors
from paleocal.cf.variables import as_dataset, is_records, require_new_names
from paleocal.errors import PaleocalError, keyword, remedy, require_choice, require_fraction
from paleocal.prepare.averaging import Averager, average, used_by
from paleocal.prepare.chunks import as_indexer, dataset_without_empty_chunks
from paleocal.prepare.masking import without_flags
from paleocal.prepare.monthly import checked_autocorrelation, month_averager, warn_of_independence, warn_of_repeats
from paleocal.prepare.regridding import REGRIDDINGS, regrid_variable
from paleocal.prepare.shared_months import Binning, Contributor
from paleocal.prepare.sites import require_distance
from paleocal.times.bins import (
    Period,
    describe,
    period_months,
    time_coordinate,
)
from paleocal.times.bounds import FINE
from paleocal.times.intervals import CONVENTIONS, Intervals, intervals_in, own_conventions, prevailing
from paleocal.times.seasons import Season, SeasonSpec, has_whole_years, parse_season, season_of
from paleocal.times.timeline import is_coarse_axis, is_month_axis


class Part(NamedTuple):
    ds: xr.Dataset
    variables: dict[str, str | None]
    grid: Grid | None
    intervals: Intervals
    season: Season | None  # whose means it already holds

    @property
    def series(self) -> dict[str, xr.Variable]:
        """The variables whose gaps are the same for all that they are paired with."""
        names = (name for name in self.variables if self.ds[name].ndim == 1)
        return {name: without_flags(name, self.ds.variables[name], warn=False) for name in names}

    def names_with(self, name: str) -> list[str]:
        return with_error_and_share(self.ds, name, self.variables[name])


def combine(
    *datasets: Data,
    period: Period = None,
    season: SeasonSpec = None,
    year_label: str | None = None,
    regrid: str = "nearest",
    max_distance_km: float = 300.0,
    min_coverage: float = 0.8,
    stamps: str | Sequence[str] = "auto",
    error_autocorrelation: float | None = None,
) -> xr.Dataset:
    """Put series and fields on one time axis and on the first field's grid, lazily.

    The coarsest series sets the samples, and all else is averaged over their intervals, so no proxy is interpolated.
    Data finer than monthly are binned to months, a field's errors as fully correlated within each. A season's means are
    over the months that all series have; a field's cell that lacks one of these months gets NaN.

    Parameters
    ----------
    *datasets : Dataset
        Fields, tables from `read_table`, or single records: ``records.sel(record=...)``. Their numeric variables along
        time are kept, with their errors and the kinds of those.
    period, season, year_label, min_coverage, error_autocorrelation
        As in `collocate`.
    regrid : {"nearest", "mean"}
        How a field reaches the first one's grid: by its nearest ocean cell, or by an area mean over its ocean cells,
        whose errors are taken as fully correlated.
    max_distance_km : float
        How far "nearest" may look.
    stamps : {"auto", "start", "middle", "end"}, or a list with one for each dataset
        What a series' time stamp marks of its sample's interval. One word applies to the one series that did not
        come from a reader of fields.

    Returns
    -------
    Dataset
        Its ``time`` holds the 15th of each month or, for a season, whole years.

    Examples
    --------
    >>> import paleocal
    >>> ocean = paleocal.datasets.synthetic_ocean(years=3)
    >>> coral = ocean[["d18O", "d18O_err"]].sel(lat=0, lon=180)
    >>> both = combine(coral, ocean[["sst", "sst_err"]], season="Apr-Mar", error_autocorrelation=0)
    >>> both.time.values.tolist(), both.d18O.dims, both.sst.dims
    ([1980, 1981], ('time',), ('time', 'lat', 'lon'))
    """
    if not datasets:
        raise PaleocalError("combine needs at least one Dataset.")
    require_choice("regrid", regrid, REGRIDDINGS)
    require_distance(max_distance_km)
    require_fraction("min_coverage", min_coverage)
    correlation = checked_autocorrelation(error_autocorrelation)
    parts = [_field_in_months(each, min_coverage) for each in parts_of(datasets, stamps)]
    parsed = common_season(parts, parse_season(season, year_label))
    spans = [(each.intervals.start.min(), each.intervals.end.max()) for each in parts]
    lead = max(parts, key=_coarseness)
    sources, taken, analyses = list[Contributor](), list[str](), []
    for part in parts:
        require_new_names(all_names(part.ds, part.variables), taken)
        taken += all_names(part.ds, part.variables)
        is_analysis = part.intervals.are_months and (part.grid or part is not lead)
        sources.append(Contributor(list(part.variables), part.intervals, correlation if is_analysis else 0.0))
        analyses += [part.variables] if is_analysis else []
    leader = next(k for k, each in enumerate(parts) if each is lead)
    labels, means = _binned(parts, Binning(sources, leader, parsed, period_months(period, spans, parsed), min_coverage))
    if error_autocorrelation is None:
        warn_of_independence(parsed, analyses)
    first = next((each for each in parts if each.grid), None)
    variables: dict[str, xr.Variable] = {}
    for part in parts:
        for name in part.variables:
            pair = means[name]
            if first and first.grid and part.grid and set(part.grid.dims) <= set(pair[0].dims):
                described = xr.Variable(pair[0].dims, pair[0].data, part.ds[name].attrs)
                pair = _on_grid(name, [described, *pair[1:]], part.grid, first, regrid, max_distance_km)
            for key, each in zip(part.names_with(name), pair, strict=True):
                variables[key] = xr.Variable(each.dims, each.data, part.ds[key].attrs)
    coords = _coordinates(parts, first) | {"time": time_coordinate(labels, parsed, _coarseness(lead) > 1.5)}
    return xr.Dataset(variables, coords, describe([each.ds for each in parts], parsed, correlation))


def _binned(parts: list[Part], binning: Binning) -> tuple[Ints, dict[str, list[xr.Variable]]]:
    """The bins that the time axes share, and each variable's means in them, with their errors."""
    bins, gappy = binning.bins({})
    weights = binning.weights(bins)
    shared = np.flatnonzero(binning.is_shared(weights))
    if not shared.size:
        raise PaleocalError(
            f"No {'season' if binning.season else 'sample'} is covered by all the datasets. Check that their times are "
            f"years CE and that no series is coarser than the season, or lower {keyword('min_coverage')}."
        )
    labels, weights, means = bins.labels[shared], [each[shared] for each in weights], {}
    if binning.season and not _is_selection(weights[binning.lead]) and any(each.series for each in parts):
        labels = np.union1d(labels, binning.unshared_labels())
        used = [_around(each.intervals, binning.season, labels) for each in parts]
        averagers = binning.averagers(
            labels, used, {name: each for part in parts for name, each in part.series.items()}
        )
        for k, part in enumerate(parts):
            for name in part.variables:
                means[name] = _averaged(part, name, averagers[k][int(part.ds[name].ndim > 1)], used[k], labels.size)
        return labels, means
    binning.warn_of_gaps(gappy)
    for k, (part, own) in enumerate(zip(parts, weights, strict=True)):
        for name in part.variables:
            if _is_selection(own):  # which keeps the chunks
                means[name] = _selected(part, name, as_indexer(own.indices))
            else:
                averager = binning.averager(k, own, used_by(own), part.ds[name].ndim > 1)
                means[name] = _averaged(part, name, averager, used_by(own), labels.size)
    return labels, means


def _is_selection(weights: sparse.csr_array) -> bool:
    return bool(np.all(np.diff(weights.indptr) == 1) and np.allclose(weights.data, 1))


def _around(steps: Intervals, season: Season, years: Ints) -> slice:
    """The steps that can go into these seasons' means. A sample can reach out of its season, by less than that."""
    first, last = season.starts(years[[0, -1]])
    inside = np.flatnonzero((steps.end > first - season.length) & (steps.start < last + 2 * season.length))
    return slice(int(inside[0]), int(inside[-1]) + 1)


def _field_in_months(part: Part, min_coverage: float) -> Part:
    if not part.grid or part.intervals.usual_width >= FINE:
        return part
    labels, averager = month_averager(part.intervals, True, min_coverage, part.variables)
    ds = part.ds.drop_dims("time").assign_coords(time=time_coordinate(labels, None))
    for name in part.variables:
        pair = _averaged(part, name, averager, slice(None), labels.size)
        for key, each in zip(part.names_with(name), pair, strict=True):
            ds[key] = each.dims, each.data, part.ds[key].attrs
    return part._replace(ds=ds, intervals=Intervals.of_months(labels))


def _coarseness(part: Part) -> float:
    """A series of uneven steps comes before even months, to which it would otherwise be interpolated."""
    if part.intervals.are_months:
        return 0.0 if part.grid else 0.5
    return part.intervals.usual_width


def _averaged(part: Part, name: str, averager: Averager | Delayed, used: slice, size: int) -> list[xr.Variable]:
    pair = _selected(part, name, used)
    return [average(averager, size, "time", *pair[:k]) for k in range(1, len(pair) + 1)]


def _selected(part: Part, name: str, times: Any) -> list[xr.Variable]:
    pair = (part.ds.variables[each] for each in part.names_with(name))
    values, *errors = (each.isel(time=times, missing_dims="ignore") for each in pair)
    return [without_flags(name, values), *errors]


def _on_grid(
    name: str, pair: list[xr.Variable], grid: Grid, first: Part, method: str, max_distance_km: float
) -> list[xr.Variable]:
    target = first.grid or grid
    if same_grid(grid, target):
        renamed = dict(zip(grid.dims, target.dims, strict=True))
        return [xr.Variable([renamed.get(str(dim), dim) for dim in each.dims], each.data) for each in pair]
    chunked = (first.ds[each].chunksizes.get(target.dims[0]) for each in first.variables)
    bands = next(filter(None, chunked), target.lat.shape[:1])
    return regrid_variable(name, pair, (grid, target), bands, method, max_distance_km)


def _coordinates(parts: list[Part], first: Part | None) -> dict[Any, xr.Variable]:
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


def parts_of(datasets: Sequence[object], stamps: str | Sequence[str]) -> list[Part]:
    given = [as_dataset(each, "Each argument of combine") for each in datasets]
    if len(given) > 1 and any("time" in ds.coords and is_coarse_axis(ds["time"]) for ds in given):
        raise PaleocalError(
            "One of the datasets was combined before, and no longer says which months its samples cover. Give all the "
            "original datasets to one call of combine."
        )
    timed = [_along_time(dataset_without_empty_chunks(each)) for each in given]
    parts = []
    for original, ds, convention in zip(given, timed, _conventions(timed, stamps), strict=True):
        require_choice("stamps", convention, CONVENTIONS)
        own = own_conventions(original)[0] if is_records(original) else "auto"
        parts.append(_part(ds, prevailing(own, convention)))
    return parts


def common_season(parts: Sequence[Part], wanted: Season | None) -> Season | None:
    """Data that are already a season's means set the season."""
    seasons = list(dict.fromkeys(filter(None, (wanted, *(each.season for each in parts)))))
    if len({each.name for each in seasons}) > 1:
        raise PaleocalError(
            f"Means over {seasons[1].name} cannot be paired with means over {seasons[0].name}. Start from monthly data."
        )
    return seasons[0] if seasons else None


def _conventions(datasets: Sequence[xr.Dataset], stamps: str | Sequence[str]) -> Sequence[str]:
    if isinstance(stamps, list | tuple) and len(stamps) == len(datasets):
        return stamps
    require_choice("stamps", stamps, CONVENTIONS)
    if stamps == "auto":
        return ["auto"] * len(datasets)
    grids = [_grid_of(ds, values_and_errors(ds, "time")) for ds in datasets]
    is_open = [
        not (grid or is_month_axis(ds["time"]) or _season_of(ds)) for ds, grid in zip(datasets, grids, strict=True)
    ]
    if sum(is_open) > 1:
        advice = remedy(f"Give one for each dataset: [{stamps!r}, 'auto', ...].", "Leave it out.")
        raise PaleocalError(f"{keyword('stamps', stamps)} could mean any of several series. {advice}")
    return [str(stamps) if each else "auto" for each in is_open]


def _along_time(ds: xr.Dataset) -> xr.Dataset:
    if is_records(ds):
        if ds.sizes.get("record", 1) != 1:
            raise PaleocalError("combine takes one record: records.sel(record=...). For a database, use collocate.")
        ds = ds.squeeze("record") if "record" in ds.dims else ds
        ds = ds.isel(sample=ds["year"].notnull().values).rename(year="time").swap_dims(sample="time")
        kept = "time", "record", "lat", "lon", *("archive", "expected_sign") * ("expected_sign" in ds.coords)
        ds = ds.drop_vars([name for name in ds.coords if name not in kept])
    return with_time_dim(ds)


def _grid_of(ds: xr.Dataset, variables: dict[str, str | None]) -> Grid | None:
    if not variables:
        raise PaleocalError("One of the datasets has no numeric variable along its time. Leave it out.")
    return grid_if_any(ds, max(variables, key=lambda name: ds[name].ndim))


def _season_of(ds: xr.Dataset) -> Season | None:
    return season_of(ds) if has_whole_years(ds["time"]) else None


def _part(ds: xr.Dataset, convention: str) -> Part:
    ds, variables = values_and_standard_errors(ds, "time")
    grid, intervals, season = _grid_of(ds, variables), intervals_in(ds, convention), _season_of(ds)
    if season and convention == "auto":
        start = season.starts(ds["time"].values).astype(float)
        intervals = intervals._replace(start=start, end=start + season.length)
    warn_of_repeats(intervals, variables)
    return Part(ds, variables, grid, intervals, season)
