"""Monthly means of data that are finer: a logger's readings, or a daily field. And how months' errors persist."""

import warnings
from collections.abc import Iterable

import numpy as np
from scipy import sparse

from paleocal._types import Ints
from paleocal.errors import PaleocalError, keyword, require_fraction
from paleocal.prepare.averaging import Averager
from paleocal.times.bins import Bins, is_covered, make_bins, period_months
from paleocal.times.intervals import MOST_REPEATS, Intervals
from paleocal.times.seasons import Season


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


def checked_autocorrelation(given: float | None) -> float:
    if given is None:
        return 0.0
    require_fraction("error_autocorrelation", given)
    return given


def warn_of_independence(season: Season | None, fields: Iterable[dict[str, str | None]]) -> None:
    """Where no autocorrelation was given. ``fields`` are the variables, with their errors, that it would apply to."""
    names = [name for variables in fields for name, error in variables.items() if error]
    if season and season.length > 1 and names:
        warnings.warn(
            f"In the means over {season.name}, the errors of {', '.join(map(repr, names))} are taken as independent "
            "from month to month. Real ones persist, and leave a mean a larger error: for SST products the measured "
            f"autocorrelation is about 0.6. Give {keyword('error_autocorrelation', 0.6)}, or "
            f"{keyword('error_autocorrelation', 0)} if they are independent.",
            stacklevel=3,
        )


def warn_of_repeats(steps: Intervals, names: Iterable[str]) -> None:
    if (repeats := 1 - steps.share.mean()) > MOST_REPEATS:
        warnings.warn(
            f"{repeats:.0%} of the samples of {list(names)} repeat a time, and are averaged with it. If the table "
            "holds several cores, select one; if it has a column of months, title that 'month'.",
            stacklevel=5,
        )
