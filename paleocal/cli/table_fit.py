"""A table's columns for one fit, and the prediction band of its line."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from paleocal.cli.options import without_units
from paleocal.errors import PaleocalError, unknown_name
from paleocal.io.table.columns import folded
from paleocal.prepare.timeline import timeline

# LINCAL's four layouts, of which the second is also PearsonT's.
_LAYOUTS = {2: ("x", "y"), 3: ("t", "x", "y"), 4: ("x", "y", "x_err", "y_err"), 5: ("t", "x", "y", "x_err", "y_err")}
_BAND_POINTS = 2000


def headerless_layout(ds: xr.Dataset) -> tuple[str, ...]:
    names = [str(name) for name in ds.data_vars]
    if not all(name.startswith("column_") for name in names) or len(names) not in _LAYOUTS:
        raise PaleocalError(
            f"Name the predictor as --x and the response as --y. The columns are: {', '.join(map(repr, names))}."
        )
    return _LAYOUTS[len(names)]


def column(ds: xr.Dataset, name: Any) -> Any:
    """A column's name as the table spells it, units included. Numbers and None pass through."""
    if not isinstance(name, str) or name in ds.variables:
        return name
    alike = [each for each in ds.data_vars if folded(each) == folded(name)]
    alike = alike or [each for each in ds.data_vars if without_units(str(each)) == name.casefold()]
    if len(alike) != 1:
        raise unknown_name("column", name, ds.data_vars)
    return alike[0]


def in_window(ds: xr.Dataset, window: tuple[float, float] | None) -> xr.Dataset:
    if window is None:
        return ds
    if "time" not in ds.coords:
        raise PaleocalError("--window needs a column of times. Name it as --time.")
    t, units = timeline(ds, "time")
    first, last = sorted(window)
    inside = (t >= first) & (t < last + 1 if units == "year" and last % 1 == 0 else t <= last)
    if not inside.any():
        raise PaleocalError(f"No time lies in the window {window}; they run from {t.min():g} to {t.max():g}.")
    return ds.isel(time=inside)


def prediction_band(fit: xr.Dataset, x_error: float | None) -> pd.DataFrame:
    """Over the predictor's range, widened by half on each side. By default a new value is as noisy as the old ones."""
    x, y, low, high = fit.attrs["x"], fit.attrs["y"], fit["x_min"].item(), fit["x_max"].item()
    values = np.linspace(low - (high - low) / 2, high + (high - low) / 2, _BAND_POINTS)
    error = np.sqrt(fit["x_error_variance"].fillna(0).item()) if x_error is None else x_error
    band = fit.calib.predict(xr.Dataset({x: ("<point>", values)}), x_err=float(error))
    names = [y, f"{y}_se", f"{y}_lower", f"{y}_upper", "extrapolated"]
    return pd.DataFrame({x: values, f"{x}_err": error} | {name: band[name].values for name in names})
