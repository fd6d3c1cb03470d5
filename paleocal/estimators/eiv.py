"""Errors in all variables plus an estimated equation error (Fuller 1987), with autocorrelation-robust intervals."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from paleocal._types import Floats
from paleocal.estimators.core.base import Output, Results, Status
from paleocal.estimators.core.batches import Cells, Series, series
from paleocal.estimators.core.compiling import kernel
from paleocal.estimators.core.linalg import dot, total
from paleocal.estimators.core.line import LineEstimator, Lines, SlopePrior, for_each_cell, posterior, scaled_prior
from paleocal.estimators.core.sandwich import chance_variance, hac_covariance, has_signal, may_be_vertical
from paleocal.estimators.core.white_noise import minimise, moment_line, refine, residuals, weights


@dataclass(frozen=True, kw_only=True)
class Eiv(LineEstimator):
    name = "eiv"
    citation = "Fuller (1987), Measurement Error Models, Wiley; and paleocal for the intervals"
    rank = 1
    predictors = "many"
    variables = {
        "equation_error": Output("standard deviation of the scatter beyond the stated errors", "{y}", summary="detail")
    }

    prior: SlopePrior | None = None

    def solve(self, cells: Cells, lines: Lines) -> Results:
        q = np.full(cells.n.size, np.nan)
        _fit_cells(cells, lines, q)
        if (prior := self.prior) is not None:

            def combine(c: int, s: Series) -> None:
                belief = scaled_prior(prior, s, cells.mean[c], cells.scale[c], lines.coefficients[c])
                lines.coefficients[c], lines.covariance[c] = posterior(
                    lines.coefficients[c], lines.covariance[c], belief
                )
                q[c] = _equation_variance(s, lines.coefficients[c])

            for_each_cell(cells, combine)
        return {"equation_error": np.sqrt(q) * cells.scale[:, -1]}


def _equation_variance(s: Series, beta: Floats) -> float:
    """The q of a given line. A prior pulls the line off the data, and predictions must allow for that."""
    squares, stated, dof = residuals(s, beta) ** 2, 1 / weights(s, beta, 0.0), s.y.size - beta.size

    def excess(q: float) -> float:
        return float(np.sum(squares / (stated + q)) - dof)

    # At this q the sum is below half its degrees of freedom, so the root is bracketed. The lower end is not 0, as a
    # stated error may be.
    most = 2 * squares.sum() / dof
    return float(brentq(excess, 1e-12 * most, most)) if excess(1e-12 * most) > 0 else 0.0


@kernel
def _solve(s: Series, beta: Floats) -> float:
    """Move ``beta`` from the moment estimate to the solution, and return q, or NaN.

    The minimised sum falls as q grows, and its reciprocal is nearly linear in q: Newton steps inside a bracket.
    """
    p, n = s.x.shape
    dof, e = n - p - 1.0, residuals(s, beta)
    stated = total(s.vy) / n
    for k in range(p):
        stated += beta[k + 1] ** 2 * total(s.vx[k]) / n
    # The start is the scatter that the mean errors leave unexplained.
    q, low, high, zero_is_ruled_out = max(dot(e, e) / dof - stated, 0.0), 0.0, np.inf, False
    for _ in range(100):
        if q == 0.0:
            # Without q the sum can have several minima, so only here is the global search worth its cost.
            value = refine(s, beta, q) if minimise(s, beta) else np.inf
            if value <= dof:
                return 0.0
            zero_is_ruled_out = True
        else:
            value = refine(s, beta, q)
        if abs(value - dof) < 1e-9 * dof:
            return q
        if value > dof:
            low = q
        else:
            high = q
        if value < np.inf:
            e, weight = residuals(s, beta), weights(s, beta, q)
            for i in range(n):
                e[i] *= weight[i]
            # Newton's step on 1 / value. The line's own change drops out, as the sum is at its minimum.
            q += (value - dof) * value / (dof * dot(e, e))
        else:
            moment_line(s, 1.0, beta)
        if q <= 0.0 and low == 0.0 and not zero_is_ruled_out:
            q = 0.0
        # A step that leaves the bracket gives way to bisection, or to doubling while there is no upper end.
        elif not low < q < high:
            q = (low + high) / 2.0 if high < np.inf else 2.0 * low + 0.1
    return np.nan


@kernel
def _fit_cells(cells: Cells, lines: Lines, q: Floats) -> None:
    for c in range(cells.n.size):
        if cells.status[c] != Status.OK.value:
            continue
        s, beta = series(cells, c), lines.coefficients[c]
        # Unequal errors can leave a weighted signal where the unweighted moments leave none.
        has_start = moment_line(s, 1.0, beta)
        if not has_start:
            moment_line(s, 0.0, beta)
        q[c] = _solve(s, beta)
        if np.isnan(q[c]):
            cells.status[c] = Status.NOT_CONVERGED.value if has_start else Status.ERROR_EXCEEDS_VARIANCE.value
            continue
        weight = weights(s, beta, q[c])
        if not has_signal(s, weight, chance_variance(s.y.size)):
            weak = has_signal(s, weight, 1.0)
            cells.status[c] = Status.NOT_IDENTIFIABLE.value if weak else Status.ERROR_EXCEEDS_VARIANCE.value
            continue
        lines.dof[c] = hac_covariance(s, beta, q[c], np.bool_(True), lines.covariance[c])
        if may_be_vertical(s, beta, lines.covariance[c]):
            cells.status[c] = Status.NOT_IDENTIFIABLE.value
