"""Tables as people save them."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import xarray as xr

from paleocal._types import PathLike
from paleocal.cf.quantities import OTHER, quantity_of
from paleocal.cf.units import molar_factor
from paleocal.cf.variables import with_assumptions
from paleocal.errors import PaleocalError, keyword
from paleocal.io.paths import read_bytes
from paleocal.io.table.archive_text import load_table
from paleocal.io.table.columns import Column, Table, names_like
from paleocal.io.table.error_columns import numbers_with_errors
from paleocal.io.table.error_links import link_errors
from paleocal.io.table.joining import Series, along_times
from paleocal.io.table.numbers import CellError, is_numeric, unmeasured_in
from paleocal.io.table.rows import is_missing, readings
from paleocal.io.table.settings import TableOptions
from paleocal.io.table.time_column import TimeAxes


def read_table(
    path: PathLike,
    *,
    time: str | Literal[False] | None = None,
    names: Sequence[str] | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
    century: int | None = None,
    units: Mapping[str, str] | None = None,
    errors: Mapping[str, str | None] | None = None,
    mask: bool = True,
) -> xr.Dataset:
    """Read your own table or a logger's export: CSV, TSV, text, xlsx, xls or ods.

    The separator, decimal mark, header and spelling of dates are detected. Where a file can be read in two ways, the
    error names the line and the option below that settles it. ``ds.calib.inspect()`` shows how it was understood.

    Parameters
    ----------
    path : path
        One file.
    time : str or False, optional
        The column of times, or False for none. By default it is found by its units or title, and its values. In a
        table with several, each variable keeps its own.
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
    century : int, optional
        For two-digit years: the earliest one's, such as 1900. A logger's are by default the latest that are past.
    units : mapping, optional
        Units by column, in place of the file's, such as ``{"T": "degF", "Age": "yr BP"}``.
    errors : mapping, optional
        For a column, the column that holds its errors, or None. By default they are matched by their titles.
    mask : bool
        Make codes such as -999 NaN, and values that are impossible for a temperature, a salinity or a proxy.

    Returns
    -------
    Dataset
        Each column under its own name, along ``time``. Times ascend, and are dates or numbers; ages BP become years
        CE. Cells such as ``28.4 ± 0.3`` become ``<name>`` and ``<name>_err``. So does a column of errors titled as
        two sigma, a 95 % interval or percent, converted to one standard deviation. The attribute ``error_measure``
        says what a column of errors holds, and ``unread_cell`` and ``unread_at`` why a column is text. The
        Dataset's attribute ``assumptions`` has a line for each thing that was assumed.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "synthetic.csv")
    ...     _ = path.write_text("Year;SST\\n1990,5;28,4 +/- 0,3\\n1991,5;27,9 +/- 0,2\\n")
    ...     read_table(path).SST_err.values.tolist()
    [0.3, 0.2]
    """
    options = TableOptions(time, names, sheet, encoding, decimal, day_first, century, units, errors, mask)
    return table_as_dataset(load_table(read_bytes(path), str(path), options))


def series_of(ds: xr.Dataset, name: str) -> xr.Dataset:
    """The variables that lie along the same time as this one, with that as ``time``."""
    dim = ds[name].dims[0]
    return ds.drop_dims([each for each in ds.dims if each != dim]).rename({} if dim == "time" else {dim: "time"})


def table_as_dataset(table: Table, climate: tuple[Column, str] | None = None) -> xr.Dataset:
    """``climate`` is a column that is known to be "sst" or "sss", and needs its times."""
    axes = TimeAxes(table, needed=climate is not None)
    values = [each for each in table.columns if each not in axes.columns]
    own = {column: axes.of(column) for column in [each for each in values if is_numeric(each)] or table.columns[:1]}
    if climate and not own.get(climate[0], True):
        raise PaleocalError(f"{table.label} has no column of times. Name it as {keyword('time')}.")
    used = {times.column: times for times in own.values() if times}
    variables: dict[str, Any] = {}
    sources: dict[str, Column] = {}
    faults: dict[str, list[str]] = {}
    for column in table.columns:
        if column in used and (column.name == "time" or not is_numeric(column)):
            continue
        quantity = "time" if column in axes.columns else climate[1] if climate and column is climate[0] else ""
        found, problems = _variables(table, column, quantity)
        for name, variable in found.items():
            name = "time_column" if name == "time" else name
            if name in variables:
                raise PaleocalError(f"{table.label} gives {name!r} twice, once through ± cells. Keep one of them.")
            variables[name], sources[name] = variable, column
        faults[column.name] = problems
    ds = xr.Dataset(variables, attrs={"source": table.label})
    link_errors(ds, table, axes.columns)
    _report(faults, ds, table)
    if not used:
        table.assumptions.append(f"No time axis, so the order of the rows counts as time ({keyword('time')}).")
        return with_assumptions(ds, table.assumptions)
    series: dict[Column, Series] = {column: (times, []) for column, times in used.items()}
    for name in map(str, ds.data_vars):
        column = sources.get(name) or sources[name.rpartition("_err")[0]]
        times = own[column] if column in own else axes.of(column) if len(used) > 1 else None
        series[times.column if times and times.column in used else next(iter(used))][1].append(name)
    return with_assumptions(along_times(ds, table, list(series.values()), axes), table.assumptions)


def _variables(table: Table, column: Column, quantity: str) -> tuple[dict[str, Any], list[str]]:
    """The column and its ± errors, and what is amiss with it."""
    role = {"quantity": quantity} if quantity else {}

    def as_text(row: int) -> dict[str, Any]:
        text = np.array([str(cell) for cell in column.cells], dtype=object)
        return {column.name: ("time", text, {"unread_cell": text[row], "unread_at": table.place(column, row)} | role)}

    if not is_numeric(column):
        return as_text(
            next(k for k, cell in enumerate(column.cells) if not is_missing(cell) and not readings(cell))
        ), []
    try:
        values, errors = numbers_with_errors(table, column)
    except CellError as error:
        # A stray word matters only if the column is used, and is an error then.
        return as_text(error.row), [f"{error} The column is kept as text."]
    molar = next((each for each in column.unit_texts if molar_factor(each, "mol/mol")), "")
    units = column.known_units or column.units or molar
    attrs = {"units": units} if units else {}
    described = attrs | ({"long_name": column.what} if column.what else {}) | role
    masked, reasons = np.isinf(values), list[str]()
    if not table.options.mask:
        described["quantity"] = quantity if quantity == "time" else OTHER
    elif quantity != "time":
        masked, reasons = unmeasured_in(column, values, quantity_of(column.name, described))
    problems = [f"{table.label}, column {column.name!r}: {each} ({keyword('mask', False)})." for each in reasons]
    found = {column.name: ("time", np.where(masked, np.nan, values), described)}
    return found | ({} if errors is None else {f"{column.name}_err": ("time", errors, attrs)}), problems


def _report(faults: dict[str, list[str]], ds: xr.Dataset, table: Table) -> None:
    """A buoy has a dozen columns with gaps, so a command warns only of those that it fits, and of their errors."""
    fitted = [each for name in table.options.measured for each in names_like(name, faults) if each in ds]
    errors = [str(ds[each].attrs.get("ancillary_variables")) for each in fitted]
    for name, problems in faults.items():
        for text in problems:
            table.assumptions.append("In " + text.removeprefix(f"{table.label}, "))
            if not fitted or any(name.startswith(each) for each in (*fitted, *errors)):
                warnings.warn(text, stacklevel=5)
