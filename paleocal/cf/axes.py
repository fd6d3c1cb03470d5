"""Finding latitude, longitude and time in a file's header or in a Dataset.

cf-xarray reads only an opened Dataset, which takes 2.5 times as long as a header does here, and it finds no position
that lacks its CF attributes but has a model's name, such as TLAT.
"""

import re
from collections.abc import Callable, Hashable, Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from paleocal._types import Floats
from paleocal.cf.variables import Attrs, attrs_of
from paleocal.errors import PaleocalError

Data = xr.Dataset | xr.DataArray

_AXIS_NAMES = {
    "latitude": ("lat", "latitude", "nav_lat", "tlat", "geolat", "lat_rho", "yt_ocean"),
    "longitude": ("lon", "longitude", "long", "nav_lon", "tlong", "tlon", "geolon", "lon_rho", "xt_ocean"),
    "time": ("time", "t", "time_counter", "valid_time", "date", "year"),
}
_AXIS_UNITS = {"latitude": r"degrees?_?n(orth)?", "longitude": r"degrees?_?e(ast)?", "time": r"\w+ since .*"}

_BOUNDS_NAME = re.compile("bnds|bounds|vert", re.IGNORECASE)


class Metadata(NamedTuple):
    """All that is needed of a variable to tell what it is."""

    dims: tuple[Hashable, ...]
    attrs: Attrs


def is_dated(time: xr.DataArray) -> bool:
    """Whether a coordinate holds datetime64 or cftime dates."""
    return time.dtype.kind == "M" or (
        time.dtype == object and time.size > 0 and hasattr(time.values.flat[0], "dayofyr")
    )


class Grid(NamedTuple):
    """Cell centres in degrees. ``lat`` and ``lon`` both have the shape of ``dims``, on a regular grid too."""

    lat_name: str
    lon_name: str
    dims: tuple[str, ...]
    lat: Floats
    lon: Floats
    regular: bool  # latitude and longitude each run along a dimension of their own


def names_axis(name: str, axis: str) -> bool:
    return name.casefold() in _AXIS_NAMES[axis]


def _describes_axis(attrs: Attrs, axis: str) -> bool:
    standard_name, units = (str(attrs.get(each, "")).strip().casefold() for each in ("standard_name", "units"))
    # The axis X or Y is no evidence: ocean models put it on plain cell indices.
    is_marked = axis == "time" and str(attrs.get("axis")) == "T"
    return is_marked or standard_name == axis or bool(re.fullmatch(_AXIS_UNITS[axis], units))


def names_bounds(name: str) -> bool:
    return bool(_BOUNDS_NAME.search(name))


def choose_axis(
    axis: str, variables: Mapping[str, Metadata], field: Metadata, holds_dates: Callable[[str], bool] = lambda _: False
) -> str | None:
    """Which of the other ``variables`` is the "latitude", "longitude" or "time" of ``field``, or None."""
    bounds = {str(each.attrs.get("bounds")) for each in variables.values()}
    listed, usual = str(field.attrs.get("coordinates") or "").split(), _AXIS_NAMES[axis]
    ranks = {}
    for name, (dims, attrs) in variables.items():
        if name in bounds or len(dims) > 2 or not set(dims) <= set(field.dims) or names_bounds(name):
            continue
        is_described = _describes_axis(attrs, axis) or (axis == "time" and holds_dates(name))
        by_name = len(usual) - usual.index(name.casefold()) if names_axis(name, axis) else 0
        if not (is_described or by_name):
            continue
        if axis == "time":
            # A forecast's start is not its time, and NEMO's time_counter is a dummy beside time_centered.
            is_real = "reference_time" not in name and name.casefold() != "time_counter"
            ranks[name] = len(dims) == 1, is_real, is_described, name == "time_centered", by_name, name in dims
        else:
            # True 2-D positions come before a nominal axis, the cells of a map before its record's site, and on a
            # staggered grid the field's own pair before the others.
            is_cell = not name.startswith("site_")
            ranks[name] = len(dims) == 2, is_cell, name in listed, is_described, by_name, name in dims
    return max(ranks, key=ranks.__getitem__, default=None)


def find_axis(data: Data, axis: str, variable: Hashable | None = None) -> str | None:
    """``choose_axis`` for data in memory. With ``variable``, only coordinates on its dimensions count."""
    if isinstance(data, xr.DataArray):
        names, field = list(data.coords), Metadata(data.dims, attrs_of(data))
    else:
        names = [name for name in (*data.coords, *data.data_vars) if name != variable]
        own = None if variable is None else data.variables[variable]
        field = Metadata(tuple(data.dims), {}) if own is None else Metadata(own.dims, attrs_of(own))
    held = data.variables if isinstance(data, xr.Dataset) else data.coords.variables
    variables = {str(name): Metadata(held[name].dims, attrs_of(held[name])) for name in names}
    return choose_axis(axis, variables, field, lambda name: is_dated(data[name]))


def require_axis(data: Data, axis: str, variable: Hashable | None = None) -> str:
    """As ``find_axis``, but raise if there is none."""
    name = find_axis(data, axis, variable)
    if name is None:
        raise PaleocalError(
            f"Found no {axis} among the coordinates ({', '.join(map(str, data.coords)) or 'there are none'}). "
            f"Rename it to {_AXIS_NAMES[axis][0]!r}, or give it the attribute standard_name={axis!r}."
        )
    return name


def find_grid(data: Data, variable: Hashable | None = None) -> Grid:
    """The horizontal grid: regular, curvilinear, a list of cells, or one point. Lazy coordinates are read."""
    lat_name, lon_name = require_axis(data, "latitude", variable), require_axis(data, "longitude", variable)
    lat, lon = data[lat_name].variable, data[lon_name].variable
    sizes = {**lat.sizes, **lon.sizes}
    lats, lons = (np.asarray(each.set_dims(sizes).values, dtype=float) for each in (lat, lon))
    regular = lat.ndim == lon.ndim == 1 and lat.dims != lon.dims
    return Grid(lat_name, lon_name, tuple(map(str, sizes)), lats, lons, regular)


def grid_if_any(ds: xr.Dataset, variable: str) -> Grid | None:
    """None for a series, even one that has a position."""
    if not all(find_axis(ds, axis, variable) for axis in ("latitude", "longitude")):
        return None
    grid = find_grid(ds, variable)
    return grid if grid.dims and "time" not in grid.dims and "record" not in grid.dims else None


def with_time_dim(ds: xr.Dataset) -> xr.Dataset:
    """With its time as the dimension and coordinate ``time``, whatever they were called."""
    if "time" in ds.dims and "time" in ds.coords:
        return ds
    name = require_axis(ds, "time")
    if ds[name].ndim != 1:
        raise PaleocalError(f"The time {name!r} is not one row of times. Select a range of it, not a single step.")
    dim = ds[name].dims[0]
    bare = ds.drop_vars({name, dim, "time"}, errors="ignore")
    return (bare if dim == "time" else bare.rename({dim: "time"})).assign_coords(
        time=("time", ds[name].values, attrs_of(ds[name]))
    )


def same_grid(one: Grid, other: Grid) -> bool:
    if one.lat.shape != other.lat.shape:
        return False
    apart = np.abs(one.lat - other.lat) + np.abs((one.lon - other.lon + 180) % 360 - 180)
    return not np.any(apart > 1e-3)
