"""Noise whose correlations are repaired frequency by frequency, so that W is applied by FFT and never stored."""

from typing import NamedTuple

import numpy as np

from paleocal.estimators.circulant import add_filtered_pair, backward, forward, plan
from paleocal.estimators.compiled import Floats, Ints, kernel
from paleocal.estimators.noise_models import NoiseModel
from paleocal.estimators.small import add_scaled, dot, weighted_dot
from paleocal.estimators.status import CellFailure, Status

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
