"""A field's error from the readers' ``uncertainty`` argument: one standard deviation for each cell and month."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

import dask.array
import numpy as np
import xarray as xr

from paleocal._types import Floats, PathLike
from paleocal.cf.axes import find_axis
from paleocal.cf.error_kinds import MIXED, NOISE, ErrorKind, checked_kind, share_name, stated_kind
from paleocal.cf.error_levels import root_of_variance
from paleocal.cf.uncertainty import (
    MEASURES,
    MULTIPLIER,
    has_no_units,
    is_in_fahrenheit,
    linked_errors,
    multiplier_of,
    require_same_units,
    stated_measure,
)
from paleocal.errors import PaleocalError, keyword, remedy, require_choice, unknown_name
from paleocal.io.grids.contents import field_attributes
from paleocal.io.grids.ensembles import MEMBER_SUFFIXES, SPREAD, ensembles_of, spread_file
from paleocal.io.grids.error_arrays import ARRAY_LABEL, on_labels
from paleocal.io.grids.error_periods import ErrorPiece, are_successive, total_error
from paleocal.io.grids.error_shares import Mixture, kind_in_file, mixture_in_files, without_shares
from paleocal.io.grids.file_series import FileSeries
from paleocal.io.grids.header import Header, scan
from paleocal.io.grids.screening import FAHRENHEIT, Screen
from paleocal.io.grids.sources import GRID_SUFFIXES, AnySource, Wanted, listed_inputs, open_sources, origin_of
from paleocal.io.grids.time_steps import LONGEST_SHORT_STEP
from paleocal.times.cf_time import MONTH_DAYS

Component = float | xr.DataArray | xr.Dataset | PathLike | Mapping[str, Any]
Uncertainty = Component | Sequence[Component] | None

_KEYS = ("path", "variable", "kind", "sd", "error_kind")


class _ErrorFiles(NamedTuple):
    """``kind`` says whether they hold a variance. ``error_kinds`` has what the caller stated, if anything, by file."""

    layouts: list[Header]
    name: str
    kind: str | None
    error_kinds: Mapping[AnySource, ErrorKind] = {}

    @property
    def positions(self) -> Floats:
        return np.concatenate([each.time.steps.position for each in self.layouts])


def _error_files(layouts: list[Header], name: str, kind: str | None, error_kind: ErrorKind | None) -> _ErrorFiles:
    return _ErrorFiles(layouts, name, kind, {each.source: error_kind for each in layouts if error_kind})


def _days_joined(listed: list[_ErrorFiles]) -> list[_ErrorFiles]:
    """Files for different days share a month, but are no components of its error."""
    for key in dict.fromkeys((each.name, each.kind) for each in listed):
        alike = [each for each in listed if (each.name, each.kind) == key and each.layouts[0].time.name]
        if len(alike) < 2:
            continue
        times = [each.positions for each in alike]
        gaps = np.diff(np.unique(np.concatenate(times))) * MONTH_DAYS
        are_days = gaps.size > 1 and np.mean(gaps <= LONGEST_SHORT_STEP) > 0.8
        # Files for the same days are components, and those of whole months are joined or added like any others.
        are_same = all(each.size == times[0].size > 1 and np.allclose(each, times[0], 0, 0.025) for each in times)
        if are_days and not are_same and not all(_has_whole_months(each) for each in times):
            stated = {source: kind for each in alike for source, kind in each.error_kinds.items()}
            joined = _ErrorFiles([layout for each in alike for layout in each.layouts], *key, stated)
            listed = [each for each in listed if not any(each is other for other in alike)] + [joined]
    return listed


def _has_whole_months(positions: Floats) -> bool:
    """Or one step in each of several."""
    if np.unique(np.floor(positions)).size == positions.size:
        return positions.size > 1
    step = np.median(np.diff(np.sort(positions)))
    return bool(positions.min() % 1 < step and 1 - positions.max() % 1 < 1.2 * step)


@dataclass(frozen=True, eq=False)
class ErrorReader:
    """For ``field``, which was read through ``screen`` from the ``variable`` of ``series``."""

    series: FileSeries
    variable: str
    field: xr.DataArray
    screen: Screen
    is_en4: bool = False

    def read(self, uncertainty: Uncertainty) -> tuple[dask.array.Array, str, Mixture]:
        """The error, where it came from, and its kind."""
        components = list(uncertainty) if isinstance(uncertainty, list | tuple) else [uncertainty]
        if not components:
            raise PaleocalError(
                f"{keyword('uncertainty')} is an empty list. Give at least one component, or leave it out."
            )
        found = [part for each in components for part in self._parts(each)]
        pieces = [each for each in found if isinstance(each, ErrorPiece)]
        files = _days_joined([each for each in found if isinstance(each, _ErrorFiles)])
        pieces += [self._from_files(self._series_of(each), each) for each in files]
        return total_error(pieces, self.series.months)

    @property
    def _units(self) -> str:
        return str(self.field.attrs.get("units", ""))

    def _screen(self, label: str) -> Screen:
        return Screen(label, self.screen.quantity, self.screen.mask, is_error=True)

    def _parts(self, given: Any, error_kind: ErrorKind | None = None) -> Sequence[ErrorPiece | _ErrorFiles]:
        if isinstance(given, Real) and not isinstance(given, bool):
            return [self._constant(float(given), f"the constant {given}", error_kind)]
        if isinstance(given, xr.DataArray) and not _has_encoded_times(given):
            return [self._array(given, error_kind)]
        if isinstance(given, str | os.PathLike):
            given = {"variable" if given in self.series.first.variables else "path": given}
        elif isinstance(given, xr.DataArray):
            given = {"path": given, "kind": stated_measure(given.attrs, self._units) or "sd"}
        elif isinstance(given, xr.Dataset):
            given = {"path": given}
        if not isinstance(given, Mapping) or not given:
            raise PaleocalError(
                "uncertainty must be a number, a DataArray or Dataset, a path, a dict with some of the keys "
                f"{', '.join(map(repr, _KEYS))}, or a list of these, not {type(given).__name__}."
            )
        for key in given.keys() - set(_KEYS):
            raise unknown_name("key of uncertainty", key, _KEYS)
        if "error_kind" in given:
            error_kind = checked_kind(given["error_kind"], f"The error_kind in {keyword('uncertainty')}")
        if "sd" in given:
            if given.keys() - {"sd", "error_kind"} or not isinstance(given["sd"], Real | xr.DataArray):
                raise PaleocalError(
                    f"In {keyword('uncertainty')}, 'sd' is a number or a DataArray, and goes only with 'error_kind'. "
                    "Give a file as 'path', and each component as an item of a list."
                )
            return self._parts(given["sd"], error_kind)
        name, kind = given.get("variable"), given.get("kind")
        if "kind" in given:
            require_choice("kind", kind, MEASURES)
        if "path" in given:
            return self._from_path(given["path"], name, kind, error_kind)
        if name is None or name == self.variable:
            raise PaleocalError(f"{keyword('uncertainty')} needs a path, or another variable of the field's own files.")
        return [self._from_files(self.series, _error_files(self.series.layouts, str(name), kind, error_kind))]

    def _constant(self, value: float, note: str, error_kind: ErrorKind | None) -> ErrorPiece:
        if not 0 <= value < np.inf:
            raise PaleocalError(
                f"An uncertainty is a standard deviation: a finite number of at least 0, not {value:g}."
            )
        self._warn_if_converted(f"The uncertainty {value:g}", {})
        data = dask.array.full(self.field.shape, value, chunks=self.series.chunks)
        rows, mixture = np.arange(self.series.months.size), Mixture(error_kind or NOISE)
        return ErrorPiece(data, rows, note, note, name=object(), mixture=mixture, constant=value)

    def _array(self, given: xr.DataArray, error_kind: ErrorKind | None) -> ErrorPiece:
        mixture = Mixture(error_kind or stated_kind(given.attrs, "the uncertainty DataArray"))
        if mixture.kind == MIXED:
            raise without_shares(ARRAY_LABEL, share_name(given.name, given.attrs, {}), "'sd': ...")
        data, rows = on_labels(given, self.field, self.series.grid, self._screen(ARRAY_LABEL))
        self._warn_if_converted(ARRAY_LABEL, given.attrs)
        note = "a DataArray" + _scaling_note([given.attrs], is_in_fahrenheit(given.attrs))
        if rows is None:
            return ErrorPiece(data, np.arange(self.series.months.size), ARRAY_LABEL, note, object(), mixture=mixture)
        return ErrorPiece(data, rows, ARRAY_LABEL, note, given.name, mixture=mixture)

    def _warn_if_converted(self, label: str, attrs: Mapping[Any, Any]) -> None:
        if has_no_units(attrs) and is_in_fahrenheit(self.series.first.variables[self.variable].attrs):
            warnings.warn(f"{label} is taken to be in degC, to which the field was converted from degF.", stacklevel=8)

    def _from_path(
        self, path: Any, name: str | None, kind: str | None, error_kind: ErrorKind | None
    ) -> Sequence[ErrorPiece | _ErrorFiles]:
        inputs = listed_inputs(path, (*GRID_SUFFIXES, *MEMBER_SUFFIXES))
        paths = [each for each in inputs if isinstance(each, Path)]
        if any(each.name.lower().endswith(MEMBER_SUFFIXES) for each in paths):
            return self._from_members(paths, name, kind, error_kind)
        wanted = Wanted(name or "error", self.series.first.depth or None, self.series.period)
        files = list(open_sources(inputs, wanted)) or [next(open_sources(inputs, replace(wanted, months=None)))]
        name = name or self._error_in(files[0])
        return [self._scanned(files, name, kind, error_kind)]

    def _from_members(
        self, paths: list[Path], name: str | None, kind: str | None, error_kind: ErrorKind | None
    ) -> list[ErrorPiece]:
        ensembles, pieces = ensembles_of(paths), []
        # Checked by name first, since a spread takes long to compute.
        rivals = [pair for pair in combinations(ensembles, 2) if pair[0].first_year == pair[1].first_year]
        for each in () if rivals else ensembles:
            files = self._scanned([spread_file(each)], name or SPREAD, kind, error_kind)
            piece = self._from_files(self._series_of(files), files)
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

    def _scanned(
        self, files: Sequence[AnySource], name: str, kind: str | None, error_kind: ErrorKind | None
    ) -> _ErrorFiles:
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
        return _error_files(layouts, name, kind, error_kind)

    def _series_of(self, files: _ErrorFiles) -> FileSeries:
        return FileSeries(files.layouts, files.name, self.series.min_coverage)

    def _from_files(self, holder: FileSeries, files: _ErrorFiles) -> ErrorPiece:
        name, kind = files.name, files.kind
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
        data, _ = holder.read(name, self._screen(holder.label(name)), onto=self.series, factors=factors)
        is_en4 = self.is_en4 and holder is self.series
        error_kinds = [
            files.error_kinds.get(each.source) or kind_in_file(each, name, is_en4) for each in holder.layouts
        ]
        return replace(
            piece,
            data=data.map_blocks(root_of_variance) if is_variance else data,
            mixture=mixture_in_files(holder, name, error_kinds, self.series),
            origins=frozenset(origin_of(each.source, name) for each in holder.layouts),
        )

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
    source = MULTIPLIER if any(MULTIPLIER in attrs for attrs in described) else "described level"
    note = f", divided by its {source} of {' or '.join(f'{each:g}' for each in multipliers)}"
    return note * bool(multipliers) + ", converted from degF" * is_fahrenheit
