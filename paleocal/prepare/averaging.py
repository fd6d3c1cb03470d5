"""Weighted means along one dimension, with their errors. Seasons, sample intervals and area means all use these."""

from collections.abc import Hashable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import sparse

from paleocal.errors import PaleocalError
from paleocal.prepare.chunks import whole_series

Floats = NDArray[np.float64]


def require_fraction(option: str, value: object) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) <= 1:
        raise PaleocalError(f"{option} must be a number from 0 to 1, not {value!r}.")


def is_covered(coverage: Floats, min_coverage: float) -> NDArray[np.bool_]:
    """With room for rounding. No coverage at all is never enough."""
    return coverage > max(min_coverage - 1e-9, 0)


@dataclass(frozen=True)
class Averager:
    """Means along the last axis of an array.

    A row of ``weights`` sums to the share of its target that the sources could cover. A mean is NaN where the weights
    of the sources that have a value sum to less than ``min_coverage``. The errors of two sources correlate as
    ``correlation`` to the power of the distance between their ``steps``.
    """

    weights: sparse.csr_array  # targets by sources
    min_coverage: float = 0.0
    correlation: float = 0.0
    steps: NDArray[np.int64] | None = None

    def mean(self, values: NDArray[Any]) -> Floats:
        present = np.isfinite(values)
        return _weigh(self.weights, np.where(present, values, 0.0)) / self._coverage(present)

    def error(self, values: NDArray[Any], errors: NDArray[Any]) -> Floats:
        """The standard deviation of each mean: NaN if a source lacks its error, negative if a source's is."""
        present, errors = np.broadcast_arrays(np.isfinite(values), errors)
        errors = np.where(present, errors, 0.0).astype(float)
        if self.correlation == 1:
            spread = np.abs(_weigh(self.weights, errors))
        else:
            spread = np.sqrt(np.abs(_weigh(self.weights.power(2), errors**2) + self._covariances(errors)))
        return np.where(_weigh(self.weights, errors < 0) > 0, -spread, spread) / self._coverage(present)

    def _coverage(self, present: NDArray[np.bool_]) -> Floats:
        coverage = _weigh(self.weights, present)
        return np.where(is_covered(coverage, self.min_coverage), coverage, np.nan)

    def _covariances(self, errors: Floats) -> Floats | float:
        if self.correlation == 0 or self.steps is None:
            return 0.0
        entries = self.weights.tocoo()
        order = np.lexsort((entries.col, entries.row))
        rows, columns, weights = entries.row[order], entries.col[order], entries.data[order]
        total: Floats | float = 0.0
        for apart in range(1, np.diff(self.weights.indptr).max(initial=0)):
            first = np.flatnonzero(rows[:-apart] == rows[apart:])
            early, late = columns[first], columns[first + apart]
            terms = (
                weights[first] * weights[first + apart] * self.correlation ** abs(self.steps[late] - self.steps[early])
            )
            pairs = sparse.csr_array((terms, (rows[first], np.arange(first.size))), (entries.shape[0], first.size))
            total = total + 2 * _weigh(pairs, errors[..., early] * errors[..., late])
        return total


def average(averager: Averager, dim: Hashable, values: xr.Variable, errors: xr.Variable | None = None) -> xr.Variable:
    """The means of ``values`` along ``dim`` or, given ``errors``, the errors of those means; lazily."""
    inputs = [values] if errors is None else [values, errors.set_dims({dim: values.sizes[dim], **errors.sizes})]
    result = xr.apply_ufunc(
        averager.mean if errors is None else averager.error,
        *whole_series([xr.DataArray(each) for each in inputs], str(dim)),
        input_core_dims=[[dim]] * len(inputs),
        output_core_dims=[[dim]],
        exclude_dims={dim},
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": {dim: averager.weights.shape[0]}},
        keep_attrs=False,
    )
    averaged: xr.Variable = result.variable.transpose(*values.dims, ...)
    return averaged


def _weigh(weights: sparse.csr_array, values: NDArray[Any]) -> Floats:
    flat = values.reshape(int(np.prod(values.shape[:-1])), values.shape[-1]).astype(float, copy=False)
    return np.asarray((weights @ flat.T).T.reshape(*values.shape[:-1], weights.shape[0]))
