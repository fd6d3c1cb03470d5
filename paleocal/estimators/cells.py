"""A batch of cells as every estimator sees it: complete samples only, centred and scaled to unit variance.

Scaling here is what makes all estimators indifferent to units and offsets.
"""

from typing import NamedTuple

import numpy as np

from paleocal.estimators.compiled import Floats, Ints, kernel
from paleocal.estimators.small import dot, gram, invert, total
from paleocal.estimators.status import Status

# Variance inflation above which predictors count as collinear; single-precision copies of one variable exceed it.
_COLLINEAR_INFLATION = 1e9


class Series(NamedTuple):
    """One cell. ``x`` and ``vx`` are (predictor, sample); ``vx`` and ``vy`` are error variances."""

    t: Floats
    x: Floats
    y: Floats
    vx: Floats
    vy: Floats


class Cells(NamedTuple):
    """Many cells. Variables are the predictors, then the response. Read one cell with ``series``."""

    n: Ints
    status: Ints
    t: Floats
    position: Ints  # of each kept sample on the full time axis
    values: Floats  # (cell, variable * time), the kept samples first so that each cell is contiguous
    variances: Floats
    mean: Floats  # (cell, variable), like the three below, in the user's units
    scale: Floats
    low: Floats
    high: Floats


@kernel
def series(cells: Cells, c: int) -> Series:
    n, p = cells.n[c], cells.mean.shape[1] - 1
    values, variances = cells.values[c], cells.variances[c]
    start, stop = p * n, p * n + n
    x, vx = values[:start].reshape(p, n), variances[:start].reshape(p, n)
    return Series(cells.t[c][:n], x, values[start:stop], vx, variances[start:stop])


def pack(t: Floats, values: Floats, errors: Floats, needs_error: Ints, min_n: int) -> Cells:
    """Mask and scale ``values`` and ``errors`` (cell, variable, time), in place, and screen each cell.

    A missing error drops its sample only for the variables flagged in ``needs_error``.
    """
    count, variables, length = values.shape
    cells = Cells(
        np.zeros(count, np.int64),
        np.zeros(count, np.int64),
        np.empty((count, length)),
        np.empty((count, length), np.int64),
        values.reshape(count, variables * length),
        errors.reshape(count, variables * length),
        *np.full((4, count, variables), np.nan),
    )
    _pack(cells, t, needs_error, min_n, np.empty(length))
    return cells


@kernel
def _pack(cells: Cells, t: Floats, needs_error: Ints, min_n: int, scratch: Floats) -> None:
    variables = needs_error.size
    for c in range(cells.n.size):
        n = cells.n[c] = _keep_complete(cells, c, t, needs_error, scratch)
        values = cells.values[c][: variables * n].reshape(variables, n)
        errors = cells.variances[c][: variables * n].reshape(variables, n)
        if n == 0:
            status = Status.NO_DATA.value
        elif n < max(min_n, variables + 1):
            status = Status.TOO_FEW_POINTS.value
        elif not _errors_are_usable(errors, needs_error, scratch[:n]):
            status = Status.INVALID_ERROR.value
        elif not _standardise(cells, c, values, errors):
            status = Status.CONSTANT_INPUT.value
        elif variables > 2 and _is_collinear(values[:-1]):
            status = Status.COLLINEAR.value
        else:
            status = Status.OK.value
        cells.status[c] = status


@kernel
def _keep_complete(cells: Cells, c: int, t: Floats, needs_error: Ints, missing: Floats) -> int:
    length = t.size
    values, errors, position, times = cells.values[c], cells.variances[c], cells.position[c], cells.t[c]
    missing.fill(0.0)
    for k in range(needs_error.size):
        _mark_missing(values[k * length : (k + 1) * length], missing)
        if needs_error[k]:
            _mark_missing(errors[k * length : (k + 1) * length], missing)
    n = 0
    for i in range(length):
        if missing[i] == 0.0:
            position[n], times[n] = i, t[i]
            n += 1
    if n < length:
        for k in range(needs_error.size):
            for i in range(n):
                values[k * n + i] = values[k * length + position[i]]
                errors[k * n + i] = errors[k * length + position[i]]
    return n


@kernel
def _mark_missing(values: Floats, missing: Floats) -> None:
    for i in range(values.size):
        missing[i] += 0.0 if abs(values[i]) < np.inf else 1.0


@kernel
def _errors_are_usable(errors: Floats, needs_error: Ints, summed: Floats) -> bool:
    bad, all_needed = 0, True
    summed.fill(0.0)
    for k in range(needs_error.size):
        all_needed = all_needed and needs_error[k] != 0
        for i in range(summed.size):
            bad += errors[k, i] < 0.0
            summed[i] += errors[k, i]
    if all_needed:
        for i in range(summed.size):
            bad += summed[i] == 0.0
    return bad == 0


@kernel
def _standardise(cells: Cells, c: int, values: Floats, errors: Floats) -> bool:
    n = values.shape[1]
    for k in range(values.shape[0]):
        row, error = values[k], errors[k]
        low = high = row[0]
        mean = total(row) / n
        for i in range(n):
            low, high = min(low, row[i]), max(high, row[i])
        for i in range(n):
            row[i] -= mean
        scale = np.sqrt(dot(row, row) / n)
        if high - low <= 1e-14 * abs(mean) or not 0.0 < scale < np.inf:
            return False
        for i in range(n):
            row[i] /= scale
            error[i] = (error[i] / scale) ** 2
        cells.mean[c, k], cells.scale[c, k], cells.low[c, k], cells.high[c, k] = mean, scale, low, high
    return True


@kernel
def _is_collinear(x: Floats) -> bool:
    moments = gram(x)
    if not invert(moments):
        return True
    inflation = 0.0
    for k in range(x.shape[0]):
        inflation = max(inflation, moments[k, k] * x.shape[1])
    return inflation > _COLLINEAR_INFLATION
