"""A field's cells in paleocal's order: latitude ascending and longitude 0-360, where the grid is regular."""

import re
from collections.abc import Container, Iterator
from dataclasses import dataclass, replace
from math import prod
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from paleocal._types import Floats
from paleocal.cf.axes import Metadata, choose_axis, names_axis, names_bounds
from paleocal.cf.uncertainty import MEASURES, stated_measure
from paleocal.cf.units import canonical_units, standard_units
from paleocal.cf.variables import Attrs
from paleocal.errors import OtherProductError, PaleocalError
from paleocal.io.grids.netcdf import Packing, Source, attributes, values_of
from paleocal.times.cf_time import (
    YEAR_UNITS,
    Steps,
    check_unbounded,
    decode_steps,
)
from paleocal.times.seasons import Season, stated_season
from paleocal.times.timeline import month_text

Index = NDArray[np.intp]

_SAME_DEGREES = 1e-3

# A fit needs whole series. With one chunk a file, dask would have to hold every file before it could fit one cell,
# so chunks are bands of the grid, each with at most this many values over all months.
MOST_VALUES_READ = 8_000_000


_PRODUCERS_NAME = re.compile(r"(?:ersst(?:\.v\w+)?|EN\.4[\w.]+)\.(\d{4})(0[1-9]|1[0-2])\.nc")

_POSITIONS = ("latitude", "longitude")

_METRES = dict.fromkeys(("m", "meter", "meters", "metre", "metres"), 1.0)
_METRES |= dict.fromkeys(("cm", "centimeter", "centimeters", "centimetre", "centimetres"), 0.01)


@dataclass(frozen=True, eq=False)
class SortedGrid:
    """``lat`` and ``lon`` are the two axes of a regular grid, or else both have the shape of ``dims``."""

    dims: tuple[str, ...]
    lat: Floats
    lon: Floats

    @property
    def is_regular(self) -> bool:
        return len(self.dims) > self.lat.ndim

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.lat.size, self.lon.size) if self.is_regular else self.lat.shape

    def coords(self) -> dict[str, Any]:
        lat_dims, lon_dims = (("lat",), ("lon",)) if self.is_regular else (self.dims, self.dims)
        return {
            "lat": (lat_dims, self.lat, {"units": "degrees_north", "standard_name": "latitude"}),
            "lon": (lon_dims, self.lon, {"units": "degrees_east", "standard_name": "longitude"}),
        }

    def find(self, wanted: "SortedGrid") -> tuple[Index, ...] | None:
        """For each dimension, where the cells of ``wanted`` are in this grid. None unless all of them are."""
        if self.is_regular and wanted.is_regular:
            rows, columns = find_degrees(self.lat, wanted.lat), find_degrees(self.lon, wanted.lon)
            return None if rows is None or columns is None else (rows, columns)
        same = self.is_regular == wanted.is_regular and self.shape == wanted.shape
        pairs = (self.lat, wanted.lat), (self.lon, wanted.lon)
        if same and all(np.allclose(mine, theirs, 0, _SAME_DEGREES, equal_nan=True) for mine, theirs in pairs):
            return tuple(np.arange(size) for size in self.shape)
        return None

    def __str__(self) -> str:
        extent = f"{np.nanmin(self.lat):g} to {np.nanmax(self.lat):g}N, {np.nanmin(self.lon):g} to "
        return f"{' x '.join(map(str, self.shape))} cells, {extent}{np.nanmax(self.lon):g}E"


def find_degrees(available: NDArray[Any], wanted: NDArray[Any]) -> Index | None:
    """Where each wanted latitude or longitude is, in any convention and precision. None unless all are there."""
    known, sought = ((np.asarray(each, dtype=float) + 2 * _SAME_DEGREES) % 360 for each in (available, wanted))
    order = np.argsort(known)
    found = order[np.searchsorted(known[order], sought - _SAME_DEGREES).clip(max=known.size - 1)]
    return found if np.all(np.abs(known[found] - sought) <= _SAME_DEGREES) else None


def regular_grid(lat: NDArray[Any], lon: NDArray[Any], label: str) -> tuple[SortedGrid, tuple[Index, ...]]:
    """The grid, and where its rows and columns are in the file. A meridian repeated a turn later is read once."""
    if not (lat.size and lon.size and np.all(np.abs(lat) <= 90.001) and np.all(np.abs(lon) <= 1080)):
        raise _bad_positions(label)
    if np.unique(lat).size < lat.size or np.unique(lon).size < lon.size:
        raise _bad_positions(label)
    rows, (east, columns) = np.argsort(lat), np.unique(lon % 360, return_index=True)
    return SortedGrid(("lat", "lon"), lat[rows], east), (rows, columns)


def irregular_grid(
    lat: NDArray[Any], lon: NDArray[Any], dims: tuple[str, ...], label: str
) -> tuple[SortedGrid, tuple[Index, ...]]:
    """Cells keep their order. Models leave the positions of some land cells missing."""
    placed = (np.abs(lat) <= 90.001) & (np.abs(lon) <= 1080)
    if not placed.any():
        raise _bad_positions(label)
    grid = SortedGrid(dims, np.where(placed, lat, np.nan), np.where(placed, lon % 360, np.nan))
    return grid, tuple(np.arange(size) for size in lat.shape)


def _bad_positions(label: str) -> PaleocalError:
    return PaleocalError(
        f"The latitudes or longitudes of {label} are missing, repeated or not in degrees. Correct them, or download "
        "the file again."
    )


@dataclass(frozen=True, eq=False)
class StoredVariable:
    """One variable in one file. ``cells`` pairs each of the grid's dimensions with the file's, and its order there."""

    source: Source
    variable: str
    dims: tuple[str, ...]
    time_dim: str | None
    cells: tuple[tuple[str | None, Index], ...]
    levels: dict[str, int]
    packing: Packing

    def read(self, steps: Index, window: tuple[slice, ...]) -> Iterator[Floats]:
        """The ``window`` of the grid at each of ``steps``."""
        picks = [order[piece] for (_, order), piece in zip(self.cells, window, strict=True)]
        box = [slice(each.min(), each.max() + 1) for each in picks]
        within = np.ix_(*(each - each.min() for each in picks))
        shape = [each.stop - each.start for each in box]
        order = [self.time_dim, *(dim for dim, _ in self.cells)]
        kept = [dim for dim in self.dims if dim in order]
        for run in _runs(steps, max(MOST_VALUES_READ // prod(shape), 1)):
            key = dict(zip(order, [slice(run[0], run[-1] + 1), *box], strict=True))
            with self.source.open() as file:
                stored = file[self.variable][tuple(key[dim] if dim in key else self.levels[dim] for dim in self.dims)]
            ordered = np.transpose(stored, [kept.index(dim) for dim in order if dim is not None])
            for layer in ordered.reshape(len(run), *shape):
                yield self.packing.unpack(layer[within])


def _runs(steps: Index, longest: int) -> Iterator[Index]:
    for run in np.split(steps, np.flatnonzero(np.diff(steps) != 1) + 1):
        yield from np.split(run, range(longest, run.size, longest))


class VariableHeader(NamedTuple):
    dims: tuple[str, ...]
    attrs: Attrs
    packing: Packing


@dataclass(frozen=True, eq=False)
class Header:
    """``cells`` is as in ``StoredVariable``, and ``levels`` is the index read along each dimension that is neither."""

    source: Source
    attrs: dict[str, Any]
    variables: dict[str, VariableHeader]
    grid: SortedGrid
    cells: tuple[tuple[str | None, Index], ...]
    time_dim: str | None
    steps: Steps
    season: Season | None  # whose means it holds, at whole years
    steps_stored_together: int
    levels: dict[str, int]
    depth: float | None

    def units(self, variable: str) -> str:
        return standard_units(variable, self.variables[variable].attrs)

    def measure(self, error: str, field_units: str) -> str | None:
        """Only "sd" and "variance" can be read as an error."""
        measure = stated_measure(self.variables[error].attrs, field_units)
        return measure if measure in MEASURES else None

    def part(self, variable: str, is_difference: bool = False) -> StoredVariable:
        if variable not in self.variables:
            raise PaleocalError(
                f"{self.source.label} has no {variable!r} on its grid, only {', '.join(map(repr, self.variables))}. "
                "Open files that all have it."
            )
        dims, attrs, packing = self.variables[variable]
        in_kelvin = canonical_units(str(attrs.get("units", ""))) == "K"
        packing = replace(packing, in_kelvin=in_kelvin and not is_difference)
        return StoredVariable(self.source, variable, dims, self.time_dim, self.cells, self.levels, packing)


def scan(source: Source, variable: str, depth: float | None = None, is_product: bool = False) -> Header:
    """Read a file's header and coordinates, but none of its fields."""
    with source.open() as file:
        variables = file.variables
        if variable not in variables or not _is_numeric(variables[variable]):
            known = ", ".join(map(repr, _fields(variables))) or "none"
            fault = f"{source.label} has no field {variable!r}; its fields are: {known}."
            raise OtherProductError(fault) if is_product else PaleocalError(f"{fault} Choose one of them.")
        field = variables[variable]
        described = {name: Metadata(each.dimensions, attributes(each)) for name, each in variables.items()}
        lat, lon = (variables[_position(source, variables, described, variable, axis)] for axis in _POSITIONS)
        grid, cells = _grid(source, lat, lon)
        time = variables[_time(source, described, variable, dict(cells))]
        time_dim = time.dimensions[0] if time.ndim else None
        others = [dim for dim in field.dimensions if dim != time_dim and dim not in dict(cells)]
        levels, found = _levels(source, file, others, depth)
        stored = field.chunking()
        return Header(
            source,
            attributes(file),
            {
                name: VariableHeader(each.dimensions, described[name].attrs, Packing.of(each))
                for name, each in variables.items()
                if set(each.dimensions) == set(field.dimensions) and _is_numeric(each)
            },
            grid,
            cells,
            time_dim,
            read_steps(source, time, variables),
            _season(attributes(file), time),
            stored[field.dimensions.index(time_dim)] if isinstance(stored, list) and time_dim else 1,
            levels,
            found,
        )


def field_attributes(source: Source) -> dict[str, dict[str, Any]]:
    with source.open() as file:
        return {name: attributes(file[name]) for name in _fields(file.variables)}


def _is_numeric(variable: Any) -> bool:
    return isinstance(variable.dtype, np.dtype) and variable.dtype.kind in "iuf"


def _fields(variables: dict[str, Any]) -> list[str]:
    return [
        name
        for name, each in variables.items()
        if each.ndim >= 2
        and _is_numeric(each)
        and not names_bounds(name)
        and not any(names_axis(name, axis) for axis in _POSITIONS)
    ]


def _grid(source: Source, lat: Any, lon: Any) -> tuple[SortedGrid, tuple[tuple[str | None, Index], ...]]:
    if lat.ndim <= 1 and lon.ndim <= 1 and (lat.dimensions != lon.dimensions or not lat.ndim):
        grid, orders = regular_grid(values_of(lat).ravel(), values_of(lon).ravel(), source.label)
        dims = [each.dimensions[0] if each.ndim else None for each in (lat, lon)]
        return grid, tuple(zip(dims, orders, strict=True))
    if lat.dimensions != lon.dimensions:
        raise PaleocalError(f"The latitude and longitude of {source.label} differ in dimensions. Give them the same.")
    # A dimension must not bear the name of a coordinate that does not run along it.
    names = tuple(f"{dim}_index" if dim in ("lat", "lon", "time") else dim for dim in lat.dimensions)
    grid, orders = irregular_grid(values_of(lat), values_of(lon), names, source.label)
    return grid, tuple(zip(lat.dimensions, orders, strict=True))


def _position(source: Source, variables: dict[str, Any], described: dict[str, Metadata], field: str, axis: str) -> str:
    others = {name: each for name, each in described.items() if name != field and _is_numeric(variables[name])}
    if (name := choose_axis(axis, others, described[field])) is None:
        raise PaleocalError(
            f"{field!r} in {source.label} has no {axis}. Add it as a coordinate with standard_name={axis!r}."
        )
    return name


def _time(source: Source, described: dict[str, Metadata], field: str, grid_dims: Container[object]) -> str:
    """A scalar one if there is no other."""
    others = {name: each for name, each in described.items() if len(each.dims) <= 1 and _dates_values(name, each.attrs)}
    dims = tuple(dim for dim in described[field].dims if dim not in grid_dims)
    if (name := choose_axis("time", others, described[field]._replace(dims=dims))) is None:
        raise PaleocalError(
            f"{field!r} in {source.label} has no time coordinate. Add one, or open the file with xarray."
        )
    return name


def _dates_values(name: str, attrs: Attrs) -> bool:
    """A forecast's start does not. Bare numbers are read as years, so a counter of steps must not pass for a time."""
    is_called_time = name.lower() in ("time", "t", "year") or str(attrs.get("standard_name")) == "time"
    return (is_called_time or " since " in str(attrs.get("units"))) and "reference_time" not in name


def _levels(source: Source, file: Any, dims: list[str], depth: float | None) -> tuple[dict[str, int], float | None]:
    levels, found = {}, None
    for dim in dims:
        depths = depths_of(file.variables.get(dim))
        if depths is None and file.dimensions[dim].size != 1:
            raise PaleocalError(
                f"The field in {source.label} has a dimension {dim!r} that is neither time, position nor depth in "
                "metres. Select one along it and save that, or open the file with xarray."
            )
        levels[dim] = 0 if depths is None else nearest_level(depths, depth, source.label)
        found = found if depths is None else round(float(depths[levels[dim]]), 4)
    if found is None and depth is not None and depth > 10:
        raise PaleocalError(f"The field in {source.label} has no levels to find {depth:g} m among. Leave depth out.")
    return levels, found


def read_steps(source: Source, time: Any, variables: dict[str, Any]) -> Steps:
    """Decode ``time``, and hold it against the month in the name of a producer's file."""
    if time.size == 0:
        raise PaleocalError(f"{source.label} holds no time steps. Leave it out, or download it again.")
    match = _PRODUCERS_NAME.fullmatch(source.name) if time.size == 1 else None
    named = 12 * int(match[1]) + int(match[2]) - 1 if match else None
    try:
        steps = decode_steps(values_of(time).ravel(), time.dtype, attributes(time), _bounds(time, variables))
    except (ValueError, OverflowError, TypeError) as error:
        if named is not None:
            return Steps.at(named + 0.5)
        raise PaleocalError(
            f"Cannot read the times of {source.label} ({error}). Give {time.name!r} CF units, such as "
            "'days since 1850-01-01', and a CF calendar."
        ) from error
    if named is not None and steps.months[0] != named:
        raise PaleocalError(
            f"{source.label} is named for {month_text(named)}, but its time is in {month_text(steps.months[0])}. "
            "Download it again or, if its time is right, rename it."
        )
    check_unbounded(source.label, steps, attributes(time))
    return steps


def _season(file_attrs: Attrs, time: Any) -> Season | None:
    attrs = attributes(time)
    is_in_years = str(attrs.get("units", "")).strip().lower() in YEAR_UNITS and _is_numeric(time)
    return stated_season(file_attrs, attrs) if is_in_years and np.all(values_of(time) % 1 == 0) else None


def _bounds(time: Any, variables: dict[str, Any]) -> Floats | None:
    """In the time's own units, as CF requires."""
    attrs = attributes(time)
    bounds, units = variables.get(str(attrs.get("bounds"))), str(attrs.get("units", "")).strip()
    return values_of(bounds) if bounds is not None and str(attributes(bounds).get("units", units)) == units else None


def check_depth(depth: object) -> None:
    if depth is not None and (isinstance(depth, bool) or not isinstance(depth, Real) or not 0 <= float(depth) < 12e3):
        raise PaleocalError(f"depth must be a number of metres below the surface, not {depth!r}.")


def depths_of(coordinate: Any) -> Any | None:
    """A coordinate's values as metres below the surface, or None if it is no depth."""
    if coordinate is None or coordinate.ndim > 1:
        return None
    attrs = attributes(coordinate)
    metres = _METRES.get(str(attrs.get("units", "m" if coordinate.name.lower() == "depth" else "")).lower())
    if metres is None:
        return None
    values = values_of(coordinate).ravel() * metres
    is_height = str(attrs.get("positive")).lower() == "up" and np.any(values > 0)
    return None if is_height or not values.size or np.isnan(values).any() else np.abs(values)


def nearest_level(depths: Any, depth: float | None, label: str) -> int:
    """The top level by default. A depth that is well outside the levels is refused, not moved."""
    level = int(np.abs(depths - (depth or 0)).argmin())
    if depth is not None and not 0.8 * depths.min() - 6 <= depth <= 1.2 * depths.max() + 6:
        raise PaleocalError(
            f"{label} has levels from {depths.min():g} to {depths.max():g} m, and none near {depth:g} m. "
            "Choose another depth."
        )
    return level
