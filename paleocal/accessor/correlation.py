"""Correlation and persistence."""

import xarray as xr

from paleocal.accessor.base import Part, shared_parameters
from paleocal.fitting.request import Names, Request


class Correlation(Part):
    @shared_parameters
    def pearsont(
        self,
        x: Names,
        y: str,
        *,
        detrend: str = "linear",
        dim: str = "time",
        confidence: float = 0.95,
        min_n: int = 10,
        n_boot: int = 2000,
        block_length: int | str = "auto",
        seed: int = 0,
    ) -> xr.Dataset:
        """Estimate Pearson's correlation with a BCa interval that allows for persistence (Mudelsee 2003).

        Parameters
        ----------
        <variables>
        detrend : {"linear", "mean"}
            What is removed from both series first.
        <common>
        <resampling>

        Returns
        -------
        Dataset
            ``r``, ``r_se``, ``r_lower``, ``r_upper``, ``p_value``, ``tau_x``, ``tau_y`` and the mean ``block_length``.
        """
        from paleocal.estimators.pearsont import Pearsont

        estimator = Pearsont(
            detrend=detrend, confidence=confidence, n_boot=n_boot, block_length=block_length, seed=seed
        )
        return self._fit(Request(x, y, dim=dim, min_n=min_n), estimator)

    def persistence(self, name: str, *, dim: str = "time", min_n: int = 10) -> xr.Dataset:
        """Estimate a variable's bias-corrected AR(1) persistence, on even or uneven time (Mudelsee 2002).

        Only the mean is removed, so a trend or a seasonal cycle counts as persistence.

        Parameters
        ----------
        name : str
            The variable.
        dim : str
            The time dimension.
        min_n : int
            A cell with fewer samples gets NaN and a status.

        Returns
        -------
        Dataset
            ``tau`` (in years for dates), and the equivalent ``autocorrelation`` over the mean ``spacing``.
        """
        from paleocal.estimators.persistence import Persistence

        return self._fit(Request(None, name, dim=dim, min_n=min_n), Persistence())
