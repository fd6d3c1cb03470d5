"""Proxy values, lined up with an operator's rows."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from paleocal.errors import PaleocalError
from paleocal.prepare.axes import find_axis, find_grid
from paleocal.prepare.cells import CELL, at_cells
from paleocal.prepare.ocean import nearest_ocean_cells
from paleocal.prepare.uncertainty import numeric_variable
from paleocal.prepare.units import same_units


def on_rows(saved: xr.Dataset, observations: object) -> xr.DataArray:
    """With ``record`` first, in memory. A row that is not among the observations is NaN."""
    labels = saved["record"].values
    if isinstance(observations, xr.Dataset):
        observations = numeric_variable(observations, saved.attrs["y"])
    if not isinstance(observations, xr.DataArray):
        values = np.asarray(observations)
        if values.dtype.kind not in "iuf" or values.ndim not in (1, 2) or len(values) != labels.size:
            raise PaleocalError(f"Give the observations as a DataArray, or as an array with {labels.size} rows.")
        observations = xr.DataArray(values, {"record": labels}, ("record", "time")[: values.ndim])
    given, fitted = observations.attrs.get("units"), saved.attrs["y_units"]
    if given and fitted != "unknown" and not same_units(str(given), fitted):
        raise PaleocalError(f"The observations are in {given}, but the operator gives {fitted}. Convert them.")
    if "sample" in observations.dims:
        raise PaleocalError(
            "These records are not on one time axis. Put them on one: paleocal.collocate(records, season=...)."
        )
    if "record" not in observations.coords and (named := _dim_of_labels(observations, labels)):
        observations = observations.rename({named: "record"})
    if "record" in observations.coords and observations["record"].ndim == 0:
        observations = observations.expand_dims("record")
    if "record" in observations.dims:
        rows = _by_label(observations, labels)
    elif find_axis(observations, "latitude") and find_grid(observations).dims:
        rows = _by_position(saved, observations)
    elif labels.size == 1:
        rows = observations.expand_dims(record=labels)
    else:
        raise PaleocalError("The observations have neither a dimension 'record' nor the grid of the fit. Add one.")
    kept = {name: each.variable for name, each in rows.coords.items() if each.ndim and "record" not in each.dims}
    loaded = rows.variable.transpose("record", ...).astype(float).compute()
    return xr.DataArray(loaded.where(np.isfinite(loaded)), kept | {"record": labels})


def _dim_of_labels(observations: xr.DataArray, labels: np.ndarray) -> Hashable | None:
    """The fit's own dimension of cores, under whatever name."""
    texts = {dim: index for dim, index in observations.indexes.items() if observations[dim].dtype.kind in "OU"}
    return next((dim for dim, index in texts.items() if index.isin(labels).any()), None)


def _by_label(observations: xr.DataArray, labels: np.ndarray) -> xr.DataArray:
    if "record" not in observations.coords:
        if observations.sizes["record"] != labels.size:
            raise PaleocalError(f"The operator has {labels.size} rows. Give as many, or label them along 'record'.")
        return observations
    names = np.array([str(each) for each in observations["record"].values], dtype=object)
    if not np.isin(labels, names).any() or np.unique(names).size < names.size:
        raise PaleocalError(f"The observations must be labelled once each, like the operator's rows: {labels[:3]}, ...")
    bare = observations.drop_vars([name for name, each in observations.coords.items() if "record" in each.dims])
    return bare.assign_coords(record=names).reindex(record=labels)


def _by_position(saved: xr.Dataset, observations: xr.DataArray) -> xr.DataArray:
    grid = find_grid(observations)
    found = nearest_ocean_cells(grid, np.ones(grid.lat.shape, bool), saved["lat"].values, saved["lon"].values)
    if not np.all(found.distance_km < 1):
        raise PaleocalError("The observations are not on the grid that was fitted. Give them on it, or along 'record'.")
    place = grid.lat.ravel() + 1j * grid.lon.ravel()
    places, counts = np.unique(place, return_counts=True)
    if np.unique(found.index).size < found.index.size or np.isin(place[found.index], places[counts > 1]).any():
        raise PaleocalError("Some cores share a position. Label them along 'record', in the fit and the observations.")
    coords = {name: each.variable for name, each in observations.coords.items() if not set(each.dims) & set(grid.dims)}
    return xr.DataArray(at_cells(observations.variable, grid, found.index), coords).rename({CELL: "record"})
