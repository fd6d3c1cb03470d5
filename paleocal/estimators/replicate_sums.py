"""The twelve sums that describe each replicate of WLSXY's bootstrap. See ``wlsxy_bootstrap`` for their use.

Position i of a replicate keeps its fitted x, f[i], and takes the residual e, the weight w and the share z of a drawn
sample j. The sums are of 1, e, h e², f, f e and f², weighted first by w and then by w z.
"""

from typing import NamedTuple

import numpy as np

from paleocal.estimators.compiled import Floats, Ints, kernel
from paleocal.estimators.resampling import draw_blocks, draw_spaced, generator

_SHORTEST_TABULATED = 4
_MOST_STARTS_A_REPLICATE = 4


class Samples(NamedTuple):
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
