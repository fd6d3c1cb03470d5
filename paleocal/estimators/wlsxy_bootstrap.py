"""The pairwise block bootstrap of WLSXY, at one pass over the data for most replicates.

A weight at slope b is w / (1 + s g), with w its value at the estimate, s = b² - b0² and g = vx w. About the mean of g
that is w (1 - u d + u² d² - ...) / (1 + s mean), with d = g - mean and u = s / (1 + s mean). So moments weighted by
w, w d and w d² give the sum of squares near the estimate, and Deming's closed form minimises it. A replicate that
strays too far for the series is refitted exactly.
"""

import numpy as np

from paleocal.estimators.compiled import Floats, kernel
from paleocal.estimators.line_angle import descend, line_at
from paleocal.estimators.resampling import (
    crosses_vertical,
    draw_blocks,
    generator,
    resample_pairs,
    split_residuals,
    take,
    too_many_vertical,
)

_TRUSTED = 0.03  # largest typical |u d|; the replicates' spread then errs by under 0.1 %


@kernel
def _expanded_moments(x: Floats, y: Floats, w: Floats, d: Floats, out: Floats) -> None:
    """Sums of 1, x, y, xx, xy and yy, in rows weighted by w, w d and w d²."""
    a0 = a1 = a2 = a3 = a4 = a5 = b0 = b1 = b2 = b3 = b4 = b5 = c0 = c1 = c2 = c3 = c4 = c5 = 0.0
    for i in range(x.size):
        xi, yi, wa = x[i], y[i], w[i]
        xx, xy, yy, wb = xi * xi, xi * yi, yi * yi, wa * d[i]
        wc = wb * d[i]
        a0, a1, a2, a3, a4, a5 = a0 + wa, a1 + wa * xi, a2 + wa * yi, a3 + wa * xx, a4 + wa * xy, a5 + wa * yy
        b0, b1, b2, b3, b4, b5 = b0 + wb, b1 + wb * xi, b2 + wb * yi, b3 + wb * xx, b4 + wb * xy, b5 + wb * yy
        c0, c1, c2, c3, c4, c5 = c0 + wc, c1 + wc * xi, c2 + wc * yi, c3 + wc * xx, c4 + wc * xy, c5 + wc * yy
    out[0, 0], out[0, 1], out[0, 2], out[0, 3], out[0, 4], out[0, 5] = a0, a1, a2, a3, a4, a5
    out[1, 0], out[1, 1], out[1, 2], out[1, 3], out[1, 4], out[1, 5] = b0, b1, b2, b3, b4, b5
    out[2, 0], out[2, 1], out[2, 2], out[2, 3], out[2, 4], out[2, 5] = c0, c1, c2, c3, c4, c5


@kernel
def _combine(m: Floats, first: float, second: float, third: float) -> tuple[float, float, float, float, float, float]:
    return (
        first * m[0, 0] + second * m[1, 0] + third * m[2, 0],
        first * m[0, 1] + second * m[1, 1] + third * m[2, 1],
        first * m[0, 2] + second * m[1, 2] + third * m[2, 2],
        first * m[0, 3] + second * m[1, 3] + third * m[2, 3],
        first * m[0, 4] + second * m[1, 4] + third * m[2, 4],
        first * m[0, 5] + second * m[1, 5] + third * m[2, 5],
    )


@kernel
def _solve_expansion(moments: Floats, start: float, mean: float, spread: float) -> tuple[float, float]:
    """Intercept and slope that minimise the expanded sum; NaN where the expansion cannot be trusted."""
    rest, slope = max(1.0 - mean * start * start, 0.0), start
    for _ in range(12):
        damping = 1.0 / (rest + mean * slope * slope)
        u = (slope * slope - start * start) * damping
        if not abs(u) * spread < _TRUSTED:
            break
        w, x, y, xx, xy, yy = _combine(moments, 1.0, -u, u * u)
        x_mean, y_mean = x / w, y / w
        xx, xy, yy = xx - x * x_mean, xy - x * y_mean, yy - y * y_mean
        a = y_mean - slope * x_mean
        dw, dx, dy, dxx, dxy, dyy = _combine(moments, 0.0, -1.0, 2.0 * u)
        reweighting = dyy + slope * (slope * dxx - 2.0 * dxy) + a * (a * dw + 2.0 * (slope * dx - dy))
        linear = mean * yy - rest * xx - reweighting * damping
        root = np.sqrt(linear * linear + 4.0 * mean * rest * xy * xy)
        previous = slope
        slope = (linear + root) / (2.0 * mean * xy) if linear > 0.0 else 2.0 * rest * xy / (root - linear)
        if abs(slope - previous) <= 1e-4 * abs(slope - start):
            return y_mean - slope * x_mean, slope
    return np.nan, np.nan


@kernel
def bootstrap(
    x: Floats, y: Floats, vx: Floats, vy: Floats, beta: Floats, length: int, seed: int, replicates: Floats
) -> bool:
    """Fill ``replicates`` (intercept or slope, replicate). Gives up, with False, once too many turn vertical."""
    n, n_boot = x.size, replicates.shape[1]
    intercept, slope = beta[0], beta[1]
    swapped = abs(slope) > 1.0  # the fit is symmetric, and a gentle slope stays far from the vertical
    if swapped:
        x, y, vx, vy, intercept, slope = y, x, vy, vx, -intercept / slope, 1.0 / slope
    parts = split_residuals(x, y, vx, vy, intercept, slope)
    w, d, mean, spread = np.empty(n), np.empty(n), 0.0, 0.0
    for i in range(n):
        w[i] = 1.0 / (vy[i] + slope * slope * vx[i])
        mean += vx[i] * w[i] / n
    for i in range(n):
        d[i] = vx[i] * w[i] - mean
        spread += d[i] ** 4 / n
    spread = np.sqrt(np.sqrt(spread))

    state, starts, source = generator(seed), np.empty(n, np.int64), np.empty(n, np.int64)
    new_x, new_y, first, second, moments = np.empty(n), np.empty(n), np.empty(n), np.empty(n), np.empty((3, 6))
    crossings = 0
    for replicate in range(n_boot):
        draw_blocks(state, length, starts, source)
        resample_pairs(parts, source, new_x, new_y)
        take(w, source, first)  # each residual pair moves with its own errors
        take(d, source, second)
        _expanded_moments(new_x, new_y, first, second, moments)
        a, b = _solve_expansion(moments, slope, mean, spread)
        if np.isnan(b):
            take(vx, source, first)
            take(vy, source, second)
            angle = descend(new_x, new_y, first, second, np.arctan(slope), 0.3)[0]
            a, b = line_at(new_x, new_y, first, second, angle)
        if swapped:
            a, b = -a / b, 1.0 / b
        replicates[0, replicate], replicates[1, replicate] = a, b
        crossings += crosses_vertical(beta[1], b)
        if too_many_vertical(crossings, n_boot):
            return False
    return True
