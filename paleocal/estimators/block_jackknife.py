"""An interval for Pearson's correlation that holds its level on short, persistent series.

It is Student's interval for Fisher's z, with the variance and bias from a jackknife that leaves out each block in turn
(Künsch 1989). Any block method misses the memory that outlasts its blocks. A nested bootstrap finds that loss by
resampling again; here it is computed, for the persistence that the series show, so a cell takes linear time.
"""

import numpy as np
from scipy.special import stdtrit

from paleocal._types import Floats
from paleocal.estimators.core.autocorrelation import autocorrelation, mean_spacing
from paleocal.estimators.core.compiling import kernel
from paleocal.estimators.core.linalg import add_scaled, dot, total

FEWEST_SAMPLES = 6  # with fewer, what is left beside a block says nothing of r
_BLOCK_FACTOR = 1.3  # times the square root of n; set by simulation
_NEARLY_ONE = 1.0 - 1e-15


@kernel
def correlation_of_sums(n: int, x: float, y: float, xx: float, xy: float, yy: float) -> float:
    variances = (n * xx - x * x) * (n * yy - y * y)
    return min(max((n * xy - x * y) / np.sqrt(variances), -1.0), 1.0) if variances > 0.0 else 0.0


@kernel
def _fisher_z(r: float) -> float:
    return np.arctanh(min(max(r, -_NEARLY_ONE), _NEARLY_ONE))


@kernel
def running_sums(x: Floats, y: Floats) -> Floats:
    """Sums of x, y, xx, xy and yy up to each sample, twice round, so that any block is one subtraction."""
    n = x.size
    sums = np.zeros((2 * n + 1, 5))
    for i in range(2 * n):
        a, b = x[i if i < n else i - n], y[i if i < n else i - n]
        for k, term in enumerate((a, b, a * a, a * b, b * b)):
            sums[i + 1, k] = sums[i, k] + term
    return sums


@kernel
def _without_each_block(x: Floats, y: Floats, length: int) -> Floats:
    """The correlation of what is left when each block, round the circle, is taken out."""
    n, sums = x.size, running_sums(x, y)
    r = np.empty(n)
    for i in range(n):
        a, b = sums[i + length], sums[i + n]
        r[i] = correlation_of_sums(n - length, b[0] - a[0], b[1] - a[1], b[2] - a[2], b[3] - a[3], b[4] - a[4])
    return r


@kernel
def _left_out_z(t: Floats, x: Floats, y: Floats, linear: bool, length: int) -> Floats:
    values = _without_each_block(x, y, length)
    if linear:  # to fit the trends afresh each time is to take the partial correlation, given time
        centred, middle = t.copy(), total(t) / t.size
        for i in range(t.size):
            centred[i] -= middle
        with_x, with_y = _without_each_block(centred, x, length), _without_each_block(centred, y, length)
        for i in range(t.size):
            left = (1.0 - with_x[i] ** 2) * (1.0 - with_y[i] ** 2)
            values[i] = (values[i] - with_x[i] * with_y[i]) / np.sqrt(left) if left > 0.0 else 0.0
    for i in range(t.size):
        values[i] = _fisher_z(values[i])
    return values


@kernel
def _variance_of_sum(a: float, count: int) -> float:
    """Per term, for a sum of ``count`` terms of an AR(1) series with unit variance."""
    result, power = 1.0, 1.0
    for lag in range(1, count):
        power *= a
        if power < 1e-12:
            break
        result += 2.0 * power * (1.0 - lag / count)
    return result


@kernel
def _variance_of_z(r: float, a: float, b: float, count: int) -> float:
    """``count`` times that of Fisher's z, if one series has the autocorrelation a, and the other's residual has b."""
    # A sample's effect on z has three uncorrelated parts: the product of those two, and the square of each.
    squares = _variance_of_sum(a * a, count) + _variance_of_sum(b * b, count)
    return (1.0 - r * r) * _variance_of_sum(a * b, count) + r * r * squares / 2.0


@kernel
def _shortfall(t: Floats, x: Floats, y: Floats, r: float, a: float, length: int) -> float:
    """The variance of z over what the jackknife is expected to find, if x (with ``a``) and y's residual are AR(1)."""
    n, residual = x.size, y.copy()
    add_scaled(residual, -dot(x, y) / dot(x, x), x)
    b = autocorrelation(t, residual, mean_spacing(t))
    whole, block, share = _variance_of_z(r, a, b, n), _variance_of_z(r, a, b, length), length / n
    # Blocks are compared with the whole series, whose own error is thus hidden from them.
    return whole * (1.0 - share) / (block - share * whole)


@kernel
def _jackknife(left_out: Floats, r: float, length: int) -> tuple[float, float, float]:
    """The bias and variance of z, and that variance's degrees of freedom."""
    n = left_out.size
    mean, squares, fourths = total(left_out) / n, 0.0, 0.0
    for i in range(n):
        squares += (left_out[i] - mean) ** 2
        fourths += (left_out[i] - mean) ** 4
    if length > 1:  # overlapping blocks are worth half as much again as separate ones
        dof = 1.5 * (n / length - 1.0)
    else:  # Satterthwaite's, since a few samples can carry the sum
        dof = max(min(n - 2.0, 3.0 * squares**2 / fourths), 1.0) if fourths > 0.0 else n - 2.0
    scale = (n - length) / length
    return scale * (mean - _fisher_z(r)), scale * squares / n, dof


@kernel
def error_of_z(
    t: Floats, x: Floats, y: Floats, r: float, memories: tuple[float, float], linear: bool, ordered: bool, out: Floats
) -> None:
    """Fill ``out`` with the block length, z's bias and standard error, and the degrees of freedom.

    ``memories`` are the autocorrelations of x and y over the mean spacing.
    """
    n = x.size
    length = min(int(_BLOCK_FACTOR * np.sqrt(n) + 0.5), n // 3) if ordered else 1
    bias, variance, dof = _jackknife(_left_out_z(t, x, y, linear, length), r, length)
    factor = 1.0
    if ordered:  # either series may be the one that drives the other
        factor = max(_shortfall(t, x, y, r, memories[0], length), _shortfall(t, y, x, r, memories[1], length))
    out[0], out[1], out[2], out[3] = length, factor * bias, np.sqrt(factor * variance), dof


def calibrated_limits(r: Floats, bias: Floats, se: Floats, dof: Floats, confidence: float) -> tuple[Floats, Floats]:
    z, half_width = np.arctanh(np.clip(r, -_NEARLY_ONE, _NEARLY_ONE)), se * stdtrit(dof, 0.5 + confidence / 2)
    # The bias is itself uncertain, so it moves only the limit that it moves outwards.
    lower, upper = np.tanh(z - half_width - np.maximum(bias, 0.0)), np.tanh(z + half_width - np.minimum(bias, 0.0))
    return np.minimum(lower, r), np.maximum(upper, r)
