"""How a site's value is taken from a grid's ocean cells."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from paleocal.errors import PaleocalError
from paleocal.prepare.axes import Grid
from paleocal.prepare.ocean import Nearest, nearest_ocean_cells

Floats = NDArray[np.float64]
METHODS = ("nearest", "bilinear")

_CORNERS = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
_EDGE = 1e-9


def site_weights(
    grid: Grid, ocean: NDArray[np.bool_], lat: Floats, lon: Floats, nearest: Nearest, method: str
) -> sparse.csr_array:
    """Sites by cells, each row summing to 1. Bilinear weights leave out land, and fall back on the nearest cell."""
    cells, weights = np.repeat(nearest.index[:, None], 4, axis=1), np.tile([1.0, 0, 0, 0], (lat.size, 1))
    if method == "bilinear":
        if ocean.ndim != 2:
            raise PaleocalError("Bilinear weights need a grid of rows and columns. Use weights='nearest'.")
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
