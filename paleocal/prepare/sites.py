"""A field at sites: the nearest ocean cell or bilinear weights, and reading those cells and no others."""

from collections.abc import Sequence
from numbers import Real
from typing import NamedTuple

import dask
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from paleocal._types import Floats
from paleocal.cf.axes import Grid
from paleocal.errors import PaleocalError, keyword, option_name
from paleocal.prepare.chunks import without_empty_chunks
from paleocal.prepare.ocean_cells import VALUES, ZEROS, contents, is_ocean, warn_of_zeros

EARTH_RADIUS_KM = 6371.0088
_SAMPLED_STEPS = 12

WEIGHTINGS = ("nearest", "bilinear")

_CORNERS = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
_EDGE = 1e-9

CELL = "<cell>"
_HELD = "<contents>"


class Nearest(NamedTuple):
    """For each site. Without a position or any ocean, ``index`` is -1 and the rest is NaN."""

    index: NDArray[np.intp]  # type: ignore[assignment]  # into the flattened grid
    distance_km: Floats
    lat: Floats
    lon: Floats


def require_distance(max_distance_km: object) -> None:
    if not isinstance(max_distance_km, Real) or not float(max_distance_km) >= 0:
        raise PaleocalError(
            f"{option_name('max_distance_km')} must be a number of at least 0, not {max_distance_km!r}."
        )


def unit_vectors(lat: ArrayLike, lon: ArrayLike) -> Floats:
    """Positions on the unit sphere, where neither the date line nor a pole is special."""
    phi, lam = np.broadcast_arrays(*(np.radians(np.asarray(each, dtype=float)) for each in (lat, lon)))
    return np.stack([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)], axis=-1)


def chord_to_km(chord: ArrayLike) -> Floats:
    return np.asarray(2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(np.asarray(chord) / 2, 1.0)))


def read_nearest(
    ds: xr.Dataset, names: Sequence[str], grid: Grid, lat: Floats, lon: Floats, max_distance_km: float
) -> tuple[Nearest, dict[str, xr.Variable]]:
    """The nearest ocean cells of the first variable, and the variables there, in memory.

    A few maps show most of the ocean. Only the other cells that lie nearer to a site are looked at through all time,
    in the same pass over the files as the likely cells.
    """
    name, field = names[0], without_empty_chunks(ds.variables[names[0]])
    others = {dim: size for dim, size in field.sizes.items() if dim not in grid.dims}
    longest = max(others, key=others.__getitem__)
    steps = np.unique(np.linspace(0, others[longest] - 1, _SAMPLED_STEPS).round().astype(int))
    # One index at a time, which dask hands to the reader; a list of them would read whole chunks.
    maps = (field.isel(dict.fromkeys(others, 0) | {longest: int(k)}) for k in steps)
    ocean = is_ocean(contents(name, maps, grid.dims).transpose(*grid.dims).compute(), field).values
    nearest = nearest_ocean_cells(grid, ocean, lat, lon)
    unsure = _cells_within(grid, ~ocean, lat, lon, np.fmin(nearest.distance_km, max_distance_km))
    while True:
        near = nearest.distance_km <= max_distance_km
        cells = np.where(near, nearest.index, nearest.index[near][0] if near.any() else 0)
        both = at_cells(field, grid, np.r_[cells, unsure])
        lazy = {each: at_cells(ds.variables[each], grid, cells) for each in names[1:]} | {name: both[: cells.size]}
        held = contents(name, [_described(both[cells.size :], field)], [CELL])
        read = xr.Dataset(lazy | {_HELD: xr.Variable("<unsure>", held.data)}).compute()
        if ZEROS in read[_HELD].values:
            warn_of_zeros(name)
        if VALUES not in read[_HELD].values:
            at_sites = {each: read.variables[each].where(xr.Variable(CELL, near)) for each in names}
            return nearest, {each: _described(at_sites[each], ds.variables[each]) for each in names}
        ocean.flat[unsure[read[_HELD].values == VALUES]] = True
        nearest, unsure = nearest_ocean_cells(grid, ocean, lat, lon), unsure[:0]


def _described(values: xr.Variable, like: xr.Variable) -> xr.Variable:
    return xr.Variable(values.dims, values.data, like.attrs)


def _cells_within(grid: Grid, among: NDArray[np.bool_], lat: Floats, lon: Floats, reach_km: Floats) -> NDArray[np.intp]:
    """Those of the cells ``among`` that are no further from some site than its reach."""
    from scipy.spatial import cKDTree

    cells, placed = np.flatnonzero(among & _on_earth(grid.lat, grid.lon)), _on_earth(lat, lon)
    if not (cells.size and placed.any()):
        return cells[:0]
    tree = cKDTree(unit_vectors(grid.lat.ravel()[cells], grid.lon.ravel()[cells]), balanced_tree=False)
    chords = 2 * np.sin(np.minimum(reach_km[placed] / EARTH_RADIUS_KM, np.pi) / 2) + _EDGE
    found = tree.query_ball_point(unit_vectors(lat[placed], lon[placed]), chords)
    return cells[np.unique(np.concatenate(list(found))).astype(np.intp)]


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
        # The nearest by chord is the nearest by arc. An unbalanced tree is quicker to build, and is asked only once.
        tree = cKDTree(unit_vectors(cell_lat, cell_lon), balanced_tree=False)
        _, picks = tree.query(unit_vectors(lat[placed] + 1e-7, lon[placed] + 1e-7))  # the nudge breaks ties
        chords = np.linalg.norm(tree.data[picks] - unit_vectors(lat[placed], lon[placed]), axis=-1)
        found.index[placed], found.distance_km[placed] = cells[picks], chord_to_km(chords)
        found.lat[placed], found.lon[placed] = cell_lat[picks], cell_lon[picks]
    return found


def _on_earth(lat: Floats, lon: Floats) -> NDArray[np.bool_]:
    """Models give cells over land a fill value for a position."""
    return np.asarray((np.abs(lat) <= 90) & (np.abs(lon) <= 720))


def site_weights(
    grid: Grid, ocean: NDArray[np.bool_], lat: Floats, lon: Floats, nearest: Nearest, method: str
) -> sparse.csr_array:
    """Sites by cells, each row summing to 1. Bilinear weights leave out land, and fall back on the nearest cell."""
    cells, weights = np.repeat(nearest.index[:, None], 4, axis=1), np.tile([1.0, 0, 0, 0], (lat.size, 1))
    if method == "bilinear":
        if ocean.ndim != 2:
            raise PaleocalError(
                f"Bilinear weights need a grid of rows and columns. Use {keyword('weights', 'nearest')}."
            )
        corners, shares = _enclosing(grid, lat, lon)
        shares = np.where(ocean.ravel()[corners] & (shares > _EDGE), shares, 0.0)
        usable = shares.any(axis=1)
        cells[usable], weights[usable] = corners[usable], shares[usable] / shares[usable].sum(axis=1, keepdims=True)
    rows, used = np.indices(cells.shape)[0], weights > 0
    return sparse.csr_array((weights[used], (rows[used], cells[used])), (lat.size, ocean.size))


def _enclosing(grid: Grid, lat: Floats, lon: Floats) -> tuple[NDArray[np.intp], Floats]:
    """The four centres around each site and their weights, which are zero if the site lies outside the grid."""
    height, width = grid.lat.shape
    centre = nearest_ocean_cells(grid, np.ones(grid.lat.shape, bool), lat, lon).index
    row, column = (each[:, None, None] for each in np.unravel_index(centre, grid.lat.shape))
    # (site, each of the four quadrilaterals that meet at its nearest centre, corner)
    rows, columns = row - _CORNERS[:, :1] + _CORNERS[:, 0], column - _CORNERS[:, 1:] + _CORNERS[:, 1]
    corners = rows.clip(0, height - 1) * width + columns % width
    y = grid.lat.ravel()[corners] - lat[:, None, None]
    x = (grid.lon.ravel()[corners] - lon[:, None, None] + 180) % 360 - 180
    with np.errstate(all="ignore"):
        u, v = _inverse_bilinear(x, y)
        span = np.nan_to_num(np.ptp(x, axis=2), nan=np.inf)
        # The last column joins the first only on a grid that goes round the globe.
        inside = (np.abs(u - 0.5) <= 0.5 + _EDGE) & (np.abs(v - 0.5) <= 0.5 + _EDGE)
        inside &= span <= 2.5 * span.min(axis=1, keepdims=True)
        shares = np.stack([(1 - u) * (1 - v), u * (1 - v), (1 - u) * v, u * v], axis=-1)
    chosen = np.arange(lat.size), inside.argmax(axis=1)
    return corners[chosen], np.where(inside[chosen][:, None], shares[chosen], 0.0)


def _inverse_bilinear(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Where in each quadrilateral the origin lies, by Newton's method in the complex plane. NaN if it fails."""
    a, b, c, d = np.moveaxis(x + 1j * y, -1, 0)
    u, v = np.full((2, *a.shape), 0.5)
    for _ in range(8):
        along, across = (b - a) + v * (a - b - c + d), (c - a) + u * (a - b - c + d)
        miss, area = a + u * (b - a) + v * across, (along.conj() * across).imag
        u, v = u - (miss.conj() * across).imag / area, v - (along.conj() * miss).imag / area
    return np.where(np.abs(miss) < 1e-6, u, np.nan), v


def at_cells(field: xr.Variable, grid: Grid, cells: NDArray[np.intp]) -> xr.Variable:
    """The field at these cells of the flattened grid, along a new first dimension; lazily if it is lazy.

    From each chunk that has any of them, only the box around them is asked for.
    """
    field = without_empty_chunks(field)
    if not set(grid.dims) <= set(field.dims):
        field = field.set_dims({**dict(zip(grid.dims, grid.lat.shape, strict=True)), **field.sizes})
    places = np.unravel_index(cells, grid.lat.shape)
    edges: Sequence[NDArray[np.intp]] = [np.cumsum(field.chunksizes.get(dim, ())) for dim in grid.dims]
    chunk = np.column_stack([np.searchsorted(each, at, side="right") for each, at in zip(edges, places, strict=True)])
    group = np.unique(chunk, axis=0, return_inverse=True)[1].ravel()
    pieces = []
    for each in range(group.max() + 1):
        own = {dim: at[group == each] for dim, at in zip(grid.dims, places, strict=True)}
        box = field.isel({dim: slice(int(at.min()), int(at.max()) + 1) for dim, at in own.items()})
        box = box.transpose(..., *grid.dims)
        flat = np.ravel_multi_index([at - at.min() for at in own.values()], box.shape[-len(own) :])
        pieces.append(_pick(box, len(own), flat))
    return (
        xr.Variable.concat(pieces, CELL).isel({CELL: np.argsort(np.argsort(group, kind="stable"))}).transpose(CELL, ...)
    )


def _pick(box: xr.Variable, grid_axes: int, flat: NDArray[np.intp]) -> xr.Variable:
    dims = (*box.dims[:-grid_axes], CELL)
    if not dask.is_dask_collection(box):
        return xr.Variable(dims, _take(box.values, grid_axes, flat))
    dropped = range(box.ndim - grid_axes + 1, box.ndim)
    chunks = (*box.data.chunks[:-grid_axes], (flat.size,))
    return xr.Variable(
        dims, box.data.map_blocks(_take, grid_axes, flat, drop_axis=dropped, chunks=chunks, dtype=box.dtype)
    )


def _take(values: NDArray, grid_axes: int, flat: NDArray[np.intp]) -> NDArray:
    return values.reshape(*values.shape[:-grid_axes], -1)[..., flat]
