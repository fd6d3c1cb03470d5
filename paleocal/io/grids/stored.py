"""One variable in one file or Dataset, read for given steps and cells."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache, partial, reduce
from itertools import product
from math import prod
from typing import Any, Self

import dask.array
import numpy as np

from paleocal._types import Floats
from paleocal.cf.units import canonical_units
from paleocal.io.grids.cell_order import Cells, Index
from paleocal.io.grids.depths import Levels
from paleocal.io.grids.extents import Extent
from paleocal.io.grids.header import Header
from paleocal.io.grids.held import HeldSource
from paleocal.io.grids.netcdf import Source
from paleocal.io.grids.packing import Packing
from paleocal.io.grids.sources import AnySource

# A fit needs whole series. With one chunk a file, dask would have to hold every file before it could fit one cell,
# so chunks are bands of the grid, each with at most this many values over all months.
MOST_VALUES_READ = 8_000_000


@dataclass(frozen=True, eq=False)
class StoredVariable:
    """Without a ``time_dim`` it is one map, which serves for every step. ``factor`` scales an error, once screened."""

    source: AnySource
    variable: str
    dims: tuple[str, ...]
    time_dim: str | None
    cells: Cells
    levels: Levels
    packing: Packing
    units: str
    extent: Extent | None
    factor: float = 1.0

    @classmethod
    def of(cls, layout: Header, variable: str) -> Self:
        dims, attrs, packing = layout.require(variable)
        time_dim = layout.time.dim if layout.time.dim in dims else None
        units = canonical_units(str(attrs.get("units", "")))
        extent = layout.extents.get(variable)
        return cls(layout.source, variable, dims, time_dim, layout.cells, layout.levels, packing, units, extent)

    @property
    def is_dask(self) -> bool:
        return isinstance(self.source, HeldSource) and self.source[self.variable].variable.chunks is not None

    def read(self, steps: Index, window: tuple[slice, ...]) -> Iterator[Floats]:
        """The ``window`` of the grid at each of ``steps``, unpacked."""
        picks = (order[piece] for (_, order), piece in zip(self.cells, window, strict=True))
        box, within = _boxed(*(each.astype(np.intp, copy=False).tobytes() for each in picks))
        shape = [each.stop - each.start for each in box]
        for run in _runs(steps, max(MOST_VALUES_READ // prod(shape), 1)):
            keys = self._keys(slice(run[0], run[-1] + 1), box)
            versions = [self._ordered(self._stored(key)).reshape(-1, *shape) for key in keys]
            for step in range(run.size):
                yield _unpacked(self.packing, *(layers[step if self.time_dim else 0][within] for layers in versions))

    def _stored(self, key: tuple[Any, ...]) -> Any:
        if self.extent and isinstance(self.source, Source):
            with self.source.open_bytes() as content:
                return self.extent.read(content, key)
        with self.source.open() as file:
            return file[self.variable][key]

    def from_dask(self, steps: Index) -> dask.array.Array:
        """As ``read`` for the whole grid, as a part of the Dataset's own graph."""
        assert isinstance(self.source, HeldSource)
        whole = self.source[self.variable].variable.data
        keys = self._keys(slice(None), [slice(None)] * len(self.cells))
        first, *others = (self._picked(whole[key], steps) for key in keys)
        return first.map_blocks(partial(_unpacked, self.packing), *others, meta=np.empty((0,) * first.ndim))

    def _picked(self, data: dask.array.Array, steps: Index) -> dask.array.Array:
        data = self._ordered(data)[tuple(None if dim is None else slice(None) for dim in self._order)]
        picks = [steps if self.time_dim else np.zeros_like(steps), *(order for _, order in self.cells)]
        for axis, pick in enumerate(picks):
            if not np.array_equal(pick, np.arange(data.shape[axis])):
                data = data[(slice(None),) * axis + (pick,)]
        return data

    @property
    def _order(self) -> list[str | None]:
        return [self.time_dim, *(dim for dim, _ in self.cells)]

    def _keys(self, times: slice, box: list[slice]) -> Iterator[tuple[Any, ...]]:
        key = dict(zip(self._order, [times, *box], strict=True))
        return product(*((key[dim],) if dim in key else self.levels[dim] for dim in self.dims))

    def _ordered(self, stored: Any) -> Any:
        kept = [dim for dim in self.dims if dim in self._order]
        return np.transpose(stored, [kept.index(dim) for dim in self._order if dim is not None])


def _unpacked(packing: Packing, *versions: Any) -> Floats:
    return reduce(lambda first, later: np.where(np.isnan(first), later, first), map(packing.unpack, versions))


@lru_cache(16)
def _boxed(*indices: bytes) -> tuple[list[slice], Any]:
    """The box around the cells that are picked along each dimension, and their index in it. Files share these."""
    picks = [np.frombuffer(each, np.intp) for each in indices]
    box = [slice(int(each.min()), int(each.max()) + 1) for each in picks]
    if all(np.all(np.diff(each) == 1) for each in picks):
        return box, ...
    return box, np.ix_(*(each - each.min() for each in picks))


def _runs(steps: Index, longest: int) -> Iterator[Index]:
    if steps.size == 1:
        yield steps
        return
    for run in np.split(steps, np.flatnonzero(np.diff(steps) != 1) + 1):
        yield from np.split(run, range(longest, run.size, longest))
