"""The Sequential Iterative Noise Matching Algorithm (Thees et al.): a slope when no errors are known."""

from dataclasses import dataclass

import numpy as np

from paleocal.estimators.base import ErrorUse, Results
from paleocal.estimators.cells import Cells, Series
from paleocal.estimators.citations import THEES
from paleocal.estimators.compiled import Floats, kernel
from paleocal.estimators.line import Lines, for_each_cell
from paleocal.estimators.noise_matching import bands, matched_slope, uniform_noise
from paleocal.estimators.resampling import (
    AUTOMATIC,
    BootstrappedLine,
    draw_blocks,
    generator,
    replicate_covariance,
    take,
    too_many_vertical,
)
from paleocal.estimators.small import total
from paleocal.estimators.status import CellFailure, Status

_LEAST_FLUCTUATIONS = 6
_LEAST_SIGNAL_AUTOCORRELATION = 0.6
_REALISATIONS, _HALVINGS = 30, 12
_REPLICATE_REALISATIONS, _REPLICATE_HALVINGS = 4, 7  # a replicate need not be as precise as the estimate


@dataclass(frozen=True, kw_only=True)
class Sinoma(BootstrappedLine):
    name = "sinoma"
    citation = THEES

    @property
    def error_use(self) -> tuple[ErrorUse, ErrorUse]:
        return "unused", "unused"

    @property
    def own_outputs(self) -> tuple[str, ...]:
        return "block_length", "noise_ratio", "x_noise_sd", "y_noise_sd", "x_signal_sd", "y_signal_sd"

    def solve(self, cells: Cells, lines: Lines) -> Results:
        n_boot, requested, seed = self.resampling
        lengths, replicates = np.full(cells.n.size, np.nan), np.empty((2, n_boot))
        signal_share = np.full(cells.mean.shape, np.nan)

        def fit_cell(c: int, s: Series) -> None:
            x, n = s.x[0], s.y.size
            r = x @ s.y / n
            sign = 1.0 if r > 0 else -1.0
            y, noise = sign * s.y, uniform_noise(generator(seed), _REALISATIONS, n)
            _require_conditions(x, y)
            slope = matched_slope(x, y, noise, _HALVINGS)
            # Blocks must hold several fluctuations, or their joints would pass for noise.
            length = round(1.5 * np.sqrt(n)) if requested == AUTOMATIC else requested
            lengths[c] = length = min(length, n // 2)
            if too_many_vertical(_bootstrap(x, y, length, seed, replicates), n_boot):
                raise CellFailure(Status.NOT_IDENTIFIABLE)
            replicate_covariance(np.ascontiguousarray(replicates[:, ~np.isnan(replicates[1])]), lines.covariance[c])
            lines.coefficients[c], lines.dof[c] = (0.0, sign * slope), n / length
            signal_share[c] = np.minimum([abs(r) / slope, abs(r) * slope], 1.0)  # Eq. 5

        for_each_cell(cells, fit_cell)
        variance = cells.scale**2 * (cells.n / np.maximum(cells.n - 1, 1))[:, None]
        signal, noise = variance * signal_share, variance * np.where(signal_share > 1 - 1e-12, 0, 1 - signal_share)
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = noise[:, 1] / noise[:, 0]
        values = lengths, ratio, *np.sqrt(noise.T), *np.sqrt(signal.T)
        estimated_errors = {"x_error_variance": noise[:, :1], "y_error_variance": noise[:, 1]}
        return dict(zip(self.own_outputs, values, strict=True)) | estimated_errors


def _require_conditions(x: Floats, y: Floats) -> None:
    # One smooth series is the OLS or the inverse case, and gets its fluctuations from the added noise.
    scratch = np.empty((x.size, 4))
    if max(bands(x, scratch), bands(y, scratch)) < _LEAST_FLUCTUATIONS:
        raise CellFailure(Status.TOO_FEW_FLUCTUATIONS)
    if x @ y < 2 * np.sqrt(x.size):  # r is within two standard errors of 0
        raise CellFailure(Status.NOT_IDENTIFIABLE)
    # White noise drops out of the lagged cross-covariance, which leaves the signal's own autocorrelation.
    if (x[1:] @ y[:-1] + x[:-1] @ y[1:]) / 2 < _LEAST_SIGNAL_AUTOCORRELATION * (x @ y):
        raise CellFailure(Status.SIGNAL_TOO_WHITE)


@kernel
def _bootstrap(x: Floats, y: Floats, length: int, seed: int, replicates: Floats) -> int:
    """Refit on blocks of the data themselves, and count the replicates whose correlation changes sign."""
    n, state, failures = x.size, generator(seed), 0
    starts, source, new_x, new_y = np.empty(n, np.int64), np.empty(n, np.int64), np.empty(n), np.empty(n)
    for replicate in range(replicates.shape[1]):
        draw_blocks(state, length, starts, source)
        take(x, source, new_x)
        take(y, source, new_y)
        noise = uniform_noise(state, _REPLICATE_REALISATIONS, n)
        slope = matched_slope(new_x, new_y, noise, _REPLICATE_HALVINGS)
        replicates[0, replicate], replicates[1, replicate] = (total(new_y) - slope * total(new_x)) / n, slope
        failures += np.isnan(slope)
    return failures
