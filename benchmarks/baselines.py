"""The bootstraps as a capable user would write them with other libraries."""

import numpy as np
import odrpack
from arch.bootstrap import StationaryBootstrap
from numpy.typing import NDArray

Floats = NDArray[np.float64]


def _york(x: Floats, y: Floats, vx: Floats, vy: Floats, slope: Floats) -> tuple[Floats, Floats]:
    """York et al. (2004), for every row at once."""
    for _ in range(100):
        weight = 1 / (vy + slope[:, None] ** 2 * vx)
        total = weight.sum(axis=1)
        x_mean, y_mean = np.einsum("ij,ij->i", weight, x) / total, np.einsum("ij,ij->i", weight, y) / total
        u, v = x - x_mean[:, None], y - y_mean[:, None]
        adjusted = weight * weight * (u * vy + slope[:, None] * v * vx)
        previous, slope = slope, np.einsum("ij,ij->i", adjusted, v) / np.einsum("ij,ij->i", adjusted, u)
        if np.allclose(slope, previous, rtol=1e-6, atol=0):
            break
    return y_mean - slope * x_mean, slope


def _replicates(x: Floats, y: Floats, vx: Floats, vy: Floats, length: int, count: int) -> tuple[Floats, list[Floats]]:
    """The line, and the resampled x, y, vx and vy as (replicate, time)."""
    n = x.size
    line = np.concatenate(_york(x[None], y[None], vx[None], vy[None], np.polyfit(x, y, 1)[:1]))
    u = (y - line[0] - line[1] * x) / (vy + line[1] ** 2 * vx)
    x_residual, y_residual = -line[1] * vx * u, vy * u
    starts = np.random.default_rng(0).integers(n - length + 1, size=(count, -(-n // length), 1))
    j = (starts + np.arange(length)).reshape(count, -1)[:, :n]
    return line, [x - x_residual + x_residual[j], y - y_residual + y_residual[j], vx[j], vy[j]]


def numpy_bootstrap(x: Floats, y: Floats, vx: Floats, vy: Floats, length: int, count: int) -> tuple[float, float]:
    """The slope and its standard error."""
    line, (x, y, vx, vy) = _replicates(x, y, vx, vy, length, count)
    return line[1], _york(x, y, vx, vy, np.full(count, line[1]))[1].std(ddof=1)


def odrpack_bootstrap(x: Floats, y: Floats, vx: Floats, vy: Floats, length: int, count: int) -> tuple[float, float]:
    def slope(x: Floats, y: Floats, vx: Floats, vy: Floats) -> float:
        return odrpack.odr_fit(lambda x, b: b[0] + b[1] * x, x, y, line, weight_x=1 / vx, weight_y=1 / vy).beta[1]

    line, resampled = _replicates(x, y, vx, vy, length, count)
    return slope(x, y, vx, vy), float(np.std([slope(*each) for each in zip(*resampled, strict=True)], ddof=1))


def arch_interval(x: Floats, y: Floats, length: float, count: int) -> Floats:
    def correlation(x: Floats, y: Floats) -> Floats:
        x, y = x - x.mean(), y - y.mean()
        return np.array([x @ y / np.sqrt((x @ x) * (y @ y))])

    bootstrap = StationaryBootstrap(round(length), x, y, seed=0)
    return bootstrap.conf_int(correlation, reps=count, method="bca").ravel()
