"""Weighted least squares for both variables (Mudelsee 2023), and its pairwise block bootstrap.

Most replicates are fitted from twelve sums. Let the fitted line have slope b, weights w, residuals e and fitted x
values f, and let g = vx w and h = g (1 - b² g). Moving its intercept by a and its slope by d changes a replicate's sum
of squares by exactly

    sum of w [(a + d f)² - 2 e (a + d f) (1 + d b g) - d² h e²] / (1 + (2 b + d) d g).

That is smooth in g, so each sample is shared between the two nodes of Gauss's rule for g, which is exact for up to two
different errors. A replicate that strays too far for this is refitted in full.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from paleocal._types import Floats, Ints
from paleocal.errors import PaleocalError, keyword, remedy, require_choice
from paleocal.estimators.classical import OLS, bootstrap_classical
from paleocal.estimators.core.base import MUDELSEE_2023, Results, Status
from paleocal.estimators.core.batches import Cells, series
from paleocal.estimators.core.bootstrap import (
    BootstrappedLine,
    choose_block_length,
    crosses_vertical,
    draw_blocks,
    draw_spaced,
    generator,
    replicate_covariance,
    resample_pairs,
    skip,
    split_residuals,
    take,
    too_many_vertical,
)
from paleocal.estimators.core.compiling import kernel
from paleocal.estimators.core.correlated_errors import bootstrap_york, fit_york
from paleocal.estimators.core.linalg import assign, dot, invert, total
from paleocal.estimators.core.line import Lines
from paleocal.estimators.core.sandwich import solve_and_screen
from paleocal.estimators.core.white_noise import adjusted_design, descend, information, line_at, residuals, weights

# Tabulating costs every possible start of every block, which pays only for long blocks and many replicates.
_SHORTEST_TABULATED = 4
_MOST_STARTS_A_REPLICATE = 4

_TRUSTED = 0.1  # largest typical change of one weight against the others; the replicates' spread errs by under 0.1 %


@dataclass(frozen=True, kw_only=True)
class Wlsxy(BootstrappedLine):
    name = "wlsxy"
    citation = MUDELSEE_2023
    rank = 2
    overshoots = True

    interval: str = "bootstrap"
    refit: str = "wlsxy"
    xy_correlation: str | float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("interval", self.interval, ("bootstrap", "analytic", "hac"))
        require_choice("refit", self.refit, ("wlsxy", "ols"))
        if self.interval != "bootstrap" and (self.refit != "wlsxy" or self.block_length != "auto"):
            names = remedy("refit and block_length", "Options such as --block-length")
            raise PaleocalError(f"{names} belong to {keyword('interval', 'bootstrap')}. Use it, or leave them out.")
        if self.refit == "ols" and self.xy_correlation is not None:
            raise PaleocalError(
                f"{keyword('refit', 'ols')} reproduces published intervals, which have no {keyword('xy_correlation')}. "
                "Leave one out."
            )

    @property
    def own_outputs(self) -> tuple[str, ...]:
        of_interval = super().own_outputs if self.interval == "bootstrap" else ()
        return *of_interval, *(("xy_error_covariance",) if self.xy_correlation is not None else ())

    def solve(self, cells: Cells, lines: Lines) -> Results:
        if self.xy_correlation is not None:
            return self._solve_correlated(cells, lines)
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

    def _solve_correlated(self, cells: Cells, lines: Lines) -> Results:
        correlations = np.ascontiguousarray(cells.extra[:, -1])
        results = fit_york(cells, lines, correlations, is_robust=self.interval == "hac")
        if self.interval == "bootstrap":
            results["block_length"] = lengths = np.full(cells.n.size, np.nan)
            bootstrap_york(cells, lines, correlations, *self.resampling, lengths)
        return results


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


class Samples(NamedTuple):
    """Position i of a replicate keeps f[i], and takes e, w, h and the upper node's share z from a drawn sample.

    The twelve sums are of 1, e, h e², f, f e and f², weighted first by w and then by w z.
    """

    f: Floats
    e: Floats
    w: Floats
    z: Floats
    h: Floats


@kernel
def replicate_sums(samples: Samples, length: int, seed: int, n_boot: int) -> Floats:
    """As (replicate, sum). Both ways draw the same blocks; the second is quicker where blocks recur often."""
    sums = np.zeros((n_boot, 12))
    if length < _SHORTEST_TABULATED or samples.f.size > _MOST_STARTS_A_REPLICATE * n_boot:
        _sum_by_sample(samples, length, seed, sums)
    else:
        _sum_by_block(samples, length, seed, sums)
    return sums


@kernel
def _sum_by_sample(samples: Samples, length: int, seed: int, sums: Floats) -> None:
    f, e, w, z, h = samples
    n, state = f.size, generator(seed)
    starts, source, squares = np.empty(n, np.int64), np.empty(n, np.int64), h * e * e
    for r in range(len(sums)):
        draw_blocks(state, length, starts, source)
        # Twelve scalars stay in registers, where an array would be stored at every sample.
        a0 = a1 = a2 = a3 = a4 = a5 = b0 = b1 = b2 = b3 = b4 = b5 = 0.0
        for i in range(n):
            j = np.uint64(source[i])
            fi, ej, square, wa = f[i], e[j], squares[j], w[j]
            wb, fe, ff = wa * z[j], fi * ej, fi * fi
            a0, a1, a2, a3, a4, a5 = a0 + wa, a1 + wa * ej, a2 + wa * square, a3 + wa * fi, a4 + wa * fe, a5 + wa * ff
            b0, b1, b2, b3, b4, b5 = b0 + wb, b1 + wb * ej, b2 + wb * square, b3 + wb * fi, b4 + wb * fe, b5 + wb * ff
        for k, value in enumerate((a0, a1, a2, a3, a4, a5, b0, b1, b2, b3, b4, b5)):
            sums[r, k] = value


@kernel
def _sum_by_block(samples: Samples, length: int, seed: int, sums: Floats) -> None:
    """For each place of a block, tabulate the sums of every possible start; a replicate then costs its blocks."""
    f, e, w, z, h = samples
    n, n_boot = f.size, len(sums)
    count, blocks = n - length + 1, (n + length - 1) // length
    terms = np.empty((6, n))
    for i in range(n):
        terms[0, i], terms[1, i], terms[2, i] = w[i], w[i] * e[i], w[i] * h[i] * e[i] * e[i]
        for k in range(3):
            terms[3 + k, i] = terms[k, i] * z[i]
    plain, crossed, starts = np.empty((6, count)), np.empty((6, count)), np.empty(n_boot, np.int64)
    for block in range(blocks):
        here = f[block * length : (block + 1) * length]
        if block == 0 or here.size < length:
            _slide_plain(terms, here.size, plain)
        for half in (0, 3):
            _slide_crossed(terms[half], terms[half + 1], here, crossed[half], crossed[half + 1], crossed[half + 2])
        draw_spaced(generator(seed)[0], block, blocks, count, starts)
        _add_drawn(plain, crossed, starts, sums)


@kernel
def _slide_plain(terms: Floats, length: int, out: Floats) -> None:
    out.fill(0.0)
    for k in range(len(terms)):
        row = out[k]
        for offset in range(length):
            shifted = terms[k, offset:]
            for start in range(row.size):
                row[start] += shifted[start]


@kernel
def _slide_crossed(w: Floats, we: Floats, f: Floats, wf: Floats, wef: Floats, wff: Floats) -> None:
    """Four offsets at a time, since the stores would otherwise set the pace."""
    wf.fill(0.0)
    wef.fill(0.0)
    wff.fill(0.0)
    last = f.size - 1
    for k in range(0, f.size, 4):
        k1, k2, k3 = min(k + 1, last), min(k + 2, last), min(k + 3, last)
        # Offsets past the block's end are clamped and multiplied by zero, which keeps the loops free of branches.
        f0, f1, f2, f3 = f[k], f[k1] * (k1 > k), f[k2] * (k2 > k1), f[k3] * (k3 > k2)
        w0, w1, w2, w3, e0, e1, e2, e3 = w[k:], w[k1:], w[k2:], w[k3:], we[k:], we[k1:], we[k2:], we[k3:]
        for s in range(wf.size):
            wf[s] += f0 * w0[s] + f1 * w1[s] + f2 * w2[s] + f3 * w3[s]
            wff[s] += f0 * f0 * w0[s] + f1 * f1 * w1[s] + f2 * f2 * w2[s] + f3 * f3 * w3[s]
        for s in range(wf.size):
            wef[s] += f0 * e0[s] + f1 * e1[s] + f2 * e2[s] + f3 * e3[s]


@kernel
def _add_drawn(plain: Floats, crossed: Floats, starts: Ints, sums: Floats) -> None:
    for r in range(starts.size):
        start = np.uint64(starts[r])
        for k in range(3):
            sums[r, k] += plain[k, start]
            sums[r, 3 + k] += crossed[k, start]
            sums[r, 6 + k] += plain[3 + k, start]
            sums[r, 9 + k] += crossed[3 + k, start]


@kernel
def _nodes(g: Floats, w: Floats) -> tuple[float, float, float, float]:
    """Gauss's two nodes for g, its mean, and a spread that heeds its tails."""
    mean, second, third, fourth = dot(w, g) / total(w), 0.0, 0.0, 0.0
    for i in range(g.size):
        d = g[i] - mean
        second, third, fourth = second + w[i] * d * d, third + w[i] * d**3, fourth + d**4 / g.size
    # Equal errors need one node only.
    if not second > 1e-16 * mean * mean * total(w):
        return mean, mean, mean, 0.0
    # The roots of the quadratic that is orthogonal under the weights. They match g's first three moments.
    middle = third / second / 2.0
    half = np.sqrt(middle * middle + second / total(w))
    return mean + middle - half, mean + middle + half, mean, np.sqrt(np.sqrt(fourth))


@kernel
def _gradient(sums: Floats, r: int, b: float, low: float, high: float, d: float) -> tuple[float, float]:
    """Half the derivative of replicate ``r``'s sum of squares at a change of slope ``d``, and the best a there."""
    s = (2.0 * b + d) * d
    at_low, at_high = 1.0 / (1.0 + s * low), 1.0 / (1.0 + s * high)
    pull = weight = gradient = 0.0
    # The upper node's sums are those weighted by z, and the lower node's are the rest.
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
        # The secant converges faster than linearly, so after this last step the error is far smaller still.
        if abs(step) <= 1e-4 * abs(d) and curvature > 0.0:
            return a + a_rate * step, d + step
    return np.nan, np.nan


@kernel
def _refit(parts: Floats, vx: Floats, vy: Floats, slope: float, length: int, seed: int, r: int) -> tuple[float, float]:
    n, state = vx.size, generator(seed)
    source, x, y, new_vx, new_vy = np.empty(n, np.int64), np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    # To the draws that this replicate's sums were made from.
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
