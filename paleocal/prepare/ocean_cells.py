"""Which cells of a field are ocean: those that ever have a value, other than a zero that stands for land."""

import warnings
from collections.abc import Container, Hashable, Iterable
from functools import partial, reduce
from math import prod
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from paleocal.cf.axes import Grid
from paleocal.cf.quantities import quantity_of
from paleocal.cf.units import canonical_units, is_temperature
from paleocal.cf.variables import Attrs
from paleocal.prepare.chunks import without_empty_chunks
from paleocal.prepare.masking import without_flags

NOTHING, ZEROS, VALUES = range(3)  # the most that a cell holds

_MOST_VALUES = 20_000_000
# Freezing and the triple point, in degC and in kelvin. Single precision and packing move them a little.
_FREEZING, _ROUNDING = (0.0, 0.01, 273.15, 273.16), 1e-3
# In a few maps an anomaly can be zero by chance, but not in many cells.
_FEWEST_MAPS, _CHANCE = 6, 0.05


def contents(name: Hashable, parts: Iterable[xr.Variable], kept: Container[Hashable]) -> xr.Variable:
    """NOTHING, ZEROS or VALUES along the ``kept`` dimensions, over all ``parts`` of a field; lazy if they are."""

    def of_part(part: xr.Variable) -> Any:
        values = without_flags(name, without_empty_chunks(part), warn=False)
        graded = partial(_graded, *_zeros(name, part.attrs))
        grades = xr.apply_ufunc(graded, values, dask="parallelized", output_dtypes=[np.int8], keep_attrs=False)
        others = [dim for dim in part.dims if dim not in kept]  # max fails where there are no cells
        return (grades >= ZEROS).any(others).astype(np.int8) + (grades == VALUES).any(others)

    found: xr.Variable = reduce(np.maximum, map(of_part, parts))
    return found


def _zeros(name: Hashable, attrs: Attrs) -> tuple[tuple[float, ...], float]:
    """What can stand for land, and how exactly. Rain, ice or a weight can truly be zero at all times."""
    units, quantity = str(attrs.get("units", "")), quantity_of(str(name), attrs)
    if is_temperature(units) or (quantity and quantity.name in ("sst", "temperature")):
        return _FREEZING, _ROUNDING
    return (0.0,) if quantity or canonical_units(units) in ("", "psu", "permil", "g/kg") else (), 0.0


def _graded(zeros: tuple[float, ...], rounding: float, values: NDArray[Any]) -> NDArray[np.int8]:
    grades, size = np.where(np.isnan(values), np.int8(NOTHING), np.int8(VALUES)), np.abs(values)
    for zero in zeros:
        grades[(size >= zero - rounding) & (size <= zero + rounding)] = ZEROS
    return grades


def grid_contents(name: Hashable, field: xr.Variable, grid: Grid) -> xr.Variable:
    """On ``grid.dims``."""
    others = [dim for dim in field.dims if dim not in grid.dims]
    slabs = [field]
    if others and field.chunks is None and field.size > _MOST_VALUES:  # it may still be in its file
        dim = max(others, key=field.sizes.__getitem__)
        step = max(_MOST_VALUES * field.sizes[dim] // field.size, 1)
        slabs = [field.isel({dim: slice(start, start + step)}) for start in range(0, field.sizes[dim], step)]
    return contents(name, slabs, grid.dims).transpose(*grid.dims)


def is_ocean(held: xr.Variable, field: xr.Variable) -> xr.Variable:
    """From the contents of the field's whole grid."""
    is_zero = held == ZEROS
    if prod(size for dim, size in field.sizes.items() if dim not in held.dims) >= _FEWEST_MAPS:
        return held == VALUES
    found: xr.Variable = (held == VALUES) | (is_zero & (is_zero.mean() <= _CHANCE))
    return found


def ocean_mask(name: Hashable, field: xr.Variable, grid: Grid) -> xr.Variable:
    return is_ocean(grid_contents(name, field, grid), field)


def warn_of_zeros(name: Hashable) -> None:
    warnings.warn(
        f"{name!r} is always exactly 0 (or 273.15 K) in some cells, which are taken for land. Make land NaN to avoid "
        "this warning.",
        stacklevel=5,
    )
