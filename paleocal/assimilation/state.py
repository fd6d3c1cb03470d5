"""A prior's fields, checked against an operator's grid and units."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from paleocal.errors import PaleocalError, unknown_name
from paleocal.prepare.axes import Grid, find_axis, find_grid
from paleocal.prepare.months import month_numbers
from paleocal.prepare.regridding import same_grid
from paleocal.prepare.seasons import SeasonSpec, season_means
from paleocal.prepare.timeline import is_dated
from paleocal.prepare.units import ZERO_CELSIUS, conversion_offset


def unit_shift(name: str, source: str, target: str) -> float:
    return 0.0 if "unknown" in (source, target) else conversion_offset(source, target, repr(name))


def require_like_calibration(name: str, values: NDArray[Any], expected: NDArray[Any]) -> None:
    """Where units are not stated, kelvin against degrees Celsius still shows in the values."""
    known = values[np.isfinite(values)]
    if known.size and abs(abs(np.median(known) - np.median(expected)) - ZERO_CELSIUS) < 40:
        raise PaleocalError(
            f"{name!r} is near {np.median(known):.0f} where {np.median(expected):.0f} is expected, like kelvin "
            "against degC, and its units are not stated. Set the units attribute of the model's and the fitted data."
        )


def field_on(prior: xr.Dataset, name: str, grid: Grid) -> xr.DataArray:
    """The prior's variable, whose cells must be the operator's, in the same order along each dimension."""
    if name not in prior.data_vars:
        raise unknown_name("variable of the prior", name, prior.data_vars)
    own = find_grid(prior, name)
    if set(own.dims) == set(grid.dims):
        order = [own.dims.index(dim) for dim in grid.dims]
        if same_grid(grid, own._replace(lat=own.lat.transpose(order), lon=own.lon.transpose(order))):
            return prior[name]
    raise PaleocalError(
        f"{name!r} is not on the operator's grid of {dict(zip(grid.dims, grid.lat.shape, strict=True))}, or its cells "
        "are in another order. Build the operator on this prior: fit.calib.forward_operator(prior)."
    )


def in_season(values: xr.DataArray, season: SeasonSpec, year_label: str | None) -> xr.DataArray:
    """Monthly data become the season's means. Data with no dates, or with one a year, are taken to be those."""
    name = find_axis(values, "time")
    if season in (None, "none") or name is None or values[name].ndim != 1 or not is_dated(values[name]):
        return values
    steps = np.diff(np.sort(month_numbers(values[name])))
    if not steps.size or steps.min() >= 11:
        return values
    dim = str(values[name].dims[0])
    return season_means(values.assign_coords({dim: values[name].variable}), season, year_label, dim)
