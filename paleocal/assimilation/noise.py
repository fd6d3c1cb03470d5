"""R: the variances of the proxies' errors, and their correlations."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from paleocal.errors import PaleocalError

Floats = NDArray[np.float64]
CHOICES = ("proxy", "residual", "response_noise")

_LEAST_OVERLAP = 20
_LEAST_EIGENVALUE = 0.05
_MOST_ROWS = 5000


def variances(fit: xr.Dataset, choice: str) -> xr.DataArray:
    """H predicts the proxy from the true state, so by default the instruments' share of the scatter is taken out."""
    if choice != "proxy":
        return fit[f"{choice}_variance"]
    instruments = (fit["slope"] ** 2 * fit["x_error_variance"]).sum("predictor")
    return (fit["residual_variance"] - instruments).clip(min=fit["y_error_variance"].fillna(0.0))


def residual_correlations(residuals: Floats) -> Floats:
    """From (row, time) with gaps. Pairs that overlap too little count as uncorrelated.

    Each pair has its own times, so the matrix need not be positive definite: its small eigenvalues are raised.
    """
    if len(residuals) > _MOST_ROWS:
        raise PaleocalError(f"A full R is limited to {_MOST_ROWS} rows, not {len(residuals)}. Select fewer fits.")
    present = np.isfinite(residuals).astype(float)
    values = np.where(present, residuals, 0.0)
    n, sums, squares = present @ present.T, values @ present.T, values**2 @ present.T
    with np.errstate(all="ignore"):
        spread = squares - sums**2 / n
        pairs = (values @ values.T - sums * sums.T / n) / np.sqrt(spread * spread.T)
    matrix = np.where((n >= _LEAST_OVERLAP) & np.isfinite(pairs), pairs, 0.0)
    np.fill_diagonal(matrix, 1.0)
    eigenvalues, vectors = np.linalg.eigh(matrix)
    matrix = (vectors * np.maximum(eigenvalues, _LEAST_EIGENVALUE)) @ vectors.T
    return np.asarray((matrix + matrix.T) / 2 / np.sqrt(np.outer(np.diag(matrix), np.diag(matrix))))
