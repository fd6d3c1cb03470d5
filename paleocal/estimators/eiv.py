"""Errors in all variables plus an estimated equation error (Fuller 1987), with autocorrelation-robust intervals."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.optimize import brentq
from scipy.special import stdtrit

from paleocal._types import Floats
from paleocal.errors import PaleocalError, keyword, option_name, require_flag
from paleocal.estimators.core.base import PREDICTOR, ByPredictor, Output, Results
from paleocal.estimators.core.batches import Cells, Series
from paleocal.estimators.core.correlated_errors import correlated_scatter, fit_correlated_eiv
from paleocal.estimators.core.equation_error import fit_with_noise, fit_with_shares, uncorrected_lines
from paleocal.estimators.core.instruments import fit_with_instruments
from paleocal.estimators.core.line import (
    LineEstimator,
    Lines,
    SlopePrior,
    blank_lines,
    coefficient_results,
    for_each_cell,
    posterior,
    scaled_prior,
    unscaled,
)
from paleocal.estimators.core.white_noise import residuals, weights

_SHARES = {"noise": 1.0, "analysis": 0.0}
_NOISE_SD = Output("standard deviation of the predictor's noise", "{x}", (PREDICTOR,), "detail")


@dataclass(frozen=True, kw_only=True)
class Eiv(LineEstimator):
    """``Cells.extra`` has the shares of the predictors of mixed kind, then the instruments, then the correlations."""

    name = "eiv"
    citation = "Fuller (1987), Measurement Error Models, Wiley; and paleocal for the intervals"
    rank = 1
    predictors = "many"
    variables = {
        "equation_error": Output("standard deviation of the scatter beyond the stated errors", "{y}", summary="detail"),
        "slope_uncorrected": Output("slope with no correction, by least squares", "{slope}", (PREDICTOR,), "row"),
    }

    prior: SlopePrior | None = None
    x_error_kind: ByPredictor | None = None
    instrument: ByPredictor | None = None
    xy_correlation: str | float | None = None
    bias_correction: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        require_flag("bias_correction", self.bias_correction)
        alone = [name for name in ("instrument", "xy_correlation") if getattr(self, name) is not None]
        if len(given := alone + ["bias_correction"] * self.bias_correction) > 1:
            raise PaleocalError(
                f"{option_name(given[0])} and {option_name(given[1])} do not go together. Leave one out."
            )
        if self.xy_correlation is not None and set(self._kinds) - {"noise"}:
            raise PaleocalError(
                f"{option_name('xy_correlation')} is for errors that are added noise, and that of x is not. Leave it "
                f"out, or give {keyword('x_error_kind', 'noise')}."
            )

    @property
    def _kinds(self) -> tuple[object, ...]:
        return self.x_error_kind.values if isinstance(self.x_error_kind, ByPredictor) else ()

    @property
    def own_variables(self) -> Mapping[str, Output]:
        return {**self.variables, **({"x_noise_sd": _NOISE_SD} if self.instrument else {})}

    @property
    def own_outputs(self) -> tuple[str, ...]:
        return *self.own_variables, *(("xy_error_covariance",) if self.xy_correlation is not None else ())

    def needs_errors(self, predictors: int) -> list[bool]:
        instruments = self.instrument.values if self.instrument else (None,) * predictors
        return [*(each is None for each in instruments), True]

    def solve(self, cells: Cells, lines: Lines) -> Results:
        plain, q = np.full(cells.mean.shape, np.nan), np.full(cells.n.size, np.nan)
        uncorrected_lines(cells, plain)
        results = self._span_the_kinds(cells, lines, q) if "unknown" in self._kinds else self._solve(cells, lines, q)
        if self.instrument:
            first = cells.variances[np.arange(q.size)[:, None], cells.n[:, None] * np.arange(len(self._kinds))]
            has_one = np.array([each is not None for each in self.instrument.values])
            results["x_noise_sd"] = np.where(has_one, np.sqrt(first) * cells.scale[:, :-1], np.nan)
        shown = {"equation_error": np.sqrt(q) * cells.scale[:, -1], "slope_uncorrected": unscaled(cells, plain)[:, 1:]}
        return results | shown

    def _solve(self, cells: Cells, lines: Lines, q: Floats, for_unknown: tuple[float, ...] = ()) -> Results:
        results: Results = {}
        if self.xy_correlation is not None:
            results = fit_correlated_eiv(cells, lines, q, cells.extra[:, -1])
        elif self.instrument:
            has_one = np.array([each is not None for each in self.instrument.values])
            rows = np.where(has_one, self._kinds.count("mixed") + np.cumsum(has_one) - 1, -1)
            fit_with_instruments(cells, lines, q, self._shares(cells, for_unknown), rows)
        elif self.bias_correction or set(self._kinds) - {"noise"}:
            fit_with_shares(cells, lines, q, self._shares(cells, for_unknown), bool(self.bias_correction))
        else:
            fit_with_noise(cells, lines, q)
        if (prior := self.prior) is not None:

            def combine(c: int, s: Series) -> None:
                belief = scaled_prior(prior, s, cells.mean[c], cells.scale[c], lines.coefficients[c])
                lines.coefficients[c], lines.covariance[c] = posterior(
                    lines.coefficients[c], lines.covariance[c], belief
                )
                correlations = 0.0 if self.xy_correlation is None else cells.extra[c, -1, cells.position[c, : s.y.size]]
                q[c] = _equation_variance(s, lines.coefficients[c], correlations)

            for_each_cell(cells, combine)
            if self.xy_correlation is not None:
                results = correlated_scatter(cells, lines, cells.extra[:, -1])
        return results

    def _shares(self, cells: Cells, for_unknown: tuple[float, ...]) -> Floats:
        """The noise's share of each error variance, as (cell, predictor, time)."""
        shares = np.ones((cells.n.size, cells.mean.shape[1] - 1, cells.t.shape[1]))
        mixed, unknown = iter(cells.extra.swapaxes(0, 1)), iter(for_unknown)
        for k, kind in enumerate(self._kinds):
            if kind in ("mixed", "unknown"):
                shares[:, k] = np.clip(next(mixed if kind == "mixed" else unknown), 0.0, 1.0)
            else:
                shares[:, k] = _SHARES.get(str(kind), kind)
        return shares

    def _span_the_kinds(self, cells: Cells, lines: Lines, q: Floats) -> Results:
        """Fit each way that the unknown kinds can be. The line is their mean, and its limits hold all of theirs."""
        ways, variances = [], []
        for shares in product((1.0, 0.0), repeat=self._kinds.count("unknown")):
            ways.append(blank_lines(cells))
            variances.append(q.copy())
            self._solve(cells, ways[-1], variances[-1], shares)
        coefficients, covariances, dofs = (np.array(each) for each in zip(*ways, strict=True))
        lines.coefficients[:], lines.dof[:], q[:] = (
            coefficients.mean(axis=0),
            dofs.min(axis=0),
            np.max(variances, axis=0),
        )
        # Whatever is computed from the covariance must span the ways too, so it is scaled until its intervals do.
        quantiles = stdtrit(np.maximum(dofs, 1.0), 0.5 + self.confidence / 2)[..., None]
        apart, widest = coefficients - lines.coefficients, quantiles.max(axis=0)
        reach = (np.abs(apart) + quantiles * np.sqrt(np.diagonal(covariances, axis1=2, axis2=3))).max(axis=0)
        shape = (covariances + apart[..., None] * apart[..., None, :] / widest[..., None] ** 2).mean(axis=0)
        stretch = reach / widest / np.sqrt(np.diagonal(shape, axis1=1, axis2=2))
        lines.covariance[:] = shape * stretch[:, :, None] * stretch[:, None, :]
        limits = [coefficient_results(cells, each, self.confidence) for each in ways]
        outermost = {"_lower": np.min, "_upper": np.max}
        return {
            name + part: pick([each[name + part] for each in limits], axis=0)
            for name in ("slope", "intercept")
            for part, pick in outermost.items()
        }


def _equation_variance(s: Series, beta: Floats, correlations: Floats | float) -> float:
    """The q of a given line. A prior pulls the line off the data, and predictions must allow for that."""
    squares, stated, dof = residuals(s, beta) ** 2, 1 / weights(s, beta, 0.0), s.y.size - beta.size
    stated = stated - 2 * beta[1] * correlations * np.sqrt(s.vx[0] * s.vy)

    def excess(q: float) -> float:
        return float(np.sum(squares / (stated + q)) - dof)

    # At this q the sum is below half its degrees of freedom, so the root is bracketed. The lower end is not 0, as a
    # stated error may be.
    most = 2 * squares.sum() / dof
    return float(brentq(excess, 1e-12 * most, most)) if excess(1e-12 * most) > 0 else 0.0
