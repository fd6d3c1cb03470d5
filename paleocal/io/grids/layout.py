"""What one netCDF file holds: its grid, its times, its level and the variables that share them."""

import re
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from paleocal.errors import PaleocalError
from paleocal.io.grids.grid import Grid, Index, irregular_grid, regular_grid
from paleocal.io.grids.levels import depths_of, nearest_level
from paleocal.io.grids.netcdf import Packing, Source, attributes, values_of
from paleocal.io.grids.stack import Part
from paleocal.io.grids.times import Steps, find_time, read_steps
from paleocal.prepare.axes import describes_axis, names_axis
from paleocal.prepare.units import canonical_units, same_units

_BOUNDS = re.compile("bnds|bounds|vert", re.IGNORECASE)


class Field(NamedTuple):
    dims: tuple[str, ...]
    attrs: dict[str, Any]
    packing: Packing


@dataclass(frozen=True, eq=False)
class Layout:
    """``cells`` is as in ``Part``, and ``levels`` is the index read along each dimension that is neither."""

    source: Source
    attrs: dict[str, Any]
    variables: dict[str, Field]
    grid: Grid
    cells: tuple[tuple[str | None, Index], ...]
    time_dim: str | None
    steps: Steps
    steps_stored_together: int
    levels: dict[str, int]
    depth: float | None

    def units(self, variable: str) -> str:
        """After reading, which turns kelvin into degC."""
        attrs = self.variables[variable].attrs
        units = canonical_units(str(attrs.get("units", "")))
        is_salinity = re.search(r"salinity|^(so|sos|sss|salt)\b", f"{variable} {attrs.get('standard_name')}".lower())
        return "degC" if units == "K" else "psu" if is_salinity and same_units(units, "psu") else units

    def part(self, variable: str, is_difference: bool = False) -> Part:
        if variable not in self.variables:
            raise PaleocalError(
                f"{self.source.label} has no {variable!r} on its grid, only {', '.join(map(repr, self.variables))}. "
                "Open files that all have it."
            )
        dims, attrs, packing = self.variables[variable]
        in_kelvin = canonical_units(str(attrs.get("units", ""))) == "K"
        packing = replace(packing, in_kelvin=in_kelvin and not is_difference)
        return Part(self.source, variable, dims, self.time_dim, self.cells, self.levels, packing)


def scan(source: Source, variable: str, depth: float | None = None, advice: str = "") -> Layout:
    """Read a file's header and coordinates, but none of its fields."""
    with source.open() as file:
        variables = file.variables
        if variable not in variables or not _is_numeric(variables[variable]):
            known = ", ".join(map(repr, _fields(variables))) or "none"
            raise PaleocalError(
                f"{source.label} has no field {variable!r}; its fields are: {known}. {advice or 'Choose one of them.'}"
            )
        field = variables[variable]
        grid, cells = _grid(source, variables, field)
        time = find_time(variables, tuple(dim for dim in field.dimensions if dim not in dict(cells)))
        if time is None:
            raise PaleocalError(
                f"{variable!r} in {source.label} has no time coordinate. Add one, or open the file with xarray."
            )
        time_dim = time.dimensions[0] if time.ndim else None
        others = [dim for dim in field.dimensions if dim != time_dim and dim not in dict(cells)]
        levels, found = _levels(source, file, others, depth)
        stored = field.chunking()
        return Layout(
            source,
            attributes(file),
            {
                name: Field(each.dimensions, attributes(each), Packing.of(each))
                for name, each in variables.items()
                if set(each.dimensions) == set(field.dimensions) and _is_numeric(each)
            },
            grid,
            cells,
            time_dim,
            read_steps(source, time, variables),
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
        and not _BOUNDS.search(name)
        and not any(names_axis(name, axis) for axis in ("latitude", "longitude"))
    ]


def _grid(source: Source, variables: dict[str, Any], field: Any) -> tuple[Grid, tuple[tuple[str | None, Index], ...]]:
    lat, lon = (_position(source, variables, field, axis) for axis in ("latitude", "longitude"))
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


def _position(source: Source, variables: dict[str, Any], field: Any, axis: str) -> Any:
    """True 2-D positions come before nominal axes, and on staggered grids the field's own pair before others."""
    own, ranked = str(attributes(field).get("coordinates", "")).split(), []
    for name, each in variables.items():
        if each is field or each.ndim > 2 or not set(each.dimensions) <= set(field.dimensions) or _BOUNDS.search(name):
            continue
        described, named = describes_axis(attributes(each), axis), names_axis(name, axis)
        if (described or named) and _is_numeric(each):
            ranked.append(((each.ndim == 2, name in own, described, named), name))
    if not ranked:
        raise PaleocalError(
            f"{field.name!r} in {source.label} has no {axis}. Add it as a coordinate with standard_name={axis!r}."
        )
    return variables[max(ranked)[1]]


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
