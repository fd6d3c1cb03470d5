"""The noise's estimated correlations (Fischer 2024, Appendix E), and the published repair that makes them valid."""

from typing import Any

import numpy as np
from scipy.linalg import eigh

from paleocal._types import Floats, Ints
from paleocal.estimators.core.autocorrelation import median_spacing
from paleocal.estimators.core.compiling import kernel
from paleocal.estimators.core.linalg import dot

MOST_ROWS = 5000  # samples times predictors: 200 MB a matrix, and seconds a cell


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
    # Gaps become zeros, which add nothing to any lag.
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


def repaired_covariance(correlations: Floats, places: Ints, deviations: Floats) -> Floats:
    """Eq. E2 as (series, series, sample, sample)."""
    count, n = deviations.shape
    # Lags beyond the last are clipped onto an added zero.
    padded = np.concatenate([correlations, np.zeros((count, count, 1))], axis=2)
    blocks = np.take(padded, np.abs(places[:, None] - places), axis=2, mode="clip")
    reversible = np.array_equal(places, places[-1] - places[::-1])
    deficit = _negative_part_by_halves(blocks) if reversible else _negative_part(blocks)
    # Only a few eigenvalues are negative, so adding their part is cheaper than rebuilding from all the rest.
    scale = deviations / np.sqrt(1.0 + (deficit**2).sum(axis=2))
    for j in range(count):
        for k in range(j + 1):
            block = blocks[j, k]
            block += deficit[j] @ deficit[k].T
            block *= scale[j][:, None]
            block *= scale[k]
            if k < j:
                blocks[k, j] = block.T
    return blocks


def _negative_part(blocks: Floats) -> Floats:
    """F as (series, sample, rank), where adding F F' to the matrix clips its negative eigenvalues."""
    count, _, n, _ = blocks.shape
    matrix = blocks.transpose(0, 2, 1, 3).reshape(count * n, count * n)
    # The transpose of this symmetric matrix is in LAPACK's order.
    values, vectors = eigh(matrix.T, subset_by_value=(-np.inf, 0.0), check_finite=False)
    return (vectors * np.sqrt(-values)).reshape(count, n, values.size)


def _negative_part_by_halves(blocks: Floats) -> Floats:
    """Reversing time leaves the matrix unchanged, so its even and odd eigenvectors are two half-size problems."""
    count, _, n, _ = blocks.shape
    parts = []
    for sign, half in ((1.0, (n + 1) // 2), (-1.0, n // 2)):
        share = np.ones(half)
        share[n // 2 :] = np.sqrt(0.5)  # the middle sample is its own mirror image
        folded = blocks[..., :half, :half] + sign * blocks[..., :half, ::-1][..., :half]
        part = _negative_part(folded * np.outer(share, share)) * (share * np.sqrt(0.5))[:, None]
        unfolded = np.zeros((count, n, part.shape[2]))
        unfolded[:, :half] = part
        unfolded[:, ::-1][:, :half] += sign * part
        parts.append(unfolded)
    return np.concatenate(parts, axis=2)
