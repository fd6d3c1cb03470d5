"""What is done with a fit."""

from typing import TYPE_CHECKING

import xarray as xr

from paleocal.accessor.base import Part
from paleocal.prepare.uncertainty import ErrorSpec, ErrorSpecs

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Results(Part):
    def summary(self) -> str:
        """Describe a fit in a few lines: its coefficients, or their spread over cells, and what needs attention.

        A lazy fit is computed for this, so call ``.compute()`` first if you will use it again.
        """
        from paleocal.fitting.summary import summarise

        return summarise(self._ds)

    def predict(
        self, ds: xr.Dataset, *, x_err: ErrorSpecs = None, scatter: bool = False, confidence: float | None = None
    ) -> xr.Dataset:
        """Predict the response from new predictors.

        The interval holds the line's uncertainty, the new predictors' errors and, for ``eiv``, the equation error.

        Parameters
        ----------
        ds : Dataset
            The predictors, named as in the fit.
        x_err : str, float, DataArray or mapping, optional
            Their errors; by default they are looked up as for a fit.
        scatter : bool
            Widen the interval to hold a new *measurement* of the response: add its noise, and all the calibration's
            scatter that the stated errors left unexplained.
        confidence : float, optional
            The level of the interval; by default the fit's.

        Returns
        -------
        Dataset
            ``<y>``, ``<y>_se``, ``<y>_lower``, ``<y>_upper`` and ``extrapolated``.
        """
        from paleocal.fitting.prediction import predict

        return predict(self._ds, ds, x_err, scatter, confidence)

    def reconstruct(
        self,
        ds: xr.Dataset,
        *,
        target: str | None = None,
        x_err: ErrorSpecs = None,
        y_err: ErrorSpec = None,
        confidence: float | None = None,
    ) -> xr.Dataset:
        """Go from the proxy, the fit's response, back to a climate variable.

        The interval is Fieller's. It includes all the calibration's scatter, grows lopsided as the slope weakens,
        and is infinite once the slope's own interval holds zero.

        Parameters
        ----------
        ds : Dataset
            The proxy and, for a fit with several predictors, all of them but the target.
        target : str, optional
            The predictor to reconstruct; by default the one that ``ds`` lacks.
        x_err, y_err : str, float, DataArray or mapping, optional
            Errors of the other predictors and of the proxy, looked up as for a fit. A proxy without one is taken to
            be as noisy as in the calibration.
        confidence : float, optional
            The level of the interval; by default the fit's.

        Returns
        -------
        Dataset
            ``<target>``, ``<target>_se``, ``<target>_lower``, ``<target>_upper``, ``extrapolated`` and ``unbounded``.
        """
        from paleocal.fitting.prediction import reconstruct

        return reconstruct(self._ds, ds, target, x_err, y_err, confidence)

    def significant(self, fdr: float = 0.05) -> xr.DataArray:
        """Mark the cells whose slope, or correlation, differs from zero, with the false discovery rate controlled.

        The test is only as good as the fit's standard errors, so use one that allows for autocorrelation.

        Parameters
        ----------
        fdr : float
            The expected share of false ones among the marked cells. Each predictor is a family of its own.

        Returns
        -------
        DataArray
            True or False for each cell; False where there is no fit.
        """
        from paleocal.fitting.significance import significant

        return significant(self._ds, fdr)

    def plot(
        self,
        kind: str | None = None,
        *,
        data: xr.Dataset | None = None,
        predictor: str | None = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw a fit.

        Parameters
        ----------
        kind : {"line", "map", "forest", "sites", "posteriors", "ridge", "noise"}, optional
            By default: the line for one series, the map for a grid, the forest and the sites for a database, and the
            path for an array of ridges. "posteriors" and "noise" need one ``mepsm`` fit, the latter with
            ``return_noise=True``.
        data : Dataset, optional
            The calibration data, for the line of one cell selected from a larger fit.
        predictor : str, optional
            Which slope to show; by default the first.
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from paleocal.plotting.choice import plot

        return plot(self._ds, kind, data, predictor, ax)
