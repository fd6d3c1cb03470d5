"""The WLSXY sum of squares (Mudelsee 2023, Eq. 10) as a function of the line's angle, and its minima.

In the angle a vertical line is a point like any other, so a search can pass through it.
"""

import numpy as np

from paleocal.estimators.compiled import Floats, kernel

# Dense around the diagonal, and thinning out to slopes of e^-10 and e^10, where very unequal errors put minima.
_RISING = np.arctan(np.exp(np.sinh(np.linspace(-3.0, 3.0, 40))))
_ANGLES = np.concatenate([-_RISING[::-1], _RISING])


@kernel
def _offset_and_sum(x: Floats, y: Floats, vx: Floats, vy: Floats, angle: float) -> tuple[float, float]:
    cos, sin = np.cos(angle), np.sin(angle)
    weight = first = second = 0.0
    for i in range(x.size):
        r = 1.0 / (vy[i] * cos * cos + vx[i] * sin * sin)
        e = cos * y[i] - sin * x[i]
        weight += r
        first += r * e
        second += r * e * e
    return first / weight, second - first * first / weight


@kernel
def _derivatives(x: Floats, y: Floats, vx: Floats, vy: Floats, angle: float) -> tuple[float, float, float]:
    """The sum at its best intercept, and its first two derivatives in the angle."""
    offset = _offset_and_sum(x, y, vx, vy, angle)[0]
    cos, sin = np.cos(angle), np.sin(angle)
    value = along = tilt = weight = cross = square = 0.0
    for i in range(x.size):
        r = 1.0 / (vy[i] * cos * cos + vx[i] * sin * sin)
        e = cos * y[i] - sin * x[i] - offset
        u, position, difference = r * e, cos * x[i] + sin * y[i], vx[i] - vy[i]
        z = position + 2.0 * cos * sin * difference * u
        value += u * e
        along += u * position
        tilt += u * u * difference
        weight += r
        cross += r * z
        square += r * z * z
    curvature = square - cross * cross / weight - value - (cos * cos - sin * sin) * tilt
    return value, -2.0 * (along + cos * sin * tilt), 2.0 * curvature


@kernel
def descend(x: Floats, y: Floats, vx: Floats, vy: Floats, angle: float, reach: float) -> tuple[float, float]:
    """Safeguarded Newton steps of at most ``reach`` to the nearest minimum: its angle (NaN if none) and sum."""
    value, gradient, curvature = _derivatives(x, y, vx, vy, angle)
    for _ in range(200):
        step = -gradient / curvature if curvature > 0.0 else -np.sign(gradient) * reach
        step = min(max(step, -reach), reach)
        if abs(step) < 1e-8:
            return angle + step, value
        trial = _derivatives(x, y, vx, vy, angle + step)
        if trial[0] <= value * (1.0 + 1e-13):
            angle += step
            value, gradient, curvature = trial
            reach = min(2.0 * reach, 0.3)
        else:
            reach = abs(step) / 4.0
    return np.nan, value


@kernel
def line_at(x: Floats, y: Floats, vx: Floats, vy: Floats, angle: float) -> tuple[float, float]:
    """Intercept and slope of the best line at this angle."""
    return _offset_and_sum(x, y, vx, vy, angle)[0] / np.cos(angle), np.tan(angle)


@kernel
def global_minimum(x: Floats, y: Floats, vx: Floats, vy: Floats) -> tuple[float, float]:
    """Intercept and slope at the lowest of all the minima that a scan of angles brackets."""
    count = _ANGLES.size
    sums = np.empty(count)
    for j in range(count):
        sums[j] = _offset_and_sum(x, y, vx, vy, _ANGLES[j])[1]
    best_angle, best = np.nan, np.inf
    for j in range(count):
        after = (j + 1) % count
        if sums[j] <= sums[j - 1] and sums[j] <= sums[after]:
            angle, value = descend(x, y, vx, vy, _ANGLES[j], (_ANGLES[after] - _ANGLES[j]) % np.pi / 2.0)
            if value < best:
                best_angle, best = angle, value
    return line_at(x, y, vx, vy, best_angle)
