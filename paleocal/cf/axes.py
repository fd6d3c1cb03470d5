"""Finding latitude, longitude and time in any CF dataset."""

import re
from collections.abc import Callable, Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from paleocal._types import Floats
from paleocal.errors import PaleocalError

Data = xr.Dataset | xr.DataArray

_AXIS_NAMES = {
    "latitude": ("lat", "latitude", "nav_lat", "tlat", "geolat", "lat_rho", "yt_ocean"),
    "longitude": ("lon", "longitude", "long", "nav_lon", "tlong", "tlon", "geolon", "lon_rho", "xt_ocean"),
    "time": ("time", "t", "time_counter", "valid_time", "date", "year"),
}
_AXIS_UNITS = {"latitude": r"degrees?_?n(orth)?", "longitude": r"degrees?_?e(ast)?", "time": r"\w+ since .*"}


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


def describes_axis(attrs: Mapping[Any, Any], axis: str) -> bool:
    standard_name, units = (str(attrs.get(each, "")).casefold() for each in ("standard_name", "units"))
    return standard_name == axis or bool(re.fullmatch(_AXIS_UNITS[axis], units))


def find_axis(data: Data, axis: str, variable: Hashable | None = None) -> str | None:
    """The name of the "latitude", "longitude" or "time" coordinate, or None.

    With ``variable``, only coordinates on that variable's dimensions count. The ``axis`` attribute X or Y is no
    evidence: ocean models put it on plain cell indices.
    """
    candidates = _candidates(data, variable)
    named = [name for wanted in _AXIS_NAMES[axis] for name in candidates if name.casefold() == wanted]
    tests: list[Callable[[xr.DataArray], object]] = [lambda each: describes_axis(each.attrs, axis)]
    if axis == "time":
        tests += [is_dated, lambda each: each.attrs.get("axis") == "T"]
    described = [name for name in candidates if any(test(data[name]) for test in tests)]
    found = list(dict.fromkeys([*(name for name in named if name in described), *described, *named]))
    if axis == "time":
        # NEMO's time_counter is a dummy beside time_centered, and a forecast's reference time is a scalar.
        found.sort(key=lambda name: (data[name].ndim != 1, name.casefold() == "time_counter"))
    elif variable is not None or isinstance(data, xr.DataArray):
        # Staggered grids carry several pairs; the variable's own attribute says which is its own.
        own = data[variable] if isinstance(data, xr.Dataset) else data
        listed = str(own.attrs.get("coordinates") or own.encoding.get("coordinates") or "").split()
        found.sort(key=lambda name: name not in listed)
    found.sort(key=lambda name: name.startswith("site_"))  # a record's own position, beside the cells of its map
    # A nominal 1-D axis can stand beside the true 2-D positions.
    return max(found, key=lambda name: axis != "time" and data[name].ndim == 2, default=None)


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
        time=("time", ds[name].values, ds[name].attrs)
    )


def _candidates(data: Data, variable: Hashable | None) -> list[str]:
    if isinstance(data, xr.DataArray):
        return [str(name) for name in data.coords]
    dims = set(data.dims if variable is None else data[variable].dims)
    bounds = {each.attrs.get("bounds", each.encoding.get("bounds")) for each in data.variables.values()}
    return [
        str(name)
        for name in (*data.coords, *data.data_vars)
        if name not in bounds
        and name != variable
        and set(data[name].dims) <= dims
        and data[name].ndim <= 2
        and not re.search("bnds|bounds|vert", str(name))
    ]


def same_grid(one: Grid, other: Grid) -> bool:
    if one.lat.shape != other.lat.shape:
        return False
    apart = np.abs(one.lat - other.lat) + np.abs((one.lon - other.lon + 180) % 360 - 180)
    return not np.any(apart > 1e-3)
