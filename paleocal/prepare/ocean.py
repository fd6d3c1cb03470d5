"""The nearest ocean cell, by great-circle distance."""

from functools import reduce
from numbers import Real
from operator import or_
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from paleocal.errors import PaleocalError
from paleocal.prepare.axes import Grid

EARTH_RADIUS_KM = 6371.0088
_SAMPLED_STEPS = 12


class Nearest(NamedTuple):
    """For each site. Without a position or any ocean, ``index`` is -1 and the rest is NaN."""

    index: NDArray[np.intp]  # type: ignore[assignment]  # into the flattened grid
    distance_km: NDArray[np.float64]
    lat: NDArray[np.float64]
    lon: NDArray[np.float64]


def require_distance(max_distance_km: object) -> None:
    if not isinstance(max_distance_km, Real) or not float(max_distance_km) >= 0:
        raise PaleocalError(f"max_distance_km must be a number of at least 0, not {max_distance_km!r}.")


def unit_vectors(lat: ArrayLike, lon: ArrayLike) -> NDArray[np.float64]:
    """Positions on the unit sphere, where neither the date line nor a pole is special."""
    phi, lam = np.broadcast_arrays(*(np.radians(np.asarray(each, dtype=float)) for each in (lat, lon)))
    return np.stack([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)], axis=-1)


def chord_to_km(chord: ArrayLike) -> NDArray[np.float64]:
    return np.asarray(2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(np.asarray(chord) / 2, 1.0)))


def ocean_mask(field: xr.DataArray, grid: Grid) -> xr.DataArray:
    """True on ``grid.dims`` where the field has a value; lazy if the field is.

    It looks at up to twelve maps, spread evenly over time and any other dimension, not at the whole field.
    """
    others = [dim for dim in field.dims if dim not in grid.dims]
    longest = max(others, key=field.sizes.__getitem__, default=None)
    first = field.variable.isel({dim: 0 for dim in others if dim != longest})
    if longest is None:
        return xr.DataArray(first.notnull().transpose(*grid.dims))
    # One index at a time, which dask hands to the reader; a list of them would read whole chunks.
    steps = np.unique(np.linspace(0, field.sizes[longest] - 1, _SAMPLED_STEPS).round().astype(int))
    return xr.DataArray(reduce(or_, (first.isel({longest: int(k)}).notnull() for k in steps)).transpose(*grid.dims))


def nearest_ocean_cells(grid: Grid, ocean: ArrayLike, lat: ArrayLike, lon: ArrayLike) -> Nearest:
    """The nearest of the cells where ``ocean`` is true, however far. Longitudes may follow either convention.

    Of two cells equally near, the northern and then the eastern is taken, whatever the order of the grid.
    """
    from scipy.spatial import cKDTree

    lat, lon = np.broadcast_arrays(np.asarray(lat, dtype=float), np.asarray(lon, dtype=float))
    cells = np.flatnonzero(np.asarray(ocean, dtype=bool) & _on_earth(grid.lat, grid.lon))
    placed = _on_earth(lat, lon) & bool(cells.size)
    found = Nearest(np.full(lat.shape, -1, np.intp), *(np.full(lat.shape, np.nan) for _ in range(3)))
    if placed.any():
        cell_lat, cell_lon = grid.lat.ravel()[cells], grid.lon.ravel()[cells]
        tree = cKDTree(unit_vectors(cell_lat, cell_lon), balanced_tree=False)
        _, picks = tree.query(unit_vectors(lat[placed] + 1e-7, lon[placed] + 1e-7))  # the nudge breaks ties
        chords = np.linalg.norm(tree.data[picks] - unit_vectors(lat[placed], lon[placed]), axis=-1)
        found.index[placed], found.distance_km[placed] = cells[picks], chord_to_km(chords)
        found.lat[placed], found.lon[placed] = cell_lat[picks], cell_lon[picks]
    return found


def _on_earth(lat: NDArray[np.float64], lon: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Models give cells over land a fill value for a position."""
    return np.asarray((np.abs(lat) <= 90) & (np.abs(lon) <= 720))
