"""Noise whose correlations are repaired frequency by frequency, so that W is applied by FFT and never stored.

The transforms are our own, as NumPy's and SciPy's are out of reach inside compiled loops. A filter needs its
frequencies in no particular order, so the spectrum stays in bit-reversed order. A signal is (real or imaginary,
sample), with a power of two of samples.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from paleocal._types import Floats, Ints
from paleocal.estimators.core.base import CellFailure, Status
from paleocal.estimators.core.compiling import kernel
from paleocal.estimators.core.linalg import add_scaled, dot, weighted_dot
from paleocal.estimators.core.noise_models import NoiseModel

_TOLERANCE = 1e-9  # of the conjugate-gradient residual, relative to the right-hand side


class _Channels(NamedTuple):
    """Correlated noise series (the predictors, then perhaps the response) plus white noise."""

    deviations: Floats  # (channel, sample)
    white: Floats
    places: Ints
    spectrum: Floats  # (channel, channel, frequency), divided by the transform's length
    twiddles: Floats


def transform_length(places: Ints, lags: int) -> int:
    """Long enough that the two ends of the series do not meet round the circle."""
    return max(8, 1 << int(places[-1] + 2 * lags).bit_length())


def repaired_spectrum(correlations: Floats, size: int) -> Floats:
    """Clip the cross-spectrum's negative eigenvalues at each frequency, then restore unit variances."""
    # The correlations are even, so their spectrum is twice that of one side, less lag 0, which that counts twice.
    spectrum = 2 * np.fft.rfft(correlations, size).real - correlations[..., :1]
    if len(spectrum) == 1:
        clipped = np.maximum(spectrum, 0.0)
    elif len(spectrum) == 2:  # in closed form, since LAPACK is slow on many tiny matrices
        middle = (spectrum[0, 0] + spectrum[1, 1]) / 2
        radius = np.hypot(spectrum[0, 0] - middle, spectrum[0, 1])
        low, high, identity = np.maximum(middle - radius, 0), np.maximum(middle + radius, 0), np.eye(2)[..., None]
        share = np.divide(high - low, 2 * radius, out=np.zeros_like(radius), where=radius > 0)
        clipped = (low + high) / 2 * identity + share * (spectrum - middle * identity)
    else:
        values, vectors = np.linalg.eigh(spectrum.transpose(2, 0, 1))
        clipped = np.einsum("fjm,fkm->jkf", vectors * np.maximum(values, 0.0)[:, None, :], vectors)
    # The mean over the whole circle, on which only frequency 0 and Nyquist have no mirror image.
    variances = np.diag(2 * clipped.sum(axis=2) - clipped[..., 0] - clipped[..., -1]) / size
    return clipped / np.sqrt(np.outer(variances, variances))[..., None]


class SpectralNoise(NoiseModel):
    """``spectrum`` runs from frequency 0 to Nyquist. A channel beyond the predictors is the response's."""

    def __init__(self, spectrum: Floats, places: Ints, deviations: Floats, white: Floats) -> None:
        size = 2 * (spectrum.shape[2] - 1)
        twiddles, frequencies = plan(size)
        self._channels = _Channels(deviations, white, places, np.take(spectrum / size, frequencies, axis=2), twiddles)

    def _gains(self, slopes: Floats) -> Floats:
        gains = np.ones(len(self._channels.deviations))
        gains[: slopes.size] = slopes
        return gains

    def solve(self, slopes: Floats, rows: Floats, guess: Floats | None = None) -> Floats:
        solution = np.zeros(rows.shape) if guess is None else guess.copy()
        if not _conjugate_gradients(self._channels, self._gains(slopes), rows, _TOLERANCE, solution):
            raise CellFailure(Status.NOT_CONVERGED)
        return solution

    def rough_solve(self, slopes: Floats, rows: Floats) -> Floats:
        solution = np.zeros(rows.shape)
        # One digit is enough for a first Hessian, which BFGS then corrects.
        _conjugate_gradients(self._channels, self._gains(slopes), rows, 0.1, solution)
        return solution

    def predictor_noise(self, slopes: Floats, u: Floats) -> Floats:
        return -_correlate(self._channels, self._gains(slopes), u)[: slopes.size]


@kernel
def _spread(scale: Floats, values: Floats, places: Ints, twiddles: Floats, signal: Floats) -> None:
    signal.fill(0.0)
    for i in range(values.size):
        signal[0, np.uint64(places[i])] = scale[i] * values[i]
    forward(signal, twiddles)


@kernel
def _collect(signal: Floats, scale: Floats, places: Ints, twiddles: Floats, out: Floats) -> None:
    backward(signal, twiddles)
    for i in range(out.size):
        out[i] = scale[i] * signal[0, np.uint64(places[i])]


@kernel
def _correlate(ch: _Channels, gains: Floats, u: Floats) -> Floats:
    """For each channel j, the sum over k of gains[k] Ω_jk u. Two real channels share one complex transform."""
    count, size, places = gains.size, ch.spectrum.shape[2], ch.places
    signals, mixed, out = np.zeros(((count + 1) // 2, 2, size)), np.empty((2, size)), np.empty((count, u.size))
    for k in range(count):
        signal, scale, gain = signals[k // 2, k % 2], ch.deviations[k], gains[k]
        for i in range(u.size):
            signal[np.uint64(places[i])] = gain * scale[i] * u[i]
    for pair in range(len(signals)):
        forward(signals[pair], ch.twiddles)
    for j in range(0, count, 2):
        mixed.fill(0.0)
        for k in range(0, count, 2):
            add_filtered_pair(ch.spectrum[j : j + 2, k : k + 2], signals[k // 2], mixed)
        backward(mixed, ch.twiddles)
        for k in range(j, min(j + 2, count)):
            row, signal, scale = out[k], mixed[k % 2], ch.deviations[k]
            for i in range(u.size):
                row[i] = scale[i] * signal[np.uint64(places[i])]
    return out


@kernel
def _apply(ch: _Channels, gains: Floats, u: Floats) -> Floats:
    """W u"""
    correlated, white, result = _correlate(ch, gains, u), ch.white, np.empty(u.size)
    for i in range(u.size):
        result[i] = white[i] * u[i]
    for k in range(gains.size):
        add_scaled(result, gains[k], correlated[k])
    return result


@kernel
def _preconditioner(ch: _Channels, gains: Floats) -> tuple[Floats, Floats]:
    """W is nearly D C D with D diagonal and C circulant: 1/D, and the spectrum of C's inverse."""
    n, size = ch.white.size, ch.spectrum.shape[2]
    precision, scale = ch.white.copy(), np.empty(n)
    for k in range(gains.size):
        for i in range(n):
            precision[i] += (gains[k] * ch.deviations[k, i]) ** 2
    for i in range(n):
        precision[i] = 1.0 / precision[i]
        scale[i] = np.sqrt(precision[i])
    spectrum = np.empty(size)
    spectrum.fill(dot(ch.white, precision) / size)
    for j in range(gains.size):
        for k in range(gains.size):
            share = gains[j] * gains[k] * weighted_dot(precision, ch.deviations[j], ch.deviations[k])
            add_scaled(spectrum, share, ch.spectrum[j, k])
    for f in range(size):
        spectrum[f] = 1.0 / spectrum[f]
    return scale, spectrum


@kernel
def _conjugate_gradients(ch: _Channels, gains: Floats, rows: Floats, tolerance: float, solution: Floats) -> bool:
    n, size = ch.white.size, ch.spectrum.shape[2]
    scale, inverse_spectrum = _preconditioner(ch, gains)
    signal, smoothed = np.empty((2, size)), np.empty(n)
    for row in range(rows.shape[0]):
        u, residual, direction = solution[row], rows[row].copy(), np.zeros(n)
        goal, previous = tolerance**2 * dot(residual, residual), 1.0
        if dot(u, u) > 0.0:
            add_scaled(residual, -1.0, _apply(ch, gains, u))
        for _ in range(5000):
            if not dot(residual, residual) > goal:
                break
            _spread(scale, residual, ch.places, ch.twiddles, signal)
            for f in range(size):
                signal[0, f] *= inverse_spectrum[f]
                signal[1, f] *= inverse_spectrum[f]
            _collect(signal, scale, ch.places, ch.twiddles, smoothed)
            current = dot(residual, smoothed)
            for i in range(n):
                direction[i] = smoothed[i] + current / previous * direction[i]
            image = _apply(ch, gains, direction)
            step, previous = current / dot(direction, image), current
            add_scaled(u, step, direction)
            add_scaled(residual, -step, image)
        if not dot(residual, residual) <= goal:
            return False
    return True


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
            # The first series' spectrum is the Hermitian part, and the second's the anti-Hermitian part.
            first_re, first_im = (re[f] + re[m]) / 2.0, (im[f] - im[m]) / 2.0
            second_re, second_im = right * (im[f] + im[m]) / 2.0, right * (re[m] - re[f]) / 2.0
            out_re[f] += a[f] * first_re + b[f] * second_re - below * (c[f] * first_im + d[f] * second_im)
            out_im[f] += a[f] * first_im + b[f] * second_im + below * (c[f] * first_re + d[f] * second_re)
        start = stop
