"""Preparing series for a fit."""

from collections.abc import Sequence

import xarray as xr

from paleocal.accessor.base import Part


class Preparing(Part):
    def detrend(self, variables: Sequence[str] | None = None, *, dim: str = "time") -> xr.Dataset:
        """Remove each variable's linear trend and keep its level. The trend's uncertainty is added to its error.

        All are treated over the samples that they share, cell by cell, and are NaN elsewhere.

        Parameters
        ----------
        variables : list of str, optional
            By default every numeric variable along ``dim`` that is not an error.
        dim : str
            The time dimension.
        """
        from paleocal.prepare.anomalies import detrend

        return detrend(self._ds, variables, dim)

    def deseasonalize(self, variables: Sequence[str] | None = None, *, dim: str = "time") -> xr.Dataset:
        """Remove each variable's mean for each calendar month and keep its level. Its errors are carried through.

        All are treated over the samples that they share, cell by cell. They are NaN elsewhere, and in a calendar month
        that has only one sample.

        Parameters
        ----------
        variables : list of str, optional
            By default every numeric variable along ``dim`` that is not an error.
        dim : str
            The time dimension, with dates or decimal years.
        """
        from paleocal.prepare.anomalies import deseasonalize

        return deseasonalize(self._ds, variables, dim)
