"""The published repair of the noise correlation matrix: clip negative eigenvalues, restore the unit diagonal."""

import numpy as np
from scipy.linalg import eigh

from paleocal.estimators.compiled import Floats, Ints

MOST_ROWS = 5000  # samples times predictors: 200 MB a matrix, and seconds a cell


def repaired_covariance(correlations: Floats, places: Ints, deviations: Floats) -> Floats:
    """Eq. E2 as (series, series, sample, sample)."""
    count, n = deviations.shape
    padded = np.concatenate([correlations, np.zeros((count, count, 1))], axis=2)
    blocks = np.take(padded, np.abs(places[:, None] - places), axis=2, mode="clip")
    reversible = np.array_equal(places, places[-1] - places[::-1])
    deficit = _negative_part_by_halves(blocks) if reversible else _negative_part(blocks)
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
