"""Each argument of ``combine``, with its variables, its grid and the stretches of time that its samples stand for."""

import re
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from paleocal.errors import PaleocalError, require_choice
from paleocal.prepare.axes import Grid, grid_if_any, with_time_dim
from paleocal.prepare.bounds import centred_in_time
from paleocal.prepare.months import COARSE, is_month_axis
from paleocal.prepare.overlap import Present
from paleocal.prepare.records import is_records, own_conventions
from paleocal.prepare.seasons import Season, season_of
from paleocal.prepare.stamps import CONVENTIONS, MOST_REPEATS, Intervals, intervals_of
from paleocal.prepare.variables import as_dataset, values_and_errors


class Part(NamedTuple):
    ds: xr.Dataset
    variables: dict[str, str | None]
    grid: Grid | None
    intervals: Intervals

    def is_at_hand(self, name: str) -> bool:
        """Whether a variable's gaps can be seen without computing, and are the same for all that it is paired with."""
        return self.ds[name].ndim == 1 and self.ds[name].chunks is None

    def presence(self) -> dict[str, tuple[Intervals, Present]]:
        everywhere = np.ones(self.ds.sizes["time"], bool)
        found = {
            name: np.isfinite(self.ds[name].values) if self.is_at_hand(name) else everywhere for name in self.variables
        }
        return {name: (self.intervals, present) for name, present in found.items()}


def parts_of(datasets: Sequence[object], stamps: str | Sequence[str]) -> list[Part]:
    given = [as_dataset(each, "Each argument of combine") for each in datasets]
    if len(given) > 1 and any("time" in ds.coords and COARSE.items() <= ds["time"].attrs.items() for ds in given):
        raise PaleocalError(
            "One of the datasets was combined before, and no longer says which months its samples cover. Give all the "
            "original datasets to one call of combine."
        )
    parts = [_part(each) for each in given]
    for k, convention in enumerate(_conventions(parts, stamps)):
        require_choice("stamps", convention, CONVENTIONS)
        if convention != "auto" and not (is_records(given[k]) and own_conventions(given[k]) != ["auto"]):
            parts[k] = parts[k]._replace(intervals=intervals_of(parts[k].ds["time"], convention))
    return parts


def common_season(parts: Sequence[Part], wanted: Season | None) -> Season | None:
    """Data that are already a season's means set the season."""
    seasons = list(dict.fromkeys(filter(None, (wanted, *(season_of(each.ds) for each in parts)))))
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


def _conventions(parts: Sequence[Part], stamps: str | Sequence[str]) -> Sequence[str]:
    if isinstance(stamps, list | tuple) and len(stamps) == len(parts):
        return stamps
    require_choice("stamps", stamps, CONVENTIONS)
    is_open = [not (each.grid or is_month_axis(each.ds["time"]) or season_of(each.ds)) for each in parts]
    if stamps != "auto" and sum(is_open) > 1:
        raise PaleocalError(
            f"stamps={stamps!r} could mean any of several series. Give one for each dataset: [{stamps!r}, 'auto', ...]."
        )
    return [str(stamps) if each else "auto" for each in is_open]


def _part(ds: xr.Dataset) -> Part:
    convention = "auto"
    if is_records(ds):
        if ds.sizes.get("record", 1) != 1:
            raise PaleocalError("combine takes one record: records.sel(record=...). For a database, use collocate.")
        convention = own_conventions(ds)[0]
        ds = ds.squeeze("record") if "record" in ds.dims else ds
        ds = ds.isel(sample=ds["year"].notnull().values).rename(year="time").swap_dims(sample="time")
        ds = ds.drop_vars([name for name in ds.coords if name not in ("time", "record", "lat", "lon")])
    ds = with_time_dim(centred_in_time(ds))
    variables = values_and_errors(ds, "time")
    if not variables:
        raise PaleocalError("One of the datasets has no numeric variable along its time. Leave it out.")
    name, intervals = max(variables, key=lambda each: ds[each].ndim), intervals_of(ds["time"], convention)
    if season := season_of(ds):
        start = season.starts(ds["time"].values).astype(float)
        intervals = intervals._replace(start=start, end=start + season.length)
    if (repeats := 1 - intervals.share.mean()) > MOST_REPEATS:
        warnings.warn(
            f"{repeats:.0%} of the samples of {list(variables)} repeat a time, and are averaged with it. If the table "
            "holds several cores, select one; if it has a column of months, title that 'month'.",
            stacklevel=5,
        )
    return Part(ds, variables, grid_if_any(ds, name), intervals)
