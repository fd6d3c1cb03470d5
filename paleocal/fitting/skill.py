"""Skill on held-out blocks of time."""

from typing import Any

import numpy as np
import xarray as xr

from paleocal._format import version_attrs
from paleocal._saved_fit import with_predictor_dim
from paleocal.errors import PaleocalError, require_choice, unknown_name
from paleocal.estimators.base import require_whole
from paleocal.fitting.methods import LINE_METHODS, fit_by_name, option_names
from paleocal.fitting.request import Request
from paleocal.fitting.result import STATUS_FLAGS
from paleocal.prepare.timeline import timeline
from paleocal.prepare.uncertainty import numeric_variable

_FOLD = "<fold>"
_REPLICATES = 200  # only the lines are used, and these are enough to screen out vertical ones
_LONG_NAMES = {
    "rmse": "root-mean-square error on held-out blocks",
    "r": "correlation of held-out values with their predictions",
    "re": "reduction of error, against the training mean",
    "ce": "coefficient of efficiency, against each held-out block's mean",
    "n": "number of held-out samples",
    "status": "outcome of the fits",
}


def validate(ds: xr.Dataset, request: Request, method: str, folds: int, **options: Any) -> xr.Dataset:
    require_choice("method", method, LINE_METHODS)
    require_whole("folds", folds, 2)
    dim, names = request.dim, request.predictors
    if dim not in ds.dims:
        raise unknown_name("dimension (dim=)", dim, ds.dims)
    if "n_boot" in option_names(ds, method):
        options.setdefault("n_boot", _REPLICATES)
    x, y = [numeric_variable(ds, name) for name in names], numeric_variable(ds, request.y)
    if lacking := [each.name for each in (*x, y) if dim not in each.dims]:
        raise PaleocalError(f"{lacking[0]!r} has no dimension {dim!r}. Pass the one to validate along as dim=.")
    held, complete = _held_out([*x, y], ds, dim, folds)
    training = ds.assign({request.y: y.where(~held).assign_attrs(y.attrs)})
    fit = with_predictor_dim(fit_by_name(training, method, names, request.y, dim=dim, min_n=request.min_n, **options))
    slopes = fit["slope"].drop_vars("predictor_units")
    lines = fit["intercept"] + sum(slopes.sel(predictor=each.name, drop=True) * each for each in x)

    def own_fold(values: xr.DataArray) -> xr.DataArray:
        return values.where(held).sum(_FOLD).where(complete)

    def mean(values: xr.DataArray, where: xr.DataArray = complete) -> xr.DataArray:
        count = where.sum(dim)
        return values.where(where).sum(dim) / count.where(count > 0)

    def ratio(above: xr.DataArray, below: xr.DataArray) -> xr.DataArray:
        return above / below.where(below > 0)

    y = y.astype(float)
    predicted = own_fold(lines)
    error, a, b = mean((y - predicted) ** 2), y - mean(y), predicted - mean(predicted)
    status = fit["status"].max(_FOLD)
    scores = {
        "rmse": error**0.5,
        "r": ratio(mean(a * b), (mean(a**2) * mean(b**2)) ** 0.5),
        "re": 1 - ratio(error, mean((y - own_fold(fit["y_mean"])) ** 2)),
        "ce": 1 - ratio(error, mean((y - own_fold(mean(y, held))) ** 2)),
    }
    scores = {name: each.where(status == 0) for name, each in scores.items()}
    result = xr.Dataset(scores | {"n": complete.sum(dim).astype(np.int32), "status": status})
    for name, long_name in _LONG_NAMES.items():
        result[name].attrs = {"long_name": long_name, "units": fit.attrs["y_units"] if name == "rmse" else "1"}
    result["status"].attrs |= STATUS_FLAGS
    return result.assign_attrs(fit.attrs | {"folds": folds} | version_attrs())


def _held_out(values: list[xr.DataArray], ds: xr.Dataset, dim: str, folds: int) -> tuple[xr.DataArray, xr.DataArray]:
    """Split each cell's own complete samples into runs of equal length; records seldom span the whole axis."""
    complete = abs(values[0]) < np.inf
    for each in values[1:]:
        complete = complete & (abs(each) < np.inf)
    order = np.argsort(timeline(ds, dim).values, kind="stable")
    rank = complete.isel({dim: order}).cumsum(dim).isel({dim: np.argsort(order)}) - 1
    block = rank * folds // complete.sum(dim).clip(min=1)
    return complete & (block == xr.DataArray(np.arange(folds), dims=_FOLD)), complete
