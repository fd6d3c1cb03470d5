"""A box of latitude and longitude, cut from a grid."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from paleocal.errors import PaleocalError
from paleocal.prepare.axes import find_grid


def in_region(ds: xr.Dataset, variable: str, region: Sequence[float] | None) -> xr.Dataset:
    """``region`` is south, north, west, east, and runs eastwards. A curvilinear grid keeps whole rows and columns."""
    if region is None:
        return ds
    (south, north, west, east), grid = region, find_grid(ds, variable)
    width = 360 if east - west >= 360 else (east - west) % 360
    inside = (grid.lat >= south) & (grid.lat <= north) & ((grid.lon - west) % 360 <= width)
    if not inside.any():
        raise PaleocalError(f"No cell lies in the region {tuple(region)}. Give it as south, north, west, east.")
    mask = xr.Variable(grid.dims, inside)
    kept = {dim: np.flatnonzero(mask.any([each for each in grid.dims if each != dim])) for dim in grid.dims}
    if not grid.regular:
        ds = ds.assign({variable: ds[variable].where(mask).assign_attrs(ds[variable].attrs)})
    return ds.isel({dim: slice(at[0], at[-1] + 1) if np.all(np.diff(at) == 1) else at for dim, at in kept.items()})
