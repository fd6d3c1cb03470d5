"""Ye: an operator applied to a prior, lazily."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import sparse

from paleocal.assimilation.layout import grid_of
from paleocal.assimilation.state import (
    as_prior,
    chosen_season,
    field_on,
    in_season,
    require_like_calibration,
    unit_shift,
)
from paleocal.errors import PaleocalError, require_choice, unknown_name
from paleocal.estimators.base import require_whole
from paleocal.prepare.cells import CELL, at_cells
from paleocal.prepare.seasons import SeasonSpec
from paleocal.prepare.units import ZERO_CELSIUS, canonical_units

BASELINES = ("absolute", "anomaly", "calibration")


def estimate(
    saved: xr.Dataset,
    prior: object,
    season: SeasonSpec,
    baseline: str,
    reference: object,
    draws: int | str | None,
    seed: int,
) -> xr.DataArray:
    require_choice("baseline", baseline, BASELINES)
    if reference is not None and baseline == "absolute":
        raise PaleocalError("reference is the mean to take out. Give it with baseline='anomaly' or 'calibration'.")
    season, year_label = chosen_season(saved.attrs, season)

    def at_sites(data: object, role: str) -> list[xr.DataArray]:
        fields, is_absolute = as_prior(data, role, season), baseline == "absolute"
        values = (_at_sites(saved, fields, k, is_absolute) for k in range(saved.sizes["predictor"]))
        return [in_season(each, season, year_label) for each in values]

    sites = at_sites(prior, "The prior")
    if baseline != "absolute":
        means = sites if reference is None else at_sites(reference, "reference")
        if baseline == "calibration" or reference is not None:
            stated = zip(saved["predictor_units"].values, saved["state_units"].values, strict=True)
            pairs = zip(sites, means, stated, strict=True)
            sites = [_anomalies(each, mean.mean(set(mean.dims) - {"record"}), units) for each, mean, units in pairs]
    coefficients = _coefficients(saved, draws, seed, sites[0])
    ye: Any = 0.0 if baseline == "anomaly" else coefficients[..., 0]
    for k, each in enumerate(sites):
        level = saved["x_mean"].variable[:, k] if baseline == "calibration" else 0.0
        ye = (each + level) * coefficients[..., k + 1] + ye
    attrs = {"long_name": f"{saved.attrs['y']} estimated from the prior", "units": saved.attrs["y_units"]}
    attrs |= {"baseline": baseline} | {name: saved.attrs[name] for name in ("synthetic",) if name in saved.attrs}
    labels = {name: saved[name].variable for name in ("record", "lat", "lon")}
    result: xr.DataArray = ye.transpose("record", ...).assign_coords(labels).rename(saved.attrs["y"])
    return result.drop_attrs(deep=False).assign_attrs(attrs)


def _anomalies(values: xr.DataArray, mean: xr.DataArray, units: Sequence[str]) -> xr.DataArray:
    """If one side is in kelvin and the other in degC, the difference shows it, whether or not they state units."""
    anomalies = values - mean
    if not {canonical_units(each) for each in units} & {"degC", "K"}:
        return anomalies
    return anomalies - ZERO_CELSIUS * (anomalies / ZERO_CELSIUS).round()


def _at_sites(saved: xr.Dataset, prior: xr.Dataset, k: int, is_absolute: bool) -> xr.DataArray:
    """One predictor at the sites, in the fit's units. Anomalies are the same in kelvin and in degC."""
    grid, name = grid_of(saved), str(saved["state_variable"].values[k])
    field, own = field_on(prior, name, grid), saved["H_column"].values // grid.lat.size == k
    cells, column = np.unique(saved["H_column"].values[own] % grid.lat.size, return_inverse=True)
    entries = saved["H_weight"].values[own], (saved["H_row"].values[own], column)
    weights = sparse.csr_array(entries, (saved.sizes["record"], cells.size))
    stated, shift = field.attrs.get("units"), float(saved["unit_shift"][k])
    shift += unit_shift(name, str(stated), str(saved["state_units"].values[k])) if stated else 0.0
    expected = saved["x_mean"].values[:, k] - shift
    is_sea = canonical_units(str(saved["predictor_units"].values[k])) in ("degC", "K", "psu")
    check = partial(require_like_calibration, name, expected=expected, warn_of_level=is_sea)
    values = at_cells(field.variable, grid, cells)
    result = xr.apply_ufunc(
        partial(_weigh, weights, check if is_absolute and (is_sea or not stated) else None),
        values.chunk({CELL: -1}) if values.chunks else values,
        input_core_dims=[[CELL]],
        output_core_dims=[["record"]],
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": {"record": weights.shape[0]}},
        keep_attrs=False,
    )
    coords = {
        key: each.variable for key, each in field.coords.items() if each.ndim and set(each.dims) <= set(result.dims)
    }
    return xr.DataArray(result + shift * is_absolute, coords)


def _weigh(
    weights: sparse.csr_array, check: Callable[[NDArray[Any]], None] | None, values: NDArray[Any]
) -> NDArray[Any]:
    if check:
        check(values)
    flat = values.reshape(-1, values.shape[-1]).astype(float)
    return np.asarray((weights @ flat.T).T.reshape(*values.shape[:-1], weights.shape[0]))


def _coefficients(saved: xr.Dataset, draws: int | str | None, seed: int, like: xr.DataArray) -> xr.Variable:
    """The intercept and the slopes along the last axis: as fitted, or drawn from their normal distribution."""
    best = np.column_stack([saved["intercept"].values, saved["slope"].values])
    if draws is None:
        return xr.Variable(("record", "coefficient"), best)
    if isinstance(draws, str) and (draws not in like.dims or draws == "record"):
        raise unknown_name("dimension of the prior (draws=)", draws, set(like.dims) - {"record"})
    dim, count = (draws, like.sizes[draws]) if isinstance(draws, str) else ("draw", draws)
    require_whole("draws", count, 1)
    require_whole("seed", seed, 0)
    covariance = saved["covariance"].values
    scale = np.sqrt(np.einsum("rii->ri", covariance)).clip(min=1e-150)
    values, vectors = np.linalg.eigh(covariance / scale[:, :, None] / scale[:, None, :])
    normal = np.random.default_rng(seed).standard_normal((count, *best.shape)) * np.sqrt(values.clip(min=0))
    return xr.Variable((dim, "record", "coefficient"), best + scale * np.einsum("rij,drj->dri", vectors, normal))
