"""The variables of a fit, resolved from names to checked arrays."""

import numpy as np
import xarray as xr

from paleocal.errors import PaleocalError, unknown_name
from paleocal.estimators.base import ErrorUse, Estimator, require_whole
from paleocal.fitting.request import Request
from paleocal.prepare.uncertainty import ErrorSpec, errors_by_name, numeric_variable, resolve_error


def resolve(ds: xr.Dataset, request: Request, estimator: Estimator) -> tuple[list[xr.DataArray], list[xr.DataArray]]:
    """The predictors then the response, and their errors in the same order (NaN where there is none)."""
    require_whole("min_n", request.min_n, 3)
    if request.dim not in ds.dims:
        raise unknown_name("dimension (dim=)", request.dim, ds.dims)
    response = numeric_variable(ds, request.y)
    names = request.predictors
    if len(names) > 1 and not estimator.many_predictors:
        raise PaleocalError(f"{estimator.name} takes one predictor, not {len(names)}. For several, use eiv or mepsm.")
    values = [*(numeric_variable(ds, name) for name in names), response]
    for each in values:
        if request.dim not in each.dims:
            raise PaleocalError(
                f"{each.name!r} has dimensions {each.dims}, without {request.dim!r}. Pass the dimension along which "
                "to fit as dim=, or put the variables on one time axis with paleocal.combine."
            )
    x_use, y_use = estimator.error_use
    x_errors = errors_by_name(request.x_err, names)
    errors = [_error(ds, name, x_errors.get(name), "x_err", x_use) for name in names]
    errors.append(_error(ds, request.y, request.y_err, "y_err", y_use))
    if x_use == y_use == "required" and all(each.chunks is None and bool((each == 0).all()) for each in errors):
        raise PaleocalError("Every error is zero, which leaves no weights. Give an error for x or for y, or use ols.")
    return values, errors


def _error(ds: xr.Dataset, name: str, spec: ErrorSpec, option: str, use: ErrorUse) -> xr.DataArray:
    error = None if use == "unused" else resolve_error(ds, name, spec, option, required=use == "required")
    return xr.DataArray(np.nan) if error is None else error
