"""Each variable of a table, linked to its error as one standard deviation."""

import warnings

import numpy as np
import xarray as xr

from paleocal.io.table.columns import Column, Table
from paleocal.io.table.error_columns import error_scale, following_error, is_error_title, named_errors
from paleocal.io.table.times import is_time_column


def link_errors(ds: xr.Dataset, table: Table) -> None:
    """A column of two sigma or of percent stays as it is, and ``<name>_err`` is made from it."""
    numeric = {name for name, each in ds.data_vars.items() if each.dtype.kind == "f"}
    assumed: list[str] = []
    errors: set[str] = set()
    for index, column in enumerate(table.columns):
        if column.name not in numeric or is_error_title(column.title) or column.name in errors:
            continue
        found, own = named_errors(table, column), f"{column.name}_err"
        if not found and own not in ds and not is_time_column(column) and (beside := following_error(table, index)):
            found = [beside]
        found = [each for each in found if each.name in numeric and not _look_alike(ds[each.name], ds[column.name])]
        if len(found) == 1 and is_error_title(found[0].title):
            assumed.append(f"{found[0].name!r} is taken for the error of {column.name!r}")
        found += [each for each in table.columns if each.name == own and own in numeric and each not in found]
        for error in found:
            assumed += _standardise(ds, column, error, is_the_one=len(found) == 1 and own not in ds)
        if own in ds or len(found) == 1:
            linked = ds[column.name].attrs["ancillary_variables"] = own if own in ds else found[0].name
            ds[linked].attrs["long_name"] = f"error of {column.name}"
            errors.add(linked)
    if assumed:
        warnings.warn(f"{table.label}: {'; '.join(assumed)}.", stacklevel=3)


def _look_alike(error: xr.DataArray, values: xr.DataArray) -> bool:
    """``SST SE`` can be the south-east: as large as the values, and far beyond their spread."""
    sizes, known = (each.values[np.isfinite(each.values)] for each in (error, values))
    if sizes.size < 2 or known.size < 2:
        return False
    return bool(np.median(sizes) > 0.5 * abs(np.median(known)) > 3 * known.std())


def _standardise(ds: xr.Dataset, column: Column, error: Column, is_the_one: bool) -> list[str]:
    own, (factor, how) = f"{column.name}_err", error_scale(error, column, ds[column.name].values)
    if not how:
        return []
    if error.name != own:
        remedy = f"Use {own!r}, which was made from it." if is_the_one else "Convert it, and give it as a DataArray."
        fault = f"An error is one standard deviation, but {error.name!r} is {how}. {remedy}"
        ds[error.name].attrs["not_an_error_because"] = fault
    if error.name != own and not is_the_one:
        return []
    units = {key: text for key, text in ds[column.name].attrs.items() if key == "units"}
    ds[own] = "time", ds[error.name].values * factor, units
    return [f"{error.name!r} is {how}, and {own!r} is now one standard deviation"]
