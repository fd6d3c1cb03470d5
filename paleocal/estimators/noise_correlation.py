"""The noise's estimated auto- and cross-correlations (Fischer 2024, Appendix E)."""

from typing import Any

import numpy as np

from paleocal.estimators.autocorrelation import median_spacing
from paleocal.estimators.compiled import Floats, Ints, kernel
from paleocal.estimators.small import dot


def usable_lags(n: Any) -> Any:
    """Sample correlations beyond a quarter of the series are mostly noise."""
    return n // 4


def lattice(t: Floats, lags: int) -> Ints:
    """Each sample's place in steps of the median spacing. Gaps stay, cut to a length that no lag spans."""
    steps = np.clip(np.rint(np.diff(t) / median_spacing(t)), 1, 2 * lags + 1)
    return np.concatenate([[0], np.cumsum(steps)]).astype(np.int64)


def correlations(noise: Floats, places: Ints, lags: int) -> Floats:
    """(series, series, lag), with the 1/n norm and both directions averaged. A series without noise is white."""
    count = len(noise)
    anomalies = noise - noise.mean(axis=1, keepdims=True)
    norms = np.sqrt((anomalies**2).sum(axis=1, keepdims=True))
    spread = np.zeros((count, places[-1] + 1))
    spread[:, places] = anomalies / np.where(norms > 0, norms, 1.0)
    result = np.empty((count, count, lags + 1))
    _lagged_products(spread, result)
    result[range(count), range(count), 0] = 1.0
    return result


@kernel
def _lagged_products(rows: Floats, out: Floats) -> None:
    count, span = rows.shape
    for j in range(count):
        for k in range(j + 1):
            for lag in range(out.shape[2]):
                both = dot(rows[j][: span - lag], rows[k][lag:]) + dot(rows[k][: span - lag], rows[j][lag:])
                out[j, k, lag] = out[k, j, lag] = both / 2.0
