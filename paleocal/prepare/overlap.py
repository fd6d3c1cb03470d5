"""Seasons whose means, of the proxy and of what it is paired with, are over the same months."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from paleocal.prepare.averaging import is_covered
from paleocal.prepare.bins import Bins, make_bins
from paleocal.prepare.seasons import Season
from paleocal.prepare.stamps import Intervals

Present = NDArray[np.bool_]


def shared_bins(
    samples: Intervals,
    season: Season | None,
    months: range,
    min_coverage: float,
    series: Mapping[str, tuple[Intervals, Present]],
) -> tuple[Bins, list[str]]:
    """As ``make_bins``, less the samples that one of the ``series`` lacks in a season for which it gets a mean.

    One missing summer month would otherwise cool one side's yearly mean and not the other's. Also returns the names
    of the series that cost samples.
    """
    bins = make_bins(samples, season, months, min_coverage)
    if season is None or not bins.labels.size:
        return bins, []
    index = np.arange(samples.start.size)
    each_sample = Bins(index, bins.own, index, samples.start, samples.end)
    columns = [
        has if own is samples else is_covered(each_sample.over(own) @ has, min_coverage) for own, has in series.values()
    ]
    present = np.column_stack(columns)
    lacking = (bins.own.T @ is_covered(bins.own @ present, min_coverage) > 0) & ~present
    gappy = [name for name, lacks in zip(series, lacking.any(axis=0), strict=True) if lacks]
    return make_bins(samples, season, months, min_coverage, lacking.any(axis=1)) if gappy else bins, gappy
