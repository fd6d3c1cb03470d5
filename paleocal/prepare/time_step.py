"""Whether data have the time step of a calibration, whose noise belongs to that step alone."""

import numpy as np
import xarray as xr

from paleocal.prepare.seasons import SeasonSpec, parse_season
from paleocal.prepare.timeline import decimal_years, is_dated


def has_several_a_year(time: xr.DataArray) -> bool:
    """For dates and decimal years; plain counts of members or samples have none."""
    is_decimal = time.dtype.kind == "f" and " since " not in str(time.attrs.get("units", ""))
    if not time.ndim or not (is_decimal or is_dated(time)):
        return False
    steps = np.abs(np.diff(time.values if is_decimal else decimal_years(time), axis=-1))
    return bool((steps > 0).any() and np.median(steps[steps > 0]) < 0.75)


def other_step(data: xr.Dataset | xr.DataArray, season: SeasonSpec) -> str | None:
    """How ``data`` differ from one mean over ``season`` a year, in words that follow "they are"."""
    wanted, own = parse_season(season), parse_season(data.attrs.get("season"))
    if wanted is None:
        return None
    if own and own.name != wanted.name:
        return f"{own.name} means"
    times = (each for name, each in data.coords.items() if name in ("time", "year") or is_dated(each))
    return "finer" if any(map(has_several_a_year, times)) else None
