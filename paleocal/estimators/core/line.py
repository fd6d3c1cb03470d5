"""What all fitted lines share: the way back to the user's units, t intervals, measures of scatter, and priors."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from paleocal._types import Floats
from paleocal.errors import require_confidence, require_flag
from paleocal.estimators.core.base import PARTS, CellFailure, Estimator, Results, Status
from paleocal.estimators.core.batches import Cells, Series, series
from paleocal.estimators.core.compiling import kernel
from paleocal.estimators.core.linalg import dot, total, weighted_dot
from paleocal.estimators.core.white_noise import residuals, weights

_INTERCEPT_INFLATION = 1000.0


class Lines(NamedTuple):
    """Solutions in the scaled units of ``Cells``. Coefficients are the intercept, then the slopes."""

    coefficients: Floats
    covariance: Floats
    dof: Floats


@dataclass(frozen=True, kw_only=True)
class LineEstimator(Estimator):
    confidence: float = 0.95
    ordered: bool = True

    def __post_init__(self) -> None:
        require_confidence(self.confidence)
        require_flag("ordered", self.ordered)

    @property
    def own_outputs(self) -> tuple[str, ...]:
        """The results beside those of every line, under these settings."""
        return tuple(self.variables)

    @abstractmethod
    def solve(self, cells: Cells, lines: Lines) -> Results:
        """Fill ``lines``. Return ``own_outputs``, and any shared result to be replaced, in the user's units."""

    @property
    def outputs(self) -> tuple[str, ...]:
        return (
            *(name + part for name in ("slope", "intercept") for part in PARTS),
            *("covariance", "dof", "reduced_chi2", "residual_variance", "response_noise_variance"),
            *self.own_outputs,
            *(f"{side}_{measure}" for side in "xy" for measure in ("mean", "min", "max", "error_variance")),
        )

    def fit(self, cells: Cells) -> Results:
        lines = blank_lines(cells)
        own = self.solve(cells, lines)
        variances = np.diagonal(lines.covariance, axis1=1, axis2=2)
        solved = np.isfinite(lines.coefficients).all(axis=1) & (np.isfinite(variances) & (variances >= 0)).all(axis=1)
        cells.status[(cells.status == Status.OK) & ~solved] = Status.NOT_CONVERGED
        return coefficient_results(cells, lines, self.confidence) | _scatter_results(cells, lines) | own


def blank_lines(cells: Cells) -> Lines:
    count, size = cells.mean.shape
    dof = (cells.n - size).astype(float)
    return Lines(np.full((count, size), np.nan), np.full((count, size, size), np.nan), dof)


def for_each_cell(cells: Cells, fit_cell: Callable[[int, Series], None]) -> None:
    """The loop for estimators whose cells take long enough for Python to drive them."""
    for c in np.flatnonzero(cells.status == Status.OK).tolist():
        try:
            fit_cell(c, series(cells, c))
        except CellFailure as failure:
            cells.status[c] = failure.status
        except np.linalg.LinAlgError:
            cells.status[c] = Status.NOT_CONVERGED


def unscaling(cells: Cells) -> Floats:
    """Matrices T with: coefficients in the user's units = T @ scaled ones, plus y's mean on the intercept."""
    count, size = cells.mean.shape
    per_predictor = cells.scale[:, -1:] / cells.scale[:, :-1]
    transform = np.zeros((count, size, size))
    transform[:, 0, 0] = cells.scale[:, -1]
    transform[:, 0, 1:] = -per_predictor * cells.mean[:, :-1]
    transform[:, range(1, size), range(1, size)] = per_predictor
    return transform


def unscaled(cells: Cells, coefficients: Floats) -> Floats:
    result = (unscaling(cells) * coefficients[:, None, :]).sum(axis=2)
    result[:, 0] += cells.mean[:, -1]
    return result


def split_coefficients(values: Floats, part: str = "") -> Results:
    return {f"intercept{part}": values[:, 0], f"slope{part}": values[:, 1:]}


def coefficient_results(cells: Cells, lines: Lines, confidence: float) -> Results:
    transform = unscaling(cells)
    estimate = unscaled(cells, lines.coefficients)
    covariance = transform @ lines.covariance @ transform.swapaxes(1, 2)
    se = np.sqrt(np.maximum(np.diagonal(covariance, axis1=1, axis2=2), 0.0))
    half_width = se * stdtrit(np.maximum(lines.dof, 1.0), 0.5 + confidence / 2)[:, None]
    results: Results = {"covariance": covariance, "dof": lines.dof}
    for part, values in zip(PARTS, (estimate, se, estimate - half_width, estimate + half_width), strict=True):
        results |= split_coefficients(values, part)
    return results


def _scatter_results(cells: Cells, lines: Lines) -> Results:
    scatter = np.full((3, cells.n.size), np.nan)
    error_variance = np.full(cells.mean.shape, np.nan)
    _measure_scatter(cells, lines.coefficients, scatter, error_variance)
    y_variance = cells.scale[:, -1] ** 2
    results: Results = {
        "reduced_chi2": np.where(np.isfinite(scatter[0]), scatter[0], np.nan),
        "residual_variance": scatter[1] * y_variance,
        "response_noise_variance": scatter[2] * y_variance,
    }
    measures = {"mean": cells.mean, "min": cells.low, "max": cells.high}
    for name, values in (measures | {"error_variance": error_variance * cells.scale**2}).items():
        results |= {f"x_{name}": values[:, :-1], f"y_{name}": values[:, -1]}
    return results


@kernel
def _measure_scatter(cells: Cells, coefficients: Floats, scatter: Floats, error_variance: Floats) -> None:
    for c in range(cells.n.size):
        if cells.status[c] != Status.OK.value:
            continue
        s = series(cells, c)
        p, n = s.x.shape
        e, weight = residuals(s, coefficients[c]), weights(s, coefficients[c], 0.0)
        scatter[0, c] = weighted_dot(weight, e, e) / (n - p - 1)
        scatter[1, c] = dot(e, e) / (n - p - 1)
        for i in range(n):
            # The response's share of each residual is its estimated noise, V.
            e[i] *= s.vy[i] * weight[i]
        scatter[2, c] = (dot(e, e) - total(e) ** 2 / n) / (n - 1)
        for k in range(p):
            error_variance[c, k] = _mean_of_stated(s.vx[k])
        error_variance[c, p] = _mean_of_stated(s.vy)


@kernel
def _mean_of_stated(variances: Floats) -> float:
    """An estimator that needs no errors keeps the samples that lack one."""
    summed = count = 0.0
    for each in variances:
        is_stated = each >= 0.0
        summed, count = summed + (each if is_stated else 0.0), count + is_stated
    return summed / count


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
    # The intercept's prior is stated where the predictors are 0 in the user's units, not at their means.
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
    # Rounding leaves it slightly asymmetric.
    combined = (combined + combined.T) / 2
    return beta + combined @ belief.precision @ (belief.mean - beta), combined
