"""Colours and labels that all pictures share."""

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.typing import ColorType

# Okabe and Ito's palette, which stays distinct under all common kinds of colour blindness.
BLUE, ORANGE, GREEN, VERMILION = "#0072B2", "#E69F00", "#009E73", "#D55E00"
SERIES: tuple[ColorType, ...] = (BLUE, VERMILION, GREEN, ORANGE, "#CC79A7", "#56B4E9")
DIVERGING, SEQUENTIAL = "RdBu_r", "viridis"
NO_DATA, NO_FIT = "0.55", "0.85"


def plain(text: object) -> str:
    """Users' text, kept from being read as mathematics."""
    return str(text).replace("$", r"\$")


def label(name: object, units: object, gap: str = " ") -> str:
    shown = str(units).replace("degC", "°C").replace("permil", "‰")
    return plain(
        name
        if shown in ("unknown", "1", "") or str(name).endswith((f"({shown})", f"[{shown}]"))
        else f"{name}{gap}[{shown}]"
    )


def estimate_name(fit: xr.Dataset) -> str:
    return next(name for name in ("slope", "r", "tau") if name in fit)


def estimate_label(fit: xr.Dataset, gap: str = " ") -> str:
    """For a fit narrowed to one predictor. ``gap`` stands before the units."""
    name, y = estimate_name(fit), fit.attrs["y"]
    if name == "slope":
        above, below = fit.attrs["y_units"], fit["predictor_units"].item()
        units = "unknown" if {above, below} & {"unknown", "1"} else f"{above} per {below}"
        return label(f"slope of {y} on {fit['predictor'].item()}", units, gap)
    if name == "r":
        return plain(f"correlation of {y} with {fit.attrs['x']}")
    return label(f"persistence time of {y}", fit[name].attrs["units"], gap)


def set_title(ax: Axes, fit: xr.Dataset, text: str = "") -> None:
    method = fit["method"].item() if "method" in fit.coords and fit["method"].ndim == 0 else fit.attrs["method"]
    record = [fit["record"].item()] if "record" in fit.coords and fit["record"].ndim == 0 else []
    parts = [*record, *([] if method == "compare" else [method]), *filter(None, [text])]
    synthetic = " (synthetic data)" if "synthetic" in fit.attrs else ""
    ax.set_title(plain(", ".join(map(str, parts)) + synthetic), fontsize="medium")
