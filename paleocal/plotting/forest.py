"""Estimates with their intervals, one row for each record or method."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from paleocal.plotting.style import BLUE, ORANGE, estimate_label, estimate_name, plain, set_title

_MOST_LABELS = 150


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
