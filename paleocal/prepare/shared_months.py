"""Seasonal means over the months that all series have, by the same code whether their gaps are in memory or lazy."""

import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import dask
import numpy as np
import xarray as xr
from scipy import sparse

from paleocal._types import Ints
from paleocal.prepare.averaging import Averager
from paleocal.times.bins import Bins, Present, is_covered, make_bins, shared_bins
from paleocal.times.intervals import Intervals
from paleocal.times.seasons import Season

_NO_MONTH_MISSING = 0.95  # eleven months of twelve are less


class Contributor(NamedTuple):
    """One dataset, without its values. ``correlation`` is that of its errors from one step to the next."""

    names: list[str]
    intervals: Intervals
    correlation: float


@dataclass(frozen=True)
class Binning:
    """The samples of ``sources[lead]`` set the bins."""

    sources: Sequence[Contributor]
    lead: int
    season: Season | None
    months: range
    min_coverage: float

    def bins(self, present: Mapping[str, Present]) -> tuple[Bins, list[str]]:
        """As ``shared_bins``. A variable that is not in ``present`` lacks only the steps that its time axis lacks."""
        series = {
            name: (each.intervals, present.get(name, np.ones(each.intervals.start.size, bool)))
            for each in self.sources
            for name in each.names
        }
        return shared_bins(self.sources[self.lead].intervals, self.season, self.months, self.min_coverage, series)

    def weights(self, bins: Bins) -> list[sparse.csr_array]:
        return [bins.own if k == self.lead else bins.over(each.intervals) for k, each in enumerate(self.sources)]

    def is_shared(self, weights: Sequence[sparse.csr_array]) -> Present:
        return np.asarray(np.all([is_covered(each.sum(axis=1), self.min_coverage) for each in weights], axis=0))

    def unshared_labels(self) -> Ints:
        """The bins that each source covers on its own. Which of them keep a mean can depend on the values."""
        bins = make_bins(self.sources[self.lead].intervals, self.season, self.months, self.min_coverage)
        return bins.labels[self.is_shared(self.weights(bins))]

    def averager(self, k: int, weights: sparse.csr_array, used: slice, is_field: bool) -> Averager:
        """A field's gaps differ from cell to cell, so no series can share them: a season must then lack no month."""
        least, source = self.min_coverage, self.sources[k]
        if is_field and self.season and sum(len(each.names) for each in self.sources) > 1:
            covered = weights.sum(axis=1)
            least = max(least, _NO_MONTH_MISSING * covered[covered > 0].min(initial=1.0))
        return Averager(weights[:, used], least, source.correlation, source.intervals.start[used].astype(np.int64))

    def averagers(self, labels: Ints, used: Sequence[slice], series: Mapping[str, xr.Variable]) -> Any:
        """For each source, that of its series and that of its fields; delayed if any of the ``series`` is lazy.

        The ``labels`` cannot wait for lazy values, so a season that their gaps leave too short stays, as NaN.
        """
        present = [each.notnull().data for each in series.values()]
        make = _Averagers(self, labels, used, list(series))
        return (
            dask.delayed(make, pure=True)(*present) if any(each.chunks for each in series.values()) else make(*present)
        )

    def warn_of_gaps(self, gappy: Sequence[str]) -> None:
        """A table's side column can cost the proxy samples and whole seasons."""
        for source in self.sources:
            measured = [name for name in source.names if not re.match("year|month|day|depth|age", name.lower())]
            if len(measured) > 1 and (own := [name for name in gappy if name in source.names]):
                warnings.warn(
                    f"All variables are averaged over the same months, so the gaps of {own} are left out of the others "
                    "too, and seasons that are then too short get no mean. Select only the variables to be fitted.",
                    stacklevel=5,
                )


@dataclass(frozen=True)
class _Averagers:
    binning: Binning
    labels: Ints
    used: Sequence[slice]
    names: Sequence[str]

    def __call__(self, *present: Present) -> list[list[Averager]]:
        bins, gappy = self.binning.bins(dict(zip(self.names, present, strict=True)))
        self.binning.warn_of_gaps(gappy)
        weights = self.binning.weights(bins)
        kept = np.flatnonzero(self.binning.is_shared(weights) & np.isin(bins.labels, self.labels))
        places = np.searchsorted(self.labels, bins.labels[kept]), kept
        onto_labels = sparse.csr_array((np.ones(kept.size), places), (self.labels.size, bins.labels.size))
        return [
            [
                self.binning.averager(k, (onto_labels @ each).sorted_indices(), used, is_field)
                for is_field in (False, True)
            ]
            for k, (each, used) in enumerate(zip(weights, self.used, strict=True))
        ]
