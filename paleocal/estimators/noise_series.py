"""The estimated noise and the denoised series (Fischer 2024, Eqs. 17-18), put back on the full time axis."""

import numpy as np

from paleocal.estimators.base import Results
from paleocal.estimators.cells import Cells, Series
from paleocal.estimators.general_solver import Point


class NoiseSeries:
    """Collects the variance of V always, and the series themselves if ``keep_series``."""

    OUTPUTS = ("x_noise", "y_noise", "x_denoised", "y_denoised")

    def __init__(self, cells: Cells, keep_series: bool) -> None:
        self._cells = cells
        shape = (*cells.mean.shape, cells.t.shape[1] if keep_series else 0)
        self._noise, self._denoised = np.full((2, *shape), np.nan)
        self._variance = np.full(cells.n.size, np.nan)

    def record(self, c: int, s: Series, point: Point) -> None:
        cells, response_noise = self._cells, point.response_noise
        self._variance[c] = response_noise.var(ddof=1) * cells.scale[c, -1] ** 2
        if self._noise.size:
            noise, scale = np.vstack([point.noise, response_noise]), cells.scale[c][:, None]
            kept = cells.position[c, : cells.n[c]]
            self._noise[c][:, kept] = noise * scale
            self._denoised[c][:, kept] = (np.vstack([s.x, s.y]) - noise) * scale + cells.mean[c][:, None]

    @property
    def results(self) -> Results:
        series = (self._noise[:, :-1], self._noise[:, -1], self._denoised[:, :-1], self._denoised[:, -1])
        return dict(zip(self.OUTPUTS, series, strict=True)) | {"response_noise_variance": self._variance}
