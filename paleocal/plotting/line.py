"""One series: the data with their error bars, the line and its band."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from paleocal._saved_fit import predictor_names
from paleocal.errors import PaleocalError
from paleocal.estimators.status import Status
from paleocal.fitting.prediction import predict
from paleocal.fitting.result import observations
from paleocal.plotting.style import BLUE, VERMILION, label, set_title
from paleocal.prepare.uncertainty import numeric_variable, resolve_error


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
