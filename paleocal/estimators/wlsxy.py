"""Weighted least squares for both variables (Mudelsee 2023)."""

from dataclasses import dataclass

import numpy as np

from paleocal.errors import PaleocalError, require_choice
from paleocal.estimators.base import Results
from paleocal.estimators.cells import Cells, series
from paleocal.estimators.citations import MUDELSEE_2023
from paleocal.estimators.classical_bootstrap import OLS, bootstrap_classical
from paleocal.estimators.compiled import Floats, kernel
from paleocal.estimators.line import Lines
from paleocal.estimators.resampling import BootstrappedLine, choose_block_length, replicate_covariance, split_residuals
from paleocal.estimators.small import assign, invert
from paleocal.estimators.status import Status
from paleocal.estimators.white_noise import adjusted_design, information, residuals, weights
from paleocal.estimators.white_solution import solve_and_screen
from paleocal.estimators.wlsxy_bootstrap import bootstrap


@dataclass(frozen=True, kw_only=True)
class Wlsxy(BootstrappedLine):
    name = "wlsxy"
    citation = MUDELSEE_2023

    interval: str = "bootstrap"
    refit: str = "wlsxy"

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("interval", self.interval, ("bootstrap", "analytic", "hac"))
        require_choice("refit", self.refit, ("wlsxy", "ols"))
        if self.interval != "bootstrap" and (self.refit != "wlsxy" or self.block_length != "auto"):
            raise PaleocalError('refit and block_length belong to interval="bootstrap". Use it, or leave them out.')

    @property
    def own_outputs(self) -> tuple[str, ...]:
        return super().own_outputs if self.interval == "bootstrap" else ()

    def solve(self, cells: Cells, lines: Lines) -> Results:
        solve_and_screen(cells, lines.coefficients, lines.covariance, hac_dof := lines.dof.copy())
        if self.interval == "hac":
            lines.dof[:] = hac_dof
            return {}
        if self.interval == "analytic":
            _york_covariance(cells, lines)
            return {}
        lengths = np.full(cells.n.size, np.nan)
        run = _bootstrap_cells if self.refit == "wlsxy" else _bootstrap_cells_by_ols
        run(cells, lines, *self.resampling, lengths)
        return {"block_length": lengths}


@kernel
def _york_covariance(cells: Cells, lines: Lines) -> None:
    """York et al. (2004): the inverse information at the adjusted points, not scaled by the misfit."""
    for c in range(cells.n.size):
        if cells.status[c] == Status.OK.value:
            s, beta = series(cells, c), lines.coefficients[c]
            weight = weights(s, beta, 0.0)
            inverse = information(adjusted_design(s, beta, residuals(s, beta), weight, 1.0), weight)
            if not invert(inverse):
                cells.status[c] = Status.NOT_IDENTIFIABLE.value
            assign(lines.covariance[c].ravel(), inverse.ravel())


@kernel
def _bootstrap_cells(cells: Cells, lines: Lines, n_boot: int, requested: int, seed: int, lengths: Floats) -> None:
    replicates = np.empty((2, n_boot))
    for c in range(cells.n.size):
        if cells.status[c] == Status.OK.value:
            s, beta = series(cells, c), lines.coefficients[c]
            lengths[c] = length = choose_block_length(requested, s.t, residuals(s, beta))
            if bootstrap(s.x[0], s.y, s.vx[0], s.vy, beta, length, seed, replicates):
                replicate_covariance(replicates, lines.covariance[c])
            else:
                cells.status[c] = Status.NOT_IDENTIFIABLE.value


@kernel
def _bootstrap_cells_by_ols(
    cells: Cells, lines: Lines, n_boot: int, requested: int, seed: int, lengths: Floats
) -> None:
    replicates = np.empty((2, n_boot))
    for c in range(cells.n.size):
        if cells.status[c] == Status.OK.value:
            s, beta = series(cells, c), lines.coefficients[c]
            lengths[c] = length = choose_block_length(requested, s.t, residuals(s, beta))
            parts = split_residuals(s.x[0], s.y, s.vx[0], s.vy, beta[0], beta[1])
            bootstrap_classical(OLS, 0.0, parts, beta[1], length, seed, replicates)
            replicate_covariance(replicates, lines.covariance[c])
