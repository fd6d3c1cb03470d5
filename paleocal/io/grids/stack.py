"""Many files as one lazy array, of which a task reads only its own months and cells."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import prod
from typing import Any

import dask.array
import numpy as np
from dask.base import tokenize
from numpy.typing import NDArray

from paleocal.io.grids.grid import Index
from paleocal.io.grids.netcdf import Packing, Source

# A fit needs whole series. With one chunk a file, dask would have to hold every file before it could fit one cell,
# so chunks are bands of the grid, each with at most this many values over all months.
_MOST_VALUES = 8_000_000
_MONTHS_A_CHUNK = 120


@dataclass(frozen=True, eq=False)
class Part:
    """One variable in one file. ``cells`` pairs each of the grid's dimensions with the file's, and its order there."""

    source: Source
    variable: str
    dims: tuple[str, ...]
    time_dim: str | None
    cells: tuple[tuple[str | None, Index], ...]
    levels: dict[str, int]
    packing: Packing

    def read(self, steps: Index, window: tuple[slice, ...]) -> Iterator[NDArray[np.float64]]:
        """The ``window`` of the grid at each of ``steps``."""
        picks = [order[piece] for (_, order), piece in zip(self.cells, window, strict=True)]
        box = [slice(each.min(), each.max() + 1) for each in picks]
        within = np.ix_(*(each - each.min() for each in picks))
        shape = [each.stop - each.start for each in box]
        order = [self.time_dim, *(dim for dim, _ in self.cells)]
        kept = [dim for dim in self.dims if dim in order]
        for run in _runs(steps, max(_MOST_VALUES // prod(shape), 1)):
            key = dict(zip(order, [slice(run[0], run[-1] + 1), *box], strict=True))
            with self.source.open() as file:
                stored = file[self.variable][tuple(key[dim] if dim in key else self.levels[dim] for dim in self.dims)]
            ordered = np.transpose(stored, [kept.index(dim) for dim in order if dim is not None])
            for layer in ordered.reshape(len(run), *shape):
                yield self.packing.unpack(layer[within])


@dataclass(frozen=True, eq=False)
class Schedule:
    """Step ``step[k]`` of part ``part[k]`` belongs to row ``row[k]``, which needs ``fewest[row[k]]`` valid steps."""

    part: Index
    step: Index
    row: Index
    fewest: Index


class Stack:
    """What dask slices. A row with several steps is their mean, and one with too few is NaN."""

    def __init__(self, parts: list[Part], schedule: Schedule) -> None:
        self._parts, self._schedule = parts, schedule
        self.shape = (schedule.fewest.size, *(order.size for _, order in parts[0].cells))
        self.ndim = len(self.shape)
        self.dtype = np.result_type(*{part.packing.dtype for part in parts})

    def __getitem__(self, key: tuple[int | slice, ...]) -> NDArray[Any]:
        key = (*key, *[slice(None)] * (self.ndim - len(key)))
        slices = [each if isinstance(each, slice) else slice(each, each + 1 or None) for each in key]
        return self._read(slices[0], tuple(slices[1:]))[tuple(slice(None) if isinstance(k, slice) else 0 for k in key)]

    def _read(self, times: slice, window: tuple[slice, ...]) -> NDArray[Any]:
        plan, rows = self._schedule, np.arange(self.shape[0])[times]
        shape = [len(range(size)[piece]) for size, piece in zip(self.shape[1:], window, strict=True)]
        result = np.full((rows.size, *shape), np.nan, self.dtype)
        if result.size == 0:
            return result
        place = {row: k for k, row in enumerate(rows)}
        entries = np.flatnonzero(np.isin(plan.row, rows))
        layers = (
            layer
            for group in np.split(entries, np.flatnonzero(np.diff(plan.part[entries])) + 1)
            for layer in self._parts[plan.part[group[0]]].read(plan.step[group], window)
        )
        with np.errstate(all="ignore"):
            for row, steps in zip(*np.unique(plan.row[entries], return_counts=True), strict=True):
                total, count = np.zeros(shape), np.zeros(shape, dtype=int)
                for _ in range(steps):
                    layer = next(layers)
                    valid = ~np.isnan(layer)
                    np.add(total, layer, out=total, where=valid)
                    count += valid
                result[place[row]] = np.where(count >= plan.fewest[row], total / count, np.nan)
        return result

    def lazy(self, chunks: tuple[tuple[int, ...], ...]) -> dask.array.Array:
        name = f"read-{self._parts[0].variable}-{tokenize(self, chunks)}"
        meta = np.empty((0,) * self.ndim, self.dtype)
        return dask.array.from_array(self, chunks, name=name, fancy=False, meta=meta)


def band_chunks(shape: tuple[int, ...], months_stored_together: int) -> tuple[tuple[int, ...], ...]:
    """Bands along the grid's first dimension, which is how files store it; split further if one row is too much."""
    longest, room = [max(_MONTHS_A_CHUNK, months_stored_together)], max(_MOST_VALUES // shape[0], 1)
    for axis in range(1, len(shape)):
        most = max(room // prod(shape[axis + 1 :]), 1)
        longest.append(-(-shape[axis] // -(-shape[axis] // most)))
    return tuple(dask.array.core.normalize_chunks(tuple(longest), shape))


def _runs(steps: Index, longest: int) -> Iterator[Index]:
    for run in np.split(steps, np.flatnonzero(np.diff(steps) != 1) + 1):
        yield from np.split(run, range(longest, run.size, longest))
