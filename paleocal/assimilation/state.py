"""The fields that are updated: a prior's variables and indices over a season, as one matrix and back."""

import warnings
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from paleocal._types import Floats
from paleocal.assimilation.estimates import Call
from paleocal.assimilation.inputs import as_anomalies, as_prior, in_season
from paleocal.assimilation.operator_format import grid_of
from paleocal.cf.axes import Grid, find_axis, find_grid
from paleocal.cf.uncertainty import values_and_errors
from paleocal.cf.units import is_temperature, without_kelvin_offset
from paleocal.errors import PaleocalError, keyword, unknown_name
from paleocal.prepare.masking import array_without_flags
from paleocal.prepare.ocean_cells import ocean_mask
from paleocal.prepare.sites import nearest_ocean_cells
from paleocal.times.seasons import Season

Box = Sequence[float]  # south, north, west, east
Indices = str | Sequence[str] | Mapping[str, Box] | None

_BOXES = {
    "nino34": (-5, 5, 190, 240),
    "nino3": (-5, 5, 210, 270),
    "nino4": (-5, 5, 160, 210),
    "nino12": (-10, 0, 270, 280),
    "tropics": (-20, 20, 0, 360),
    "global": (-90, 90, 0, 360),
}


def area_weights(field: xr.DataArray) -> xr.Variable:
    """The cosine of latitude, which takes a curvilinear grid's cells to be equal in degrees."""
    grid = find_grid(field)
    return xr.Variable(grid.dims, np.cos(np.radians(np.nan_to_num(grid.lat))).clip(min=0.0))


def cells_holding(grid: Grid, lat: Floats, lon: Floats) -> tuple[NDArray[np.intp], NDArray[np.bool_]]:
    """The nearest cell to each position, land or sea, and whether the grid reaches there."""
    found = nearest_ocean_cells(grid, np.isfinite(grid.lat), lat, lon)
    steps = [
        [np.abs((np.diff(each, axis=k) + 180) % 360 - 180) for k in range(each.ndim) if each.shape[k] > 1]
        for each in (grid.lat, grid.lon)
    ]
    height, width = (max(map(np.nanmedian, each), default=0.0) for each in steps)
    usual = max(height, width, 0.01)
    if not grid.regular:
        return found.index, found.distance_km <= 111.2 * 0.75 * usual
    # Ocean models refine their tropics, but a step of many times the usual one is a gap.
    height = max((each[each <= 4 * height].max() for each in steps[0]), default=0.0)
    north, east = np.abs(found.lat - lat), np.abs((found.lon - lon + 180) % 360 - 180)
    return found.index, (north <= 0.6 * (height or usual)) & (east <= 0.6 * (width or usual))


def _warn_of_part_of_box(name: object, grid: Grid, box: Box, width: float) -> None:
    shares = (np.arange(20) + 0.5) / 20
    south, north = np.sin(np.radians(box[:2]))
    lat, lon = np.meshgrid(np.degrees(np.arcsin(south + (north - south) * shares)), box[2] + width * shares)
    if len(grid.dims) > 1 and (share := cells_holding(grid, lat.ravel(), lon.ravel())[1].mean()) < 0.8:
        warnings.warn(
            f"The grid of {name!r} reaches only {100 * share:.0f} % of the box {tuple(box)}, so the index is the mean "
            "of that part. Give a wider field, or a smaller box.",
            stacklevel=5,
        )


def box_mean(field: xr.DataArray, box: Box) -> xr.DataArray:
    """Over the ocean cells that always have a value. The result names its box, so that it can be made again."""
    if np.shape(box) != (4,) or np.asarray(box).dtype.kind not in "iuf" or not -90 <= box[0] <= box[1] <= 90:
        raise PaleocalError(f"The box of an index is (south, north, west, east) in degrees, not {box!r}.")
    grid, width = find_grid(field), (box[3] - box[2]) % 360 or 360 * (box[3] != box[2])
    is_inside = (grid.lat >= box[0]) & (grid.lat <= box[1]) & ((grid.lon - box[2]) % 360 <= width)
    others = [dim for dim in field.dims if dim not in grid.dims]
    is_known = (field.notnull() | field.isnull().all(grid.dims)).all(others).variable
    ocean = ocean_mask(field.name, field.variable, grid)
    is_known = is_known & (ocean | ~ocean.any())  # a field of zeros has a mean too
    weights = (area_weights(field) * xr.Variable(grid.dims, is_inside) * is_known).compute()
    if not weights.any():
        raise PaleocalError(f"{field.name!r} has no values in the box {tuple(box)}. Check the index's box.")
    _warn_of_part_of_box(field.name, grid, box, width)
    mean = (field.fillna(0.0) * weights).sum(grid.dims) / float(weights.sum().values)
    attrs = {"mean_of": str(field.name), "box": [float(each) for each in box]}
    attrs |= {key: field.attrs[key] for key in field.attrs.keys() & {"units"}}
    return mean.where(field.notnull().any(grid.dims)).drop_attrs(deep=False).assign_attrs(attrs)


def boxes(indices: Indices) -> Mapping[str, Box]:
    if indices is None or isinstance(indices, Mapping):
        return indices or {}
    names = [indices] if isinstance(indices, str) else list(indices)
    for name in names:
        if name not in _BOXES:
            raise unknown_name(f"index ({keyword('indices')})", name, _BOXES)
    return {name: _BOXES[name] for name in names}


def state_fields(
    prior: xr.Dataset, saved: xr.Dataset, dims: list[str], season: Season | None, call: Call, indices: Indices
) -> list[xr.DataArray]:
    """With an ensemble along ``dims``, all of its variables; and else those of the operator. In memory."""
    grid, used = grid_of(saved), saved["state_variable"].values
    prior = prior.set_coords([name for name in (grid.lat_name, grid.lon_name) if name in prior.data_vars])
    for name in set(used) - set(prior.data_vars):
        raise unknown_name("variable of the prior", name, prior.data_vars)

    def seasonal(data: xr.Dataset, name: str) -> xr.DataArray:
        if name not in data.data_vars:
            raise unknown_name("variable of the reference", name, data.data_vars)
        return in_season(array_without_flags(data[name]), season).compute()

    fields = {name: seasonal(prior, name) for name in (values_and_errors(prior, dims[0]) if dims else used)}
    if call.anomalies is not None:
        source = None if call.reference is None else as_prior(call.reference, "reference", bool(season))
        for name, field in fields.items():
            kept = set(field.dims) - {
                *dims,
                *(field[each].dims[0] for each in filter(None, [find_axis(field, "time")])),
            }
            found = as_anomalies(field, field if source is None else seasonal(source, name), call.anomalies, kept)
            if source is not None and is_temperature(field.attrs.get("units")):
                found = without_kelvin_offset(found)
            fields[name] = found.rename(name).drop_attrs(deep=False).assign_attrs(field.attrs)
    fields = {name: each for name, each in fields.items() if set(dims) <= set(each.dims)}
    if not dims:
        if indices:
            raise PaleocalError("indices need an ensemble. Take them from the analysis, or give the prior's members.")
        return [each.transpose(..., *grid.dims) for each in fields.values()]
    for name, box in boxes(indices).items():
        if name in fields:
            raise PaleocalError(f"The prior has a variable {name!r} already. Give the index another name.")
        fields[name] = box_mean(fields[used[0]], box).rename(name)
    return list(fields.values())


def require_whole_members(fields: Sequence[xr.DataArray], dim: str) -> None:
    """One empty member would take every cell out of the analysis."""
    for field in fields:
        is_empty = field.isnull().all([each for each in field.dims if each != dim]).values
        if is_empty.any() and not is_empty.all():
            labels = ", ".join(str(each)[:10] for each in field[dim].values[is_empty][:5])
            raise PaleocalError(
                f"The prior's {field.name!r} is all NaN at {dim} = {labels}{', ...' * int(is_empty.sum() > 5)}. Drop "
                "those members, or that variable."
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
                key: like.attrs[key] for key in ("units", "mean_of", "box") if key in like.attrs
            }
            coords = {key: each.variable for source in (like, steps) for key, each in source.coords.items()}
            result[f"{like.name}{suffix}"] = xr.DataArray(
                part.reshape(tuple(sizes.values())), coords, list(sizes), attrs=attrs
            )
        return result
