"""What an operator meets: a prior, checked against its grid, units and season, and observations for its rows."""

import warnings
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from paleocal.cf.axes import Grid, find_axis, find_grid, is_dated, same_grid
from paleocal.cf.quantities import OTHER
from paleocal.cf.units import conversion_offset, differ_by_kelvin_offset, same_units
from paleocal.cf.variables import as_dataset, numeric_variable
from paleocal.errors import PaleocalError, remedy, unknown_name
from paleocal.prepare.averaging import season_means
from paleocal.prepare.chunks import dataset_without_empty_chunks, without_empty_chunks
from paleocal.prepare.magnitudes import apparent_units, differ_in_scale, kind_of
from paleocal.prepare.masking import without_flags
from paleocal.prepare.sites import CELL, at_cells, nearest_ocean_cells
from paleocal.times.bounds import centred_in_time
from paleocal.times.seasons import SeasonSpec, parse_season, season_of
from paleocal.times.timeline import has_several_a_year, month_numbers

_LARGEST_BIAS = 15.0  # degC or psu
FEWEST_ANOMALIES = 12  # that cannot all pass for ratios by chance


def unit_shift(name: str, source: str, target: str) -> float:
    return 0.0 if "unknown" in (source, target) else conversion_offset(source, target, repr(name))


def kind_of_predictor(predictor: str, units: object, field: xr.DataArray) -> str | None:
    if field.attrs.get("quantity") == OTHER:
        return None
    return kind_of(predictor, {"units": units}) or kind_of(str(field.name), field.attrs)


def require_same_scale(name: str, kind: str | None, fitted: ArrayLike, values: NDArray[Any], fewest: int = 1) -> None:
    """Whatever their units say: "1" is written for psu and for mass fractions, and arithmetic keeps the attribute."""
    given, expected = apparent_units(values, kind, fewest), apparent_units(fitted, kind)
    # A mean of anomalies can be as small as a ratio, and all that an operator keeps is the mean.
    if differ_in_scale(given, expected) and (fewest == 1 or np.size(fitted) > 1 or np.abs(fitted).max() > 1):
        raise PaleocalError(
            f"The values of {name!r} look like {given}, but those of the calibration like {expected}. Convert them to "
            "the units of the calibration."
        )


def require_like_calibration(
    name: str, values: NDArray[Any], expected: NDArray[Any], warn_of_level: bool = False
) -> None:
    """Kelvin against degrees Celsius shows in the values, whatever their units say."""
    known = values[np.isfinite(values)]
    if not known.size:
        return
    level, usual = np.median(known), np.median(expected)
    if differ_by_kelvin_offset(level, usual):
        raise PaleocalError(
            f"{name!r} is near {level:.0f} where {usual:.0f} is expected, like kelvin "
            "against degC. Correct the units attribute of the model's and the fitted data: arithmetic does not update "
            "it." + remedy(" For a prior of anomalies, use baseline='anomaly' or 'calibration'.", "")
        )
    # Anomalies on one side and absolute values on the other differ by more than any climate does.
    if warn_of_level and abs(level - usual) > _LARGEST_BIAS:
        warnings.warn(
            f"{name!r} is far from its level in the calibration, {usual:.0f}. If either holds anomalies, "
            "use baseline='anomaly' or 'calibration'.",
            stacklevel=2,
        )


def field_on(prior: xr.Dataset, name: str, grid: Grid) -> xr.DataArray:
    """The prior's variable, whose cells must be the operator's, in the same order along each dimension."""
    if name not in prior.data_vars:
        raise unknown_name("variable of the prior", name, prior.data_vars)
    own = find_grid(prior, name)
    if set(own.dims) == set(grid.dims):
        order = [own.dims.index(dim) for dim in grid.dims]
        if same_grid(grid, own._replace(lat=own.lat.transpose(order), lon=own.lon.transpose(order))):
            return without_empty_chunks(prior[name])
    raise PaleocalError(
        f"{name!r} is not on the operator's grid of {dict(zip(grid.dims, grid.lat.shape, strict=True))}, or its cells "
        "are in another order. Build the operator on this prior: fit.calib.forward_operator(prior)."
    )


def chosen_season(attrs: Mapping[str, Any], season: SeasonSpec) -> tuple[SeasonSpec, str | None]:
    """The season and its year label. "fit" means the calibration's, from the operator's ``attrs``."""
    return (attrs["season"], attrs.get("year_label")) if season == "fit" else (season, None)


def as_prior(data: object, role: str, season: SeasonSpec) -> xr.Dataset:
    """Which month a stamp means matters only where a season is taken from it."""
    prior = dataset_without_empty_chunks(as_dataset(data, role))
    return centred_in_time(prior, find_axis(prior, "time")) if parse_season(season) else prior


def in_season(values: xr.DataArray, season: SeasonSpec, year_label: str | None) -> xr.DataArray:
    """Monthly data become the season's means. Data with no dates, or with one a year, are taken to be those."""
    name = find_axis(values, "time")
    wanted, own = parse_season(season), season_of(values)
    if wanted and own and own.name != wanted.name:
        warnings.warn(f"The prior holds {own.name} means, which are used as {wanted.name} means.", stacklevel=2)
    if wanted is None or name is None or values[name].ndim != 1:
        return values
    if not is_dated(values[name]):
        if has_several_a_year(values[name]) or " since " in str(values[name].attrs.get("units", "")):
            raise PaleocalError(
                f"The prior's {name!r} holds no dates, so it cannot be averaged over {season}. Open it with open_field "
                "or with its times decoded; or give its seasonal means, labelled by whole years."
            )
        return values
    steps = np.diff(np.sort(month_numbers(values[name])))
    if not steps.size or steps.min() >= 11:
        return values
    dim = str(values[name].dims[0])
    return season_means(values.assign_coords({dim: values[name].variable}), season, year_label, dim)


def on_rows(saved: xr.Dataset, observations: object) -> xr.DataArray:
    """With ``record`` first, in memory. A row that is not among the observations is NaN."""
    labels = saved["record"].values
    if isinstance(observations, xr.Dataset):
        observations = numeric_variable(observations, saved.attrs["y"])
    if not isinstance(observations, xr.DataArray):
        values = np.asarray(observations)
        if values.dtype.kind not in "iuf" or values.ndim not in (1, 2) or len(values) != labels.size:
            raise PaleocalError(f"Give the observations as a DataArray, or as an array with {labels.size} rows.")
        observations = xr.DataArray(values, {"record": labels}, ("record", "time")[: values.ndim])
    observations, attrs = without_empty_chunks(observations), observations.attrs
    given, fitted = observations.attrs.get("units"), saved.attrs["y_units"]
    if given and fitted != "unknown" and not same_units(str(given), fitted):
        raise PaleocalError(f"The observations are in {given}, but the operator gives {fitted}. Convert them.")
    if "sample" in observations.dims:
        raise PaleocalError(
            "These records are not on one time axis. Put them on one: paleocal.collocate(records, season=...)."
        )
    if "record" not in observations.coords and (named := _dim_of_labels(observations, labels)):
        observations = observations.rename({named: "record"})
    if "record" in observations.coords and observations["record"].ndim == 0:
        observations = observations.expand_dims("record")
    if "record" in observations.dims:
        rows = _by_label(observations, labels)
    elif find_axis(observations, "latitude") and find_grid(observations).dims:
        rows = _by_position(saved, observations)
    elif labels.size == 1:
        rows = observations.expand_dims(record=labels)
    else:
        raise PaleocalError("The observations have neither a dimension 'record' nor the grid of the fit. Add one.")
    kept = {name: each.variable for name, each in rows.coords.items() if each.ndim and "record" not in each.dims}
    loaded = rows.variable.transpose("record", ...).astype(float).compute()
    name, described = saved.attrs["y"], ({} if fitted == "unknown" else {"units": fitted}) | attrs
    masked = without_flags(name, xr.Variable(loaded.dims, loaded.data, described)).values
    expected = saved["intercept"].values + (saved["slope"] * saved["x_mean"]).sum("predictor").values
    require_same_scale(name, kind_of(name, described), expected, masked, FEWEST_ANOMALIES)
    return xr.DataArray(xr.Variable(loaded.dims, masked, loaded.attrs), kept | {"record": labels})


def _dim_of_labels(observations: xr.DataArray, labels: np.ndarray) -> Hashable | None:
    """The fit's own dimension of cores, under whatever name."""
    texts = {dim: index for dim, index in observations.indexes.items() if observations[dim].dtype.kind in "OU"}
    return next((dim for dim, index in texts.items() if index.isin(labels).any()), None)


def _by_label(observations: xr.DataArray, labels: np.ndarray) -> xr.DataArray:
    if "record" not in observations.coords:
        if observations.sizes["record"] != labels.size:
            raise PaleocalError(f"The operator has {labels.size} rows. Give as many, or label them along 'record'.")
        return observations
    names = np.array([str(each) for each in observations["record"].values], dtype=object)
    if not np.isin(labels, names).any() or np.unique(names).size < names.size:
        raise PaleocalError(f"The observations must be labelled once each, like the operator's rows: {labels[:3]}, ...")
    bare = observations.drop_vars([name for name, each in observations.coords.items() if "record" in each.dims])
    return bare.assign_coords(record=names).reindex(record=labels)


def _by_position(saved: xr.Dataset, observations: xr.DataArray) -> xr.DataArray:
    grid = find_grid(observations)
    found = nearest_ocean_cells(grid, np.ones(grid.lat.shape, bool), saved["lat"].values, saved["lon"].values)
    if not np.all(found.distance_km < 1):
        raise PaleocalError("The observations are not on the grid that was fitted. Give them on it, or along 'record'.")
    place = grid.lat.ravel() + 1j * grid.lon.ravel()
    places, counts = np.unique(place, return_counts=True)
    if np.unique(found.index).size < found.index.size or np.isin(place[found.index], places[counts > 1]).any():
        raise PaleocalError("Some cores share a position. Label them along 'record', in the fit and the observations.")
    coords = {name: each.variable for name, each in observations.coords.items() if not set(each.dims) & set(grid.dims)}
    return xr.DataArray(at_cells(observations.variable, grid, found.index), coords).rename({CELL: "record"})
