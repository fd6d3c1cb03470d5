"""The classical one-predictor lines: inverse OLS, bias-corrected OLS, reduced major axis, Deming, Wald-Bartlett."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from paleocal.estimators.base import ErrorUse, Results, require_positive
from paleocal.estimators.cells import Cells, Series
from paleocal.estimators.citations import MUDELSEE_2023
from paleocal.estimators.classical_bootstrap import (
    DEMING,
    INVERSE_OLS,
    OLSBC,
    RMA,
    WALD_BARTLETT,
    bootstrap_classical,
    classical_line,
)
from paleocal.estimators.compiled import Floats
from paleocal.estimators.line import Lines, for_each_cell
from paleocal.estimators.resampling import BootstrappedLine, choose_block_length, replicate_covariance, split_residuals
from paleocal.estimators.status import CellFailure, Status


@dataclass(frozen=True, kw_only=True)
class _Classical(BootstrappedLine):
    citation = MUDELSEE_2023
    kind: ClassVar[int]

    @property
    def error_use(self) -> tuple[ErrorUse, ErrorUse]:
        return "optional", "optional"

    def parameter(self, s: Series, scale: Floats) -> float:
        """What ``classical_line`` needs beside the data."""
        return 0.0

    def implied_noise(self, slope: float, parameter: float, e: Floats) -> tuple[float, float]:
        """Noise variances of x and y, up to a factor, under which this line is the right one."""
        return 0.0, 1.0

    def solve(self, cells: Cells, lines: Lines) -> Results:
        n_boot, requested, seed = self.resampling
        lengths, replicates = np.full(cells.n.size, np.nan), np.empty((2, n_boot))

        def fit_cell(c: int, s: Series) -> None:
            x, parameter = s.x[0], self.parameter(s, cells.scale[c])
            lines.coefficients[c] = intercept, slope = classical_line(self.kind, parameter, x, s.y)
            if not abs(slope) < 1e6:
                raise CellFailure(Status.NOT_IDENTIFIABLE)
            e = s.y - intercept - slope * x
            vx, vy = (np.full(x.size, each) for each in self.implied_noise(slope, parameter, e))
            parts = split_residuals(x, s.y, vx, vy, intercept, slope)
            lengths[c] = length = choose_block_length(requested, s.t, e)
            if not bootstrap_classical(self.kind, parameter, parts, slope, length, seed, replicates):
                raise CellFailure(Status.NOT_IDENTIFIABLE)
            replicate_covariance(replicates, lines.covariance[c])

        for_each_cell(cells, fit_cell)
        return {"block_length": lengths}


@dataclass(frozen=True, kw_only=True)
class InverseOls(_Classical):
    name = "inverse_ols"
    kind = INVERSE_OLS

    def implied_noise(self, slope: float, parameter: float, e: Floats) -> tuple[float, float]:
        return 1.0, 0.0


@dataclass(frozen=True, kw_only=True)
class Olsbc(_Classical):
    name = "olsbc"
    kind = OLSBC

    @property
    def error_use(self) -> tuple[ErrorUse, ErrorUse]:
        return "required", "optional"

    def parameter(self, s: Series, scale: Floats) -> float:
        if s.vx.mean() >= s.x.var(ddof=1):
            raise CellFailure(Status.ERROR_EXCEEDS_VARIANCE)
        return float(s.vx.mean())

    def implied_noise(self, slope: float, parameter: float, e: Floats) -> tuple[float, float]:
        return parameter, max(e.var(ddof=1) - slope**2 * parameter, 1e-30)


@dataclass(frozen=True, kw_only=True)
class Rma(_Classical):
    name = "rma"
    kind = RMA

    def implied_noise(self, slope: float, parameter: float, e: Floats) -> tuple[float, float]:
        return 1.0, slope**2


@dataclass(frozen=True, kw_only=True)
class Deming(_Classical):
    name = "deming"
    kind = DEMING

    noise_ratio: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.noise_ratio is not None:
            require_positive("noise_ratio (y's noise variance over x's)", self.noise_ratio)

    @property
    def error_use(self) -> tuple[ErrorUse, ErrorUse]:
        return ("required", "required") if self.noise_ratio is None else ("optional", "optional")

    def parameter(self, s: Series, scale: Floats) -> float:
        if self.noise_ratio is not None:
            return float(self.noise_ratio * (scale[0] / scale[1]) ** 2)
        return float(s.vy.mean() / max(s.vx.mean(), 1e-30 * s.vy.mean()))

    def implied_noise(self, slope: float, parameter: float, e: Floats) -> tuple[float, float]:
        return 1.0, parameter


@dataclass(frozen=True, kw_only=True)
class WaldBartlett(_Classical):
    name = "wald_bartlett"
    kind = WALD_BARTLETT
