"""A fit's cells or records as the rows of an operator."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from paleocal._saved_fit import predictor_names
from paleocal.errors import PaleocalError
from paleocal.estimators.status import Status
from paleocal.prepare.axes import find_axis
from paleocal.prepare.uncertainty import numeric_variable
from paleocal.prepare.units import canonical_units

_CLIMATE_NAMES = ("sst", "sss", "tos", "sos", "temp", "temperature", "salinity")


class Rows:
    """``fit`` is in memory and has a predictor dimension. ``reasons`` says why a row is left out, or is empty."""

    def __init__(self, fit: xr.Dataset, site: Sequence[float] | None) -> None:
        self.fit, self.sizes = fit, dict(fit["status"].sizes)
        lat, lon = _positions(fit, site)
        for dim in self.sizes.keys() - {*lat.dims, *lon.dims}:
            if self.sizes[dim] > 1 and dim != "record":
                raise PaleocalError(
                    f"The fit has several results at each place, along {dim!r}. Select one: fit.sel({{{dim!r}: ...}})."
                )
        self.lat, self.lon = self.flat(lat).astype(float), self.flat(lon).astype(float)
        self.labels = self._labels()
        self.reasons = np.array([_reason(each) for each in self.flat(fit["status"])], object)

    def flat(self, values: xr.DataArray, *own: Hashable) -> NDArray[Any]:
        """With the rows first, and then the dimensions ``own``."""
        sizes = self.sizes | {dim: values.sizes[dim] for dim in own}
        return values.variable.set_dims(sizes).values.reshape(-1, *(values.sizes[dim] for dim in own))

    def leave_out(self, which: NDArray[np.bool_], reasons: Any) -> None:
        self.reasons = np.where(which & (self.reasons == ""), reasons, self.reasons).astype(object)

    def leave_out_duplicates(self) -> None:
        """The same core twice would count double."""
        if "duplicate_of" in self.fit.coords:
            first = self.flat(self.fit["duplicate_of"])
            self.leave_out(np.isin(first, self.labels[self.reasons == ""]), [f"duplicate of {each}" for each in first])

    def residuals(self, data: xr.Dataset) -> NDArray[np.float64]:
        fit, dim = self.fit, self.fit.attrs["dim"]
        try:
            data = data.sel({each: fit[each].values for each in self.sizes if each in data.indexes})
        except KeyError as error:
            raise PaleocalError(
                "residuals_of lacks some of the fit's labels. Give the data that were fitted."
            ) from error
        terms = (
            fit["slope"].sel(predictor=x).variable * numeric_variable(data, x).variable for x in predictor_names(fit)
        )
        residuals = xr.DataArray(
            numeric_variable(data, fit.attrs["y"]).variable - sum(terms) - fit["intercept"].variable
        )
        if set(residuals.dims) != {dim, *self.sizes}:
            raise PaleocalError(f"residuals_of must lie on {(dim, *self.sizes)}. Give the data that were fitted.")
        return self.flat(residuals, dim)

    def _labels(self) -> NDArray[Any]:
        names = ["record", *(dim for dim in self.sizes if self.fit[dim].dtype.kind in "OU")]
        own = [name for name in names if name in self.fit.coords and set(self.fit[name].dims) == set(self.sizes)]
        if own:
            labels = [str(each) for each in self.flat(self.fit[own[0]])]
        else:
            labels = [f"{lat:.7g}N {lon:.7g}E" for lat, lon in zip(self.lat, self.lon, strict=True)]
        if len(set(labels)) < len(labels):
            labels = [f"{label} #{k}" for k, label in enumerate(labels)]
        return np.array(labels, dtype=object)


def _reason(status: float) -> str:
    return "masked" if np.isnan(status) else Status(int(status)).name.lower() if status else ""


def _positions(fit: xr.Dataset, site: Sequence[float] | None) -> tuple[xr.DataArray, xr.DataArray]:
    if site is not None:
        if np.shape(site) != (2,) or not abs(site[0]) <= 90 or fit["status"].size > 1:
            raise PaleocalError("site is one (latitude, longitude), for a fit of one series. Leave it out for others.")
        return xr.DataArray(site[0]), xr.DataArray(site[1])
    lat, lon = (find_axis(fit["status"], axis) for axis in ("latitude", "longitude"))
    if lat is None or lon is None:
        raise PaleocalError(
            "The fit has no lat and lon. Add them as coordinates or, for one series, give site=(lat, lon)."
        )
    return fit[lat], fit[lon]


def require_proxy_as_response(fit: xr.Dataset) -> None:
    def is_climate(name: str, units: object) -> bool:
        return name.lower() in _CLIMATE_NAMES or canonical_units(str(units)) in ("degC", "K", "psu")

    y, names = fit.attrs["y"], predictor_names(fit)
    if is_climate(y, fit.attrs["y_units"]) and not all(map(is_climate, names, fit["predictor_units"].values)):
        raise PaleocalError(
            f"A forward operator predicts the proxy from the climate, but this fit's response is {y!r}. "
            f"Fit again with the proxy as y and {y!r} among x."
        )
