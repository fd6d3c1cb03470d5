"""An operator's Ye, R and observations in the forms that DASH and cfr take."""

from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse
from scipy.io import savemat

from paleocal._saved import atomic_path
from paleocal._types import PathLike
from paleocal.assimilation.inputs import on_rows
from paleocal.cf.axes import is_dated
from paleocal.errors import PaleocalError
from paleocal.times.timeline import timeline

_ORDER = "rows count from 1 into a state vector of each state_variable in turn, with the grid's last dimension fastest"


def _by_member(ye: xr.DataArray) -> np.ndarray:
    if ye.ndim != 2:
        raise PaleocalError(
            f"The prior must have one dimension of members beside its grid, not {ye.dims[1:]}. Select or stack."
        )
    values = np.asarray(ye.values)
    if not np.isfinite(values).all():
        raise PaleocalError("The prior has missing values at some sites. Build the operator on this prior.")
    return values


def _by_time(saved: xr.Dataset, observations: object) -> xr.DataArray:
    rows = on_rows(saved, observations)
    if rows.ndim > 2:
        raise PaleocalError(f"The observations must have one dimension of time, not {rows.dims[1:]}. Select first.")
    return rows if rows.ndim == 2 else rows.expand_dims("time", -1)


def write_dash(
    saved: xr.Dataset, H: sparse.csr_array, path: PathLike, ye: xr.DataArray | None, observations: object
) -> None:
    content: dict[str, Any] = {
        name: saved[name].values[:, None] for name in ("R", "offset", "intercept", "lat", "lon", "record")
    }
    counts = np.diff(H.indptr)
    rows, values = np.full((2, H.shape[0], counts.max()), np.nan)
    filled = np.arange(counts.max()) < counts[:, None]
    rows[filled], values[filled] = H.indices + 1, H.data
    content |= {"H": sparse.csc_matrix(H), "rows": rows, "coefficients": values, "slope": saved["slope"].values}
    content |= {"state_variable": saved["state_variable"].values, "description": _ORDER}
    if "R_matrix" in saved:
        content["R_covariance"] = saved["R_matrix"].values
    if ye is not None:
        content["Ye"] = _by_member(ye)
    if observations is not None:
        observed = _by_time(saved, observations)
        content |= {"Y": observed.values, "time": timeline(observed, str(observed.dims[1])).values[None]}
    with atomic_path(path) as scratch:
        savemat(scratch, content, appendmat=False)


def cfr_database(saved: xr.Dataset, ye: xr.DataArray, observations: object, withheld: list[str]) -> Any:
    try:
        from cfr import ProxyDatabase, ProxyRecord
    except ImportError as error:
        raise PaleocalError(f"to_cfr needs cfr ({error}). Install it: pip install cfr cartopy requests") from error
    if "R_matrix" in saved:
        raise PaleocalError("cfr takes one variance for each record. Build the operator without residuals_of.")
    observed, members = _by_time(saved, observations), _by_member(ye)
    years, labels = _whole_years(observed), saved["record"].values.tolist()
    for name in set(withheld) - set(labels):
        raise PaleocalError(f"{name!r} in withhold is not one of the operator's records. See op.rows.")
    records = {}
    for k, label in enumerate(labels):
        seen = np.isfinite(observed.values[k])
        site = {
            "lat": float(saved["lat"][k]),
            "lon": float(saved["lon"][k]) % 360,
            "ptype": f"coral.{saved.attrs['y']}",
        }
        # cfr's filter fails unless some record is kept for evaluation, so by default an extra copy of one is.
        roles = {label: "eval" if label in withheld else "assim"} | ({} if withheld or k else {f"{label}_eval": "eval"})
        for pid, role in roles.items():
            record = records[pid] = ProxyRecord(
                pid=pid, time=years[seen], value=observed.values[k, seen], tags={role}, **site
            )
            record.pseudo = ProxyRecord(pid=pid, time=np.arange(float(members.shape[1])), value=members[k], **site)
            record.R = float(saved["R"][k])
    return ProxyDatabase(records)


def _whole_years(observed: xr.DataArray) -> np.ndarray:
    """cfr would count a value at x.5 in two years."""
    time = observed[observed.dims[1]]
    years = np.floor(time.dt.year.values if is_dated(time) else time.values).astype(float)
    if np.unique(years).size < years.size:
        raise PaleocalError(
            "cfr takes one value a year. Calibrate and give yearly means: collocate(..., season='annual')."
        )
    return np.asarray(years)
