"""An operator's variables. Their names and dimensions are the saved format."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from paleocal.cf.axes import Grid
from paleocal.errors import PaleocalError

_GRID = ("<grid>",)
_RECORD, _PREDICTOR, _ENTRY = ("record",), ("predictor",), ("entry",)
_OPTIONAL = ("R_matrix",)
_DESCRIPTION = (
    "Forward operator: proxy = H x + offset, with error variances R. H has H_value at (H_row, H_column), counted "
    "from 0. x holds each state_variable in turn, in state_units, flattened over grid_dims with the last varying "
    "fastest. Land cells are in x, and have no weight."
)
OPERATOR_VARIABLES = {
    "record": (_RECORD, "label of the row", None),
    "lat": (_RECORD, "latitude of the site", "degrees_north"),
    "lon": (_RECORD, "longitude of the site", "degrees_east"),
    "distance_km": (_RECORD, "distance to the nearest ocean cell", "km"),
    "offset": (_RECORD, "what is added to H x", "{y}"),
    "R": (_RECORD, "error variance of the proxy", "({y})^2"),
    "R_matrix": (("record", "record_2"), "error covariance of the proxies", "({y})^2"),
    "H_row": (_ENTRY, "row of an entry of H, from 0", None),
    "H_column": (_ENTRY, "column of an entry of H, from 0", None),
    "H_value": (_ENTRY, "entry of H: slope times weight", None),
    "H_weight": (_ENTRY, "weight of the cell in the site's value", "1"),
    "predictor": (_PREDICTOR, "name in the fit", None),
    "predictor_units": (_PREDICTOR, "units in the fit", None),
    "state_variable": (_PREDICTOR, "name in the model", None),
    "state_units": (_PREDICTOR, "units of x", None),
    "unit_shift": (_PREDICTOR, "what turns state_units into predictor_units when added", None),
    "slope": (("record", "predictor"), "slope", None),
    "intercept": (_RECORD, "intercept, for predictors in predictor_units", "{y}"),
    "x_mean": (("record", "predictor"), "mean of the predictor in the calibration, in predictor_units", None),
    "coefficient": (("coefficient",), "intercept or predictor", None),
    "coefficient_2": (("coefficient_2",), "intercept or predictor", None),
    "covariance": (("record", "coefficient", "coefficient_2"), "covariance of the intercept and slopes", None),
    "left_out": (("left_out",), "label of a fit that gave no row", None),
    "left_out_reason": (("left_out",), "why it gave no row", None),
    "grid_lat": (_GRID, "latitude of the cell", "degrees_north"),
    "grid_lon": (_GRID, "longitude of the cell", "degrees_east"),
    "ocean": (_GRID, "1 for ocean, 0 for land", None),
}


def assemble(values: Mapping[str, Any], grid: Grid, attrs: dict[str, Any]) -> xr.Dataset:
    variables = {}
    for name, data in values.items():
        dims, long_name, units = OPERATOR_VARIABLES[name]
        described = {"long_name": long_name} | ({"units": units.format(y=attrs["y_units"])} if units else {})
        variables[name] = [f"grid_{dim}_index" for dim in grid.dims] if dims == _GRID else dims, data, described
    about = {
        "description": _DESCRIPTION,
        "grid_dims": " ".join(grid.dims),
        "grid_coordinates": f"{grid.lat_name} {grid.lon_name}",
    }
    return xr.Dataset(variables, attrs=about | {"grid_is_regular": int(grid.regular)} | attrs).set_coords(
        ["lat", "lon"]
    )


def grid_of(saved: xr.Dataset) -> Grid:
    lat_name, lon_name = saved.attrs["grid_coordinates"].split()
    dims = tuple(str(dim).removeprefix("grid_").removesuffix("_index") for dim in saved["ocean"].dims)
    positions = saved["grid_lat"].values, saved["grid_lon"].values
    return Grid(lat_name, lon_name, dims, *positions, bool(saved.attrs["grid_is_regular"]))


def require_complete(saved: xr.Dataset, label: str) -> None:
    if missing := [name for name in OPERATOR_VARIABLES if name not in saved.variables and name not in _OPTIONAL]:
        raise PaleocalError(
            f"{label} is not a whole forward operator: it has no {missing[0]!r}. If it is a fit, build the operator "
            "with fit.calib.forward_operator."
        )
