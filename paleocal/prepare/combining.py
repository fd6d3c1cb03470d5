"""Series and fields on one time axis and one grid."""

import re
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import sparse

from paleocal.cf.axes import Data, Grid, grid_if_any, same_grid, with_time_dim
from paleocal.cf.uncertainty import all_names, values_and_errors, values_and_standard_errors
from paleocal.cf.variables import as_dataset, is_records, require_new_names
from paleocal.errors import PaleocalError, require_choice, require_fraction
from paleocal.prepare.averaging import Averager, average
from paleocal.prepare.chunks import as_indexer
from paleocal.prepare.regridding import REGRIDDINGS, regrid_variable
from paleocal.prepare.sites import require_distance
from paleocal.times.bins import (
    Period,
    Present,
    describe,
    is_covered,
    make_bins,
    period_months,
    shared_bins,
    time_coordinate,
)
from paleocal.times.bounds import FINE
from paleocal.times.intervals import CONVENTIONS, MOST_REPEATS, Intervals, intervals_in, own_conventions
from paleocal.times.seasons import Season, SeasonSpec, has_whole_years, parse_season, season_of
from paleocal.times.timeline import is_coarse_axis, is_month_axis

_NO_MONTH_MISSING = 0.95  # eleven months of twelve are less


class Part(NamedTuple):
    ds: xr.Dataset
    variables: dict[str, str | None]
    grid: Grid | None
    intervals: Intervals
    season: Season | None  # whose means it already holds

    def is_at_hand(self, name: str) -> bool:
        """Whether a variable's gaps can be seen without computing, and are the same for all that it is paired with."""
        return self.ds[name].ndim == 1 and self.ds[name].chunks is None

    def presence(self) -> dict[str, tuple[Intervals, Present]]:
        everywhere = np.ones(self.ds.sizes["time"], bool)
        found = {
            name: np.isfinite(self.ds[name].values) if self.is_at_hand(name) else everywhere for name in self.variables
        }
        return {name: (self.intervals, present) for name, present in found.items()}


def combine(
    *datasets: Data,
    period: Period = None,
    season: SeasonSpec = None,
    year_label: str | None = None,
    regrid: str = "nearest",
    max_distance_km: float = 300.0,
    min_coverage: float = 0.8,
    stamps: str | Sequence[str] = "auto",
    error_autocorrelation: float = 0.0,
) -> xr.Dataset:
    """Put series and fields on one time axis and on the first field's grid, lazily.

    The coarsest series sets the samples, and all else is averaged over their intervals, so no proxy is interpolated.
    Data finer than monthly are binned to months, a field's errors as fully correlated within each. A season's means are
    over the months that all series in memory have; a field or a lazy series that lacks one of these months gets NaN.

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
    >>> both = combine(coral, ocean[["sst", "sst_err"]], season="Apr-Mar")
    >>> both.time.values.tolist(), both.d18O.dims, both.sst.dims
    ([1980, 1981], ('time',), ('time', 'lat', 'lon'))
    """
    if not datasets:
        raise PaleocalError("combine needs at least one Dataset.")
    require_choice("regrid", regrid, REGRIDDINGS)
    require_distance(max_distance_km)
    require_fraction("min_coverage", min_coverage)
    require_fraction("error_autocorrelation", error_autocorrelation)
    parts = [_field_in_months(each, min_coverage) for each in parts_of(datasets, stamps)]
    parsed = common_season(parts, parse_season(season, year_label))
    spans = [(each.intervals.start.min(), each.intervals.end.max()) for each in parts]
    lead = max(parts, key=_coarseness)
    present = {name: pair for each in parts for name, pair in each.presence().items()}
    bins, gappy = shared_bins(lead.intervals, parsed, period_months(period, spans, parsed), min_coverage, present)
    warn_of_shared_gaps(parts, gappy)
    weights = [bins.own if each is lead else bins.over(each.intervals) for each in parts]
    shared = np.flatnonzero(np.all([is_covered(each.sum(axis=1), min_coverage) for each in weights], axis=0))
    if not shared.size:
        raise PaleocalError(
            f"No {'season' if parsed else 'sample'} is covered by all the datasets. Check that their times are years "
            "CE and that no series is coarser than the season, or lower min_coverage."
        )
    first = next((each for each in parts if each.grid), None)
    variables: dict[str, xr.Variable] = {}
    for part, own in zip(parts, (each[shared] for each in weights), strict=True):
        require_new_names(all_names(part.variables), variables)
        correlation = error_autocorrelation if part.intervals.are_months and (part.grid or part is not lead) else 0.0
        for name, error in part.variables.items():
            has_unseen_gaps = parsed and len(present) > 1 and not part.is_at_hand(name)
            least = max(min_coverage, _NO_MONTH_MISSING * own.sum(axis=1).min()) if has_unseen_gaps else min_coverage
            pair = _in_bins(part, name, error, own, least, correlation)
            if first and first.grid and part.grid and set(part.grid.dims) <= set(pair[0].dims):
                pair = _on_grid(pair, part.grid, first, regrid, max_distance_km)
            for key, each in zip(filter(None, (name, error)), pair, strict=True):
                variables[key] = xr.Variable(each.dims, each.data, part.ds[key].attrs)
    coords = _coordinates(parts, first) | {
        "time": time_coordinate(bins.labels[shared], parsed, _coarseness(lead) > 1.5)
    }
    return xr.Dataset(variables, coords, describe([each.ds for each in parts], parsed, error_autocorrelation))


def _field_in_months(part: Part, min_coverage: float) -> Part:
    """As ``open_field`` does it: an analysis' errors last for weeks, so they do not average out within a month."""
    if not part.grid or part.intervals.usual_width >= FINE:
        return part
    span = [(part.intervals.start.min(), part.intervals.end.max())]
    bins = make_bins(part.intervals, None, period_months(None, span, None), min_coverage)
    if not bins.labels.size:
        raise PaleocalError(f"{list(part.variables)} cover no whole month. Give more steps, or lower min_coverage.")
    counts = np.diff(bins.own.indptr)
    alike = sparse.csr_array((np.repeat(1 / counts, counts), bins.own.indices, bins.own.indptr), bins.own.shape)
    ds = part.ds.drop_dims("time").assign_coords(time=time_coordinate(bins.labels, None))
    for name, error in part.variables.items():
        pair = _in_bins(part, name, error, alike, min_coverage, 1.0)
        for key, each in zip(filter(None, (name, error)), pair, strict=True):
            ds[key] = each.dims, each.data, part.ds[key].attrs
    return part._replace(ds=ds, intervals=Intervals.of_months(bins.labels))


def _coarseness(part: Part) -> float:
    """A series of uneven steps comes before even months, to which it would otherwise be interpolated."""
    if part.intervals.are_months:
        return 0.0 if part.grid else 0.5
    return part.intervals.usual_width


def _in_bins(
    part: Part, name: str, error: str | None, weights: sparse.csr_array, min_coverage: float, correlation: float
) -> list[xr.Variable]:
    pair = [part.ds[each].variable for each in (name, error) if each]
    if np.all(np.diff(weights.indptr) == 1) and np.allclose(weights.data, 1):  # a selection, which keeps the chunks
        return [each.isel(time=as_indexer(weights.indices), missing_dims="ignore") for each in pair]
    used = slice(int(weights.indices.min()), int(weights.indices.max()) + 1)
    averager = Averager(weights[:, used], min_coverage, correlation, part.intervals.start[used].astype(np.int64))
    pair = [each.isel(time=used, missing_dims="ignore") for each in pair]
    return [average(averager, "time", *pair[:k]) for k in range(1, len(pair) + 1)]


def _on_grid(
    pair: list[xr.Variable], grid: Grid, first: Part, method: str, max_distance_km: float
) -> list[xr.Variable]:
    target = first.grid or grid
    if same_grid(grid, target):
        renamed = dict(zip(grid.dims, target.dims, strict=True))
        return [xr.Variable([renamed.get(str(dim), dim) for dim in each.dims], each.data) for each in pair]
    chunked = (first.ds[name].chunksizes.get(target.dims[0]) for name in first.variables)
    bands = next(filter(None, chunked), target.lat.shape[:1])
    return regrid_variable(pair[0], pair[1] if len(pair) > 1 else None, (grid, target), bands, method, max_distance_km)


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
    timed = [_along_time(each) for each in given]
    parts = []
    for original, ds, convention in zip(given, timed, _conventions(timed, stamps), strict=True):
        require_choice("stamps", convention, CONVENTIONS)
        own = own_conventions(original)[0] if is_records(original) else "auto"
        parts.append(_part(ds, convention if own == "auto" else own))
    return parts


def common_season(parts: Sequence[Part], wanted: Season | None) -> Season | None:
    """Data that are already a season's means set the season."""
    seasons = list(dict.fromkeys(filter(None, (wanted, *(each.season for each in parts)))))
    if len({each.name for each in seasons}) > 1:
        raise PaleocalError(
            f"Means over {seasons[1].name} cannot be paired with means over {seasons[0].name}. Start from monthly data."
        )
    return seasons[0] if seasons else None


def warn_of_shared_gaps(parts: Sequence[Part], gappy: Sequence[str]) -> None:
    """A table's side column can cost the proxy samples and whole seasons."""
    for part in parts:
        measured = [name for name in part.variables if not re.match("year|month|day|depth|age", name.lower())]
        if len(measured) > 1 and (own := [name for name in gappy if name in part.variables]):
            warnings.warn(
                f"All variables are averaged over the same months, so the gaps of {own} are left out of the others "
                "too, and seasons that are then too short are dropped. Select only the variables that you will fit.",
                stacklevel=3,
            )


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
        raise PaleocalError(
            f"stamps={stamps!r} could mean any of several series. Give one for each dataset: [{stamps!r}, 'auto', ...]."
        )
    return [str(stamps) if each else "auto" for each in is_open]


def _along_time(ds: xr.Dataset) -> xr.Dataset:
    if is_records(ds):
        if ds.sizes.get("record", 1) != 1:
            raise PaleocalError("combine takes one record: records.sel(record=...). For a database, use collocate.")
        ds = ds.squeeze("record") if "record" in ds.dims else ds
        ds = ds.isel(sample=ds["year"].notnull().values).rename(year="time").swap_dims(sample="time")
        ds = ds.drop_vars([name for name in ds.coords if name not in ("time", "record", "lat", "lon")])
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
    if (repeats := 1 - intervals.share.mean()) > MOST_REPEATS:
        warnings.warn(
            f"{repeats:.0%} of the samples of {list(variables)} repeat a time, and are averaged with it. If the table "
            "holds several cores, select one; if it has a column of months, title that 'month'.",
            stacklevel=4,
        )
    return Part(ds, variables, grid, intervals, season)
