"""The months that time bounds give each step, for a file's reader and for a Dataset in memory alike.

xarray averages bounds along with the data, and some tools guess them from the stamps. Where bounds show signs of
either, the stamps count.
"""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from paleocal._types import Floats
from paleocal.cf.axes import is_dated
from paleocal.cf.variables import attrs_of, is_as_read
from paleocal.errors import remedy
from paleocal.times.cf_time import LONGEST_MONTH, MONTH_DAYS, ROUNDING, usable_edges, warn_of_lost_bounds
from paleocal.times.timeline import month_positions

FINE = 0.6  # months; shorter samples are binned
LONG = LONGEST_MONTH / MONTH_DAYS

_HOURS, _DAY = 0.005, 0.04  # in months
# How a reader keeps a file's bounds. Unlike CF's, attributes stay with a variable that is taken out of its Dataset.
_PATTERN = ("mean_start", "mean_months", "mean_step")


def _are_whole_months(edges: Floats) -> bool:
    """A step starts within hours of its first month, but may be said to end on its last day."""
    whole = edges.round()
    return bool(np.all(np.abs(edges - whole) < [_HOURS, _DAY]) and np.all(whole[:, 0] < whole[:, 1]))


def _gaps(edges: Floats) -> Floats:
    ordered = edges[np.argsort(edges[:, 0])]
    return np.asarray(ordered[1:, 0] - ordered[:-1, 1])


def _are_apart(edges: Floats) -> bool:
    return len(edges) > 1 and bool(np.all(_gaps(edges) > ROUNDING))


def _usual_step(edges: Floats) -> float:
    return float(np.median(np.diff(np.sort(edges[:, 0])) if len(edges) > 1 else np.ptp(edges, 1)))


def _look_guessed(stamps: Floats, edges: Floats) -> bool:
    """Whether the bounds meet halfway between stamps that lie on the starts of years, quarters or the like."""
    step = max(round(_usual_step(edges)), 1)
    are_starts = np.all(np.abs(stamps - step * (stamps / step).round()) < _HOURS)
    are_central = np.all(np.abs(stamps - edges.mean(1)) < ROUNDING)
    return len(edges) > 1 and bool(are_starts and are_central) and not _are_apart(edges)


def _settled(stamps: Floats, edges: Floats) -> Floats | None:
    """On whole months where they are near them. None for steps within a month, and for steps that overlap."""
    is_whole = _are_whole_months(edges)
    if not is_whole and np.median(np.ptp(edges, 1)) <= LONG:
        return None
    if _look_guessed(stamps, edges):
        warnings.warn(
            "The time bounds lie halfway between stamps that could be the starts of their means, as guessed bounds do. "
            f"The {'bounds' if is_whole else 'stamps'} are taken to be right. If they are not, correct the bounds.",
            stacklevel=2,
        )
        if not is_whole:
            return None
    edges = np.where(np.abs(edges - edges.round()) <= ROUNDING, edges.round(), edges)
    if _are_apart(edges):  # such as from the first to the last stamp that went into a mean
        edges = np.column_stack([np.floor(edges[:, 0]), np.ceil(edges[:, 1])])
    return None if np.any(_gaps(edges) < -ROUNDING) or np.any(edges[:, 0] == edges[:, 1]) else edges


def pattern_attrs(stamps: Floats, edges: Floats) -> dict[str, Any]:
    """A file's bounds as attributes of a time that holds their middles, if they have a regular step."""
    settled = None if np.isnan(edges).any() else _settled(stamps, edges)
    if settled is None:
        return {}
    start, months = settled[len(settled) // 2, 0], np.median(np.ptp(settled, 1))
    return dict(zip(_PATTERN, (float(start / 12), float(months), _usual_step(settled)), strict=True))


def _from_pattern(time: xr.DataArray) -> Floats | None:
    """None once the stamps are no longer the middles that were read, as after a shift or a coarsening."""
    origin, months, step = (float(time.attrs[name]) for name in _PATTERN)
    stamps = month_positions(time)
    start = 12 * origin + step * np.floor((stamps - 12 * origin) / step)
    half = np.minimum(stamps - start, start + months - stamps)  # a file's first and last mean can be short
    is_full = half > months / 2 - ROUNDING
    if not (is_full.any() and is_full[np.argsort(stamps)][1:-1].all() and np.all(half > 0)):
        return None
    edges = np.where(
        is_full[:, None], start[:, None] + [0, months], (stamps[:, None] + np.outer(half, [-1, 1])).round()
    )
    if len(edges) > 1 and np.diff(np.sort(start)).min() > 1.5 * step:
        warnings.warn(
            f"The data were read as means over {months:g} months, but their steps are now longer. They are taken for "
            "means over their whole steps. If they were only selected, set the time's attribute mean_step to "
            "their step.",
            stacklevel=2,
        )
        return None
    return None if np.any(_gaps(edges) < -ROUNDING) else edges


def _bounds_in(ds: xr.Dataset, time: xr.DataArray) -> tuple[xr.DataArray, Floats] | None:
    """The bounds as (step, start or end), and their positions in months."""
    name = str(attrs_of(time).get("bounds"))
    if name not in ds.variables or ds[name].ndim != 2 or time.dims[0] not in ds[name].dims:
        return None
    bounds = ds[name].reset_coords(drop=True).transpose(*time.dims, ...).compute()
    is_years = {bounds.dtype.kind, time.dtype.kind} <= set("iuf") and " since " not in str(time.attrs.get("units"))
    if not (is_years or (is_dated(bounds) and is_dated(time))) or bounds.isnull().any() or time.isnull().any():
        return None
    edges = usable_edges(month_positions(time), month_positions(bounds))
    return None if edges is None else (bounds, edges)


def with_bounds_loaded(ds: xr.Dataset) -> xr.Dataset:
    """Lazy bounds can lie in thousands of files, so they are read once for all that is asked of them."""
    name = str(attrs_of(ds["time"]).get("bounds"))
    return ds.assign({name: ds.variables[name].compute()}) if name in ds.variables else ds


def bounded_months(ds: xr.Dataset) -> Floats:
    """The length of each step by its bounds, believed or not. Empty without any."""
    found = _bounds_in(ds, ds["time"])
    return np.empty(0) if found is None else np.asarray(np.ptp(found[1], 1))


def has_lost_bounds(ds: xr.Dataset) -> bool:
    return bool(attrs_of(ds["time"]).get("bounds")) and _bounds_in(ds, ds["time"]) is None


def stated_months(ds: xr.Dataset) -> Floats | None:
    """The start and the end of each step along ``time``, as positions in months, where its bounds settle them."""
    time = ds["time"]
    if set(_PATTERN) <= time.attrs.keys() and time.dtype.kind == "f" and np.isfinite(time.values).all():
        return _from_pattern(time)
    if (found := _bounds_in(ds, time)) is None:
        return None
    bounds, edges = found
    settled = _settled(month_positions(time), edges)
    values = (each for each in ds.data_vars.values() if "time" in each.dims)
    # A coarsening keeps the encoding, but not the shape that it records.
    is_original = sorted(bounds.encoding.get("original_shape", ())) == sorted(bounds.shape)
    if settled is None or not _are_apart(settled) or (is_original and all(map(is_as_read, values))):
        return settled
    # One season a year leaves gaps, but so do bounds that were averaged.
    is_believed = is_original or (_are_whole_months(edges) and _usual_step(settled) == 12)
    taken = f"{np.median(np.ptp(settled, 1)):g} months, as they say" if is_believed else "its whole step"
    advice = "drop them" if is_believed else remedy("read the data with open_field", "correct them")
    warnings.warn(
        f"The time bounds {bounds.name!r} leave gaps, and may date from before the data were averaged. Each value is "
        f"taken for a mean over {taken}. If that is wrong, {advice}.",
        stacklevel=2,
    )
    return settled if is_believed else None


def centred_in_time(ds: xr.Dataset, name: str | None) -> xr.Dataset:
    """Dates that their bounds show to be ends, or to begin short steps, are moved to the middle. All others stay."""
    if name is None or ds[name].ndim != 1 or not is_dated(ds[name]) or ds[name].isnull().any():
        return ds
    time, position = ds[name], month_positions(ds[name])
    if (found := _bounds_in(ds, time)) is None:
        warn_of_lost_bounds("The data", attrs_of(time), position, time.dt.calendar)
        return ds
    bounds, edges = found
    if not np.any(position == edges[:, 1]) and np.median(np.ptp(edges, 1)) >= FINE:
        return ds
    first, last = bounds.values.T
    return ds.assign_coords({name: (time.dims, first + (last - first) / 2, time.attrs)})
