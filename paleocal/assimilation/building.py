"""From a fit and a model grid to an operator's rows, H and R."""

import shlex
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from paleocal._saved import predictor_names, with_predictor_dim, without_series
from paleocal._types import Floats
from paleocal.assimilation.inputs import (
    FEWEST_ANOMALIES,
    kind_of_predictor,
    require_like_calibration,
    require_same_scale,
    unit_shift,
)
from paleocal.assimilation.observation_errors import Variances, error_variances, given_variances, residual_correlations
from paleocal.assimilation.operator_format import BY_ROW, assemble, in_one_word
from paleocal.cf.axes import Grid, find_axis, find_grid, same_grid
from paleocal.cf.units import is_climate_unit
from paleocal.cf.variables import as_dataset, is_text, numeric_variable
from paleocal.errors import PaleocalError, keyword, remedy, require_choice, unknown_name
from paleocal.estimators.core.base import Status
from paleocal.fitting.cell_marks import require_one_response, seasons_of_cells
from paleocal.prepare.chunks import dataset_without_empty_chunks
from paleocal.prepare.masking import without_flags
from paleocal.prepare.ocean_cells import NOTHING, grid_contents, is_ocean, warn_of_zeros
from paleocal.prepare.sites import WEIGHTINGS, nearest_ocean_cells, require_distance, site_weights
from paleocal.times.seasons import BY_RECORD

_FROM_FIT = ("method", "y", "y_units", "period", "season", "year_label", "preprocessing", "references", "synthetic")

_CLIMATE_NAMES = ("sst", "sss", "tos", "sos", "temp", "temperature", "salinity")


def build_operator(
    fit: xr.Dataset,
    model: object,
    names: Mapping[str, str] | None,
    weights: str,
    choice: Variances,
    residuals_of: xr.Dataset | None,
    max_distance_km: float,
    ocean: xr.DataArray | None,
    site: Sequence[float] | None,
) -> tuple[xr.Dataset, Counter[str]]:
    """What an operator keeps and saves, and how many fits were left out for each kind of reason."""
    require_choice("weights", weights, WEIGHTINGS)
    require_distance(max_distance_km)
    fit, model = with_predictor_dim(fit), dataset_without_empty_chunks(as_dataset(model, "grid"))
    require_proxy_as_response(fit)
    variables = _state_variables(predictor_names(fit), model, names or {})
    grid = _grid_of(model, variables)
    wet = _ocean(model, variables, grid, ocean)
    fit = without_series(fit).compute()

    require_one_response(fit)
    rows = OperatorRows(fit, site)
    nearest = nearest_ocean_cells(grid, wet, rows.lat, rows.lon)
    variance = (
        rows.flat(error_variances(fit, choice)) if isinstance(choice, str) else given_variances(choice, rows.labels)
    )
    chosen = choice if isinstance(choice, str) else "given"
    if BY_RECORD[0] in fit.coords:
        has_none = rows.flat(fit[BY_RECORD[0]]) == ""
        rows.reasons[has_none] = ""
        why = [rows.flat(fit[name]).tolist() for name in ("problem", "reason") if name in fit.variables]
        rows.leave_out(has_none, "no season", next(iter(why), None))
    rows.leave_out(np.isnan(nearest.distance_km), "no position")
    distances = [f"{km:.0f} km from the ocean" for km in nearest.distance_km]
    rows.leave_out(nearest.distance_km > max_distance_km, "too far from the ocean", distances)
    rows.leave_out(
        ~(variance > 0),
        f"{keyword('R', choice)} is zero or unknown; state the proxy's error, or use {keyword('R', 'residual')}"
        if isinstance(choice, str)
        else "no R was given for it",
    )
    rows.leave_out_duplicates()
    kept = rows.reasons == ""
    if not kept.any():
        shown = "; ".join(list(dict.fromkeys(rows.reasons))[:5])
        raise PaleocalError(
            f"No row is left for the operator ({shown}). Check the fit's status, and {keyword('max_distance_km')}."
        )
    near = type(nearest)(*(each[kept] for each in nearest))
    spatial = site_weights(grid, wet, rows.lat[kept], rows.lon[kept], near, weights).tocoo()

    x_mean, slope = (rows.flat(fit[name], "predictor")[kept] for name in ("x_mean", "slope"))
    units, shifts = [], []
    for k, name in enumerate(variables):
        own, stated = str(fit["predictor_units"].values[k]), model[name].attrs.get("units")
        units.append(str(stated or own))
        shifts.append(unit_shift(name, units[k], own))
        first = model[name].variable.isel({dim: 0 for dim in model[name].dims if dim not in grid.dims})
        first_map = without_flags(name, first.transpose(*grid.dims).compute()).values
        ends = [rows.flat(fit[f"x_{end}"], "predictor")[kept, k] for end in ("min", "max")]
        kind = kind_of_predictor(predictor_names(fit)[k], own, model[name])
        require_same_scale(name, kind, ends, first_map[wet], min(FEWEST_ANOMALIES, int(wet.sum())))
        if not stated or own == "unknown":
            require_like_calibration(name, first_map.ravel()[near.index], x_mean[:, k])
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
        "core": rows.labels[kept],
        **{name: each[kept] for name, each in rows.described().items()},
        "analytical_variance": rows.flat(fit["y_error_variance"])[kept] + (0.0 if chosen != "given" else np.nan),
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
        correlations = residual_correlations(
            rows.residuals(as_dataset(residuals_of, "residuals_of"))[kept], values["lat"], values["lon"]
        )
        values["R_matrix"] = correlations * np.sqrt(np.outer(values["R"], values["R"]))
    attrs = {name: fit.attrs[name] for name in _FROM_FIT if name in fit.attrs}
    attrs["season"] = (
        in_one_word(values["season"], BY_ROW)
        if len(set(values["season"])) > 1 or attrs["season"] == "by record"
        else attrs["season"]
    )
    settings = {"weights": weights, "R": chosen, "max_distance_km": float(max_distance_km)}
    return assemble(values, grid, attrs | settings), Counter(rows.kinds[~kept])


def _state_variables(predictors: list[str], model: xr.Dataset, names: Mapping[str, str]) -> list[str]:
    for key in names.keys() - set(predictors):
        raise unknown_name(remedy("predictor (a key of names)", "predictor (in --name)"), key, predictors)
    variables = [names.get(each, each) for each in predictors]
    for predictor, variable in zip(predictors, variables, strict=True):
        if variable not in model.data_vars:
            example = remedy(f"names={{{predictor!r}: 'tos'}}", f"--name {shlex.quote(predictor + '=tos')}")
            raise PaleocalError(
                f"The grid has no variable {variable!r} for the predictor {predictor!r}; it has "
                f"{list(model.data_vars)}. Map the names, as in {example}. If {predictor!r} is the proxy, fit it as y."
            )
    if len(set(variables)) < len(variables):
        raise PaleocalError(f"Two predictors map to the same variable: {variables}. Give each its own.")
    return variables


def _grid_of(model: xr.Dataset, variables: list[str]) -> Grid:
    grid, *others = (find_grid(model, name) for name in variables)
    if not grid.dims:
        raise PaleocalError(
            "The grid is a single point with no dimensions. "
            + remedy("Select it with lists: .sel(lat=[...]).", "Give the whole grid.")
        )
    if any(each.dims != grid.dims or not same_grid(grid, each) for each in others):
        raise PaleocalError(
            f"{variables} are on different grids. Put them on one{remedy(' with paleocal.combine', '')}."
        )
    return grid


def _ocean(model: xr.Dataset, variables: list[str], grid: Grid, given: xr.DataArray | None) -> NDArray[np.bool_]:
    held = {name: grid_contents(name, model[name].variable, grid).compute() for name in variables}
    wet = np.all([each.values != NOTHING for each in held.values()], axis=0)
    if given is not None:
        if not isinstance(given, xr.DataArray) or dict(given.sizes) != dict(zip(grid.dims, wet.shape, strict=True)):
            raise PaleocalError(f"ocean must be a DataArray of true and false on the grid's dimensions, {grid.dims}.")
        try:
            xr.align(given, model, join="exact")
        except ValueError as error:
            raise PaleocalError("ocean has other coordinates than the grid. Put it on the grid first.") from error
        return np.asarray(wet & (given.fillna(0).transpose(*grid.dims).values > 0))
    for name, each in held.items():
        own = is_ocean(each, model[name].variable).values
        if own.any() and (wet & ~own).any():  # nothing but zeros is a bare grid, which does not show its land
            warn_of_zeros(name)
            wet &= own
    return np.asarray(wet)


class OperatorRows:
    """``fit`` is in memory and has a predictor dimension. ``reasons`` says why a row is left out, or is empty."""

    def __init__(self, fit: xr.Dataset, site: Sequence[float] | None) -> None:
        self.fit, self.sizes = fit, dict(fit["status"].sizes)
        lat, lon = _positions(fit, site)
        for dim in self.sizes.keys() - {*lat.dims, *lon.dims}:
            if self.sizes[dim] > 1 and dim != "record":
                advice = remedy(f"Select one: fit.sel({{{dim!r}: ...}})", "Give a file with only one of them")
                raise PaleocalError(f"The fit has several results at each place, along {dim!r}. {advice}.")
        self.lat, self.lon = self.flat(lat).astype(float), self.flat(lon).astype(float)
        self.labels = self._labels()
        self.reasons = np.array([_reason(each) for each in self.flat(fit["status"])], object)
        self.kinds = self.reasons.copy()  # the reasons without their particulars

    def flat(self, values: xr.DataArray, *own: Hashable) -> NDArray[Any]:
        """With the rows first, and then the dimensions ``own``."""
        sizes = self.sizes | {dim: values.sizes[dim] for dim in own}
        return values.variable.set_dims(sizes).values.reshape(-1, *(values.sizes[dim] for dim in own))

    def leave_out(self, which: NDArray[np.bool_], kind: str, reasons: Sequence[str] | None = None) -> None:
        new = which & (self.reasons == "")
        self.kinds[new] = kind
        self.reasons[new] = kind if reasons is None else np.array(reasons, object)[new]

    def leave_out_duplicates(self) -> None:
        """The same core twice would count double."""
        if "duplicate_of" in self.fit.coords:
            first = self.flat(self.fit["duplicate_of"])
            is_copy = np.isin(first, self.labels[self.reasons == ""])
            self.leave_out(is_copy, "duplicate of another record", [f"duplicate of {each}" for each in first])

    def described(self) -> dict[str, NDArray[Any]]:
        """What each row is a value of."""
        fit, attrs = self.fit, self.fit.attrs
        seasons = seasons_of_cells(fit).ravel()
        archives = self.flat(fit["archive"]) if "archive" in fit.coords else ["coral"] * seasons.size
        months = self.flat(fit["sample_months"]) if "sample_months" in fit else np.full(seasons.size, np.nan)
        same = {
            "proxy": attrs["y"],
            "proxy_units": attrs["y_units"],
            "preprocessing": attrs.get("preprocessing", "none"),
        }
        texts = {name: [each] * seasons.size for name, each in same.items()} | {"archive": archives}
        # A user's own word for a season, such as "wet", names no months.
        texts["season"] = [each.name if each else "none" for each in seasons]
        texts["year_label"] = [each.year_label if each else "" for each in seasons]
        lengths = np.array([each.length if each else own for each, own in zip(seasons, months, strict=True)], float)
        return {name: np.array(each, object) for name, each in texts.items()} | {"months": lengths}

    def residuals(self, data: xr.Dataset) -> Floats:
        fit, dim, names = self.fit, self.fit.attrs["dim"], predictor_names(self.fit)
        try:
            data = dataset_without_empty_chunks(data).sel(
                {each: fit[each].values for each in self.sizes if each in data.indexes}
            )
        except KeyError as error:
            raise PaleocalError(
                "residuals_of lacks some of the fit's labels. Give the data that were fitted."
            ) from error
        *x, y = (without_flags(name, numeric_variable(data, name).variable) for name in (*names, fit.attrs["y"]))
        terms = (fit["slope"].sel(predictor=name).variable * each for name, each in zip(names, x, strict=True))
        residuals = xr.DataArray(y - sum(terms))
        if set(residuals.dims) != {dim, *self.sizes}:
            raise PaleocalError(f"residuals_of must lie on {(dim, *self.sizes)}. Give the data that were fitted.")
        return self.flat(residuals, dim)

    def _labels(self) -> NDArray[Any]:
        names = ["record", *(dim for dim in self.sizes if is_text(self.fit[dim]))]
        own = [name for name in names if name in self.fit.coords and set(self.fit[name].dims) == set(self.sizes)]
        if own:
            labels = [str(each) for each in self.flat(self.fit[own[0]])]
        else:
            labels = [f"{lat:.7g}N {lon:.7g}E" for lat, lon in zip(self.lat, self.lon, strict=True)]
        if len(set(labels)) < len(labels):
            labels = [f"{label} #{k}" for k, label in enumerate(labels)]
        return np.array(labels, dtype=object)


def _reason(status: float) -> str:
    if np.isnan(status):
        return "masked"
    return "" if status in (Status.OK, Status.SLOPE_ONLY) else Status(int(status)).name.lower()


def _positions(fit: xr.Dataset, site: Sequence[float] | None) -> tuple[xr.DataArray, xr.DataArray]:
    if site is not None:
        if np.shape(site) != (2,) or not abs(site[0]) <= 90 or fit["status"].size > 1:
            raise PaleocalError(
                f"{remedy('site', '--position')} is one (latitude, longitude), for a fit of one series. "
                "Leave it out for others."
            )
        return xr.DataArray(site[0]), xr.DataArray(site[1])
    lat, lon = (find_axis(fit["status"], axis) for axis in ("latitude", "longitude"))
    if lat is None or lon is None:
        advice = remedy("Add them as coordinates or, for one series, give site=(lat, lon)", "Give --position LAT LON")
        raise PaleocalError(f"The fit has no lat and lon. {advice}.")
    return fit[lat], fit[lon]


def require_proxy_as_response(fit: xr.Dataset) -> None:
    def is_climate(name: str, units: object) -> bool:
        return name.lower() in _CLIMATE_NAMES or is_climate_unit(units)

    y, names = fit.attrs["y"], predictor_names(fit)
    if is_climate(y, fit.attrs["y_units"]) and not all(map(is_climate, names, fit["predictor_units"].values)):
        raise PaleocalError(
            f"A forward operator predicts the proxy from the climate, but this fit's response is {y!r}. "
            f"Fit again with the proxy as y and {y!r} among x."
        )
