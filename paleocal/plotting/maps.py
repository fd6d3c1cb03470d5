"""Estimates on a map: every cell of a grid, or the sites of a database."""

import threading
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch
from numpy.typing import NDArray

from paleocal._types import Floats
from paleocal.errors import PaleocalError
from paleocal.estimators.core.base import Status
from paleocal.fitting.evaluation import has_prior, significant
from paleocal.plotting.style import DIVERGING, NO_DATA, NO_FIT, SEQUENTIAL, estimate_label, estimate_name, set_title

_FDR = 0.05

_PATIENCE = 10.0  # seconds; cartopy downloads the shapes on first use, without a time limit of its own


def has_sites(fit: xr.Dataset) -> bool:
    dims = fit["status"].dims
    return all(name in fit.coords and fit[name].dims == dims for name in ("lat", "lon")) and len(dims) == 1


def draw_sites(ax: Axes, fit: xr.Dataset) -> None:
    if not has_sites(fit):
        raise PaleocalError("A site map needs the coordinates lat and lon on the fit's one dimension of records.")
    values, lon, lat = fit[estimate_name(fit)].values, fit["lon"].values % 360, fit["lat"].values
    failed = np.isnan(values)
    dots = ax.scatter(lon[~failed], lat[~failed], c=values[~failed], edgecolors="k", linewidths=0.4, **_colours(values))
    if failed.any():
        ax.scatter(
            lon[failed], lat[failed], marker="x", color=NO_DATA, s=12, linewidths=0.8, label="no fit", zorder=0.9
        )
        ax.legend(fontsize="small", loc="lower right")
    ax.set(xlim=(0, 360), ylim=(min([-45, *(lat[lat < 0] - 5)]), max([45, *(lat[lat > 0] + 5)])))
    _finish(ax, fit, dots, geographic=True)


def draw_grid(ax: Axes, fit: xr.Dataset) -> None:
    dims = fit["status"].dims
    if {"method", "ridge", "record"} & set(dims):
        raise PaleocalError(f"A map needs two spatial dimensions, but this fit has {dims}. Select with .sel() first.")
    fit, x, y, geographic = _positions(fit)
    name, status = estimate_name(fit), fit["status"].values
    unfitted = np.ma.masked_where(status == Status.OK, status != Status.NO_DATA)
    ax.pcolormesh(x, y, unfitted, cmap=ListedColormap([NO_DATA, NO_FIT]), vmin=0, vmax=1, rasterized=True)
    mesh = ax.pcolormesh(x, y, fit[name].values, rasterized=True, **_colours(fit[name].values))
    shown = ((NO_DATA, "land or no data", status == Status.NO_DATA), (NO_FIT, "no fit (see status)", status > 1))
    key: list[Any] = [Patch(color=colour, label=text) for colour, text, cells in shown if cells.any()]
    if name != "tau" and not has_prior(fit):
        marked, size = significant(fit, _FDR).values, float(np.clip(120 / max(status.shape), 0.3, 2.5))
        text = f"significant ({100 * _FDR:g} % false discovery rate)"
        key += ax.plot(x[marked], y[marked], "k.", markersize=size, markeredgewidth=0, label=text)
    if key:
        place: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, 0.0), "borderaxespad": 4.0}
        ax.legend(handles=key, ncols=3, fontsize="small", frameon=False, markerscale=4, columnspacing=1.0, **place)
    _finish(ax, fit, mesh, geographic)


def _positions(fit: xr.Dataset) -> tuple[xr.Dataset, NDArray[Any], NDArray[Any], bool]:
    """The fit as (row, column) with each cell's centre; in degrees if the grid is regular, else by index."""
    dims = fit["status"].dims
    for lat, lon in (("lat", "lon"), ("latitude", "longitude")):
        if set(dims) == {lat, lon} and {lat, lon} <= set(fit.coords):
            fit = fit.assign_coords({lon: _without_seam(fit[lon].values)}).sortby([lat, lon]).transpose(lat, lon, ...)
            x, y = np.meshgrid(fit[lon], fit[lat])
            return fit, x, y, True
    y, x = np.indices(fit["status"].shape)
    return fit.transpose(*dims, ...), x, y, False


def _without_seam(lon: NDArray[Any]) -> NDArray[Any]:
    """A region across Greenwich continues into negative longitudes, so that its halves meet."""
    ordered = np.sort(lon % 360)
    gaps = np.diff(ordered, append=ordered[0] + 360)
    if gaps.max() <= 1.5 * gaps[-1]:
        return lon % 360
    return np.where(lon % 360 > ordered[gaps.argmax()], lon % 360 - 360, lon % 360)


def _colours(values: Floats) -> dict[str, Any]:
    """Limits that a few extreme cells cannot stretch; centred on zero if both signs occur."""
    low, high = np.nanpercentile(values, [2, 98]) if np.isfinite(values).any() else (-1.0, 1.0)
    if low < 0 < high:
        return {"cmap": DIVERGING, "vmin": -max(-low, high), "vmax": max(-low, high)}
    return {"cmap": SEQUENTIAL, "vmin": low, "vmax": high}


def _finish(ax: Axes, fit: xr.Dataset, drawn: Any, geographic: bool) -> None:
    text = estimate_label(fit, "\n")
    ax.figure.colorbar(drawn, cax=ax.inset_axes((1.02, 0.0, 0.025, 1.0)), extend="both", label=text)
    if geographic:
        ax.set(xlabel="longitude [°E]", ylabel="latitude [°N]", aspect="equal")
        if "synthetic" not in fit.attrs:
            draw_coastlines(ax)
    else:
        ax.set(ylabel=f"{fit['status'].dims[0]} [index]", xlabel=f"{fit['status'].dims[1]} [index]")
    set_title(ax, fit)


def draw_coastlines(ax: Axes) -> None:
    if lines := _shapes():
        wrapped = [line + [shift, 0.0] for line in lines for shift in (0.0, 360.0)]
        ax.add_collection(LineCollection(wrapped, colors="0.15", linewidths=0.5), autolim=False)


@cache
def _shapes() -> list[Floats]:
    lines: list[Floats] = []

    def read() -> None:
        with suppress(Exception):
            from cartopy.feature import COASTLINE

            shapes = list(COASTLINE.with_scale("110m").geometries())
            lines.extend([np.array(part.coords) for each in shapes for part in getattr(each, "geoms", [each])])

    if find_spec("cartopy") is not None:
        reader = threading.Thread(target=read, daemon=True)
        reader.start()
        reader.join(_PATIENCE)
    return lines
