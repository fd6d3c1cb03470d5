"""A column's cells as numbers."""

import warnings
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from paleocal.errors import PaleocalError
from paleocal.io.table.cells import is_missing, readings
from paleocal.io.table.columns import Column, Table

Floats = NDArray[np.float64]

_MISSING_CODES = (99.0, 99.9, 99.99, 99.999, 999.0, 999.9, 999.99, 999.999, 9999.0, 9999.9, 9999.99, 99999.0)
_FILL_VALUE = 1e19  # and beyond


class Numbers(NamedTuple):
    values: Floats
    errors: Floats | None  # from "value ± error" cells


def is_missing_code(values: Floats) -> NDArray[np.bool_]:
    return np.asarray(np.isin(np.abs(values), _MISSING_CODES) | (np.abs(values) > _FILL_VALUE))


def is_numeric(column: Column) -> bool:
    """Whether the column is meant to hold numbers, though a few cells may not."""
    filled = [cell for cell in column.cells if not is_missing(cell)]
    return 2 * sum(bool(readings(cell)) for cell in filled) >= len(filled)


def read_numbers(table: Table, column: Column, decimal: str | None = None) -> Numbers:
    mark = decimal or _decimal_mark(table, column)
    pairs = []
    for row, cell in enumerate(column.cells):
        reading = (np.nan, None) if is_missing(cell) else readings(cell).get(mark)
        if reading is None:
            raise PaleocalError(
                f"{table.place(column, row)}: {str(cell)[:40]!r} is not a number with the decimal mark {mark!r}. "
                "Correct it, or leave the cell empty."
            )
        pairs.append(reading)
    values, errors = np.array(pairs, dtype=float).T
    return Numbers(np.where(np.isfinite(values), values, np.nan), None if np.isnan(errors).all() else errors)


def without_missing_codes(values: Floats, name: str) -> Floats:
    """Codes such as -999 become NaN, unless the other values come near them."""
    coded = is_missing_code(values)
    others = np.abs(values[~coded & np.isfinite(values)])
    coded &= np.abs(values) > (2 * others.max() if others.size else 0)
    coded &= (values < 0) | bool(others.size)
    if coded.any():
        warnings.warn(f"{name}: {coded.sum()} values such as {values[coded][0]:g} are taken as missing.", stacklevel=4)
    return np.where(coded, np.nan, values)


def _marks(column: Column) -> list[str]:
    """For each cell that can be read with one decimal mark only, that mark."""
    return [next(iter(found)) for found in map(readings, column.cells) if len(found) == 1]


def _decimal_mark(table: Table, column: Column) -> str:
    if own := _marks(column):
        return max(".,", key=own.count)
    doubtful = [row for row, cell in enumerate(column.cells) if len(set(readings(cell).values())) > 1]
    if not doubtful:
        return "."
    cell = str(column.cells[doubtful[0]])
    mark = "," if "," in cell else "."
    elsewhere = {each for other in table.columns for each in _marks(other)}
    if mark in elsewhere or (not elsewhere and (mark == "." or table.separator == ";")):
        return mark
    raise PaleocalError(
        f"{table.place(column, doubtful[0])}: in {cell!r}, the {mark!r} may mark decimals or thousands. Give "
        "decimal='.' or decimal=','."
    )
