"""Weighted total least squares under any noise model (Fischer 2024, Appendices C and D).

Eq. C7 holds where e' W⁻¹ e is stationary, so quasi-Newton steps on that sum reach its fixed point in a few solves.
"""

from typing import NamedTuple

import numpy as np

from paleocal.estimators.cells import Series
from paleocal.estimators.compiled import Floats
from paleocal.estimators.noise_models import NoiseModel
from paleocal.estimators.status import CellFailure, Status

_TOLERANCE = 1e-10  # on the squared step, in squared standard errors
_STEEPEST = 1e4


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
        if step @ score <= _TOLERANCE * point.chi2 / s.y.size + 1e-24 * np.trace(hessian):
            return point
        for _ in range(30):
            trial = evaluate(model, s, point.beta + free @ step, point)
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
