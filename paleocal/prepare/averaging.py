"""Weighted means along one dimension, with their errors. Seasons, sample intervals and area means all use these."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.delayed import Delayed, delayed
from numpy.typing import NDArray
from scipy import sparse

from paleocal._types import Floats, Ints
from paleocal.cf.axes import is_dated
from paleocal.cf.error_kinds import noise_share
from paleocal.errors import PaleocalError
from paleocal.prepare.chunks import whole_series
from paleocal.times.bins import is_covered
from paleocal.times.seasons import SeasonSpec, parse_season
from paleocal.times.timeline import month_numbers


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
    steps: Ints | None = None

    def mean(self, values: NDArray[Any]) -> Floats:
        present = np.isfinite(values)
        return weigh(self.weights, np.where(present, values, 0.0)) / self._coverage(present)

    def error(self, values: NDArray[Any], errors: NDArray[Any]) -> Floats:
        """The standard deviation of each mean: NaN if a source lacks its error, negative if a source's is."""
        present, errors = np.broadcast_arrays(np.isfinite(values), errors)
        errors = np.where(present, errors, 0.0).astype(float)
        # Fully correlated errors add as the values do.
        if self.correlation == 1:
            spread = np.abs(weigh(self.weights, errors))
        else:
            spread = np.sqrt(np.abs(weigh(self.weights.power(2), errors**2) + self._covariances(errors)))
        return np.where(weigh(self.weights, errors < 0) > 0, -spread, spread) / self._coverage(present)

    def share(self, values: NDArray[Any], errors: NDArray[Any], shares: NDArray[Any]) -> Floats:
        """The noise's share of each mean's error variance: either part of the errors is averaged as an error."""
        shares = np.where(errors == 0, 1.0, np.where((shares >= 0) & (shares <= 1), shares, np.nan))
        noise, rest = (self.error(values, errors * np.sqrt(each)) ** 2 for each in (shares, 1 - shares))
        return np.asarray(noise_share(noise, noise + rest))

    def of_last(self, *arrays: NDArray[Any]) -> Floats:
        """Of values, their errors and those errors' shares of noise, the last that is given is averaged."""
        if len(arrays) == 1:
            return self.mean(*arrays)
        return self.error(*arrays) if len(arrays) == 2 else self.share(*arrays)

    def of_each(self, *arrays: NDArray[Any]) -> list[Floats]:
        return [self.of_last(*arrays[: k + 1]) for k in range(len(arrays))]

    def _coverage(self, present: NDArray[np.bool_]) -> Floats:
        coverage = weigh(self.weights, present)
        return np.where(is_covered(coverage, self.min_coverage), coverage, np.nan)

    def _covariances(self, errors: Floats) -> Floats | float:
        if self.correlation == 0 or self.steps is None:
            return 0.0
        entries = self.weights.tocoo()
        order = np.lexsort((entries.col, entries.row))
        rows, columns, weights = entries.row[order], entries.col[order], entries.data[order]
        total: Floats | float = 0.0
        # All the pairs that lie so many entries apart in a row at once, so that no covariance matrix is formed.
        for apart in range(1, np.diff(self.weights.indptr).max(initial=0)):
            first = np.flatnonzero(rows[:-apart] == rows[apart:])
            early, late = columns[first], columns[first + apart]
            terms = (
                weights[first] * weights[first + apart] * self.correlation ** abs(self.steps[late] - self.steps[early])
            )
            pairs = sparse.csr_array((terms, (rows[first], np.arange(first.size))), (entries.shape[0], first.size))
            total = total + 2 * weigh(pairs, errors[..., early] * errors[..., late])
        return total


def average(
    averager: Averager | Delayed, size: int, dim: Hashable, values: xr.Variable, *errors: xr.Variable
) -> xr.Variable:
    """The ``size`` means of ``values`` along ``dim`` or, as in ``Averager.of_last``, their errors or shares; lazily."""
    inputs = [values, *(each.set_dims({dim: values.sizes[dim], **each.sizes}) for each in errors)]
    boxed: list[xr.Variable] = []
    if isinstance(averager, Delayed):  # apply_ufunc waits only for arrays, so it goes as one of a single object
        inputs = [each if each.chunks else each.chunk() for each in inputs]
        boxed = [xr.Variable((), da.from_delayed(delayed(np.array, pure=True)(averager, dtype=object), (), object))]
    result = xr.apply_ufunc(
        averager.of_last if isinstance(averager, Averager) else _unbox_and_apply,
        *boxed,
        *whole_series([xr.DataArray(each) for each in inputs], str(dim)),
        input_core_dims=[[]] * len(boxed) + [[dim]] * len(inputs),
        output_core_dims=[[dim]],
        exclude_dims={dim},
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": {dim: size}},
        keep_attrs=False,
    )
    averaged: xr.Variable = result.variable.transpose(*values.dims, ...)
    return averaged


def _unbox_and_apply(boxed: NDArray[Any], *arrays: NDArray[Any]) -> Floats:
    averager: Averager = np.asarray(boxed).item()
    return averager.of_last(*arrays)


def used_by(weights: sparse.csr_array) -> slice:
    """The run of sources outside which none has weight."""
    return slice(int(weights.indices.min()), int(weights.indices.max()) + 1)


def weigh(weights: sparse.csr_array, values: NDArray[Any]) -> Floats:
    flat = values.reshape(int(np.prod(values.shape[:-1])), values.shape[-1]).astype(float, copy=False)
    return np.asarray((weights @ flat.T).T.reshape(*values.shape[:-1], weights.shape[0]))


def season_means(
    data: xr.DataArray, season: SeasonSpec, year_label: str | None = None, dim: str = "time", min_coverage: float = 1.0
) -> xr.DataArray:
    """Means of monthly data over each year's season, lazily; ``dim`` then holds whole years. Months weigh alike.

    ``season`` and ``year_label`` can be a fit's attributes; with no season the data come back as they are. Years of
    which the time axis covers less than ``min_coverage`` are dropped, and means of too few values are NaN.
    """
    parsed = parse_season(season, year_label)
    if parsed is None:
        return data
    months = month_numbers(data[dim]) if dim in data.dims and is_dated(data[dim]) else None
    if months is None or np.unique(months).size < months.size:
        raise PaleocalError(f"A mean over {parsed.name} needs one value a month, with dates along {dim!r}.")
    labels = parsed.years(months)
    inside = np.flatnonzero(months - parsed.starts(labels) < parsed.length)
    years, counts = np.unique(labels[inside], return_counts=True)
    years = years[counts >= min_coverage * parsed.length - 1e-9]
    if not years.size:
        raise PaleocalError(f"The data cover no {parsed.name} season. Give monthly values for all of its months.")
    used = inside[np.isin(labels[inside], years)]
    entries = np.full(used.size, 1 / parsed.length), (np.searchsorted(years, labels[used]), used)
    averager = Averager(sparse.csr_array(entries, (years.size, months.size)), min_coverage)
    means = average(averager, years.size, dim, data.variable)
    coords = {name: each.variable for name, each in data.coords.items() if dim not in each.dims}
    return xr.DataArray(means, coords | {dim: parsed.time_coordinate(dim, years)}, name=data.name, attrs=data.attrs)
