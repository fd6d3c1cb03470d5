"""Ordinary least squares on any number of predictors, with the block bootstrap of its residuals."""

from dataclasses import dataclass

import numpy as np

from paleocal.estimators.base import ErrorUse, Results
from paleocal.estimators.cells import Cells, series
from paleocal.estimators.citations import MUDELSEE_2023
from paleocal.estimators.compiled import Floats, kernel
from paleocal.estimators.line import Lines
from paleocal.estimators.resampling import (
    BootstrappedLine,
    choose_block_length,
    draw_blocks,
    generator,
    replicate_covariance,
    take,
)
from paleocal.estimators.small import add_scaled, dot, gram, invert
from paleocal.estimators.status import Status
from paleocal.estimators.white_noise import residuals


@dataclass(frozen=True, kw_only=True)
class Ols(BootstrappedLine):
    name = "ols"
    citation = MUDELSEE_2023
    many_predictors = True

    @property
    def error_use(self) -> tuple[ErrorUse, ErrorUse]:
        return "optional", "optional"

    def solve(self, cells: Cells, lines: Lines) -> Results:
        lengths = np.full(cells.n.size, np.nan)
        _fit_cells(cells, lines, *self.resampling, lengths)
        return {"block_length": lengths}


@kernel
def _projection(x: Floats) -> Floats:
    """K with coefficients = K y, for centred predictors."""
    p, n = x.shape
    inverse, result = gram(x), np.zeros((p + 1, n))
    invert(inverse)
    result[0].fill(1.0 / n)
    for j in range(p):
        for k in range(p):
            add_scaled(result[j + 1], inverse[j, k], x[k])
    return result


@kernel
def _fit_cells(cells: Cells, lines: Lines, n_boot: int, requested: int, seed: int, lengths: Floats) -> None:
    size = lines.coefficients.shape[1]
    replicates = np.empty((size, n_boot))
    for c in range(cells.n.size):
        if cells.status[c] != Status.OK.value:
            continue
        s, beta, n = series(cells, c), lines.coefficients[c], cells.n[c]
        projection = _projection(s.x)
        for k in range(size):
            beta[k] = dot(projection[k], s.y)
        e = residuals(s, beta)
        lengths[c] = length = choose_block_length(requested, s.t, e)
        state, starts, source, drawn = generator(seed), np.empty(n, np.int64), np.empty(n, np.int64), np.empty(n)
        for replicate in range(n_boot):
            draw_blocks(state, length, starts, source)
            take(e, source, drawn)
            for k in range(size):
                replicates[k, replicate] = dot(projection[k], drawn)
        replicate_covariance(replicates, lines.covariance[c])
