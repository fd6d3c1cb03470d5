"""From a fit and a model grid to the Dataset that an operator keeps and saves."""

import shlex
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from paleocal._format import version_attrs
from paleocal._saved_fit import predictor_names, with_predictor_dim
from paleocal.assimilation import noise
from paleocal.assimilation.layout import assemble
from paleocal.assimilation.rows import Rows, require_proxy_as_response
from paleocal.assimilation.state import require_like_calibration, unit_shift
from paleocal.assimilation.weights import METHODS, site_weights
from paleocal.errors import PaleocalError, require_choice, unknown_name
from paleocal.prepare.axes import Grid, find_grid
from paleocal.prepare.ocean import nearest_ocean_cells, ocean_mask, require_distance
from paleocal.prepare.regridding import same_grid
from paleocal.prepare.variables import as_dataset

_FROM_FIT = ("method", "y", "y_units", "period", "season", "year_label", "preprocessing", "references", "synthetic")


def build_operator(
    fit: xr.Dataset,
    model: object,
    names: Mapping[str, str] | None,
    weights: str,
    choice: str,
    residuals_of: xr.Dataset | None,
    max_distance_km: float,
    ocean: xr.DataArray | None,
    site: Sequence[float] | None,
) -> xr.Dataset:
    require_choice("weights", weights, METHODS)
    require_choice("R", choice, noise.CHOICES)
    require_distance(max_distance_km)
    fit, model = with_predictor_dim(fit), as_dataset(model, "grid")
    require_proxy_as_response(fit)
    variables = _state_variables(predictor_names(fit), model, names or {})
    grid = _grid_of(model, variables)
    wet = _ocean(model, variables, grid, ocean)
    fit = fit.drop_dims([fit.attrs["dim"], "observation"], errors="ignore").compute()

    rows = Rows(fit, site)
    nearest = nearest_ocean_cells(grid, wet, rows.lat, rows.lon)
    variance = rows.flat(noise.variances(fit, choice))
    rows.leave_out(np.isnan(nearest.distance_km), "no position")
    rows.leave_out(nearest.distance_km > max_distance_km, [f"{km:.0f} km from the ocean" for km in nearest.distance_km])
    rows.leave_out(~(variance > 0), f"R={choice!r} is zero or unknown; state the proxy's error, or use R='residual'")
    rows.leave_out_duplicates()
    kept = rows.reasons == ""
    if not kept.any():
        shown = "; ".join(list(dict.fromkeys(rows.reasons))[:5])
        raise PaleocalError(f"No row is left for the operator ({shown}). Check the fit's status, and max_distance_km.")
    near = type(nearest)(*(each[kept] for each in nearest))
    spatial = site_weights(grid, wet, rows.lat[kept], rows.lon[kept], near, weights).tocoo()

    x_mean, slope = (rows.flat(fit[name], "predictor")[kept] for name in ("x_mean", "slope"))
    units, shifts = [], []
    for k, name in enumerate(variables):
        own, stated = str(fit["predictor_units"].values[k]), model[name].attrs.get("units")
        units.append(str(stated or own))
        shifts.append(unit_shift(name, units[k], own))
        if not stated or own == "unknown":
            first = model[name].isel({dim: 0 for dim in model[name].dims if dim not in grid.dims})
            require_like_calibration(name, first.transpose(*grid.dims).values.ravel()[near.index], x_mean[:, k])
    by_predictor = {
        "predictor": predictor_names(fit),
        "predictor_units": list(fit["predictor_units"].values),
        "state_variable": variables,
        "state_units": units,
    }
    values: dict[str, Any] = {name: np.array(each, dtype=object) for name, each in by_predictor.items()} | {
        "coefficient": fit["coefficient"].values,
        "coefficient_2": fit["coefficient"].values,
        "unit_shift": np.array(shifts),
        "record": rows.labels[kept],
        "lat": rows.lat[kept],
        "lon": rows.lon[kept],
        "distance_km": near.distance_km,
        "slope": slope,
        "intercept": rows.flat(fit["intercept"])[kept],
        "covariance": rows.flat(fit["covariance"], "coefficient", "coefficient_2")[kept],
        "x_mean": x_mean,
        "R": variance[kept],
        "H_row": np.tile(spatial.row, len(variables)).astype(np.int32),
        "H_column": np.concatenate([spatial.col.astype(np.int64) + k * wet.size for k in range(len(variables))]),
        "H_weight": np.tile(spatial.data, len(variables)),
        "left_out": rows.labels[~kept],
        "left_out_reason": rows.reasons[~kept],
        "grid_lat": grid.lat,
        "grid_lon": grid.lon,
        "ocean": wet.astype(np.int8),
    }
    values["offset"] = values["intercept"] + slope @ values["unit_shift"]
    values["H_value"] = values["H_weight"] * slope[values["H_row"], values["H_column"] // wet.size]
    if residuals_of is not None:
        correlations = noise.residual_correlations(rows.residuals(as_dataset(residuals_of, "residuals_of"))[kept])
        values["R_matrix"] = correlations * np.sqrt(np.outer(values["R"], values["R"]))
    attrs = {name: fit.attrs[name] for name in _FROM_FIT if name in fit.attrs}
    settings = {"weights": weights, "R": choice, "max_distance_km": float(max_distance_km)}
    return assemble(values, grid, attrs | settings | version_attrs())


def _state_variables(predictors: list[str], model: xr.Dataset, names: Mapping[str, str]) -> list[str]:
    for key in names.keys() - set(predictors):
        raise unknown_name("predictor (a key of names)", key, predictors)
    variables = [names.get(each, each) for each in predictors]
    for predictor, variable in zip(predictors, variables, strict=True):
        if variable not in model.data_vars:
            raise PaleocalError(
                f"The grid has no variable {variable!r} for the predictor {predictor!r}; it has "
                f"{list(model.data_vars)}. Map the names, as in names={{{predictor!r}: 'tos'}} or --name "
                f"{shlex.quote(predictor + '=tos')}. If {predictor!r} is the proxy, fit it as y."
            )
    if len(set(variables)) < len(variables):
        raise PaleocalError(f"Two predictors map to the same variable: {variables}. Give each its own.")
    return variables


def _grid_of(model: xr.Dataset, variables: list[str]) -> Grid:
    grid, *others = (find_grid(model, name) for name in variables)
    if not grid.dims:
        raise PaleocalError("The grid is a single point with no dimensions. Select it with lists: .sel(lat=[...]).")
    if any(each.dims != grid.dims or not same_grid(grid, each) for each in others):
        raise PaleocalError(f"{variables} are on different grids. Put them on one with paleocal.combine.")
    return grid


def _ocean(model: xr.Dataset, variables: list[str], grid: Grid, given: xr.DataArray | None) -> NDArray[np.bool_]:
    wet = np.all([ocean_mask(model[name], grid).values for name in variables], axis=0)
    if given is not None:
        if not isinstance(given, xr.DataArray) or dict(given.sizes) != dict(zip(grid.dims, wet.shape, strict=True)):
            raise PaleocalError(f"ocean must be a DataArray of true and false on the grid's dimensions, {grid.dims}.")
        try:
            xr.align(given, model, join="exact")
        except ValueError as error:
            raise PaleocalError("ocean has other coordinates than the grid. Put it on the grid first.") from error
        return np.asarray(wet & (given.fillna(0).transpose(*grid.dims).values > 0))
    if wet.all():
        field = model[variables[0]]
        nonzero = ocean_mask(field.where(field != 0), grid).values
        if 0.05 < nonzero.mean() < 0.95:
            warnings.warn(f"{variables[0]!r} is exactly 0 in many cells, which are taken for land.", stacklevel=4)
            return np.asarray(nonzero)
    return np.asarray(wet)
