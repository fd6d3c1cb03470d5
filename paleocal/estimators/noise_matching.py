"""SINOMA's search (Thees et al., Sects. 3-4): add noise to the quieter series until both are equally noisy.

Then the reduced major axis is the right line. Series are standardised and positively correlated.
"""

import numpy as np

from paleocal.estimators.classical_bootstrap import central_moments
from paleocal.estimators.compiled import Floats, kernel
from paleocal.estimators.resampling import Generator, draw

_FAINT = 0.02  # always added, so that a smooth series has fluctuations too
_RESOLUTION = 2**31


@kernel
def bands(values: Floats, out: Floats) -> int:
    """Rows of start, end, mean and standard deviation for each fluctuation, from one local maximum to the next."""
    count, start = 0, -1
    first = second = 0.0
    for i in range(1, values.size - 1):
        value = values[i]
        first += value
        second += value * value
        if value > values[i - 1] and value >= values[i + 1]:
            if start >= 0:
                size = i - start + 1
                out[count, 0], out[count, 1], out[count, 2] = start, i, first / size
                out[count, 3] = np.sqrt(max(second - first * first / size, 1e-300) / (size - 1))
                count += 1
            start, first, second = i, value, value * value
    return count


@kernel
def _overlap(first_mean: float, first_width: float, second_mean: float, second_width: float) -> float:
    top = min(first_mean + first_width, second_mean + second_width)
    return max(top - max(first_mean - first_width, second_mean - second_width), 0.0)


@kernel
def _log_ratio(x: Floats, y: Floats, x_bands: Floats, y_bands: Floats) -> tuple[float, float]:
    """log Q (Eq. 19), positive where y is the noisier series, and the reduced major axis slope."""
    x_mean, y_mean, xx, xy, yy = central_moments(x, y)
    xy = max(xy, 1e-3)  # added noise can undo a weak correlation
    ols, inverse = xy / xx, yy / xy
    x_count, y_count = bands(x, x_bands), bands(y, y_bands)
    at_ols = at_inverse = 1e-3
    i = j = 0
    while i < x_count and j < y_count:
        x_end, y_end = x_bands[i, 1], y_bands[j, 1]
        if min(x_end, y_end) > max(x_bands[i, 0], y_bands[j, 0]):
            x_level, x_width = x_bands[i, 2] - x_mean, x_bands[i, 3]
            y_level, y_width = y_bands[j, 2] - y_mean, y_bands[j, 3]
            at_ols += _overlap(ols * x_level, ols * x_width, y_level, y_width) / (ols * x_width)
            at_inverse += _overlap(inverse * x_level, inverse * x_width, y_level, y_width) / y_width
        i += x_end <= y_end
        j += y_end <= x_end
    return np.log(at_ols / at_inverse), np.sqrt(yy / xx)


@kernel
def _mean_log_ratio(x: Floats, y: Floats, noise: Floats, size: float) -> tuple[float, float]:
    """Means over the realisations, with noise of a positive ``size`` on x, or of a negative one on y."""
    n, count = x.size, noise.shape[0] // 2
    new_x, new_y, x_bands, y_bands = np.empty(n), np.empty(n), np.empty((n, 4)), np.empty((n, 4))
    x_size, y_size = max(size, 0.0) + _FAINT, max(-size, 0.0) + _FAINT
    log_ratio = slope = 0.0
    for k in range(count):
        for i in range(n):
            new_x[i], new_y[i] = x[i] + x_size * noise[k, i], y[i] + y_size * noise[count + k, i]
        one = _log_ratio(new_x, new_y, x_bands, y_bands)
        log_ratio += one[0] / count
        slope += one[1] / count
    return log_ratio, slope


@kernel
def uniform_noise(state: Generator, realisations: int, n: int) -> Floats:
    """Unit-variance rows: ``realisations`` for x, then as many for y."""
    noise, drawn = np.empty((2 * realisations, n)), np.empty(n, np.int64)
    for k in range(2 * realisations):
        draw(state, _RESOLUTION, drawn)
        for i in range(n):
            noise[k, i] = np.sqrt(12.0) * (drawn[i] / _RESOLUTION - 0.5)
    return noise


@kernel
def matched_slope(x: Floats, y: Floats, noise: Floats, halvings: int) -> float:
    """Bisect on the added noise's size. The slope stays between OLS and its inverse, where no variance is negative."""
    _, _, xx, xy, yy = central_moments(x, y)
    if not xy > 0.0:
        return np.nan
    excess = xx * yy / (xy * xy) - 1.0
    low, high = -1.1 * np.sqrt(excess * yy + 1e-12), 1.1 * np.sqrt(excess * xx + 1e-12)
    slope = np.nan
    for _ in range(halvings):
        size = (low + high) / 2.0
        log_ratio, slope = _mean_log_ratio(x, y, noise, size)
        if log_ratio > 0.0:
            low = size
        else:
            high = size
    return min(max(slope, xy / xx), yy / xy)
