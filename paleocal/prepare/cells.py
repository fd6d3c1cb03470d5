"""Reading a field at a few cells, and nowhere else."""

from collections.abc import Sequence

import dask
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from paleocal.prepare.axes import Grid

CELL = "<cell>"


def at_cells(field: xr.Variable, grid: Grid, cells: NDArray[np.intp]) -> xr.Variable:
    """The field at these cells of the flattened grid, along a new first dimension; lazily if it is lazy.

    From each chunk that has any of them, only the box around them is asked for.
    """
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
