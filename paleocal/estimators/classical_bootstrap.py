"""Closed forms of the classical one-predictor lines, and their pairwise block bootstrap."""

import numpy as np

from paleocal.estimators.compiled import Floats, kernel
from paleocal.estimators.resampling import crosses_vertical, draw_blocks, generator, resample_pairs, too_many_vertical
from paleocal.estimators.small import order_statistic, total

OLS, INVERSE_OLS, OLSBC, RMA, DEMING, WALD_BARTLETT = range(6)


@kernel
def central_moments(x: Floats, y: Floats) -> tuple[float, float, float, float, float]:
    """Both means, then var x, cov and var y with the n - 1 norm."""
    n = x.size
    sx = sy = xx = xy = yy = 0.0
    for i in range(n):
        sx, sy, xx, xy, yy = sx + x[i], sy + y[i], xx + x[i] * x[i], xy + x[i] * y[i], yy + y[i] * y[i]
    return sx / n, sy / n, (xx - sx * sx / n) / (n - 1), (xy - sx * sy / n) / (n - 1), (yy - sy * sy / n) / (n - 1)


@kernel
def _lowest_third(x: Floats, y: Floats, sign: float) -> tuple[float, float]:
    """Sums of x and y over the third with the lowest ``sign`` * x. Ties at its edge share the places left."""
    size, signed = x.size // 3, np.empty(x.size)
    for i in range(x.size):
        signed[i] = sign * x[i]
    edge = order_statistic(signed, size - 1)
    inside = tied = x_sum = y_sum = y_tied = 0.0
    for i in range(x.size):
        if sign * x[i] < edge:
            inside, x_sum, y_sum = inside + 1.0, x_sum + x[i], y_sum + y[i]
        elif sign * x[i] == edge:
            tied, y_tied = tied + 1.0, y_tied + y[i]
    return x_sum + (size - inside) * sign * edge, y_sum + (size - inside) * y_tied / tied


@kernel
def classical_line(kind: int, parameter: float, x: Floats, y: Floats) -> tuple[float, float]:
    """Intercept and slope. ``parameter`` is x's error variance for OLSBC and the noise ratio for Deming."""
    if kind == WALD_BARTLETT:
        (x_low, y_low), (x_high, y_high) = _lowest_third(x, y, 1.0), _lowest_third(x, y, -1.0)
        slope = (y_high - y_low) / (x_high - x_low)
        return (total(y) - slope * total(x)) / x.size, slope
    x_mean, y_mean, xx, xy, yy = central_moments(x, y)
    if kind == OLS:
        slope = xy / xx
    elif kind == INVERSE_OLS:
        slope = yy / xy
    elif kind == OLSBC:
        slope = xy / (xx - parameter)
    elif kind == RMA:
        slope = np.sign(xy) * np.sqrt(yy / xx)
    else:
        linear = yy - parameter * xx
        root = np.sqrt(linear * linear + 4.0 * parameter * xy * xy)
        slope = (linear + root) / (2.0 * xy) if linear > 0.0 else 2.0 * parameter * xy / (root - linear)
    return y_mean - slope * x_mean, slope


@kernel
def bootstrap_classical(
    kind: int, parameter: float, parts: Floats, slope: float, length: int, seed: int, replicates: Floats
) -> bool:
    """Fill ``replicates`` from the rows of ``split_residuals``. False if too many turn vertical."""
    n, n_boot = parts.shape[1], replicates.shape[1]
    state, starts, source = generator(seed), np.empty(n, np.int64), np.empty(n, np.int64)
    x, y, crossings = np.empty(n), np.empty(n), 0
    for replicate in range(n_boot):
        draw_blocks(state, length, starts, source)
        resample_pairs(parts, source, x, y)
        replicates[0, replicate], replicates[1, replicate] = classical_line(kind, parameter, x, y)
        crossings += crosses_vertical(slope, replicates[1, replicate])
    return not too_many_vertical(crossings, n_boot)
