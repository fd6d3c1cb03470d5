"""The forward operator, and Ye: its lazy application to a prior."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any, TypedDict, Unpack

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from paleocal._saved import atomic_path, load_netcdf, require_readable
from paleocal._types import Floats, PathLike
from paleocal.assimilation import exports
from paleocal.assimilation.inputs import (
    FEWEST_ANOMALIES,
    as_prior,
    chosen_season,
    field_on,
    in_season,
    kind_of_predictor,
    require_like_calibration,
    require_same_scale,
    unit_shift,
)
from paleocal.assimilation.operator_format import grid_of, require_complete
from paleocal.cf.axes import Data
from paleocal.cf.units import is_climate_unit, is_temperature, kelvin_offset
from paleocal.cf.variables import as_dataset
from paleocal.errors import PaleocalError, require_choice, require_whole, unknown_name
from paleocal.prepare.averaging import weigh
from paleocal.prepare.magnitudes import guarded
from paleocal.prepare.masking import array_without_flags, without_flags
from paleocal.prepare.sites import CELL, at_cells
from paleocal.times.seasons import SeasonSpec

BASELINES = ("absolute", "anomaly", "calibration")

Observations = xr.DataArray | xr.Dataset | ArrayLike


class CallOptions(TypedDict, total=False):
    """The keywords of an operator's call, for the functions that hand them on."""

    season: SeasonSpec
    baseline: str
    reference: Data | None
    draws: int | str | None
    seed: int


class ForwardOperator:
    """``proxy = H @ x + offset``, with error covariance ``R``. Made by ``fit.calib.forward_operator``.

    The state ``x`` holds each variable's whole grid in turn, land included, with the last dimension varying fastest.
    """

    def __init__(self, saved: xr.Dataset) -> None:
        self._saved, self._grid = saved, grid_of(saved)

    @cached_property
    def H(self) -> sparse.csr_array:
        """Rows by state, in blocks such as [H_sst H_sss]."""
        rows, columns, values = (self._saved[f"H_{part}"].values for part in ("row", "column", "value"))
        sizes = self._saved.sizes
        return sparse.csr_array((values, (rows, columns)), (sizes["record"], sizes["predictor"] * self._grid.lat.size))

    @property
    def offset(self) -> Floats:
        """The intercepts, for a state in the model's own units."""
        return self._saved["offset"].values.copy()

    @property
    def R(self) -> Floats:
        """The error variances or, if the operator was built with ``residuals_of``, their covariance matrix."""
        return self._saved["R_matrix" if "R_matrix" in self._saved else "R"].values.copy()

    @property
    def covariance(self) -> xr.DataArray:
        """Of each row's intercept and slopes."""
        return self._saved["covariance"].copy()

    @property
    def rows(self) -> xr.Dataset:
        """Each row's ``record``, position, coefficients, offset and error variance."""
        return self._saved[["slope", "intercept", "offset", "R", "distance_km"]].drop_attrs(deep=False).copy(deep=True)

    @property
    def columns(self) -> xr.Dataset:
        """Each column's ``state_variable``, ``lat``, ``lon`` and whether it is ``ocean``."""
        names, grid = self._saved["state_variable"].values, self._grid
        cells = {"lat": grid.lat, "lon": grid.lon, "ocean": self._saved["ocean"].values.astype(bool)}
        labels = {name: ("state", np.tile(each.ravel(), names.size)) for name, each in cells.items()}
        return xr.Dataset({"state_variable": ("state", np.repeat(names, grid.lat.size))} | labels)

    @property
    def left_out(self) -> dict[str, str]:
        """The records or cells of the fit that have no row, each with the reason."""
        return dict(zip(*(self._saved[name].values.tolist() for name in ("left_out", "left_out_reason")), strict=True))

    @property
    def attrs(self) -> dict[str, Any]:
        """The calibration's method, period and season, and the operator's settings."""
        return dict(self._saved.attrs)

    def __repr__(self) -> str:
        attrs, names = self._saved.attrs, ", ".join(self._saved["state_variable"].values)
        return (
            f"<ForwardOperator {attrs['y']} from {names}{' (synthetic data)' * ('synthetic' in attrs)}: H is "
            f"{self.H.shape[0]} x {self.H.shape[1]}; {attrs['method']}, season {attrs['season']}, R={attrs['R']!r}; "
            f"{self._saved.sizes['left_out']} left out>"
        )

    def __call__(
        self,
        prior: Data,
        *,
        season: SeasonSpec = "fit",
        baseline: str = "absolute",
        reference: Data | None = None,
        draws: int | str | None = None,
        seed: int = 0,
    ) -> xr.DataArray:
        """Estimate the proxies from a prior: Ye, on ``record`` and the prior's other dimensions; lazily.

        Parameters
        ----------
        prior : Dataset
            On the operator's grid, with dimensions in any order.
        season : str or None
            A monthly prior is averaged over this; by default over the calibration's season.
        baseline : {"absolute", "anomaly", "calibration"}
            "absolute" is ``H x + offset``. "anomaly" is ``H x``, for a prior of anomalies. "calibration" replaces the
            prior's mean at each site by that of the calibration, which removes a model's mean bias.
        reference : Dataset, optional
            Take the mean of this out of the prior, such as the model's years of the calibration period.
        draws : int or str, optional
            Draw the coefficients from their distribution: this many times, along ``draw``, or once for each label of
            this dimension of the prior.
        seed : int
            For the draws.
        """
        return estimate(self._saved, prior, season, baseline, reference, draws, seed)

    def pack(self, prior: Data) -> xr.DataArray:
        """The state vector, on ``state`` and the prior's other dimensions, in the operator's units; lazily."""
        prior, grid, blocks = as_dataset(prior, "The prior"), self._grid, []
        for k, name in enumerate(self._saved["state_variable"].values):
            field, units = array_without_flags(field_on(prior, name, grid)), self._saved["state_units"].values[k]
            shift = unit_shift(name, str(field.attrs.get("units", units)), units)
            field = guarded(_scale_check(self._saved, k, field, FEWEST_ANOMALIES), field).transpose(*grid.dims, ...)
            others = field.dims[len(grid.dims) :]
            coords = {
                key: each.variable for key, each in field.coords.items() if each.ndim and set(each.dims) <= set(others)
            }
            data = field.data.reshape(grid.lat.size, *field.shape[len(grid.dims) :]).astype(float)
            blocks.append(xr.DataArray(data + shift, coords, ("state", *others)))
        return xr.concat(blocks, "state", join="exact").transpose("state", ...)

    def unpack(self, state: ArrayLike | xr.DataArray) -> xr.Dataset:
        """The fields of a state vector. A plain array may have a second axis, which becomes ``member``."""
        grid, names = self._grid, self._saved["state_variable"].values
        if not isinstance(state, xr.DataArray) and np.ndim(state) in (1, 2):
            state = xr.DataArray(np.asarray(state), dims=("state", "member")[: np.ndim(state)])
        if not isinstance(state, xr.DataArray) or state.sizes.get("state") != self.H.shape[1]:
            raise PaleocalError(
                f"A state has {self.H.shape[1]} values, first or along a dimension 'state'. See op.pack."
            )
        state = state.transpose(..., "state")
        data = state.data.reshape(*state.shape[:-1], names.size, *grid.lat.shape)
        fields = xr.DataArray(data, dims=(*state.dims[:-1], "<variable>", *grid.dims))
        units = [{} if each == "unknown" else {"units": each} for each in self._saved["state_units"].values]
        coords: dict[Any, Any] = {
            name: each.variable for name, each in state.coords.items() if "state" not in each.dims
        }
        lat, lon = (
            ((grid.dims[0], grid.lat[:, 0]), (grid.dims[1], grid.lon[0]))
            if grid.regular
            else ((grid.dims, grid.lat), (grid.dims, grid.lon))
        )
        coords |= {grid.lat_name: (*lat, {"units": "degrees_north"}), grid.lon_name: (*lon, {"units": "degrees_east"})}
        return xr.Dataset(
            {name: fields.isel({"<variable>": k}).assign_attrs(units[k]) for k, name in enumerate(names)}, coords
        )

    def to_netcdf(self, path: PathLike) -> None:
        """Save it for `paleocal.open_operator`, or for any program that reads netCDF."""
        packed = {name: {"zlib": True} for name in ("grid_lat", "grid_lon", "ocean")}
        with atomic_path(path) as scratch:
            self._saved.to_netcdf(scratch, engine="netcdf4", encoding=packed)

    def to_dash(
        self,
        path: PathLike,
        prior: Data | None = None,
        observations: Observations | None = None,
        **options: Unpack[CallOptions],
    ) -> None:
        """Write a MATLAB file in DASH's shapes: ``R`` (site x 1), ``H``, and ``rows`` counted from 1.

        With a prior it also has ``Ye`` (site x member), and with observations ``Y`` (site x time). ``options`` go to
        the call of the operator.
        """
        exports.write_dash(self._saved, self.H, path, None if prior is None else self(prior, **options), observations)

    def to_cfr(
        self, prior: Data, observations: Observations, *, withhold: Sequence[str] = (), **options: Unpack[CallOptions]
    ) -> Any:
        """Make a ``cfr.ProxyDatabase`` for cfr's filter, with each record's Ye as ``pseudo`` and its ``R``.

        The observations have one value a year. Records in ``withhold`` are tagged "eval", and the rest "assim"; with
        none, a copy of the first is tagged "eval", as cfr needs one. ``options`` go to the call of the operator.
        """
        withheld = [withhold] if isinstance(withhold, str) else list(withhold)
        return exports.cfr_database(self._saved, self(prior, **options), observations, withheld)


def open_operator(path: PathLike) -> ForwardOperator:
    """Open a forward operator that ``op.to_netcdf`` or ``paleocal operator`` saved."""
    saved = load_netcdf(path)
    try:
        require_readable(saved.attrs, "forward operator")
    except PaleocalError as error:
        raise PaleocalError(f"{path}: {error}") from None
    require_complete(saved, str(path))
    texts = [name for name, each in saved.variables.items() if each.dtype.kind == "U"]
    return ForwardOperator(saved.assign({name: saved[name].variable.astype(object) for name in texts}).drop_encoding())


def estimate(
    saved: xr.Dataset,
    prior: object,
    season: SeasonSpec,
    baseline: str,
    reference: object,
    draws: int | str | None,
    seed: int,
) -> xr.DataArray:
    require_choice("baseline", baseline, BASELINES)
    if reference is not None and baseline == "absolute":
        raise PaleocalError("reference is the mean to take out. Give it with baseline='anomaly' or 'calibration'.")
    season, year_label = chosen_season(saved.attrs, season)

    def at_sites(data: object, role: str) -> list[xr.DataArray]:
        fields, is_absolute = as_prior(data, role, season), baseline == "absolute"
        values = (_at_sites(saved, fields, k, is_absolute) for k in range(saved.sizes["predictor"]))
        return [in_season(each, season, year_label) for each in values]

    sites = at_sites(prior, "The prior")
    if baseline != "absolute":
        means = sites if reference is None else at_sites(reference, "reference")
        if baseline == "calibration" or reference is not None:
            stated = zip(saved["predictor_units"].values, saved["state_units"].values, strict=True)
            pairs = zip(sites, means, stated, strict=True)
            sites = [_anomalies(each, mean.mean(set(mean.dims) - {"record"}), units) for each, mean, units in pairs]
    coefficients = _coefficients(saved, draws, seed, sites[0])
    ye: Any = 0.0 if baseline == "anomaly" else coefficients[..., 0]
    for k, each in enumerate(sites):
        level = saved["x_mean"].variable[:, k] if baseline == "calibration" else 0.0
        ye = (each + level) * coefficients[..., k + 1] + ye
    attrs = {"long_name": f"{saved.attrs['y']} estimated from the prior", "units": saved.attrs["y_units"]}
    attrs |= {"baseline": baseline} | {name: saved.attrs[name] for name in ("synthetic",) if name in saved.attrs}
    labels = {name: saved[name].variable for name in ("record", "lat", "lon")}
    result: xr.DataArray = ye.transpose("record", ...).assign_coords(labels).rename(saved.attrs["y"])
    return result.drop_attrs(deep=False).assign_attrs(attrs)


def _anomalies(values: xr.DataArray, mean: xr.DataArray, units: Sequence[str]) -> xr.DataArray:
    """If one side is in kelvin and the other in degC, the difference shows it, whether or not they state units."""
    anomalies = values - mean
    if not any(map(is_temperature, units)):
        return anomalies
    return anomalies - kelvin_offset(anomalies) + kelvin_offset(-anomalies)


def _at_sites(saved: xr.Dataset, prior: xr.Dataset, k: int, is_absolute: bool) -> xr.DataArray:
    """One predictor at the sites, in the fit's units. Anomalies are the same in kelvin and in degC."""
    grid, name = grid_of(saved), str(saved["state_variable"].values[k])
    field, own = field_on(prior, name, grid), saved["H_column"].values // grid.lat.size == k
    cells, column = np.unique(saved["H_column"].values[own] % grid.lat.size, return_inverse=True)
    entries = saved["H_weight"].values[own], (saved["H_row"].values[own], column)
    weights = sparse.csr_array(entries, (saved.sizes["record"], cells.size))
    stated, shift = field.attrs.get("units"), float(saved["unit_shift"][k])
    shift += unit_shift(name, str(stated), str(saved["state_units"].values[k])) if stated else 0.0
    expected = saved["x_mean"].values[:, k] - shift
    is_sea = is_climate_unit(saved["predictor_units"].values[k])
    checks = [_scale_check(saved, k, field, 1 if is_absolute else FEWEST_ANOMALIES)]
    if is_absolute and (is_sea or not stated or saved["state_units"].values[k] == "unknown"):
        checks.append(partial(require_like_calibration, name, expected=expected, warn_of_level=is_sea))
    values = at_cells(field.variable, grid, cells)
    values = without_flags(name, xr.Variable(values.dims, values.data, field.attrs))
    result = xr.apply_ufunc(
        partial(_checked_and_weighed, weights, checks),
        values.chunk({CELL: -1}) if values.chunks else values,
        input_core_dims=[[CELL]],
        output_core_dims=[["record"]],
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": {"record": weights.shape[0]}},
        keep_attrs=False,
    )
    coords = {
        key: each.variable for key, each in field.coords.items() if each.ndim and set(each.dims) <= set(result.dims)
    }
    return xr.DataArray(result + shift * is_absolute, coords)


def _scale_check(saved: xr.Dataset, k: int, field: xr.DataArray, fewest: int) -> Callable[[NDArray[Any]], None]:
    kind = kind_of_predictor(str(saved["predictor"].values[k]), saved["predictor_units"].values[k], field)
    return partial(require_same_scale, str(field.name), kind, saved["x_mean"].values[:, k], fewest=fewest)


def _checked_and_weighed(
    weights: sparse.csr_array, checks: Sequence[Callable[[NDArray[Any]], None]], values: NDArray[Any]
) -> NDArray[Any]:
    for check in checks:
        check(values)
    return weigh(weights, values)


def _coefficients(saved: xr.Dataset, draws: int | str | None, seed: int, like: xr.DataArray) -> xr.Variable:
    """The intercept and the slopes along the last axis: as fitted, or drawn from their normal distribution."""
    best = np.column_stack([saved["intercept"].values, saved["slope"].values])
    if draws is None:
        return xr.Variable(("record", "coefficient"), best)
    if isinstance(draws, str) and (draws not in like.dims or draws == "record"):
        raise unknown_name("dimension of the prior (draws=)", draws, set(like.dims) - {"record"})
    dim, count = (draws, like.sizes[draws]) if isinstance(draws, str) else ("draw", draws)
    require_whole("draws", count, 1)
    require_whole("seed", seed, 0)
    covariance = saved["covariance"].values
    # From the correlations, as an intercept's variance dwarfs a slope's; and by eigenvalues, as the two are so closely
    # tied that a Cholesky factor may fail.
    scale = np.sqrt(np.einsum("rii->ri", covariance)).clip(min=1e-150)
    values, vectors = np.linalg.eigh(covariance / scale[:, :, None] / scale[:, None, :])
    normal = np.random.default_rng(seed).standard_normal((count, *best.shape)) * np.sqrt(values.clip(min=0))
    return xr.Variable((dim, "record", "coefficient"), best + scale * np.einsum("rij,drj->dri", vectors, normal))
