"""A Gaussian prior on the coefficients and its product with a likelihood (Fischer 2024, Eqs. 15-16 and 20-23)."""

from typing import NamedTuple

import numpy as np

from paleocal.estimators.cells import Series
from paleocal.estimators.compiled import Floats

_INTERCEPT_INFLATION = 1000.0


class SlopePrior(NamedTuple):
    """One entry for each predictor, in the user's units. An infinite deviation leaves that slope free."""

    names: tuple[str, ...]
    means: tuple[float, ...]
    deviations: tuple[float, ...]

    def __str__(self) -> str:
        return ", ".join(f"{name}: {mean:g} +/- {deviation:g}" for name, mean, deviation in zip(*self, strict=True))


class Belief(NamedTuple):
    """The prior on all coefficients of one cell, in scaled units."""

    mean: Floats
    precision: Floats
    deviations: Floats  # of the intercept and the slopes, in the user's units


def scaled_prior(
    prior: SlopePrior, s: Series, mean: Floats, scale: Floats, fitted: Floats, ridge: float = 1.0
) -> Belief:
    """Complete the slopes' prior with the site's own intercept. ``ridge`` multiplies the slopes' variances."""
    p, n = s.x.shape
    to_scaled = scale[:-1] / scale[-1]
    deviations = np.array(prior.deviations) * to_scaled
    slopes = np.where(np.isfinite(deviations), np.array(prior.means) * to_scaled, fitted[1:])
    e = s.y - slopes @ s.x
    origin = mean[:-1] / scale[:-1]
    leverage = 1.0 / n + origin @ np.linalg.solve(s.x @ s.x.T, origin)  # 1 / RSS_0 of Eq. 23
    intercept_variance = _INTERCEPT_INFLATION * max(e @ e / (n - p - 1), 1e-12) * leverage
    intercept = np.concatenate([[1.0], -origin])
    precision = np.outer(intercept, intercept) / intercept_variance
    precision[1:, 1:] += np.diag(1.0 / (ridge * deviations**2))
    stated = np.concatenate([[np.sqrt(intercept_variance) * scale[-1]], np.sqrt(ridge) * np.array(prior.deviations)])
    return Belief(np.concatenate([[0.0], slopes]), precision, stated)


def posterior(beta: Floats, covariance: Floats, belief: Belief | None) -> tuple[Floats, Floats]:
    """Eqs. 15-16, arranged to need no inverse of either covariance."""
    if belief is None:
        return beta, covariance
    combined = np.linalg.solve(np.eye(beta.size) + covariance @ belief.precision, covariance)
    combined = (combined + combined.T) / 2
    return beta + combined @ belief.precision @ (belief.mean - beta), combined
