"""Estimator settings that refer to the Dataset's names or times, turned into plain arrays."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from paleocal.errors import PaleocalError, unknown_name
from paleocal.estimators.compiled import Floats
from paleocal.estimators.mepsm import Mepsm
from paleocal.estimators.prior import SlopePrior
from paleocal.estimators.wtls import Wtls
from paleocal.fitting.request import Request
from paleocal.fitting.run import run_fit
from paleocal.fitting.variables import VARIABLES
from paleocal.prepare.timeline import timeline
from paleocal.prepare.uncertainty import errors_by_name, numeric_variable
from paleocal.prepare.units import is_known_unit, same_units
from paleocal.priors import Prior


def match_prior(prior: Prior | None, ds: xr.Dataset, request: Request) -> SlopePrior | None:
    if prior is None:
        return None
    if not isinstance(prior, Prior):
        raise PaleocalError(f"prior must be a paleocal.Prior, such as paleocal.priors.CORAL_D18O, not {prior!r}.")
    names, stated = request.predictors, str(numeric_variable(ds, request.y).attrs.get("units", ""))
    if prior._y_units and is_known_unit(stated) and not same_units(stated, prior._y_units):
        raise PaleocalError(
            f"The prior is for a response in {prior._y_units}, but {request.y!r} is in {stated}. Choose this proxy's."
        )
    for name in names:
        if name not in prior.slopes:
            first = next(iter(prior.slopes))
            raise PaleocalError(
                f"The prior has slopes for {list(prior.slopes)}, but none for the predictor {name!r}. Match the names, "
                f"as in prior.rename({first}={name!r}), or build a Prior that has one."
            )
    means, deviations = zip(*(prior.slopes[name] for name in names), strict=True)
    return SlopePrior(tuple(names), means, deviations)


def run_ridge_path(ds: xr.Dataset, request: Request, ridge: Any, **settings: Any) -> xr.Dataset:
    """MEPSM at one ridge, or at each of an array of them along a ``ridge`` dimension."""
    if np.ndim(ridge) == 0:
        return run_fit(ds, request, Mepsm(ridge=np.asarray(ridge).item(), **settings))
    ridges = np.asarray(ridge)
    if ridges.ndim > 1 or ridges.size == 0 or ridges.dtype.kind not in "iuf":
        raise PaleocalError('ridge must be a positive number, a one-dimensional array of them, or "cv".')
    fits = [run_fit(ds, request, Mepsm(ridge=each, **settings)) for each in ridges.tolist()]
    labels = xr.DataArray(ridges.astype(float), dims="ridge", attrs={"long_name": VARIABLES["ridge"].long_name})
    path = xr.concat(fits, labels.rename("ridge"), data_vars="all", coords="minimal", compat="override", join="exact")
    return path.assign_attrs(ridge="path")


def run_with_covariances(
    ds: xr.Dataset,
    request: Request,
    x_cov: ArrayLike | Mapping[str, ArrayLike] | None,
    y_cov: ArrayLike | None,
    **settings: Any,
) -> xr.Dataset:
    """WTLS, with each variable's errors taken from its covariance matrix where it has one."""
    if x_cov is None and y_cov is None:
        return run_fit(ds, request, Wtls(**settings))
    names, dim = request.predictors, request.dim
    if dim not in ds.dims:
        raise unknown_name("dimension (dim=)", dim, ds.dims)
    n, order = ds.sizes[dim], np.argsort(timeline(ds, dim).values, kind="stable")
    if (x_cov is not None and request.x_err is not None) or (y_cov is not None and request.y_err is not None):
        raise PaleocalError(
            "A covariance matrix already holds the errors on its diagonal. Give it or the error, not both."
        )
    if x_cov is not None:
        blocks = _predictor_blocks(x_cov, names, n)
        deviations = {name: xr.DataArray(np.sqrt(np.diag(blocks[k, k])), dims=dim) for k, name in enumerate(names)}
        request = replace(request, x_err=deviations)
        settings["x_cov"] = blocks[:, :, order[:, None], order]
    if y_cov is not None:
        matrix = _covariance("y_cov", y_cov, n)
        request = replace(request, y_err=xr.DataArray(np.sqrt(np.diag(matrix)), dims=dim))
        settings["y_cov"] = matrix[order[:, None], order]
    return run_fit(ds, request, Wtls(**settings))


def _predictor_blocks(x_cov: Any, names: list[str], n: int) -> Floats:
    p = len(names)
    if not isinstance(x_cov, Mapping):
        return _covariance("x_cov", x_cov, p * n).reshape(p, n, p, n).swapaxes(1, 2)
    if set(errors_by_name(x_cov, names)) != set(names):
        raise PaleocalError(f"x_cov needs a matrix for each of {names}; use np.diag(error**2) for white noise.")
    blocks = np.zeros((p, p, n, n))
    blocks[range(p), range(p)] = [_covariance(f"x_cov[{name!r}]", x_cov[name], n) for name in names]
    return blocks


def _covariance(option: str, values: ArrayLike, size: int) -> Floats:
    matrix = np.asarray(values)
    if matrix.shape != (size, size) or matrix.dtype.kind not in "iuf" or not np.isfinite(matrix).all():
        raise PaleocalError(
            f"{option} must be a {size} x {size} matrix of finite numbers; it has shape {matrix.shape}."
        )
    scale = np.sqrt(np.abs(np.diag(matrix)))
    correlation = matrix / np.outer(*[np.where(scale > 0, scale, 1.0)] * 2)
    if not np.allclose(correlation, correlation.T, rtol=0, atol=1e-6) or np.linalg.eigvalsh(correlation)[0] < -1e-6:
        raise PaleocalError(f"{option} is not symmetric and positive semidefinite, so it is no covariance. Check it.")
    return matrix.astype(float)
