"""The covariance W of the residuals (Fischer 2024, Eq. 9), for white noise and for full matrices.

Vectors in time are rows, so a design is (coefficient, sample).
"""

from abc import ABC, abstractmethod

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from paleocal.estimators.cells import Series
from paleocal.estimators.compiled import Floats


class NoiseModel(ABC):
    @abstractmethod
    def solve(self, slopes: Floats, rows: Floats, guess: Floats | None = None) -> Floats:
        """W⁻¹ applied to each row. An iterative model may start from ``guess``."""

    @abstractmethod
    def predictor_noise(self, slopes: Floats, u: Floats) -> Floats:
        """A of Eq. 17, from u = W⁻¹ e."""

    def rough_solve(self, slopes: Floats, rows: Floats) -> Floats:
        """A cheap stand-in for ``solve``, good enough to choose a step."""
        return self.solve(slopes, rows)


class WhiteNoise(NoiseModel):
    def __init__(self, s: Series) -> None:
        self._vx, self._vy = s.vx, s.vy

    def solve(self, slopes: Floats, rows: Floats, guess: Floats | None = None) -> Floats:
        return rows / (self._vy + slopes**2 @ self._vx)

    def predictor_noise(self, slopes: Floats, u: Floats) -> Floats:
        return -slopes[:, None] * self._vx * u


class DenseNoise(NoiseModel):
    """``predictors`` is (predictor, predictor, sample, sample); ``response`` is (sample, sample)."""

    def __init__(self, predictors: Floats, response: Floats) -> None:
        self._predictors, self._response = np.ascontiguousarray(predictors), response
        self._factored_at = np.empty(0)
        self._factor = (np.empty((0, 0)), False)

    def solve(self, slopes: Floats, rows: Floats, guess: Floats | None = None) -> Floats:
        if not np.array_equal(slopes, self._factored_at):
            covariance = np.tensordot(np.outer(slopes, slopes), self._predictors, 2)
            covariance += self._response
            self._factor = cho_factor(covariance.T, lower=True, overwrite_a=True, check_finite=False)
            self._factored_at = slopes.copy()
        return cho_solve(self._factor, rows.T, check_finite=False).T

    def predictor_noise(self, slopes: Floats, u: Floats) -> Floats:
        return -slopes @ (self._predictors @ u)
