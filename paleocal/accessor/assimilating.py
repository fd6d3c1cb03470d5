"""From a fit to data assimilation."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import xarray as xr

from paleocal.accessor.base import Part

if TYPE_CHECKING:
    from paleocal.assimilation.operator import ForwardOperator


class Assimilating(Part):
    def forward_operator(
        self,
        grid: xr.Dataset,
        *,
        names: Mapping[str, str] | None = None,
        weights: str = "nearest",
        R: str = "proxy",
        residuals_of: xr.Dataset | None = None,
        max_distance_km: float = 300.0,
        ocean: xr.DataArray | None = None,
        site: Sequence[float] | None = None,
    ) -> "ForwardOperator":
        """Build H, its offset and R on a model's grid, with a row for each record or cell that was fitted.

        Failed fits, duplicate cores and sites far from the model's ocean get no row; ``op.left_out`` lists them.
        A lazy fit is computed for this.

        Parameters
        ----------
        grid : Dataset
            Model fields on a regular or curvilinear grid, with NaN on land. Kelvin is allowed for.
        names : mapping, optional
            From the fit's predictors to the model's variables, such as ``{"sst": "tos"}``.
        weights : {"nearest", "bilinear"}
            The nearest ocean cell, or the ocean cells among the four around the site.
        R : {"proxy", "residual", "response_noise"}
            The residual variance less the share of the predictors' errors, and at least the analytical variance; all
            of the residual variance, as cfr and LMR use; or the variance of the response's estimated noise.
        residuals_of : Dataset, optional
            The data that were fitted. R is then a full matrix, with the correlations of the residuals.
        max_distance_km : float
            How far a site may be from an ocean cell.
        ocean : DataArray, optional
            True at sea, for fields that have values on land too.
        site : (lat, lon), optional
            The position, for a fit of one series that has none.

        Returns
        -------
        ForwardOperator

        Examples
        --------
        >>> import paleocal
        >>> ocean = paleocal.datasets.synthetic_ocean(years=5)
        >>> ocean.calib.eiv(["sst", "sss"], "d18O").calib.forward_operator(ocean).H.shape[1]
        1200
        """
        from paleocal.assimilation.building import build_operator
        from paleocal.assimilation.operator import ForwardOperator

        return ForwardOperator(
            build_operator(self._ds, grid, names, weights, R, residuals_of, max_distance_km, ocean, site)
        )
