"""Pictures on plain axes: one series' line, the forest of many estimates, and MEPSM's diagnostics."""

from itertools import cycle
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from scipy.stats import norm

from paleocal._saved import predictor_names
from paleocal.cf.uncertainty import resolve_error
from paleocal.cf.variables import numeric_variable
from paleocal.errors import PaleocalError
from paleocal.estimators.core.base import Status
from paleocal.estimators.mepsm.noise_correlation import correlations, lattice, usable_lags
from paleocal.fitting.result import observations
from paleocal.plotting.style import (
    BLUE,
    GREEN,
    ORANGE,
    SERIES,
    VERMILION,
    estimate_label,
    estimate_name,
    label,
    plain,
    set_title,
)
from paleocal.reconstruction import predict
from paleocal.times.timeline import timeline

_MOST_LABELS = 150


def draw_line(ax: Axes, fit: xr.Dataset, name: str, data: xr.Dataset | None) -> None:
    """With several predictors, the response is shown as if the others stood at their means."""
    response, names = fit.attrs["y"], predictor_names(fit)
    if data is not None and "y_observed" not in fit:
        fit = fit.assign(_observations_from(data, fit, names))
    own, fitted = fit.sel(predictor=name), fit["status"].item() == Status.OK
    if "y_observed" in fit:
        others = (fit["slope"] * (fit["x_observed"] - fit["x_mean"])).drop_sel(predictor=name)
        y = fit["y_observed"] - (others.sum("predictor", skipna=False) if fitted else 0.0)
        bars: dict[str, Any] = {"xerr": own["x_observed_err"].fillna(0), "yerr": fit["y_observed_err"].fillna(0)}
        bars |= {"fmt": "o", "color": BLUE, "ecolor": "0.75", "elinewidth": 0.6, "markersize": 2.5, "zorder": 1}
        ax.errorbar(own["x_observed"], y, **bars, label="data, with one standard deviation")
    if fitted:
        x = np.linspace(own["x_min"].item(), own["x_max"].item(), 100)
        at_means = xr.Dataset({each: fit["x_mean"].sel(predictor=each).item() for each in names})
        only_line = fit.drop_vars("equation_error", errors="ignore")
        band = predict(only_line, at_means.assign({name: ("<along>", x)}), 0, False, None)
        level = f"{100 * fit.attrs['confidence']:g} %"
        limits = band[f"{response}_lower"], band[f"{response}_upper"]
        ax.fill_between(x, *limits, color=VERMILION, alpha=0.25, linewidth=0, label=f"{level} band of the line")
        text = f"slope {own['slope'].item():.3g} ({own['slope_lower'].item():.3g} to {own['slope_upper'].item():.3g})"
        ax.plot(x, band[response], color=VERMILION, label=text)
    adjusted = f"{response} at mean {', '.join(each for each in names if each != name)}"
    ax.set_xlabel(label(name, own["predictor_units"].item()))
    ax.set_ylabel(label(adjusted if fitted and len(names) > 1 else response, fit.attrs["y_units"]))
    set_title(ax, fit, "" if fitted else f"no fit: {Status(fit['status'].item()).name.lower()}")
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small")


def _observations_from(data: xr.Dataset, fit: xr.Dataset, names: list[str]) -> dict[str, xr.Variable]:
    data = data.sel({dim: fit[dim].values for dim in data.indexes if dim in fit.coords and fit[dim].ndim == 0})
    everything, dim = [*names, fit.attrs["y"]], fit.attrs["dim"]
    values = [numeric_variable(data, name) for name in everything]
    errors = [resolve_error(data, name, None, "x_err", required=False) for name in everything]
    arrays = [*values, *(xr.DataArray(np.nan) if each is None else each for each in errors)]
    if {each for array in arrays for each in array.dims} != {dim}:
        raise PaleocalError(f"data must hold one series along {dim!r}. Select the same cell as in the fit.")
    return observations([each.compute() for each in arrays], dim, data.sizes[dim])


def draw_forest(ax: Axes, fit: xr.Dataset) -> None:
    name = estimate_name(fit)
    rows = fit if fit["status"].dims else fit.expand_dims({"series": [fit.attrs["y"]]})
    (dim,) = rows["status"].dims
    total, rows = rows.sizes[dim], rows.assign_coords({dim: rows[dim]})
    rows = rows.isel({dim: rows[name].notnull().values}).sortby(name)
    places, estimate = np.arange(rows.sizes[dim]), rows[name].values
    if f"{name}_lower" in rows:
        ax.hlines(places, rows[f"{name}_lower"], rows[f"{name}_upper"], color=BLUE, linewidth=1)
    level = f", {100 * fit.attrs['confidence']:g} % interval" if "confidence" in fit.attrs else ""
    ax.plot(estimate, places, "o", color=BLUE, markersize=3.5, label=f"estimate{level}")
    if places.size > 20:
        _leave_out_wild_intervals(ax, rows, name)
    if name == "slope" and "published_slope" in rows.coords and rows["predictor"].item() == "sst":
        limits = ax.get_xlim()  # some published slopes are inverse ones
        ax.plot(rows["published_slope"].broadcast_like(rows[name]), places, "x", color=ORANGE, label="published")
        ax.set_xlim(limits)
    ax.axvline(0, color="0.4", linewidth=0.6)
    if places.size <= _MOST_LABELS:
        ax.set_yticks(places, map(plain, rows[dim].values), fontsize="x-small" if places.size > 20 else "medium")
    ax.set_ylim(-1, max(places.size, 1))
    ax.set_xlabel(estimate_label(fit))
    ax.grid(axis="x", color="0.9")
    ax.legend(fontsize="small")
    set_title(ax, fit, f"{places.size} of {total} fitted")


def _leave_out_wild_intervals(ax: Axes, rows: xr.Dataset, name: str) -> None:
    """Every estimate stays in view, but a few very wide intervals run off the sides."""
    if f"{name}_lower" in rows:
        low = min(rows[f"{name}_lower"].quantile(0.03).item(), rows[name].min().item(), 0.0)
        high = max(rows[f"{name}_upper"].quantile(0.97).item(), rows[name].max().item(), 0.0)
        ax.set_xlim(low - 0.05 * (high - low), high + 0.05 * (high - low))


def _require(fit: xr.Dataset, variable: str, remedy: str) -> None:
    if variable not in fit.variables:
        raise PaleocalError(f"This picture needs {variable!r}, which the fit lacks. Fit with {remedy}.")
    if not (fit["status"] == Status.OK).any():
        raise PaleocalError("The fit failed, so there is nothing to draw. fit.calib.summary() says why.")


def draw_posteriors(ax: Axes, fit: xr.Dataset) -> None:
    _require(fit, "first_slope", "ds.calib.mepsm")
    stages = [("prior_slope", "prior", GREEN, ":"), ("first_slope", "first posterior", BLUE, "--")]
    if fit.attrs.get("noise") != "white":
        stages.append(("slope", "final posterior", VERMILION, "-"))
    for name, text, colour, style in stages:
        if name in fit and 0 < (se := fit[f"{name}_se"].item()) < np.inf:
            x = fit[name].item() + se * np.linspace(-4, 4, 200)
            ax.plot(x, norm.pdf(x, fit[name].item(), se), style, color=colour, label=text)
    ax.set(xlabel=estimate_label(fit), ylabel="probability density", ylim=(0, None))
    ax.legend(fontsize="small")
    set_title(ax, fit)


def draw_ridge_path(ax: Axes, fit: xr.Dataset) -> None:
    _require(fit, "ridge", "ds.calib.mepsm(..., ridge=[0.01, 1, 100])")
    if "ridge" not in fit.dims:
        raise PaleocalError("A ridge path needs an array of ridges, as in mepsm(..., ridge=[0.01, 1, 100]).")
    fit = fit.sortby("ridge")
    ridge, level = fit["ridge"], f"{100 * fit.attrs['confidence']:g} %"
    ax.fill_between(ridge, fit["slope_lower"], fit["slope_upper"], color=VERMILION, alpha=0.2, linewidth=0)
    ax.plot(ridge, fit["slope"], color=VERMILION, label=f"posterior, with {level} interval")
    if fit.attrs.get("noise") != "white":
        ax.plot(ridge, fit["first_slope"], "--", color=BLUE, label="first posterior")
    ax.plot(ridge, fit["prior_slope"], ":", color=GREEN, label="prior")
    ax.set(xscale="log", xlabel="ridge (factor on the prior variance)", ylabel=estimate_label(fit))
    ax.legend(fontsize="small")
    set_title(ax, fit)


def draw_noise(ax: Axes, fit: xr.Dataset) -> None:
    _require(fit, "y_noise", "return_noise=True in mepsm or wtls")
    dim = fit.attrs["dim"]
    t = timeline(fit, dim).values
    kept = np.array([i for i in np.argsort(t, kind="stable") if np.isfinite(fit["y_noise"].values[i])])
    noise = np.vstack([fit["x_noise"].transpose("predictor", dim), fit["y_noise"]])[:, kept]
    lags = min(usable_lags(kept.size), 100)
    matrix = correlations(np.ascontiguousarray(noise), lattice(t[kept], lags), lags)
    names = [*(f"{name} (A)" for name in predictor_names(fit)), f"{fit.attrs['y']} (V)"]
    for k, (name, colour) in enumerate(zip(names, cycle(SERIES))):
        ax.plot(matrix[k, k], color=colour, linestyle="-" if k < len(names) - 1 else "--", label=plain(name))
    limit = 1.96 / np.sqrt(kept.size)
    ax.axhspan(-limit, limit, color="0.9", zorder=0, label="95 % range for white noise")
    ax.set(xlabel="lag [time steps]", ylabel="autocorrelation of the estimated noise", xlim=(0, max(lags, 1)))
    ax.legend(fontsize="small")
    set_title(ax, fit)
