"""Circular filtering inside compiled loops, where NumPy's and SciPy's transforms are out of reach.

A filter needs its frequencies in no particular order, so the spectrum stays in bit-reversed order. A signal is
(real or imaginary, sample), with a power of two of samples.
"""

from functools import lru_cache

import numpy as np

from paleocal.estimators.compiled import Floats, Ints, kernel


@lru_cache(maxsize=8)
def plan(size: int) -> tuple[Floats, Ints]:
    """Twiddle factors (those of half-length h start at h), and the frequency index, 0 to size/2, of each output."""
    halves = 2 ** np.arange(size.bit_length() - 1)
    angles = np.concatenate([[0.0], *(-np.pi * np.arange(half) / half for half in halves)])
    order = np.zeros(1, np.int64)
    for _ in halves:
        order = np.concatenate([2 * order, 2 * order + 1])
    return np.array([np.cos(angles), np.sin(angles)]), np.minimum(order, size - order)


@kernel
def forward(signal: Floats, twiddles: Floats) -> None:
    re, im, cos, sin = signal[0], signal[1], twiddles[0], twiddles[1]
    half = re.size // 2
    while half >= 4:
        for start in range(0, re.size, 2 * half):
            for i in range(half):
                a, b, w = np.uint64(start + i), np.uint64(start + half + i), np.uint64(half + i)
                dr, di = re[a] - re[b], im[a] - im[b]
                re[a] += re[b]
                im[a] += im[b]
                re[b], im[b] = dr * cos[w] - di * sin[w], dr * sin[w] + di * cos[w]
        half //= 2
    for group in range(re.size // 4):  # the last two stages need no multiplications
        j = 4 * group
        sr, si, dr, di = re[j] + re[j + 2], im[j] + im[j + 2], re[j] - re[j + 2], im[j] - im[j + 2]
        tr, ti, er, ei = re[j + 1] + re[j + 3], im[j + 1] + im[j + 3], re[j + 1] - re[j + 3], im[j + 1] - im[j + 3]
        re[j], re[j + 1], re[j + 2], re[j + 3] = sr + tr, sr - tr, dr + ei, dr - ei
        im[j], im[j + 1], im[j + 2], im[j + 3] = si + ti, si - ti, di - er, di + er


@kernel
def backward(signal: Floats, twiddles: Floats) -> None:
    """The inverse of ``forward``, times the number of samples."""
    re, im, cos, sin = signal[0], signal[1], twiddles[0], twiddles[1]
    for group in range(re.size // 4):
        j = 4 * group
        sr, si, tr, ti = re[j] + re[j + 1], im[j] + im[j + 1], re[j] - re[j + 1], im[j] - im[j + 1]
        dr, di, ei, er = re[j + 2] + re[j + 3], im[j + 2] + im[j + 3], re[j + 2] - re[j + 3], im[j + 3] - im[j + 2]
        re[j], re[j + 1], re[j + 2], re[j + 3] = sr + dr, tr + er, sr - dr, tr - er
        im[j], im[j + 1], im[j + 2], im[j + 3] = si + di, ti + ei, si - di, ti - ei
    half = 4
    while half < re.size:
        for start in range(0, re.size, 2 * half):
            for i in range(half):
                a, b, w = np.uint64(start + i), np.uint64(start + half + i), np.uint64(half + i)
                tr, ti = re[b] * cos[w] + im[b] * sin[w], im[b] * cos[w] - re[b] * sin[w]
                re[b], im[b] = re[a] - tr, im[a] - ti
                re[a] += tr
                im[a] += ti
        half *= 2


@kernel
def add_filtered_pair(gains: Floats, signal: Floats, out: Floats) -> None:
    """Filter two real series, transformed as one complex one, by a real, even matrix of up to 2 x 2 spectra."""
    rows, columns, size = gains.shape
    re, im, out_re, out_im = signal[0], signal[1], out[0], out[1]
    if rows == columns == 1:
        for i in range(size):
            out_re[i] += gains[0, 0, i] * re[i]
            out_im[i] += gains[0, 0, i] * im[i]
        return
    below, right = rows - 1, columns - 1  # 0 where the second series is missing
    a, b, c, d = gains[0, 0], gains[0, right], gains[below, 0], gains[below, right]
    start = 0
    while start < size:  # in bit-reversed order, the negative frequencies of each octave are its mirror image
        stop = max(2 * start, 1)
        for i in range(stop - start):
            f, m = np.uint64(start + i), np.uint64(stop - 1 - i)
            first_re, first_im = (re[f] + re[m]) / 2.0, (im[f] - im[m]) / 2.0
            second_re, second_im = right * (im[f] + im[m]) / 2.0, right * (re[m] - re[f]) / 2.0
            out_re[f] += a[f] * first_re + b[f] * second_re - below * (c[f] * first_im + d[f] * second_im)
            out_im[f] += a[f] * first_im + b[f] * second_im + below * (c[f] * first_re + d[f] * second_re)
        start = stop
