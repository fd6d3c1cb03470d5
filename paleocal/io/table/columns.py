"""From rows to named columns: where the data begin and end, which rows name them, and their cells as numbers."""

import re
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from paleocal._types import Floats
from paleocal.cf.units import is_known_unit
from paleocal.errors import PaleocalError, unknown_name
from paleocal.io.table.rows import Cell, Row, Sheet, is_missing, is_text, is_value, readings
from paleocal.times.written import era_of

BRACKETS = re.compile(r"[(\[](.*?)[)\]]")
_SUMMARY = re.compile(r"(grand |sub)?totals?|sum|mean|average|avg|median|st(d|dev)|sd|min|max|count", re.IGNORECASE)
_OTHER_UNITS = re.compile(
    r"[(\[].*[)\]]|[mck]?m|k?g|% ?(rsd)?|-|y(ea)?rs?|units?|days?|[ymd/-]{6,}|±? ?[123] ?(σ|s[de]?|sigma)",
    re.IGNORECASE,
)

_MISSING_CODES = (99.0, 99.9, 99.99, 99.999, 999.0, 999.9, 999.99, 999.999, 9999.0, 9999.9, 9999.99, 99999.0)
_FILL_VALUE = 1e19  # and beyond


@dataclass
class Column:
    """``name`` is unique, ``title`` is as written, and ``groups`` are the headings above it, nearest first."""

    name: str
    title: str
    cells: list[Cell]
    units: str = ""
    groups: list[str] = field(default_factory=list)

    @property
    def in_brackets(self) -> list[str]:
        return BRACKETS.findall(self.title)


@dataclass
class Table:
    label: str
    columns: list[Column]
    lines: list[int]
    separator: str | None

    def column(self, name: str) -> Column:
        """By its name, in any letter case and spacing."""
        exact = [each for each in self.columns if each.name == name]
        alike = exact or [each for each in self.columns if folded(each.name) == folded(name)]
        if len(alike) != 1:
            raise unknown_name(f"column of {self.label} called", name, [each.name for each in self.columns])
        return alike[0]

    def place(self, column: Column, row: int) -> str:
        return f"{self.label}, line {self.lines[row]}, column {column.name!r}"


def folded(name: object) -> str:
    return re.sub(r"[\s_.-]+", " ", str(name).casefold()).strip()


def find_table(sheet: Sheet, names: Sequence[str] | None = None) -> Table:
    head, body = _head_and_body(sheet)
    width = _width(sheet, head[-1] if head else None, body)
    head = [row for row in head if not _is_title(row, width)]
    units = _padded(head.pop(), width) if len(head) > 1 and _is_units(head[-1]) else [""] * width
    titles = [_title(cell) for cell in _padded(head[-1], width)] if head else [""] * width
    groups = [_spread(_padded(row, width)) for row in head[-2::-1]]
    cells = zip(*(_padded(row, width) for row in body), strict=True)
    columns = [
        Column(titles[k], titles[k], list(each), str(units[k]).strip("()[]"), [row[k] for row in groups])
        for k, each in enumerate(cells)
        if titles[k] or any(cell != "" for cell in each)
    ]
    _name(columns, names, sheet.label)
    return Table(sheet.label, columns, [row.line for row in body], sheet.separator)


def _head_and_body(sheet: Sheet) -> tuple[list[Row], list[Row]]:
    rows = sheet.rows
    lead: Counter[int] = Counter()
    for row in rows[len(rows) // 2 :]:
        lead.update({k: is_value(cell) - is_text(cell) for k, cell in enumerate(row.cells)})
    numeric = {k for k, count in lead.items() if count > 0}
    values = [sum(is_value(cell) for k, cell in enumerate(row.cells) if k in numeric) for row in rows]
    texts = [sum(is_text(cell) for k, cell in enumerate(row.cells) if k in numeric) for row in rows]
    data = [k for k in range(len(rows)) if values[k] and values[k] >= texts[k]]
    if not data:
        raise PaleocalError(f"{sheet.label} has no rows of numbers. Give a table with a column for each variable.")
    headings = [k for k in range(data[-1]) if texts[k] > values[k] and 2 * texts[k] > len(numeric)]
    headings = [k for k in headings if k < data[0] or len(numeric) > 1]
    first = min(k for k in data if k > max(headings, default=-1))
    if sum(values[k] > 1 and not texts[k] for k in range(first)) > 0:
        raise PaleocalError(
            f"{sheet.label}, line {rows[headings[-1]].line}: a row of text lies between rows of numbers. Keep one "
            "table in the file, with one header."
        )
    last = data[-1]
    while last > first and _SUMMARY.fullmatch(str(next(c for c in rows[last].cells if c != "")).rstrip(":")):
        warnings.warn(f"{sheet.label}, line {rows[last].line} sums up the table, and is left out.", stacklevel=4)
        last -= 1
    head = [rows[k] for k in range(first) if texts[k] > values[k]]
    return head, [rows[k] for k in range(first, last + 1) if values[k] or not _is_title(rows[k], 3)]


def _filled(row: Row) -> int:
    return max(k for k, cell in enumerate(row.cells) if cell != "") + 1


def _is_title(row: Row, width: int) -> bool:
    return width > 1 and _filled(row) == 1 and is_text(row.cells[0])


def _width(sheet: Sheet, header: Row | None, body: list[Row]) -> int:
    """A row with too many or too few cells would put its values under the wrong names."""
    if sheet.separator is None:
        return max(len(row.cells) for row in body)
    lengths = Counter(len(row.cells) for row in body)
    usual = lengths.most_common(1)[0][0]
    named = header is not None and not _is_title(header, usual)
    width = len(header.cells) if header and named else usual
    # Some programs leave off a row's empty cells. Then many rows are short, where a file cut short has one.
    may_be_short = sheet.separator == "\t" or (sheet.separator != " " and len(body) - lengths[usual] > 1)
    for row in body:
        is_short = len(row.cells) < (width if sheet.separator == " " else min(width, usual))
        if _filled(row) > width or (is_short and not may_be_short):
            raise PaleocalError(
                f"{sheet.label}, line {row.line} has {len(row.cells)} cells where {width} are expected. The file may "
                "be cut short, or have decimal commas or spaces within cells. Save it as CSV or xlsx from a "
                "spreadsheet, or write NaN in empty cells."
            )
    return width


def _padded(row: Row, width: int) -> list[Cell]:
    return (row.cells + [""] * width)[:width]


def _is_units(row: Row) -> bool:
    cells = [str(cell) for cell in row.cells if cell != ""]
    units = [is_known_unit(cell) or bool(_OTHER_UNITS.fullmatch(cell)) or _is_bare_era(cell) for cell in cells]
    return 2 * sum(units) > len(cells)


def _is_bare_era(text: str) -> bool:
    return era_of(text) is not None and "age" not in text.lower()


def _title(cell: Cell) -> str:
    return f"{cell:g}" if isinstance(cell, float) else " ".join(str(cell).split())


def _spread(cells: list[Cell]) -> list[str]:
    """A heading over merged cells stands in the first of them only."""
    spread: list[str] = []
    for cell in cells:
        spread.append(_title(cell) or (spread[-1] if spread else ""))
    return spread


def _name(columns: list[Column], names: Sequence[str] | None, label: str) -> None:
    if names is not None:
        if isinstance(names, str) or len(set(names)) != len(names) or len(names) != len(columns):
            raise PaleocalError(f"{label} has {len(columns)} columns. Give a list of that many different names.")
        for column, name in zip(columns, names, strict=True):
            column.name = column.title = str(name)
        return
    repeats, taken = Counter(column.title for column in columns), set()
    for position, column in enumerate(columns, start=1):
        group = column.groups[0] if column.groups and (repeats[column.title] > 1 or not column.title) else ""
        stem = column.name = f"{group} {column.title}".strip() or f"column_{position}"
        copy = 1
        while column.name in taken:
            copy += 1
            column.name = f"{stem}_{copy}"
        taken.add(column.name)


class CellError(PaleocalError):
    """A cell that keeps its column from being read as numbers."""

    def __init__(self, message: str, row: int = 0) -> None:
        super().__init__(message)
        self.row = row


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
            raise CellError(
                f"{table.place(column, row)}: {str(cell)[:40]!r} is not a number with the decimal mark {mark!r}. "
                "Correct it, or leave the cell empty.",
                row,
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
    raise CellError(
        f"{table.place(column, doubtful[0])}: in {cell!r}, the {mark!r} may mark decimals or thousands. Give "
        "decimal='.' or decimal=','.",
        doubtful[0],
    )
