"""Whether data have the time step of a calibration, whose noise belongs to that step alone."""

import re

import numpy as np
import xarray as xr

from paleocal.prepare.seasons import SeasonSpec, known_season, season_of
from paleocal.prepare.timeline import decimal_years, is_dated


def has_several_a_year(time: xr.DataArray) -> bool:
    """For dates and decimal years; counts of members and ages in ka have none."""
    is_decimal = time.dtype.kind == "f" and re.match(r"(y|a\b|ad|ce|$)", str(time.attrs.get("units", "")).lower())
    if not time.ndim or not (is_decimal or is_dated(time)):
        return False
    known = time.values[time.notnull().values]
    years = known if is_decimal or not known.size else decimal_years(xr.DataArray(known, dims="time"))
    steps = np.abs(np.diff(years.astype(float)))
    if not (steps > 0).any():
        return False
    usual = np.median(steps[steps > 0])
    return bool(usual < 0.75 and (usual > 1 / 60 or np.median(years) > 500))


def other_step(data: xr.Dataset | xr.DataArray, season: SeasonSpec) -> str | None:
    """How ``data`` differ from one mean over ``season`` a year, in words that follow "they are"."""
    wanted, own = known_season({"season": season}), season_of(data) or known_season(data.attrs)
    if wanted is None:
        return None
    if own and own.name != wanted.name:
        return f"{own.name} means"
    times = (
        each for name, each in data.coords.items() if name in ("time", "year") or (name in data.dims and is_dated(each))
    )
    return "finer" if any(map(has_several_a_year, times)) else None
