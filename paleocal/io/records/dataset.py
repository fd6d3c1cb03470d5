"""Records as one Dataset."""

import numpy as np
import xarray as xr

from paleocal.io.records.proxies import Proxy
from paleocal.io.records.series import Floats, LeftOut, Series

_METADATA = {
    "lat": {"long_name": "latitude", "standard_name": "latitude", "units": "degrees_north"},
    "lon": {"long_name": "longitude", "standard_name": "longitude", "units": "degrees_east"},
    "site": {"long_name": "name of the site"},
    "species": {"long_name": "coral species"},
    "resolution": {"long_name": "nominal time resolution"},
    "stamps": {"long_name": "what year marks of its interval, where dates settle it"},
    "group": {"long_name": "CoralHydro2k group, 0 for none"},
    "is_anomaly": {"long_name": "whether the values are anomalies"},
    "citation": {"long_name": "publication to cite"},
    "published_slope": {"long_name": "published slope against temperature"},
    "published_slope_text": {"long_name": "published slope as the file words it"},
    "source": {"long_name": "file and series"},
    "duplicate_of": {"long_name": "earlier record with the same values"},
    "implausible": {"long_name": "whether the values are implausible for the proxy"},
}


def to_dataset(records: list[Series], left_out: list[LeftOut], proxy: Proxy) -> xr.Dataset:
    error = f"{proxy.name}_err"
    dims = ("record", "sample")
    value_attrs = {"long_name": proxy.long_name, "units": proxy.units, "ancillary_variables": error}
    error_attrs = {"long_name": f"analytical error of {proxy.long_name}", "units": proxy.units}
    variables = {
        proxy.name: (dims, _padded([each.values for each in records]), value_attrs),
        error: (dims, _padded([each.errors for each in records]), error_attrs),
        "year": (dims, _padded([each.year for each in records]), {"long_name": "year CE", "units": "year"}),
    }
    coords = {"record": ("record", _column([each.name for each in records]), {"long_name": "core"})}
    for name, attrs in _METADATA.items():
        coords[name] = ("record", _column([getattr(each, name) for each in records]), dict(attrs))
    notes = _column(["; ".join(each.notes) for each in records])
    coords["notes"] = ("record", notes, {"long_name": "what the reader changed, assumed or missed"})
    ds = xr.Dataset(variables, coords, {"left_out": "\n".join(map(str, left_out))})
    ds["published_slope"].attrs["units"] = f"{proxy.units}/degC"
    return ds


def _padded(rows: list[Floats]) -> Floats:
    table = np.full((len(rows), max(row.size for row in rows)), np.nan)
    for target, row in zip(table, rows, strict=True):
        target[: row.size] = row
    return table


def _column(values: list) -> np.ndarray:
    # Zarr has no settled format for text of fixed width.
    return np.array(values, dtype=object if isinstance(values[0], str) else None)
