"""A column's cells as numbers: their decimal mark, and the values that are no measurements."""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from paleocal._types import Floats
from paleocal.cf.quantities import Quantity, is_impossible, is_impossible_in_series, is_missing_code
from paleocal.errors import PaleocalError, keyword
from paleocal.io.table.columns import Column, Table, without_units
from paleocal.io.table.rows import is_infinite, is_missing, readings
from paleocal.proxies import PROXIES

_SAMPLE = 2000
_CORAL = re.compile(r"coral|skelet|porites", re.IGNORECASE)
_OTHER_MATERIAL = re.compile(
    r"water(?! depth)|fluid|smow|(\b|(?<=18O))(sw|h2o|ice|snow|rain|precip\w*|vapou?r)\b", re.I
)
_OF_A_CORE = re.compile(r"[A-Z]{1,3}|\w*\d\w*|(?i:core|c|v?pdb|permil|mean|avg|raw|anom\w*|carb\w*|ar?ag\w*)")


class CellError(PaleocalError):
    """A cell that keeps its column from being read as numbers."""

    def __init__(self, message: str, row: int = 0) -> None:
        super().__init__(message)
        self.row = row


class Numbers(NamedTuple):
    values: Floats
    errors: Floats | None  # from "value ± error" cells


def is_numeric(column: Column) -> bool:
    """Whether the column is meant to hold numbers, though a few cells may not."""
    filled = column.filled[:: max(len(column.filled) // _SAMPLE, 1)]
    return 2 * sum(bool(readings(cell)) for cell in filled) >= len(filled)


def read_numbers(table: Table, column: Column) -> Numbers:
    """Infinities stay, for ``unmeasured`` to report."""
    if all(isinstance(cell, str) and cell.isascii() and cell.isdecimal() for cell in column.cells):  # a logger's count
        return Numbers(np.array(column.cells, dtype=float), None)
    mark, by_cell = table.options.decimal or _decimal_mark(table, column), {}
    for cell in dict.fromkeys(column.cells):
        by_cell[cell] = (
            (np.inf if is_infinite(cell) else np.nan, None) if is_missing(cell) else readings(cell).get(mark)
        )
        if by_cell[cell] is None:
            row = column.cells.index(cell)
            raise CellError(
                f"{table.place(column, row)}: {str(cell)[:40]!r} is not a number with the decimal mark {mark!r}. "
                "Correct it, or leave the cell empty.",
                row,
            )
    values, errors = np.array([by_cell[cell] for cell in column.cells], dtype=float).T
    return Numbers(values, None if np.isnan(errors).all() else errors)


def unmeasured(values: Floats, quantity: Quantity | None) -> tuple[NDArray[np.bool_], list[str]]:
    """Which values to mask, and why. Codes such as -999 stay if the other values come near them."""
    coded = is_missing_code(values) & np.isfinite(values)
    others = values[~coded & np.isfinite(values)]
    reasons = []
    if quantity and others.size and is_impossible(others, quantity).mean() > 0.5:
        reasons.append(f"values near {np.median(others):g} cannot be {quantity.long_name}, so check their units")
        quantity = None
    impossible = is_impossible_in_series(values, quantity)
    is_apart = np.abs(values) > (2 * np.abs(others).max() if others.size else 0)
    coded &= impossible | (is_apart & ((values < 0) | bool(others.size)))
    if coded.any():
        reasons.append(f"{coded.sum()} values such as {values[coded][0]:g} are taken as missing")
    if (odd := impossible & ~coded).any():
        what = quantity.long_name if quantity else "measurements"
        reasons.append(f"{odd.sum()} values such as {values[odd][0]:g} cannot be {what}, and are masked")
    return coded | impossible, reasons


def unmeasured_in(column: Column, values: Floats, quantity: Quantity | None) -> tuple[NDArray[np.bool_], list[str]]:
    """A proxy's range is that of corals, so it masks nothing in a column that may be of water, ice or another shell."""
    masked, reasons = unmeasured(values, quantity)
    if not (quantity and quantity.usual) or _is_of_corals(column, quantity):
        return masked, reasons
    codes, reasons = unmeasured(values, None)
    if (odd := masked & ~codes).any() and not _OTHER_MATERIAL.search(_said_of(column)):
        reasons.append(
            f"{odd.sum()} values such as {values[odd][0]:g} cannot be {quantity.long_name}, but are kept, since the "
            "title does not say that it is. If it is, add 'coral' to the title"
        )
    return codes, reasons


def _said_of(column: Column) -> str:
    return " ".join([column.name, *column.groups[:1], column.units, column.what, column.material]).replace("_", " ")


def _is_of_corals(column: Column, quantity: Quantity) -> bool:
    """The isotope is measured in so many things that any word beside it, but a core's code, leaves that open."""
    if _OTHER_MATERIAL.search(_said_of(column)):
        return False
    if column.archive or _CORAL.search(_said_of(column)):
        return bool(_CORAL.search(column.archive or _said_of(column)))
    proxy = next(each for each in PROXIES if each.name == quantity.name)
    words = re.findall(r"[^\W_]+", proxy.spelling.sub(" ", without_units(column.name)))
    return not proxy.is_water_isotope or all(map(_OF_A_CORE.fullmatch, words))


def _marks(column: Column) -> Counter[str]:
    """How many cells can be read with each decimal mark and not with the other."""
    marks: Counter[str] = Counter()
    for cell, count in Counter(column.filled).items():
        if not str(cell).isdecimal() and len(found := readings(cell)) == 1:
            marks[next(iter(found))] += count
    return marks


def _decimal_mark(table: Table, column: Column) -> str:
    if own := _marks(column):
        return max(".,", key=own.__getitem__)
    marked = (cell for cell in dict.fromkeys(column.filled) if not str(cell).isdecimal())
    cell = next((str(cell) for cell in marked if len(set(readings(cell).values())) > 1), None)
    if cell is None:
        return "."
    row = column.cells.index(cell)
    mark = "," if "," in cell else "."
    elsewhere = {each for other in table.columns for each in _marks(other)}
    if mark in elsewhere or (not elsewhere and (mark == "." or table.separator == ";")):
        return mark
    raise CellError(
        f"{table.place(column, row)}: in {cell!r}, the {mark!r} may mark decimals or thousands. Give "
        f"{keyword('decimal', '.')} or {keyword('decimal', ',')}.",
        row,
    )
