"""A site's temperature or salinity from tables, such as a logger's or a buoy's exports, in months."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from paleocal.cf.quantities import is_called_temperature, is_impossible, quantity_of
from paleocal.cf.uncertainty import resolve_error
from paleocal.cf.units import is_temperature, kelvin_offset
from paleocal.cf.variables import assumptions_of, numeric_variable, with_assumptions
from paleocal.errors import PaleocalError, keyword
from paleocal.io.paths import Paths, expand_paths, read_bytes
from paleocal.io.table import series_of, table_as_dataset
from paleocal.io.table.archive_text import TABLE_SUFFIXES, load_table
from paleocal.io.table.by_month import as_one_series
from paleocal.io.table.columns import Column, Table, folded
from paleocal.io.table.error_columns import is_error_title
from paleocal.io.table.numbers import is_numeric
from paleocal.io.table.settings import TableOptions
from paleocal.io.table.time_column import TimeAxes
from paleocal.prepare.combining import combine
from paleocal.proxies import PROXIES
from paleocal.times.bounds import FINE
from paleocal.times.intervals import MOST_REPEATS, intervals_of
from paleocal.times.timeline import timeline

_LONG_NAMES = {"sst": "temperature", "sss": "salinity"}
_NOT_THE_WATER = re.compile(r"\b(air|atmp|dew ?p\w*|internal|board|panel|batt\w*)\b")
_NOT_THE_MEAN = re.compile(r"\b(min|max)(imum)?\b|\b(sd|std\w*|err\w*|unc\w*|range|count|n|flags?|clim\w*)\b")
_OF_AN_ERROR = re.compile(r"\b(err(or)?|unc(ertainty)?)\b")
_OF_TIME = re.compile(r"\b(date|time|year|yr|age|month)\b|^t$")
_BARE_VALUE = re.compile(r"\b(val(ue)?|mean|av(era)?ge?)\b")
_OTHER_UNITS = re.compile(r"[md]?bar|[hk]?pa|psi|lux|lum/ft.*|%|v|m|m/s|m s-1|[mµμu]?s/c?m|ntu", re.IGNORECASE)
_OTHER_QUANTITY = re.compile(r"press|depth|level|wind|speed|light|conduct|rain|wave|oxygen|\bph\b")
_PARAMETER = re.compile(r"parameter|variable|quantity|measurement")
_LONGEST_OVERLAP = 7 / 365  # years; a logger is often swapped with a few days in common


def read_site_series(
    paths: Paths,
    name: str,
    variable: str | None,
    errors: Sequence[float | str],
    options: TableOptions,
    min_coverage: float,
) -> xr.Dataset:
    """``name`` is "sst" or "sss". Each of the ``errors`` is a column, or a number: the error of a monthly mean."""
    columns, error = [each for each in errors if isinstance(each, str)], f"{name}_err"
    files = [_read_one(str(each), name, variable, columns, options) for each in expand_paths(paths, TABLE_SUFFIXES)]
    lines = [line for each in files for line in assumptions_of(each)]
    files = _with_values(files, name)
    described = {key: files[0].attrs[key] for key in ("source", "column")}
    if len(files) > 1:
        described["source"] += f" and {len(files) - 1} more files"
    widths = {each.source: intervals_of(each["time"]).usual_width for each in files if each.sizes["time"] > 1}
    fine, coarse = (pick(widths, key=widths.__getitem__, default="") for pick in (min, max))
    if widths and widths[coarse] > max(FINE, 1.5 * widths[fine]):
        raise PaleocalError(
            f"{fine} and {coarse} have different steps, and those of the second are means. Give files of one kind."
        )
    ds = _joined(files, name)
    if errors and not columns:
        ds = ds.drop_vars(error, errors="ignore")
    if intervals_of(ds["time"]).usual_width < FINE:
        ds = _in_months(ds, name, min_coverage)
        lines.append(f"Averaged to months with {min_coverage:.0%} of their readings ({keyword('min_coverage')}).")
    if numbers := [each for each in errors if not isinstance(each, str)]:
        if not all(0 <= each < np.inf for each in numbers):
            raise PaleocalError(
                f"{keyword('uncertainty')} is a standard deviation, which cannot be negative or infinite."
            )
        ds[error] = np.sqrt(ds.get(error, xr.zeros_like(ds[name])) ** 2 + sum(each**2 for each in numbers))
    if error in ds:
        source = " and ".join(map(str, errors)) or files[0][error].attrs.get("source", "")
        ds[error].attrs = {"units": ds[name].attrs.get("units", ""), "error_measure": "sd", "source": source}
        ds[name].attrs["ancillary_variables"] = error
    return with_assumptions(ds.drop_attrs(deep=False).assign_attrs(described), lines)


def climate_column(table: Table, name: str) -> Column:
    """The one column of water temperature or salinity. A daily table's minima and maxima do not count."""
    numeric = [each for each in table.columns if each.filled and is_numeric(each)]
    means = [
        each
        for each in numeric
        if not (_NOT_THE_MEAN.search(_words(each)) or _NOT_THE_WATER.search(_words(each)) or is_error_title(each.title))
        and not _is_stated_as_other(each, name)
        and _quantity(each.title, "") != {"sst": "sss", "sss": "sst"}[name]
        and not any(proxy.spelling.search(each.title) for proxy in PROXIES)
        and (each.known_units or not _OF_TIME.search(_words(each)))
    ]
    named = [each for each in means if _quantity(each.what or each.title, each.known_units) == name]
    if name == "sst":
        named += [
            e for e in means if e not in named and (is_temperature(e.known_units) or is_called_temperature(_words(e)))
        ]
    # AIMS names the quantity in a column of text, and gives its values before and after quality control.
    said = {_quantity(str(each.filled[0]), "") for each in table.columns if len(set(each.filled)) == 1}
    stated = [each.filled[0] for each in table.columns if _PARAMETER.fullmatch(folded(each.title)) and each.filled]
    if not named and stated and _quantity(str(stated[0]), "") != name:
        raise PaleocalError(
            f"{table.label} holds {stated[0]!r}, not the water's {_LONG_NAMES[name]}. Give another file or, to use it "
            f"all the same, name its column as {keyword('variable')}."
        )
    unnamed = [each for each in means if not _OTHER_QUANTITY.search(_words(each))]
    bare = [each for each in unnamed if _BARE_VALUE.search(_words(each))] if name == "sst" or name in said else []
    if len(bare) > 1 and name in said:
        bare = [each for each in bare if "qc" in _words(each).split()] or bare
    if not (found := named or bare):
        times = TimeAxes(replace(table, assumptions=[]), needed=True).columns
        numeric = [each for each in numeric if each not in times]
        values = [each for each in numeric if not _OF_AN_ERROR.search(_words(each))]
        found = [each for each in values if each in unnamed] if len(values) == 1 else []
    if len(found) != 1:
        shown = [each.name for each in found or numeric]
        raise PaleocalError(
            f"{table.label} has {'several columns' if found else 'no column'} of {_LONG_NAMES[name]}. Name one as "
            f"{keyword('variable')}, from: {', '.join(map(repr, shown))}."
        )
    return found[0]


def _words(column: Column) -> str:
    title = re.sub(r"\b[Tt](?=(air|m(in|ax|ean)|avg|water)\b)", "T ", re.sub(r"\w+ S/N: \w+", "", column.title))
    return folded(re.sub(r"[^\w\s]|(?<=[a-z])(?=[A-Z])", " ", title))


def _is_stated_as_other(column: Column, name: str) -> bool:
    if column.known_units:
        return (column.known_units in ("degC", "K", "degF")) != (name == "sst") or column.known_units == "mmol/mol"
    return any(_OTHER_UNITS.fullmatch(each) for each in column.unit_texts)


def _quantity(title: str, units: str) -> str:
    quantity = quantity_of(title, {"units": units})
    return quantity.name if quantity else ""


def _read_one(path: str, name: str, variable: str | None, errors: list[str], options: TableOptions) -> xr.Dataset:
    table = load_table(read_bytes(path), path, options)
    table = table if variable and variable != "value" else as_one_series(table)
    column = table.column(variable) if variable else climate_column(table, name)
    table.options = replace(options, measured=[column.name, *errors])
    whole = table_as_dataset(table, (column, name))
    ds = series_of(whole, column.name)
    values, label = numeric_variable(ds, column.name), f"{column.name!r} in {table.label}"
    specs: list[str | None] = [table.column(each).name for each in errors] or [None]
    found = [each for spec in specs if (each := resolve_error(ds, column.name, spec, "", False)) is not None]
    units, scale = str(values.attrs.get("units", "")), 1.0
    if _is_stated_as_other(column, name):
        raise PaleocalError(
            f"{label} is in {column.unit_texts[0]}, so it is no {_LONG_NAMES[name]}. Name another column as "
            f"{keyword('variable')}, or correct its {keyword('units')}."
        )
    lines = assumptions_of(whole)
    if name == "sst":
        if units == "degF":
            values, scale = (values - 32) / 1.8, 1 / 1.8
        values = values - kelvin_offset(values)
        lines += [f"Converted from {units} to degC."] if units in ("degF", "K") else []
        units = "degC"
    attrs = {"units": units or "psu", "long_name": column.name, "quantity": name if options.mask else "other"}
    known = values.dropna("time").values
    if options.mask and is_impossible(known, quantity_of(name, attrs)).sum() > known.size / 2:
        raise PaleocalError(
            f"{label} has values near {values.median().item():.4g}, which cannot be in {attrs['units']}. State its "
            f"units, as in {keyword('units', {column.name: 'degF'})}, or name another as {keyword('variable')}."
        )
    result = xr.Dataset({name: ("time", values.values, attrs)}, {"time": ds["time"]})
    if found:
        error = scale * np.sqrt(sum(each.values**2 for each in found))
        result[f"{name}_err"] = "time", error, {"source": " and ".join(str(each.name) for each in found)}
    return with_assumptions(result.assign_attrs(source=table.label, column=column.name), lines)


def _with_values(files: list[xr.Dataset], name: str) -> list[xr.Dataset]:
    """A buoy's sensor can be out for a whole year."""
    empty = [each for each in files if each[name].isnull().all()]
    if len(empty) == len(files):
        raise PaleocalError(
            f"{empty[0].column!r} in {empty[0].source} has no values. Name another column as {keyword('variable')}."
        )
    for each in empty:
        warnings.warn(f"{each.column!r} in {each.source} has no values, so the file is left out.", stacklevel=3)
    return [each for each in files if each[name].notnull().any()]


def _joined(files: list[xr.Dataset], name: str) -> xr.Dataset:
    """Readings that were copied count once. Those of two instruments at one time are not mixed."""
    if len({each["time"].dtype.kind for each in files}) > 1:
        raise PaleocalError(f"{files[0].source} and another file differ in their kind of time. Write both as dates.")
    ds = xr.concat(files, "time", data_vars="all", join="outer", combine_attrs="override")
    origin = np.repeat(np.arange(len(files)), [each.sizes["time"] for each in files])
    kept = np.flatnonzero(~ds[name].to_dataframe().reset_index().duplicated().to_numpy() & ds[name].notnull().values)
    if len(files) > 1:
        years = timeline(ds, "time").values[kept]
        spans = sorted(
            (years[own].min(), years[own].max(), k) for k in set(origin[kept]) for own in [origin[kept] == k]
        )
        for (_, end, one), (start, other_end, other) in zip(spans, spans[1:], strict=False):
            if min(end, other_end) - start > _LONGEST_OVERLAP:
                raise PaleocalError(
                    f"{files[one].source} and {files[other].source} overlap in time with different values, as two "
                    "instruments do. Give the files of one."
                )
    ds = ds.isel(time=kept).sortby("time")
    if (repeats := ds.indexes["time"].duplicated().mean()) > MOST_REPEATS:
        raise PaleocalError(
            f"{repeats:.0%} of the readings in {files[0].source} repeat a time with another value, as those of several "
            "depths or sites do. Keep one series in the file."
        )
    return ds


def _in_months(ds: xr.Dataset, name: str, min_coverage: float) -> xr.Dataset:
    """An instrument's errors do not average out within a month, so their mean is the error of the mean."""
    error = f"{name}_err"
    try:
        monthly = combine(ds.rename({error: "spread"} if error in ds else {}), min_coverage=min_coverage)
    except PaleocalError as fault:
        raise PaleocalError(
            f"{ds.attrs['source']} covers no month well enough to give its mean. Give a longer series, or lower "
            f"{keyword('min_coverage')}."
        ) from fault
    return monthly.rename({"spread": error} if error in ds else {})
