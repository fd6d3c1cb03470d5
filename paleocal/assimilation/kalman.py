"""The offline Kalman update, with labels."""

from numbers import Real
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from paleocal.assimilation.layout import grid_of
from paleocal.assimilation.observations import on_rows
from paleocal.assimilation.operator import ForwardOperator
from paleocal.assimilation.state import as_prior, chosen_season, in_season
from paleocal.assimilation.updater import MEMBER, Updater
from paleocal.errors import PaleocalError, unknown_name
from paleocal.prepare.seasons import SeasonSpec
from paleocal.prepare.time_step import other_step
from paleocal.prepare.variables import values_and_errors


def assimilate(
    prior: xr.Dataset,
    op: ForwardOperator,
    observations: xr.DataArray | xr.Dataset | ArrayLike,
    *,
    dim: str | None = None,
    covariance: ArrayLike | None = None,
    covariance_root: ArrayLike | None = None,
    rank: int | None = None,
    localization_km: float | None = None,
    return_members: bool = False,
    **options: Any,
) -> xr.Dataset:
    """Update a prior with proxy observations, each time on its own. The prior is read into memory.

    Parameters
    ----------
    prior : Dataset
        An ensemble, of which every variable along ``dim`` is updated; or, with a covariance, the mean. A monthly prior
        is first averaged over the calibration's season. A prior that also has the observations' time is matched to it.
    op : ForwardOperator
        On the prior's grid.
    observations : DataArray or Dataset
        On ``record``, or on the fit's grid, and any other dimensions. NaN is not observed.
    dim : str, optional
        The ensemble's dimension. By default "member" or, failing that, "time": each year is then a member.
    covariance : array, optional
        The prior's covariance, in the order of ``op.columns``, in place of an ensemble.
    covariance_root : array, optional
        Or a matrix X, state by rank, whose product X X' is that covariance.
    rank : int, optional
        Keep only this many leading modes of the covariance.
    localization_km : float, optional
        Taper covariances with Gaspari and Cohn's function, to zero at this distance.
    return_members : bool
        Also return the updated ensemble, as ``<name>_members``.
    **options
        For the call of the operator, such as ``baseline`` or ``draws``.

    Returns
    -------
    Dataset
        Each variable's analysis mean, its standard deviation as ``<name>_spread``, and ``n_observed``.
    """
    if not isinstance(op, ForwardOperator):
        raise PaleocalError(
            "The order is assimilate(prior, op, observations), with op from fit.calib.forward_operator."
        )
    if localization_km is not None and not (isinstance(localization_km, Real) and float(localization_km) > 0):
        raise PaleocalError(f"localization_km must be a positive number, not {localization_km!r}.")
    if covariance is not None and covariance_root is not None:
        raise PaleocalError("Give a covariance or its root, not both.")
    given = covariance if covariance is not None else covariance_root
    season, year_label = chosen_season(op.attrs, options.get("season", "fit"))
    prior, observed = as_prior(prior, "The prior", season), on_rows(op._saved, observations)
    if fault := other_step(observed.assign_attrs(getattr(observations, "attrs", {})), season):
        raise PaleocalError(f"The operator gives {season} means, but the observations are {fault}. Average them alike.")
    if given is not None and (return_members or dim is not None):
        raise PaleocalError(
            "With a covariance the prior is a mean and has no members. Leave out dim and return_members."
        )
    dim = None if given is not None else dim or ("member" if "member" in prior.dims else "time")
    if dim and prior.sizes.get(dim, 0) < 2:
        raise PaleocalError(
            f"The prior has no ensemble along {dim!r}. Name its dimension as dim=, or give a covariance."
        )
    fields, ye = _seasonal_fields(prior, op, dim, season, year_label), op(prior, **options).compute()
    ye = ye.rename({dim: MEMBER}).drop_vars(MEMBER, errors="ignore") if dim else ye
    fields = [each.rename({dim: MEMBER}) if dim else each for each in fields]
    settings = Updater(op, given, covariance is not None, rank, localization_km, return_members)
    result = _each_time(fields, ye, observed, settings)
    attrs = {key: op.attrs[key] for key in ("method", "season", "R") if key in op.attrs}
    return result.assign_attrs(
        attrs | {key: text for key, text in (op.attrs | prior.attrs).items() if key == "synthetic"}
    )


def _seasonal_fields(
    prior: xr.Dataset, op: ForwardOperator, dim: str | None, season: SeasonSpec, year_label: str | None
) -> list[xr.DataArray]:
    grid = grid_of(op._saved)
    prior = prior.set_coords([name for name in (grid.lat_name, grid.lon_name) if name in prior.data_vars])
    if dim:
        return [in_season(prior[name], season, year_label) for name in values_and_errors(prior, dim)]
    names = op._saved["state_variable"].values
    for name in set(names) - set(prior.data_vars):
        raise unknown_name("variable of the prior", name, prior.data_vars)
    return [in_season(prior[name], season, year_label).transpose(..., *grid.dims) for name in names]


def _each_time(fields: list[xr.DataArray], ye: xr.DataArray, observed: xr.DataArray, settings: Updater) -> xr.Dataset:
    """A prior that changes along a dimension of the observations is updated label by label."""
    for dim in set(ye.dims) - {"record", MEMBER}:
        if dim not in observed.dims:
            if ye.sizes[dim] > 1:
                raise PaleocalError(
                    f"The prior has a dimension {dim!r} that the observations lack. Select or stack it."
                )
            return _each_time(
                [each.squeeze(dim, drop=True) for each in fields], ye.squeeze(dim, drop=True), observed, settings
            )
        if not np.isin(observed[dim].values, ye[dim].values).all():
            raise PaleocalError(
                f"The prior lacks some of the observations' {dim!r} labels. Select those that both have."
            )
        places = [int(np.flatnonzero(ye[dim].values == label)[0]) for label in observed[dim].values]
        steps = [
            _each_time(
                [each.isel({dim: at}, drop=True, missing_dims="ignore") for each in fields],
                ye.isel({dim: at}, drop=True),
                observed.isel({dim: k}, drop=True),
                settings,
            )
            for k, at in enumerate(places)
        ]
        return xr.concat(steps, observed[dim], coords="minimal", compat="override")
    return settings.update(fields, ye, observed)
