"""A prior's fields, checked against an operator's grid and units."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from paleocal.errors import PaleocalError, unknown_name
from paleocal.prepare.axes import Grid, find_axis, find_grid
from paleocal.prepare.bounds import centred_in_time
from paleocal.prepare.months import month_numbers
from paleocal.prepare.regridding import same_grid
from paleocal.prepare.seasons import SeasonSpec, season_means
from paleocal.prepare.time_step import has_several_a_year
from paleocal.prepare.timeline import is_dated
from paleocal.prepare.units import ZERO_CELSIUS, conversion_offset
from paleocal.prepare.variables import as_dataset

_LARGEST_BIAS = 15.0  # degC or psu


def unit_shift(name: str, source: str, target: str) -> float:
    return 0.0 if "unknown" in (source, target) else conversion_offset(source, target, repr(name))


def require_like_calibration(
    name: str, values: NDArray[Any], expected: NDArray[Any], warn_of_level: bool = False
) -> None:
    """Kelvin against degrees Celsius shows in the values, whatever their units say."""
    known = values[np.isfinite(values)]
    if not known.size:
        return
    level, usual = np.median(known), np.median(expected)
    if abs(abs(level - usual) - ZERO_CELSIUS) < 40:
        raise PaleocalError(
            f"{name!r} is near {level:.0f} where {usual:.0f} is expected, like kelvin "
            "against degC. Correct the units attribute of the model's and the fitted data: arithmetic does not update "
            "it. For a prior of anomalies, use baseline='anomaly' or 'calibration'."
        )
    # Anomalies on one side and absolute values on the other differ by more than any climate does.
    if warn_of_level and abs(level - usual) > _LARGEST_BIAS:
        warnings.warn(
            f"{name!r} is far from its level in the calibration, {usual:.0f}. If either holds anomalies, "
            "use baseline='anomaly' or 'calibration'.",
            stacklevel=2,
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


def chosen_season(attrs: Mapping[str, Any], season: SeasonSpec) -> tuple[SeasonSpec, str | None]:
    """The season and its year label. "fit" means the calibration's, from the operator's ``attrs``."""
    return (attrs["season"], attrs.get("year_label")) if season == "fit" else (season, None)


def as_prior(data: object, role: str, season: SeasonSpec) -> xr.Dataset:
    """Which month a stamp means matters only where a season is taken from it."""
    prior = as_dataset(data, role)
    return prior if season in (None, "none") else centred_in_time(prior)


def in_season(values: xr.DataArray, season: SeasonSpec, year_label: str | None) -> xr.DataArray:
    """Monthly data become the season's means. Data with no dates, or with one a year, are taken to be those."""
    name = find_axis(values, "time")
    if season in (None, "none") or name is None or values[name].ndim != 1:
        return values
    if not is_dated(values[name]):
        if has_several_a_year(values[name]) or " since " in str(values[name].attrs.get("units", "")):
            raise PaleocalError(
                f"The prior's {name!r} holds no dates, so it cannot be averaged over {season}. Open it with open_field "
                "or with its times decoded; or give its seasonal means, labelled by whole years."
            )
        return values
    steps = np.diff(np.sort(month_numbers(values[name])))
    if not steps.size or steps.min() >= 11:
        return values
    dim = str(values[name].dims[0])
    return season_means(values.assign_coords({dim: values[name].variable}), season, year_label, dim)
