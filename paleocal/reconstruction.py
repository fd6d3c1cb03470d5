"""Using a calibration line: forwards to the response, or backwards to a predictor."""

import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import stdtrit

from paleocal._saved import predictor_names, with_predictor_dim, without_series
from paleocal._types import Floats
from paleocal.cf.quantities import OTHER
from paleocal.cf.uncertainty import ErrorSpec, ErrorSpecs, errors_by_name, resolve_error
from paleocal.cf.units import same_units
from paleocal.cf.variables import is_records, numeric_variable, require_same_order
from paleocal.errors import PaleocalError, require_confidence, unknown_name
from paleocal.estimators.core.base import PARTS
from paleocal.estimators.registry import estimators
from paleocal.prepare.chunks import dataset_without_empty_chunks
from paleocal.prepare.magnitudes import TEMPERATURE, apparent_units, guarded, kind_of
from paleocal.prepare.masking import array_without_flags
from paleocal.times.seasons import other_step, season_attrs

Terms = Mapping[str, Any]  # coefficient name to what it multiplies


class _Calibration:
    """A fit and new data on common labels."""

    def __init__(self, fit: xr.Dataset, ds: xr.Dataset, confidence: float | None) -> None:
        if not isinstance(ds, xr.Dataset):
            raise PaleocalError(
                f"Give the new values as a Dataset, named as in the fit, not as {type(ds).__name__}: for instance "
                "ds[['d18O']], xarray.Dataset({'d18O': -5.1}) or table.to_xarray()."
            )
        fit, ds = (dataset_without_empty_chunks(each) for each in (without_series(with_predictor_dim(fit)), ds))
        for dim in set(fit.indexes) & set(ds.indexes):
            ours, theirs = fit.indexes[dim], ds.indexes[dim]
            if not (theirs.isin(ours).all() or ours.isin(theirs).all()):
                raise PaleocalError(
                    f"The fit and the data have different {dim!r} labels. Select the same ones in both."
                )
        require_same_order(fit, ds, "The fit and the data")
        if is_records(ds) and "year" not in predictor_names(fit):
            ds = ds.set_coords("year")
        if fault := other_step(ds, fit.attrs.get("season")):
            warnings.warn(
                f"The fit is for {fit.attrs['season']} means, but the data are {fault}. Its noise and its intervals do "
                "not hold for them: average them alike, or calibrate at their time step.",
                stacklevel=4,
            )
        # One core's line may be used for another, and the result is then that other's.
        fit = fit.drop_vars([name for name in ds.coords if name in fit.coords and not fit[name].ndim])
        self.fit, self.ds = xr.align(fit, ds, join="inner")
        self.names, self.response = predictor_names(fit), str(fit.attrs["y"])
        self.confidence = fit.attrs["confidence"] if confidence is None else confidence
        require_confidence(self.confidence)

    @property
    def instrumented(self) -> list[str]:
        given = str(self.fit.attrs.get("instrument", "none"))
        if given == "none" or len(self.names) == 1:
            return [] if given == "none" else self.names
        return [name for name in self.names if f", {name}: " in f", {given}"]

    def of(self, variable: str, name: str) -> xr.DataArray:
        return self.fit[variable].sel(predictor=name, drop=True).drop_vars("predictor_units", errors="ignore")

    def units(self, name: str) -> str:
        own = (
            self.fit.attrs["y_units"]
            if name == self.response
            else self.fit["predictor_units"].sel(predictor=name).values.item()
        )
        return str(own)

    def values(self, name: str) -> xr.DataArray:
        values = numeric_variable(self.ds, name)
        given, fitted = values.attrs.get("units"), self.units(name)
        if given and fitted != "unknown" and not same_units(str(given), fitted):
            raise PaleocalError(f"{name!r} is in {given} here, but was in {fitted} in the fit. Convert it first.")
        values = array_without_flags(values).astype(float)
        kind = kind_of(name, values.attrs) or kind_of(name, {"units": fitted})
        if kind is None or values.attrs.get("quantity") == OTHER:
            return values
        ends = (self.fit[f"y_{end}"] if name == self.response else self.of(f"x_{end}", name) for end in ("min", "max"))
        are_stated = bool(given) and fitted != "unknown"
        return guarded(partial(_require_like_fit, name, kind, are_stated), values, *ends)

    def noise_of_predictors(self, names: Sequence[str], x_err: ErrorSpecs) -> Any:
        """What the new predictors' errors add to the response's variance."""
        specs = errors_by_name(x_err, list(names))
        variance: Any = 0.0
        estimator = estimators().get(self.fit.attrs["method"])
        needed = estimator is not None and estimator.errors[0] == "required"
        for name in names:
            # An instrument has measured the noise, which then stands in for any error that the data state.
            is_measured = name in self.instrumented and specs.get(name) is None
            error = None if is_measured else resolve_error(self.ds, name, specs.get(name), "x_err", required=needed)
            own = self.of("x_error_variance", name).fillna(0.0) if error is None else error.where(error >= 0) ** 2
            variance = variance + self.of("slope", name) ** 2 * own
        return variance

    def covariance(self, first: Terms, second: Terms) -> Any:
        """Between two linear combinations of the coefficients."""
        matrix = self.fit["covariance"]
        pairs = ((j, k) for j in first for k in second)
        return sum(matrix.sel(coefficient=j, coefficient_2=k, drop=True) * first[j] * second[k] for j, k in pairs)

    def equation_variance(self) -> Any:
        return self.fit["equation_error"].fillna(0.0) ** 2 if "equation_error" in self.fit else 0.0

    def unexplained_variance(self) -> xr.DataArray:
        """The calibration's scatter beyond its stated errors."""
        fit = self.fit
        stated = fit["y_error_variance"].fillna(0.0) + (fit["slope"] ** 2 * fit["x_error_variance"]).sum("predictor")
        left = (fit["residual_variance"] - stated + shared_variance(fit)).clip(min=0.0)
        return (fit["equation_error"] ** 2).fillna(left) if "equation_error" in fit else left

    def squared_quantiles(self) -> tuple[xr.DataArray, xr.DataArray]:
        """Of t for the coefficients, which may have few degrees of freedom, and for the noise, which has many."""
        level, fit = 0.5 + self.confidence / 2, self.fit
        of_noise = (fit["n"] - len(self.names) - 1.0).clip(min=1.0)
        first, second = (xr.apply_ufunc(stdtrit, dof, level, dask="parallelized") for dof in (fit["dof"], of_noise))
        return first**2, second**2

    def outside(self, values: Terms) -> Any:
        flags: Any = False
        for name, each in values.items():
            flags = flags | (each < self.of("x_min", name)) | (each > self.of("x_max", name))
        return flags

    def result(self, name: str, verb: str, parts: Terms, flags: Terms) -> xr.Dataset:
        meanings = {"extrapolated": "outside the calibration's range", "unbounded": "the slope is too weak for limits"}
        estimate = parts[""]
        described = {
            name + part: (values, {"long_name": f"{PARTS[part]}{verb} {name}", "units": self.units(name)})
            for part, values in parts.items()
        } | {flag: (values & estimate.notnull(), {"long_name": meanings[flag]}) for flag, values in flags.items()}
        variables = {
            key: values.broadcast_like(estimate)
            .transpose(*estimate.dims, ...)
            .drop_attrs(deep=False)
            .assign_attrs(attrs)
            for key, (values, attrs) in described.items()
        }
        kept = {key: self.fit.attrs[key] for key in ("method", "references", "synthetic") if key in self.fit.attrs}
        return xr.Dataset(variables, attrs=kept | season_attrs(self.ds) | {"confidence": self.confidence})


def shared_variance(fit: xr.Dataset) -> Any:
    """What errors that x and y share take out of the residuals' variance."""
    if "xy_error_covariance" not in fit:
        return 0.0
    return (
        2
        * fit["slope"].isel(predictor=0, drop=True).drop_vars("predictor_units", errors="ignore")
        * fit["xy_error_covariance"]
    )


def _require_like_fit(name: str, kind: str, are_stated: bool, values: Floats, least: Floats, most: Floats) -> None:
    """Units that are missing, or vague as a salinity's "1" is, can still show in the values."""
    fitted, given = apparent_units([least, most], kind), apparent_units(values, kind)
    if fitted and given and fitted != given:
        text = (
            f"The values of {name!r} look like {given} here, but like {fitted} in the fit. Convert them, or give them "
            f"the attribute quantity={OTHER!r} if they are right."
        )
        # Not every temperature is the sea's, so 60 can be degC.
        if not are_stated or kind != TEMPERATURE or "K" in (fitted, given):
            raise PaleocalError(text)
        warnings.warn(text, stacklevel=2)


def predict(fit: xr.Dataset, ds: xr.Dataset, x_err: ErrorSpecs, scatter: bool, confidence: float | None) -> xr.Dataset:
    """Step 9 of Mudelsee (2023), with the replicates' spread taken from their covariance."""
    line = _Calibration(fit, ds, confidence)
    x = {name: line.values(name) for name in line.names}
    estimate = line.fit["intercept"] + sum(line.of("slope", name) * x[name] for name in x)
    terms = {"intercept": 1.0} | x
    of_line, noise = line.covariance(terms, terms).clip(min=0.0), line.noise_of_predictors(line.names, x_err)
    if scatter:
        noise = noise + line.unexplained_variance() + line.fit["y_error_variance"].fillna(0.0)
        noise = noise if "xy_error_covariance" not in line.fit else (noise - shared_variance(line.fit)).clip(min=0.0)
    else:
        noise = noise + line.equation_variance()
    t_line, t_noise = line.squared_quantiles()
    half_width = (t_line * of_line + t_noise * noise) ** 0.5
    parts = {
        "": estimate,
        "_se": (of_line + noise) ** 0.5,
        "_lower": estimate - half_width,
        "_upper": estimate + half_width,
    }
    return line.result(line.response, "predicted", parts, {"extrapolated": line.outside(x)})


def reconstruct(
    fit: xr.Dataset, ds: xr.Dataset, target: str | None, x_err: ErrorSpecs, y_err: ErrorSpec, confidence: float | None
) -> xr.Dataset:
    """Fieller's interval: every value of the target whose predicted response agrees with the observed one."""
    line = _Calibration(fit, ds, confidence)
    if line.response not in ds.variables:
        raise PaleocalError(
            f"reconstruct goes from the fit's response {line.response!r} back to a predictor, but the data have no "
            f"{line.response!r}. To go from {', '.join(line.names)} to {line.response}, use predict."
        )
    target = _choose_target(line, target)
    others = {name: line.values(name) for name in line.names if name != target}
    error = resolve_error(line.ds, line.response, y_err, "y_err", required=False)
    noise = line.fit["y_error_variance"].fillna(0.0) if error is None else error.where(error >= 0) ** 2
    noise = noise + line.unexplained_variance() + line.noise_of_predictors(list(others), x_err)
    slope = line.of("slope", target)
    known = line.fit["intercept"] + sum(line.of("slope", name) * values for name, values in others.items())
    estimate = (line.values(line.response) - known) / slope.where(slope != 0)

    # At a distance d from the estimate: (slope d)² <= t² (at_estimate + 2 d cross + d² of_slope) + t² noise.
    terms, unit = {"intercept": 1.0, target: estimate} | others, {target: 1.0}
    at_estimate = line.covariance(terms, terms).clip(min=0.0)
    t_line, t_noise = line.squared_quantiles()
    leading, cross = slope**2 - t_line * line.covariance(unit, unit), t_line * line.covariance(terms, unit)
    unbounded = (leading <= 0) & estimate.notnull()
    leading = leading.where(leading > 0)
    root = (cross**2 + leading * (t_line * at_estimate + t_noise * noise)) ** 0.5
    parts = {
        "": estimate,
        "_se": ((at_estimate + noise) ** 0.5 / abs(slope)).where(~unbounded, np.inf),
        "_lower": (estimate + (cross - root) / leading).where(~unbounded, -np.inf),
        "_upper": (estimate + (cross + root) / leading).where(~unbounded, np.inf),
    }
    flags = {"extrapolated": line.outside({target: estimate} | others), "unbounded": unbounded}
    return line.result(target, "reconstructed", parts, flags)


def _choose_target(line: _Calibration, target: str | None) -> str:
    if target is not None:
        if target not in line.names:
            raise unknown_name("predictor (target=)", target, line.names)
        return target
    candidates = [name for name in line.names if name not in line.ds.variables] or line.names
    if len(candidates) > 1:
        raise PaleocalError(
            f"One proxy gives one of {line.names}. Name it as target=, and put the others in the data beside the proxy."
        )
    return candidates[0]
