"""Monthly means of data that are finer: a logger's readings, or a daily field."""

import warnings
from collections.abc import Iterable

import numpy as np
from scipy import sparse

from paleocal._types import Ints
from paleocal.errors import PaleocalError, keyword
from paleocal.prepare.averaging import Averager
from paleocal.times.bins import Bins, is_covered, make_bins, period_months
from paleocal.times.intervals import MOST_REPEATS, Intervals


def month_averager(
    steps: Intervals, is_gridded: bool, min_coverage: float, names: Iterable[str]
) -> tuple[Ints, Averager]:
    """The months that are covered, and what averages the steps into them.

    A series is weighed by time, as over a monthly sample. A field is treated as by ``open_field``: an analysis' errors
    last for weeks, so they do not average out within a month.
    """
    months = period_months(None, [(steps.start.min(), steps.end.max())], None)
    if is_gridded:
        labels, own = make_bins(steps, None, months, min_coverage)[:2]
        counts = np.diff(own.indptr)
        weights = sparse.csr_array((np.repeat(1 / counts, counts), own.indices, own.indptr), own.shape)
    else:
        labels, rows = np.array(months), np.arange(len(months))
        whole = Intervals.of_months(labels)
        weights = Bins(labels, sparse.csr_array((0, 0)), rows, whole.start, whole.end).over(steps)
        covered = np.flatnonzero(is_covered(weights.sum(axis=1), min_coverage))
        labels, weights = labels[covered], weights[covered]
    if not labels.size:
        raise PaleocalError(f"{list(names)} cover no whole month. Give more steps, or lower {keyword('min_coverage')}.")
    return labels, Averager(weights, min_coverage, float(is_gridded))


def warn_of_repeats(steps: Intervals, names: Iterable[str]) -> None:
    if (repeats := 1 - steps.share.mean()) > MOST_REPEATS:
        warnings.warn(
            f"{repeats:.0%} of the samples of {list(names)} repeat a time, and are averaged with it. If the table "
            "holds several cores, select one; if it has a column of months, title that 'month'.",
            stacklevel=5,
        )
