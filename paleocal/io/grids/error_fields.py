"""A field's error from the readers' ``uncertainty`` argument: one standard deviation for each cell and month."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from numbers import Real
from pathlib import Path
from typing import Any

import dask.array
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from paleocal._types import PathLike
from paleocal.cf.axes import find_axis
from paleocal.cf.uncertainty import (
    MEASURES,
    has_no_units,
    is_in_fahrenheit,
    linked_errors,
    multiplier_of,
    require_same_units,
    root_of_variance,
    stated_measure,
)
from paleocal.errors import PaleocalError, keyword, remedy, require_choice, unknown_name
from paleocal.io.grids.contents import field_attributes
from paleocal.io.grids.ensembles import MEMBER_SUFFIXES, SPREAD, ensembles_of, spread_file
from paleocal.io.grids.error_arrays import ARRAY_LABEL, on_labels
from paleocal.io.grids.error_periods import ErrorPiece, are_successive, total_error
from paleocal.io.grids.file_series import FileSeries
from paleocal.io.grids.header import Header, scan
from paleocal.io.grids.screening import FAHRENHEIT, Screen
from paleocal.io.grids.sources import GRID_SUFFIXES, AnySource, Wanted, listed_inputs, open_sources

Component = float | xr.DataArray | xr.Dataset | PathLike | Mapping[str, Any]
Uncertainty = Component | Sequence[Component] | None


@dataclass(frozen=True, eq=False)
class ErrorReader:
    """For ``field``, which was read through ``screen`` from the ``variable`` of ``series``."""

    series: FileSeries
    variable: str
    field: xr.DataArray
    screen: Screen

    def read(self, uncertainty: Uncertainty) -> tuple[dask.array.Array, str]:
        """The error, and where it came from."""
        components = list(uncertainty) if isinstance(uncertainty, list | tuple) else [uncertainty]
        if not components:
            raise PaleocalError(
                f"{keyword('uncertainty')} is an empty list. Give at least one component, or leave it out."
            )
        data, note = total_error([piece for each in components for piece in self._pieces(each)], self.series.months)
        if all(isinstance(each, Real) for each in components):
            return data, note
        return dask.array.map_blocks(_unless_flagged, data, self.field.data, dtype=data.dtype), note

    @property
    def _units(self) -> str:
        return str(self.field.attrs.get("units", ""))

    def _screen(self, label: str, is_averaged: bool = False) -> Screen:
        return Screen(label, self.screen.quantity, self.screen.mask, is_error=True, is_averaged=is_averaged)

    def _pieces(self, given: Any) -> list[ErrorPiece]:
        if isinstance(given, Real) and not isinstance(given, bool):
            return [self._constant(float(given), f"the constant {given}")]
        if isinstance(given, xr.DataArray) and not _has_encoded_times(given):
            return [self._array(given)]
        if isinstance(given, str | os.PathLike):
            given = {"variable" if given in self.series.first.variables else "path": given}
        elif isinstance(given, xr.DataArray):
            given = {"path": given, "kind": stated_measure(given.attrs, self._units) or "sd"}
        elif isinstance(given, xr.Dataset):
            given = {"path": given}
        if not isinstance(given, Mapping) or not given:
            raise PaleocalError(
                "uncertainty must be a number, a DataArray or Dataset, a path, a dict of 'path', 'variable' and "
                f"'kind', or a list of these, not {type(given).__name__}."
            )
        for key in given.keys() - {"path", "variable", "kind"}:
            raise unknown_name("key of uncertainty", key, ("path", "variable", "kind"))
        name, kind = given.get("variable"), given.get("kind")
        if "kind" in given:
            require_choice("kind", kind, MEASURES)
        if "path" in given:
            return self._from_path(given["path"], name, kind)
        if name is None or name == self.variable:
            raise PaleocalError(f"{keyword('uncertainty')} needs a path, or another variable of the field's own files.")
        return [self._from_files(self.series, str(name), kind)]

    def _constant(self, value: float, note: str) -> ErrorPiece:
        if not 0 <= value < np.inf:
            raise PaleocalError(
                f"An uncertainty is a standard deviation: a finite number of at least 0, not {value:g}."
            )
        self._warn_if_converted(f"The uncertainty {value:g}", {})
        data = dask.array.full(self.field.shape, value, chunks=self.series.chunks)
        return ErrorPiece(data, np.arange(self.series.months.size), note, note, name=object())

    def _array(self, given: xr.DataArray) -> ErrorPiece:
        data, rows = on_labels(given, self.field, self.series.grid, self._screen(ARRAY_LABEL))
        self._warn_if_converted(ARRAY_LABEL, given.attrs)
        note = "a DataArray" + _scaling_note([given.attrs], is_in_fahrenheit(given.attrs))
        if rows is None:
            return ErrorPiece(data, np.arange(self.series.months.size), ARRAY_LABEL, note, name=object())
        return ErrorPiece(data, rows, ARRAY_LABEL, note, given.name)

    def _warn_if_converted(self, label: str, attrs: Mapping[Any, Any]) -> None:
        if has_no_units(attrs) and is_in_fahrenheit(self.series.first.variables[self.variable].attrs):
            warnings.warn(f"{label} is taken to be in degC, to which the field was converted from degF.", stacklevel=8)

    def _from_path(self, path: Any, name: str | None, kind: str | None) -> list[ErrorPiece]:
        inputs = listed_inputs(path, (*GRID_SUFFIXES, *MEMBER_SUFFIXES))
        paths = [each for each in inputs if isinstance(each, Path)]
        if any(each.name.lower().endswith(MEMBER_SUFFIXES) for each in paths):
            return self._from_members(paths, name, kind)
        wanted = Wanted(name or "error", self.series.first.depth or None, self.series.period)
        files = list(open_sources(inputs, wanted)) or [next(open_sources(inputs, replace(wanted, months=None)))]
        name = name or self._error_in(files[0])
        return [self._from_files(self._holder(files, name), name, kind)]

    def _from_members(self, paths: list[Path], name: str | None, kind: str | None) -> list[ErrorPiece]:
        ensembles, pieces = ensembles_of(paths), []
        # Checked by name first, since a spread takes long to compute.
        rivals = [pair for pair in combinations(ensembles, 2) if pair[0].first_year == pair[1].first_year]
        for each in () if rivals else ensembles:
            piece = self._from_files(self._holder([spread_file(each)], name or SPREAD), name or SPREAD, kind)
            pieces.append(replace(piece, ensemble=each, note=f"{piece.note} of {each.name}"))
        pairs = combinations(zip(ensembles, pieces, strict=False), 2)
        for first, second in rivals + [(a[0], b[0]) for a, b in pairs if not are_successive(a[1], b[1])]:
            raise PaleocalError(
                f"{first.paths[0]} and {second.paths[0]} are of different ensembles, and neither continues the other. "
                "Give the members of one."
            )
        return pieces

    def _error_in(self, source: AnySource) -> str:
        fields = field_attributes(source)
        errors = [each for each, attrs in fields.items() if stated_measure(attrs) in MEASURES]
        if len(errors) > 1 and self.variable in fields:
            errors = [each for each in linked_errors(self.variable, fields) if each in errors] or errors
        candidates = errors or [each for each in fields if each != self.variable]
        if len(candidates) != 1 or (not errors and len(fields) > 1):
            form = remedy(
                "uncertainty={'path': ..., 'variable': ..., 'kind': 'sd' or 'variance'}",
                f"{keyword('uncertainty')} FILE::VARIABLE::sd, or ::variance",
            )
            raise PaleocalError(
                f"{source.label} does not say which variable is the error. Choose from {list(fields)}: {form}."
            )
        return candidates[0]

    def _holder(self, files: Sequence[AnySource], name: str) -> FileSeries:
        field = self.series.first
        layouts = [
            scan(each, name, field.depth or None, needs_time=False, needs_level=bool(field.levels)) for each in files
        ]
        if len(layouts) > 1 and (maps := [each for each in layouts if each.time.name is None]):
            advice = remedy("give each as an item of a list", f"repeat {keyword('uncertainty')} for each")
            raise PaleocalError(
                f"{name!r} in {maps[0].source.label} has no time, so it cannot be joined with other files. Give it "
                f"alone or, to add errors in quadrature, {advice}."
            )
        return FileSeries(layouts, name, self.series.min_coverage)

    def _from_files(self, holder: FileSeries, name: str, kind: str | None) -> ErrorPiece:
        label, months = f"{name!r} in {holder.first.source.label}", self.series.months
        degrees = [self._degrees(layout, name, holder is self.series) for layout in holder.layouts]
        kinds = {kind or layout.measure(name, self._units) for layout in holder.layouts}
        if kinds not in ({"sd"}, {"variance"}):
            path, file = ("", "") if holder is self.series else ("'path': ..., ", "FILE")
            form = remedy(
                f"uncertainty={{{path}'variable': {name!r}, 'kind': 'sd'}}, or 'kind': 'variance'",
                f"{keyword('uncertainty')} {file}::{name}::sd, or ::variance",
            )
            raise PaleocalError(
                f"The metadata of {label} do not settle whether it is a standard deviation or a variance. Say which: "
                f"{form}."
            )
        is_variance, is_averaged = kinds == {"variance"}, holder.time.step_days is not None
        described = [layout.variables[name].attrs for layout in holder.layouts]
        note = f"{name} ({described[0].get('long_name', 'no description')})"
        note += ", averaged over each month as if fully correlated" * is_averaged
        note = "the root of " * is_variance + note + _scaling_note(described, FAHRENHEIT in degrees)
        if holder.is_timeless:
            piece = ErrorPiece(None, np.arange(months.size), label, f"{note}, the same in all months", object())
        else:
            rows, span = np.flatnonzero(np.isin(months, holder.months)), (holder.months[0], holder.months[-1])
            piece = ErrorPiece(None, rows, label, note, name, span)
        if not piece.rows.size and holder.time.is_monthly == self.series.time.is_monthly:
            return piece
        divisors = (each * multiplier_of(attrs, label) for each, attrs in zip(degrees, described, strict=True))
        factors = [each ** (-2.0 if is_variance else -1.0) for each in divisors]
        data, _ = holder.read(name, self._screen(holder.label(name), is_averaged), onto=self.series, factors=factors)
        return replace(piece, data=data.map_blocks(root_of_variance) if is_variance else data)

    def _degrees(self, layout: Header, name: str, is_own: bool) -> float:
        """How many of the error's units make one of the result's. It raises unless they are of one kind."""
        attrs, label = layout.require(name).attrs, f"{name!r} in {layout.source.label}"
        stated = layout.variables[self.variable].attrs if is_own and has_no_units(attrs) else attrs
        is_fahrenheit = self._units == "degC" and is_in_fahrenheit(stated)
        require_same_units(attrs, "degF" if is_fahrenheit else self._units, label)
        if not is_own:
            self._warn_if_converted(label, attrs)
        return FAHRENHEIT if is_fahrenheit else 1.0


def _has_encoded_times(error: xr.DataArray) -> bool:
    name = find_axis(error, "time")
    return name is not None and error[name].ndim == 1 and " since " in str(error[name].attrs.get("units"))


def _scaling_note(described: Sequence[Mapping[Any, Any]], is_fahrenheit: bool) -> str:
    multipliers = sorted({multiplier_of(attrs, "The error") for attrs in described} - {1})
    note = f", divided by its standard_error_multiplier of {' or '.join(f'{each:g}' for each in multipliers)}"
    return note * bool(multipliers) + ", converted from degF" * is_fahrenheit


def _unless_flagged(error: NDArray[Any], values: NDArray[Any]) -> NDArray[Any]:
    """Beside a missing value, a negative error is a flag and no fault."""
    return np.where((error < 0) & np.isnan(values), np.nan, error)
