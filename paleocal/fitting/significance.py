"""Significance over many cells, with the false discovery rate controlled (Benjamini and Hochberg 1995)."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import stdtr
from scipy.stats import false_discovery_control

from paleocal._format import require_readable
from paleocal._saved_fit import require_line
from paleocal.errors import PaleocalError
from paleocal.estimators.status import Status

# A cell that had data and found no slope was still tested. Leaving it out would flatter the rest.
_UNTESTED = [Status.NO_DATA, Status.TOO_FEW_POINTS, Status.CONSTANT_INPUT, Status.INVALID_ERROR]
_SEPARATE_FAMILIES = ("predictor", "method", "ridge")


def has_prior(fit: xr.Dataset) -> bool:
    return bool(fit.attrs.get("prior", "none") != "none")


def significant(fit: xr.Dataset, fdr: float) -> xr.DataArray:
    require_readable(fit.attrs, "fit")
    if not isinstance(fdr, float) or not 0 < fdr < 1:
        raise PaleocalError(f"fdr must lie between 0 and 1 (0.05 for 5 %), not {fdr!r}.")
    if has_prior(fit):
        raise PaleocalError(
            "This fit has a prior, which can make a slope significant by itself. Fit without it to test."
        )
    if "p_value" in fit:
        p = fit["p_value"]
    else:
        require_line(fit)
        p = xr.apply_ufunc(_p_value, fit["slope"], fit["slope_se"], fit["dof"], dask="parallelized", keep_attrs=False)
    p = p.fillna(1.0).where(fit["status"].notnull() & ~fit["status"].isin(_UNTESTED))
    cells = [dim for dim in p.dims if dim not in _SEPARATE_FAMILIES]
    if p.chunks is not None:
        p = p.chunk(dict.fromkeys(cells, -1))
    found: xr.DataArray = xr.apply_ufunc(
        _discoveries,
        p,
        kwargs={"fdr": fdr},
        input_core_dims=[cells],
        output_core_dims=[cells],
        vectorize=True,
        dask="parallelized",
        output_dtypes=[bool],
        keep_attrs=False,
    )
    attrs = {"long_name": f"significant at a false discovery rate of {fdr:g}"}
    return found.transpose(*p.dims).rename("significant").assign_attrs(attrs)


def _p_value(slope: NDArray[np.float64], se: NDArray[np.float64], dof: NDArray[np.float64]) -> NDArray[np.float64]:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(2 * stdtr(dof, -np.abs(slope / se)))


def _discoveries(p: NDArray[np.float64], fdr: float) -> NDArray[np.bool_]:
    p = np.asarray(p)
    found, tested = np.zeros(p.shape, bool), ~np.isnan(p)
    found[tested] = false_discovery_control(p[tested]) <= fdr
    return found
