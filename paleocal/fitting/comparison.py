"""Several estimators on the same data, side by side."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from paleocal.errors import PaleocalError, require_choice
from paleocal.fitting.methods import LINE_METHODS, NEED_BOTH_ERRORS, NEED_PREDICTOR_ERRORS, fit_by_name, option_names
from paleocal.fitting.request import Request
from paleocal.prepare.uncertainty import errors_by_name, numeric_variable, resolve_error

_MANY_PREDICTORS = ("eiv", "mepsm", "wtls", "ols")


def compare(ds: xr.Dataset, request: Request, methods: Sequence[str] | None, **options: Any) -> xr.Dataset:
    """Each option goes to the methods that take it."""
    chosen = _applicable(ds, request) if methods is None else list(dict.fromkeys(np.atleast_1d(methods).tolist()))
    if not chosen:
        raise PaleocalError("methods is empty. Name at least one, or leave it out for all that apply.")
    options |= {"x_err": request.x_err, "y_err": request.y_err, "dim": request.dim, "min_n": request.min_n}
    fits = []
    for method in chosen:
        require_choice("methods", method, LINE_METHODS)
        own = {name: options[name] for name in options.keys() & set(option_names(ds, method))}
        fits.append(fit_by_name(ds, method, request.x or [], request.y, **own))
    labels = xr.DataArray(np.array(chosen, dtype=object), dims="method", name="method")
    table = xr.concat(
        fits, labels, data_vars="all", coords="minimal", compat="override", combine_attrs="drop_conflicts"
    )
    references = np.array([fit.attrs["references"] for fit in fits], dtype=object)
    table.attrs.pop("references", None)
    return table.assign_coords(references=("method", references)).assign_attrs(method="compare")


def _applicable(ds: xr.Dataset, request: Request) -> list[str]:
    names = request.predictors
    specs = errors_by_name(request.x_err, names) | {request.y: request.y_err}

    def has_error(name: str) -> bool:
        numeric_variable(ds, name)
        return resolve_error(ds, name, specs.get(name), "x_err or y_err", required=False) is not None

    x_known, y_known = all(map(has_error, names)), has_error(request.y)
    return [
        method
        for method in LINE_METHODS
        if (len(names) == 1 or method in _MANY_PREDICTORS)
        and (x_known and y_known or method not in NEED_BOTH_ERRORS)
        and (x_known or method not in NEED_PREDICTOR_ERRORS)
    ]
