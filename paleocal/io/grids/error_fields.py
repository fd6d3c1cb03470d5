"""A field's error from the readers' ``uncertainty`` argument: one standard deviation for each cell and month."""

import gzip
import os
import re
import warnings
import zlib
from collections.abc import Iterator, Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any

import dask.array
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from paleocal._saved import atomic_path
from paleocal._types import Ints, PathLike
from paleocal.cf.axes import find_axis, is_dated
from paleocal.cf.uncertainty import MEASURES, require_same_units, root_of_variance, stated_measure
from paleocal.errors import PaleocalError, require_choice, unknown_name
from paleocal.io.archives import is_gzip
from paleocal.io.grids.header import SortedGrid, field_attributes, find_degrees, scan
from paleocal.io.grids.netcdf import NETCDF_SUFFIXES, Source, first_bytes, netcdf_sources
from paleocal.io.grids.stack import FileSeries
from paleocal.io.paths import derived_path, expand_paths
from paleocal.times.timeline import month_numbers, month_stamps, month_text

Component = float | xr.DataArray | PathLike | Mapping[str, Any]
Uncertainty = Component | Sequence[Component] | None

_ARRAY_LABEL = "The uncertainty DataArray"

_MEMBER_SUFFIXES = (".dat", ".dat.gz")
_SPREAD = "ensemble_spread"

_MEMBER_GRID = SortedGrid(("lat", "lon"), np.arange(-88.0, 89, 2), np.arange(0.0, 359, 2))
_MEMBER_RECORD = np.dtype([("before", ">i4"), ("values", ">f4", _MEMBER_GRID.shape), ("after", ">i4")])
_MEMBER_NAME = re.compile(r"(sst2d\.ano\.(\d{4})\..+)\.(\d+)\.dat(?:\.gz)?")
_MOST_MONTHS = 12 * 300


def field_with_error(series: FileSeries, variable: str, name: str, uncertainty: Uncertainty) -> xr.Dataset:
    """``name`` and, given an ``uncertainty``, ``<name>_err``."""
    attrs = series.first.variables[variable].attrs
    field = series.read(variable).assign_attrs(long_name=str(attrs.get("long_name", variable)))
    if uncertainty is None:
        return xr.Dataset({name: field}, attrs=series.provenance())
    components = list(uncertainty) if isinstance(uncertainty, list | tuple) else [uncertainty]
    if not components:
        raise PaleocalError("uncertainty is an empty list. Give at least one component, or leave it out.")
    arrays, notes = zip(*(_component(each, series, field, variable) for each in components), strict=True)
    data = arrays[0] if len(arrays) == 1 else dask.array.map_blocks(_quadrature, *arrays, dtype=float)
    error_attrs = field.attrs | {
        "long_name": f"standard error of {name}",
        "source": " and, in quadrature, ".join(notes),
    }
    variables = {name: field.assign_attrs(ancillary_variables=f"{name}_err")}
    return xr.Dataset(variables | {f"{name}_err": (field.dims, data, error_attrs)}, attrs=series.provenance())


def _component(given: Any, series: FileSeries, field: xr.DataArray, variable: str) -> tuple[dask.array.Array, str]:
    """A standard deviation with the field's shape and chunks, and where it came from."""
    if isinstance(given, Real) and not isinstance(given, bool):
        if not 0 <= float(given) < np.inf:
            raise PaleocalError(f"An uncertainty is a standard deviation: a finite number of at least 0, not {given}.")
        return dask.array.full(field.shape, float(given), chunks=series.chunks), f"the constant {given}"
    if isinstance(given, xr.DataArray):
        return on_labels(given, field, series.grid), "a DataArray"
    if isinstance(given, str | os.PathLike):
        given = {"variable" if given in series.first.variables else "path": given}
    if not isinstance(given, Mapping) or not given:
        raise PaleocalError(
            "uncertainty must be a number, a DataArray, a path, a dict of 'path', 'variable' and 'kind', or a list "
            f"of these, not {type(given).__name__}."
        )
    for key in given.keys() - {"path", "variable", "kind"}:
        raise unknown_name("key of uncertainty", key, ("path", "variable", "kind"))
    if "kind" in given:
        require_choice("kind", given["kind"], MEASURES)
    holder, name = _locate(given, series, variable)
    return _from_files(holder, name, given.get("kind"), series, str(field.attrs.get("units", "")))


def _locate(given: Mapping[str, Any], series: FileSeries, field_variable: str) -> tuple[FileSeries, str]:
    name = given.get("variable")
    if "path" not in given:
        if name is None or name == field_variable:
            raise PaleocalError("uncertainty needs a 'path', or another 'variable' of the field's own files.")
        return series, str(name)
    paths = expand_paths(given["path"], (*NETCDF_SUFFIXES, *_MEMBER_SUFFIXES))
    is_ensemble = any(path.name.lower().endswith(_MEMBER_SUFFIXES) for path in paths)
    files = [spread_file(paths)] if is_ensemble else list(netcdf_sources(paths))
    if name is None:
        fields = field_attributes(files[0])
        errors = [each for each, attrs in fields.items() if stated_measure(attrs) in MEASURES]
        candidates = errors or [each for each in fields if each != field_variable]
        if len(candidates) != 1 or (not errors and len(fields) > 1):
            raise PaleocalError(
                f"{files[0].label} does not say which variable is the error. Choose from {list(fields)}: "
                "uncertainty={'path': ..., 'variable': ..., 'kind': 'sd' or 'variance'}."
            )
        name = candidates[0]
    return FileSeries((scan(file, name, series.first.depth or None) for file in files), series.min_coverage), name


def _from_files(holder: FileSeries, name: str, kind: str | None, series: FileSeries, units: str) -> tuple[Any, str]:
    error = holder.read(name, is_difference=True, onto=series).data
    label, kinds = f"{name!r} in {holder.first.source.label}", set()
    for layout in holder.layouts:
        attrs = layout.variables[name].attrs
        require_same_units(attrs, units, f"{name!r} in {layout.source.label}")
        kinds.add(kind or layout.measure(name, units))
    if kinds not in ({"sd"}, {"variance"}):
        where = "" if holder is series else "'path': ..., "
        raise PaleocalError(
            f"The metadata of {label} do not settle whether it is a standard deviation or a variance. Say which: "
            f"uncertainty={{{where}'variable': {name!r}, 'kind': 'sd'}}, or 'kind': 'variance'."
        )
    _report_missing_months(np.setdiff1d(series.months, holder.months), series.months.size, label)
    note = f"{name} ({holder.first.variables[name].attrs.get('long_name', 'no description')})"
    if holder.step_days is not None:
        note += ", averaged over each month as if fully correlated"
    return (error.map_blocks(root_of_variance), f"the root of {note}") if kinds == {"variance"} else (error, note)


def _report_missing_months(missing: Ints, months: int, label: str) -> None:
    if missing.size == months:
        raise PaleocalError(f"{label} has none of the field's months. Give an error for the same period.")
    if missing.size:
        warnings.warn(
            f"{label} lacks {missing.size} of the field's {months} months, between {month_text(missing[0])} and "
            f"{month_text(missing[-1])}. Their error is NaN, so fits that use errors leave them out.",
            stacklevel=7,
        )


def _quadrature(*components: NDArray[Any]) -> NDArray[Any]:
    """A negative value stays negative, so that a fit reports it."""
    total = np.sqrt(sum(np.square(each, dtype=float) for each in components))
    for each in components:
        total = np.where(each < 0, each, total)
    return total


def on_labels(error: xr.DataArray, field: xr.DataArray, grid: SortedGrid) -> dask.array.Array:
    """Matched by month and position, never by order. A dimension that ``error`` lacks is broadcast."""
    if error.dtype.kind not in "iuf":
        raise PaleocalError(f"{_ARRAY_LABEL} holds {error.dtype} values. Give standard deviations as numbers.")
    require_same_units(error.attrs, str(field.attrs.get("units", "")), _ARRAY_LABEL)
    if stated_measure(error.attrs, field.attrs.get("units", "")) == "variance":
        raise PaleocalError(
            f"{_ARRAY_LABEL} is described as a variance. Give its square root, with units and long_name corrected."
        )
    if error.chunks is None and bool((error < 0).any()):
        raise PaleocalError(
            f"{_ARRAY_LABEL} is negative in places. If that marks missing values, replace them with NaN."
        )
    error = _on_months(_on_cells(error, grid), field)
    error = error.squeeze([dim for dim in error.dims if dim not in field.dims and error.sizes[dim] == 1])
    for dim in error.dims:
        if error.sizes[dim] != field.sizes.get(dim):
            raise PaleocalError(
                f"{_ARRAY_LABEL} has {error.sizes[dim]} values along {dim!r}, which the field ({dict(field.sizes)}) "
                "does not. Select along it, or give it a coordinate of latitudes, longitudes or dates."
            )
    lazy = error.variable.astype(float).chunk({dim: field.chunksizes[dim] for dim in error.dims})
    data = lazy.set_dims(field.dims).transpose(*field.dims).data
    return dask.array.broadcast_to(dask.array.asarray(data), field.shape).rechunk(field.chunks)


def _on_cells(error: xr.DataArray, grid: SortedGrid) -> xr.DataArray:
    if not grid.is_regular:
        return error
    for axis, dim, wanted in (("latitude", "lat", grid.lat), ("longitude", "lon", grid.lon)):
        name = find_axis(error, axis)
        if name is None or error[name].ndim != 1:
            if dim in error.dims:
                raise PaleocalError(f"{_ARRAY_LABEL} has no coordinate along {dim!r}. Give it its {axis}s.")
            continue
        found, own = find_degrees(error[name].values, wanted), error[name].dims[0]
        if found is None:
            raise PaleocalError(f"{_ARRAY_LABEL} lacks some {axis}s of the field ({grid}). Regrid it first.")
        error = error.isel({own: found}).drop_vars({name, own, dim}, errors="ignore").rename({own: dim})
    return error


def _on_months(error: xr.DataArray, field: xr.DataArray) -> xr.DataArray:
    name = find_axis(error, "time")
    if name is None or error[name].ndim != 1:
        return error
    own = error[name].dims[0]
    if is_dated(error[name]) != is_dated(field["time"]):
        raise PaleocalError(
            f"{_ARRAY_LABEL} and the field differ in their kind of time. Give it the field's time axis."
        )
    have, want = (month_numbers(each) if is_dated(each) else each.values for each in (error[name], field["time"]))
    missing = np.setdiff1d(want, have).size
    if np.unique(have).size < have.size or missing == want.size:
        raise PaleocalError(
            f"{_ARRAY_LABEL} must have one value for each of the field's months. Average or select it first."
        )
    if missing:
        text = f"{_ARRAY_LABEL} lacks {missing} of the field's {want.size} months. Fits that use errors leave them out."
        warnings.warn(text, stacklevel=7)
    bare = error.drop_vars([each for each in error.coords if own in error[each].dims or each == "time"])
    return bare.rename({own: "time"}).assign_coords(time=have).reindex(time=want)


def spread_file(members: list[Path]) -> Source:
    """The members' standard deviation as netCDF. A whole ensemble is over 100 GB, so the result is cached."""
    first_year = _first_year(members)
    kept = derived_path(members, _SPREAD)
    if not kept.exists():
        spread = _spread(members)
        attrs = {"units": "degC", "long_name": f"standard deviation of {len(members)} members, parametric part only"}
        ds = xr.Dataset({_SPREAD: (("time", *_MEMBER_GRID.dims), spread, attrs)}, _MEMBER_GRID.coords())
        with atomic_path(kept) as scratch:
            ds.assign_coords(time=month_stamps(12 * first_year + np.arange(len(spread)))).to_netcdf(scratch)
    return Source.checked(kept, f"the ensemble of {members[0]}")


def _first_year(members: list[Path]) -> int:
    ensembles: dict[tuple[str, str], Path] = {}
    numbers: dict[int, Path] = {}
    for path in members:
        if not (match := _MEMBER_NAME.fullmatch(path.name)):
            raise PaleocalError(
                f"{path} is not named like an ensemble member, and only the name tells its first year. Keep NCEI's "
                "names, such as sst2d.ano.1854.2017.ensemble.0001.dat."
            )
        if (other := ensembles.setdefault((match[1], match[2]), path)) and len(ensembles) > 1:
            raise PaleocalError(f"{members[0]} and {other} are of different ensembles. Give the members of one.")
        if (other := numbers.setdefault(int(match[3]), path)) != path:
            raise PaleocalError(f"{other} and {path} are the same member. Keep one of them.")
    if len(members) < 2:
        raise PaleocalError(
            f"{members[0]} is one ensemble member, which has no spread. Give the members together: as a folder, a "
            "glob, or {'path': [...]}."
        )
    return int(next(iter(ensembles))[1])


def _spread(members: list[Path]) -> NDArray[np.float32]:
    """Welford's update, one record at a time. A cell that is missing in any member has no spread."""
    mean = list(_records(members[0]))
    squares = np.zeros((len(mean), *_MEMBER_GRID.shape), dtype=np.float32)
    for count, path in enumerate(members[1:], start=2):
        month = -1
        for month, values in enumerate(_records(path)):
            if month == len(mean):
                break
            change = values - mean[month]
            mean[month] += change / count
            squares[month] += change * (values - mean[month])
        if month != len(mean) - 1:
            raise PaleocalError(f"{path} and {members[0]} differ in length. Download the shorter one again.")
    squares /= len(members) - 1
    return np.sqrt(squares, out=squares)


def _records(path: Path) -> Iterator[NDArray[Any]]:
    problem = f"{path} is cut short, damaged or no ERSST ensemble member. Download it again."
    count = 0
    try:
        with gzip.open(path) if is_gzip(first_bytes(path)) else path.open("rb") as file:
            while content := file.read(_MEMBER_RECORD.itemsize):
                count += 1
                record = np.frombuffer(content.ljust(_MEMBER_RECORD.itemsize, b"\xff"), _MEMBER_RECORD)[0]
                if not record["before"] == record["after"] == _MEMBER_RECORD.itemsize - 8 or count > _MOST_MONTHS:
                    raise PaleocalError(problem)
                values = record["values"].astype(np.float32)
                yield np.where(np.abs(values) < 100, values, np.nan)
    except (OSError, EOFError, zlib.error) as error:
        raise PaleocalError(problem) from error
    if count == 0:
        raise PaleocalError(f"{path} is empty. Download it again.")
