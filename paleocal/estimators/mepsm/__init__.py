"""The Measurement Error Proxy System Model (Fischer 2024, Sect. 2.3)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from paleocal._types import Floats
from paleocal.errors import PaleocalError, keyword, remedy, require_choice, require_positive, require_whole
from paleocal.estimators.core.base import FISCHER_2024, PREDICTOR, Output, Results, with_uncertainty
from paleocal.estimators.core.batches import Cells, Series
from paleocal.estimators.core.line import (
    Belief,
    LineEstimator,
    Lines,
    SlopePrior,
    blank_lines,
    coefficient_results,
    for_each_cell,
    posterior,
    scaled_prior,
    split_coefficients,
    unscaled,
)
from paleocal.estimators.core.noise_models import (
    DenseNoise,
    NoiseModel,
    NoiseSeries,
    Point,
    WhiteNoise,
    evaluate,
    minimum,
    sandwich,
)
from paleocal.estimators.core.sandwich import solve_and_screen
from paleocal.estimators.mepsm.noise_correlation import (
    MOST_ROWS,
    correlations,
    lattice,
    repaired_covariance,
    usable_lags,
)
from paleocal.estimators.mepsm.robust_interval import first_step_covariance, second_step_error
from paleocal.estimators.mepsm.spectral_repair import SpectralNoise, repaired_spectrum, transform_length

# Either repair leaves directions without variance, which only white noise keeps from taking infinite weight.
_LEAST_WHITE_SHARE = 1e-3  # of the residuals' stated variance
_WHITE_SHARE_OF_RESPONSE = 0.05  # when the response's noise is correlated too
_STAGE_OUTPUTS = ("slope", "slope_se", "intercept", "intercept_se")

_RIDGES = np.logspace(-4, 2, 13)  # the range of Fischer (2024), Fig. 3
_FOLDS = 5


@dataclass(frozen=True, kw_only=True)
class Mepsm(LineEstimator):
    name = "mepsm"
    citation = FISCHER_2024
    rank = 3
    predictors = "many"
    overshoots = True
    variables = {
        **with_uncertainty("first_slope", Output("first posterior slope", "{slope}", (PREDICTOR,))),
        **with_uncertainty("first_intercept", Output("first posterior intercept", "{y}")),
        **with_uncertainty("prior_slope", Output("prior slope", "{slope}", (PREDICTOR,))),
        **with_uncertainty("prior_intercept", Output("prior intercept", "{y}")),
        "max_lag": Output("longest lag of the noise correlations, in steps", summary="detail"),
        "ridge": Output("factor on the variances of the slopes' prior", summary="detail"),
    }

    prior: SlopePrior | None = None
    ridge: Any = 1.0
    max_lag: int = 100
    noise: str = "correlated"
    repair: str = "eigen"
    interval: str = "sandwich"
    update_response_noise: bool = False
    return_noise: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("noise", self.noise, ("correlated", "white"))
        require_choice("repair", self.repair, ("eigen", "spectral"))
        require_choice("interval", self.interval, ("sandwich", "hac"))
        require_whole("max_lag", self.max_lag, 0)
        if self.ridge != "cv":
            require_positive('ridge, unless it is "cv" or an array,', self.ridge)
        if self.prior is None and self.ridge != 1:
            raise PaleocalError(
                "ridge scales the prior's variances, but there is no prior. Pass prior=, or drop ridge."
            )
        if not self.ordered and (self.update_response_noise or self.ridge == "cv"):
            option = keyword("ridge", "cv") if self.ridge == "cv" else keyword("update_response_noise", True)
            raise PaleocalError(f"{option} needs samples in order of time. Drop it, or {keyword('ordered', False)}.")
        if self.update_response_noise and self.noise == "white":
            raise PaleocalError('update_response_noise belongs to the second step. Use noise="correlated" with it.')

    @property
    def _has_second_step(self) -> bool:
        return self.noise == "correlated" and self.is_ordered

    def settings(self) -> dict[str, Any]:
        return super().settings() | ({} if self._has_second_step else {"noise": "white"})

    @property
    def own_outputs(self) -> tuple[str, ...]:
        stages = ("first",) if self.prior is None else ("prior", "first")
        return (
            *(f"{stage}_{name}" for stage in stages for name in _STAGE_OUTPUTS),
            *(("max_lag",) if self._has_second_step else ()),
            *(("ridge",) if self.ridge == "cv" else ()),
            *(NoiseSeries.OUTPUTS if self.return_noise else ()),
        )

    def check_size(self, length: int, predictors: int) -> None:
        if self._has_second_step and self.repair == "eigen" and length * predictors > MOST_ROWS:
            eigen, spectral = (remedy(f'repair="{each}"', f"--repair {each}") for each in ("eigen", "spectral"))
            raise PaleocalError(
                f"{eigen} takes at most {MOST_ROWS} times x predictors, and this fit has {length} x {predictors}. "
                f"Use {spectral}, which needs no large matrix."
            )

    def solve(self, cells: Cells, lines: Lines) -> Results:
        white, first = blank_lines(cells), blank_lines(cells)
        solve_and_screen(cells, *white)
        ridges = np.full(cells.n.size, np.nan)
        prior_mean, prior_se = np.full((2, *cells.mean.shape), np.nan)
        noise, robust = NoiseSeries(cells, self.return_noise), self.interval == "hac"

        def fit_cell(c: int, s: Series) -> None:
            beta, belief = white.coefficients[c], None
            if self.prior is not None:
                ridges[c], belief = self._belief(self.prior, s, cells.mean[c], cells.scale[c], beta)
                prior_mean[c], prior_se[c] = belief.mean, belief.deviations
            model: NoiseModel = WhiteNoise(s)
            if robust:
                covariance, lines.dof[c] = white.covariance[c], white.dof[c]
            else:
                covariance = sandwich(model, s, evaluate(model, s, beta))
            mean, covariance = posterior(beta, covariance, belief)
            first.coefficients[c], first.covariance[c] = mean, covariance
            point = evaluate(model, s, mean)
            if self._has_second_step:
                model = self._correlated_model(s, point)
                point = minimum(model, s, mean)
                if robust:
                    covariance, lines.dof[c] = second_step_error(model, s, point, beta)
                else:
                    covariance = sandwich(model, s, point)
                mean, covariance = posterior(point.beta, covariance, belief)
                if belief is not None:
                    point = evaluate(model, s, mean, point)
            lines.coefficients[c], lines.covariance[c] = mean, covariance
            noise.record(c, s, point)

        for_each_cell(cells, fit_cell)
        results = {"ridge": ridges, "max_lag": np.minimum(usable_lags(cells.n), self.max_lag)}
        before = split_coefficients(unscaled(cells, prior_mean)) | split_coefficients(prior_se, "_se")
        for stage, values in (("prior", before), ("first", coefficient_results(cells, first, self.confidence))):
            results |= {f"{stage}_{name}": values[name] for name in _STAGE_OUTPUTS}
        return results | noise.results

    def _belief(self, prior: SlopePrior, s: Series, mean: Floats, scale: Floats, beta: Floats) -> tuple[float, Belief]:
        belief_at = partial(scaled_prior, prior, s, mean, scale, beta)
        robust = self.interval == "hac"
        ridge = cross_validated_ridge(s, beta, belief_at, robust) if self.ridge == "cv" else float(self.ridge)
        return ridge, belief_at(ridge)

    def _correlated_model(self, s: Series, first: Point) -> NoiseModel:
        lags = min(usable_lags(s.y.size), int(self.max_lag))
        places = lattice(s.t, lags)
        correlated_share = 1 - _WHITE_SHARE_OF_RESPONSE if self.update_response_noise else 0.0
        white = np.maximum((1 - correlated_share) * s.vy, _LEAST_WHITE_SHARE * (first.beta[1:] ** 2 @ s.vx))
        groups = [(correlations(first.noise, places, lags), np.sqrt(s.vx))]
        if self.update_response_noise:
            response = correlations(first.response_noise[None], places, lags)
            groups.append((response, np.sqrt(correlated_share * s.vy)[None]))
        if self.repair == "eigen":
            predictors, *rest = (repaired_covariance(each, places, deviations) for each, deviations in groups)
            return DenseNoise(predictors, np.diag(white) + sum(each[0, 0] for each in rest))
        size, p = transform_length(places, lags), len(s.x)
        deviations = np.concatenate([each for _, each in groups])
        spectrum = np.zeros((len(deviations), len(deviations), size // 2 + 1))
        for channels, (each, _) in zip((slice(p), slice(p, None)), groups, strict=False):
            spectrum[channels, channels] = repaired_spectrum(each, size)
        return SpectralNoise(spectrum, places, deviations, white)


def cross_validated_ridge(
    s: Series, start: Floats, belief_at: Callable[[float], Belief], robust: bool = False
) -> float:
    """The ridge whose first posterior has the least held-out sum of e² / w.

    Plain squared error is least at the attenuated OLS slope. Dividing by w, which grows with the slope, moves the
    expected minimum to the true one.
    """
    beliefs = [belief_at(ridge) for ridge in _RIDGES]
    fold = np.arange(s.y.size) * _FOLDS // s.y.size
    scores = np.zeros(_RIDGES.size)
    for held in range(_FOLDS):
        train, test = (Series(*(part[..., keep] for part in s)) for keep in (fold != held, fold == held))
        model = WhiteNoise(train)
        point = minimum(model, train, start)
        covariance = first_step_covariance(train, point.beta) if robust else sandwich(model, train, point)
        scores += [
            evaluate(WhiteNoise(test), test, posterior(point.beta, covariance, each)[0]).chi2 for each in beliefs
        ]
    return float(_RIDGES[np.argmin(scores)])
