"""The classical lines, correlation and persistence."""

import xarray as xr

from paleocal._types import Names
from paleocal.accessor.shared import AccessorPart, shared_parameters
from paleocal.cf.uncertainty import ErrorSpec, ErrorSpecs


class ClassicalMethods(AccessorPart):
    @shared_parameters
    def ols(
        self,
        x: Names,
        y: str,
        *,
        x_err: ErrorSpecs = None,
        y_err: ErrorSpec = None,
        dim: str = "time",
        confidence: float = 0.95,
        min_n: int = 10,
        ordered: bool = True,
        n_boot: int = 2000,
        block_length: int | str = "auto",
        seed: int = 0,
    ) -> xr.Dataset:
        """Fit ordinary least squares. Noise in a predictor flattens its slope.

        Errors are not needed; where they exist they give ``reduced_chi2``.

        Parameters
        ----------
        <variables>
        <errors>
        <common>
        <resampling>

        Returns
        -------
        Dataset
            The fit, with ``block_length``.

        See Also
        --------
        olsbc, eiv : Correct for the noise in a predictor.

        References
        ----------
        Mudelsee (2023), Unbiased proxy calibration, Math. Geosci.
        """
        return self._fit("ols", locals())

    @shared_parameters
    def inverse_ols(
        self,
        x: Names,
        y: str,
        *,
        x_err: ErrorSpecs = None,
        y_err: ErrorSpec = None,
        dim: str = "time",
        confidence: float = 0.95,
        min_n: int = 10,
        ordered: bool = True,
        n_boot: int = 2000,
        block_length: int | str = "auto",
        seed: int = 0,
    ) -> xr.Dataset:
        """Regress x on y and invert the line, which puts all the noise on x. Errors are not needed.

        Parameters
        ----------
        <variables>
        <errors>
        <common>
        <resampling>

        Returns
        -------
        Dataset
            The fit, with ``block_length``.

        See Also
        --------
        ols : Puts all the noise on y.
        rma : The geometric mean of the two slopes.

        References
        ----------
        Mudelsee (2023), Unbiased proxy calibration, Math. Geosci.
        """
        return self._fit("inverse_ols", locals())

    @shared_parameters
    def olsbc(
        self,
        x: Names,
        y: str,
        *,
        x_err: ErrorSpecs = None,
        y_err: ErrorSpec = None,
        dim: str = "time",
        confidence: float = 0.95,
        min_n: int = 10,
        ordered: bool = True,
        n_boot: int = 2000,
        block_length: int | str = "auto",
        seed: int = 0,
    ) -> xr.Dataset:
        """Fit ordinary least squares corrected for x's mean error variance (Mudelsee 2023, Eq. 8).

        Parameters
        ----------
        <variables>
        <errors>
        <common>
        <resampling>

        Returns
        -------
        Dataset
            The fit, with ``block_length``.

        See Also
        --------
        ols : The line before the correction.
        eiv : Weighs each sample by its own errors.

        References
        ----------
        Mudelsee (2023), Unbiased proxy calibration, Math. Geosci.
        """
        return self._fit("olsbc", locals())

    @shared_parameters
    def rma(
        self,
        x: Names,
        y: str,
        *,
        x_err: ErrorSpecs = None,
        y_err: ErrorSpec = None,
        dim: str = "time",
        confidence: float = 0.95,
        min_n: int = 10,
        ordered: bool = True,
        n_boot: int = 2000,
        block_length: int | str = "auto",
        seed: int = 0,
    ) -> xr.Dataset:
        """Fit the reduced major axis, whose slope is the ratio of the standard deviations. Errors are not needed.

        Parameters
        ----------
        <variables>
        <errors>
        <common>
        <resampling>

        Returns
        -------
        Dataset
            The fit, with ``block_length``.

        See Also
        --------
        deming : For another ratio of the noise variances than that of the variables.

        References
        ----------
        Mudelsee (2023), Unbiased proxy calibration, Math. Geosci.
        """
        return self._fit("rma", locals())

    @shared_parameters
    def deming(
        self,
        x: Names,
        y: str,
        *,
        noise_ratio: float | None = None,
        x_err: ErrorSpecs = None,
        y_err: ErrorSpec = None,
        dim: str = "time",
        confidence: float = 0.95,
        min_n: int = 10,
        ordered: bool = True,
        n_boot: int = 2000,
        block_length: int | str = "auto",
        seed: int = 0,
    ) -> xr.Dataset:
        """Fit Deming's line for a known ratio of noise variances.

        Parameters
        ----------
        <variables>
        noise_ratio : float, optional
            The noise variance of y over that of x; by default, that of the stated errors.
        <errors>
        <common>
        <resampling>

        Returns
        -------
        Dataset
            The fit, with ``block_length``.

        See Also
        --------
        wlsxy : For errors that vary from sample to sample.
        eiv : For scatter beyond the stated errors.

        References
        ----------
        Mudelsee (2023), Unbiased proxy calibration, Math. Geosci. It gives the bootstrap.
        """
        return self._fit("deming", locals())

    @shared_parameters
    def wald_bartlett(
        self,
        x: Names,
        y: str,
        *,
        x_err: ErrorSpecs = None,
        y_err: ErrorSpec = None,
        dim: str = "time",
        confidence: float = 0.95,
        min_n: int = 10,
        ordered: bool = True,
        n_boot: int = 2000,
        block_length: int | str = "auto",
        seed: int = 0,
    ) -> xr.Dataset:
        """Fit the slope between the centres of the lowest and the highest third of x. Errors are not needed.

        Parameters
        ----------
        <variables>
        <errors>
        <common>
        <resampling>

        Returns
        -------
        Dataset
            The fit, with ``block_length``.

        See Also
        --------
        sinoma : Another slope that needs no errors.
        eiv : For errors that are known.

        References
        ----------
        Mudelsee (2023), Unbiased proxy calibration, Math. Geosci.
        """
        return self._fit("wald_bartlett", locals())

    @shared_parameters
    def pearsont(
        self,
        x: Names,
        y: str,
        *,
        detrend: str = "linear",
        interval: str = "bca",
        dim: str = "time",
        confidence: float = 0.95,
        min_n: int = 10,
        ordered: bool = True,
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
        interval : {"bca", "calibrated"}
            The published interval, which is too narrow for short, persistent series; or one that is calibrated to
            hold its level. That is a block jackknife: it needs 6 samples, and uses neither ``n_boot`` nor ``seed``.
        <common>
        <resampling>

        Returns
        -------
        Dataset
            ``r``, ``r_se``, ``r_lower``, ``r_upper``, ``p_value``, ``tau_x``, ``tau_y`` and the mean ``block_length``.

        See Also
        --------
        persistence : The memory that sets the length of its blocks.
        significant : Tests a map of correlations.

        References
        ----------
        Mudelsee (2003), Estimating Pearson's correlation coefficient with bootstrap confidence interval from serially
        dependent time series, Math. Geol.
        """
        return self._fit("pearsont", locals())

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

        See Also
        --------
        detrend, deseasonalize : Take out what would count as persistence.
        pearsont : A correlation that allows for it.

        References
        ----------
        Mudelsee (2002), TAUEST, Comput. Geosci. 28, 69-72.
        """
        return self._fit("persistence", {"x": None, "y": name, "dim": dim, "min_n": min_n})
