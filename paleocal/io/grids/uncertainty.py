"""A field's error from the readers' ``uncertainty`` argument: one standard deviation for each cell and month."""

import os
import warnings
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import dask.array
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from paleocal.errors import PaleocalError, require_choice, unknown_name
from paleocal.io.grids import ensemble, sources
from paleocal.io.grids.labelled import on_labels
from paleocal.io.grids.layout import field_attributes, scan
from paleocal.io.grids.meaning import KINDS, require_same_units, stated_kind
from paleocal.io.grids.series import Series
from paleocal.io.grids.times import month_text
from paleocal.io.paths import PathLike, expand_paths

Component = float | xr.DataArray | PathLike | Mapping[str, Any]
Uncertainty = Component | Sequence[Component] | None


def field_with_error(series: Series, variable: str, name: str, uncertainty: Uncertainty, advice: str) -> xr.Dataset:
    """``name`` and ``<name>_err``. Without an ``uncertainty``, the field carries ``advice`` on getting one."""
    attrs = series.first.variables[variable].attrs
    field = series.read(variable).assign_attrs(long_name=str(attrs.get("long_name", variable)))
    if uncertainty is None:
        return xr.Dataset({name: field.assign_attrs(missing_error_advice=advice)}, attrs=series.provenance())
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


def _component(given: Any, series: Series, field: xr.DataArray, variable: str) -> tuple[dask.array.Array, str]:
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
        require_choice("kind", given["kind"], KINDS)
    holder, name = _locate(given, series, variable)
    return _from_files(holder, name, given.get("kind"), series, str(field.attrs.get("units", "")))


def _locate(given: Mapping[str, Any], series: Series, field_variable: str) -> tuple[Series, str]:
    name = given.get("variable")
    if "path" not in given:
        if name is None or name == field_variable:
            raise PaleocalError("uncertainty needs a 'path', or another 'variable' of the field's own files.")
        return series, str(name)
    paths = expand_paths(given["path"], (*sources.SUFFIXES, *ensemble.SUFFIXES))
    is_ensemble = any(path.name.lower().endswith(ensemble.SUFFIXES) for path in paths)
    files = [ensemble.spread_file(paths)] if is_ensemble else list(sources.netcdf_sources(paths))
    if name is None:
        fields = field_attributes(files[0])
        errors = [each for each, attrs in fields.items() if stated_kind(attrs)]
        candidates = errors or [each for each in fields if each != field_variable]
        if len(candidates) != 1 or (not errors and len(fields) > 1):
            raise PaleocalError(
                f"{files[0].label} does not say which variable is the error. Choose from {list(fields)}: "
                "uncertainty={'path': ..., 'variable': ..., 'kind': 'sd' or 'variance'}."
            )
        name = candidates[0]
    return Series((scan(file, name, series.first.depth or None) for file in files), series.min_coverage), name


def _from_files(holder: Series, name: str, kind: str | None, series: Series, units: str) -> tuple[Any, str]:
    error = holder.read(name, is_difference=True, onto=series).data
    label, kinds = f"{name!r} in {holder.first.source.label}", set()
    for layout in holder.layouts:
        attrs = layout.variables[name].attrs
        require_same_units(attrs, units, f"{name!r} in {layout.source.label}")
        kinds.add(kind or stated_kind(attrs))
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
    return (error.map_blocks(_root), f"the root of {note}") if kinds == {"variance"} else (error, note)


def _report_missing_months(missing: NDArray[np.int64], months: int, label: str) -> None:
    if missing.size == months:
        raise PaleocalError(f"{label} has none of the field's months. Give an error for the same period.")
    if missing.size:
        warnings.warn(
            f"{label} lacks {missing.size} of the field's {months} months, between {month_text(missing[0])} and "
            f"{month_text(missing[-1])}. Their error is NaN, so fits that use errors leave them out.",
            stacklevel=7,
        )


# Both keep a negative value negative, so that a fit reports it.
def _root(variance: NDArray[Any]) -> NDArray[Any]:
    return np.sign(variance) * np.sqrt(np.abs(variance))


def _quadrature(*components: NDArray[Any]) -> NDArray[Any]:
    total = np.sqrt(sum(np.square(each, dtype=float) for each in components))
    for each in components:
        total = np.where(each < 0, each, total)
    return total
