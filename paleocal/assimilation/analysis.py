"""From a prior and observations to a labelled analysis."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, Unpack

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist

from paleocal._types import Floats
from paleocal.assimilation.inputs import as_prior, chosen_season, in_season, on_rows
from paleocal.assimilation.kalman import Analysis, Localization, gaspari_cohn, update_covariance, update_root
from paleocal.assimilation.operator import CallOptions, ForwardOperator, Observations
from paleocal.assimilation.operator_format import grid_of
from paleocal.cf.axes import Data, find_axis, find_grid
from paleocal.cf.uncertainty import values_and_errors
from paleocal.errors import PaleocalError, require_whole, unknown_name
from paleocal.prepare.masking import array_without_flags
from paleocal.prepare.sites import chord_to_km, unit_vectors
from paleocal.times.seasons import SeasonSpec, other_step

MEMBER = "<member>"


def assimilate(
    prior: Data,
    op: ForwardOperator,
    observations: Observations,
    *,
    dim: str | None = None,
    covariance: ArrayLike | None = None,
    covariance_root: ArrayLike | None = None,
    rank: int | None = None,
    localization_km: float | None = None,
    return_members: bool = False,
    **options: Unpack[CallOptions],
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


class StateMatrix:
    """``values`` is (state, member), with only the rows that no member lacks: ``valid`` marks them among all."""

    def __init__(self, fields: Sequence[xr.DataArray], dim: Hashable | None) -> None:
        self._fields = [each.transpose(..., dim) if dim else each for each in fields]
        self._templates = [each.isel({dim: 0}, drop=True) if dim else each for each in self._fields]
        blocks = [each.values.reshape(like.size, -1) for each, like in zip(self._fields, self._templates, strict=True)]
        present = [np.isfinite(each).all(axis=1) for each in blocks]
        self.valid = np.concatenate(present)
        self.values = np.concatenate([each[rows] for each, rows in zip(blocks, present, strict=True)], dtype=float)

    def positions(self) -> tuple[Floats, Floats]:
        """NaN for a variable without any, such as an index."""
        pairs = []
        for like in self._templates:
            pair = np.full((2, like.size), np.nan)
            if find_axis(like, "latitude") and find_axis(like, "longitude"):
                grid = find_grid(like)
                pair[:] = [
                    xr.Variable(grid.dims, each).set_dims(like.sizes).values.ravel() for each in (grid.lat, grid.lon)
                ]
            pairs.append(pair)
        lat, lon = np.concatenate(pairs, axis=1)[:, self.valid]
        return lat, lon

    def labelled(self, values: Floats, steps: xr.DataArray, suffix: str, words: str) -> dict[str, xr.DataArray]:
        """From (step, state) or (step, state, member), where ``steps`` has the steps' dimensions and labels."""
        whole = np.full((len(values), self.valid.size, *values.shape[2:]), np.nan)
        whole[:, self.valid] = values
        parts = np.split(whole, np.cumsum([each.size for each in self._templates])[:-1], axis=1)
        members = {"member": values.shape[2]} if values.ndim == 3 else {}
        result = {}
        for like, part in zip(self._templates, parts, strict=True):
            if clash := set(like.dims) & {*steps.dims, *members}:
                raise PaleocalError(f"{like.name!r} and the result both need the dimension {clash.pop()!r}. Rename it.")
            sizes: dict[Any, int] = {**steps.sizes, **like.sizes, **members}
            attrs = {"long_name": f"{words} of {like.name}"} | {
                key: like.attrs[key] for key in like.attrs.keys() & {"units"}
            }
            coords = {key: each.variable for source in (like, steps) for key, each in source.coords.items()}
            result[f"{like.name}{suffix}"] = xr.DataArray(
                part.reshape(tuple(sizes.values())), coords, list(sizes), attrs=attrs
            )
        return result


@dataclass(frozen=True)
class Updater:
    """``given`` is a covariance if ``is_full``, else its root; None for an ensemble."""

    op: ForwardOperator
    given: ArrayLike | None
    is_full: bool
    rank: int | None
    localization_km: float | None
    return_members: bool

    def update(self, fields: list[xr.DataArray], ye: xr.DataArray, observed: xr.DataArray) -> xr.Dataset:
        state = StateMatrix(fields, MEMBER if self.given is None else None)
        estimates = ye.values.reshape(len(ye), -1)
        if not np.isfinite(estimates).all():
            lacking = ye["record"].values[~np.isfinite(estimates).all(axis=1)][0]
            raise PaleocalError(f"The prior has missing values at {lacking}. Drop those members, or that record's fit.")
        innovation = observed.values.reshape(len(ye), -1).T - estimates.mean(axis=1)
        mean = state.values.mean(axis=1)
        analysis = self._analyse(state, mean, estimates, innovation)
        steps = observed.notnull().sum("record").astype(np.int32).assign_attrs(long_name="number of records used")
        result = state.labelled(mean + analysis.increment, steps, "", "analysis mean")
        result |= state.labelled(np.sqrt(analysis.variance), steps, "_spread", "analysis standard deviation")
        if analysis.root is not None:
            members = (mean + analysis.increment)[..., None] + analysis.root * np.sqrt(estimates.shape[1] - 1)
            result |= state.labelled(members, steps, "_members", "analysis ensemble")
        return xr.Dataset(result | {"n_observed": steps})

    def _analyse(self, state: StateMatrix, mean: Floats, estimates: Floats, innovation: Floats) -> Analysis:
        taper, noise = self._localization(state), self.op.R
        if self.given is None:
            scale = np.sqrt(estimates.shape[1] - 1)
            root = (state.values - mean[:, None]) / scale
            ye_root = (estimates - estimates.mean(axis=1, keepdims=True)) / scale
        else:
            matrix, H = self._matrix(state), self.op.H[:, np.flatnonzero(state.valid)]
            if self.is_full and self.rank is None:
                cross = (H @ matrix).T
                among = H @ cross
                if taper:
                    cross, among = cross * taper.to_state(slice(None)), among * taper.between_records
                return update_covariance(cross, np.diag(matrix), among, innovation, noise)
            if self.is_full:
                values, vectors = np.linalg.eigh(matrix)
                matrix = vectors * np.sqrt(values.clip(min=0))
            root, ye_root = matrix, H @ matrix
        if self.rank is not None:
            require_whole("rank", self.rank, 1)
            # In the space of the members, which has the same leading modes and is far smaller than the state's.
            modes = np.linalg.eigh(root.T @ root)[1][:, ::-1][:, : self.rank]
            back = modes.T if self.return_members else np.eye(modes.shape[1])
            root, ye_root = root @ modes @ back, ye_root @ modes @ back
        return update_root(root, ye_root, innovation, noise, taper, self.return_members)

    def _matrix(self, state: StateMatrix) -> Floats:
        matrix, size = np.asarray(self.given, dtype=float), self.op.H.shape[1]
        if (
            matrix.ndim != 2
            or len(matrix) != size
            or size != state.valid.size
            or (self.is_full and matrix.shape[1] != size)
        ):
            raise PaleocalError(
                f"The covariance must be {size} by {size if self.is_full else 'its rank'}, in the order of op.columns, "
                f"not {matrix.shape}. The values for land cells are not used."
            )
        matrix = matrix[np.ix_(state.valid, state.valid)] if self.is_full else matrix[state.valid]
        if not np.isfinite(matrix).all() or (
            self.is_full and not np.allclose(matrix, matrix.T, 1e-6, 1e-9 * abs(matrix).max())
        ):
            raise PaleocalError("The covariance has missing values over the ocean, or is not symmetric. Check it.")
        return matrix

    def _localization(self, state: StateMatrix) -> Localization | None:
        if self.localization_km is None:
            return None
        rows = self.op.rows
        sites, cells = unit_vectors(rows["lat"].values, rows["lon"].values), unit_vectors(*state.positions())
        taper = _taper(sites, self.localization_km)
        return Localization(taper(sites), lambda block: taper(cells[block]))


def _taper(sites: Floats, cutoff: float) -> Callable[[Floats], Floats]:
    """What has no position, such as a global mean, is not tapered."""
    return lambda places: gaspari_cohn(chord_to_km(np.nan_to_num(cdist(places, sites))), cutoff)


def _seasonal_fields(
    prior: xr.Dataset, op: ForwardOperator, dim: str | None, season: SeasonSpec, year_label: str | None
) -> list[xr.DataArray]:
    grid = grid_of(op._saved)
    prior = prior.set_coords([name for name in (grid.lat_name, grid.lon_name) if name in prior.data_vars])
    if dim:
        return [
            in_season(array_without_flags(prior[name]), season, year_label) for name in values_and_errors(prior, dim)
        ]
    names = op._saved["state_variable"].values
    for name in set(names) - set(prior.data_vars):
        raise unknown_name("variable of the prior", name, prior.data_vars)
    return [
        in_season(array_without_flags(prior[name]), season, year_label).transpose(..., *grid.dims) for name in names
    ]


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
