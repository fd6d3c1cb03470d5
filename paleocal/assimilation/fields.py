"""A prior's fields as the rows of one matrix, and back."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from paleocal.errors import PaleocalError
from paleocal.prepare.axes import find_axis, find_grid

Floats = NDArray[np.float64]


class Fields:
    """``values`` is (state, member), with only the rows that no member lacks: ``valid`` marks them among all."""

    def __init__(self, fields: Sequence[xr.DataArray], dim: Hashable | None) -> None:
        self._dim = dim
        self._fields = [each.transpose(..., dim) if dim else each for each in fields]
        self._templates = [each.isel({dim: 0}, drop=True) if dim else each for each in self._fields]
        blocks = [each.values.reshape(like.size, -1) for each, like in zip(self._fields, self._templates, strict=True)]
        present = [np.isfinite(each).all(axis=1) for each in blocks]
        self.valid = np.concatenate(present)
        self.values = np.concatenate([each[rows] for each, rows in zip(blocks, present, strict=True)], dtype=float)

    def positions(self) -> tuple[Floats, Floats]:
        """NaN for a variable without any, such as an index."""
        pairs = []
        for like in self._templates:
            pair = np.full((2, like.size), np.nan)
            if find_axis(like, "latitude") and find_axis(like, "longitude"):
                grid = find_grid(like)
                pair[:] = [
                    xr.Variable(grid.dims, each).set_dims(like.sizes).values.ravel() for each in (grid.lat, grid.lon)
                ]
            pairs.append(pair)
        lat, lon = np.concatenate(pairs, axis=1)[:, self.valid]
        return lat, lon

    def labelled(self, values: Floats, steps: xr.DataArray, suffix: str, words: str) -> dict[str, xr.DataArray]:
        """From (step, state) or (step, state, member), where ``steps`` has the steps' dimensions and labels."""
        whole = np.full((len(values), self.valid.size, *values.shape[2:]), np.nan)
        whole[:, self.valid] = values
        parts = np.split(whole, np.cumsum([each.size for each in self._templates])[:-1], axis=1)
        members = {"member": values.shape[2]} if values.ndim == 3 else {}
        result = {}
        for like, part in zip(self._templates, parts, strict=True):
            if clash := set(like.dims) & {*steps.dims, *members}:
                raise PaleocalError(f"{like.name!r} and the result both need the dimension {clash.pop()!r}. Rename it.")
            sizes: dict[Any, int] = {**steps.sizes, **like.sizes, **members}
            attrs = {"long_name": f"{words} of {like.name}"} | {
                key: like.attrs[key] for key in like.attrs.keys() & {"units"}
            }
            coords = {key: each.variable for source in (like, steps) for key, each in source.coords.items()}
            result[f"{like.name}{suffix}"] = xr.DataArray(
                part.reshape(tuple(sizes.values())), coords, list(sizes), attrs=attrs
            )
        return result
