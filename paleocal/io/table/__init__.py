"""Tables as people save them."""

import warnings
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import xarray as xr

from paleocal._types import PathLike
from paleocal.cf.units import canonical_units, is_known_unit
from paleocal.errors import PaleocalError, require_choice
from paleocal.io.paths import read_bytes
from paleocal.io.table.columns import (
    CellError,
    Column,
    Table,
    find_table,
    is_numeric,
    read_numbers,
    without_missing_codes,
)
from paleocal.io.table.error_columns import link_errors
from paleocal.io.table.rows import is_missing, read_sheet, readings
from paleocal.io.table.time_column import Times, find_times, is_time_column


def read_table(
    path: PathLike,
    *,
    time: str | Literal[False] | None = None,
    names: Sequence[str] | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
) -> xr.Dataset:
    """Read your own table: CSV, TSV, text, xlsx, xls or ods.

    The separator, decimal mark, header and spelling of dates are detected. Where a file can be read in two ways, the
    error names the line and the option below that settles it.

    Parameters
    ----------
    path : path
        One file.
    time : str or False, optional
        The column of times, or False for none. By default it is found by its title.
    names : list of str, optional
        Names for all the columns. Without these or a header they are ``column_1``, ``column_2`` and so on.
    sheet : str, optional
        For a workbook with several tables.
    encoding : str, optional
        For text that is neither Unicode nor in the Western code page.
    decimal : {".", ","}, optional
        The decimal mark.
    day_first : bool, optional
        Whether 01/02/1990 is in February.

    Returns
    -------
    Dataset
        Each column under its own name, along ``time``. Times ascend, and are dates or numbers; ages BP become years
        CE. Cells such as ``28.4 ± 0.3`` become ``<name>`` and ``<name>_err``. So does a column of errors titled as
        two sigma, a 95 % interval or percent, converted to one standard deviation. The attribute ``error_measure``
        says what a column of errors holds, and ``unread_cell`` and ``unread_at`` why a column is text.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "synthetic.csv")
    ...     _ = path.write_text("Year;SST\\n1990,5;28,4 +/- 0,3\\n1991,5;27,9 +/- 0,2\\n")
    ...     read_table(path).SST_err.values.tolist()
    [0.3, 0.2]
    """
    if decimal is not None:
        require_choice("decimal", decimal, (".", ","))
    table = find_table(read_sheet(read_bytes(path), str(path), sheet, encoding), names)
    times = None if time is False else find_times(table, [table.column(time)] if time else None, decimal, day_first)
    variables: dict[str, Any] = {}
    for column in table.columns:
        if times and column is times.column and (column.name == "time" or not is_numeric(column)):
            continue
        for name, variable in _variables(table, column, decimal).items():
            name = "time_column" if name == "time" else name
            if name in variables:
                raise PaleocalError(f"{table.label} gives {name!r} twice, once through ± cells. Keep one of them.")
            variables[name] = variable
    ds = xr.Dataset(variables, attrs={"source": table.label})
    link_errors(ds, table)
    return _along(ds, times, table) if times else ds


def _variables(table: Table, column: Column, decimal: str | None) -> dict[str, Any]:
    def as_text(row: int) -> dict[str, Any]:
        text = np.array([str(cell) for cell in column.cells], dtype=object)
        return {column.name: ("time", text, {"unread_cell": text[row], "unread_at": table.place(column, row)})}

    if not is_numeric(column):
        return as_text(next(k for k, cell in enumerate(column.cells) if not is_missing(cell) and not readings(cell)))
    try:
        values, errors = read_numbers(table, column, decimal)
    except CellError as error:
        # A stray word matters only if the column is used, and is an error then.
        warnings.warn(f"{error} The column is kept as text.", stacklevel=3)
        return as_text(error.row)
    if not is_time_column(column):
        values = without_missing_codes(values, f"{table.label}, column {column.name!r}")
    stated = [column.units, *column.in_brackets]
    units = next((canonical_units(each) for each in stated if is_known_unit(each)), column.units)
    attrs = {"units": units} if units else {}
    return {column.name: ("time", values, attrs)} | (
        {} if errors is None else {f"{column.name}_err": ("time", errors, attrs)}
    )


def _along(ds: xr.Dataset, times: Times, table: Table) -> xr.Dataset:
    if not times.known.all():
        line = table.lines[int(times.known.argmin())]
        text = f"{table.label}: {(~times.known).sum()} rows without a time are left out, the first at line {line}."
        warnings.warn(text, stacklevel=3)
    attrs = {"long_name": "year CE", "units": "year"} if times.era else {}
    order = np.argsort(times.values, kind="stable")[: times.known.sum()]
    return ds.assign_coords(time=("time", times.values, attrs)).isel(time=order)
