"""A file's header and coordinates: its grid, its time steps and the level to read, but none of its fields."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from paleocal._types import Floats
from paleocal.cf.axes import Metadata, choose_axis
from paleocal.cf.uncertainty import MEASURES, stated_measure
from paleocal.cf.units import standard_units
from paleocal.cf.variables import Attrs
from paleocal.errors import OtherProductError, PaleocalError, keyword
from paleocal.io.grids.cell_order import Cells, SortedGrid, irregular_grid, regular_grid
from paleocal.io.grids.classic import ClassicVariable
from paleocal.io.grids.contents import POSITIONS, gridded_names, is_numeric, time_name
from paleocal.io.grids.depths import VERSIONS, Levels, choose_levels, could_be_depth
from paleocal.io.grids.extents import Extent, find_extent
from paleocal.io.grids.file_state import SMALL_FILE
from paleocal.io.grids.likeness import declarations, stored_bytes
from paleocal.io.grids.netcdf import Source, attributes
from paleocal.io.grids.packing import Packing, values_of
from paleocal.io.grids.sources import AnySource, named_month
from paleocal.times.cf_time import LONGEST_MONTH, YEAR_UNITS, Steps, decode_steps
from paleocal.times.climatology import climatology_error, cyclic_mark
from paleocal.times.seasons import Season, stated_season
from paleocal.times.timeline import month_text

_LONGEST_YEAR = 400  # days
# All that the readers use of a file's own attributes. NCEI's files have up to 90.
_FILE_ATTRS = ("title", "id", "synthetic", "frequency", "season", "year_label")


class VariableHeader(NamedTuple):
    dims: tuple[str, ...]
    attrs: Attrs
    packing: Packing


class FileTime(NamedTuple):
    """``name`` is None for a map without a time, which has one nominal step."""

    name: str | None
    dim: str | None
    attrs: Attrs
    steps: Steps
    is_named: bool = False  # its producer's name for the file says that it holds one month
    is_climatology: bool = False  # it is marked as one, and no bounds show whether it is
    season: Season | None = None  # whose means it holds, at whole years


@dataclass(frozen=True, eq=False)
class Header:
    """``levels`` are read along each dimension that is neither time nor one of the ``cells``'."""

    source: AnySource
    attrs: dict[str, Any]
    variables: dict[str, VariableHeader]
    extents: dict[str, Extent]  # of those that can be read without the netCDF library
    grid: SortedGrid
    cells: Cells
    positions: tuple[str, str]  # the names of latitude and longitude
    time: FileTime
    steps_stored_together: int
    levels: Levels
    depth: float | None

    def units(self, variable: str) -> str:
        """Those of the result."""
        units = standard_units(variable, self.variables[variable].attrs)
        return "degC" if units == "degF" else units

    def measure(self, error: str, field_units: str) -> str | None:
        """Only "sd" and "variance" can be read as an error."""
        measure = stated_measure(self.variables[error].attrs, field_units)
        return measure if measure in MEASURES else None

    def require(self, variable: str) -> VariableHeader:
        if variable not in self.variables:
            raise PaleocalError(
                f"{self.source.label} has no {variable!r} on its grid, only {', '.join(map(repr, self.variables))}. "
                "Open files that all have it."
            )
        return self.variables[variable]


def scan(
    source: AnySource,
    variable: str,
    depth: float | None = None,
    *,
    is_product: bool = False,
    needs_time: bool = True,
    needs_level: bool = True,
) -> Header:
    global _latest
    with source.open_header() as file:
        variables, label = file.variables, source.label
        if variable not in variables or not is_numeric(variables[variable]):
            known = ", ".join(map(repr, gridded_names(variables))) or "none"
            fault = f"{label} has no field {variable!r}; its fields are: {known}."
            raise OtherProductError(fault) if is_product else PaleocalError(f"{fault} Choose one of them.")
        described = {name: Metadata(each.dimensions, attributes(each)) for name, each in variables.items()}
        request = _ScanOptions(variable, depth, needs_time, needs_level)
        declared = (request, declarations(file, described)) if isinstance(source, Source) else None
        latest = _latest
        if latest and latest.declared == declared and latest.stored == stored_bytes(file, latest.layout.coordinates):
            layout = latest.layout
        else:
            layout = _layout(label, file, described, request)
            # Other grids are too large to hold on to, and a time that is a field too has attributes of its own.
            is_plain = layout.grid.is_regular and not layout.variables.keys() & file.dimensions.keys()
            if declared and is_plain and VERSIONS not in layout.levels:
                _latest = _Seen(declared, stored_bytes(file, layout.coordinates), layout)
        field, name = variables[variable], layout.time
        time_dim = next(iter(variables[name].dimensions), None) if name else None
        stored, stated = field.chunking(), file.ncattrs()
        attrs = {key: file.getncattr(key) for key in _FILE_ATTRS if key in stated}
        return Header(
            source,
            attrs,
            layout.variables,
            {key: found for key in layout.variables if (found := _extent(source, variables[key], variable))},
            layout.grid,
            layout.cells,
            layout.positions,
            _time(source, attrs, variables, described, name, variable) if name else _NO_TIME,
            stored[field.dimensions.index(time_dim)] if isinstance(stored, list) and time_dim else 1,
            layout.levels,
            layout.depth,
        )


class _ScanOptions(NamedTuple):
    variable: str
    depth: float | None
    needs_time: bool
    needs_level: bool


class _CommonLayout(NamedTuple):
    """What the files of a series have in common. It rests on no values but those of the ``coordinates``."""

    variables: dict[str, VariableHeader]
    grid: SortedGrid
    cells: Cells
    positions: tuple[str, str]
    time: str | None
    levels: Levels
    depth: float | None
    coordinates: list[str]


class _Seen(NamedTuple):
    declared: object
    stored: list[bytes]
    layout: _CommonLayout


_latest: _Seen | None = None


def _layout(label: str, file: Any, described: dict[str, Metadata], request: _ScanOptions) -> _CommonLayout:
    variables, (variable, depth, needs_time, needs_level) = file.variables, request
    field = variables[variable]
    lat, lon = (_position(label, variables, described, variable, axis) for axis in POSITIONS)
    grid, cells = _grid(label, variables[lat], variables[lon])
    name = time_name(described, variable, set(dict(cells)))
    if name is None and needs_time:
        raise PaleocalError(f"{variable!r} in {label} has no time coordinate. Add one, or open the file with xarray.")
    time_dim = next(iter(variables[name].dimensions), None) if name else None
    others = [dim for dim in field.dimensions if dim != time_dim and dim not in dict(cells)]
    levels, found = choose_levels(label, file, field, others, depth)
    if found is None and needs_level and depth is not None and depth > 10:
        raise PaleocalError(
            f"The field in {label} has no levels to find {depth:g} m among. Leave {keyword('depth')} out."
        )
    on_grid = set(field.dimensions), set(field.dimensions) - {time_dim}
    fields = {
        key: VariableHeader(each.dimensions, described[key].attrs, Packing.of(each, described[key].attrs))
        for key, each in variables.items()
        if set(each.dimensions) in on_grid and is_numeric(each) and key not in (lat, lon)
    }
    depths = [key for key, each in variables.items() if (key in others or not each.ndim) and could_be_depth(each)]
    return _CommonLayout(fields, grid, cells, (lat, lon), name, levels, found, [lat, lon, *depths])


_NO_TIME = FileTime(None, None, {}, Steps.at(0.5))


def _extent(source: AnySource, stored: Any, field: str) -> Extent | None:
    """A search of an HDF5 file pays only if that is small, and for the ``field`` and what is usually read with it."""
    if isinstance(stored, ClassicVariable):
        return stored.extent
    if not isinstance(source, Source) or not (stored.name in (field, "err") or stored.name.startswith(f"{field}_")):
        return None
    if not stored.size * stored.dtype.itemsize < source.state.stamp.size <= SMALL_FILE:
        return None
    try:
        if any((stored.filters() or {}).values()):
            return None
        return find_extent(source.path.read_bytes(), np.asarray(stored[...]))
    except (OSError, RuntimeError):  # Damage to values is reported if they are ever read.
        return None


def _grid(label: str, lat: Any, lon: Any) -> tuple[SortedGrid, Cells]:
    if lat.ndim <= 1 and lon.ndim <= 1 and (lat.dimensions != lon.dimensions or not lat.ndim):
        grid, orders = regular_grid(values_of(lat).ravel(), values_of(lon).ravel(), label)
        dims = [each.dimensions[0] if each.ndim else None for each in (lat, lon)]
        return grid, tuple(zip(dims, orders, strict=True))
    if lat.dimensions != lon.dimensions:
        raise PaleocalError(f"The latitude and longitude of {label} differ in dimensions. Give them the same.")
    # A dimension must not bear the name of a coordinate that does not run along it.
    names = tuple(f"{dim}_index" if dim in ("lat", "lon", "time") else dim for dim in lat.dimensions)
    grid, orders = irregular_grid(values_of(lat), values_of(lon), names, label)
    return grid, tuple(zip(lat.dimensions, orders, strict=True))


def _position(label: str, variables: dict[str, Any], described: dict[str, Metadata], field: str, axis: str) -> str:
    others = {name: each for name, each in described.items() if name != field and is_numeric(variables[name])}
    if (name := choose_axis(axis, others, described[field])) is None:
        raise PaleocalError(f"{field!r} in {label} has no {axis}. Add it as a coordinate with standard_name={axis!r}.")
    return name


def _time(
    source: AnySource, file: Attrs, variables: dict[str, Any], described: dict[str, Metadata], name: str, field: str
) -> FileTime:
    """Decode it, and hold it against the month in the name of a producer's file."""
    time, attrs = variables[name], described[name].attrs
    if time.size == 0:
        raise PaleocalError(f"{source.label} holds no time steps. Leave it out, or download it again.")
    dim, named = next(iter(time.dimensions), None), named_month(source.name) if time.size == 1 else None
    bounds = str(attrs.get("climatology") or attrs.get("bounds"))
    try:
        values = values_of(time, attrs).ravel()
        edges = _bounds(variables.get(bounds), attrs)
        if edges is None and "climatology" in attrs:
            edges = _bounds(variables.get(str(attrs.get("bounds"))), attrs)
        steps = decode_steps(values, time.dtype, attrs, edges)
        is_marked = "climatology" in attrs or "climatolog" in bounds.lower()
        is_marked |= "over years" in str(described[field].attrs.get("cell_methods"))
        spans = _spans(edges, attrs) if is_marked and edges is not None else np.zeros(1)
    except (ValueError, OverflowError, TypeError) as error:
        if named is not None:
            return FileTime(name, dim, attrs, Steps.at(named + 0.5), is_named=True)
        if sign := cyclic_mark(attrs) or _year_zero_sign(time, attrs):
            raise climatology_error(source.label, sign) from error
        raise PaleocalError(
            f"Cannot read the times of {source.label} ({error}). Give {name!r} CF units, such as "
            "'days since 1850-01-01', and a CF calendar."
        ) from error
    if named is not None and steps.months[0] != named:
        raise PaleocalError(
            f"{source.label} is named for {month_text(named)}, but its time is in {month_text(steps.months[0])}. "
            "Download it again or, if its time is right, rename it."
        )
    if np.any(spans > _LONGEST_YEAR):
        raise climatology_error(source.label, f"each step spans some {np.nanmax(spans) / 365:.0f} years")
    is_in_years = str(attrs.get("units", "")).strip().lower() in YEAR_UNITS and np.all(values % 1 == 0)
    season = stated_season(file, attrs) if is_in_years else None
    in_doubt = is_marked and not np.all(steps.span <= (LONGEST_MONTH if "climatology" in attrs else _LONGEST_YEAR))
    return FileTime(name, dim, attrs, steps, named is not None, in_doubt, season)


def _year_zero_sign(time: Any, attrs: Attrs) -> str:
    """Real calendars have no year 0, so such times cannot be decoded in their own."""
    with suppress(ValueError, OverflowError, TypeError):
        steps = decode_steps(values_of(time, attrs).ravel(), time.dtype, {**attrs, "calendar": "all_leap"}, None)
        if np.all(steps.months // 12 == 0):
            return "its steps lie in the year 0"
    return ""


def _spans(bounds: Floats, time_attrs: Attrs) -> Floats:
    """In days, whatever the stamps: a climatology's are nominal, and need not lie within its bounds."""
    if bounds.shape[-1:] != (2,) or np.isnan(bounds).any():
        return np.zeros(1)
    return decode_steps(bounds.reshape(-1, 2).mean(1), np.dtype(float), time_attrs, bounds).span


def _bounds(bounds: Any, time_attrs: Attrs) -> Floats | None:
    """In the time's own units, as CF requires."""
    units = str(time_attrs.get("units", "")).strip()
    return values_of(bounds) if bounds is not None and str(attributes(bounds).get("units", units)) == units else None
