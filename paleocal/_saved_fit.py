"""Reading a fit, fresh or reopened, for everything that takes one."""

import xarray as xr

from paleocal._format import require_readable
from paleocal.errors import PaleocalError


def require_line(fit: xr.Dataset) -> None:
    """Raise unless ``fit`` is a calibration line in a format that this release reads."""
    require_readable(fit.attrs, "fit")
    missing = [
        name for name in ("slope", "intercept", "covariance", "status", "predictor") if name not in fit.variables
    ]
    if missing:
        raise PaleocalError(
            f"This {fit.attrs.get('method', '')} result has no {missing[0]!r}. Use the whole result of an estimator "
            "that fits a line, such as ds.calib.eiv."
        )


def with_predictor_dim(fit: xr.Dataset) -> xr.Dataset:
    """The fit with ``predictor`` as a dimension of its per-predictor variables, as if x had been a list."""
    require_line(fit)
    if fit["predictor"].size != fit.sizes["coefficient"] - 1:
        raise PaleocalError("This fit lacks some of its predictors. Use it whole, without selecting along 'predictor'.")
    # One method selected from a comparison.
    chosen = [name for name in ("method", "references") if name in fit.coords and fit[name].size == 1]
    fit = fit.assign_attrs({name: fit[name].values.item() for name in chosen})
    if "predictor" in fit.dims:
        # The covariance keeps its own order whatever is done along 'predictor'.
        return fit.sel(predictor=fit["coefficient"].values[1:])
    own = [name for name in fit.data_vars if "slope" in str(name) or str(name).startswith("x_")]
    labels = {name: fit[name].variable.set_dims("predictor") for name in ("predictor", "predictor_units")}
    bare = fit.drop_vars(list(labels))
    return bare.assign({name: bare[name].expand_dims("predictor", -1) for name in own}).assign_coords(labels)


def predictor_names(fit: xr.Dataset) -> list[str]:
    return [str(name) for name in fit["coefficient"].values[1:]]
