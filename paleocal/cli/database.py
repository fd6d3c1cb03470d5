"""The fits of a whole database: what went wrong or looks wrong for each record, and all of it as one table."""

import numpy as np
import pandas as pd
import xarray as xr

from paleocal._saved_fit import with_predictor_dim
from paleocal.estimators.status import EXPLANATIONS, Status

_EXPECTED_SIGN = {("d18O", "sst"): -1, ("SrCa", "sst"): -1, ("d18O", "sss"): 1}
_FIRST = ("record", "site", "lat", "lon", "status", "reason", "n")
_AFTER_SLOPES = ("published_slope", "published_slope_text", "unexpected_sign")


def annotate(fit: xr.Dataset, data: xr.Dataset) -> xr.Dataset:
    proxy = fit.attrs["y"]
    lacks_error = (data[proxy].notnull() & data[f"{proxy}_err"].isnull()).any("time").values
    reasons = []
    for status, problem, lacking in zip(fit["status"].values, data["problem"].values, lacks_error, strict=True):
        if lacking and not problem and status in (Status.NO_DATA, Status.TOO_FEW_POINTS):
            problem = "its file states no analytical error: give --default-error"
        reasons.append((problem or EXPLANATIONS[Status(status)]) if status else "")
    fit = fit.drop_vars("problem").assign(
        reason=("record", np.array(reasons, object), {"long_name": "why the fit failed"})
    )
    if "slope" in fit:
        slope = with_predictor_dim(fit)["slope"]
        expected = xr.Variable(
            "predictor", [_EXPECTED_SIGN.get((proxy, each), 0) for each in slope["predictor"].values]
        )
        unexpected = (slope.variable * expected < 0).any("predictor")
        fit["unexpected_sign"] = (
            "record",
            unexpected.values,
            {"long_name": "a slope has the opposite of the usual sign"},
        )
    return fit.assign({name: data[name].variable for name in ("cell_lat", "cell_lon", "distance_km")}).assign_coords(
        field=data["field"].variable
    )


def as_table(fit: xr.Dataset) -> pd.DataFrame:
    """With several predictors, a variable has a column for each: ``slope_sst``, ``slope_sss``."""
    columns = {}
    for name, variable in fit.variables.items():
        if variable.dims == ("record",):
            columns[str(name)] = variable.values
        elif variable.dims in (("record", "predictor"), ("record", "field")):
            labels = fit[variable.dims[1]].values
            columns |= {
                f"{name}_{each}" if labels.size > 1 else str(name): variable.values[:, k]
                for k, each in enumerate(labels)
            }
    columns["status"] = np.array([Status(each).name.lower() for each in columns["status"]])
    first = [*_FIRST, *(name for name in columns if name.startswith("slope")), *_AFTER_SLOPES]
    return pd.DataFrame(columns)[[name for name in dict.fromkeys([*first, *columns]) if name in columns]]
