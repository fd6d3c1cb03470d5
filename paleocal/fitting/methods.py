"""Estimators chosen by name, for the command line and for everything that runs several."""

import inspect
from typing import Any

import xarray as xr

from paleocal.errors import PaleocalError, require_choice, unknown_name
from paleocal.fitting.request import Names

LINE_METHODS = (
    *("eiv", "wlsxy", "mepsm", "wtls"),
    *("ols", "olsbc", "inverse_ols", "rma", "deming", "wald_bartlett", "sinoma"),
)
METHODS = (*LINE_METHODS, "pearsont")
NEED_BOTH_ERRORS = ("eiv", "wlsxy", "mepsm", "wtls", "deming")
NEED_PREDICTOR_ERRORS = (*NEED_BOTH_ERRORS, "olsbc")


def option_names(ds: xr.Dataset, method: str) -> list[str]:
    """The keywords that a method takes beside x and y."""
    require_choice("method", method, (*METHODS, "compare"))
    return list(inspect.signature(getattr(ds.calib, method)).parameters)[2:]


def fit_by_name(ds: xr.Dataset, method: str, x: Names, y: str, **options: Any) -> xr.Dataset:
    """Call ``ds.calib.<method>``. Options that are None are left at the method's default."""
    known = option_names(ds, method)
    given = {name: value for name, value in options.items() if value is not None}
    for name in given.keys() - known:
        takers = [each for each in METHODS if name in option_names(ds, each)]
        if not takers:
            raise unknown_name(f"{method} option", name, known)
        raise PaleocalError(f"{method} takes no {name}. Leave it out, or use one of: {', '.join(takers)}.")
    fit: xr.Dataset = getattr(ds.calib, method)(x, y, **given)
    return fit
