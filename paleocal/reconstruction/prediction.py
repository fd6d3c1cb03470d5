"""Using a calibration line: forwards to the response, or backwards to a predictor."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from paleocal._saved import require_recent
from paleocal.cf.axes import is_dated
from paleocal.cf.uncertainty import ErrorSpec, ErrorSpecs, resolve_error
from paleocal.cf.variables import is_records
from paleocal.errors import PaleocalError, keyword, option_name, remedy, require_choice, require_whole, unknown_name
from paleocal.estimators.core.base import Status
from paleocal.fitting.cell_marks import seasons_of_cells
from paleocal.fitting.result import shared_variance
from paleocal.reconstruction.ages import parse_rates
from paleocal.reconstruction.calibration import Calibration, Terms
from paleocal.reconstruction.means import MIN_COVERAGE, Means, span_text
from paleocal.reconstruction.series import MEMBER, Summary, WholeSeries
from paleocal.times.bounds import centred_in_time
from paleocal.times.intervals import CONVENTIONS, prevailing, years_of_dates
from paleocal.times.seasons import has_whole_years, known_season, other_step, season_of


@dataclass(frozen=True)
class Wishes:
    """The arguments of ``reconstruct`` that concern whole series."""

    members: int | None = None
    average: Any = None
    anomalies: Any = False
    miscount: Any = None
    min_coverage: float | None = None
    stamps: str = "auto"
    seed: int = 0

    @property
    def given(self) -> list[str]:
        names = "average", "anomalies", "miscount", "members"
        return [name for name in names if getattr(self, name) is not None and getattr(self, name) is not False]


def predict(fit: xr.Dataset, ds: xr.Dataset, x_err: ErrorSpecs, scatter: bool, confidence: float | None) -> xr.Dataset:
    """Step 9 of Mudelsee (2023), with the replicates' spread taken from their covariance."""
    line = Calibration(fit, ds, confidence)
    line.warn_of_slopes_only("Leave them out.")
    x = {name: line.values(name) for name in line.names}
    estimate = line.fit["intercept"] + sum(line.of("slope", name) * x[name] for name in x)
    terms = {"intercept": 1.0} | x
    of_line, noise = line.covariance(terms, terms).clip(min=0.0), line.noise_of_predictors(line.names, x_err)
    if scatter:
        noise = noise + line.unexplained_variance() + line.fit["y_error_variance"].fillna(0.0)
        noise = noise if "xy_error_covariance" not in line.fit else (noise - shared_variance(line.fit)).clip(min=0.0)
    else:
        noise = noise + line.equation_variance()
    slow, (t_line, t_noise, t_slow) = line.added_by_drift(estimate), line.squared_quantiles()
    half_width = (t_line * of_line + t_noise * noise + t_slow * slow) ** 0.5
    parts = {
        "": estimate,
        "_se": (of_line + noise + slow) ** 0.5,
        "_lower": estimate - half_width,
        "_upper": estimate + half_width,
    }
    return line.result(line.response, "predicted", parts, {"extrapolated": line.outside(x)})


def reconstruct(
    fit: xr.Dataset,
    ds: xr.Dataset,
    target: str | None,
    x_err: ErrorSpecs,
    y_err: ErrorSpec,
    confidence: float | None,
    wishes: Wishes,
) -> xr.Dataset:
    line = Calibration(
        _without_guessed_errors(fit), ds, confidence, wishes.average is not None, "anomalies" in wishes.given
    )
    if line.response not in ds.variables:
        raise PaleocalError(
            f"reconstruct goes from the fit's response {line.response!r} back to a predictor, but the data have no "
            f"{line.response!r}, only {list(ds.data_vars)[:8]}. Give it that name with ds.rename; or to go from "
            f"{', '.join(line.names)} to {line.response}, use predict."
        )
    target = _choose_target(line, target)
    response, others = line.values(line.response), {name: line.values(name) for name in line.names if name != target}
    if wishes.given and not response.size:
        raise PaleocalError(f"{line.response!r} has no samples. Check the selection of its times.")
    error = resolve_error(line.ds, line.response, y_err, "y_err", required=False)
    white = line.fit["y_error_variance"].fillna(0.0)
    white = white if error is None else (error.where(error >= 0) ** 2).where(error.notnull(), white)
    of_others = line.noise_of_predictors(list(others), x_err)
    for doubt in line.doubts(response, wishes.average is not None, "anomalies" not in wishes.given):
        warnings.warn(doubt, stacklevel=3)
    if "anomalies" not in wishes.given:
        line.warn_of_slopes_only(f"For their anomalies, give {keyword('anomalies', True)}.")
    if wishes.given:
        series = _series(line, wishes, [white, xr.DataArray(of_others), response, *others.values()])
    if set(wishes.given) <= {"members"}:
        fast = white + line.unexplained_variance() + of_others
        parts, unbounded = _fieller(line, target, response, others, fast, line.added_by_drift(response))
        flags = {"extrapolated": line.outside({target: parts[""]} | others), "unbounded": unbounded}
        result = line.result(target, "reconstructed", parts, flags)
    else:
        result = _of_means(line, target, series, response, list(others))
    if wishes.members is not None:
        members = series.members(_result_dim(series), wishes.members, line.fit, [target, *others])
        attrs = {"long_name": f"members of the reconstructed {target}", "units": line.units(target)}
        result[f"{target}_members"] = members.transpose(MEMBER, *result[target].dims).assign_attrs(attrs)
        result = result.assign_coords({MEMBER: np.arange(wishes.members)}).assign_attrs(seed=wishes.seed)
    return _described(result, series, target) if wishes.given else result


def _without_guessed_errors(fit: xr.Dataset) -> xr.Dataset:
    """sinoma's split of the scatter is rough, and can give the proxy none. So all of it counts, as without errors."""
    if "y_noise_sd" not in fit:
        return fit
    return fit.assign(
        {name: fit[name].where(fit["y_noise_sd"].isnull()) for name in ("x_error_variance", "y_error_variance")}
    )


def _fieller(
    line: Calibration, target: str, response: xr.DataArray, others: Terms, fast: Any, slow: Any, has_level: bool = True
) -> tuple[dict[str, xr.DataArray], xr.DataArray]:
    """Every value of the target whose predicted response agrees with the observed one, and where that has no end."""
    slope, level = line.of("slope", target), line.fit["intercept"] if has_level else 0.0
    known = level + sum(line.of("slope", name) * values for name, values in others.items())
    estimate = (response - known) / slope.where(slope != 0)

    # At a distance d from the estimate: (slope d)² <= t² (at_estimate + 2 d cross + d² of_slope) + t² noise.
    terms, unit = ({"intercept": 1.0} if has_level else {}) | {target: estimate} | dict(others), {target: 1.0}
    at_estimate = line.covariance(terms, terms).clip(min=0.0)
    t_line, t_noise, t_slow = line.squared_quantiles()
    leading, cross = slope**2 - t_line * line.covariance(unit, unit), t_line * line.covariance(terms, unit)
    unbounded = (leading <= 0) & estimate.notnull()
    leading = leading.where(leading > 0)
    root = (cross**2 + leading * (t_line * at_estimate + t_noise * fast + t_slow * slow)) ** 0.5
    parts = {
        "": estimate,
        "_se": ((at_estimate + fast + slow) ** 0.5 / abs(slope)).where(~unbounded, np.inf),
        "_lower": (estimate + (cross - root) / leading).where(~unbounded, -np.inf),
        "_upper": (estimate + (cross + root) / leading).where(~unbounded, np.inf),
    }
    return parts, unbounded


def _choose_target(line: Calibration, target: str | None) -> str:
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


def _series(line: Calibration, wishes: Wishes, rows: list[Any]) -> WholeSeries:
    """``rows`` are those of ``WholeSeries`` after the times and the stamps."""
    require_recent(line.fit, option_name(wishes.given[0]))
    require_whole("members", 1 if wishes.members is None else wishes.members, 1)
    require_whole("seed", wishes.seed, 0)
    require_choice("stamps", wishes.stamps, CONVENTIONS)
    ds, response, rates = line.ds, rows[2], parse_rates(wishes.miscount)
    if wishes.members is not None and MEMBER in {*response.dims, *line.fit.dims}:
        raise PaleocalError(f"The members need the dimension {MEMBER!r}, which the data have. Rename theirs.")
    has_years = line.time is not None and has_whole_years(ds[line.time]) if not is_records(ds) else False
    seasons = known_season(line.fit.attrs), season_of(ds) if has_years else None
    if wishes.average is not None and line.fit["status"].chunks is None and not seasons[1]:
        if len(distinct := set(filter(None, seasons_of_cells(line.fit).ravel()))) > 1 and other_step(ds, "annual"):
            raise PaleocalError(
                "The records are fitted for different seasons. Average each over its own, with collocate."
            )
        seasons = next(iter(distinct)) if len(distinct) == 1 else seasons[0], seasons[1]
    means = Means.parse(wishes.average, wishes.anomalies, wishes.min_coverage, *seasons)
    dim, years = _times(line, response, needs_years=bool(means.is_averaged or rates or np.ndim(wishes.anomalies)))
    stamps, implied = years, xr.DataArray("auto")
    if line.time is not None and is_dated(ds[line.time]) and ds[line.time].ndim == 1:
        time = centred_in_time(ds, line.time)[line.time] if wishes.stamps == "auto" else ds[line.time]
        known, values = time.notnull().values, np.full(time.size, np.nan)
        values[known], of_dates = years_of_dates(time[known])
        stamps, implied = xr.DataArray(values, dims=dim), xr.DataArray(of_dates if wishes.stamps == "auto" else "auto")
    elif is_records(ds) and "stamps" in ds.coords:
        implied = xr.DataArray(ds["stamps"].variable.compute())
    convention = xr.apply_ufunc(np.vectorize(lambda own: CONVENTIONS.index(prevailing(own, wishes.stamps))), implied)
    if means.is_averaged and not means.periods:  # the one thing that must be computed: it sets the result's size
        means = means.within(*xr.concat([stamps.min(), stamps.max()], "<ends>").values)
    return WholeSeries(dim, [years, stamps, *rows], convention, line.noise_numbers(), means, rates, wishes.seed)


def _times(line: Calibration, response: xr.DataArray, needs_years: bool) -> tuple[str, xr.DataArray]:
    """The dimension of the series, and its years. A fit that knows no time needs none."""
    has_drift, years = "slow_noise_sd" in line.fit, line.years
    own = [str(dim) for dim in (response if years is None else years).dims if dim not in line.fit["status"].dims]
    if years is None and (needs_years or has_drift):
        advice = "Give them a coordinate 'time' with dates, or with numbers whose units are 'year' or 'yr BP'."
        raise PaleocalError(f"The data have no times in years. {remedy(advice, 'Name their column as --time.')}")
    if not own or own[-1] not in response.dims:
        raise PaleocalError(f"{line.response!r} is no series here. Give it along its time, even for a single sample.")
    if not has_drift:
        warnings.warn(
            "The fit's samples had no times in years, so it knows nothing of slow noise and drift. Its noise is taken "
            "as independent from sample to sample, which can make the intervals of means far too narrow.",
            stacklevel=5,
        )
    return own[-1], xr.DataArray(np.arange(response.sizes[own[-1]]) + 0.5, dims=own[-1]) if years is None else years


def _result_dim(series: WholeSeries) -> str:
    return "period" if series.means.periods else "time" if series.means.is_averaged else series.dim


def _of_means(
    line: Calibration, target: str, series: WholeSeries, response: xr.DataArray, others: list[str]
) -> xr.Dataset:
    means, dim = series.means, _result_dim(series)
    found: Summary = series.summary(dim)
    coords = {name: each.variable for name, each in response.coords.items()}
    if means.is_averaged:
        coords = {name: each for name, each in coords.items() if series.dim not in each.dims} | means.coordinates(dim)
    values = dict(zip(others, found.values[1:], strict=True))
    own = found.values[0].assign_coords(coords)
    variances = found.fast_variance, found.slow_variance
    parts, unbounded = _fieller(line, target, own, values, *variances, has_level=not means.reference)
    whole, *of_others = (value + reference for value, reference in zip(found.values, found.references, strict=True))
    values = dict(zip(others, of_others, strict=True))
    level = _fieller(line, target, whole, values, 0.0, 0.0)[0][""]
    flags = {"extrapolated": line.outside({target: level} | values), "unbounded": unbounded}
    result = line.result(target, "reconstructed", parts, flags)
    if means.is_averaged:
        attrs = {"long_name": "share of the mean's time that has samples", "units": "1"}
        result["coverage"] = found.coverage.fillna(0.0).transpose(*result[target].dims).assign_attrs(attrs)
    is_empty = own.isnull().all([each for each in own.dims if each != "period"]) if own.chunks is None else False
    if np.any(is_empty) and response.notnull().any() and (line.fit["status"] == Status.OK).any():
        warnings.warn(
            f"No record has enough samples for some of these means, or in the reference period. {_why_no_mean()}",
            stacklevel=4,
        )
    elif own.chunks is None and "record" in own.coords and "record" in response.dims:
        _warn_of_empty_records(line, own, response)
    if means.min_coverage is None:
        _warn_of_coverage(found.coverage.where(own.notnull()) if means.periods else None, "mean")
        _warn_of_coverage(found.reference_coverage, "reference period")
    return result


def _why_no_mean() -> str:
    return (
        "Years are CE, and samples must be short enough to make up a mean; see also coverage, and "
        f"{keyword('min_coverage')}."
    )


def _warn_of_empty_records(line: Calibration, means: xr.DataArray, response: xr.DataArray) -> None:
    has_mean, has_samples, has_line = (
        each.notnull().any(set(each.dims) - {"record"}) for each in (means, response, line.fit["slope"])
    )
    if names := list(map(str, means["record"].values[(has_samples & has_line & ~has_mean).values])):
        warnings.warn(
            f"{len(names)} records have too few samples for any of these means, or in the reference period: "
            f"{', '.join(names[:6])}{', ...' * (len(names) > 6)}. {_why_no_mean()}",
            stacklevel=5,
        )


def _warn_of_coverage(coverage: xr.DataArray | None, what: str) -> None:
    if coverage is not None and coverage.chunks is None and bool((coverage < MIN_COVERAGE).any()):
        warnings.warn(
            f"Samples cover as little as {100 * coverage.min().item():.0f} % of a {what}, which is then their mean and "
            f"not the whole period's. Give {keyword('min_coverage', MIN_COVERAGE)} for NaN there, or 0 to accept it.",
            stacklevel=5,
        )


def _described(result: xr.Dataset, series: WholeSeries, target: str) -> xr.Dataset:
    means = series.means
    if means.is_averaged:
        result.attrs.pop("season", None), result.attrs.pop("year_label", None)
        span = f"{means.block}-year " if means.block else "period " * bool(means.periods)
        result.attrs["average"] = f"{span}means" + (f" of {means.season.name}" if means.season else "")
        if means.season and not span:
            result.attrs |= {"season": means.season.name, "year_label": means.season.year_label}
    if means.reference:
        result.attrs["anomalies"] = span_text(means.reference)
        for name, each in result.items():
            if str(name).startswith(target):
                each.attrs["long_name"] += f", as anomalies from {result.attrs['anomalies']}"
    if series.rates:
        result.attrs["miscount"] = list(series.rates)
    return result.squeeze("period") if means.is_one_period else result
