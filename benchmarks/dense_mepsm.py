"""MEPSM as Fischer (2024) writes it: dense matrices, Cholesky factors and a fixed number of iterations a step."""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag, cho_factor, cho_solve, eigh, toeplitz

from paleocal import Prior

Floats = NDArray[np.float64]


def dense_mepsm(
    x: Floats, y: Floats, x_err: Floats, y_err: Floats, prior: Prior, max_lag: int = 100, iterations: int = 20
) -> tuple[Floats, Floats]:
    """The final posterior's mean and covariance. ``x`` is (predictor, time), in the order of the prior."""
    p, n = x.shape
    design = np.column_stack([np.ones(n), x.T])
    prior_mean, prior_precision = _prior(design, y, prior)

    def blocks(matrix: Floats) -> Floats:
        return np.ascontiguousarray(matrix.reshape(p, n, p, n).swapaxes(1, 2))

    def at(beta: Floats, omega: Floats) -> tuple[tuple[Floats, bool], Floats]:
        """W's Cholesky factor (Eq. 9) and the predictors' noise A (Eq. 17)."""
        w = np.tensordot(np.outer(beta[1:], beta[1:]), omega, 2)
        w[np.diag_indices(n)] += y_err**2
        factor = cho_factor(w, lower=True, overwrite_a=True, check_finite=False)
        return factor, -beta[1:] @ (omega @ cho_solve(factor, y - design @ beta, check_finite=False))

    def step(beta: Floats, omega: Floats) -> tuple[Floats, Floats]:
        for _ in range(iterations):  # Eq. C7
            factor, noise = at(beta, omega)
            weighted = cho_solve(factor, design - np.column_stack([np.zeros(n), noise.T]), check_finite=False).T
            beta = np.linalg.solve(weighted @ design, weighted @ y)
        influence = np.linalg.solve(weighted @ design, weighted * (y - design @ beta))  # Eq. D3
        precision = np.linalg.inv(influence @ influence.T)
        covariance = np.linalg.inv(precision + prior_precision)  # Eqs. 15-16
        return covariance @ (precision @ beta + prior_precision @ prior_mean), covariance.astype(np.float64)

    white = blocks(np.diag(x_err.ravel() ** 2))
    first, _ = step(np.linalg.lstsq(design, y)[0], white)
    correlation = _repaired_correlation(at(first, white)[1], max_lag)
    return step(first, blocks(correlation * np.outer(x_err, x_err)))


def _prior(design: Floats, y: Floats, prior: Prior) -> tuple[Floats, Floats]:
    """Eqs. 20-23."""
    slopes, deviations = np.array(list(prior.slopes.values())).T
    e = y - design[:, 1:] @ slopes
    variance = 1000 * e.var(ddof=design.shape[1]) * np.linalg.inv(design.T @ design)[0, 0]
    return np.concatenate([[e.mean()], slopes]), block_diag(1 / variance, np.diag(deviations**-2.0))


def _repaired_correlation(noise: Floats, max_lag: int) -> Floats:
    """Appendix E."""
    n = noise.shape[1]
    z = (noise - noise.mean(axis=1, keepdims=True)) / noise.std(axis=1, keepdims=True)

    def block(a: Floats, b: Floats) -> Floats:
        lagged = np.correlate(a, b, "full") / n
        return toeplitz((lagged[n - 1 :] + lagged[n - 1 :: -1]) / 2 * (np.arange(n) <= max_lag))

    values, vectors = eigh(np.block([[block(a, b) for b in z] for a in z]), driver="evd", check_finite=False)
    root = vectors * np.sqrt(np.maximum(values, 0))
    root /= np.linalg.norm(root, axis=1, keepdims=True)
    return root @ root.T
