"""Gives each variable of a table's Dataset its error, as one standard deviation."""

from collections.abc import Container, Sequence

import numpy as np
import xarray as xr

from paleocal.cf.uncertainty import stated_measure
from paleocal.cf.variables import numeric_variable
from paleocal.errors import keyword
from paleocal.io.table.columns import Column, Table
from paleocal.io.table.error_columns import (
    bounds_of,
    declared_errors,
    declared_owner,
    deviations,
    error_level,
    following_error,
    is_error_title,
    named_errors,
    suits,
)


def link_errors(ds: xr.Dataset, table: Table, times: Container[Column]) -> None:
    """A column of two sigma or of percent stays as it is, and ``<name>_err`` is made from it."""
    numeric = {name for name, each in ds.data_vars.items() if each.dtype.kind == "f"}
    assumed: list[str] = []
    errors = {each.name for each in table.given_errors.values() if each}
    for index, column in enumerate(table.columns):
        if column in table.given_errors:
            assumed += _link_given(ds, table, column)
            continue
        if column.name not in numeric or column.name not in ds or is_error_title(column.title) or column.name in errors:
            continue
        own = f"{column.name}_err"
        conventional = [each for each in table.columns if each.name == own and own in numeric]
        if conventional and not error_level(conventional[0], column).is_size:
            _set_aside(ds, conventional.pop().name)
        found = named_errors(table, column) + [each for each in declared_errors(table, column) if suits(each, column)]
        found = [each for each in dict.fromkeys(found) if error_level(each, column).is_size]
        if not found and own not in ds and column not in times and (beside := following_error(table, index)):
            found = [beside]
        found = [each for each in found if each.name in numeric and not _look_alike(ds[each.name], ds[column.name])]
        if len(found) == 1 and not named_errors(table, column) and not declared_owner(table, found[0]):
            assumed.append(f"{found[0].name!r} is taken for the error of {column.name!r}")
        found += [each for each in conventional if each not in found]
        for error in found:
            assumed += _standardise(ds, table, column, [error], is_the_one=len(found) == 1 and own not in ds)
        if not found and own not in ds and (bounds := bounds_of(table, column)):
            errors |= {each.name for each in bounds}
            if error_level(bounds[0], column).sigmas:
                assumed += _standardise(ds, table, column, bounds, is_the_one=True)
        if own in ds or len(found) == 1:
            linked = ds[column.name].attrs["ancillary_variables"] = own if own in ds else found[0].name
            if stated_measure(ds[linked].attrs, ds[column.name].attrs.get("units", "")) is None:
                ds[linked].attrs["error_measure"] = "sd"
            ds[linked].attrs["long_name"] = f"error of {column.name}"
            errors.add(linked)
    if assumed:
        table.warn(f"{'; '.join(assumed)} ({keyword('errors')}).")


def _link_given(ds: xr.Dataset, table: Table, column: Column) -> list[str]:
    own, error = f"{column.name}_err", table.given_errors[column]
    if own in ds and (error is None or error.name != own):
        _set_aside(ds, own)
    if error is None:
        return []
    numeric_variable(ds, error.name)
    assumed = _standardise(ds, table, column, [error], is_the_one=True)
    linked = ds[column.name].attrs["ancillary_variables"] = own if own in ds else error.name
    ds[linked].attrs |= {"error_measure": "sd", "long_name": f"error of {column.name}"}
    return assumed


def _set_aside(ds: xr.Dataset, name: str) -> None:
    """A column that merely bears the conventional name is renamed, or it would still be found."""
    ds[f"{name}_unused"] = ds[name]
    del ds[name]


def _look_alike(error: xr.DataArray, values: xr.DataArray) -> bool:
    """``SST SE`` can be the south-east: as large as the values, and far beyond their spread."""
    sizes, known = (each.values[np.isfinite(each.values)] for each in (error, values))
    if sizes.size < 2 or known.size < 2:
        return False
    return bool(np.median(sizes) > 0.5 * abs(np.median(known)) > 3 * known.std())


def _standardise(ds: xr.Dataset, table: Table, column: Column, errors: Sequence[Column], is_the_one: bool) -> list[str]:
    own, names = f"{column.name}_err", [each.name for each in errors]
    sizes, measure = deviations(table, errors, column, ds[column.name].values)
    if not measure:
        return []
    if names != [own]:
        for name in set(names) - {own}:
            ds[name].attrs["error_measure"] = measure
        if not is_the_one:
            return []
    units = {key: text for key, text in ds[column.name].attrs.items() if key == "units"}
    ds[own] = "time", sizes, units
    return [f"{' with '.join(map(repr, names))} is read as {measure}, and {own!r} is now one standard deviation"]
