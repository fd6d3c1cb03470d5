"""The pairwise block bootstrap of WLSXY, from twelve sums for most replicates.

Let the fitted line have slope b, weights w, residuals e and fitted x values f, and let g = vx w and h = g (1 - b² g).
Moving its intercept by a and its slope by d changes a replicate's sum of squares by exactly

    sum of w [(a + d f)² - 2 e (a + d f) (1 + d b g) - d² h e²] / (1 + (2 b + d) d g).

That is smooth in g, so each sample is shared between the two nodes of Gauss's rule for g, which is exact for up to two
different errors. A replicate that strays too far for this is refitted in full.
"""

import numpy as np

from paleocal.estimators.compiled import Floats, kernel
from paleocal.estimators.line_angle import descend, line_at
from paleocal.estimators.replicate_sums import Samples, replicate_sums
from paleocal.estimators.resampling import (
    crosses_vertical,
    draw_blocks,
    generator,
    resample_pairs,
    skip,
    split_residuals,
    take,
    too_many_vertical,
)
from paleocal.estimators.small import dot, total

_TRUSTED = 0.1  # largest typical change of one weight against the others; the replicates' spread errs by under 0.1 %


@kernel
def _nodes(g: Floats, w: Floats) -> tuple[float, float, float, float]:
    """Gauss's two nodes for g, its mean, and a spread that heeds its tails."""
    mean, second, third, fourth = dot(w, g) / total(w), 0.0, 0.0, 0.0
    for i in range(g.size):
        d = g[i] - mean
        second, third, fourth = second + w[i] * d * d, third + w[i] * d**3, fourth + d**4 / g.size
    if not second > 1e-16 * mean * mean * total(w):
        return mean, mean, mean, 0.0
    middle = third / second / 2.0
    half = np.sqrt(middle * middle + second / total(w))
    return mean + middle - half, mean + middle + half, mean, np.sqrt(np.sqrt(fourth))


@kernel
def _gradient(sums: Floats, r: int, b: float, low: float, high: float, d: float) -> tuple[float, float]:
    """Half the derivative of replicate ``r``'s sum of squares at a change of slope ``d``, and the best a there."""
    s = (2.0 * b + d) * d
    at_low, at_high = 1.0 / (1.0 + s * low), 1.0 / (1.0 + s * high)
    pull = weight = gradient = 0.0
    for g, damping, whole, part in ((low, at_low, 1.0, -1.0), (high, at_high, 0.0, 1.0)):
        w, e, f = (
            whole * sums[r, 0] + part * sums[r, 6],
            whole * sums[r, 1] + part * sums[r, 7],
            whole * sums[r, 3] + part * sums[r, 9],
        )
        pull, weight = pull + damping * (e * (1.0 + d * b * g) - d * f), weight + damping * w
    a = pull / weight
    for g, damping, whole, part in ((low, at_low, 1.0, -1.0), (high, at_high, 0.0, 1.0)):
        w, e = whole * sums[r, 0] + part * sums[r, 6], whole * sums[r, 1] + part * sums[r, 7]
        hee, f = whole * sums[r, 2] + part * sums[r, 8], whole * sums[r, 3] + part * sums[r, 9]
        fe, ff = whole * sums[r, 4] + part * sums[r, 10], whole * sums[r, 5] + part * sums[r, 11]
        cross, stretch = a * e + d * fe, 1.0 + d * b * g
        value = a * (a * w + 2.0 * d * f) + d * d * (ff - hee) - 2.0 * cross * stretch
        change = a * f + d * (ff - hee) - fe * stretch - cross * b * g
        gradient += damping * (change - (b + d) * g * damping * value)
    return gradient, a


@kernel
def _solve(sums: Floats, r: int, b: float, low: float, high: float) -> tuple[float, float]:
    """The changes of intercept and slope, by the secant method; NaN unless it soon reaches a minimum."""
    curvature = sums[r, 5] - sums[r, 3] ** 2 / sums[r, 0] - sums[r, 2]
    d, gradient, a = 0.0, sums[r, 1] * sums[r, 3] / sums[r, 0] - sums[r, 4], sums[r, 1] / sums[r, 0]
    step = -gradient / curvature
    for _ in range(12):
        if not curvature > 0.0:
            break
        d, old_gradient, old_a = d + step, gradient, a
        gradient, a = _gradient(sums, r, b, low, high, d)
        curvature, a_rate = (gradient - old_gradient) / step, (a - old_a) / step
        step = -gradient / curvature
        if abs(step) <= 1e-4 * abs(d) and curvature > 0.0:
            return a + a_rate * step, d + step
    return np.nan, np.nan


@kernel
def _refit(parts: Floats, vx: Floats, vy: Floats, slope: float, length: int, seed: int, r: int) -> tuple[float, float]:
    n, state = vx.size, generator(seed)
    source, x, y, new_vx, new_vy = np.empty(n, np.int64), np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    skip(state, r * ((n + length - 1) // length))
    draw_blocks(state, length, np.empty(n, np.int64), source)
    resample_pairs(parts, source, x, y)
    take(vx, source, new_vx)  # each residual pair moves with its own errors
    take(vy, source, new_vy)
    return line_at(x, y, new_vx, new_vy, descend(x, y, new_vx, new_vy, np.arctan(slope), 0.3)[0])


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
    e, w, g, z, h = np.empty(n), np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    for i in range(n):
        e[i], w[i] = y[i] - intercept - slope * x[i], 1.0 / (vy[i] + slope * slope * vx[i])
        g[i], h[i] = vx[i] * w[i], vx[i] * vy[i] * w[i] * w[i]
    low, high, mean, spread = _nodes(g, w)
    for i in range(n):
        z[i] = (g[i] - low) / (high - low) if high > low else 0.5
    sums, crossings = replicate_sums(Samples(parts[0], e, w, z, h), length, seed, n_boot), 0
    for r in range(n_boot):
        a, d = _solve(sums, r, slope, low, high)
        a, b, s = intercept + a, slope + d, (2.0 * slope + d) * d
        if not (abs(s) * spread < _TRUSTED * (1.0 + s * mean) and abs(d) < 1.0):
            a, b = _refit(parts, vx, vy, slope, length, seed, r)
        if swapped:
            a, b = -a / b, 1.0 / b
        replicates[0, r], replicates[1, r] = a, b
        crossings += crosses_vertical(beta[1], b)
        if too_many_vertical(crossings, n_boot):
            return False
    return True
