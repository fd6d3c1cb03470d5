"""Weighted total least squares under any covariance W of the residuals (Fischer 2024, Eq. 9, Appendices C and D).

Eq. C7 holds where e' W⁻¹ e is stationary, so quasi-Newton steps on that sum reach its fixed point in a few solves.
Vectors in time are rows, so a design is (coefficient, sample).
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from paleocal._types import Floats
from paleocal.estimators.core.base import CellFailure, Results, Status
from paleocal.estimators.core.batches import Cells, Series

_TOLERANCE = 1e-10  # on the squared step, in squared standard errors
_STEEPEST = 1e4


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
            # The transpose of this symmetric matrix is in LAPACK's order, so it is factored without a copy.
            self._factor = cho_factor(covariance.T, lower=True, overwrite_a=True, check_finite=False)
            self._factored_at = slopes.copy()
        return cho_solve(self._factor, rows.T, check_finite=False).T

    def predictor_noise(self, slopes: Floats, u: Floats) -> Floats:
        return -slopes @ (self._predictors @ u)


class Point(NamedTuple):
    """Everything that one solve gives at the coefficients ``beta``."""

    beta: Floats
    e: Floats
    u: Floats  # W⁻¹ e
    noise: Floats  # A
    denoised: Floats  # ones over X - A
    chi2: float
    score: Floats  # half the downhill gradient of chi2

    @property
    def response_noise(self) -> Floats:
        """V, by Eq. 8."""
        return self.e + self.beta[1:] @ self.noise


def evaluate(model: NoiseModel, s: Series, beta: Floats, near: Point | None = None) -> Point:
    slopes = beta[1:]
    e = s.y - beta[0] - slopes @ s.x
    u = model.solve(slopes, e[None], None if near is None else near.u[None])[0]
    noise = model.predictor_noise(slopes, u)
    denoised = np.ones((beta.size, e.size))
    np.subtract(s.x, noise, out=denoised[1:])
    return Point(beta, e, u, noise, denoised, float(e @ u), denoised @ u)


def minimum(model: NoiseModel, s: Series, start: Floats, directions: Floats | None = None) -> Point:
    """The nearest minimum; with ``directions`` (coefficient, free direction), moving only along them."""
    free = np.eye(start.size) if directions is None else directions
    point = evaluate(model, s, start)
    hessian = free.T @ point.denoised @ model.rough_solve(start[1:], point.denoised).T @ free
    for _ in range(100):
        score = free.T @ point.score
        step = np.linalg.solve(hessian, score)
        # The second term ends a perfect fit, whose chi2 is only rounding.
        if step @ score <= _TOLERANCE * point.chi2 / s.y.size + 1e-24 * np.trace(hessian):
            return point
        for _ in range(30):
            trial = evaluate(model, s, point.beta + free @ step, point)
            # With room for the error of an iterative solve.
            if trial.chi2 <= point.chi2 * (1 + 1e-8):
                break
            step /= 2
        change, expected = score - free.T @ trial.score, hessian @ step
        if change @ step > 0:  # BFGS
            hessian += np.outer(change, change) / (change @ step) - np.outer(expected, expected) / (expected @ step)
        else:  # the sum is concave here, so lengthen the steps
            hessian /= 2
        point = trial
        if not np.abs(point.beta).max() < _STEEPEST:
            raise CellFailure(Status.NOT_IDENTIFIABLE)
    raise CellFailure(Status.NOT_CONVERGED)


def sandwich(model: NoiseModel, s: Series, point: Point) -> Floats:
    """Eq. D3, with the squared residuals in the middle."""
    weighted = model.solve(point.beta[1:], point.denoised)
    bread = np.column_stack([weighted.sum(axis=1), weighted @ s.x.T])
    influence = np.linalg.inv(bread) @ (weighted * point.e)
    return influence @ influence.T


def stated_covariance(model: NoiseModel, point: Point) -> Floats:
    """The inverse information: what the stated noise covariance alone implies."""
    return np.linalg.inv(point.denoised @ model.solve(point.beta[1:], point.denoised).T).astype(float)


class NoiseSeries:
    """Collects the variance of V always, and the series themselves if ``keep_series``."""

    OUTPUTS = ("x_noise", "y_noise", "x_denoised", "y_denoised")

    def __init__(self, cells: Cells, keep_series: bool) -> None:
        self._cells = cells
        shape = (*cells.mean.shape, cells.t.shape[1] if keep_series else 0)
        self._noise, self._denoised = np.full((2, *shape), np.nan)
        self._variance = np.full(cells.n.size, np.nan)

    def record(self, c: int, s: Series, point: Point) -> None:
        cells, response_noise = self._cells, point.response_noise
        self._variance[c] = response_noise.var(ddof=1) * cells.scale[c, -1] ** 2
        if self._noise.size:
            noise, scale = np.vstack([point.noise, response_noise]), cells.scale[c][:, None]
            kept = cells.position[c, : cells.n[c]]
            self._noise[c][:, kept] = noise * scale
            self._denoised[c][:, kept] = (np.vstack([s.x, s.y]) - noise) * scale + cells.mean[c][:, None]

    @property
    def results(self) -> Results:
        series = (self._noise[:, :-1], self._noise[:, -1], self._denoised[:, :-1], self._denoised[:, -1])
        return dict(zip(self.OUTPUTS, series, strict=True)) | {"response_noise_variance": self._variance}
