"""Judging estimators on the user's own data."""

from collections.abc import Sequence
from typing import Any

import xarray as xr

from paleocal.accessor.base import Part, shared_parameters
from paleocal.fitting.request import Names, Request
from paleocal.prepare.uncertainty import ErrorSpec, ErrorSpecs


class Judging(Part):
    @shared_parameters
    def compare(
        self,
        x: Names,
        y: str,
        *,
        methods: Sequence[str] | None = None,
        repair: str = "eigen",
        x_err: ErrorSpecs = None,
        y_err: ErrorSpec = None,
        dim: str = "time",
        confidence: float = 0.95,
        min_n: int = 10,
        n_boot: int = 2000,
        block_length: int | str = "auto",
        seed: int = 0,
    ) -> xr.Dataset:
        """Fit the applicable estimators, without priors, side by side on a ``method`` dimension.

        Parameters
        ----------
        <variables>
        methods : list of str, optional
            By default, all that take this many predictors and need no error that is missing.
        repair : {"eigen", "spectral"}
            For ``mepsm``; "spectral" is for grids and long series.
        <errors>
        <common>
        <resampling>

        Returns
        -------
        Dataset
            The fits. ``.sel({"method": "eiv"})`` is a fit like any other. The braces are needed: xarray takes a
            ``method=`` keyword for its own, and selects nothing.
        """
        from paleocal.fitting.comparison import compare

        request = Request(x, y, x_err, y_err, dim, min_n)
        resampling = {"n_boot": n_boot, "block_length": block_length, "seed": seed}
        return compare(self._ds, request, methods, repair=repair, confidence=confidence, **resampling)

    @shared_parameters
    def validate(
        self,
        x: Names,
        y: str,
        *,
        method: str = "eiv",
        folds: int = 5,
        dim: str = "time",
        min_n: int = 10,
        **options: Any,
    ) -> xr.Dataset:
        """Score predictions of ``y`` on blocks of time that were left out of the fit.

        These scores compare noisy values with noisy values, so they favour ``ols`` and its flat slope. Use them to
        see whether a calibration holds over time, not to choose the least biased slope.

        Parameters
        ----------
        <variables>
        method : str
            Any estimator that fits a line.
        folds : int
            Each cell's samples are split into this many consecutive blocks, and each is left out in turn.
        dim : str
            The time dimension.
        min_n : int
            The fewest samples to fit on.
        **options
            For the estimator, such as ``x_err`` or ``prior``.

        Returns
        -------
        Dataset
            ``rmse``, ``r``, ``re`` and ``ce`` over all held-out samples, with ``n`` and ``status``. They are NaN if
            any block's fit failed.
        """
        from paleocal.fitting.skill import validate

        return validate(self._ds, Request(x, y, dim=dim, min_n=min_n), method, folds, **options)
