"""From broadcast arrays of any shape to an estimator's batches, and back to one array of results."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from paleocal.estimators.base import Estimator
from paleocal.estimators.cells import pack
from paleocal.estimators.compiled import Floats, Ints
from paleocal.estimators.status import Status
from paleocal.estimators.threads import one_blas_thread

_BATCH_SAMPLES = 200_000  # cells x times: enough to hide Python's share, and few enough to stay in the cache
_MOST_CELLS = 256
BOOKKEEPING = ("n", "status")


@dataclass(frozen=True)
class BlockFit:
    """Fits every cell of a block. It takes the predictors, the response, then their errors, each with time last.

    Results are laid side by side on the last axis, in the order of ``shapes``.
    """

    estimator: Estimator
    t: Floats  # ascending
    order: Ints  # the permutation that makes the time axis ascend
    min_n: int
    shapes: Mapping[str, tuple[int, ...]]

    @property
    def columns(self) -> dict[str, slice]:
        ends = np.cumsum([prod(shape) for shape in self.shapes.values()]).tolist()
        return dict(zip(self.shapes, map(slice, [0, *ends], ends), strict=False))

    @property
    def width(self) -> int:
        return sum(prod(shape) for shape in self.shapes.values())

    def __call__(self, *arrays: NDArray[Any]) -> Floats:
        shape = np.broadcast_shapes(*(each.shape[:-1] for each in arrays))
        sources = [_Rows(each, shape) for each in arrays]
        out, columns = np.full((prod(shape), self.width), np.nan), self.columns
        out[:, columns["n"]], out[:, columns["status"]] = 0, Status.NO_DATA
        has_data = np.logical_and.reduce([each.has_data() for each in sources[: len(sources) // 2]])
        wanted = np.flatnonzero(has_data)
        size = int(np.clip(_BATCH_SAMPLES // max(self.t.size, 1), 1, _MOST_CELLS))
        with one_blas_thread():
            for start in range(0, wanted.size, size):
                rows = wanted[start : start + size]
                out[rows] = self._fit_batch(sources, rows, columns)
        return out.reshape(*shape, self.width)

    def _fit_batch(self, sources: list["_Rows"], rows: Ints, columns: Mapping[str, slice]) -> Floats:
        variables = len(sources) // 2
        data = np.empty((2, rows.size, variables, self.t.size))
        for k, source in enumerate(sources):
            data[k // variables, :, k % variables] = source.take(rows)
        if np.any(np.diff(self.order) < 0):
            data = np.take(data, self.order, axis=-1)
        x_use, y_use = self.estimator.error_use
        needs_error = np.array([use == "required" for use in [x_use] * (variables - 1) + [y_use]], np.int64)
        cells = pack(self.t.copy(), data[0], data[1], needs_error, self.min_n)
        out = np.full((rows.size, self.width), np.nan)
        if np.any(cells.status == Status.OK):
            with np.errstate(all="ignore"):  # a cell's trouble is reported by its status
                results = self.estimator.fit(cells)
            for name in self.estimator.outputs:
                out[:, columns[name]] = results[name].reshape(rows.size, -1)
            out[cells.status != Status.OK] = np.nan
        out[:, columns["n"].start], out[:, columns["status"].start] = cells.n, cells.status
        return out


class _Rows:
    """One input as a table of series, with the row that each broadcast cell reads. Nothing is repeated in memory."""

    def __init__(self, array: NDArray[Any], shape: tuple[int, ...]) -> None:
        own_shape = array.shape[:-1]
        self._table = array.reshape(prod(own_shape), array.shape[-1])
        self._row = np.broadcast_to(np.arange(prod(own_shape)).reshape(own_shape), shape).ravel()

    def has_data(self) -> NDArray[np.bool_]:
        return np.isfinite(self._table).any(axis=1)[self._row]

    def take(self, rows: Ints) -> NDArray[Any]:
        return self._table if len(self._table) == 1 else self._table[self._row[rows]]
